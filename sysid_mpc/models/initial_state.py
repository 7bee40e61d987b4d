"""Start a model from measured data, whatever its kind.

The state is the one that earlier inputs would have left. They are held at a few levels p, for times that shrink towards
the start, and are estimated together with an offset on each output:

    minimise  |y - run(p, v) - offset|^2 / noise^2 + |p|^2 + |offset|^2,    p and offset in units of their likely size

So the state is one that the plant can have, however few samples there are to tell it.
"""

from typing import Protocol

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError
from sysid_mpc.common.names import fold, quoted
from sysid_mpc.common.regression import last_known
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.linear_system import LinearSystem, independents_at_rest, tested_ranges

_LEVELS = 6
"""Of each input. More can reach more states, and each costs a simulation in every iteration."""
_LIKELY_OFFSET = 0.1
"""Of an output's movement."""
_LEAST_NOISE = 1e-3
"""Of an output's movement. It stands for the model's own error where the data are exact."""
_LONGEST = 5000
"""Samples of the earlier inputs."""


class Past(Protocol):
    """What is needed of a Dataset."""

    u: Array
    y: Array
    d: Array
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]


def continued(model: LinearSystem, past: Past, v: Array) -> Array:
    """The outputs for the independents v that follow the measured `past`. Where v is NaN it stays as it was."""
    before, y = _matched(model, past)
    rows = 2 * _memory(model)
    whole = np.vstack([last_known(before, ~np.isnan(before))[-rows:], v])
    whole = last_known(whole, ~np.isnan(whole))
    whole = np.where(np.isnan(whole), independents_at_rest(model), whole)
    if np.isnan(y[-rows:]).all():
        raise ModelError(f"start has no measured output in its last {min(rows, len(y))} samples. End it earlier.")
    return started(model, whole, y[-rows:])[len(whole) - len(v) :]


def started(model: LinearSystem, v: Array, y: Array) -> Array:
    """The outputs for v (samples, independents), from the state that best explains the first rows y. NaN is missing."""
    from scipy.optimize import least_squares

    memory, rest = _memory(model), independents_at_rest(model)
    y = y[: 2 * memory]
    head, known, count = v[: len(y)], ~np.isnan(y), len(rest)
    holds = -np.diff(np.unique(np.geomspace(1, memory + 1, _LEVELS).round().astype(int))[::-1], prepend=2 * memory + 1)
    holds[-1] += 1
    reach = np.fmax(np.ptp(tested_ranges(model, model.inputs + model.disturbances), axis=0), 0.0)
    reach = np.maximum(reach, np.ptp(np.vstack([v, rest]), axis=0)) + 1e-12
    effect = np.abs(model.step_response(memory, disturbances=True)).max(axis=0) @ reach
    size = np.fmin(effect, np.ptp(tested_ranges(model, model.outputs), axis=0))
    size = np.maximum(size, 1e-3 * np.nan_to_num(np.fmax.reduce(np.abs(y - model.y0)))) + 1e-150
    noise = np.maximum(0.0 if model.noise is None else np.sqrt(np.diag(model.noise.covariance)), _LEAST_NOISE * size)
    offset = size * np.where(model.integrating, 1e3, _LIKELY_OFFSET)

    def run(p: Array, rows: Array) -> Array:
        earlier = np.repeat(rest + reach * p[: -len(size)].reshape(-1, count), holds, axis=0)
        return np.asarray(model._run(np.vstack([earlier, rows]))[len(earlier) :] + offset * p[-len(size) :])

    def misfit(p: Array) -> Array:
        levels = p[: -len(size)].reshape(-1, count)
        moves = np.diff(np.vstack([levels, (head[0] - rest) / reach]), axis=0)
        errors = np.nan_to_num(((run(p, head) - y) / noise)[known], nan=1e9).clip(-1e9, 1e9)
        return np.concatenate([errors, 0.1 * levels.ravel(), moves.ravel(), p[-len(size) :]])

    guesses = [np.tile(level, len(holds)) for level in ((head[0] - rest) / reach, np.zeros(count))]
    found = [least_squares(misfit, np.r_[each, 0 * size], max_nfev=25, ftol=1e-4) for each in guesses]
    return run(min(found, key=lambda each: each.cost).x, v)


def _memory(model: LinearSystem) -> int:
    """The samples for which an input still matters."""
    return int(np.clip(settling_time(model) / model.dt, 8, _LONGEST))


def _matched(model: LinearSystem, past: Past) -> tuple[Array, Array]:
    """The independents and the outputs in the model's order: by name, or else by position."""
    if not all(hasattr(past, name) for name in ("u", "y", "d", "dt", "outputs")):
        raise ModelError(f"start must be a Dataset, not a {type(past).__name__}. Make one with Dataset(u, y, dt).")
    if abs(past.dt / model.dt - 1) > 1e-3:
        raise ModelError(f"start is sampled every {past.dt:g} s, and the model every {model.dt:g} s. Resample one.")
    found = []
    for ours, theirs, values in (
        (model.inputs + model.disturbances, past.inputs + past.disturbances, np.hstack([past.u, past.d])),
        (model.outputs, past.outputs, past.y),
    ):
        places = {fold(name): k for k, name in enumerate(theirs)}
        if all(fold(name) in places for name in ours):
            values = values[:, [places[fold(name)] for name in ours]]
        elif len(ours) != len(theirs):
            raise ModelError(f"The model has {quoted(ours)}, but start has {quoted(theirs)}. Give it the same signals.")
        found.append(values)
    return found[0], found[1]
