"""The nonlinear state spaces: a few shapes are screened on the folds, and the best are trained from several starts.

One network's error on new data depends much on its random start, and its error on the training data does not tell. So
a model is the mean of several (Breiman, 1996, Bagging predictors), and each must first prove itself on held-out data.
"""

from collections.abc import Sequence
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from sysid_mpc.common.progress import Progress
from sysid_mpc.common.threads import in_threads
from sysid_mpc.identify.nonlinear.block_search import Fit
from sysid_mpc.identify.nonlinear.candidates import Contender, Data, built, fault, shortened
from sysid_mpc.identify.nonlinear.conversion import network_model
from sysid_mpc.identify.nonlinear.network_start import linear_network, normalised
from sysid_mpc.identify.nonlinear.networks import Network, regularised, restarted
from sysid_mpc.identify.nonlinear.training import Fitted, closest, trained
from sysid_mpc.identify.selection.scores import SIMULATION
from sysid_mpc.models import Model

METHOD = "nonlinear-state-space"
_ENTRIES = 4000
"""Rows times outputs on which a network is first trained."""
_MOST_STATES, _MOST_TAPS = 12, 16
"""The time of an iteration grows with the square of each."""
_UNITS = 6
_SHAPES, _NEAR = 4, 0.5
"""The most shapes that go on from the screening, and how far behind the best they may be, in the log of the error."""
_BY_CHANCE = 2.0
"""How many times the usual difference between two starts a shape may trail, and still join the mean."""
_PER_STATE = 0.02
"""What a state must take off the log of the error, for its shape to be preferred."""
_STARTS = 2
"""For each of those and each fold; twice as many on a short log."""
_MEMBERS = 12
"""More smooth the mean further, but each costs a simulation."""
_STRAGGLER = 1.6
"""A network whose training error is this many times the least is stuck in a poor minimum."""
_PROMISING = 0.7
"""In the log of the error: a shape that screens this much worse than the best block-oriented model is given up."""
_NEARLY_EXACT = 0.03
"""An error, in spreads, below which a direct term is tried: too little noise is left for it to imitate a controller."""


class Shape(NamedTuple):
    order: int
    cubic: bool
    whitened: bool
    direct: bool


class Member(NamedTuple):
    """A network of one fold, with the log of its error on that fold's held-out blocks; infinite if it is unsound."""

    shape: Shape
    fold: int
    fit: Fitted[Network]
    effective: float
    score: float


def network_contender(
    linear: list[Fit], data: Data, to_beat: float, may_be_direct: bool, progress: Progress
) -> Contender | None:
    """None if the plant is too large, or if no shape comes near the score `to_beat`."""
    blocks, knowledge = linear[0].model, data.whole.knowledge
    outputs = range(len(knowledge.nil))
    least = sum(max(blocks.parts[key].order for key in blocks.keys("pair") if key[1] == i) for i in outputs)
    if least > _MOST_STATES or len(linear_network(blocks, data.whole, least, False).sources) > _MOST_TAPS:
        return None
    # Several outputs often share their states.
    beyond = (0, 1, 2) if len(outputs) == 1 else (-min(len(outputs), least - len(outputs)), 0, 1)
    orders = sorted({min(least + more, _MOST_STATES) for more in beyond})
    # A short log is quick to fit, and leaves the most to chance.
    short = data.whole.y.size < _ENTRIES / 3
    noises = (True, False) if short and not knowledge.feedback else (True,)
    trainer = _Trainer(linear, data, progress)
    screening = range(1 + short)
    shapes = [Shape(*each, knowledge.direct) for each in product(orders, (False, True), noises)]
    found = trainer.members(shapes, screening)
    best = min(found, key=lambda shape: _typical(found[shape]))
    if may_be_direct and not best.direct and _typical(found[best]) < np.log(_NEARLY_EXACT * len(data.whole.y) ** 0.5):
        found |= trainer.members([shape._replace(direct=True) for shape in _leading(found)], screening)
    ahead = [shape for shape in _leading(found) if _typical(found[shape]) < to_beat + _PROMISING]
    more = trainer.members(ahead, range(len(screening), len(screening) * _STARTS))
    members = _of_best_shapes([found[shape] + more[shape] for shape in ahead])
    folds = [_converged([each for each in members if each.fold == k]) for k in range(len(data.held_out))]
    if sum(not own for own in folds) > 1:
        return None
    # Each fold's best come first, so that every part of the log has been new to some member.
    ranked = sorted((rank, each.score, k) for k, own in enumerate(folds) for rank, each in enumerate(own))
    chosen = [folds[k][rank] for rank, _, k in ranked[:_MEMBERS]]
    final = [each for each in in_threads(trainer.finished, chosen) if each is not None]
    final = _agreeing([each for each in final if _error(each) < _STRAGGLER * np.median(list(map(_error, final)))], data)
    if not final:
        return None
    # A fold in which no network proved sound is scored by its linear start.
    by_fold = [[each.fit for each in own] or [trainer.linear_start(best, k)] for k, own in enumerate(folds)]
    refits = [partial(network_model, _agreeing(each, data)) for each in by_fold if each[0].sound]
    if len(refits) < len(folds):
        return None
    details = f"order {max(each.model.states for each in final)}, mean of {len(final)}"
    parameters = round(float(np.mean([each.effective for each in chosen])))
    return Contender(METHOD, details, parameters, partial(network_model, final), refits).scored(data)


class _Trainer:
    def __init__(self, linear: list[Fit], data: Data, progress: Progress) -> None:
        self._linear, self._data, self._progress = linear, data, progress
        self._folds = [shortened(each, _ENTRIES // len(data.noise)) for each in data.held_out]
        self._starts: dict[Shape, int] = {}

    def members(self, shapes: Sequence[Shape], seeds: range) -> dict[Shape, list[Member]]:
        jobs = [(shape, k, seed) for shape in shapes for k in range(len(self._folds)) for seed in seeds]
        for shape in shapes:
            self._starts.setdefault(shape, self._best_start(shape))
        found: dict[Shape, list[Member]] = {shape: [] for shape in shapes}
        for done, (job, member) in enumerate(zip(jobs, in_threads(self._member, jobs), strict=True), 1):
            self._progress("Training networks" if seeds.start else "Screening networks", done, len(jobs))
            found[job[0]].append(member)
        return found

    def finished(self, member: Member) -> Fitted[Network] | None:
        """Carried on to all the data."""
        whole = self._data.whole
        fit = regularised(
            restarted(member.fit.model, member.fit.training, whole), whole, member.shape.whitened, (1.0, 1.0), 15
        )[0]
        return fit if self._sound_model(fit) else None

    def _sound_model(self, fit: Fitted[Network]) -> Model | None:
        model = built(partial(network_model, [fit]), self._data.units) if fit.sound else None
        return None if fault(model, fit, self._data) else model

    def _best_start(self, shape: Shape) -> int:
        """Which of the linear models is best when cut down to this order."""
        fits = [self._start(each, shape, 0) for each in self._linear]
        return fits.index(closest(fits))

    def _start(self, linear: Fit, shape: Shape, fold: int) -> Fitted[Network]:
        training = self._folds[fold]
        return trained(linear_network(linear.model, training, shape.order, shape.direct), training, 20)

    def linear_start(self, shape: Shape, fold: int) -> Fitted[Network]:
        return self._start(self._linear[self._starts[shape]], shape, fold)

    def _member(self, job: tuple[Shape, int, int]) -> Member:
        (shape, k, seed), data = job, self._data
        training, random = self._folds[k], np.random.default_rng([k, seed, *shape])
        start = self.linear_start(shape, k)
        if not start.sound:
            return Member(shape, k, start, 0.0, np.inf)
        units = _UNITS + 3 * (len(data.noise) > 1)
        fit, effective = regularised(
            normalised(start.model, training).with_units(units, shape.cubic, training, random), training, shape.whitened
        )
        if (model := self._sound_model(fit)) is None:
            return Member(shape, k, fit, effective, np.inf)
        squares = data.folds.squares(model, data.folds.folds[k], [SIMULATION]).sum(axis=(0, 1))
        return Member(shape, k, fit, effective, float(np.log(squares * len(self._folds) + 1e-300).mean() / 2))


def _agreeing(fits: list[Fitted[Network]], data: Data) -> list[Fitted[Network]]:
    """Without those that stray from the others on inputs that none has seen: the log's own, backwards and shuffled."""
    if len(fits) < 3:
        return fits
    v = data.whole.v[:_ENTRIES]
    parts = np.array_split(v, 12)
    v = np.vstack([v[::-1], *(parts[k] for k in np.random.default_rng(0).permutation(len(parts)))])
    runs = np.array([network_model([each], data.units)._run(v) for each in fits])
    distances = np.sqrt(np.mean((runs - np.median(runs, axis=0)) ** 2, axis=(1, 2)))
    return [each for each, own in zip(fits, distances, strict=True) if own <= 2 * np.median(distances)]


def _leading(found: dict[Shape, list[Member]]) -> list[Shape]:
    """The best few, as far as they are near the very best."""
    order = sorted(found, key=lambda shape: _typical(found[shape]))[:_SHAPES]
    return [shape for shape in order if _typical(found[shape]) < _typical(found[order[0]]) + _NEAR]


def _of_best_shapes(shapes: Sequence[list[Member]]) -> list[Member]:
    """Without the shapes that trail the best by more than its own starts differ. They would spoil its extrapolation."""
    if not shapes:
        return []
    best = min(shapes, key=_typical)
    apart = [a.score - b.score for a, b in combinations(best, 2) if a.fold == b.fold and a.score + b.score < np.inf]
    chance = _BY_CHANCE * np.sqrt(np.mean(np.square(apart))) if apart else np.inf
    return [each for own in shapes if _typical(own) <= _typical(best) + chance for each in own]


def _typical(members: Sequence[Member]) -> float:
    """The mean score without the worst quarter, as one bad start would hide a good shape."""
    scores = sorted(each.score for each in members)
    return float(np.mean(scores[: max(3 * len(scores) // 4, 1)]) + _PER_STATE * members[0].shape.order)


def _error(fit: Fitted[Network]) -> float:
    """Of the free simulation, as the networks' noise models differ."""
    return float(
        np.exp(np.mean([np.log(fit.misses[rows, i].std() + 1e-9) for i, rows in enumerate(fit.training.rows)]))
    )


def _converged(members: Sequence[Member]) -> list[Member]:
    """One fold's networks that converged, the best on its held-out blocks first. Those blocks only set the order."""
    found = [each for each in members if np.isfinite(each.score)]
    least = min((_error(each.fit) for each in found), default=0.0)
    return sorted((each for each in found if _error(each.fit) < _STRAGGLER * least), key=lambda each: each.score)
