"""Learn enough about the plant to pose the problem well: feedback, integrators, time scales and a fitting rate."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError, ModelError
from sysid_mpc.common.progress import Progress
from sysid_mpc.data.detrend import Detrend
from sysid_mpc.data.excitation import Excitation
from sysid_mpc.identify.methods import METHODS, process
from sysid_mpc.identify.methods.choice import named_methods
from sysid_mpc.identify.preparation.diagnosis import Diagnosis, diagnose, hold_times
from sysid_mpc.identify.preparation.records import Record, averaged, excerpt, pose
from sysid_mpc.identify.preparation.scaling import Scaled
from sysid_mpc.identify.problem import Knowledge, Problem, Structure
from sysid_mpc.identify.settings import FitSettings
from sysid_mpc.models import ProcessModel
from sysid_mpc.models.analysis import settling_time

SEARCH_ROWS = 20_000
"""The search's time grows with these, and more seldom change its choice. The chosen model is refitted to more."""
_DIAGNOSIS_ROWS, _QUICK_DIAGNOSIS_ROWS = 10_000, 2000
_FIRST_FIT_ROWS = 4000
"""Rows to which a long log is averaged for the first fit, as far as its holds allow."""
_FEWEST_ROWS = 400
"""Averaging leaves at least these."""
_LEAST_FACTOR = 3
"""Averaging fewer samples saves less than resampling the model loses."""
_TOO_FAST = 60
"""Samples in the quickest pair's rise, above which averaging begins."""
_PER_RISE, _PER_RISE_UNDER_FEEDBACK = 15, 30
"""Samples left in the quickest rise. Fewer blur the dead time, and more defeat the short horizons of the subspace
methods.
"""
_MOST_TO_SETTLE = 2000
"""Samples in the time to steady state, above which averaging begins whatever the quickest pair."""
_RUNAWAY = 10
"""The e-folds by which a mode must grow over the length of the log. An estimated integrator is off by about one."""


@dataclass(frozen=True, eq=False)
class PreparedData:
    """How the search sees the data: `records` are averaged over `factor` samples, and `problem` is theirs.

    `exact` is whether the data are free of noise. The outputs `may_ramp` fit almost as well as integrators.
    """

    records: tuple[Record, ...]
    problem: Problem
    how: Detrend
    factor: int = 1
    exact: bool = False
    may_ramp: tuple[int, ...] = ()
    excitation: tuple[Excitation, ...] = ()

    def pose(self, records: Sequence[Record], factor: int | None = None) -> Problem:
        """The Problem of other data, which are averaged over `factor` samples, or like `records`."""
        dt = self.problem.dt * (1 if factor is None else factor / self.factor)
        return pose(records, dt, self.problem.knowledge, self.problem.time_scale, self.how)


def as_given(scaled: Scaled, stated: Knowledge, settings: FitSettings) -> PreparedData:
    """All the data at their own rate, for a fit that has nothing to search."""
    knowledge, found = _diagnosed(scaled, stated, settings, _QUICK_DIAGNOSIS_ROWS)
    dt, how = scaled.data.dt, settings.detrend or "mean"
    time_scale = stated.time_to_steady_state or 2 * (settings.horizon or 20) * dt
    problem = pose(scaled.records, dt, knowledge, time_scale, how)
    return PreparedData(scaled.records, problem, how, exact=found.exact, excitation=found.excitation)


def prepare(scaled: Scaled, stated: Knowledge, settings: FitSettings, progress: Progress) -> PreparedData:
    """Fit a first process model, and average the data down if it shows them to be sampled far too fast."""
    knowledge, found = _diagnosed(scaled, stated, settings, _DIAGNOSIS_ROWS)
    # A horizon, and the order of anything but a state space, count the log's own samples.
    counts_lags = settings.order and any(METHODS[name].takes == ("order",) for name in named_methods(settings))
    keep_rate = found.exact or settings.horizon or counts_lags
    hold = float(hold_times(scaled.records).min())
    first = 1 if keep_rate else _worthwhile(min(hold / _PER_RISE, scaled.rows / _FIRST_FIT_ROWS), scaled)
    result, first_fit = _with_first_fit(scaled, knowledge, settings, first, progress)
    factor = 1 if keep_rate else _factor(first_fit, result, scaled, hold)
    if factor < first or (factor > first and scaled.rows > first * SEARCH_ROWS):
        result, _ = _with_first_fit(scaled, knowledge, settings, factor, progress)
    elif factor > first:
        records = at_rate(scaled, factor, SEARCH_ROWS)
        result = replace(result, records=records, problem=result.pose(records, factor), factor=factor)
    return replace(result, exact=found.exact, excitation=found.excitation)


def at_rate(scaled: Scaled, factor: int, rows: int) -> tuple[Record, ...]:
    """At most `rows` rows of the data, each the average of `factor` samples."""
    return excerpt([averaged(each, factor) for each in scaled.records if len(each.y) >= 3 * factor], rows)


def _diagnosed(scaled: Scaled, stated: Knowledge, settings: FitSettings, rows: int) -> tuple[Knowledge, Diagnosis]:
    runs = pose(excerpt(scaled.records, rows), scaled.data.dt, stated, 0.0, "mean").records
    found = diagnose(runs, len(scaled.data.inputs), settings.feedback, settings.direct_term)
    direct = found.direct if settings.direct_term is None else settings.direct_term
    return replace(stated, feedback=found.feedback, direct=direct), found


def _with_first_fit(
    scaled: Scaled, knowledge: Knowledge, settings: FitSettings, factor: int, progress: Progress
) -> tuple[PreparedData, ProcessModel]:
    records, how = at_rate(scaled, factor, SEARCH_ROWS), settings.detrend or "mean"
    problem = pose(records, scaled.data.dt * factor, knowledge, 0.0, how)
    free = problem
    if knowledge.sign.any():  # A wrong sign must not make an output seem to ramp.
        free = replace(problem, knowledge=replace(knowledge, sign=0 * knowledge.sign), cache={})
    found = [""] * len(scaled.data.outputs)
    progress("Studying the outputs", 0, len(found))
    for done, (output, behaviour) in enumerate(process.study(free, detect=settings.integrating is None), 1):
        found[output] = behaviour
        progress("Studying the outputs", done, len(found))
    integrating = [each == "ramps" for each in found]
    if knowledge.feedback and settings.integrating is None and any(integrating) and runs_away(problem):
        integrating = [False] * len(integrating)
    problem = replace(problem, knowledge=replace(knowledge, integrating=np.array(integrating)))
    signed = np.flatnonzero(knowledge.sign.any(axis=1)).tolist()
    if refuted := tuple((i, j) for i in signed for j in process.refuted_signs(problem, free, i)):
        problem = replace(problem, knowledge=replace(problem.knowledge, refuted=refuted), cache={})
    first_fit = process.estimate(problem, Structure(variant=process.PREDICTION_ERROR))[0].model
    assert isinstance(first_fit, ProcessModel)
    settling = min(_settling(first_fit), max(len(record.y) for record in records) * problem.dt)
    time_scale = knowledge.time_to_steady_state or max(settling, 10 * problem.dt)
    may_ramp = tuple(i for i, each in enumerate(found) if each == "may ramp")
    return PreparedData(records, replace(problem, time_scale=time_scale), how, factor, may_ramp=may_ramp), first_fit


def runs_away(problem: Problem) -> bool:
    """Whether the plant is clearly unstable, which the first fit would take for an integrator, or for a flaw."""
    rows = max(len(record.y) for record in problem.records)
    if not problem.runs:
        return False
    with suppress(ModelError, DataError, np.linalg.LinAlgError):
        found = METHODS["dsr-e"].estimate(replace(problem, time_scale=50 * problem.dt, cache={}), Structure())
        return bool(found[0].model.poles().real.max(initial=0) > 1 + _RUNAWAY / rows)
    return False


def _settling(first_fit: ProcessModel) -> float:
    """The time to steady state of the pairs that matter."""
    return (
        settling_time(replace(first_fit, gains=first_fit.gains * _strong(first_fit))) if first_fit.gains.any() else 0.0
    )


def _strong(first_fit: ProcessModel) -> Array:
    size = np.abs(first_fit.gains)
    return np.asarray(
        (size > 0.1 * (size * (1 - first_fit.integrators)).max(axis=1, keepdims=True)) | (first_fit.integrators > 0)
    )


def _factor(first_fit: ProcessModel, first: PreparedData, scaled: Scaled, hold: float) -> int:
    """The number of samples to average, which leaves the quickest pair enough of them."""
    dt, strong = scaled.data.dt, _strong(first_fit)
    lags = first_fit.lags * np.maximum(2 * first_fit.damping, 1) + first_fit.second_lags
    # A lead near its lag, or of the other sign, leaves the second lag or less as the time in which the output moves.
    lags = np.where(
        np.abs(first_fit.leads) > 0.2 * lags,
        np.where(first_fit.damping > 0, first_fit.lags, first_fit.second_lags),
        lags,
    )
    rise = np.where(first_fit.integrators, np.maximum(lags, hold * dt), lags)[strong].min(initial=np.inf) / dt
    per_rise = _PER_RISE_UNDER_FEEDBACK if first.problem.knowledge.feedback else _PER_RISE
    wanted = rise / per_rise if _TOO_FAST < rise < np.inf else 1
    wanted = max(wanted, first.problem.time_scale / dt / _MOST_TO_SETTLE)
    return _worthwhile(min(wanted, scaled.rows / _FEWEST_ROWS), scaled)


def _worthwhile(factor: float, scaled: Scaled) -> int:
    """The factor as a whole number that leaves the longest record some rows, or 1 if it would gain little."""
    whole = int(min(factor, max(len(record.y) for record in scaled.records) / 50))
    return whole if whole >= _LEAST_FACTOR else 1
