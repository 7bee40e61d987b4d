"""What the data leave open about each step response, and what further moves would add to that.

    y - G u = sum over k of w_k (S_k * u) + level + slope t + H e,        w ~ N(0, I) before the data

Each shape S_k is a way in which one response could be wrong: its size, its dead time, its speed, a quick lag or a slow
tail. The information about w is then a quadratic function of the moves (Goodwin and Payne, 1977, Dynamic System
Identification: Experiment Design and Data Analysis). It is kept in blocks of samples, within which inputs stay put.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.arma import Arma, fit_arma
from sysid_mpc.models import Model
from sysid_mpc.models.pairs import pairs

SHAPES = 5
"""For each pair."""
_TAIL, _TAIL_SIZE = 5.0, 0.1
"""A tail's time constant and likely size, as multiples of the pair's own."""
_UNSEEN = 0.5
"""The likely size of a response that the model lacks, beside the output's strongest."""
_MODEL_ERROR = 0.003
"""Of the strongest response. No test shows more than this, since no plant is exactly of the model's form."""


@dataclass(frozen=True)
class Blocks:
    """The horizon of a plan: `count` blocks of `length` samples. The plant settles in the first half."""

    length: int
    count: int

    @property
    def samples(self) -> int:
        return self.length * self.count

    def means(self, signals: Array) -> Array:
        """Of signals (..., samples) that fill whole blocks."""
        return np.asarray(signals.reshape(*signals.shape[:-1], -1, self.length).mean(axis=-1))

    def toeplitz(self, steps: Array) -> Array:
        """(..., count, count): the effect on each block of a move at the start of each, for steps (..., count)."""
        age = np.subtract.outer(np.arange(self.count), np.arange(self.count))
        return np.asarray(steps[..., np.maximum(age, 0)] * (age >= 0))


def convolved(steps: Array, moves: Array) -> Array:
    """The responses (..., samples) to moves (..., samples), for step responses at least as long."""
    from scipy.signal import fftconvolve

    return np.asarray(fftconvolve(steps[..., : moves.shape[-1]], moves, axes=-1)[..., : moves.shape[-1]])


class Posterior:
    """Of one output. `v` has the past and then the horizon, with the inputs held; `y` has the past alone.

    ===========  ================================  ============================================================
    steps        (independents, samples)           the model's responses over the horizon
    shapes       (inputs, SHAPES, samples)         the same of each way in which they could be wrong
    mean         (weights,)                        of w; the level and the slope come last
    information  (weights, weights)                the inverse of its covariance
    held         (weights, blocks)                 the whitened regressors to come if nothing moves
    of_moves     (inputs, SHAPES, blocks, blocks)  what a unit move at each block adds to them
    ===========  ================================  ============================================================

    `strongest` is the largest effect of any input's amplitude, and `spread` that of the latest errors.
    """

    def __init__(
        self, model: Model, output: int, steps: Array, v: Array, y: Array, amplitude: Array, blocks: Blocks
    ) -> None:
        moves, past, ahead = np.diff(v.T, prepend=v.T[:, :1]), len(y), slice(blocks.samples)
        nominal = convolved(steps, moves).sum(axis=0)
        seen = np.flatnonzero(~np.isnan(y))
        errors = (y - nominal[:past])[seen] if len(seen) else np.zeros(1)
        tried = np.clip((np.ptp(v[:, : len(amplitude)], axis=0) / amplitude).max() / 2, 0.05, 1.0)
        peaks = np.abs(steps[: len(amplitude), : blocks.samples // 2]).max(axis=1) * amplitude
        self.strongest = float(max(peaks.max(), 2 * errors.std() / tried, 1e-9 * np.abs(errors).max(), 1e-100))
        shapes = _shapes(model, output, steps, self.strongest / amplitude, blocks)
        time = (np.arange(len(v)) - past) / blocks.samples
        slope = self.strongest if model.integrating[output] else errors.std() * min(blocks.samples / past, 1.0)
        columns = convolved(shapes, moves[: len(amplitude), None]).reshape(-1, len(v))
        columns = np.vstack([columns, np.full(len(v), 10 * self.strongest), slope * time])

        # Short holes are bridged, and blocks that are mostly missing left out.
        target = blocks.means(np.interp(np.arange(past), seen if len(seen) else [0], errors - errors.mean()))
        rows = np.flatnonzero(blocks.means(~np.isnan(y)) >= 0.5)
        coarse = blocks.means(columns)[:, np.r_[rows, len(target) + np.arange(blocks.count)]]
        target, noise, variance = target[rows], Arma(), (_MODEL_ERROR * self.strongest) ** 2
        left = target
        for _ in range(2):
            if len(rows):
                noise = fit_arma(left - left.mean(), 1)
                fitted = len(rows) / max(len(rows) - 3 * len(amplitude), len(rows) / 4)
                variance = noise.variance(left - left.mean()) * fitted + (_MODEL_ERROR * self.strongest) ** 2
            white, self.held = np.hsplit(noise.whiten(coarse) / np.sqrt(variance), [len(rows)])
            self.information = np.eye(len(white)) + white @ white.T
            products = white @ noise.whiten(target) / np.sqrt(variance) if len(rows) else np.zeros(len(white))
            self.mean = np.linalg.solve(self.information, products)
            left = target - self.mean @ coarse[:, : len(rows)]
        self.steps, self.shapes = steps[:, ahead], shapes[..., ahead]
        self.of_moves = blocks.toeplitz(noise.whiten(blocks.means(self.shapes)) / np.sqrt(variance))

        # A forecast starts from the last few readings, whatever the weights.
        self.spread = (
            float(np.std((errors - self.mean @ columns[:, seen])[-2 * blocks.samples :])) if len(seen) else 0.0
        )
        last = seen[-max(blocks.length // 2, 3) :] if len(seen) else np.zeros(1, int)
        self._free = nominal[past:] + errors[-len(last) :].mean()
        self._free_by_weight = columns[:, past:] - columns[:, last].mean(axis=1, keepdims=True)

    def forecast(self, weights: Array) -> tuple[Array, Array]:
        """For these weights: the coming output if nothing moves, and the responses (independents, samples)."""
        steps = self.steps.copy()
        steps[: len(self.shapes)] += np.einsum("js,jsk->jk", weights[:-2].reshape(-1, SHAPES), self.shapes)
        return self._free + weights @ self._free_by_weight, steps

    def drawn(self, deviates: Array) -> Array:
        """Weights (count, weights) from standard normal deviates of that shape."""
        return np.asarray(self.mean + linalg.solve_triangular(linalg.cholesky(self.information), deviates.T).T)


def _shapes(model: Model, output: int, steps: Array, plausible: Array, blocks: Blocks) -> Array:
    """(inputs, SHAPES, samples), each as large as it is likely to be. `plausible` is the size of a strong response."""
    time, settling, found = np.arange(steps.shape[1], dtype=float), blocks.samples / 2, []
    own = pairs(model)[output * len(steps) :]

    def lag(samples: float, wait: float) -> Array:
        return np.asarray(-np.expm1(-np.minimum(np.maximum(time - wait, 0) / samples, 40)))

    for step, pair, size in zip(steps, own, plausible, strict=False):
        peak, wait = np.abs(step[: int(settling)]).max(), pair.dead_time / model.dt
        rise, change = float(np.clip(pair.time_constant / model.dt, 1.0, settling)), np.diff(step, prepend=0.0)
        if peak < 0.02 * size:
            slowest = time / settling if model.integrating[output] else lag(settling, 0) / 2
            found.append(
                _UNSEEN
                * size
                * np.array([*(lag(settling * each, 0) for each in (0.02, 0.08, 0.25)), slowest, 0 * time])
            )
            continue
        speed = np.maximum(time - wait, 0) * (
            np.minimum(time / settling, 1.0) * step / settling if model.integrating[output] else change
        )
        usual = max(peak, _UNSEEN * size)
        delay = change * (1 + wait / 2 + rise / 4)
        tail = _TAIL_SIZE * usual * lag(_TAIL * rise, wait)
        found.append(
            np.array(
                [
                    step,
                    delay,
                    speed * (0.1 if model.integrating[output] else 0.5),
                    0.1 * usual * lag(rise / 4, wait),
                    tail,
                ]
            )
        )
    return np.array(found)
