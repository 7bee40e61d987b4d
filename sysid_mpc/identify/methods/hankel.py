"""Products of lagged signals, from which every linear regression on past and future samples follows.

The windows of `window` consecutive samples are the rows of a block Hankel matrix, which is never formed. Its column
for channel c, t samples into the window, has the number t * channels + c.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled
from sysid_mpc.common.errors import DataError
from sysid_mpc.common.wording import counted
from sysid_mpc.identify.problem import Problem

_CHUNK_ENTRIES = 1 << 20
_SAFE_PIVOT = 1e-5
"""Cholesky loses twice the digits that QR does. It is trusted while each column has this share that is its own."""
_RIDGE = 1e-10
"""Keeps the factor invertible when columns depend on each other exactly, as they do in noise-free data."""


def hankel_gram(segments: Sequence[Array], window: int, less: Array) -> Array:
    """H' H - less' less, over all windows of segments (samples, channels), none shorter than a window.

    Only the first block row needs the data, so the time is linear in `window`. Each step down a diagonal adds one
    product at the end of every segment, and takes one away at its start.
    """
    channels = segments[0].shape[1]
    heads = [each[: window - 1].ravel() for each in segments]
    tails = [each[len(each) - window + 1 :].ravel() for each in segments]
    ends = np.zeros((2 * len(segments) + 2 * len(less), window * channels))
    ends[:, channels:] = np.vstack([*tails, less[:, :-channels], *heads, less[:, channels:]])
    gram = ends.T @ (ends * np.repeat([[1.0], [-1.0]], len(ends) // 2, axis=0))
    gram[:channels] = sum(hankel_products(each, each, window) for each in segments) - less[:, :channels].T @ less
    gram[:, :channels] = gram[:channels].T
    _sum_diagonals(gram, channels)
    return np.asarray(gram)


@compiled
def _sum_diagonals(matrix: Array, stride: int) -> None:
    for k in range(stride, len(matrix)):
        row, above = matrix[k, stride:], matrix[k - stride]
        for j in range(len(row)):
            row[j] += above[j]


def hankel_products(left: Array, segment: Array, window: int) -> Array:
    """left' H, where `left` has a row for each window. Samples go side by side, to give BLAS wide matrices."""
    rows, channels, count = len(segment) - window + 1, segment.shape[1], left.shape[1]
    side = max(min(int(16 / channels**0.5), window // 3), 1)
    shifts = -(-(window - 1) // side) + 1
    blocks = max(min(rows // side, len(segment) // side - shifts + 1), 0)
    done, result = blocks * side, np.zeros((count, window * channels))
    if blocks:
        first = left[:done].reshape(blocks, -1).T
        wide = segment[: len(segment) // side * side].reshape(-1, side * channels)
        products = np.hstack([first @ wide[shift : shift + blocks] for shift in range(shifts)])
        for k in range(side):
            result += products[k * count : (k + 1) * count, k * channels : (k + window) * channels]
    if done < rows:
        result += left[done:rows].T @ windows(segment[done:], window)
    return result


def windows(segment: Array, window: int) -> Array:
    """The block Hankel matrix of one segment, as a view."""
    channels = segment.shape[1]
    return sliding_window_view(segment.ravel(), window * channels)[::channels]


class Lagged:
    """The mean products of lagged signals, with each run's own constant taken out of every column.

    `noise` is the variance of a white noise that is imagined on every signal.
    """

    def __init__(self, signals: Sequence[Array], window: int, noise: float = 0.0) -> None:
        self.window, self.channels, self._noise = window, signals[0].shape[1], noise
        self._signals = [np.ascontiguousarray(each) for each in signals if len(each) > window]
        self.rows = sum(len(each) - window for each in self._signals)

    def columns(self, channels: Sequence[int] | Array, times: Sequence[int] | Array) -> Array:
        """The numbers of these channels' columns at each of these times into the window."""
        return (np.asarray(times, int)[:, None] * self.channels + np.asarray(channels, int)).ravel()

    @cached_property
    def gram(self) -> Array:
        counts = np.array([len(each) - self.window + 1 for each in self._signals])
        gram = hankel_gram(self._signals, self.window, np.sqrt(counts[:, None]) * self._means)
        gram[np.diag_indices_from(gram)] += self._noise * self.rows
        return np.asarray(gram / self.rows)

    def factor(self, columns: Array) -> Array:
        """The upper triangle R whose columns have the same products as these, and so can stand in for them."""
        if self.rows <= len(columns):
            raise DataError(
                f"This model needs more than {counted(len(columns), 'row')} beyond the first {self.window} of each "
                f"unbroken run, and the data have {self.rows}. Lower the order or the horizon, or use a longer log."
            )
        gram = self.gram[np.ix_(columns, columns)]
        R, failed = linalg.lapack.dpotrf(gram)
        if failed or (np.diag(R) <= _SAFE_PIVOT * np.sqrt(np.maximum(np.diag(gram), 1e-6))).any():
            return self._orthogonal_factor(columns)
        return np.asarray(R)

    def _orthogonal_factor(self, columns: Array) -> Array:
        R = np.sqrt((_RIDGE**2 + self._noise) * self.rows) * np.eye(len(columns))
        chunk = max(_CHUNK_ENTRIES // len(columns), 4 * len(columns))
        for signal, mean in zip(self._signals, self._means, strict=True):
            hankel = windows(signal, self.window)
            for start in range(0, len(hankel), chunk):
                R = np.linalg.qr(np.vstack([R, hankel[start : start + chunk, columns] - mean[columns]]), mode="r")
        return np.asarray(R / np.sqrt(self.rows))

    @cached_property
    def _means(self) -> Array:
        """(runs, columns)."""
        means = []
        for each in self._signals:
            rows = len(each) - self.window + 1
            changes = np.vstack([np.ones(rows) @ each[:rows], each[rows:] - each[: self.window - 1]])
            means.append(changes.cumsum(axis=0).ravel() / rows)
        return np.array(means)


def lagged(problem: Problem, window: int) -> Lagged:
    """The problem's lag products, shared by all estimators. The channels are the inputs and then the outputs."""
    if "signals" not in problem.cache:
        problem.cache["signals"] = [
            np.concatenate([run.v, run.y], 1, np.empty((len(run.y), sum(problem.knowledge.nil.shape))))
            for run in problem.runs
        ]
    if (key := ("lagged", window)) not in problem.cache:
        problem.cache[key] = Lagged(problem.cache["signals"], window)
    products: Lagged = problem.cache[key]
    return products


def longest_window(problem: Problem, columns_per_sample: float, most: int) -> int:
    """The longest window up to `most` that keeps half of the rows, and leaves three of them for each column."""
    lengths, tried = np.array([len(run.y) for run in problem.runs]), np.arange(1, most + 1)
    rows = np.maximum(lengths[:, None] - tried, 0).sum(axis=0)
    return int(np.count_nonzero(rows >= np.maximum(3 * columns_per_sample * tried, lengths.sum() / 2)))
