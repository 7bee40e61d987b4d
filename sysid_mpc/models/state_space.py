"""The state-space model."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array, frozen
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.linear_system import UNSET, realize
from sysid_mpc.models.model import Model, whole_ratio
from sysid_mpc.models.realization import Realization
from sysid_mpc.models.step_response import tabulated

_MOST_STATES = 200
"""Dead times become states in resampling. Above this many, a step response is cheaper to run."""


@dataclass(frozen=True, eq=False, repr=False)
class StateSpace(Model):
    """A state-space model in discrete time, with a dead time on each input.

        x[k+1] = A x[k] + B v[k]
        y[k]   = C x[k] + D v[k] + y0

    v holds the inputs and then the measured disturbances, each less its operating point and `delays` samples earlier.
    The keywords of `Model`, such as `inputs`, `outputs`, `u0` and `y0`, may be given too.

    Parameters
    ----------
    A : array_like, shape (states, states)
    B : array_like, shape (states, inputs + disturbances)
    C : array_like, shape (outputs, states)
    D : array_like, shape (outputs, inputs + disturbances), optional
    dt : float
        The sample time in seconds.
    delays : array_like of int, shape (inputs + disturbances,), optional

    Examples
    --------
    >>> heater = sm.StateSpace([[0.9]], [[0.2]], [[1.0]], dt=5.0, delays=[3], inputs=["Power"], outputs=["Air"])
    >>> round(heater.gain().item(), 6)
    2.0
    """

    kind: ClassVar[str] = "state-space"

    A: Array
    B: Array
    C: Array
    D: Array = UNSET
    dt: float = 1.0
    delays: Array = field(default=UNSET, kw_only=True)

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def K(self) -> Array | None:
        """The Kalman gain (states, outputs), if the fit found one for these states."""
        noise = self.noise
        if noise is not None and np.array_equal(noise.A, self.A) and np.allclose(noise.C, self.C, rtol=1e-9, atol=0):
            return noise.K
        return None

    def _check(self) -> tuple[int, int]:
        A, B, C = (frozen(getattr(self, name), name, ModelError) for name in "ABC")
        order = len(np.atleast_1d(A))
        outputs, independents = (len(C) if C.ndim == 2 else 1), (B.shape[1] if B.ndim == 2 else 1)
        self._array("A", (order, order))
        self._array("B", (order, independents))
        self._array("C", (outputs, order))
        self._array("D", (outputs, independents))
        self._delays((independents,))
        return outputs, independents

    def _realize(self) -> Realization:
        independents = len(self.delays)
        return Realization(self.A, self.B, self.C, self.D, np.arange(independents), self.delays, independents)

    def _resampled(self, shared: dict[str, Any]) -> Model:
        delays = self.delays * self.dt / shared["dt"]
        return resampled(self, shared, np.round(delays) if np.allclose(delays, np.round(delays), rtol=0) else None)

    def _rescaled_fields(self, output_scale: Array, independent_scale: Array) -> dict[str, Any]:
        rows = output_scale[:, None]
        return {"B": self.B / independent_scale, "C": rows * self.C, "D": rows * self.D / independent_scale}


def resampled(model: Model, shared: dict[str, Any], delays: Array | None = None) -> Model:
    """Zero-order hold at the new sample time `shared["dt"]`, which is n times the old:

        [[A', B'], [0, I]] = [[A, B], [0, I]] ^ n

    Without new `delays`, the old ones become states.
    """
    form = realize(model)
    if delays is None:
        if form.expanded_order > _MOST_STATES and not model.unstable:
            return tabulated(model, shared)
        form = form.expand()
    order, factor = len(form.A), whole_ratio(shared["dt"], model.dt)
    held = np.eye(order + form.independents)
    held[:order] = np.hstack([form.A, form.B])
    moved = np.linalg.matrix_power(held, factor) if factor else real_power(held, shared["dt"] / model.dt)
    if moved is None:
        return tabulated(model, shared)
    A = moved[:order, :order]
    if (noise := shared["noise"]) is not None and noise.A.shape == A.shape and np.allclose(noise.A, A):
        shared = shared | {"noise": replace(noise, A=A)}
    return StateSpace(A, moved[:order, order:], form.C, form.D, delays=delays, **shared)  # type: ignore[arg-type]


def real_power(matrix: Array, exponent: float) -> Array | None:
    """A fractional power, unless an eigenvalue at or near the negative real axis leaves no sensible one."""
    eigenvalues = np.linalg.eigvals(matrix)
    if (np.abs(eigenvalues) < 1e-6).any() or (np.abs(np.angle(eigenvalues)) > 0.9 * np.pi).any():
        return None
    power = linalg.fractional_matrix_power(matrix, exponent)
    return np.real(power) if np.isfinite(power).all() else None
