"""From Datasets to the best model: prepare, cross-validate, refit, assess."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_mpc.common.errors import DataError, ModelError
from sysid_mpc.common.processes import prepare_helpers
from sysid_mpc.common.progress import Progress, silent
from sysid_mpc.common.threads import one_thread
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.identify import results
from sysid_mpc.identify.confidence.assessment import Assessment
from sysid_mpc.identify.confidence.findings import findings
from sysid_mpc.identify.confidence.fit_warnings import fit_warnings
from sysid_mpc.identify.flaws.detection import find_flaws
from sysid_mpc.identify.methods import METHODS, load
from sysid_mpc.identify.methods.choice import default_methods, named_methods
from sysid_mpc.identify.preliminary import SEARCH_ROWS, PreparedData, as_given, at_rate, prepare, runs_away
from sysid_mpc.identify.preparation.checks import as_datasets
from sysid_mpc.identify.preparation.operating_point import stated_point
from sysid_mpc.identify.preparation.prior_knowledge import contradicted_knowledge, stated_knowledge
from sysid_mpc.identify.preparation.records import excerpt
from sysid_mpc.identify.preparation.sample_time import at_sample_time, too_many_coefficients
from sysid_mpc.identify.preparation.scaling import Scaled, scale
from sysid_mpc.identify.problem import Knowledge, Structure
from sysid_mpc.identify.results import SearchResult
from sysid_mpc.identify.selection.average import averaged_model
from sysid_mpc.identify.selection.cross_validation import (
    Entry,
    attempt,
    average_of,
    cross_validate,
    equally_good,
    exclude_biased,
    exclude_unstable,
    refit,
    select,
)
from sysid_mpc.identify.selection.folds import Folds, make_folds
from sysid_mpc.identify.settings import FitSettings
from sysid_mpc.models import FitInfo, Model, StepResponseModel
from sysid_mpc.models.analysis import singular

_MOST_REFITTED = 800_000
"""Rows times inputs in the final fit, which bounds its memory."""
_STILL_TO_COME = 0.25
"""Of an output's largest response, after a third of the log."""


@one_thread()
def run_search(
    data: Dataset | Sequence[Dataset], settings: FitSettings, progress: Progress = silent, *, alternatives: bool = True
) -> SearchResult:
    """The search behind `fit`. Without `alternatives`, the other methods' models and the held-out runs are left out."""
    methods, datasets = named_methods(settings), as_datasets(data)
    stated = stated_knowledge(settings, datasets[0], max(len(each) * each.dt for each in datasets))
    sparse = not methods or any(METHODS[name].sparse for name in methods)
    undelayed = [
        name for name, row in zip(datasets[0].outputs, stated.dead_time, strict=True) if np.isfinite(row).any()
    ]
    job = _Job(scale(datasets, settings.keep_outliers, sparse=sparse, undelayed=undelayed), settings, stated)
    if len(methods) == 1 and settings.order and settings.horizon and not settings.nonlinear:
        return job.as_given(methods[0])
    prepare_helpers(_rehearse)
    return job.search(methods, progress, alternatives)


def _rehearse() -> None:
    """A tiny fit, which loads the libraries and the compiled loops."""
    u = np.random.default_rng(0).standard_normal((100, 2))
    run_search(Dataset(u[1:, 0], u[:-1, 0] + 0.1 * u[1:, 1]), FitSettings(method="process"), alternatives=False)


class _Job:
    def __init__(self, scaled: Scaled, settings: FitSettings, stated: Knowledge) -> None:
        self.scaled, self.settings, self.stated = scaled, settings, stated
        self.structure = Structure(settings.order, settings.horizon)
        stated_point(settings.operating_point, scaled)  # A misspelt name should not have to wait for the search.

    def as_given(self, method: str) -> SearchResult:
        prepared = as_given(self.scaled, self.stated, self.settings)
        entry = Entry(method, attempt(method, prepared.problem, self.structure)[0])
        assessment = Assessment(entry.candidate.model, self.scaled, prepared, self.settings, quick=True)
        model = self._concluded(assessment, entry, assessment.info(method, entry.label, {}))
        return SearchResult(model, {method: model}, singular_values=results.singular_values([entry]))

    def search(self, methods: list[str], progress: Progress, alternatives: bool) -> SearchResult:
        prepared = prepare(self.scaled, self.stated, self.settings, progress)
        skip_flaws = prepared.exact or (prepared.problem.knowledge.feedback and runs_away(prepared.problem))
        if not skip_flaws and (corrections := find_flaws(self.scaled, prepared)):
            self.scaled = self.scaled.with_corrections(corrections)
            before, prepared = prepared, prepare(self.scaled, self.stated, self.settings, progress)
            # The corrections took these outputs to settle, so they cannot be what shows that they do.
            settling = [i for i in before.may_ramp if not prepared.problem.knowledge.integrating[i]]
            prepared = replace(prepared, may_ramp=tuple(sorted({*prepared.may_ramp, *settling})))
        folds = make_folds(prepared)
        automatic = not (methods or self.settings.order or self.settings.horizon)
        methods = methods or default_methods(self.settings, prepared.problem.knowledge.feedback)
        entries, failures = cross_validate(
            methods, self.structure, folds, lambda model: self._exclude(model, prepared), progress
        )
        if prepared.problem.knowledge.feedback and not prepared.exact:
            exclude_biased(entries)
        exclude_unstable(entries, folds)
        if (
            automatic
            and not (prepared.exact or prepared.problem.knowledge.refuted)
            and (average := average_of(entries, folds))
        ):
            average.excluded = self._exclude(average.candidate.model, prepared)
            entries.append(average)
        chosen = select(entries)
        others = [each.candidate.model for each in equally_good(chosen, entries)]
        entries.sort(key=lambda entry: (entry is not chosen, bool(entry.excluded), entry.error))
        progress(f"Assessing {chosen.method}", 0, 1)
        assessment = Assessment(self._refitted(chosen, prepared), self.scaled, prepared, self.settings)
        info = assessment.info(chosen.method, chosen.label, self._scores(chosen, folds) | {"failed_methods": failures})
        info = replace(info, ranking=tuple(each.ranked(each is chosen) for each in entries))
        model = self._concluded(assessment, chosen, info, others)
        by_method = {e.method: [each for each in entries if each.method == e.method] for e in entries}
        firsts = [chosen] + [select(own) for method, own in by_method.items() if method != chosen.method]
        best = {chosen.method: model} | {
            entry.method: self._alternative(entry, folds) for entry in firsts[1:] if alternatives
        }
        held_out = results.held_out(firsts, folds, self.scaled) if alternatives else ()
        progress(f"Assessing {chosen.method}", 1, 1)
        result = SearchResult(model, best, held_out, results.singular_values(firsts), results.order_scores(entries))
        if not self.settings.nonlinear:
            return result
        from sysid_mpc.identify.nonlinear.search import with_nonlinear

        return with_nonlinear(result, entries, folds, self.scaled, self.settings, self.stated, progress)

    def _exclude(self, model: Model, prepared: PreparedData) -> str:
        """Why a model must not win, if it must not."""
        if model.unstable and not (prepared.problem.knowledge.feedback or prepared.exact):
            return "unstable, though the plant ran without a controller"
        if too_many_coefficients(model, self.scaled.data.dt):
            return "too many coefficients at the log's rate"
        if not prepared.exact and _outlasts(model, prepared):
            return "settles too slowly for this log to show"
        if not (prepared.exact or self.settings.order) and singular(model.gain()[:, : len(self.scaled.data.inputs)]):
            return "too few states to move the outputs separately"
        return contradicted_knowledge(model, self.stated, self.settings, self.scaled.data)

    def _refitted(self, entry: Entry, prepared: PreparedData) -> Model:
        """The selected model on the data that the search left out or averaged, unless that spoils it."""
        scaled, model = self.scaled, entry.candidate.model
        if entry.members:
            if scaled.rows <= prepared.factor * SEARCH_ROWS:
                return model
            members = [at_sample_time(self._refitted(each, prepared), model.dt) for each, _ in entry.members]
            assert isinstance(model, StepResponseModel)
            return averaged_model(members, np.array([own for _, own in entry.members]), len(model.coefficients))
        refiner = METHODS[entry.method].refiner
        factor = 1 if refiner else prepared.factor
        if scaled.rows <= factor * SEARCH_ROWS and factor == prepared.factor:
            return model
        problem = prepared.pose(at_rate(scaled, factor, _MOST_REFITTED // len(model.inputs)), factor)
        with suppress(ModelError, DataError):
            if refiner:
                larger = load(refiner)(problem, entry.candidate).model
            else:
                larger = attempt(entry.method, problem, entry.candidate.structure)[0].model
            return model if self._exclude(larger, prepared) else larger
        return model

    def _concluded(self, assessment: Assessment, entry: Entry, info: FitInfo, others: Sequence[Model] = ()) -> Model:
        refits = self._refits(entry, assessment.prepared) if assessment.model.unstable else []
        model, bands, grades = assessment.full_model(refits, others)
        unrelated = [name for name, flag in zip(model.outputs, grades.unrelated, strict=True) if flag]
        info = replace(
            info,
            pairs=grades.pairs,
            scores=info.scores | {"unrelated_outputs": unrelated} | findings(assessment, grades),
        )
        contradiction = contradicted_knowledge(assessment.model, self.stated, self.settings, self.scaled.data)
        warnings = tuple(fit_warnings(model, info, assessment, grades, contradiction))
        return replace(model, uncertainty=bands, info=replace(info, warnings=warnings))

    def _refits(self, entry: Entry, prepared: PreparedData) -> list[Model]:
        """The entry's shape fitted to each fold."""
        models = entry.models
        if sum(each is not None for each in models) < 3:
            folds = make_folds(replace(prepared, records=excerpt(prepared.records, SEARCH_ROWS))).folds
            models = [refit(entry, fold.problem, self.structure) for fold in folds]
        return [each for each in models if each is not None]

    def _alternative(self, entry: Entry, folds: Folds) -> Model:
        assessment = Assessment(entry.candidate.model, self.scaled, folds.prepared, self.settings)
        return assessment.plain_model(assessment.info(entry.method, entry.label, self._scores(entry, folds)))

    def _scores(self, entry: Entry, folds: Folds) -> dict[str, Any]:
        return {
            "criterion": "prediction" if folds.by_prediction else "simulation",
            "held_out_error": entry.error,
            "held_out_spread": entry.ranked(False).spread,
            "held_out_errors": dict(zip(self.scaled.data.outputs, entry.output_errors, strict=True)),
        }


def _outlasts(model: Model, prepared: PreparedData) -> bool:
    """Whether much of a gain is still to come after a third of the log, though the first fit settled within it.

    Such a mode follows a drift of the output, and is rewarded for it on held-out blocks too.
    """
    longest = max(len(record.y) for record in prepared.records) * prepared.problem.dt
    if model.unstable or prepared.problem.time_scale > 0.9 * longest:
        return False
    steps = model.step_response(int(longest / 3 / model.dt) + 2)[:, ~model.integrating]
    rest = np.abs(model.gain()[~model.integrating] - steps[-1])
    return bool((rest > _STILL_TO_COME * np.abs(steps).max(axis=(0, 2))[:, None] + 1e-3).any())
