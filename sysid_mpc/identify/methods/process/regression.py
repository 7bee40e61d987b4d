"""Fit given terms and a noise model to one output, by prediction error.

    e = (A / C) (y - Phi(p) g)
    minimise  N log(e' e / N) + |prior(p)|^2        over p, g and the noise model

p holds the time constants and dead times. The gains, levels and initial states g enter linearly, with Phi (N, len(g)),
and are eliminated by variable projection (Golub and Pereyra, 1973, with the Jacobian of Kaufman, 1975).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.arma import Arma, pulse
from sysid_mpc.identify.least_squares import levenberg_marquardt
from sysid_mpc.identify.methods.process.series import Series
from sysid_mpc.identify.methods.process.term import Term

_EXACT = 1e-13
"""A residual variance that counts as none."""
_FLOOR_ROWS = 100
"""Rows appended to the residual, which carry the variance of `Setup.floor` through the noise filter."""
_STATE_PENALTY = 2.5
"""For each unknown initial state: a little more than AIC's 2."""
_INTEGRATOR_PENALTY = 4.0
"""That of a lag two standard deviations too slow, so that the prior on lags does not turn them into integrators."""


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that fixes a fit.

    `floor` is the spread of white noise that the noise model must allow for beside what is in the data. Without it a
    clean signal is whitened so hard that the fit attends only to the highest frequencies. A `plain` fit keeps to
    plain terms, which do not oscillate either.
    """

    series: Series
    terms: tuple[Term, ...] = ()
    noise: Arma = Arma()  # noqa: RUF009
    at_rest: bool = False
    floor: float = 0.0
    plain: bool = False

    def limits(self, term: Term) -> list[tuple[float, float, float]]:
        return term.limits(self.series.longest_lag, self.series.longest_delay, self.plain)

    def without(self, independent: int) -> Setup:
        return replace(self, terms=tuple(term for term in self.terms if term.independent != independent))

    def including(self, term: Term) -> Setup:
        return replace(self, terms=(*self.without(term.independent).terms, term))


class Fit:
    """The best gains for a Setup, and the prediction errors that remain."""

    def __init__(self, setup: Setup) -> None:
        self.setup, series = setup, setup.series
        self._responses = [series.responses(term) for term in setup.terms]
        self._transients = [] if setup.at_rest else [series.transients(term) for term in setup.terms]
        self._nuisance = []
        unwanted = np.concatenate([*self._transients, series.levels])
        for piece, gaps in zip(series.pieces, series.gaps, strict=True):
            start = setup.noise.start_effects(piece.stop - piece.start, gaps)
            block = np.concatenate([setup.noise.whiten(unwanted[:, piece]), start])
            self._nuisance.append((block, inverse_gram(block @ block.T)))
        cleaned, loads = self._cleaned(np.concatenate([*self._responses, series.y[None]]))
        self.columns, target = cleaned[:-1], cleaned[-1]
        self._inverse = inverse_gram(self.columns @ self.columns.T)
        weights = self._inverse @ (self.columns @ target)
        self.gains = _split(weights, self._responses)
        self._states = np.array([(load[-1] - weights @ load[:-1])[: len(unwanted)] for load in loads])
        self.residual = target - weights @ self.columns
        self.residual[-_FLOOR_ROWS:] = setup.noise.whiten(pulse(_FLOOR_ROWS)) * setup.floor * math.sqrt(len(series.y))
        ruled_out = any(series.forbids(term, gains[0]) for term, gains in zip(setup.terms, self.gains, strict=True))
        self.cost = math.inf if ruled_out else float(self.residual @ self.residual)

    @property
    def score(self) -> float:
        """The information criterion; lower is better."""
        setup = self.setup
        per_order = 1.5 * self._unit + 2 * len(setup.series.restarts)
        penalties = sum(self.penalty(term) for term in setup.terms) + setup.noise.order * per_order
        return self.misfit(self.cost) + penalties

    def misfit(self, cost: float) -> float:
        """Minus twice the log-likelihood of a sum of squares."""
        rows = len(self.setup.series.y)
        return rows * math.log(cost / rows + _EXACT)

    def penalty(self, term: Term) -> float:
        """The evidence that a term needs. A long dead time needs more, since it was picked from among more."""
        states = 0 if self.setup.at_rest else len(term.lags) * len(self._nuisance)
        lateness = 2.5 * math.log1p(term.delay / (5 + min(term.mean_lag, self.setup.series.longest_delay / 4)))
        series = self.setup.series
        prior = series.slowness(term) ** 2 + _INTEGRATOR_PENALTY * (term.integrator and series.lag_prior)
        return term.complexity * self._unit + _STATE_PENALTY * states + lateness + prior

    @cached_property
    def errors(self) -> Array:
        """The residual before whitening, with each record's level removed."""
        series = self.setup.series
        errors = series.y - sum(self._output(k) for k in range(len(self.gains)))
        for piece in series.pieces:
            levels = series.levels[:, piece]
            errors[piece] -= (levels @ errors[piece] / (levels**2).sum(axis=1)) @ levels
        return np.asarray(errors)

    def clean(self, signals: Array) -> Array:
        """Signals (count, rows) whitened, and freed of all that levels and starting states could explain."""
        return self._cleaned(signals)[0]

    def whitened(self, signals: Array) -> tuple[Array, Array]:
        """Signals (count, rows) whitened, and the Gram matrix that they would have after `clean`."""
        whiten, parts, gram = self.setup.noise.whiten, [], 0.0
        for piece, (block, inverse) in zip(self.setup.series.pieces, self._nuisance, strict=True):
            parts.append(white := whiten(signals[:, piece]))
            shared = white @ block.T
            gram = gram + white @ white.T - shared @ inverse @ shared.T
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1), np.asarray(gram)

    def jacobian(self) -> Array:
        return np.asarray(self.derivatives - (self.derivatives @ self.columns.T) @ self._inverse @ self.columns)

    @cached_property
    def derivatives(self) -> Array:
        """The residual's derivatives at fixed gains: by each term's parameters, then by the noise model's."""
        setup, series, noise = self.setup, self.setup.series, self.setup.noise
        changes, first = np.empty((sum(len(term.parameters) for term in setup.terms), len(series.y))), 0
        for k, term in enumerate(setup.terms):
            own = changes[first : (first := first + len(term.parameters))]
            series.derivatives(term, self.gains[k], self._output(k), self._starts(k), own)
        result = self.clean(changes)
        if noise.order:
            parts = [noise.derivatives(self.residual[part]) for part in (*series.pieces, slice(-_FLOOR_ROWS, None))]
            for part, (block, inverse) in zip(parts, self._nuisance, strict=False):
                part -= (part @ block.T) @ inverse @ block
            result = np.concatenate([result, np.concatenate(parts, axis=1)])
        return result

    @cached_property
    def tangent(self) -> tuple[Array, Array]:
        """All the directions in which the fit can move, the gains' first, and their Gram matrix."""
        directions = np.vstack([self.columns, self.derivatives])
        return directions, directions @ directions.T

    def _output(self, k: int) -> Array:
        """What term k adds to the output."""
        output = self.gains[k] @ self._responses[k]
        if (starts := self._starts(k)) is not None:
            for piece, states in zip(self.setup.series.pieces, starts, strict=True):
                output[piece] += states @ self._transients[k][:, piece]
        return np.asarray(output)

    def _starts(self, k: int) -> Array | None:
        """(records, lags): the weights of term k's transients."""
        if not self._transients:
            return None
        first = sum(map(len, self._transients[:k]))
        return self._states[:, first : first + len(self._transients[k])]

    def _cleaned(self, signals: Array) -> tuple[Array, list[Array]]:
        result, loads = np.zeros((len(signals), signals.shape[1] + _FLOOR_ROWS)), []
        for piece, (block, inverse) in zip(self.setup.series.pieces, self._nuisance, strict=True):
            white = self.setup.noise.whiten(signals[:, piece]) if len(signals) else signals[:, piece]
            loads.append((white @ block.T) @ inverse)
            np.subtract(white, loads[-1] @ block, out=result[:, piece])
        return result, loads

    @property
    def _unit(self) -> float:
        return math.log(max(len(self.setup.series.y), 100))


def optimise(setup: Setup, iterations: int = 12, tolerance: float = 0.2, *, noise: bool = True) -> Fit:
    """The fit after adjusting all terms together, and the noise model with them unless `noise` is False."""
    limits = [each for term in setup.terms for each in setup.limits(term)]
    x = [term.parameters for term in setup.terms]
    bounds = setup.noise.limits if noise else np.array([setup.noise.reflections] * 2 + [setup.noise.limits[2]])

    def moved(parameters: Array) -> tuple[Term, ...]:
        return tuple(term.moved(each.tolist()) for term, each in zip(setup.terms, _split(parameters, x), strict=True))

    def evaluate(parameters: Array) -> Fit:
        return Fit(replace(setup, terms=moved(parameters), noise=Arma(tuple(parameters[len(limits) :].tolist()))))

    def prior(parameters: Array) -> Array:
        return np.array([setup.series.slowness(term) for term in moved(parameters)])

    start = np.concatenate([*x, setup.noise.reflections])
    return levenberg_marquardt(
        evaluate, start, np.hstack([np.reshape(limits, (-1, 3)).T, bounds]), iterations, tolerance, prior
    )


def _split(values: Array, like: list[Array] | list[list[float]]) -> list[Array]:
    parts, first = [], 0
    for each in like:
        parts.append(values[first : first + len(each)])
        first += len(each)
    return parts
