"""Turn the winner of the competition into the model that the user gets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array, per_channel
from sysid_mpc.common.names import quoted
from sysid_mpc.common.plain import plain
from sysid_mpc.identify.arma import noise_model
from sysid_mpc.identify.confidence.assessment import Assessment
from sysid_mpc.identify.confidence.findings import findings
from sysid_mpc.identify.confidence.fit_warnings import fit_warnings
from sysid_mpc.identify.confidence.grades import grade, unknown_where
from sysid_mpc.identify.nonlinear.candidates import Contender, built
from sysid_mpc.identify.nonlinear.conversion import Units
from sysid_mpc.identify.preparation.records import Record, excerpt
from sysid_mpc.identify.preparation.scaling import Scaled
from sysid_mpc.identify.selection.folds import residual
from sysid_mpc.models import FitInfo, Model, NonlinearModel
from sysid_mpc.models.nonlinear import local_uncertainty
from sysid_mpc.models.steady_state import at_rest

_ROWS = 40_000
_EXPLAINED = 70.0
"""A held-out error in percent, at which the model explains half of the variance."""


def concluded(winner: Contender, assessment: Assessment, info: FitInfo) -> Model:
    """At the log's rate and in its units. `assessment` is of any model on the same data, and tells of those."""
    scaled, excitation = assessment.scaled, assessment.prepared.excitation
    units = Units(
        *(each[part] for part in (scaled.independents, scaled.outputs) for each in (scaled.centre, scaled.spread))
    )
    model = _named(winner.build(units), scaled, info)
    point = per_channel(assessment.settings.operating_point, scaled.names, "operating_point")
    model = at_rest(model, point[scaled.independents], point[scaled.outputs])
    refits = tuple(_named(each, scaled, FitInfo()) for each in (built(build, units) for build in winner.refits) if each)
    bands = unknown_where(local_uncertainty(model, refits), model, excitation)

    records = [_in_units(each, units) for each in excerpt(scaled.records, _ROWS)]
    errors = np.vstack([residual(model, each) for each in records])
    complete = np.concatenate([each.measured.all(axis=1) for each in records])
    fits = 100 * (1 - errors.std(axis=0) / np.vstack([each.y for each in records]).std(axis=0))
    model = replace(model, noise=noise_model(errors[complete if complete.mean() > 0.5 else ...]))

    factor = units.y_spread[:, None] / units.v_spread
    grades = grade(model, bands, assessment.evidence, factor, excitation, assessment.problems)
    # A curve may be flat at the operating point, and the inputs still explain the output elsewhere.
    held_out = np.array(list(info.scores["held_out_errors"].values()), dtype=float)
    grades = replace(grades, unrelated=grades.unrelated & ~(held_out < _EXPLAINED))
    unrelated = [name for name, flag in zip(model.outputs, grades.unrelated, strict=True) if flag]
    scores = {"training_fit": dict(zip(model.outputs, fits, strict=True)), "unrelated_outputs": unrelated}
    info = replace(info, pairs=grades.pairs, scores=info.scores | plain(scores) | findings(assessment, grades))
    warnings = (*fit_warnings(model, info, assessment, grades, ""), *few_levels(scaled))
    return replace(model, uncertainty=bands, info=replace(info, warnings=warnings))


def few_levels(scaled: Scaled) -> Iterator[str]:
    v = np.vstack([each.v for each in scaled.logged or scaled.records])
    if names := [name for name, each in zip(scaled.data.inputs, v.T, strict=False) if _two_levels(each)]:
        yield (
            f"{quoted(names)} moved between two levels only, so the log cannot show a valve curve, and the model takes "
            "the plant to be straight between them. Test at five or more levels: --signal multilevel."
        )


def _two_levels(signal: Array) -> bool:
    share = (signal - signal.min()) / np.ptp(signal)
    return bool(np.mean((share > 0.1) & (share < 0.9)) < 0.03)


def _named(model: NonlinearModel, scaled: Scaled, info: FitInfo) -> NonlinearModel:
    data, count = scaled.data, len(scaled.data.inputs)
    units = {name: unit for each in reversed(scaled.datasets) for name, unit in each.units.items() if unit}
    roles: dict[str, Any] = {"inputs": data.inputs, "outputs": data.outputs, "disturbances": data.disturbances}
    named = replace(model, **roles, units=units, u0=model.u0[:count], d0=model.u0[count:], info=info).resample(data.dt)
    assert isinstance(named, NonlinearModel)
    return named


def _in_units(record: Record, units: Units) -> Record:
    return replace(record, v=units.v_centre + units.v_spread * record.v, y=units.y_centre + units.y_spread * record.y)
