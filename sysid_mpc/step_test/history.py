"""The samples of a test so far, one row a cycle."""

import numpy as np

from sysid_mpc.common.arrays import Array

_LONGEST_GAP = 500
"""Rows that stand for any longer pause. A fit starts a new run after it anyway."""


class History:
    """`u` acts from its row on. Missing values, and the rows of skipped cycles, are NaN.

    `added` is the part of u that was the test's own in closed loop.
    """

    def __init__(self, inputs: int, disturbances: int, outputs: int) -> None:
        self._ends = np.cumsum([inputs, disturbances, outputs, inputs]).tolist()
        self._rows, self._count, self._tick = np.full((256, self._ends[-1]), np.nan), 0, -1

    def __len__(self) -> int:
        return self._count

    def add(self, tick: int, u: Array, d: Array, y: Array, added: Array) -> None:
        self._count += min(tick - self._tick, _LONGEST_GAP) if self._count else 1
        while self._count > len(self._rows):
            self._rows = np.vstack([self._rows, np.full(self._rows.shape, np.nan)])
        self._rows[self._count - 1], self._tick = np.concatenate([u, d, y, added]), tick

    @property
    def u(self) -> Array:
        return self._rows[: self._count, : self._ends[0]]

    @property
    def d(self) -> Array:
        return self._rows[: self._count, self._ends[0] : self._ends[1]]

    @property
    def y(self) -> Array:
        return self._rows[: self._count, self._ends[1] : self._ends[2]]

    @property
    def added(self) -> Array:
        return self._rows[: self._count, self._ends[2] :]
