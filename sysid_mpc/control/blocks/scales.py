"""How large and how slow a model's signals are, so that tuning rules need not know the engineering units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ControllerError
from sysid_mpc.control.blocks.pairwise import dead_times
from sysid_mpc.control.interface import Limits
from sysid_mpc.models import Model, realize
from sysid_mpc.models.analysis import settling_time

_MOST_GROWTH = 30.0
"""An unstable response is followed until it has grown this many times."""
_BEYOND_TEST = 4.0
"""A response counts up to this many of the test's longest holds; what follows is extrapolation."""
_NOISE_FLOOR, _ROUNDING = 5.0, 1e-13
"""An output's scale is at least this many standard deviations of its noise, so that noise is never weighted as
signal."""
_SETTLED = 0.02
"""The usual 2 % settling band."""
_RINGING = 0.25
"""A swing that counts, as a share of the largest response."""
_LARGEST_HINT = 100.0
"""Limits much further out are more often stand-ins for none than the size of a signal."""
_RAMP_TIME = 40.0
"""The time constant, in samples, that stands in for that of an integrator of which nothing else is known."""


@dataclass(frozen=True, eq=False)
class Scales:
    """A move of `u` on an input changes the outputs by about `y`. Times are in samples.

    Only ratios mean anything unless `absolute`: then `u` is the amplitude of the plant test.

    ==========================  ===========
    u                           (inputs,)
    y, dead_time, lag           (outputs,)
    ==========================  ===========
    """

    u: Array
    y: Array
    absolute: bool
    dead_time: Array
    lag: Array
    settling: int


def noise_level(model: Model) -> Array:
    """The standard deviation of each output's innovations; zero if the model does not say."""
    if model.noise is None:
        return np.zeros(len(model.outputs))
    return np.sqrt(np.abs(np.diag(model.noise.covariance)))


def storage_intervals(model: Model, names: Sequence[str]) -> Array:
    """The seconds between the stored values of these signals, where the fit found that longer than a sample; else 0.

    Their dead times are unknown by about that much, either way.
    """
    found = model.info.scores.get("storage_intervals") or {}
    return np.array([found.get(name, 0.0) for name in names], dtype=float)


def input_steps(model: Model) -> Array:
    """The step responses as a controller sees them, until they have settled or have grown beyond all use.

    The measurement is taken before the move of the same sample, so a direct term shows one sample late.
    """
    form = realize(model)
    reach = _reach(model)
    samples = max(round(settling_time(model) / model.dt) + 1, reach)
    if model.unstable:
        samples = int(min(samples, reach + np.log(_MOST_GROWTH) / np.log(np.abs(form.poles).max())))
    steps = model.step_response(samples)
    steps[0] = 0.0
    return steps


def find_scales(model: Model) -> Scales:
    """The scales from the plant test where the model records one, and otherwise from its responses alone."""
    steps, slopes = input_steps(model), realize(model).asymptote[1][:, : len(model.inputs)]
    tested, reached = _half_ranges(model, model.inputs), _half_ranges(model, model.outputs)
    absolute = bool((tested > 0).all())
    longest = np.where(model.integrating, max(_RAMP_TIME, len(steps) / 4), np.inf)
    if absolute and (reached > 0).all():
        longest = _crossing_times(steps, slopes, tested, reached)
        if np.isfinite(longest).all():
            steps = steps[: _first_response(steps, tested).max() + int(_BEYOND_TEST * max(*longest, _RAMP_TIME))]
    size = np.maximum(np.abs(steps).max(axis=0), np.abs(slopes) * np.where(model.integrating, longest, 0)[:, None])
    if not size.any():
        raise ControllerError("No input of this model moves any output, so it cannot be controlled. Identify it again.")
    u = tested if absolute else _balanced_inputs(size)
    y = np.maximum(np.linalg.norm(size * u, axis=1), _NOISE_FLOOR * noise_level(model) * absolute)
    y = np.where(y > 0, y, np.where(reached > 0, reached, 1.0))

    dead_time = _first_response(steps[: _reach(model)] if model.unstable else steps, u)
    ramp = slopes * np.arange(1 - len(steps), 1)[:, None, None]
    remaining = np.linalg.norm((steps[-1] + ramp - steps) * u, axis=2) / y
    lag = np.where(model.integrating, longest, np.minimum(remaining.sum(axis=0) - dead_time, longest))
    if model.unstable:
        lag = np.minimum(lag, 1 / np.log(np.abs(realize(model).poles).max()))
    else:
        lag = np.minimum(lag, np.maximum(_ringing_period(steps, size * u / y[:, None]), 1.0))
    unsettled = np.flatnonzero(remaining.max(axis=1) > _SETTLED)
    return Scales(u, y, absolute, dead_time, np.maximum(lag, 1.0), int(unsettled.max(initial=0)) + 2)


def sized_by_limits(scales: Scales, limits: Limits, model: Model) -> Scales:
    """Scales of about the signals' real size, which the solvers' tolerances need. Without a test, limits tell it."""
    if scales.absolute:
        return scales
    on_inputs = np.array([limits.u_min - model.u0, limits.u_max - model.u0, limits.du_max]) / scales.u
    on_outputs = np.array([limits.y_min - model.y0, limits.y_max - model.y0]) / scales.y
    hints = np.abs(np.concatenate([on_inputs.ravel(), on_outputs.ravel()]))
    hints = np.sort(hints[np.isfinite(hints) & (hints > 0)])
    size = min(hints[(len(hints) - 1) // 2], _LARGEST_HINT) if len(hints) else 1.0
    return replace(scales, u=size * scales.u, y=size * scales.y)


def _crossing_times(steps: Array, slopes: Array, tested: Array, reached: Array) -> Array:
    """The samples in which the test's steps would carry each output across the test's range; infinite if it settles.

    An output that would go far beyond that range is an integrator as far as the test could tell.
    """
    beyond = np.abs(steps) @ tested > _BEYOND_TEST * reached
    times = np.where(beyond.any(axis=0), beyond.argmax(axis=0), np.inf)
    return np.divide(reached, np.abs(slopes) @ tested, out=times, where=slopes.any(axis=1))


def _ringing_period(steps: Array, shares: Array) -> Array:
    """For each output whose strongest pair rings, the samples in one swing; otherwise infinite.

    Such a plant is quick, however long it takes to come to rest.
    """
    periods = np.full(len(shares), np.inf)
    for i, j in enumerate(shares.argmax(axis=1)):
        size = np.abs(steps[:, i, j])
        if np.maximum(-np.diff(size), 0).sum() < 2.99 * _RINGING * size.max():
            continue  # It does not fall far enough for three peaks, and scipy.signal takes a second to load.
        from scipy.signal import find_peaks

        peaks = find_peaks(size, prominence=_RINGING * size.max())[0]
        if len(peaks) > 2:
            periods[i] = peaks[2] - peaks[1]
    return periods


def _reach(model: Model) -> int:
    """Samples enough for every delay to pass."""
    return int(realize(model).delays.max(initial=0)) + 3


def _half_ranges(model: Model, names: tuple[str, ...]) -> Array:
    ranges = np.array([model.info.ranges.get(name, (0.0, 0.0)) for name in names], dtype=float)
    return np.nan_to_num(ranges[:, 1] - ranges[:, 0], posinf=0.0) / 2


def _first_response(steps: Array, u: Array) -> Array:
    """For each output, the samples that pass before any input shows in it, beyond the one that always does."""
    return dead_times(np.linalg.norm(steps * u, axis=2))


def _balanced_inputs(size: Array) -> Array:
    """Input scales that make the entries of `size` most alike, by least squares on their logarithms.

    That follows any change of units exactly, and unlike repeated balancing it stays bounded where pairs are nil.
    """
    outputs, inputs = size.shape
    i, j = np.nonzero(size > _ROUNDING * np.minimum(size.max(axis=0), size.max(axis=1, keepdims=True)))
    design = np.hstack([np.eye(outputs)[i], -np.eye(inputs)[j]])
    u = np.exp(np.linalg.lstsq(design, np.log(size[i, j]), rcond=None)[0][outputs:])
    # A weak pair pulls the fit its way; giving each input the same largest share of an output undoes most of that.
    moved = (size * u)[size.any(axis=1)]
    share = (moved / np.linalg.norm(moved, axis=1, keepdims=True)).max(axis=0)
    u /= np.where(share > 0, share, 1.0)
    return np.asarray(u / np.exp(np.log(u).mean()))
