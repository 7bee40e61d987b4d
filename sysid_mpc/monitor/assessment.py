"""From a stretch of operation to the monitor's findings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError, ModelError
from sysid_mpc.common.regression import filled, sensor_noise
from sysid_mpc.common.threads import one_thread
from sysid_mpc.control.settings import tracked_outputs
from sysid_mpc.identify.simulation import effects
from sysid_mpc.models import Model, tangent
from sysid_mpc.models.analysis import settling_samples
from sysid_mpc.models.linear_system import tested_ranges
from sysid_mpc.models.pairs import pairs
from sysid_mpc.monitor import performance
from sysid_mpc.monitor.changes import OutputFinding, OutputSignals, PairFinding, examine
from sysid_mpc.monitor.operation import Operation
from sysid_mpc.monitor.oscillation import find_oscillation, sticking_valve
from sysid_mpc.monitor.setpoints import inferred_setpoints

_FEWEST_ROWS, _MOST_ROWS = 50, 50_000
"""The model is judged on the latest rows, and the performance on all."""
_SHORT_HOLE = 5
_LARGE_LOAD, _RESTLESS = 5.0, 2.5
"""A load counts from this many spreads of the model's noise, and a wandering one from this many times that spread."""


@dataclass(frozen=True)
class Disturbance:
    """`size` is its effect on the output without control. One that wanders has its spread, and no `time`."""

    output: str
    size: float
    log: str = ""
    time: float | None = None


@dataclass(frozen=True)
class Cycling:
    """An oscillation of an output. `valve` is the input that sticks, if one does, by a `dead_band` in its own units."""

    output: str
    period: float
    amplitude: float
    valve: str | None = None
    dead_band: float | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    """Times are in seconds. `since` is the log and the time from which a change shows.

    `in_control` is a share of the time, and `estimated` says that it was judged from the inputs' movement.
    `setpoint` (rows, outputs) is as logged or inferred, and `remainder` what the inputs do not explain in the last
    rows.
    """

    model: Model
    operation: Operation
    in_control: float
    estimated: bool
    at_limits: list[performance.AtLimit]
    spreads: list[performance.Spread]
    oscillations: list[Cycling]
    pairs: list[PairFinding]
    since: tuple[str, float] | None
    disturbances: list[Disturbance]
    excited: bool
    settling: float
    controlled: Array
    setpoint: Array
    remainder: Array


@one_thread()
def assess(model: Model, operation: Operation, tuning: Mapping[str, Any], verdict: Mapping[str, Any]) -> Findings:
    """`tuning` and `verdict` are those of the controller, and may be empty."""
    if (np.isfinite(operation.y).sum(axis=0) < _FEWEST_ROWS).any() or (
        np.isfinite(operation.u).sum(axis=0) < _FEWEST_ROWS
    ).any():
        raise DataError(
            f"Every signal needs at least {_FEWEST_ROWS} good values, and should span several settling times."
        )
    if model.unstable:
        raise ModelError("An unstable model cannot be simulated beside a log. Use validate, which predicts instead.")
    model, dt = model.resample(operation.dt), operation.dt
    v, y, count = filled(np.hstack([operation.u, operation.d])), filled(operation.y), len(model.inputs)
    reach = np.ptp(tested_ranges(model, model.inputs + model.disturbances), axis=0) / 2
    reach = np.where(reach > 0, reach, np.where(np.ptp(v, axis=0) > 0, np.ptp(v, axis=0) / 2, 1.0))
    settling, controlled = settling_samples(model, reach[:count], _MOST_ROWS // 4), performance.in_control(operation)

    tracked, logged = tracked_outputs(tuning, model.outputs), np.isfinite(operation.setpoint).sum(axis=0) > 0
    setpoint = filled(operation.setpoint)
    if not logged[tracked].all():
        limited = performance.at_limits(operation)
        free = (limited["u_min"] | limited["u_max"] | limited["du_max"]).sum(axis=1) == 0
        setpoint = np.where(logged, setpoint, inferred_setpoints(v[:, :count], y, free, settling))
    errors = operation.y - np.where(tracked, setpoint, np.median(y, axis=0))
    spreads = performance.spreads(errors, setpoint, controlled, settling)

    last = slice(-_MOST_ROWS, None)
    first, noise = max(len(y) - _MOST_ROWS, 0), sensor_noise(operation.y)
    v, y = v[last], y[last]
    oscillations = _oscillations(model, v, y, (np.nan_to_num(errors) * controlled[:, None])[last], noise)
    # A set-point is no signal from outside while it tracks its output, as it may in manual.
    moves = np.diff(setpoint, axis=0, prepend=setpoint[:1]) * (controlled | np.isnan(operation.in_control))[:, None]
    external = np.vstack([moves[last, tracked | ~logged].cumsum(axis=0).T, v[:, count:].T])
    found = _examined(model, operation, v, y, reach, external, settling)
    found = [_excused(each, {one.valve for one in oscillations}) for each in found]
    starts = [each.since for each in found if each.since is not None]
    promised = verdict.get("spread") or {}
    return Findings(
        model,
        operation,
        float(controlled.mean()),
        bool(np.isnan(operation.in_control).any()),
        performance.time_at_limits(operation, model, controlled),
        [
            performance.Spread(name, float(each), promised.get(name) or np.nan)
            for name, each in zip(model.outputs, spreads, strict=True)
        ],
        oscillations,
        [pair for each in found for pair in each.pairs],
        operation.when(first + min(starts)) if starts else None,
        [
            each
            for i, own in enumerate(found)
            for each in _disturbances(model, i, own, operation, first, noise[i], settling)
        ],
        bool(moves[last].any()),
        settling * dt,
        controlled,
        np.where(tracked, setpoint, np.nan),
        np.column_stack([each.remainder for each in found]),
    )


def _oscillations(model: Model, v: Array, y: Array, errors: Array, noise: Array) -> list[Cycling]:
    found = []
    for i, name in enumerate(model.outputs):
        if own := find_oscillation(errors[:, i], noise[i]):
            valve = sticking_valve(tangent(model), v, y, i, len(model.inputs), own)
            cause = (model.inputs[valve.independent], valve.threshold + valve.offset) if valve else (None, None)
            found.append(Cycling(name, own.period * model.dt, own.amplitude, *cause))
    return found


def _excused(found: OutputFinding, sticking: set[str | None]) -> OutputFinding:
    """Behind a valve that sticks, the demand is not what the plant got, and no pair of that output can be judged."""
    if not any(each.input in sticking and each.model_gain for each in found.pairs):
        return found
    unknown: dict[str, Any] = dict.fromkeys(("gain", "gain_low", "gain_high", "later", "probability"), np.nan)
    return replace(found, pairs=[replace(each, finding="cannot tell", **unknown) for each in found.pairs], since=None)


def _examined(
    model: Model, operation: Operation, v: Array, y: Array, reach: Array, external: Array, settling: int
) -> list[OutputFinding]:
    from scipy.ndimage import binary_opening

    rows, described = slice(-len(y), None), pairs(model)
    parts, steps = effects(model, v), model.step_response(2 * settling, disturbances=True)
    joins = np.diff(operation.source, prepend=-1)[rows] != 0
    found = []
    for i in range(len(model.outputs)):
        missing = (np.isnan(operation.y[:, i]) | np.isnan(operation.u).any(axis=1))[rows]
        holes = binary_opening(missing, np.ones(_SHORT_HOLE + 1))
        seen, error = np.flatnonzero(~np.isnan(operation.y[rows, i])), y[:, i] - parts[..., i].sum(axis=0)
        error = np.interp(np.arange(len(y)), seen, error[seen]) if len(seen) else 0 * error
        own = described[i * len(parts) : (i + 1) * len(parts)]
        known = ~(holes | np.roll(holes, 1) | joins)
        signals = OutputSignals(own, model.dt, error, known, parts[..., i], steps[:, i].T, v.T, reach)
        found.append(examine(signals, external, settling))
    return found


def _disturbances(
    model: Model, i: int, found: OutputFinding, operation: Operation, first: int, noise: float, settling: int
) -> list[Disturbance]:
    """What stands out from the noise that the model was fitted with, and from a few percent of the inputs' effect."""
    usual, name = max(noise, 0.01 * np.nan_to_num(np.ptp(tested_ranges(model, model.outputs)[:, i]))), model.outputs[i]
    if (own := model.noise) is not None:
        variance, state = own.covariance[i, i], own.K
        for _ in range(min(len(found.remainder), 4 * settling)):
            variance, state = variance + own.C[i] @ state @ own.covariance @ (own.C[i] @ state), own.A @ state
        usual = max(usual, float(np.sqrt(variance)))
    loads: list[list[float]] = []
    for row, size in found.loads:  # several shapes may have been needed for one load
        if loads and row - loads[-1][0] < settling:
            loads[-1][1] += size
        else:
            loads.append([row, size])
    large = [
        Disturbance(name, size, *operation.when(first + int(row)))
        for row, size in loads
        if abs(size) > _LARGE_LOAD * usual
    ]
    spread = float(
        np.std(
            np.diff(found.remainder[::settling])
            if model.integrating[i] and len(found.remainder) > 3 * settling
            else found.remainder
        )
    )
    return large or [Disturbance(name, spread)] * bool(spread > _RESTLESS * usual)
