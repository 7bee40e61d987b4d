"""The work beside the cycle: fit the data so far, judge the model, and plan the next moves."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError, ModelError, SysidMpcWarning
from sysid_mpc.common.regression import filled, memory, unexplained
from sysid_mpc.common.threads import one_thread
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.identify.fitting import fit
from sysid_mpc.identify.simulation import respond
from sysid_mpc.models import Model, ProcessModel, tangent
from sysid_mpc.models.analysis import settling_samples
from sysid_mpc.models.assembly import Piece, assembled
from sysid_mpc.step_test.planning import Plan, Situation, make_plan
from sysid_mpc.step_test.progress import Progress, progress_of

_LEAST_GROWTH, _MOST_GROWTH = 0.08, 0.35
"""The share by which the data grow from fit to fit: little when the end is near, and more while it is far off."""
_FOLLOWS = 0.6
"""The share of a disturbance's variance that the inputs may explain, beyond chance."""


@dataclass(frozen=True, eq=False)
class Review:
    """`model` is of the tested inputs and was fitted to `rows`. Without one, `trouble` says why.

    The test is `finished` if two fits in a row, and then the full search, have left nothing to do.
    """

    model: Model | None = None
    rows: int = 0
    progress: Progress | None = None
    plan: Plan | None = None
    finished: bool = False
    trouble: str = ""


def review(situation: Situation, last: Review) -> Review:
    """`last` is the review before this one, whose model serves until the data have grown."""
    specification, rows = situation.specification, len(situation.y)
    signals, tested = specification.signals, specification.tested
    with one_thread(), warnings.catch_warnings(action="ignore", category=SysidMpcWarning):
        early = specification.closed_loop and rows < settling_samples(signals, specification.amplitude, 4 * rows)
        found = replace(last, plan=None)
        wait = last.progress.needed / signals.dt / 3 if last.progress else 0.0
        if rows - last.rows >= np.clip(wait, _LEAST_GROWTH * last.rows, _MOST_GROWTH * last.rows) and not early:
            found = fitted(situation, "process")
            if all(each.progress and not each.progress.needed for each in (last, found)):
                if (full := fitted(situation)).progress and not full.progress.needed:
                    return replace(full, finished=True)
                found = replace(found, progress=full.progress or found.progress)
            found = found if found.model else replace(last, plan=None, trouble=found.trouble)
        model = found.model or (_tested_part(signals, tested) if specification.closed_loop else None)
        if model is None:
            return found
        unfinished = found.progress.unfinished if found.progress else np.ones((len(model.outputs), len(tested)), bool)
        return replace(found, plan=make_plan(situation, model, unfinished, _others(situation)))


def fitted(situation: Situation, method: str | None = None) -> Review:
    """A fit of all the data by this method, or by the whole search."""
    specification, signals, tested = (
        situation.specification,
        situation.specification.signals,
        situation.specification.tested,
    )
    u, y = situation.u[:, tested], situation.y - _others(situation)
    used = [] if specification.closed_loop else _independent(situation.d, u)
    inputs, disturbances = [signals.inputs[j] for j in tested], [signals.disturbances[j] for j in used]
    units = {name: unit for name, unit in signals.units.items() if name in (*inputs, *disturbances, *signals.outputs)}
    try:
        roles: dict[str, Any] = {"inputs": inputs, "outputs": signals.outputs, "disturbances": disturbances}
        data = Dataset(u, y, signals.dt, d=situation.d[:, used], units=units, **roles)
        model = fit(data, method, feedback=specification.closed_loop)
    except (DataError, ModelError) as cause:
        return Review(trouble=str(cause))
    return Review(model, len(y), progress_of(model, specification.amplitude[tested], u, y))


def whole_model(model: Model, situation: Situation, old: str) -> Model:
    """After a test in closed loop: the new pairs, beside the untested ones of the `old` model."""
    signals = situation.specification.signals
    if not situation.specification.closed_loop or model.inputs == signals.inputs + signals.disturbances:
        return model
    new = {
        (i, j): Piece(model, i, k, "step test")
        for i in range(len(model.outputs))
        for k, j in enumerate(situation.specification.tested.tolist())
    }
    return assembled(replace(tangent(signals), noise=model.noise), old, new)


def _others(situation: Situation) -> Array:
    """What the controller's model says that the untested inputs and the disturbances did to the outputs."""
    specification = situation.specification
    if not specification.closed_loop:
        return np.zeros(situation.y.shape)
    v = filled(np.hstack([situation.u, situation.d]))
    v[:, specification.tested] = 0.0
    return respond(tangent(specification.signals), v - v[0])


def _tested_part(model: Model, tested: Array) -> Model:
    shape = (len(model.outputs), len(tested))
    blank = ProcessModel(
        np.zeros(shape),
        np.zeros(shape),
        dt=model.dt,
        inputs=tuple(model.inputs[j] for j in tested),
        outputs=model.outputs,
    )
    source = replace(tangent(model), uncertainty=None)
    return assembled(blank, "", {(i, k): Piece(source, i, int(tested[k])) for i, k in np.ndindex(shape)})


def _independent(d: Array, u: Array) -> list[int]:
    """The disturbances that have moved, and not in answer to the inputs: such a signal would hide their effect."""
    u, d = filled(u), filled(d)
    spans = [each for each in (3, 12, 48, 192) if each < len(u) / 4]
    left = unexplained(d, np.hstack([np.ones((len(u), 1)), *(memory(u, span) for span in spans)]))
    return [j for j, each in enumerate(d.T) if np.ptp(each) and left[:, j].var() > (1 - _FOLLOWS) * each.var()]
