"""Confidence bands on a model's step responses and gains."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.model import Model, Uncertainty

_POINTS = 150


def band_points(rows: int) -> Array:
    """Sample numbers below `rows`, closer together at the start."""
    if rows <= _POINTS:
        return np.arange(rows)
    return np.unique(np.round((rows - 1) * np.linspace(0, 1, _POINTS) ** 1.5).astype(int))


def responses(model: Model, at: Array) -> Array:
    """The step responses at these samples, and the gains as one more point."""
    return np.concatenate([model.step_response(at[-1] + 1, disturbances=True)[at], model.gain(disturbances=True)[None]])


def banded(times: Array, low: Array, high: Array, draws: Sequence[Model]) -> Uncertainty:
    """The last point of each band is the gain's."""
    return Uncertainty(times, low[:-1], high[:-1], low[-1], high[-1], tuple(draws))


def jackknife(model: Model, refits: Sequence[Model], rows: int) -> Uncertainty:
    """Bands over `rows` samples, from two or more models that each missed one block of the data."""
    at = band_points(rows)
    nominal, reach = responses(model, at), half_width(np.array([responses(each, at) for each in refits]))
    return banded(at * model.dt, nominal - reach, nominal + reach, refits)


def half_width(refitted: Array) -> Array:
    """Of the jackknife's 95 % interval, for estimates along the first axis (Quenouille and Tukey)."""
    return np.asarray(special.stdtrit(len(refitted) - 1, 0.975) * np.sqrt(len(refitted) - 1) * refitted.std(axis=0))
