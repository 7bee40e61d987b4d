"""Carry a linear search's result on to the nonlinear models."""

from collections.abc import Sequence
from dataclasses import replace

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.progress import Progress
from sysid_mpc.identify import results
from sysid_mpc.identify.confidence.assessment import Assessment
from sysid_mpc.identify.nonlinear.candidates import Contender
from sysid_mpc.identify.nonlinear.competition import compete
from sysid_mpc.identify.nonlinear.conclusion import concluded, few_levels
from sysid_mpc.identify.preparation.prior_knowledge import contradicted_knowledge
from sysid_mpc.identify.preparation.scaling import Scaled
from sysid_mpc.identify.problem import Candidate, Knowledge, Structure
from sysid_mpc.identify.results import SearchResult
from sysid_mpc.identify.selection.cross_validation import Entry
from sysid_mpc.identify.selection.folds import Folds
from sysid_mpc.identify.settings import FitSettings
from sysid_mpc.models import Model, Ranked


def with_nonlinear(
    linear: SearchResult,
    entries: Sequence[Entry],
    folds: Folds,
    scaled: Scaled,
    settings: FitSettings,
    stated: Knowledge,
    progress: Progress,
) -> SearchResult:
    """The result with the best nonlinear model if it is clearly better, and otherwise with its candidates ranked."""
    if linear.model.unstable:
        return _kept(linear, (), ["An unstable model cannot be simulated freely, so no nonlinear model was tried."])
    if folds.prepared.exact:
        return linear

    def exclude(model: Model) -> str:
        return contradicted_knowledge(model, stated, settings, scaled.data)

    outcome = compete(scaled, folds, entries, exclude, settings.direct_term is None, progress)
    own = {each: _entry(each, entries[0], outcome.folds) for each in outcome.contenders}
    if (winner := outcome.winner) is None:
        return _kept(linear, [each.ranked(False) for each in own.values()], list(few_levels(scaled)))

    progress(f"Assessing {winner.method}", 0, 1)
    chosen = own.pop(winner)
    simulated = [_rescored(each, squares, outcome.folds) for each, squares in outcome.linear_squares.items()]
    others = sorted([*own.values(), *simulated], key=lambda entry: (bool(entry.excluded), entry.error))
    scores = {
        "criterion": "simulation",
        "held_out_error": chosen.error,
        "held_out_spread": chosen.ranked(False).spread,
        "held_out_errors": dict(zip(scaled.data.outputs, chosen.output_errors, strict=True)),
        "linear_error": min(each.error for each in simulated),
        "failed_methods": linear.model.info.scores["failed_methods"],
    }
    assessment = Assessment(entries[0].candidate.model, outcome.scaled, folds.prepared, settings)
    info = assessment.info(chosen.method, chosen.label, scores)
    model = concluded(
        winner, assessment, replace(info, ranking=(chosen.ranked(True), *(e.ranked(False) for e in others)))
    )
    held_out = results.held_out([chosen], outcome.folds, outcome.scaled) if linear.held_out else ()
    if [each.times.tolist() for each in held_out] == [each.times.tolist() for each in linear.held_out]:
        pairs = zip(held_out, linear.held_out, strict=True)
        held_out = tuple(replace(ours, simulated=ours.simulated | theirs.simulated) for ours, theirs in pairs)
    progress(f"Assessing {winner.method}", 1, 1)
    return replace(linear, model=model, best={winner.method: model} | linear.best, held_out=held_out)


def _entry(contender: Contender, like: Entry, folds: Folds) -> Entry:
    """As the ranking takes it. Its candidate's model is never looked at."""
    candidate = Candidate(like.candidate.model, Structure(variant=contender.details), contender.parameters, 0.0)
    entry = Entry(contender.method, candidate, models=contender.models, excluded=contender.excluded)
    return _rescored(entry, contender.squares, folds)


def _rescored(entry: Entry, squares: Array, folds: Folds) -> Entry:
    return replace(entry, squares=squares, errors=folds.block_errors(squares[-1]))


def _kept(linear: SearchResult, losers: Sequence[Ranked], warnings: Sequence[str]) -> SearchResult:
    """Errors one step ahead cannot be ranked beside those of a free simulation."""
    info = linear.model.info
    ranking = (*info.ranking, *(losers if info.scores["criterion"] == "simulation" else ()))
    model = replace(linear.model, info=replace(info, ranking=ranking, warnings=(*info.warnings, *warnings)))
    return replace(linear, model=model, best=linear.best | {info.method: model})
