"""A nonlinear model's steady states and gains across the tested range of one input, with the others at rest."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.bands import half_width
from sysid_mpc.models.linear_system import independents_at_rest, tested_ranges
from sysid_mpc.models.model import Model


@dataclass(frozen=True, eq=False)
class Sweep:
    """`values` is (points,), and the others (points, outputs), with NaN where the model has no steady state.

    `reach` is the half-width of the gain's 95 % band.
    """

    values: Array
    levels: Array
    gains: Array
    reach: Array


def across_range(model: Model, independent: int, values: Array) -> list[Model | None]:
    """The model moved to each of these values."""
    found: list[Model | None] = []
    for value in values:
        v = independents_at_rest(model)
        v[independent] = value
        found.append(None)
        with suppress(ModelError):
            found[-1] = model._moved(v, model.y0)
    return found


def sweep(model: Model, independent: int, points: int) -> Sweep | None:
    """None if the model records no tested range."""
    low, high = tested_ranges(model, model.inputs + model.disturbances)[:, independent]
    if not low < high:
        return None
    values, absent = np.linspace(low, high, points), np.full(len(model.outputs), np.nan)

    def gains(moved: list[Model | None]) -> Array:
        return np.array([each.gain(disturbances=True)[:, independent] if each else absent for each in moved])

    moved, draws = across_range(model, independent, values), model.uncertainty.draws if model.uncertainty else ()
    refitted = np.array([gains(across_range(each, independent, values)) for each in draws])
    levels = np.array([each.y0 if each else absent for each in moved])
    return Sweep(values, levels, gains(moved), half_width(refitted) if len(draws) > 1 else levels * np.nan)
