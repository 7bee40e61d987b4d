"""Levenberg-Marquardt for small bounded least-squares problems, which one fit solves thousands of times.

    (J J' + damping diag(J J')) step = -J r

for the residual r (rows,) and its Jacobian J (parameters, rows). Parameters at a bound that the gradient pushes
against are held there. scipy.optimize.least_squares spends more on the bookkeeping of an iteration than these problems
take to evaluate.

D. W. Marquardt (1963), An algorithm for least-squares estimation of nonlinear parameters. J. SIAM 11(2).
"""

import math
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.linalg import lapack

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled

_RETRIES = 6
"""Each raises the damping tenfold. After these the step is too short to matter."""
_NUDGE = 1e-6
_NEGLIGIBLE_VARIANCE = 1e-18


class Point(Protocol):
    """The residual at one value of the parameters. `cost` is its sum of squares, or infinity if it is ruled out."""

    residual: Array
    cost: float


P = TypeVar("P", bound=Point)


def _of_jacobian(point: Any) -> tuple[Array, Array]:
    """For a point whose `jacobian()` gives the residual's derivatives (parameters, rows)."""
    jacobian = point.jacobian()
    return jacobian @ jacobian.T, jacobian @ point.residual


def levenberg_marquardt(
    evaluate: Callable[[Array], P],
    x: Array,
    limits: Array,
    iterations: int,
    tolerance: float,
    prior: Callable[[Array], Array] | None = None,
    normal_equations: Callable[[P], tuple[Array, Array]] = _of_jacobian,
) -> P:
    """Levenberg-Marquardt steps from `x`. The rows of `limits` are the lowest values, highest values and longest steps.

    It minimises rows log(cost) + |prior(x)|^2, which is minus twice the log of the posterior if `prior` gives standard
    normal deviates, and stops when a step gains less than `tolerance` in that. `normal_equations` gives J J' and J r.
    """
    limits = np.ascontiguousarray(limits, float)
    x = np.minimum(np.maximum(x, limits[0]), limits[1])
    point, damping = evaluate(x), 1e-4
    rows = len(point.residual)

    def weighted(point: P, x: Array) -> tuple[float, Array | None]:
        if prior and (surprise := (deviates := prior(x)).dot(deviates)):
            return point.cost * math.exp(surprise / rows), deviates
        return point.cost, None

    cost, deviates = weighted(point, x)
    for _ in range(iterations if len(x) else 0):
        if not _NEGLIGIBLE_VARIANCE * rows < cost < np.inf:
            break
        (gram, slope), variance = normal_equations(point), point.cost / rows
        if prior and deviates is not None:
            pull = np.array([prior(x + each) - deviates for each in _NUDGE * np.eye(len(x))]) / _NUDGE
            gram, slope = gram + variance * pull @ pull.T, slope + variance * pull @ deviates
        gram, slope, worthwhile = np.ascontiguousarray(gram), np.ascontiguousarray(slope), tolerance * variance
        for _ in range(_RETRIES):
            *_, step, singular = lapack.dgesv(*_damped(gram, slope, x, limits, variance, damping))
            if singular or -slope.dot(step) < worthwhile:
                return point
            moved = _moved(x, step, limits)
            trial = evaluate(moved)
            lower, deviates = weighted(trial, moved)
            if lower < cost:
                break
            damping = max(damping * 10, 1e-3)
        else:
            break
        x, point, cost, gained, damping = moved, trial, lower, cost - lower, max(damping / 10, 1e-10)
        if gained < worthwhile / 4:
            break
    return point


@compiled
def _damped(gram: Array, slope: Array, x: Array, limits: Array, variance: float, damping: float) -> tuple[Array, Array]:
    """The equations of the step. Those of a parameter that is held say that it stays."""
    matrix, target = np.empty(gram.shape), np.empty(len(x))
    for i in range(len(x)):
        pushed = (x[i] <= limits[0, i] and slope[i] > 0) or (x[i] >= limits[1, i] and slope[i] < 0)
        target[i] = 1.0 if gram[i, i] > 0 and not pushed else 0.0
    for i in range(len(x)):
        for j in range(len(x)):
            matrix[i, j] = gram[i, j] if target[i] and target[j] else 0.0
    for i in range(len(x)):
        # The second term keeps a parameter that the data barely see from taking over the step.
        matrix[i, i] += damping * (gram[i, i] + variance * 100 / limits[2, i] / limits[2, i]) if target[i] else 1.0
        target[i] = -slope[i] if target[i] else 0.0
    return matrix, target


@compiled
def _moved(x: Array, step: Array, limits: Array) -> Array:
    moved, excess = np.empty(len(x)), 1.0
    for i in range(len(x)):
        excess = max(excess, abs(step[i] / limits[2, i]))
    for i in range(len(x)):
        moved[i] = min(max(x[i] + step[i] / excess, limits[0, i]), limits[1, i])
    return moved
