"""Static curves as a DCS's signal characteriser holds them: tables of straight lines, which invert exactly."""

from collections.abc import Mapping

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.curve import Curve

_LEAST_SLOPE = 0.02
"""Of a curve's mean slope. Where it is flatter, its inverse would blow noise up, so the loop is left slower there."""


class Characterisers:
    """One curve that rises, or none, for each of `count` signals. Arrays are (..., count); NaN and infinity pass."""

    def __init__(self, curves: Mapping[int, Curve], count: int, offsets: Array | None = None) -> None:
        self.curved, self.usual_slopes = np.isin(np.arange(count), list(curves)), np.ones(count)
        self._tables: dict[int, tuple[Array, Array, Array]] = {}
        for k, curve in curves.items():
            x, y = curve.table
            slopes = np.maximum(np.diff(y) / np.diff(x), _LEAST_SLOPE * np.ptp(y) / np.ptp(x))
            steeper = np.r_[0.0, np.cumsum(slopes * np.diff(x))]
            steeper += np.median(y - steeper) + (0.0 if offsets is None else offsets[k])
            self._tables[k], self.usual_slopes[k] = (x, steeper, slopes), np.median(slopes)

    def forward(self, values: Array) -> Array:
        result = np.array(values, dtype=float)
        for k, (x, y, slopes) in self._tables.items():
            result[..., k] = _along(result[..., k], x, y, slopes[0], slopes[-1])
        return result

    def backward(self, values: Array) -> Array:
        result = np.array(values, dtype=float)
        for k, (x, y, slopes) in self._tables.items():
            result[..., k] = _along(result[..., k], y, x, 1 / slopes[0], 1 / slopes[-1])
        return result

    def slopes(self, point: Array) -> Array:
        found = np.ones(len(point))
        for k, (x, _, slopes) in self._tables.items():
            found[k] = slopes[np.searchsorted(x[1:-1], point[k])]
        return found

    def reach(self, point: Array, step: Array) -> Array:
        """The most that a step of this size from `point`, up or down, changes the curves."""
        if np.isinf(step[self.curved]).all():
            return step
        below, here, above = self.forward(np.array([point - step, point, point + step]))
        return np.where(self.curved, np.maximum(above - here, here - below), step)


def _along(at: Array, x: Array, y: Array, first: float, last: float) -> Array:
    return np.asarray(np.interp(at, x, y) + first * np.minimum(at - x[0], 0.0) + last * np.maximum(at - x[-1], 0.0))
