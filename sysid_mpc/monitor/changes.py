"""Which pairs of one output have changed, since when, and by how much.

Each pair may be wrong in its gain, or in its dynamics. Every model is a little wrong in both, so "unchanged" is a
narrow prior and "changed" a wide one, and the likely sets of changes are compared by their marginal likelihoods.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import Pair
from sysid_mpc.monitor.instruments import Likelihood, Regression, through_lag

_COLUMNS = 4
"""For each pair: its gain, and three ways in which its dynamics could differ."""
_UNCHANGED, _CHANGED = np.array([0.08, 0.1, 0.1, 0.05]), np.array([0.8, 0.7, 0.7, 0.4])
"""The prior spreads of their weights."""
_CHANCE = 0.03
"""The prior probability of each change."""
_SURE, _SUSPECT = 0.95, 0.3
"""The probabilities at which an output has changed, and at which a pair is named if none is as sure."""
_GAIN, _SHAPE = 1.33, 0.25
"""A change counts from this factor on the gain, or this share of the step response's peak."""
_FITS = 1.7
"""A pair still fits if its gain is known within this factor of the model's."""
_NEGLIGIBLE = 0.1
"""Of the output's strongest pair, for the movement of each input."""
_STARTS = 6
"""Times at which a change may have begun, beside the start of the log."""


@dataclass(frozen=True)
class PairFinding:
    """`finding` is "changed", "fits" or "cannot tell". `gain` is the plant's now, with its 95 % band.

    `later` is the seconds by which the response comes later than the model's on average; NaN unless that has changed.
    `probability` is that of a change.
    """

    output: str
    input: str
    finding: str
    model_gain: float
    gain: float
    gain_low: float
    gain_high: float
    later: float
    probability: float

    @property
    def ratio(self) -> float:
        return self.gain / self.model_gain if self.model_gain else math.nan


@dataclass(frozen=True, eq=False)
class OutputSignals:
    """One output. `parts` (independents, rows) are what the model says that each adds, and `steps` the same of a step.

    `v` is (independents, rows), and `reach` the size of a usual move of each.
    """

    pairs: Sequence[Pair]
    dt: float
    error: Array
    known: Array
    parts: Array
    steps: Array
    v: Array
    reach: Array


@dataclass(frozen=True, eq=False)
class OutputFinding:
    """`since` is the row from which a change shows. `remainder` is what neither the model nor its change explains."""

    pairs: list[PairFinding]
    since: int | None
    loads: list[tuple[int, float]]
    remainder: Array


def examine(signals: OutputSignals, external: Array, settling: int) -> OutputFinding:
    """`external` (count, rows) holds the signals that no load has moved."""
    ways = _Ways(signals, settling)
    ramps = any(each.integrating for each in signals.pairs)
    regression = Regression(signals.error, ways.columns, external, signals.known, ways.load_shapes, settling, ramps)
    starts = _starts(external, settling)
    for turn in range(3):
        judged = [_Judged(regression.likelihood(start), len(signals.pairs)) for start in starts]
        best = max(judged, key=lambda each: each.log_odds - 2.0 * bool(each.start))
        if turn < 2:
            # The model's error would pass for noise, and hide itself, unless the first turn allowed for any.
            regression.weigh(best.mean if turn else best.given(np.ones(best.probability.shape, bool))[0], best.start)
    named = best.probability > (_SURE if best.probability.max() > _SURE else _SUSPECT)
    changed = named & ways.material(best.given(named)[0]) & (special.expit(best.log_odds) > _SURE)
    if changed.any() and regression.chance(best.start) > 1 - _SURE:
        regression.weigh(0 * best.mean, 0)
        changed[:], judged = False, [_Judged(regression.likelihood(0), len(signals.pairs))]
    if not changed.any():
        best = judged[0]
    mean, covariance = best.given(changed | (not changed.any()))
    wide = best.given(np.ones(changed.shape, bool))
    found = [
        ways.described(j, changed[j], *((mean, covariance) if changed[j].any() else wide), best.probability[j].max())
        for j in range(len(changed))
    ]
    return OutputFinding(found, best.start if changed.any() else None, regression.loads, regression.remainder)


def _starts(external: Array, settling: int) -> list[int]:
    """The first row, and those just before some of the steps."""
    moves = np.abs(np.diff(external))
    rows = np.flatnonzero((moves > 0.2 * moves.max(axis=1, keepdims=True, initial=0)).any(axis=0))
    rows = rows[np.diff(rows, prepend=-settling) > settling // 10][1:]
    picked = rows[np.unique(np.linspace(0, len(rows) - 1, _STARTS).round().astype(int))] if len(rows) else rows
    return [0, *np.maximum(picked - max(settling // 8, 3), 1).tolist()]


class _Judged:
    """`probability` (pairs, 2) is that of a change in each pair's gain and dynamics; `log_odds` those of any."""

    def __init__(self, likelihood: Likelihood, pairs: int) -> None:
        self._likelihood, self.start, items = likelihood, likelihood.start, range(2 * pairs)
        chosen = {each for size in range(3) for each in combinations(items, size)} | {tuple(items[::2]), tuple(items)}
        sets = np.array([np.isin(items, each) for each in sorted(chosen)]).reshape(-1, pairs, 2)
        solved = [self._solved(each) for each in sets]
        logs = np.array([each[0] for each in solved]) + special.logit(_CHANCE) * np.minimum(sets.sum(axis=(1, 2)), 3)
        weights = special.softmax(logs)
        self.log_odds = float(special.logsumexp(logs[1:]) - logs[0])
        self.probability, self.mean = np.tensordot(weights, sets, 1), weights @ np.array([each[1] for each in solved])

    def given(self, changes: Array) -> tuple[Array, Array]:
        """The mean and the covariance of the weights, if just these have changed."""
        return self._solved(changes)[1:]

    def _solved(self, changes: Array) -> tuple[float, Array, Array]:
        spread = np.where(changes[:, [0, 1, 1, 1]], _CHANGED, _UNCHANGED).ravel()
        precision = np.eye(len(spread)) + self._likelihood.information * np.outer(spread, spread)
        covariance = np.linalg.inv(precision) * np.outer(spread, spread)
        mean = covariance @ self._likelihood.products
        return float(mean @ self._likelihood.products - np.linalg.slogdet(precision)[1]) / 2, mean, covariance


class _Ways:
    """The regressors. A pair that the model has as nil borrows the shape and the size of the strongest."""

    def __init__(self, signals: OutputSignals, settling: int) -> None:
        from scipy.signal import fftconvolve

        self._signals, steps, parts = signals, signals.steps.copy(), signals.parts.copy()
        effects = np.abs(steps).max(axis=1) * signals.reach
        best, pairs = int(effects.argmax()), list(signals.pairs)
        self._strongest, self._nil = effects[best] + 1e-300, effects < _NEGLIGIBLE / 3 * effects[best]
        self._units = np.array([each.gain for each in pairs])
        for j in np.flatnonzero(self._nil).tolist():
            share = 0.5 * signals.reach[best] / signals.reach[j]
            steps[j], pairs[j], self._units[j] = share * steps[best], pairs[best], share * pairs[best].gain
            pulses = np.diff(steps[j], prepend=0.0)
            parts[j] = fftconvolve(signals.v[j] - signals.v[j, 0], pulses)[: parts.shape[1]]
        lags = np.array([[each.time_constant, each.dead_time] for each in pairs]) / signals.dt
        lag, wait = np.where(lags[:, 0] > 1, lags[:, 0], max(settling / 20, 1.0)), lags[:, 1]
        self._times = np.column_stack(
            [0.5 + np.minimum(wait / 2 + lag / 12, lag / 4 + wait), lag / 2 + wait / 2, 1.5 * lag + wait]
        )
        self.columns, self._steps = (self._varied(each) for each in (parts, steps))
        self.columns = self.columns.reshape(-1, parts.shape[1])
        own = steps[best] / (np.abs(steps[best]).max() + 1e-300)
        direct = through_lag(np.ones(len(own)), max(lag[best] / 8, 0.5))
        own = np.pad(own[min(int(wait[best]), len(own) - 1) :], (0, len(own)), mode="edge")[: len(own)]
        self.load_shapes = np.array([own, direct, through_lag(own, 1.5 * lag[best])])

    def _varied(self, signals: Array) -> Array:
        return np.array(
            [
                [own, *(own - through_lag(own, each) for each in times)]
                for own, times in zip(signals, self._times, strict=True)
            ]
        )

    def material(self, w: Array) -> Array:
        """(pairs, 2): whether the gain, and the dynamics, differ by enough to matter."""
        w, peaks = w.reshape(-1, _COLUMNS), np.abs(self._steps[:, 0]).max(axis=1)
        shape = np.abs(np.einsum("jc,jck->jk", w[:, 1:], self._steps[:, 1:])).max(axis=1) / (peaks + 1e-300)
        counts = np.column_stack(
            [
                np.where(self._nil, np.abs(w[:, 0]) > _SHAPE, (1 + w[:, 0] > _GAIN) | (1 + w[:, 0] < 1 / _GAIN)),
                shape > _SHAPE,
            ]
        )
        sizes = np.column_stack([np.abs(w[:, 0]), shape]) * (peaks * self._signals.reach)[:, None]
        return np.asarray(counts & (sizes > _NEGLIGIBLE / 2 * self._strongest))

    def described(self, j: int, changed: Array, mean: Array, covariance: Array, probability: float) -> PairFinding:
        pair, w, unit = self._signals.pairs[j], mean.reshape(-1, _COLUMNS)[j], float(self._units[j])
        reach = 2 * math.sqrt(covariance[_COLUMNS * j, _COLUMNS * j])
        effect = np.abs(self._steps[j, 0]).max() * self._signals.reach[j] / self._strongest
        fits = (1 + w[0] - reach > 1 / _FITS and 1 + w[0] + reach < _FITS) or (
            abs(w[0]) + reach
        ) * effect < 2 * _NEGLIGIBLE
        finding = "changed" if changed.any() else "fits" if fits else "cannot tell"
        gain = pair.gain + unit * float(w[0])
        later = (
            -float(w[1:] @ self._times[j]) / max(abs(1 + float(w[0])), 0.2) * self._signals.dt
            if changed[1]
            else math.nan
        )
        band = (gain - abs(unit) * reach, gain + abs(unit) * reach)
        known = (gain, *band) if reach < 1.4 * _CHANGED[0] else (math.nan,) * 3
        return PairFinding(pair.output, pair.input, finding, pair.gain, *known, later, float(probability))
