"""Let the nonlinear candidates compete with the linear ones, by free simulation on held-out blocks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.progress import Progress
from sysid_mpc.identify.arma import Arma, fit_arma
from sysid_mpc.identify.flaws.censoring import Censored
from sysid_mpc.identify.methods import process
from sysid_mpc.identify.nonlinear.block_candidates import LINEAR, BlockCandidates
from sysid_mpc.identify.nonlinear.block_search import Fit
from sysid_mpc.identify.nonlinear.candidates import Contender, Data, built
from sysid_mpc.identify.nonlinear.network_candidates import METHOD, network_contender
from sysid_mpc.identify.nonlinear.training import trained
from sysid_mpc.identify.preliminary import SEARCH_ROWS, PreparedData, at_rate
from sysid_mpc.identify.preparation.records import Correction
from sysid_mpc.identify.preparation.scaling import Scaled
from sysid_mpc.identify.problem import Structure
from sysid_mpc.identify.selection.cross_validation import Entry, refit
from sysid_mpc.identify.selection.folds import Folds, make_folds
from sysid_mpc.identify.selection.scores import output_scores, standard_error, ties
from sysid_mpc.models import Model, ProcessModel

_CLEARLY = 2.0
"""Standard errors by which a nonlinear model must beat every linear one."""
_WORTHWHILE, _DECISIVE = 0.03, 0.2
"""The least that it must take off the error, in its log; and what is enough however erratic the errors are."""
_READABLE = 0.1
"""A network must take this much more off than a model whose curves an engineer can read, and a controller invert."""
_INVERTIBLE = ("hammerstein", "wiener", "hammerstein-wiener")
_COLOURED, _MATERIAL = 3.0, 0.03
"""Errors that last this many samples, and are this share of the output's spread, are worth a noise model."""
_RIVALS = 3
_CORRECTED = 0.8
"""The share of the squared error that the correction of a flaw may leave, if it is to be kept."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """`winner` is None if the plant is as well described by a linear model. `scaled` has the flaws that remain."""

    winner: Contender | None
    contenders: list[Contender]
    scaled: Scaled
    folds: Folds
    linear_squares: dict[Entry, Array]


def compete(
    scaled: Scaled,
    folds: Folds,
    entries: Sequence[Entry],
    exclude: Callable[[Model], str],
    may_be_direct: bool,
    progress: Progress,
) -> Outcome:
    """`entries` are the linear candidates of these folds, with the chosen one first."""
    prepared, plain = folds.prepared, (Arma(),) * len(scaled.data.outputs)
    first = process.estimate(prepared.problem, Structure(variant=process.PREDICTION_ERROR))[0].model
    assert isinstance(first, ProcessModel)
    squares = _linear_rivals(entries, folds, Data(_folds(scaled, prepared), plain))

    def fitted(data: Data) -> BlockCandidates:
        progress("Fitting static curves", 0, 1)
        return BlockCandidates(first, entries[0].candidate.model, data)

    # A linear model takes a curve for backlash or for a shift, so each flaw that it found has to show again.
    logged = replace(scaled, records=scaled.logged or scaled.records, corrections=(), logged=())
    blocks = fitted(Data(_folds(logged, prepared), plain))
    if kept := tuple(each for each in scaled.corrections if _still_shows(each, blocks.likeliest, logged, prepared)):
        logged = logged.with_corrections(kept)
        blocks = fitted(Data(_folds(logged, prepared), plain))
    data, knowledge, noise = blocks.data, prepared.problem.knowledge, _noise(blocks.likeliest or blocks.linear[-1])
    biased = knowledge.feedback and noise != plain
    progress("Cross-validating static curves", 0, 1)
    found = [] if biased else blocks.contenders(2)
    if noise != plain:
        found += fitted(Data(data.folds, noise)).contenders(1, "noise model")
    best = blocks.likeliest or blocks.linear[-1]
    if best.sound and not (knowledge.integrating.any() or knowledge.nil.any() or _white(best)):
        to_beat = min(float(output_scores(each).mean()) for each in (*squares.values(), *(c.squares for c in found)))
        found += filter(None, [network_contender(blocks.linear, data, to_beat, may_be_direct, progress)])
    rivals = [*squares.values(), *(each.squares for each in found if each.method == LINEAR)]
    found = [each for each in found if each.method != LINEAR]
    for each in found:
        each.excluded = each.excluded or _fault(each, data, exclude) or _no_better(each, rivals)
    found.sort(key=lambda each: (bool(each.excluded), each.score))
    return Outcome(_select([each for each in found if not each.excluded]), found, logged, data.folds, squares)


def _folds(scaled: Scaled, prepared: PreparedData) -> Folds:
    """A long block may hold all of the log's visits to one end of the range, which no curve can guess from the rest."""
    return make_folds(replace(prepared, records=at_rate(scaled, prepared.factor, SEARCH_ROWS)), interleaved=True)


def _linear_rivals(entries: Sequence[Entry], folds: Folds, data: Data) -> dict[Entry, Array]:
    """The few methods' entries that simulate best, refitted and scored on the folds of `data`."""
    before = Data(folds, data.noise)
    allowed = [each for each in entries if not (each.unstable or each.members)]
    ranked = sorted(allowed, key=lambda each: (bool(each.excluded), output_scores(before.squares(each.models)).mean()))
    leaders = list({each.method: each for each in reversed(ranked)}.values())
    found = {}
    for entry in sorted(leaders, key=ranked.index)[:_RIVALS]:
        models = [refit(entry, fold.problem, Structure()) for fold in data.folds.folds]
        models = [None if each is None or each.unstable else each for each in models]
        found[replace(entry, models=models)] = data.squares(models)
    return found


def _still_shows(correction: Correction, fit: Fit | None, logged: Scaled, prepared: PreparedData) -> bool:
    """Clipped readings are left in: a curve can follow them, and they may be the plant's limit, like an overflow."""
    if fit is None or isinstance(correction, Censored):
        return False
    training = Data(_folds(logged.with_corrections((correction,)), prepared), fit.training.noise).whole
    same = len(training.records) == len(fit.training.records)
    return same and bool((trained(fit.model, training, 20).squares / fit.squares).min() < _CORRECTED)


def _lasting(fit: Fit) -> Array:
    return np.asarray([len(each) for each in fit.errors] / fit.independent)


def _noise(fit: Fit) -> tuple[Arma, ...]:
    worth = (_lasting(fit) > _COLOURED) & (fit.squares > _MATERIAL**2)
    return tuple(fit_arma(e - e.mean(), 1) if own else Arma() for e, own in zip(fit.errors, worth, strict=True))


def _white(fit: Fit) -> bool:
    """Errors that are sensor noise alone leave nothing for a network to find."""
    return all(fit_arma(each - each.mean(), 1).variance(each) > 0.97 * each.var() for each in fit.errors)


def _fault(contender: Contender, data: Data, exclude: Callable[[Model], str]) -> str:
    model = built(contender.build, data.units)
    return exclude(model) if model else "has no steady state"


def _no_better(contender: Contender, rivals: Sequence[Array]) -> str:
    best = min(rivals, key=lambda each: output_scores(each).mean())
    ahead = float(output_scores(best).mean()) - contender.score
    margin = max(min(_CLEARLY * standard_error(contender.squares, best), _DECISIVE), _WORTHWHILE)
    return "" if ahead > margin else "not clearly better than a linear model"


def _select(allowed: Sequence[Contender]) -> Contender | None:
    """The block-oriented model of fewest parameters that is not clearly worse than the best, which comes first."""
    blocks = [each for each in allowed if each.method != METHOD]
    if not blocks or blocks[0].score > allowed[0].score + _READABLE * (blocks[0].method in _INVERTIBLE):
        return allowed[0] if allowed else None
    return min(
        (each for each in blocks if ties(each.squares, blocks[0].squares, 1.0)), key=lambda each: each.parameters
    )
