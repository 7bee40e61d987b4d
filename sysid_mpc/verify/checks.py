"""Each check: its figure, taken at the worst place, beside its threshold."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import Model
from sysid_mpc.verify.metrics import beyond, final, swings
from sysid_mpc.verify.results import MonteCarlo, Response, Run, Stability
from sysid_mpc.verify.setup import Setup
from sysid_mpc.verify.steady_state import RANK_TOLERANCE, Steady
from sysid_mpc.verify.timeline import Stage, Timeline

Figure: TypeAlias = tuple[str, float, str]
"""The key of a threshold, a value to hold against it, and where the value was found."""

_OUTPUT_SWING, _INPUT_SWING = 0.1, 0.15
"""Shares of the step, and of the largest move. A smaller reversal is part of any well-damped response."""
_LAST_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Evidence:
    """A scenario as it ran, and without its noise, which would pass for offset, overshoot or oscillation.

    The scenario that tests nothing but the noise has no `quiet` run.
    """

    timeline: Timeline
    run: Run
    quiet: Run | None


def worst(figures: Iterable[Figure]) -> dict[str, tuple[float, str]]:
    """The highest figure for each key."""
    found: dict[str, tuple[float, str]] = {}
    for key, value, where in figures:
        if not math.isnan(value) and (key not in found or value > found[key][0]):
            found[key] = float(value), where
    return found


def of_model(model: Model, setup: Setup) -> Iterator[Figure]:
    """The half-width of the gains' confidence band in percent of its middle, by output and by input; and their rank.

    A band may lean to one side of the model. Against its middle, 50 % is a factor of three from end to end either way,
    and leaning towards nought counts for more. Only outputs with a set-point or a limit count.
    """
    specification, sizes, count = setup.specification, setup.sizes, len(model.inputs)
    matters = specification.tracked | np.isfinite(specification.limits.y_min) | np.isfinite(specification.limits.y_max)
    scale = matters[:, None] * sizes.u / sizes.y[:, None]
    gain = model.gain() * scale
    unrelated = np.isin(model.outputs, model.info.scores.get("unrelated_outputs", [])) | ~gain.any(axis=1)
    yield from _per_signal("gain_uncertainty", np.where(matters & unrelated, np.inf, np.nan), model.outputs, "")
    if (known := model.uncertainty) is not None:
        with np.errstate(invalid="ignore"):
            half_width = (known.gain_high - known.gain_low)[:, :count] / 2
            middle = np.nan_to_num((known.gain_high + known.gain_low)[:, :count] / 2, posinf=0, neginf=0) * scale
            half_width = np.where(scale > 0, np.where(np.isnan(half_width), np.inf, half_width) * scale, 0.0)
        for axis, names in ((1, model.outputs), (0, model.inputs)):
            size = np.where(gain.any(axis=axis), np.maximum(np.linalg.norm(middle, axis=axis), 1e-12), np.nan)
            share = _percent(np.linalg.norm(half_width, axis=axis), size)
            yield from _per_signal("gain_uncertainty", share, names, "")
    if min((held := gain[specification.tracked & (specification.slack == 0)]).shape) > 1:
        yield "rank_deficit", min(held.shape) - np.linalg.matrix_rank(held, rtol=RANK_TOLERANCE), "the gain matrix"


def of_linear_loop(stability: dict[str, Stability]) -> Iterator[Figure]:
    for name, each in stability.items():
        yield "growth_rate", each.growth_rate, f"on the {name}"
        if each.growth_rate <= 0:
            yield "peak_sensitivity", each.peak_sensitivity, f"on the {name}"


def of_monte_carlo(result: MonteCarlo) -> Iterator[Figure]:
    where = f"{result.unstable} unstable and {result.unsettled} unsettled of {result.runs}"
    yield "monte_carlo_failures", 100 * (result.unstable + result.unsettled) / result.runs, where


def of_scenario(evidence: Evidence, settling_limit: float) -> Iterator[Figure]:
    """A response must come to rest if it is the last, or has had its time and no fault or preview disturbs it."""
    timeline, metrics, setup = evidence.timeline, evidence.run.metrics, evidence.timeline.setup
    name, inputs = timeline.scenario.name, setup.model.inputs
    yield "solve_time", metrics.solve_time_mean, name
    yield from _per_signal("limit_violation", _percent(metrics.input_violation, setup.sizes.u), inputs, name)
    if evidence.quiet is None:
        moves = np.diff(evidence.run.u[len(evidence.run.u) // 2 :], axis=0)
        rms = np.where(setup.specification.steps > 0, np.nan, np.sqrt(np.mean(moves**2, axis=0)))
        yield from _per_signal("input_noise", _percent(rms, setup.sizes.span), inputs, name)
        return
    for stage, response in zip(timeline.stages, evidence.quiet.metrics.responses, strict=True):
        last, faulty = stage is timeline.stages[-1], bool(stage.failed or stage.stuck)
        part = slice(stage.start, round(response.stop / setup.dt))
        y, u = evidence.quiet.y[part], evidence.quiet.u[part]
        if not (faulty or stage.upset or timeline.delay.any()):
            yield from _of_transient(response, y, u, setup, name)
        if last or (response.stop - response.start >= settling_limit and not faulty and not timeline.scenario.preview):
            yield from _of_end(stage, response, y, u, timeline, settling_limit)


def _of_transient(response: Response, y: Array, u: Array, setup: Setup, name: str) -> Iterator[Figure]:
    model, ripple = setup.model, setup.sizes.resolution
    if np.isnan(response.overshoot).all() or not np.isfinite(y).all():
        return
    overshoot = np.maximum(response.overshoot - _percent(ripple, response.size), 0.0)
    if Steady(setup).holds_all:
        yield from _per_signal("overshoot", overshoot, model.outputs, name)
    else:
        # Too few inputs can shape only the outputs' joint progress, and not the path of each.
        path = ((y - y[0]) / setup.sizes.y)[:, setup.specification.tracked]
        if reached := final(path) @ final(path):
            yield "overshoot", min(100 * ((path @ final(path)).max() / reached - 1), np.nanmax(overshoot)), name
    least = np.maximum(_OUTPUT_SWING * response.size, 2 * ripple)
    yield from _per_signal("swings", [swings(*each) for each in zip(y.T, least, strict=True)], model.outputs, name)
    if not setup.specification.steps.any():
        least = _INPUT_SWING * (np.ptp(u, axis=0) / setup.sizes.u).max() * setup.sizes.u
        yield from _per_signal("swings", [swings(*each) for each in zip(u.T, least, strict=True)], model.inputs, name)


def _of_end(
    stage: Stage, response: Response, y: Array, u: Array, timeline: Timeline, settling_limit: float
) -> Iterator[Figure]:
    setup, name = timeline.setup, timeline.scenario.name
    model, limits, ripple = setup.model, setup.specification.limits, setup.sizes.resolution
    offset = np.maximum(np.abs(response.avoidable_offset) - ripple / 2, 0.0)
    yield from _per_signal("offset", _percent(offset, response.size), model.outputs, name)
    yield from _per_signal("settling_time", response.settling_time - timeline.travel, model.outputs, name)
    violation = np.maximum(np.abs(beyond(final(y), limits.y_min, limits.y_max)) - ripple / 2, 0.0)
    limited = np.isfinite(limits.y_min) | np.isfinite(limits.y_max)
    violation[stage.failed] = np.nan
    yield from _per_signal(
        "limit_violation", np.where(limited, _percent(violation, response.size), np.nan), model.outputs, name
    )
    had_time = timeline.scenario.duration is None or response.stop - response.start >= settling_limit
    if had_time and not setup.specification.steps.any():
        drift = np.ptp(u[-max(round(_LAST_SHARE * len(u)), 2) :], axis=0)
        drift = _percent(drift, np.maximum(setup.sizes.u, np.abs(u[-1] - u[0])))
        yield from _per_signal("input_drift", np.where(np.isnan(drift), np.inf, drift), model.inputs, name)


def _percent(values: Array, size: Array) -> Array:
    return np.asarray(100 * values / size)


def _per_signal(key: str, values: Iterable[float], names: Sequence[str], scenario: str) -> Iterator[Figure]:
    for value, name in zip(values, names, strict=True):
        yield key, value, f'{name} in "{scenario}"' if scenario else name
