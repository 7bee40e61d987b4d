"""Bayesian regression of one output's errors, in coloured noise, on columns that may or may not belong.

    errors = X w + H e        w_k = 0 with probability 1 - chance_k, and otherwise N(mean_k, 1)

This is the spike-and-slab prior of Mitchell and Beauchamp (1988). A column that the data neither need nor rule out
keeps about its prior chance, so the samples span every structure that the data cannot reject.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from scipy import linalg, special

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.arma import fit_arma, gaps
from sysid_mpc.identify.preparation.records import Record
from sysid_mpc.identify.problem import Knowledge
from sysid_mpc.identify.simulation import correlation_time

_START_PRIOR, _LEVEL_PRIOR = 5.0, 1e3
"""The spreads of the weights of a starting transient and of a level, of which the data say nothing."""
_CHOSEN = 1.15
"""Widens the bands, since the model, the start and the noise model were chosen on the same data."""
_FLOOR = 0.03
"""White noise added to the residuals, as a share of them, so that whitening does not trust the highest frequencies
alone.
"""
_LEAST_VARIANCE = 1e-12
_STRUCTURES = 100
"""Sets of columns drawn; each gives an equal share of the samples."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """Scaled records at a model's rate, and its residuals on them. `quick` asks for the simplest noise model.

    `sensitivities` (count, samples, outputs) tell for each record how the residuals change with what was estimated in
    correcting it, such as a valve's dead band.
    """

    records: Sequence[Record]
    residuals: Sequence[Array]
    knowledge: Knowledge
    quick: bool = False
    sensitivities: Sequence[Array] = ()

    def nuisance(self, record: int, output: int) -> list[Array]:
        changes = self.sensitivities[record][..., output] if self.sensitivities else ()
        return [each / np.abs(each).max() for each in changes if np.abs(each).max() > 1e-9]


@dataclass(frozen=True, eq=False)
class Table:
    """One record at its measured `rows`. `signals` are levels, a starting transient for each column, the columns, and
    the errors; `noise` is a first guess at H e.
    """

    signals: Array
    rows: Array
    noise: Array


def sample_weights(
    tables: Sequence[Table], groups: Array, chances: Array, means: Array, evidence: Evidence, draws: int
) -> Array:
    """(draws, columns) from the posterior. The structure of each of the `groups` of columns is drawn by itself."""
    count, noise = len(chances), np.concatenate([each.noise for each in tables])
    if not count:
        return np.empty((draws, 0))
    system = _System(tables, noise, count, evidence)
    if not evidence.quick and system.explained > 0.02 * len(noise):
        # The model's own error had been taken for noise.
        system = _System(tables, system.remainder(), count, evidence)
    # To widen the posterior is to trust the data less, and the prior as before.
    information = (system.information - np.eye(count)) / system.widening**2 + np.eye(count)
    products, random = system.products / system.widening**2 + means, np.random.default_rng(0)
    certain = chances == 1
    prior = special.logit(chances) - means**2 / 2
    likeliest, drawn = certain.copy(), np.tile(certain, (_STRUCTURES, 1))
    for group in np.tile(np.unique(groups), 1 if evidence.quick else 2):
        own = (groups == group) & ~certain
        sets, odds = _structures(information, products, likeliest & ~own, own, prior[own])
        likeliest[own] = sets[odds.argmax()]
        picks = np.searchsorted(odds.cumsum() / odds.sum(), (np.arange(_STRUCTURES) + 0.5) / _STRUCTURES)
        drawn[:, own] = sets[random.permutation(picks)]
    weights, starts = np.zeros((draws, count)), [-(-k * draws // _STRUCTURES) for k in range(_STRUCTURES + 1)]
    # Opposite pairs of deviates keep the samples centred.
    deviates = np.repeat(random.standard_normal((draws // 2, count)), 2, axis=0) * (-1.0) ** np.arange(draws)[:, None]
    alike: dict[bytes, list[int]] = {}
    for k, kept in enumerate(drawn):
        alike.setdefault(kept.tobytes(), []).extend(range(starts[k], starts[k + 1]))
    for key, rows in alike.items():
        kept = np.flatnonzero(np.frombuffer(key, bool))
        values, vectors = linalg.eigh(information[kept[:, None], kept], check_finite=False)
        root, part = vectors / np.sqrt(np.maximum(values, 1.0)), (np.array(rows)[:, None], kept)
        weights[part] = (products[kept] @ root + deviates[part]) @ root.T
    return weights


def _structures(information: Array, products: Array, kept: Array, own: Array, prior: Array) -> tuple[Array, Array]:
    """The sets of up to two of the `own` columns, and their posterior odds beside the columns `kept`.

    `prior` is each column's share in the logarithm of a set's odds that does not depend on the data.
    """
    loads = np.linalg.solve(information[np.ix_(kept, kept)], information[np.ix_(kept, own)])
    values, vectors = np.linalg.eigh(information[np.ix_(own, own)] - information[np.ix_(own, kept)] @ loads)
    rest, pull = (vectors * np.maximum(values, 1.0)) @ vectors.T, products[own] - products[kept] @ loads
    count, sets = len(prior), _sets(len(prior))
    blocks = np.where(sets[:, None] & sets[..., None], rest, np.eye(count))
    explained = np.einsum("ij,ij->i", pull * sets, np.linalg.solve(blocks, (pull * sets)[..., None])[..., 0])
    log_odds = (explained - np.linalg.slogdet(blocks)[1]) / 2 + sets @ prior
    return sets, np.exp(log_odds - log_odds.max())


@cache
def _sets(count: int) -> Array:
    return np.array([np.isin(range(count), each) for size in range(3) for each in combinations(range(count), size)])


class _System:
    """The normal equations in whitened signals, once each record's levels and start have been eliminated."""

    def __init__(self, tables: Sequence[Table], noise: Array, count: int, evidence: Evidence) -> None:
        self.tables, self.count = tables, count
        floor = 0.0 if evidence.knowledge.feedback else _FLOOR * noise.std()
        noise = noise - noise.mean() + floor * np.random.default_rng(0).standard_normal(len(noise))
        holes, firsts = [gaps(each.rows) for each in tables], np.cumsum([0, *(len(each.rows) for each in tables)])
        restarts = [first + each for first, own in zip(firsts.tolist(), holes, strict=False) for each in own]
        model = fit_arma(noise, 1 if evidence.quick else 3, restarts)
        variance = max(model.variance(noise, restarts), _LEAST_VARIANCE)
        self.grams = []
        for table, own, first in zip(tables, holes, firsts.tolist(), strict=False):
            white = [model.start_effects(len(table.rows), own), model.whiten(table.signals)]
            if evidence.knowledge.feedback and model.order:
                # The inputs then carry the noise, and an error in its model passes for one in the plant's.
                innovations = model.whiten(noise[first : first + len(table.rows)])
                white.insert(0, model.derivatives(innovations))
            self.grams.append((stacked := np.vstack(white)) @ stacked.T / variance)
        # Whether the records began at rest is settled by the marginal likelihood.
        options = [self._solved(start) for start in (1e-9, _START_PRIOR)]
        _, self.information, self.products, self.weights, self.loads = min(options, key=lambda each: each[0])
        self.explained = float(self.weights @ self.products)
        # Slow noise is itself known only from the few times that it turns within the data.
        turns = len(noise) / correlation_time(noise)
        self.widening = _CHOSEN * float(np.sqrt((1 + 4 / turns) * len(noise) / max(len(noise) - count, count, 1)))

    def remainder(self) -> Array:
        """The errors that the correction leaves."""
        direction = np.r_[-self.weights, 1.0]
        parts = []
        for table, load in zip(self.tables, self.loads, strict=True):
            levels = len(table.signals) - len(direction)
            parts.append(np.r_[-(load @ direction)[len(load) - levels :], direction] @ table.signals)
        return np.concatenate(parts)

    def _solved(self, start: float) -> tuple[float, Array, Array, Array, list[Array]]:
        reduced, cost, loads = np.zeros((self.count + 1, self.count + 1)), 0.0, []
        for gram in self.grams:
            own = len(gram) - self.count - 1
            prior = np.r_[np.full(own - self.count, _LEVEL_PRIOR), np.full(self.count, start)]
            block = gram[:own, :own] * np.outer(prior, prior)
            block += np.diag(1 + 1e-13 * np.diag(block))
            loads.append(prior[:, None] * np.linalg.solve(block, prior[:, None] * gram[:own, own:]))
            reduced += gram[own:, own:] - gram[own:, :own] @ loads[-1]
            cost += np.linalg.slogdet(block)[1]
        information = reduced[:-1, :-1] + np.diag(1 + 1e-12 * np.abs(np.diag(reduced)[:-1]))
        weights = np.linalg.solve(information, reduced[:-1, -1])
        cost += reduced[-1, -1] - weights @ reduced[:-1, -1] + np.linalg.slogdet(information)[1]
        return cost, information, reduced[:-1, -1], weights, loads
