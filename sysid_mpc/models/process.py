"""The process model: lags and a dead time for each input-output pair."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array, frozen
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.linear_system import UNSET
from sysid_mpc.models.pairwise import PairwiseModel
from sysid_mpc.models.realization import Realization


@dataclass(frozen=True, eq=False, repr=False)
class ProcessModel(PairwiseModel):
    """G(s) = gain (lead s + 1) exp(-dead_time s) / ((lag s + 1) (second_lag s + 1)) for each pair, in seconds.

    Where `damping` is above zero, (lag s + 1) becomes (lag^2 s^2 + 2 damping lag s + 1). Where `integrators` is 1,
    G(s) is also divided by s and the gain is a slope per second. A lag of zero is absent. Every field has the shape
    (outputs, independents). Sampling is exact, also for dead times between samples.
    """

    kind: ClassVar[str] = "process"

    gains: Array
    lags: Array
    dead_times: Array = UNSET
    dt: float = 1.0
    second_lags: Array = field(default=UNSET, kw_only=True)
    leads: Array = field(default=UNSET, kw_only=True)
    damping: Array = field(default=UNSET, kw_only=True)
    integrators: Array = field(default=UNSET, kw_only=True)

    def _check(self) -> tuple[int, int]:
        outputs, independents = shape = np.atleast_2d(frozen(self.gains, "gains", ModelError)).shape[:2]
        for name in ("gains", "leads"):
            self._array(name, shape)
        for name in ("lags", "second_lags", "dead_times", "damping", "integrators"):
            self._array(name, shape, least=0)
        if not np.isin(self.integrators, (0, 1)).all():
            raise ModelError("integrators must be 0 or 1 for each pair.")
        if ((self.leads != 0) & (self.lags + self.second_lags + self.integrators == 0)).any():
            raise ModelError("A pair with a lead needs a lag or an integrator too.")
        return outputs, independents

    def _acting(self) -> tuple[Array, Array]:
        return self.gains != 0, self.integrators != 0

    def _continuous(self, i: int, j: int) -> tuple[Array, Array, Array, float]:
        """One pair as a chain of sections with unit gain, in units of samples; the last state is its output."""
        lag, second, damping = self.lags[i, j] / self.dt, self.second_lags[i, j] / self.dt, self.damping[i, j]
        oscillates = lag > 0 and damping > 0
        real = [each for each in ((second,) if oscillates else (lag, second)) if each > 0]
        order = 2 * int(oscillates) + len(real) + int(self.integrators[i, j])
        chain = np.zeros((order, order + 1))  # [B A]: each section is fed by the column before its own
        row = 0
        if oscillates:
            chain[:2, :3], row = np.array([[1, -2 * damping, -1], [0, 1, 0]]) / lag, 2
        for each in real:
            chain[row, row : row + 2], row = (1 / each, -1 / each), row + 1
        gain = self.gains[i, j]
        if self.integrators[i, j]:
            chain[row, row], gain = 1, gain * self.dt
        output = np.eye(order + 1)[-1]
        if order:
            output += self.leads[i, j] / self.dt * chain[-1]
        return chain[:, 1:], chain[:, :1], gain * output[None, 1:], float(gain * output[0])

    def _sampled(self, i: int, j: int) -> Realization:
        A, B, C, D = self._continuous(i, j)
        order = len(A)
        whole, fraction = divmod(round(self.dead_times[i, j] / self.dt, 9), 1.0)
        generator = np.zeros((order + 1, order + 1))
        generator[:order] = np.hstack([A, B])
        full = linalg.expm(generator)[:order]
        Ad, Bd, Dd, delays = full[:, :order], full[:, order:], [[D]], [int(whole)]
        if fraction:
            # Within a sample the older input acts first, and the newer for the rest.
            newer = linalg.expm(generator * (1 - fraction))[:order, order:]
            Bd, Dd, delays = np.hstack([newer, Bd - newer]), [[0.0, D]], [int(whole), int(whole) + 1]
        return Realization(Ad, Bd, C, np.array(Dd), np.zeros(len(delays), int), np.array(delays), 1)

    def _stated_times(self, i: int, j: int) -> tuple[float | None, float | None]:
        lag = float(self.lags[i, j] * (2 * self.damping[i, j] or 1) + self.second_lags[i, j])
        first_order = not (self.second_lags[i, j] or self.damping[i, j] or self.leads[i, j])
        return lag if first_order or self.integrators[i, j] else None, float(self.dead_times[i, j])

    def _rescaled_fields(self, output_scale: Array, independent_scale: Array) -> dict[str, Any]:
        return {"gains": self.gains * output_scale[:, None] / independent_scale}
