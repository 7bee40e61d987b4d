"""The transfer-function model: a rational function of the delay operator for each pair."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from sysid_mpc.common.arrays import Array, frozen
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.linear_system import UNSET
from sysid_mpc.models.model import Model
from sysid_mpc.models.pairwise import PairwiseModel
from sysid_mpc.models.realization import Realization


@dataclass(frozen=True, eq=False, repr=False)
class TransferFunctionModel(PairwiseModel):
    """G(q) = q^-delay (b[0] + b[1] q^-1 + ...) times, for each section, (1 + a1 + a2) / (1 + a1 q^-1 + a2 q^-2).

    A section has unit gain, and one of zeros is absent. Sections keep the digits that one polynomial would lose at a
    fast sample rate. Where `integrators` is 1, G is also divided by (1 - q^-1).

    ===================  =====================================
    numerators           (outputs, independents, terms): b
    sections             (outputs, independents, count, 2): a
    delays, integrators  (outputs, independents)
    ===================  =====================================
    """

    kind: ClassVar[str] = "transfer-function"

    numerators: Array
    sections: Array
    dt: float = 1.0
    delays: Array = field(default=UNSET, kw_only=True)
    integrators: Array = field(default=UNSET, kw_only=True)

    def _check(self) -> tuple[int, int]:
        b, a = (frozen(getattr(self, name), name, ModelError).shape for name in ("numerators", "sections"))
        if len(b) != 3 or len(a) != 4 or not b[2]:
            raise ModelError(
                "numerators needs the shape (outputs, inputs, terms), and sections (outputs, inputs, n, 2)."
            )
        self._array("numerators", b)
        self._array("sections", (*b[:2], a[2], 2))
        self._array("integrators", b[:2], least=0)
        self._delays(b[:2])
        if (np.abs(self.sections[..., 1]) >= 1).any() or (
            np.abs(self.sections[..., 0]) >= 1 + self.sections[..., 1]
        ).any():
            raise ModelError(
                "Every section of a transfer function must be stable. Give an unstable plant as StateSpace."
            )
        return b[0], b[1]

    def _acting(self) -> tuple[Array, Array]:
        return np.asarray(self.numerators.any(axis=2)), self.integrators != 0

    def _sampled(self, i: int, j: int) -> Realization:
        """The states of a section are its last output and, if it has two poles, that output's last change."""
        A, B, C, D = np.empty((0, 0)), np.empty((0, 1)), np.empty((1, 0)), np.ones((1, 1))
        parts = [_section(*each) for each in self.sections[i, j] if each.any()]
        for a, b in parts + [(np.ones((1, 1)), np.ones((1, 1)))] * bool(self.integrators[i, j]):
            A = np.block([[A, np.zeros((len(A), len(a)))], [b @ C, a]])
            B = np.vstack([B, b @ D])
            C, D = A[-len(a)][None], B[-len(a)][None]
        terms = np.flatnonzero(self.numerators[i, j])
        weights = self.numerators[i, j, terms]
        return Realization(A, B * weights, C, D * weights, 0 * terms, self.delays[i, j] + terms, 1)

    def _respond(self, v: Array) -> Array:
        y = np.zeros((len(v), len(self.outputs)))
        for i, j in np.argwhere(self._acting()[0] & (self.delays < len(v))):
            delay = self.delays[i, j]
            moved = np.convolve(v[: len(v) - delay, j], self.numerators[i, j])[: len(v) - delay]
            moved = through(self.sections[i, j], moved)
            y[delay:, i] += np.cumsum(moved) if self.integrators[i, j] else moved
        return y

    def _resampled(self, shared: dict[str, Any]) -> Model:
        return TransferFunctionModel(**resampled_pairs(self, shared["dt"]), **shared)

    def _rescaled_fields(self, output_scale: Array, independent_scale: Array) -> dict[str, Any]:
        return {"numerators": self.numerators * (output_scale[:, None] / independent_scale)[..., None]}


def through(sections: Array, signal: Array) -> Array:
    """A signal (..., samples) passed through sections (count, 2), from rest."""
    from scipy.signal import lfilter

    for a1, a2 in sections.tolist():
        if a1 or a2:
            signal = lfilter([1 + a1 + a2], [1.0, a1, a2] if a2 else [1.0, a1], signal)
    return signal


def stacked(rows: list[list[Array]], trailing: tuple[int, ...] = ()) -> Array:
    """Arrays of each pair, (count, *trailing), padded with zeros to the longest."""
    table = np.zeros((len(rows), len(rows[0]), max(1, *(len(each) for row in rows for each in row)), *trailing))
    for i, j in np.ndindex(table.shape[:2]):
        table[i, j, : len(rows[i][j])] = rows[i][j]
    return table


def resampled_pairs(model: TransferFunctionModel, dt: float) -> dict[str, Any]:
    """The model's own fields at another sample time.

    Each pole p becomes p^(dt / old dt). The numerator is then the least-squares fit to the old step response at the
    new times, with the gain kept exactly. For an integrating pair that is the response less its ramp.
    """
    from scipy.interpolate import PchipInterpolator

    ratio, shape = dt / model.dt, model.delays.shape
    steps = model.step_response(int(settling_time(model, 1e-4) / model.dt + 20 * ratio) + 20, disturbances=True)
    sections = np.reshape(
        [_resampled_section(a1, a2, ratio) for a1, a2 in model.sections.reshape(-1, 2)], model.sections.shape
    )
    times = np.arange(int((len(steps) - 1) / ratio)) * ratio
    delays = np.where(model.delays > 0, np.floor(np.maximum(model.delays - 1, 0) / ratio + 1e-9) + 1, 0).astype(int)
    numerators = [[np.zeros(1)] * shape[1] for _ in range(shape[0])]
    for i, j in np.argwhere(model.numerators.any(axis=2)):
        old, ramps = np.trim_zeros(model.numerators[i, j], "b"), bool(model.integrators[i, j])
        terms = int(np.ceil((model.delays[i, j] + len(old) - 1) / ratio)) - delays[i, j] + 1
        terms += np.count_nonzero(sections[i, j]) + ramps
        target = PchipInterpolator(np.arange(len(steps)), steps[:, i, j])(times)
        lags = delays[i, j] + np.arange(max(terms, 1))
        columns = through(sections[i, j], (np.arange(len(times)) >= lags[:, None]).astype(float))
        columns = np.cumsum(columns, axis=1) if ramps else columns
        gain = old.sum() * (ratio if ramps else 1.0)
        rest = np.linalg.lstsq((columns[1:] - columns[0]).T, target - gain * columns[0], rcond=1e-7)[0]
        numerators[i][j] = np.r_[gain - rest.sum(), rest]
    return {"numerators": stacked(numerators), "sections": sections, "delays": delays, "integrators": model.integrators}


def _section(a1: float, a2: float) -> tuple[Array, Array]:
    """(A, B), whose first row is also the section's output."""
    gain = 1 + a1 + a2
    if not a2:
        return np.array([[-a1]]), np.array([[gain]])
    unit = np.sqrt(gain)
    return np.array([[1 - gain, a2 * unit], [-unit, a2]]), np.array([[gain], [unit]])


def _resampled_section(a1: float, a2: float, ratio: float) -> Array:
    """A pole on the negative real axis has no faster equivalent, and is left to the numerator."""
    poles = np.roots([1.0, a1, a2]).astype(complex)
    kept = (poles.imag != 0) | (poles.real > 0) | (ratio % 1 == 0)
    return np.asarray(np.real(np.poly(np.where(kept & (poles != 0), (poles + 1e-300) ** ratio, 0.0)))[1:])
