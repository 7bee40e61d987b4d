"""A static curve: a cubic spline within the range that was tested, and a straight line beyond it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError

_TABLE_POINTS = 16
"""Between two knots, at which a curve is tabulated."""


@dataclass(frozen=True, eq=False)
class Curve:
    """The cubic Hermite spline through the knots (x, y), with these slopes there."""

    x: Array
    y: Array
    slopes: Array

    def __call__(self, x: Any) -> Array:
        inside = np.minimum(np.maximum(x, self.x[0]), self.x[-1])
        return np.asarray(self._spline(inside) + (x - inside) * np.where(x < inside, self.slopes[0], self.slopes[-1]))

    def slope(self, x: Any) -> Array:
        return np.asarray(self._spline(np.clip(x, self.x[0], self.x[-1]), 1))

    @cached_property
    def table(self) -> tuple[Array, Array]:
        """Points (x, y) so close that straight lines between them follow the curve."""
        x = np.interp(np.arange((len(self.x) - 1) * _TABLE_POINTS + 1) / _TABLE_POINTS, np.arange(len(self.x)), self.x)
        return x, self(x)

    @property
    def rises(self) -> bool:
        """Whether the curve never falls, so that it can be inverted."""
        y = self.table[1]
        return bool(y[-1] > y[0] and np.diff(y).min() >= -1e-9 * (y[-1] - y[0]))

    def inverse(self, y: float) -> float:
        """Of a curve that rises."""
        from scipy.optimize import brentq

        low, high, width = self.x[0], self.x[-1], np.ptp(self.x)
        for wider in (0.0, 1.0, 100.0):
            if self(low - wider * width) <= y <= self(high + wider * width):
                ends = low - wider * width, high + wider * width
                return float(brentq(lambda x: self(x) - y, *ends, xtol=1e-13 * width))
        raise ModelError(f"The model's output never comes to {y:g}. Stay within the range in which it was tested.")

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicHermiteSpline

        return CubicHermiteSpline(self.x, self.y, self.slopes)


def as_table(curves: dict[int, Curve]) -> Array:
    """(knots, 4): the number of the signal, x, y and the slope."""
    rows = [np.column_stack([np.full(len(each.x), k), each.x, each.y, each.slopes]) for k, each in curves.items()]
    return np.vstack([np.empty((0, 4)), *rows])


def from_table(table: Array, signals: int, what: str) -> dict[int, Curve]:
    """The inverse of `as_table`."""
    if not np.isin(table[:, 0], np.arange(signals)).all():
        raise ModelError(f"The first column of {what} must number its signals, from 0 to {signals - 1}.")
    curves = {int(k): Curve(*table[table[:, 0] == k, 1:].T) for k in np.unique(table[:, 0])}
    if any(len(each.x) < 2 or (np.diff(each.x) <= 0).any() for each in curves.values()):
        raise ModelError(f"Each curve of {what} needs two or more knots, in rising order.")
    return curves


def applied(curves: dict[int, Curve], signals: Array) -> Array:
    """Signals (..., count) through their curves. One without a curve passes as it is."""
    result = np.array(signals, dtype=float)
    for k, curve in curves.items():
        result[..., k] = curve(result[..., k])
    return result


def slopes_at(curves: dict[int, Curve], point: Array) -> Array:
    return np.array([curves[k].slope(x) if k in curves else 1.0 for k, x in enumerate(point)], dtype=float)
