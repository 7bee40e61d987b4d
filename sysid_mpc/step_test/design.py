"""Choose the next moves of all inputs together: those that leave the least uncertainty, within all limits.

    minimise over u   log sum over outputs of trace(W inv(I + F(u) F(u)'))  +  travel  +  violations

I is the information so far, and F(u) the whitened regressors that the moves u would bring. W weighs the error of each
step response beside its own size, and that of the gain matrix G beside its inverse, which is large along a weak
direction. This is L-optimal design, solved again as the test goes on (Hjalmarsson, 2005, From experiment design to
closed-loop control, Automatica 41).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.step_test.posterior import SHAPES, Blocks, Posterior

_WEAK_PAIR = 0.4
"""Of its output's strongest pair. The error of a weaker one is judged beside this."""
_UNFINISHED = 3.0
"""The weight of a pair that is not yet good, beside one that is."""
_WEAKEST_DIRECTION = 0.005
"""Of the strongest. No controller would use a weaker one."""
_TRAVEL = 0.001
"""What a move of one amplitude must take off the log of the variance. It keeps the inputs from chattering."""
_VIOLATION = 300.0
_RANDOM_STARTS, _ITERATIONS = 3, 80


@dataclass(frozen=True, eq=False)
class Room:
    """Paths that must stay between -1 and 1: `free` (paths, blocks) plus `of_moves` (paths, blocks, inputs x blocks).

    A path's violations count `sharpness` times, which is large where one of its limits is far off.
    """

    free: Array
    of_moves: Array
    sharpness: Array


@dataclass(frozen=True, eq=False)
class Criterion:
    """`weights` is W (outputs, weights, weights). `weakest` is the direction of the inputs that has the least gain."""

    weights: Array
    weakest: Array


def criterion_of(posteriors: Sequence[Posterior], amplitude: Array, unfinished: Array, blocks: Blocks) -> Criterion:
    """`unfinished` (outputs, inputs) marks the pairs that are not yet good."""
    shown, inputs = slice(3 * blocks.samples // 4), len(amplitude)
    scales = amplitude / np.array([[each.strongest] for each in posteriors])
    steps = np.array([each.forecast(each.mean)[1][:inputs, shown] for each in posteriors]) * scales[..., None]
    sizes = np.maximum(np.abs(steps).max(axis=2), _WEAK_PAIR)
    _, values, directions = np.linalg.svd(steps[..., -1], full_matrices=False)
    inverse = directions.T / np.maximum(values, _WEAKEST_DIRECTION * values[0] + 1e-9) * (len(values) > 1)
    found = []
    for i, each in enumerate(posteriors):
        shapes = each.shapes[..., shown] * scales[i, :, None, None]
        emphasis = np.where(unfinished[i], _UNFINISHED, 1.0) / sizes[i] ** 2 / shapes.shape[2]
        own = linalg.block_diag(*(shapes @ shapes.mT * emphasis[:, None, None]))
        of_gains = (shapes[..., -1, None] * inverse[:, None]).reshape(inputs * SHAPES, -1)
        found.append(np.pad(own + of_gains @ of_gains.T / len(values), (0, 2)))
    return Criterion(np.array(found), directions[-1])


def best_moves(
    posteriors: Sequence[Posterior],
    criterion: Criterion,
    room: Room,
    now: Array,
    bounds: tuple[Array, Array],
    amplitude: Array,
    random: np.random.Generator,
) -> Array:
    """(blocks, inputs): the inputs in each block, from where they are `now`, within the `bounds`."""
    from scipy.optimize import minimize

    information, held, of_moves = (
        np.array([getattr(each, name) for each in posteriors]) for name in ("information", "held", "of_moves")
    )
    outputs, inputs, _, count, _ = of_moves.shape
    of_moves = of_moves.transpose(1, 0, 2, 3, 4).reshape(inputs, -1, count) * amplitude[:, None, None]
    of_paths = room.of_moves.reshape(-1, inputs * count) * np.repeat(amplitude, count)
    sharpness = np.repeat(room.sharpness, count)

    def cost(x: Array) -> tuple[float, Array]:
        moves = np.diff(x.reshape(inputs, count), prepend=0.0)
        added = (of_moves @ moves[..., None]).reshape(inputs, outputs, SHAPES, count).swapaxes(0, 1)
        F = held.copy()
        F[:, :-2] += added.reshape(outputs, -1, count)
        covariance = np.linalg.inv(information + F @ F.mT)
        weighted = covariance @ criterion.weights
        variance = np.einsum("ikk->", weighted) + 1e-300
        by_F = (-2 / variance * weighted @ covariance @ F)[:, :-2].reshape(outputs, inputs, -1).swapaxes(0, 1)
        paths = room.free.ravel() + of_paths @ moves.ravel()
        beyond, travel = sharpness * (paths - np.clip(paths, -1, 1)), np.sqrt(moves**2 + 0.01)
        weight = _VIOLATION / max(len(paths), 1)
        by_moves = (by_F.reshape(inputs, 1, -1) @ of_moves)[:, 0] + _TRAVEL * moves / travel
        by_moves += 2 * weight * ((sharpness * beyond) @ of_paths).reshape(inputs, count)
        total = np.log(variance) + _TRAVEL * travel.sum() + weight * beyond @ beyond
        return float(total), -np.diff(by_moves, append=0.0).ravel()

    low, high = (np.repeat((each - now) / amplitude, count) for each in bounds)
    # Random signals seldom move all inputs together, so two of the starts are square waves along the weak direction.
    starts = [(criterion.weakest[:, None] * side > 0) ^ (np.arange(count) >= count / 2) for side in (1, -1)]
    for k in range(_RANDOM_STARTS):
        switches = random.random((inputs, count)) < 3 * (1 + k % 2) / count
        starts.append((switches.cumsum(axis=1) + random.integers(2, size=(inputs, 1))) % 2)
    found = []
    for upper in starts:
        start = low + (high - low) * (0.2 + 0.6 * upper.ravel())
        options = {"maxiter": _ITERATIONS, "ftol": 1e-6}
        found.append(minimize(cost, start, jac=True, method="L-BFGS-B", bounds=np.c_[low, high], options=options))
    return np.asarray(now + amplitude * min(found, key=lambda each: each.fun).x.reshape(inputs, count).T)
