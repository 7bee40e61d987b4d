"""Score every candidate on held-out blocks, and select one."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError, ModelError
from sysid_mpc.common.processes import Shared, in_processes
from sysid_mpc.common.progress import Progress
from sysid_mpc.identify.methods import METHODS
from sysid_mpc.identify.problem import Candidate, Problem, Structure
from sysid_mpc.identify.selection.average import AVERAGE, averaged_model, weights
from sysid_mpc.identify.selection.folds import Folds
from sysid_mpc.identify.selection.scores import output_scores, standard_error, ties
from sysid_mpc.models import Model, Ranked

_CLEARLY = 2.0
"""Standard errors."""
_INCONCLUSIVE = 0.05
"""A standard error one step ahead. Where noise makes the errors it is a tenth of this. Above it the models' own errors
do, and a tie shows only that the log is too poor to tell them apart."""
_CONTROL_HORIZON = 10
"""Samples: about the shortest horizon over which a controller plans."""
_MOST_COEFFICIENTS = 5000
_MANY_PAIRS, _BULKY = 30, ("lagged", "projection", "decomposition", "shifted", "part")
_Outcome: TypeAlias = Sequence[Candidate] | ModelError | DataError
_Scored: TypeAlias = tuple[Model | None, Array]


@dataclass(eq=False)
class Entry:
    """A candidate fitted to all the data, and how the same shape did in the folds.

    `squares` are its squared errors (horizons, parts, outputs), and `errors` (blocks, outputs) those of the last
    horizon in percent. `models` has one model for each fold, or None where the fit failed. An entry that is `excluded`
    wins only if all are. An average has `members`, each with its weight for each output.
    """

    method: str
    candidate: Candidate
    errors: Array = field(default_factory=lambda: np.empty((0, 0)))
    models: list[Model | None] = field(default_factory=list)
    excluded: str = ""
    squares: Array = field(default_factory=lambda: np.empty((0, 0, 0)))
    members: tuple[tuple["Entry", Array], ...] = ()

    @property
    def score(self) -> float:
        return float(output_scores(self.squares).mean())

    @property
    def fold_errors(self) -> Array:
        return _mean_of_known(self.errors, axis=1)

    @property
    def output_errors(self) -> Array:
        return _mean_of_known(self.errors, axis=0)

    @property
    def error(self) -> float:
        return float(self.fold_errors.mean())

    @cached_property
    def unstable(self) -> bool:
        return self.candidate.model.unstable

    @property
    def size(self) -> float:
        return max(self.candidate.parameters, 1) * (1.0 if self.members else METHODS[self.method].weight)

    @property
    def label(self) -> str:
        shape = self.candidate.structure
        parts = [f"{key} {value}" for key, value in (("order", shape.order), ("horizon", shape.horizon)) if value]
        details = ", ".join(filter(None, [*parts, shape.variant]))
        return f"{self.method} ({details})" if details else self.method

    def ranked(self, chosen: bool) -> Ranked:
        errors = self.fold_errors
        spread, each = float(errors.std(ddof=1)), tuple(errors.tolist())
        return Ranked(
            self.method, self.label, int(self.candidate.parameters), self.error, spread, each, chosen, self.excluded
        )


def attempt(method: str, problem: Problem, structure: Structure) -> Sequence[Candidate]:
    """The method's candidates; any failure is a ModelError or a DataError."""
    if not (problem.runs or METHODS[method].sparse):
        raise DataError(
            f"{method} needs stretches in which all outputs are measured, and there are none. "
            'Use the method "process", or a longer --dt.'
        )
    try:
        return METHODS[method].estimate(problem, structure)
    except np.linalg.LinAlgError as cause:
        raise ModelError(f"{method} broke down on these data ({cause}). Try a lower order or another method.") from None


def cross_validate(
    methods: Sequence[str], structure: Structure, folds: Folds, exclude: Callable[[Model], str], progress: Progress
) -> tuple[list[Entry], dict[str, str]]:
    """Every method's candidates with their held-out errors, and why any method gave none."""
    own: dict[str, list[Entry]] = {}
    failures: dict[str, ModelError | DataError] = {}
    shared, steps = Shared(folds), len(methods) * (1 + len(folds.folds))
    tasks, done = [(each, structure) for each in _together(methods, lambda name: METHODS[name].starts_from or name)], 0
    progress("Fitting the methods", done, steps)
    for _, found in in_processes(_candidates, shared, tasks):
        for method, candidates in found.items():
            if isinstance(candidates, ModelError | DataError):
                failures[method] = candidates
            else:
                own[method] = [Entry(method, each, excluded=exclude(each.model)) for each in candidates]
        progress(f"Fitting {', '.join(found)}", done := done + len(found), steps)
    if not own:
        raise failures[methods[0]]
    refits = [
        ({method: [entry.candidate.structure for entry in own[method]] for method in group}, structure, k)
        for group in _together([each for each in methods if each in own], lambda name: METHODS[name].takes)
        for k in range(len(folds.folds))
    ]
    scored: dict[tuple[str, int], list[_Scored]] = {}
    done = steps - len(own) * len(folds.folds)
    for k, results in in_processes(_held_out, shared, refits):
        scored |= {(method, refits[k][-1]): each for method, each in results.items()}
        progress(f"Cross-validating {', '.join(results)}", done := done + len(results), steps)
    for method, entries in own.items():
        for place, entry in enumerate(entries):
            models, squares = zip(*(scored[method, k][place] for k in range(len(folds.folds))), strict=True)
            entry.models, entry.squares = list(models), np.sum(squares, axis=0)
            entry.errors = folds.block_errors(entry.squares[-1])
    reasons = {method: str(failures[method]) for method in methods if method in failures}
    return [entry for method in methods for entry in own.get(method, ())], reasons


def _together(methods: Sequence[str], key: Callable[[str], object]) -> list[list[str]]:
    """Groups of methods that share much of their work, the slowest group first."""
    groups = [[each for each in methods if key(each) == own] for own in dict.fromkeys(map(key, methods))]
    return sorted(groups, key=lambda group: -sum(METHODS[each].cost for each in group))


def _candidates(folds: Folds, task: tuple[list[str], Structure]) -> dict[str, _Outcome]:
    found: dict[str, _Outcome] = {}
    for method in task[0]:
        try:
            found[method] = attempt(method, folds.prepared.problem, task[1])
        except (ModelError, DataError) as cause:
            found[method] = cause
    _forget(folds.prepared.problem)
    return found


def _held_out(folds: Folds, task: tuple[dict[str, list[Structure]], Structure, int]) -> dict[str, list[_Scored]]:
    """Each method's models in one fold, with their squared errors."""
    shapes, given, fold = *task[:2], folds.folds[task[2]]

    def scored(model: Model | None) -> _Scored:
        # An unstable model cannot run freely, and with an observer's help it would be flattered.
        model = None if model is not None and model.unstable and not folds.by_prediction else model
        return model, folds.squares(model, fold, folds.horizons)

    found = {method: list(map(scored, _refitted(method, own, fold.problem, given))) for method, own in shapes.items()}
    _forget(fold.problem)
    return found


def _forget(problem: Problem) -> None:
    """What the methods could share of a large problem takes more memory than it saves time."""
    if problem.knowledge.nil.size > _MANY_PAIRS:
        for key in [key for key in problem.cache if key[0] in _BULKY]:
            del problem.cache[key]


def refit(entry: Entry, problem: Problem, given: Structure) -> Model | None:
    """The entry fitted to other data; None if that fails. `given` is what the user has fixed."""
    return _refitted(entry.method, [entry.candidate.structure], problem, given)[0]


def _refitted(method: str, shapes: Sequence[Structure], problem: Problem, given: Structure) -> list[Model | None]:
    def models(structure: Structure) -> dict[str, Model]:
        with suppress(ModelError, DataError):
            return {each.structure.variant: each.model for each in attempt(method, problem, structure)}
        return {}

    if METHODS[method].relearns:
        fresh = models(given)
        return [fresh.get(shape.variant, next(iter(fresh.values()), None)) for shape in shapes]
    return [next(iter(models(shape).values()), None) for shape in shapes]


def exclude_biased(entries: Sequence[Entry]) -> None:
    """Exclude the methods that feedback biases, if another can win. One step ahead, a wrong gain barely shows."""
    if any(METHODS[entry.method].feedback and not entry.excluded for entry in entries):
        for entry in entries:
            if not (METHODS[entry.method].feedback or entry.excluded):
                entry.excluded = "biased under feedback"


def exclude_unstable(entries: Sequence[Entry], folds: Folds) -> None:
    """Exclude an unstable model unless it beats every stable one over a control horizon, as the true plant would.

    One step ahead an unstable pole costs nothing, and can stand in for a resonance or for the noise.
    """
    allowed = [entry for entry in entries if not entry.excluded]
    if any(entry.unstable for entry in allowed):
        ahead = {entry: output_scores(_squares(entry, folds, [_CONTROL_HORIZON])).mean() for entry in allowed}
        stable = min((score for entry, score in ahead.items() if not entry.unstable), default=np.inf)
        for entry in allowed:
            if entry.unstable and ahead[entry] >= stable:
                entry.excluded = f"unstable, and no better {_CONTROL_HORIZON} steps ahead"


def average_of(entries: Sequence[Entry], folds: Folds) -> Entry | None:
    """The average of the stable entries, scored as they were; None if one of them would have nearly all the weight."""
    ramps = folds.prepared.problem.knowledge.integrating
    allowed = [e for e in entries if not (e.excluded or e.unstable or (e.candidate.model.integrating != ramps).any())]
    if not allowed:
        return None
    shares = weights(np.array([output_scores(entry.squares) for entry in allowed]))
    members = tuple((entry, own) for entry, own in zip(allowed, shares, strict=True) if own.any())
    if len(members) < 2:
        return None
    samples = min(max(len(record.y) for record in folds.prepared.records), _MOST_COEFFICIENTS)

    def mixed(models: Sequence[Model | None]) -> Model | None:
        usable = [(m, own) for m, (_, own) in zip(models, members, strict=True) if m is not None and not m.unstable]
        total = np.sum([own for _, own in usable], axis=0)
        if not np.all(total):
            return None
        return averaged_model([m for m, _ in usable], np.array([own / total for _, own in usable]), samples)

    model = mixed([entry.candidate.model for entry, _ in members])
    assert model is not None
    methods = dict.fromkeys(entry.method for entry, _ in sorted(members, key=lambda each: -each[1].sum()))
    parameters = round(sum(own.mean() * entry.candidate.parameters for entry, own in members))
    found = Entry(AVERAGE, Candidate(model, Structure(variant=", ".join(methods)), parameters, 0.0), members=members)
    found.models = [mixed(each) for each in zip(*(entry.models for entry, _ in members), strict=True)]
    _score(found, folds)
    return found


def select(entries: Sequence[Entry]) -> Entry:
    """The simplest entry that is not clearly worse than the best.

    An average that is not itself clearly worse is the one to beat. A process model then wins unless it is clearly
    worse than that, since it is the most precise where it suits and an engineer can read it, and any other model only
    if it is no worse at all.
    """
    allowed = [entry for entry in entries if not entry.excluded] or list(entries)
    best = min(allowed, key=lambda entry: entry.score)
    average = None if best.unstable else next((entry for entry in allowed if entry.members), None)
    if average:
        # Where the log cannot tell, the least of many erratic scores is mostly luck, and must win by a standard error.
        unclear = [e for e in allowed if standard_error(e.squares[:1], average.squares[:1]) > _INCONCLUSIVE]
        allowed = [e for e in allowed if e not in unclear or not ties(average.squares, e.squares, 1.0)]
    to_beat = average if average and (best not in allowed or ties(average.squares, best.squares, _CLEARLY)) else best
    tied = [entry for entry in allowed if ties(entry.squares, to_beat.squares, _CLEARLY)]
    for entry in (each for each in allowed if each.method == "process"):
        # Far ahead a drift can favour the same wrong model in every block, so the first horizon has to agree.
        if entry in tied or (average and ties(entry.squares[:1], average.squares[:1], 1.0)):
            return entry
    if average and to_beat is average:
        tied = [entry for entry in tied if not entry.members and ties(entry.squares, average.squares, 0.0)] or [average]
    # An erratic best ties with almost anything, so the choice must also hold its own against the others that tie.
    unbeaten = [entry for entry in tied if all(ties(entry.squares, other.squares, _CLEARLY) for other in tied)]
    return min(unbeaten, key=lambda entry: entry.size)


def equally_good(chosen: Entry, entries: Sequence[Entry]) -> list[Entry]:
    """The best entry of each other method, if the held-out data give no ground to prefer the chosen one."""
    found: dict[str, Entry] = {}
    for entry in sorted(entries, key=lambda each: each.score):
        if not (entry.excluded or entry.unstable or entry.members or entry is chosen):
            found.setdefault(entry.method, entry)
    return [
        entry
        for entry in found.values()
        if ties(entry.squares, chosen.squares, _CLEARLY)
        or (entry.method == "process" and ties(entry.squares[:1], chosen.squares[:1], _CLEARLY))
    ]


def _squares(entry: Entry, folds: Folds, horizons: Sequence[int]) -> Array:
    by_fold = zip(entry.models, folds.folds, strict=True)
    return np.asarray(np.sum([folds.squares(model, fold, horizons) for model, fold in by_fold], axis=0))


def _score(entry: Entry, folds: Folds) -> None:
    entry.squares = _squares(entry, folds, folds.horizons)
    entry.errors = folds.block_errors(entry.squares[-1])


def _mean_of_known(values: Array, axis: int) -> Array:
    return np.asarray(np.nansum(values, axis=axis) / np.maximum(np.isfinite(values).sum(axis=axis), 1))
