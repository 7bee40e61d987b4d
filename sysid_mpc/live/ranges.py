"""Each signal's valid range and largest change: from the tags file, else the server, else the model and the limits."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.control.interface import Limits
from sysid_mpc.live.signal_tags import InputTags, SignalTags
from sysid_mpc.live.tags import Tags
from sysid_mpc.live.validity import ValidRange
from sysid_mpc.live.variables import Variable
from sysid_mpc.models import Model, NonlinearModel
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.linear_system import tested_ranges
from sysid_mpc.models.sweep import across_range

# All of these trade the same: wider lets more false readings pass, and narrower takes a real upset for a fault.
_TEST_WIDTHS = 4.0
"""A default range goes this many widths of the test beyond all that is known, or the reach if that is more."""
_MOST_REACH = 10.0
"""The reach counts up to this many widths of the test: limits further out are often stand-ins for none."""
_CHANGE = 0.1
"""The largest change in a cycle, as a share of a signal's span."""
_NOISE_DEVIATIONS, _MODEL_ERROR = 10.0, 2.0
"""No change is a spike within this many deviations of the noise, or this many times what the moves explain."""
_LEVELS = 21
_RAMP_SAMPLES = 100
"""An integrator has no steady state, so its reach is how far it gets in this many samples."""


def default_ranges(model: Model, limits: Limits, dt: float) -> dict[str, ValidRange]:
    """Wide ranges, to stop fault codes and not to judge the process.

        reach = max_k |S[k]| (u_max - u_min)          how far the inputs can move each output

    for the step responses S. An input's range is its limits and its test, with as much again on either side.
    """
    inputs = len(model.inputs)
    u_test, y_test, d_test = (
        tested_ranges(model, names) for names in (model.inputs, model.outputs, model.disturbances)
    )
    u_known = _hull(u_test, limits.u_min, limits.u_max)
    u_span, limited = np.nan_to_num(u_known[1] - u_known[0]), np.isfinite(limits.u_max - limits.u_min)
    u_span = np.where(limited & (u_span == 0), np.maximum(np.abs(u_known[0]), 1.0), u_span)  # pinned by its limits
    u_change = np.minimum(limits.du_max, _or_infinite(_CHANGE * u_span * limited))
    u_ranges = _widened(u_known, u_span * np.where(limited, 1.0, _TEST_WIDTHS), u_change)

    cycle = math.ceil(dt / model.dt)
    samples = max(round(settling_time(model) / model.dt), cycle, _RAMP_SAMPLES * bool(model.integrating.any()))
    with np.errstate(all="ignore"):  # an unstable response may overflow
        steps = np.nan_to_num(_steepest(model, samples + 2), nan=0, posinf=0, neginf=0)
    sizes, (y_width, d_width) = np.abs(steps).max(axis=0), (np.nan_to_num(t[1] - t[0]) for t in (y_test, d_test))
    reach = np.minimum(sizes @ np.concatenate([u_span, d_width]), _or_infinite(_MOST_REACH * y_width))
    margin = np.maximum(_TEST_WIDTHS * y_width, reach)
    # Within one cycle an output changes by no more than the fastest part of its response to the inputs' whole span.
    fastest = np.abs(steps - np.pad(steps, ((cycle, 0), (0, 0), (0, 0)))[: len(steps)]).max(axis=0)
    explained = np.minimum(fastest @ np.concatenate([u_span, d_width]), reach)
    noise = np.sqrt(np.abs(np.diag(model.noise.covariance))) if model.noise else 0.0
    y_change = np.maximum(_CHANGE * np.maximum(y_width, reach), _MODEL_ERROR * explained)
    y_change = np.where(margin > 0, np.maximum(y_change, _NOISE_DEVIATIONS * noise), np.inf)
    y_ranges = _widened(_hull(y_test, limits.y_min, limits.y_max, model.y0), margin, y_change)

    # A disturbance that no test has measured is sized by what it would take to match the inputs' reach.
    with np.errstate(all="ignore"):
        matching = np.nan_to_num(reach[:, None] / sizes[:, inputs:], nan=0, posinf=0).max(axis=0)
    d_width = np.where(d_width > 0, d_width, matching)
    d_ranges = _widened(_hull(d_test, model.d0), _TEST_WIDTHS * d_width, _or_infinite(d_width))
    return dict(zip(model.inputs + model.outputs + model.disturbances, u_ranges + y_ranges + d_ranges, strict=True))


def valid_ranges(
    tags: Tags, variables: Mapping[str, Variable], defaults: Mapping[str, ValidRange]
) -> dict[str, ValidRange]:
    """The ranges in force, by signal."""
    return {name: _valid_range(tag, variables, defaults.get(name, ValidRange())) for name, tag in tags.signals.items()}


def _valid_range(tag: SignalTags, variables: Mapping[str, Variable], valid: ValidRange) -> ValidRange:
    nodes = tag.nodes(("write", "readback") if isinstance(tag, InputTags) else ("measurement",))
    if tag.valid_range:
        valid = replace(valid, low=tag.valid_range[0], high=tag.valid_range[1], source="tags file")
    elif declared := [ends for node in nodes if (ends := variables[node].eu_range)]:
        lows, highs = zip(*declared, strict=True)
        valid = replace(valid, low=max(lows), high=min(highs), source="EURange")
    usual = valid.max_change if math.isfinite(valid.max_change) else _CHANGE * abs(valid.high - valid.low)
    return replace(valid, max_change=tag.max_change or usual)


def _steepest(model: Model, samples: int) -> Array:
    """The step responses. Of a nonlinear model, each pair's is the largest across the range of its input."""
    steps = model.step_response(samples, disturbances=True)
    for j, (low, high) in enumerate(tested_ranges(model, model.inputs + model.disturbances).T):
        values = np.linspace(low, high, _LEVELS) if isinstance(model, NonlinearModel) and low < high else np.empty(0)
        for moved in filter(None, across_range(model, j, values)):
            own = moved.step_response(samples, disturbances=True)[..., j]
            steps[..., j] = np.where(np.abs(own).max(axis=0) > np.abs(steps[..., j]).max(axis=0), own, steps[..., j])
    return steps


def _hull(*values: Array) -> Array:
    """(2, signals): the least and the greatest of the finite values."""
    known = np.vstack(values)
    known = np.where(np.isfinite(known), known, np.nan)
    return np.array([np.fmin.reduce(known), np.fmax.reduce(known)])


def _or_infinite(size: Array) -> Array:
    """A size of zero means that nothing is known."""
    return np.where(size > 0, size, np.inf)


def _widened(ends: Array, margin: Array, max_change: Array) -> list[ValidRange]:
    low, high = np.nan_to_num(ends[0]) - _or_infinite(margin), np.nan_to_num(ends[1]) + _or_infinite(margin)
    return [ValidRange(*row) for row in np.column_stack([low, high, max_change]).tolist()]
