"""Follow a plan in open loop for as long as its forecast stays within the limits, and hold the inputs once it does not.

    forecast = the plan's outputs + S * (the signals' departures from the plan) + the latest error

The inputs are then held at the values nearest to theirs that keep the forecast within the limits, until a new plan
comes.
"""

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.step_test.history import History
from sysid_mpc.step_test.planning import Plan
from sysid_mpc.step_test.posterior import convolved
from sysid_mpc.step_test.specification import Specification

_SMOOTHING = 4.0
"""Cycles over which the error is averaged."""
_USED = 0.75
"""Of a plan. The forecast behind the rest is too short to be trusted."""
_STRICTNESS = 30.0
"""A violation as large as an amplitude's effect counts as this many amplitudes of movement."""


class Follower:
    """`abandoned` is whether the plan has been left, so that a new one is wanted."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.abandoned, self._row = plan, False, plan.start
        self._u, self._y = plan.u.copy(), plan.y.copy()
        self._away, self._d = np.zeros(plan.steps.shape[2]), plan.d
        self._error, self._trend = np.zeros(len(plan.margin)), np.zeros(len(plan.margin))

    def spent(self, row: int) -> bool:
        return row - self.plan.start >= _USED * len(self._u)

    def ahead(self, row: int, count: int) -> Array:
        """The inputs that it means to send from this row on."""
        return np.asarray(self._u[np.clip(row - self.plan.start + np.arange(count), 0, len(self._u) - 1)])

    def rest(self, row: int) -> tuple[Array, Array]:
        """The inputs from this row to the plan's end, and the outputs that are expected one row after each."""
        k = max(row - self.plan.start, 0)
        return self._u[k:-1], self._y[k + 1 :] + self._error

    def wanted(self, history: History, specification: Specification, center: Array, free: Array) -> Array:
        """The inputs for the next row of the history."""
        self._take_in(history)
        k, limits = len(history) - self.plan.start, specification.limits
        low, high = limits.y_min + self.plan.margin / 3, limits.y_max - self.plan.margin / 3
        window = min(len(self._u) // 3, len(self._u) - k)
        path = self._y[k : k + window] + self._error + self._trend * np.arange(window)[:, None]
        if ((path < low) | (path > high)).any():
            self._hold(k, history.u[-1])
            path = self._y[k : k + window] + self._error + self._trend * np.arange(window)[:, None]
            inside = (limits.y_min + self.plan.margin, limits.y_max - self.plan.margin)
            reach = [np.where(free, each, self._u[k]) for each in specification.reach(center)]
            # The steady state counts as often as the transient, or an inverse response would be driven the wrong way.
            steps, gains = self.plan.steps[:window, :, : len(center)], self.plan.steps[-1, :, : len(center)]
            path = np.vstack([path, np.where(self.plan.ramps, path, self._y[-1] + self._error)])
            steps = np.vstack([steps, np.where(self.plan.ramps[:, None], steps, gains)])
            self._hold(
                k, specification.on_levels(_safest(path, inside, steps, self._u[k], reach, specification), center)
            )
        return np.asarray(self._u[k])

    def _take_in(self, history: History) -> None:
        plan = self.plan
        for row in range(self._row, min(len(history), plan.start + len(self._u))):
            k = row - plan.start
            away = np.concatenate([history.u[row] - self._u[k], history.d[row] - self._d])
            away = np.where(np.isnan(away), self._away, away)
            if (away != self._away).any():
                self._y[k:] += plan.steps[: len(self._y) - k] @ (away - self._away)
            self._away = away
            surprise = np.nan_to_num(history.y[row] - self._y[k] - self._error)
            self._trend += plan.ramps * surprise / _SMOOTHING / len(self._u) * 8
            self._error += self._trend + surprise / _SMOOTHING
        self._row = max(self._row, len(history))

    def _hold(self, k: int, u: Array) -> None:
        """Put constant inputs in the place of the rest of the plan."""
        inputs = self._u.shape[1]
        u = np.where(np.isnan(u), self._u[k], u)
        change = np.diff((u - self._u[k:] - self._away[:inputs]).T, prepend=0.0)
        if change.any():
            self._y[k:] += convolved(self.plan.steps[..., :inputs].transpose(1, 2, 0), change[None]).sum(axis=1).T
        self._u[k:], self._away[:inputs], self.abandoned = u, 0.0, True


def _safest(
    path: Array, inside: tuple[Array, Array], steps: Array, u: Array, reach: list[Array], specification: Specification
) -> Array:
    from scipy.optimize import minimize

    amplitude = np.where(specification.amplitude > 0, specification.amplitude, 1.0)
    some = slice(None, None, 1 + len(path) // 80)
    steps, path = steps[some] * amplitude, path[some]
    size = np.abs(steps).max(axis=(0, 2)) / _STRICTNESS + 1e-150

    def cost(x: Array) -> tuple[float, Array]:
        y = path + steps @ x
        beyond = (y - np.clip(y, *inside)) / size
        return float(x @ x + np.sum(beyond**2) / len(y)), 2 * (
            x + np.einsum("ki,kij->j", beyond / size, steps) / len(y)
        )

    bounds = np.sort(np.transpose([(each - u) / amplitude for each in reach]))
    return np.asarray(u + amplitude * minimize(cost, 0 * u, jac=True, method="L-BFGS-B", bounds=bounds).x)
