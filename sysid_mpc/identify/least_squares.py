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

from sysid_mpc.common.arrays import Array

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
    low, high, longest = limits
    x = np.clip(x, low, high)
    point, damping = evaluate(x), 1e-4
    rows = len(point.residual)

    def weighted(point: P, x: Array) -> tuple[float, Array]:
        deviates = prior(x) if prior else np.empty(0)
        return point.cost * math.exp(deviates @ deviates / rows), deviates

    cost, deviates = weighted(point, x)
    for _ in range(iterations if len(x) else 0):
        if not _NEGLIGIBLE_VARIANCE * rows < cost < np.inf:
            break
        (gram, slope), variance = normal_equations(point), point.cost / rows
        if prior and deviates.any():
            pull = np.array([prior(x + each) - deviates for each in _NUDGE * np.eye(len(x))]) / _NUDGE
            gram, slope = gram + variance * pull @ pull.T, slope + variance * pull @ deviates
        free = (np.diag(gram) > 0) & ~((x <= low) & (slope > 0)) & ~((x >= high) & (slope < 0))
        gram, slope, worthwhile = gram[np.ix_(free, free)], slope[free], tolerance * variance
        # The second term keeps a parameter that the data barely see from taking over the step.
        metric = np.diag(np.diag(gram) + variance * 100 / longest[free] ** 2)
        for _ in range(_RETRIES):
            step = np.zeros(len(x))
            step[free] = -np.linalg.solve(gram + damping * metric, slope)
            if -slope @ step[free] < worthwhile:
                return point
            moved = np.clip(x + step / max(1.0, np.abs(step / longest).max()), low, high)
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
