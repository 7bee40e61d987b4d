"""One output's coefficients under the priors of its pairs, and the choice of those priors (empirical Bayes).

    -2 log p(y | P) = log det(inv(P) + M) - log det inv(P) - b' inv(inv(P) + M) b + constant

with M = Phi' Phi / s2 and b = Phi' y / s2. A pair whose best prior does not lower this has no effect.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations_with_replacement, pairwise

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.arma import Arma, fit_arma
from sysid_mpc.identify.methods.delays import onsets, stated_delays
from sysid_mpc.identify.methods.fir.prior import Prior, tuned
from sysid_mpc.identify.methods.fir.regression import Regression, Start
from sysid_mpc.identify.methods.signs import signed
from sysid_mpc.identify.problem import Problem, Run

_LEAST_VARIANCE = 1e-12
_NO_NOISE = 1e-5
"""A smaller residual is the prior's own error, which a noise model would only excuse."""
_MOST_TURNS = 8
"""Between the priors and the noise model. They converge slowly only under feedback."""
_FEW_INPUTS = 6
"""Up to this many, it is affordable to start with all of them."""
_NEEDED = 30.0
"""The gain in twice the log-likelihood at which a start that looked like rest is not believed."""


@dataclass(frozen=True)
class Beliefs:
    """All that is chosen for one output: a prior for each input that acts on it, and its noise."""

    priors: tuple[tuple[int, Prior], ...]
    noise: Arma
    variance: float
    start: Start


class Posterior:
    """The regression with this Gram matrix and these products with the output, under these priors."""

    def __init__(self, gram: Array, products: Array, variance: float, priors: Mapping[int, Prior], width: int) -> None:
        self._gram, self._products, self._variance, self.priors, self._width = gram, products, variance, priors, width
        self._edges = [0, *accumulate(prior.unknowns for prior in priors.values())]

    def left_for(self, first: int, stop: int) -> tuple[Array, Array]:
        """The Gram matrix and the products of some other inputs, given all that these may explain."""
        own = slice(first * self._width, stop * self._width)
        if not self.priors:
            return self._gram[own, own], self._products[own]
        shared = self._reduce(self._gram[:, own])
        shared = linalg.blas.dtrsm(1.0, self._root, shared.T, side=1, lower=True, trans_a=True, overwrite_b=True)
        gram = shared @ shared.T
        return np.subtract(self._gram[own, own], gram, out=gram), self._products[own] - shared @ self._whitened

    def coefficients(self, signs: Array) -> Array:
        """(independents, width), with the gains held to their stated signs."""
        result = np.zeros((len(signs), self._width))
        if not self.priors:
            return result
        unknowns = linalg.blas.dtrsv(self._root, self._whitened, lower=True, trans=True)
        if signs[list(self.priors)].any():
            last, every = np.eye(self._width)[-1], np.ones(self._width)
            gains = [prior.reduce(last if prior.ramps else every) for prior in self.priors.values()]
            unknowns = signed(unknowns, self._covariance(), linalg.block_diag(*gains), signs[list(self.priors)])
        for (independent, prior), (start, stop) in zip(self.priors.items(), pairwise(self._edges), strict=True):
            result[independent] = prior.expand(unknowns[start:stop])
        return result

    @property
    def parameters(self) -> float:
        """The effective number: all the unknowns, less the priors' share in settling them."""
        if not self.priors:
            return 0.0
        inverse, count = linalg.lapack.dtrtri(self._root, lower=True)[0], self._edges[-1]
        precision = self._with_priors(np.zeros((count, count)))
        variances = np.einsum("ij,ij->j", inverse, inverse)
        neighbours = np.einsum("ij,ij->j", inverse[:, 1:], inverse[:, :-1])
        return max(float(count - variances @ precision.diagonal() - 2 * neighbours @ precision.diagonal(1)), 0.0)

    @property
    def explained(self) -> float:
        """By how much the least sum of the squared errors and the priors' penalty falls short of the output's."""
        return float(self._whitened @ self._whitened) if self.priors else 0.0

    def _reduce(self, matrix: Array) -> Array:
        return np.concatenate([prior.reduce(self._rows(matrix, j)) for j, prior in self.priors.items()])

    def _rows(self, matrix: Array, independent: int) -> Array:
        return matrix[independent * self._width : (independent + 1) * self._width]

    def _with_priors(self, matrix: Array) -> Array:
        for prior, first in zip(self.priors.values(), self._edges, strict=False):
            prior.add_precision(matrix, first, self._variance)
        return matrix

    def _precision(self) -> Array:
        """Its upper triangle, times the variance."""
        matrix = np.zeros((self._edges[-1],) * 2)
        blocks = zip(self.priors.items(), pairwise(self._edges), strict=True)
        for ((i, one), rows), ((j, other), columns) in combinations_with_replacement(blocks, 2):
            shared = self._rows(self._rows(self._gram, i).T, j)
            matrix[slice(*rows), slice(*columns)] = one.reduce(other.reduce(shared).T)
        return self._with_priors(matrix)

    @cached_property
    def _root(self) -> Array:
        """Rounding in the products of noise-free data can outweigh the prior; a small ridge then makes up for it."""
        for ridge in (0.0, 1e-13, 1e-10, 1e-6):
            precision = self._precision()
            precision.ravel()[:: len(precision) + 1] *= 1 + ridge
            root, failed = linalg.lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
            if not failed:
                break
        return np.asarray(root)

    @cached_property
    def _whitened(self) -> Array:
        return np.asarray(linalg.blas.dtrsv(self._root, self._reduce(self._products), lower=True))

    def _covariance(self) -> Array:
        return np.asarray(self._variance * linalg.cho_solve((self._root, True), np.eye(len(self._root))))


def posterior_of(products: Array, variance: float, priors: Mapping[int, Prior], width: int) -> Posterior:
    """From all the products of a Regression."""
    return Posterior(products[:-1, :-1], products[-1, :-1], variance, dict(priors), width)


def squared_error(products: Array, coefficients: Array) -> float:
    """The sum of the squared errors that the coefficients leave in a regression with these products."""
    weights = np.r_[coefficients.ravel(), -1.0]
    return float(weights @ products @ weights)


def learn(problem: Problem, records: Sequence[Run], output: int, taps: int, spacing: int) -> tuple[Beliefs, Array]:
    """One output's priors and noise model, and its coefficients."""
    regression = Regression(problem, records, output, taps, spacing, "rest")
    # Transients that are not needed would hide the response to the first moves.
    return _learn(regression if regression.looks_at_rest else replace(regression, start="settling"))


def _learn(regression: Regression) -> tuple[Beliefs, Array]:
    """Take turns at the priors and the noise model, until the errors stop falling."""
    known, width = regression.problem.knowledge, regression.taps + 2
    priors = _first_priors(regression)
    acting, coefficients = _first_acting(regression, priors), np.zeros((known.nil.shape[1], width))
    # Feedback would bias a first pass that took the noise to be white.
    noise, variance = Arma((-0.9, 0.0)) if known.feedback else Arma(), np.inf
    for turn in range(_MOST_TURNS):
        products, rows = regression.products(noise, coefficients)
        left = squared_error(products, coefficients) / rows
        before, variance = variance, max(left if turn else 1e-3 * left, _LEAST_VARIANCE)
        if turn:
            _retune(regression, products, variance, priors, acting, (4.0,) if turn == 1 else (2.0, 1.4))
        posterior = posterior_of(products, variance, acting, width)
        coefficients = posterior.coefficients(known.sign[regression.output])
        residual = np.concatenate(regression.residuals(coefficients))
        if regression.start == "settling" and _start_misleads(regression, residual):
            return _learn(replace(regression, start="wild"))
        if regression.start == "rest" and turn == 1:
            settling = replace(regression, start="settling")
            other = settling.products(noise, coefficients)[0]
            misfit = other[-1, -1] - posterior_of(other, variance, acting, width).explained
            if misfit < products[-1, -1] - posterior.explained - _NEEDED * variance:
                return _learn(settling)
        beliefs = Beliefs(tuple(acting.items()), noise, variance, regression.start)
        # Under feedback the noise model and the response settle slowly, each held back by the other.
        if turn >= 2 and abs(before / variance - 1) < (2 / rows if known.feedback else 0.3):
            break
        noise = fit_arma(residual, 2) if np.mean(residual**2) > _NO_NOISE else Arma()
    return beliefs, coefficients


def _retune(
    regression: Regression,
    products: Array,
    variance: float,
    priors: dict[int, Prior],
    acting: dict[int, Prior],
    factors: tuple[float, ...],
) -> None:
    """Improve each of the `priors` in turn, and keep among the `acting` those with evidence or something stated."""
    problem, output, width = regression.problem, regression.output, regression.taps + 2
    # The inputs after each one are eliminated beforehand, last first, which takes one factorisation in all.
    given_later, left = {}, (products[:-1, :-1], products[-1, :-1])
    for independent in sorted(priors, reverse=True):
        given_later[independent] = left
        if independent in acting and independent > min(priors):
            left = Posterior(*left, variance, {independent: acting[independent]}, width).left_for(0, independent)
    acting.clear()
    for independent, prior in sorted(priors.items()):
        pinned = stated_delays(problem)[output, independent] >= 0
        left = Posterior(*given_later.pop(independent), variance, acting, width).left_for(independent, independent + 1)
        priors[independent], cost = tuned(prior, left[0] / variance, left[1] / variance, factors, not pinned)
        if cost < 0 or pinned or problem.knowledge.sign[output, independent]:
            acting[independent] = priors[independent]


def _first_priors(regression: Regression) -> dict[int, Prior]:
    problem, output, taps, spacing = regression.problem, regression.output, regression.taps, regression.spacing
    known, stated = problem.knowledge, stated_delays(problem)[output]
    delays = np.where(stated >= 0, stated, np.maximum(onsets(problem)[output] - 3, 0) // 2) // spacing
    decay = float(np.clip(problem.time_scale / problem.dt / spacing / 3, 1, taps))
    ramps = bool(known.integrating[output])
    return {
        int(j): Prior(taps, int(min(delays[j], taps - 1)), known.direct, ramps, decay, 1 / decay, decay, 4 * decay)
        for j in np.flatnonzero(~known.nil[output].astype(bool))
    }


def _first_acting(regression: Regression, priors: Mapping[int, Prior]) -> dict[int, Prior]:
    """Of many inputs, those that plainly help to predict the output. All are weighed in each later turn."""
    plain = {j: each for j, each in priors.items() if onsets(regression.problem)[regression.output, j] >= 0}
    return plain if plain and len(priors) > _FEW_INPUTS else dict(priors)


def _start_misleads(regression: Regression, residual: Array) -> bool:
    """Whether the rows that depend on the time before a record fit far worse than the rest, and can be spared."""
    span = regression.taps * regression.spacing
    early = np.concatenate([np.arange(start, stop) < span for _, start, stop in regression.stretches])
    squares = residual**2
    spare = early.any() and (~early).sum() > max(2 * early.sum(), 2 * regression.taps)
    return bool(spare and squares[early].mean() > 6 * squares[~early].mean())
