"""A model moved to another steady state, by Gauss-Newton steps on the inputs that are left free.

settling outputs:     y(v) = the level asked for
integrating outputs:  slope(v) = 0
"""

from typing import TypeVar

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.linear_system import LinearSystem, independents_at_rest, tested_ranges

_Kind = TypeVar("_Kind", bound=LinearSystem)
_STEPS, _HALVINGS = 60, 25
_TOLERANCE = 1e-7
"""Of the first error, and of what the inputs do across their range."""


def at_rest(model: _Kind, v: Array, y: Array) -> _Kind:
    """The model about the steady state with these independents and outputs, which are NaN where free."""
    if np.isinf(v).any() or np.isinf(y).any():
        raise ModelError("A steady state needs finite values.")
    if np.isnan(v).all() and np.isnan(y).all():
        return model
    ramps, levels = model.integrating, np.where(np.isnan(y), model.y0, y)
    free = np.flatnonzero(np.isnan(v[: len(model.inputs)]))
    rows, point = ramps | ~np.isnan(y), np.where(np.isnan(v), independents_at_rest(model), v)
    width = np.ptp(tested_ranges(model, model.inputs + model.disturbances), axis=0)
    width = width if (width > 0).all() else np.ones(len(width))
    size = (np.abs(model.gain(disturbances=True)) @ width + 1e-300)[rows]

    def error(point: Array) -> tuple[_Kind, Array]:
        moved = model._moved(point, levels)
        return moved, np.where(ramps, model._ramps(point), moved.y0 - levels)[rows] / size

    moved, left = error(point)
    tolerance = _TOLERANCE * (np.linalg.norm(left) + 1e-3)
    for _ in range(_STEPS):
        if np.linalg.norm(left) <= tolerance:
            return moved
        step = np.zeros(len(point))
        step[free] = np.linalg.lstsq((moved.gain()[rows] / size[:, None] * width[: len(moved.u0)])[:, free], -left)[0]
        trials = (point + step * width / 2**k for k in range(_HALVINGS))
        nearer = ((each, *error(each)) for each in trials)
        if not (found := next((t for t in nearer if np.linalg.norm(t[2]) < 0.9999 * np.linalg.norm(left)), None)):
            break
        point, moved, left = found
    raise ModelError(
        "The model has no steady state there. Stay within the range in which it was tested, and leave an input free "
        "for each output that is given or integrates."
    )
