"""Simulate, predict and score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array, whole
from sysid_mpc.common.errors import DataError, ModelError
from sysid_mpc.common.names import quoted
from sysid_mpc.common.wording import counted
from sysid_mpc.data.advice import of_inputs
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.data.excitation import Excitation, excitation_of
from sysid_mpc.identify.preparation.checks import as_datasets
from sysid_mpc.identify.preparation.records import Record, bridged, excerpt
from sysid_mpc.identify.simulation import free_run
from sysid_mpc.identify.validation import verdict
from sysid_mpc.identify.validation.flaws import inherited, prepared
from sysid_mpc.identify.validation.matching import matched
from sysid_mpc.identify.validation.mismatch import Mismatch, mismatches
from sysid_mpc.identify.validation.prediction import Correlations, prediction_errors
from sysid_mpc.identify.validation.results import OutputScore, Trace, Validation
from sysid_mpc.models import Model

_HORIZON = 10
_FEWEST_ROWS = 30
_MISMATCH_ENTRIES, _DIAGNOSIS_ROWS = 4_000_000, 10_000


@dataclass(frozen=True, eq=False)
class _Errors:
    """Of one record, each (samples, outputs) and NaN where unknown: `simulated`, and the errors of the rest."""

    simulated: Array
    mean: Array
    baseline: Array
    simulation: Array
    one_step: Array
    prediction: Array


def validate(model: Model, data: Dataset | Sequence[Dataset], *, horizon: int | None = None) -> Validation:
    """Score a model on data, and judge whether it is fit for control.

    The headline is the free simulation, with each run's initial state and offsets estimated.

    Parameters
    ----------
    model : Model
    data : Dataset or sequence of Dataset
        Best a run that the model was not fitted to. Signals are matched by name.
    horizon : int, optional
        How many samples ahead the prediction beside the simulation looks; 10 by default.

    Returns
    -------
    Validation

    Examples
    --------
    >>> model = sm.fit(sm.generate("wood-berry", seed=1), "process")
    >>> sm.validate(model, sm.generate("wood-berry", seed=2)).passed
    True
    """
    given = model
    model, datasets, notes = _aligned(given, data)
    horizon = _HORIZON if horizon is None else whole(horizon, "horizon")
    records, flaws = prepared(model, datasets)
    _check(model, records, horizon)
    errors = [_errors(model, each, horizon) for each in records]
    feedback, kinds = excitation_of(excerpt(records, _DIAGNOSIS_ROWS), len(model.inputs))
    found = _mismatches(model, records, errors, feedback)
    tests = Correlations([each.one_step for each in errors], [each.v for each in records])
    scores = tuple(_score(model, i, errors, tests, found[i] if found else None) for i in range(len(model.outputs)))
    moving = np.any([np.ptp(each.v, axis=0) > 0 for each in records], axis=0)
    reasons = list(verdict.stability(model, feedback, max(len(each.y) for each in records)))
    reasons += [
        f"The model's own log did not show the plant. {each}" for each in model.info.scores.get("unidentified", ())
    ]
    if uninformative := list(of_inputs(model.inputs, kinds, Excitation.NONE)):
        reasons += [f"These data cannot confirm a model. {each}" for each in uninformative]
    elif moving[: len(model.inputs)].any():
        for i, score in enumerate(scores):
            reasons += verdict.output_reasons(model, score, found[i] if found else None)
        reasons += verdict.direction(model, found)
    else:
        reasons.append("No input moves in these data, so they cannot confirm a model. Validate on a plant test.")
    notes += [*flaws, *of_inputs(model.inputs, kinds, Excitation.ROUTINE)]
    notes += _circumstances(model, datasets, moving, feedback) + ([] if reasons else list(verdict.remarks(scores)))
    notes += [each for each in inherited(model) if not any(each.endswith(told[-60:]) for told in notes + reasons)]
    traces = tuple(_trace(k, each, records, errors) for k, each in enumerate(datasets))
    samples = sum(int(each.measured.any(axis=1).sum()) for each in records)
    units = model.units | datasets[0].units
    distinct = tuple(dict.fromkeys(notes))
    moved = tuple(name for name, flag in zip(model.inputs + model.disturbances, moving, strict=True) if flag)
    return Validation(tuple(reasons), distinct, scores, horizon, model.dt, samples, units, traces, given, moved)


def _aligned(model: Model, data: Dataset | Sequence[Dataset]) -> tuple[Model, list[Dataset], list[str]]:
    """The model at the data's rate, the data in the model's order, and notes on both."""
    given = list(data) if isinstance(data, list | tuple) else [data]
    if not isinstance(model, Model):
        raise ModelError(f"validate needs a model first and then the data, not a {type(model).__name__}.")
    if not given or not all(isinstance(each, Dataset) for each in given):
        raise DataError("validate needs a Dataset or a list of them. Make one with read_log(...) or Dataset(u, y, dt).")
    pairs = [matched(model, each) for each in given if isinstance(each, Dataset)]
    datasets, notes = list(as_datasets([each for each, _ in pairs])), [note for _, own in pairs for note in own]
    if abs(datasets[0].dt / model.dt - 1) > 1e-3:
        notes.append(f"The model was resampled from {model.dt:g} s to the data's {datasets[0].dt:g} s.")
        model = replace(model, uncertainty=None).resample(datasets[0].dt)
    return model, datasets, notes


def _check(model: Model, records: list[Record], horizon: int) -> None:
    counts = sum((each.measured.sum(axis=0) for each in records), np.zeros(len(model.outputs), int))
    for i in np.flatnonzero(counts < _FEWEST_ROWS):
        raise DataError(
            f'Output "{model.outputs[i]}" has {counted(int(counts[i]), "good value")} where the inputs are known, and '
            f"a validation needs at least {_FEWEST_ROWS}. Use a longer log."
        )
    if horizon > max(longest := max(len(each.y) for each in records) // 2, _HORIZON):
        raise DataError(f"A horizon of {horizon} is more than half of the longest run. Lower it to {longest} or less.")


def _errors(model: Model, record: Record, horizon: int) -> _Errors:
    y, run = np.where(record.measured, record.y, np.nan), free_run(model, record.v, record.y, record.measured)
    mean = np.nansum(y, axis=0) / np.maximum(record.measured.sum(axis=0), 1)
    simulation = y - run.simulated
    known = np.isfinite(simulation)
    ahead = prediction_errors(model, bridged(simulation, known), known, horizon)
    return _Errors(run.simulated, y - mean, y - run.baseline, simulation, *ahead)


def _mismatches(model: Model, records: list[Record], errors: list[_Errors], feedback: bool) -> list[Mismatch]:
    """None for a model whose response to one input alone would diverge."""
    if model.unstable:
        return []
    rows = _MISMATCH_ENTRIES // (records[0].v.shape[1] * (len(model.outputs) + 8))
    parts = list(excerpt(records, max(rows, 5000)))
    if sum(len(each.y) for each in parts) == sum(len(each.y) for each in records):
        parts, simulations = records, [each.simulation for each in errors]
    else:
        simulations = [each.y - free_run(model, each.v, each.y, each.measured).simulated for each in parts]
    residuals = [bridged(each, np.isfinite(each)) for each in simulations]
    return mismatches(model, parts, residuals, feedback)


def _score(model: Model, i: int, errors: list[_Errors], tests: Correlations, found: Mismatch | None) -> OutputScore:
    def rms(kind: str) -> float:
        values = np.concatenate([getattr(each, kind)[:, i] for each in errors])
        known = values[np.isfinite(values)]
        return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan

    def fit(kind: str, reference: str) -> float:
        return 100 * (1 - rms(kind) / rms(reference)) if rms(reference) > 0 else np.nan

    independents = model.inputs + model.disturbances
    ratios = (
        np.full(len(independents), np.nan)
        if found is None
        else np.where(found.standard_errors < 0.5, found.ratios, np.nan)
    )
    exact = rms("one_step") < 1e-6 * rms("mean")
    return OutputScore(
        name=model.outputs[i],
        fit=fit("simulation", "mean"),
        rmse=rms("simulation"),
        explained=fit("simulation", "baseline"),
        prediction_fit=fit("prediction", "mean"),
        prediction_rmse=rms("prediction"),
        innovation_rms=rms("one_step"),
        model_error=np.nan if found is None else 100 * found.error,
        gain_ratios=dict(zip(independents, ratios.tolist(), strict=True)),
        white=exact or tests.white(i),
        independent=exact or tests.independent(i),
        autocorrelation=tests.own[:, i],
        autocorrelation_bound=float(tests.own_bound[i]),
        cross_correlation=tests.cross[:, i],
        cross_correlation_bounds=tests.cross_bounds[i],
    )


def _circumstances(model: Model, datasets: list[Dataset], moving: Array, feedback: bool) -> list[str]:
    notes = []
    if any(each.source.sha256 in model.info.sources.values() for each in datasets if each.source.sha256):
        notes.append("The model was fitted to this log, which flatters it. Validate on another run.")
    if moving.any() and (still := [name for name, flag in zip(datasets[0].inputs, moving, strict=True) if not flag]):
        notes.append(f"There is no move in {quoted(still)}, so that part of the model is not tested.")
    if feedback:
        notes.append("A controller was acting. It hides disturbances from the outputs, which lowers every model's fit.")
    if model.unstable:
        notes.append("An unstable model cannot run freely, so the weakest feedback that holds it was applied.")
    return notes


def _trace(source: int, data: Dataset, records: list[Record], errors: list[_Errors]) -> Trace:
    simulated, predicted = np.full(data.y.shape, np.nan), np.full(data.y.shape, np.nan)
    for record, each in zip(records, errors, strict=True):
        if record.source == source:
            rows = slice(record.first, record.first + len(record.y))
            simulated[rows], predicted[rows] = each.simulated, record.y - each.prediction
    times = np.arange(len(data)) * data.dt
    return Trace(
        data.source.name or f"run {source + 1}", data.source.sha256, times, data.u, data.y, simulated, predicted
    )
