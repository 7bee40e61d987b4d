"""The ARMA model of the noise n on one output, by conditional least squares.

    n[k] + a_1 n[k-1] + ... + a_p n[k-p] = e[k] + c_1 e[k-1] + ... + c_p e[k-p]

e is white. Both polynomials are parametrised by their reflection coefficients, so bounds keep them stable.

G. E. P. Box and G. M. Jenkins (1970), Time Series Analysis: Forecasting and Control, chapter 7.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.filtering import Filter, lfilter
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.least_squares import levenberg_marquardt
from sysid_mpc.models import Noise

_HIGHEST_ORDER = 3
"""Enough for a drift, a resonance and sensor noise. A higher order starts to model the plant's response."""
_MOST_ROWS = 50_000
"""More rows cost time, and six coefficients do not need them."""
_SHORT_HOLE, _MOST_RESTARTS = 5, 30
"""Each restart adds columns to every regression, so only the longest holes get one."""
_POLE_LIMIT, _ZERO_LIMIT = 0.9999, 0.998
"""Nearer to 1, a random walk is followed better, but the filter's start lasts longer than most logs."""
_SECTIONS = ((0.997, 0.97), (0.98, 0.8), (0.99, 0.2), (0.9, 0.6), (0.5, 0.0), (0.0, -0.4), (0.0, 0.6))
"""(pole, zero) of the sections with which a search for the next order may start."""


def pulse(samples: int) -> Array:
    """A unit pulse on a tiny constant, which keeps a filter's decay out of the slow denormal numbers."""
    signal = np.full(samples, 1e-30)
    signal[0] = 1
    return signal


@dataclass(frozen=True)
class Arma:
    """The reflection coefficients of A and then those of C, equally many. Within (-1, 1) both are stable."""

    reflections: tuple[float, ...] = ()

    @property
    def order(self) -> int:
        return len(self.reflections) // 2

    @cached_property
    def a(self) -> Array:
        return _polynomial(self.reflections[: self.order])

    @cached_property
    def c(self) -> Array:
        return _polynomial(self.reflections[self.order :])

    @property
    def limits(self) -> Array:
        """The bounds and longest steps of the reflection coefficients, for `levenberg_marquardt`."""
        bound = np.repeat([_POLE_LIMIT, _ZERO_LIMIT], self.order)
        return np.array([-bound, bound, np.full(len(bound), 0.5)])

    def whiten(self, signals: Array) -> Array:
        """The innovations of signals (..., samples)."""
        return self._whitening(signals) if self.reflections else signals

    def start_effects(self, samples: int, restarts: Sequence[int] = ()) -> Array:
        """(count, samples): what the unknown past can add to the innovations, at the start and at each restart."""
        lags = [first + lag for first in (0, *restarts) for lag in range(self.order) if first + lag < samples]
        return _lagged(lfilter([1.0], self.c, pulse(samples)), lags)

    def variance(self, signal: Array, restarts: Sequence[int] = ()) -> float:
        """That of the signal's innovations."""
        return _Innovations(self, signal, restarts).cost / max(len(signal) - self.order * (1 + len(restarts)), 1)

    def derivatives(self, innovations: Array) -> Array:
        """(coefficients, samples): how the innovations change with the reflection coefficients."""
        lags = range(1, self.order + 1)
        by_a, by_c = (_lagged(lfilter([1.0], each, innovations), lags) for each in (self.a, self.c))
        of_a, of_c = self._chain
        return np.concatenate([of_a.dot(by_a), (-of_c).dot(by_c)])

    def extended(self, pole: float, zero: float) -> "Arma":
        """This noise passed through one more first-order section."""
        return Arma(_reflections(np.convolve(self.a, [1, -pole])) + _reflections(np.convolve(self.c, [1, -zero])))

    @cached_property
    def _whitening(self) -> Filter:
        return Filter(self.a, self.c)

    @cached_property
    def _chain(self) -> list[Array]:
        """The derivatives of A's and C's coefficients, which are linear in each reflection coefficient."""
        halves = self.reflections[: self.order], self.reflections[self.order :]
        return [
            (np.array([_polynomial((*own[:i], k + 1, *own[i + 1 :])) for i, k in enumerate(own)]) - now)[:, 1:]
            for own, now in zip(halves, (self.a, self.c), strict=True)
        ]


class _Innovations:
    def __init__(self, noise: Arma, signal: Array, restarts: Sequence[int] = ()) -> None:
        self.noise = noise
        self.residual = noise.whiten(signal)
        if noise.order:
            start = noise.start_effects(min(len(signal), 2000 + max(restarts, default=0)), restarts)
            head = self.residual[: start.shape[1]]
            head -= (start @ head) @ inverse_gram(start @ start.T) @ start
        self.cost = float(self.residual @ self.residual)

    def jacobian(self) -> Array:
        return self.noise.derivatives(self.residual)


def gaps(rows: Array) -> tuple[int, ...]:
    """Where the noise starts afresh among samples taken at these rows: after the longest holes, if they stand out.

    A filter takes its samples to be neighbours, and would count all that the load did in a hole as one innovation.
    """
    spacings = np.diff(rows)
    if not len(spacings) or spacings.max() <= _SHORT_HOLE:
        return ()
    long = np.flatnonzero(spacings > _SHORT_HOLE * np.median(spacings))
    return tuple(np.sort(long[np.argsort(-spacings[long])[: min(_MOST_RESTARTS, len(rows) // 15)]] + 1).tolist())


def fit_arma(signal: Array, highest: int = _HIGHEST_ORDER, restarts: Sequence[int] = ()) -> Arma:
    """The noise model of a signal with zero mean, of the order that the Bayesian information criterion prefers."""
    signal, restarts = signal[:_MOST_ROWS], [each for each in restarts if each < _MOST_ROWS]
    rows, best = len(signal), _Innovations(Arma(), signal)
    while best.noise.order < min(highest, rows // 15) and best.cost > 1e-16 * rows:
        starts = (_Innovations(best.noise.extended(*section), signal, restarts) for section in _SECTIONS)
        start = min(starts, key=lambda each: each.cost).noise
        trial = levenberg_marquardt(
            lambda x: _Innovations(Arma(tuple(x.tolist())), signal, restarts),
            np.array(start.reflections),
            start.limits,
            15,
            0.3,
        )
        if trial.cost > best.cost * np.exp(-(1.5 * np.log(rows) + 2 * len(restarts)) / rows):
            break
        best = trial
    return best.noise


def noise_model(residual: Array) -> Noise:
    """The noise model of residuals (samples, outputs): each output's own filter, and correlated innovations."""
    centred = (residual - residual.mean(axis=0))[:_MOST_ROWS].T
    filters = [fit_arma(each) for each in centred]
    innovations = np.array([_Innovations(noise, each).residual for noise, each in zip(filters, centred, strict=True)])
    A = linalg.block_diag(*(np.eye(f.order, k=1) - np.outer(f.a[1:], np.eye(1, f.order)) for f in filters))
    K = linalg.block_diag(*((f.c - f.a)[1:, None] for f in filters))
    C = linalg.block_diag(*(np.eye(1, f.order) for f in filters))
    return Noise(A, K, C, innovations @ innovations.T / innovations.shape[1])


def _lagged(signal: Array, lags: Sequence[int]) -> Array:
    result = np.zeros((len(lags), len(signal)))
    for row, lag in zip(result, lags, strict=True):
        row[lag:] = signal[: max(len(signal) - lag, 0)]
    return result


def _polynomial(reflections: Sequence[float] | Array) -> Array:
    """Levinson's step-up recursion."""
    polynomial = [1.0]
    for k in reflections:
        padded = [*polynomial, 0.0]
        polynomial = [one + k * other for one, other in zip(padded, reversed(padded), strict=True)]
    return np.array(polynomial)


def _reflections(polynomial: Array) -> tuple[float, ...]:
    """Levinson's step-down recursion."""
    if len(polynomial) == 1:
        return ()
    k = float(np.clip(polynomial[-1], -_POLE_LIMIT, _POLE_LIMIT))
    return (*_reflections(((polynomial - k * polynomial[::-1]) / (1 - k * k))[:-1]), k)
