"""The ends of the range in which a controller is tried on a nonlinear plant, and the scenarios that visit them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.common.names import find
from sysid_mpc.common.wording import number
from sysid_mpc.verify.advice import CHECKS
from sysid_mpc.verify.checks import Figure, worst
from sysid_mpc.verify.results import Check
from sysid_mpc.verify.settings import Event, Scenario
from sysid_mpc.verify.setup import Setup, on_levels
from sysid_mpc.verify.timeline import Timeline, compile_scenario

_INSET = 0.05
"""An end lies this share of a range inside it, and as far inside the controller's limits, to leave it room to act."""
_STEP = 0.1
"""Of the inputs' range: the step from an end towards the middle."""
_BISECTIONS = 5
_AT_AN_END = re.compile(r"(at|to) the (low|high) end")


@dataclass(frozen=True, eq=False)
class End:
    """The set-up at rest at one end, the `start` of a scenario there, and the outputs after a step inwards."""

    name: str
    setup: Setup
    start: dict[str, list[float]]
    inwards: Array


def find_ends(setup: Setup, stated: Mapping[str, Sequence[float]]) -> list[End]:
    """The steady states with all inputs low and all high; also two with opposed inputs, if that moves an output more.

    Each is drawn in towards the operating point until the outputs are within their ranges and limits too.
    """
    model, count = setup.model, len(setup.model.inputs)
    low, high = _ranges(setup, stated)
    if setup.plant.linear or not (stated or setup.plant.tested or model.info.ranges):
        return []
    if model.integrating.any():
        return list(_levels(setup, low[count:], high[count:]))
    if not np.isfinite([low[:count], high[:count]]).all() or (low > high).any():
        return []
    directions = {"low end": -np.ones(count), "high end": np.ones(count)}
    effects = model.gain() * (high - low)[:count]
    gained = np.abs(effects).sum(axis=1) / (np.abs(effects.sum(axis=1)) + 1e-300)
    if gained.max() > 1.5:
        name, signs = model.outputs[gained.argmax()], np.where(effects[gained.argmax()] < 0, -1.0, 1.0)
        directions |= {f"low end of {name}": -signs, f"high end of {name}": signs}
    found = (_end(name, setup, signs, low, high) for name, signs in directions.items())
    return [each for each in found if each]


def visits(setup: Setup, ends: Sequence[End], lead: float, settling_limit: float) -> list[Timeline]:
    """A step at each end, and then the whole way from each end to its opposite."""
    tracked, slack, names = setup.specification.tracked, setup.specification.slack, setup.model.outputs

    def timeline(name: str, end: End, target: Array, travel: float = 0.0) -> Timeline:
        step = (target - end.setup.y0) * tracked
        event = Event(at=lead, step=dict(zip(names, (step + np.sign(step) * slack).tolist(), strict=True)))
        found = compile_scenario(Scenario.parse({"name": name, "events": [event], **end.start}), setup, settling_limit)
        return replace(found, samples=found.samples + math.ceil(travel / setup.dt), travel=travel)

    found = [timeline(f"step at the {end.name}", end, end.inwards) for end in ends]
    for one, other in ((a, b) for a in ends for b in ends if a.name.replace("low", "high", 1) == b.name != a.name):
        travel = float((np.abs(one.setup.u0 - other.setup.u0) / setup.specification.limits.du_max).max()) * setup.dt
        for a, b in ((one, other), (other, one)) if not setup.model.integrating.any() else ():
            found.append(timeline(f"from the {a.name.split()[0]} to the {b.name}", a, b.setup.y0, travel))
    return found


def visited(setup: Setup, ends: Sequence[End]) -> dict[str, tuple[float, float]]:
    """The span of the steady states that were tried, by signal."""
    points = np.array([np.r_[each.y0, each.u0] for each in (setup, *(end.setup for end in ends))])
    names = setup.model.outputs + setup.model.inputs
    return {
        name: (float(own.min()), float(own.max())) for name, own in zip(names, points.T, strict=True) if np.ptp(own) > 0
    }


def in_words(ranges: Mapping[str, tuple[float, float]], setup: Setup, units: Mapping[str, str]) -> list[str]:
    """Where a verdict on a nonlinear plant holds."""
    parts = [
        f'"{name}" from {number(low, 4)} to {number(high, 4)} {units.get(name, "")}'.strip()
        for name, (low, high) in ranges.items()
        if name in setup.model.outputs
    ]
    if parts:
        return [f"It holds for {', and '.join(parts)}; nothing beyond that was tried."]
    return ["It holds near the plant's operating point; give an operating_range to try more."] * (
        not setup.plant.linear
    )


def advised(
    checks: Sequence[Check], figures: Sequence[Figure], thresholds: Mapping[str, float], nonlinear: bool
) -> tuple[Check, ...]:
    """The checks, with other advice for those that fail only away from the operating point."""
    near = worst(each for each in figures if not _AT_AN_END.search(each[2]))
    keys = {name: key for key, (name, _) in CHECKS.items()}
    remedy = "Test that end for longer and fit again" if nonlinear else "Fit with --nonlinear, on a multilevel test"
    advice = (
        f"That is away from the operating point, where the plant is no longer like the model. {remedy}; or narrow the "
        "range, by limits or by operating_range."
    )
    joint = (
        "That shows only at the ends of the range, where all set-points move at once, and the model may fit less well."
    )

    def away(check: Check) -> Check:
        key = keys[check.name]
        if check.passed or near.get(key, (-np.inf,))[0] > thresholds[key]:
            return check
        return replace(check, advice=f"{check.advice} {joint}" if key == "overshoot" else advice)

    return tuple(map(away, checks))


def _ranges(setup: Setup, stated: Mapping[str, Sequence[float]]) -> tuple[Array, Array]:
    """Of the inputs and then the outputs. A range that is stated for some signals frees the others of their tests."""
    model, plant, limits = setup.model, setup.plant, setup.specification.limits
    names, sensors = model.inputs + model.outputs, plant.outputs + plant.gauges
    theirs = [plant.inputs[j] for j in setup.signal_map.inputs] + [sensors[i] for i in setup.signal_map.outputs]
    tested = [plant.tested.get(own) or model.info.ranges.get(name) for name, own in zip(names, theirs, strict=True)]
    low, high = np.array([each or (-np.inf, np.inf) for each in tested], dtype=float).T
    lowest, highest = np.r_[limits.u_min, limits.y_min], np.r_[limits.u_max, limits.y_max]
    widths = high - low
    if stated:
        free = np.isfinite(highest - lowest) | (np.arange(len(names)) >= len(model.inputs))
        low, high = np.where(free, -np.inf, low), np.where(free, np.inf, high)
    else:
        inputs = np.arange(len(names)) < len(model.inputs)
        low, high = (
            each + sign * _INSET * np.nan_to_num(widths, posinf=0) * inputs for each, sign in ((low, 1), (high, -1))
        )
    for name, ends in stated.items():
        k = find(name, names, "signal for operating_range called")
        low[k], high[k] = ends
    room = _INSET * np.nan_to_num(np.minimum(highest - lowest, high - low if stated else widths), posinf=0)
    return np.maximum(low, lowest + room), np.minimum(high, highest - room)


def _end(name: str, setup: Setup, signs: Array, low: Array, high: Array) -> End | None:
    count = len(signs)
    centre, corner = setup.u0.clip(low[:count], high[:count]), np.where(signs < 0, low[:count], high[:count])
    stable = _is_stable(setup)

    def resting(u: Array) -> Setup | None:
        with suppress(SysidMpcError):
            moved = setup.at(u0=on_levels(u, setup.specification))
            if ((low[count:] <= moved.y0) & (moved.y0 <= high[count:])).all() and (_is_stable(moved) or not stable):
                return moved
        return None

    found, (inside, outside) = resting(corner), (0.0, 1.0)
    for _ in range(0 if found else _BISECTIONS):
        trial = resting(centre + (share := (inside + outside) / 2) * (corner - centre))
        found, inside, outside = (trial, share, outside) if trial else (found, inside, share)
    if found is None:
        return None
    opposite = np.where(signs < 0, high[:count], low[:count])
    steps = (resting(found.u0 + share * (opposite - found.u0)) for share in (_STEP, _STEP / 3, _STEP / 10))
    inwards = next((each for each in steps if each and (each.y0 != found.y0).any()), None)
    return End(name, found, {"u0": found.u0.tolist()}, inwards.y0) if inwards else None


def _levels(setup: Setup, low: Array, high: Array) -> Iterator[End]:
    """Integrating outputs rest at any level, so it is they that go to the ends."""
    ramps, inset = setup.model.integrating, _INSET * (high - low)
    if not np.isfinite(inset[ramps]).all() or (inset[ramps] <= 0).any():
        return
    for name, level, sign in (("low end", low + inset, 1), ("high end", high - inset, -1)):
        with suppress(SysidMpcError):
            level = np.where(ramps, level, setup.y0)
            step = sign * np.where(ramps, np.minimum(setup.sizes.y, (high - low) / 2), 0.0)
            yield End(name, setup.at(level), {"level": level.tolist()}, level + step)


def _is_stable(setup: Setup) -> bool:
    """A plant that cannot be linearised has settled by simulation, and so is stable."""
    return setup.plant.simulated or not setup.plant.linearize(setup.dt).unstable
