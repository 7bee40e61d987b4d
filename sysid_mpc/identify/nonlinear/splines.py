"""A cubic spline that is linear in its parameters, which are its slopes.

    curve(x) = sum over m of slopes[m] I_m(x)

I_m is the integral of a quadratic B-spline, so slopes of zero or more make a rising curve (Ramsay, 1988, Monotone
regression splines in action). Beyond its end knots the curve goes on straight. It is zero at its middle knot.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.curve import Curve

_BEND = 1.0
"""The likely change from one slope to the next, beside a mean slope of one. It only tames stretches with few data."""
_LEAST_SHARE = 0.004
"""Of the data, between two knots."""


@dataclass(frozen=True, eq=False)
class Spline:
    """`slopes` has one entry more than `knots`."""

    knots: Array
    slopes: Array
    rising: bool = False

    @classmethod
    def straight(cls, x: Array, intervals: int) -> "Spline":
        """The identity, but for a constant, on knots that suit the values x."""
        knots = _knots(x, intervals, None)
        return cls(knots, np.ones(len(knots) + 1))

    def reknotted(self, x: Array, intervals: int) -> "Spline":
        """About the same curve, but for a constant, on knots that are closer where it bends."""
        other = Spline(_knots(x, intervals, self), np.empty(0), self.rising)
        points = np.interp(np.linspace(0, 1, 8 * len(other.knots)), np.linspace(0, 1, len(other.knots)), other.knots)
        slopes = np.linalg.lstsq(np.c_[other.basis(points).T, np.ones(len(points))], self(points))[0][:-1]
        return replace(other, slopes=slopes.clip(min=0) if self.rising else slopes)

    @cached_property
    def _integrals(self) -> tuple[Array, Array]:
        """The padded knots, and the map (coefficients, slopes) to the cubic B-spline's coefficients."""
        from scipy.interpolate import BSpline

        padded = np.pad(self.knots, 3, mode="edge")
        widths = (padded[4:-1] - padded[1:-4]) / 3
        summed = np.tri(len(widths) + 1, len(widths), -1) * widths
        return padded, summed - BSpline(padded, summed, 3)(self.knots[len(self.knots) // 2])

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import BSpline, PPoly

        padded, summed = self._integrals
        return PPoly.from_spline(BSpline.construct_fast(padded, summed @ self.slopes, 3))

    def __call__(self, x: Array) -> Array:
        inside = np.clip(x, self.knots[0], self.knots[-1])
        return np.asarray(self._spline(inside) + (x - inside) * np.where(x < inside, self.slopes[0], self.slopes[-1]))

    def slope(self, x: Array) -> Array:
        return np.asarray(self._spline(np.clip(x, self.knots[0], self.knots[-1]), 1))

    def basis(self, x: Array) -> Array:
        """(slopes, values): the I_m."""
        from scipy.interpolate import BSpline

        (padded, summed), inside = self._integrals, np.clip(x, self.knots[0], self.knots[-1])
        result = np.ascontiguousarray((BSpline.design_matrix(inside, padded, 3, extrapolate=True) @ summed).T)
        result[0] += np.minimum(x - inside, 0.0)
        result[-1] += np.maximum(x - inside, 0.0)
        return result

    @property
    def x(self) -> Array:
        return self.slopes

    def at(self, x: Array) -> "Spline":
        other = Spline(self.knots, x, self.rising)
        other.__dict__["_integrals"] = self._integrals
        return other

    @property
    def limits(self) -> Array:
        return np.repeat([[0.0 if self.rising else -np.inf], [np.inf], [100.0]], len(self.slopes), axis=1)

    @property
    def prior(self) -> Array:
        """Rows of P: the changes of slope, each over the width in which it happens."""
        share = np.diff(self._integrals[0][2:-2])
        share = (share[:-1] + share[1:]) / (2 * np.ptp(self.knots))
        return np.diff(np.eye(len(self.slopes)), axis=0) * np.sqrt(share)[:, None] / _BEND

    @property
    def reversal(self) -> float:
        """The share of its whole travel that the curve makes against its main direction."""
        moves = np.diff(self(np.linspace(self.knots[0], self.knots[-1], 400)))
        return float((1 - abs(moves.sum()) / (np.abs(moves).sum() + 1e-300)) / 2)

    def curve(self) -> Curve:
        return Curve(self.knots, self(self.knots), self.slope(self.knots))


def _knots(x: Array, intervals: int, shape: Spline | None) -> Array:
    """Evenly spread in a blend of width, share of the data and, given a shape, the root of its curvature.

    There are no more slopes to estimate than x has distinct values less one, as far as a cubic allows.
    """
    values, counts = np.unique(x.round(9), return_counts=True)
    grid = np.linspace(values[0], values[-1], 1001)
    share = np.interp(grid, values, (np.cumsum(counts) - counts / 2) / len(x))
    measures = [grid, share]
    if shape is not None:
        bends = np.sqrt(np.abs(np.diff(shape.slope(grid))) + 1e-12)
        measures += [np.r_[0.0, np.cumsum(bends)]] * 3
    blend = sum((each - each[0]) / np.ptp(each) for each in measures) / len(measures)
    knots = np.interp(np.linspace(0, 1, max(min(intervals, len(values) - 3), 1) + 1), blend, grid)
    kept = [knots[0]]
    for knot in knots[1:-1]:
        before, after = np.diff(np.interp([kept[-1], knot, knots[-1]], grid, share))
        kept += [knot] * bool(min(before, after) > _LEAST_SHARE)
    return np.array([*kept, knots[-1]])
