"""Backlash and stiction: the stem x of a valve does not follow small changes of its demand u.

    x[k] = u[k] - offset sign(u[k] - x[k-1])     if |u[k] - x[k-1]| > threshold
    x[k] = x[k-1]                                otherwise

This is the two-parameter model of He, Wang, Pottmann and Qin (2007). Backlash has offset = threshold; with stiction the
offset is smaller, and the stem jumps by the difference as it breaks free.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.flaws.regression import OutputFit
from sysid_mpc.identify.preparation.records import Record

_THRESHOLDS = np.geomspace(0.01, 0.4, 20)
"""Shares of the input's range. Below them no gain is bent by more than 2 %; above them the valve would hardly move."""
_OFFSETS = np.linspace(0, 1, 5)
"""Shares of the threshold, from pure stiction to pure backlash."""
_REFINEMENTS = 5
"""Grids, each twice as fine as the last. The misfit has steps, so no gradient leads to the best valve."""
_PARAMETER = 4.0
"""The chi-square that one more parameter must gain: two standard errors."""
_LEAST_DIFFERENCE = 0.05
"""Of the stem's spread, beyond a gain and a level. Between two fixed levels backlash is only a smaller gain."""
_BENDS = np.array([-0.3, -0.2, -0.12, -0.06, -0.02, 0.02, 0.06, 0.12, 0.2, 0.3])
_OUTPUTS = 2
"""The outputs that an input moves most tell nearly all about its valve."""


@dataclass(frozen=True)
class Valve:
    """The threshold and the offset of one input, in its units. A record begins with the stem `behind` the demand."""

    independent: int
    threshold: float
    offset: float
    behind: float = 0.0

    def apply(self, record: Record) -> Record:
        v, stem = record.v.copy(), float(record.v[0, self.independent]) - self.behind
        rows, positions = _changes(v[:, self.independent]), []
        for demand in v[rows, self.independent].tolist():
            if abs(demand - stem) > self.threshold:
                stem = demand - self.offset if demand > stem else demand + self.offset
            positions.append(stem)
        v[:, self.independent] = np.repeat(positions, np.diff(rows, append=len(v)))
        return replace(record, v=v)

    def nudged(self) -> list["Valve"]:
        return [replace(self, offset=self.offset - 0.05 * self.threshold)]


def likeliest_valve(
    fits: Sequence[OutputFit], logged: Sequence[Record], independent: int
) -> tuple[Valve, float] | None:
    """The valve that fits best, and by how much better in chi-square than any straight or curved characteristic.

    `logged` are the records of the fits without a valve on this input.
    """
    moved = [each for each in fits if any(term.independent == independent for term in each.fit.setup.terms)]
    judges = [
        _Judge(each, independent) for each in sorted(moved, key=lambda each: -_effect(each, independent))[:_OUTPUTS]
    ]
    demands = [record.v[:, independent] for record in logged]
    if not judges or max(len(np.unique(each[:: 1 + len(each) // 5000])) for each in demands) < 3:
        return None
    span = max(np.ptp(each) for each in demands)
    curved = [np.vstack([u, u + _BENDS[:, None] * u**2]) for u in demands]
    alternative = np.sum([judge.misfits(curved) for judge in judges], axis=0).min()
    sizes, shares, starts = span * _THRESHOLDS, _OFFSETS, np.zeros(1)
    ratio, step, around = _THRESHOLDS[1] / _THRESHOLDS[0], _OFFSETS[1], np.linspace(-1, 1, 5)
    for turn in range(_REFINEMENTS):
        threshold, share, start = (each.ravel() for each in np.meshgrid(sizes, shares, starts))
        stems = [stems_of(u, threshold, share * threshold, start * threshold) for u in demands]
        # Each departure from plain backlash, with the stem in its middle, has to show in the data.
        misfits = sum(judge.misfits(stems) for judge in judges) + _PARAMETER * (share < 1) + _PARAMETER * (start != 0)
        best = int(np.argmin(misfits))
        sizes, shares = threshold[best] * ratio**around, np.unique(np.r_[share[best] + step * around, 1].clip(0, 1))
        starts = np.unique([start[best], *([] if turn else 0.99 * around[::2])])
        ratio, step = ratio ** (1 / 2), step / 2
    if _difference([each[best] for each in stems], demands) < _LEAST_DIFFERENCE:
        return None
    found = Valve(independent, *(float(threshold[best] * each) for each in (1, share[best], start[best])))
    return found, float(alternative - misfits[best])


class _Judge:
    """One output's misfit for other versions of an input: exact in that pair's gain, linearised in all the rest."""

    def __init__(self, output: OutputFit, independent: int) -> None:
        self.output, fit = output, output.fit
        k = next(k for k, term in enumerate(fit.setup.terms) if term.independent == independent)
        self.term, self.gains, first = fit.setup.terms[k], fit.gains[k], sum(map(len, fit.gains[:k]))
        self.others = np.delete(fit.tangent[0][: len(fit.tangent[0]) - 2 * fit.setup.noise.order], first, axis=0)
        self.inverse = inverse_gram(self.others @ self.others.T)
        self.target = self._apart((fit.residual + self.gains @ fit.columns[first : first + len(self.gains)])[None])[0]

    def misfits(self, versions: Sequence[Array]) -> Array:
        series, signals = self.output.series, self.output.on_grid(versions)
        powers = (-self.term.integrator, 1 - self.term.integrator)
        parts = (
            gain * series.filtered(self.term, power, signals) for gain, power in zip(self.gains, powers, strict=False)
        )
        columns = self._apart(self.output.fit.clean(np.sum(list(parts), axis=0)))
        explained = np.maximum(columns @ self.target, 0) ** 2 / ((columns**2).sum(axis=1) + 1e-300)
        return np.asarray(len(series.y) * np.log(np.maximum(self.target @ self.target - explained, 1e-12)))

    def _apart(self, signals: Array) -> Array:
        return np.asarray(signals - (signals @ self.others.T) @ self.inverse @ self.others)


def _effect(output: OutputFit, independent: int) -> float:
    """The chi-square of the input's part in this output."""
    fit = output.fit
    own = np.array([term.independent == independent for term in fit.setup.terms for _ in range(1 + term.lead)])
    return float(np.sum(((np.concatenate(fit.gains) * own) @ fit.columns) ** 2) / (fit.cost + 1e-300))


def _changes(demand: Array) -> Array:
    return np.flatnonzero(np.diff(demand, prepend=np.nan))


def stems_of(demand: Array, threshold: Array, offset: Array, behind: Array) -> Array:
    """(valves, samples): `Valve.apply` for many valves at once."""
    rows = _changes(demand)
    stems = np.tile(demand[0] - behind, (len(rows), 1))
    for k in range(1, len(rows)):
        away = demand[rows[k]] - stems[k - 1]
        stems[k] = stems[k - 1] + (np.abs(away) > threshold) * (away - np.copysign(offset, away))
    return np.repeat(stems.T, np.diff(rows, append=len(demand)), axis=1)


def _difference(stems: Sequence[Array], demands: Sequence[Array]) -> float:
    """Counted from each record's first move on, since where the stem stood before that is not known."""
    firsts = [int(np.argmax(each != each[0])) for each in stems]
    x, u = (
        np.concatenate([s[k:] - s[k:].mean() for s, k in zip(each, firsts, strict=True)]) for each in (stems, demands)
    )
    return float(np.sqrt(max(1 - (x @ u) ** 2 / ((x @ x) * (u @ u) + 1e-300), 0))) if x.any() else 0.0
