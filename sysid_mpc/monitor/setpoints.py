"""The set-points of a log that lacks them, from the moves that the outputs do not explain.

A controller moves either because an output did, or because it was asked for something else. Only the second leaves an
output at a new level for good, since integral action takes a load away again.
"""

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram, lagged

_LAGS = 6
_SURPRISE = 7.0
"""Robust standard deviations by which a move must differ from what the past and the outputs predict."""
_LASTING = 5.0
"""Standard errors by which an output's level must then change."""


def inferred_setpoints(u: Array, y: Array, free: Array, settling: int) -> Array:
    """(rows, outputs), in steps. `free` marks the rows in which no input was at a limit, where the law is linear."""
    moves, changes = np.diff(u, axis=0, prepend=u[:1]), np.diff(y, axis=0, prepend=y[:1])
    clues = np.hstack([changes, lagged(np.hstack([moves, changes]), _LAGS), y - y.mean(axis=0), np.ones((len(y), 1))])
    rows = usable = free & (np.arange(len(y)) > _LAGS)
    for _ in range(4):
        known = clues[rows]
        surprise = np.abs(moves - clues @ (inverse_gram(known.T @ known) @ (known.T @ moves[rows])))
        usual = (
            1.5 * np.median(surprise[usable], axis=0) + 1e-3 * np.abs(moves).max(axis=0) + 1e-300
            if usable.any()
            else np.inf
        )
        size = (surprise / usual).max(axis=1)
        rows = usable & (size < _SURPRISE / 2)
    starts = np.flatnonzero((size > _SURPRISE) & np.r_[False, usable[:-1]])
    starts = starts[np.diff(starts, prepend=-len(y)) > max(settling // 4, _LAGS)]
    # Each stretch's level is that of its later half, where the output has arrived.
    parts = [each[len(each) // 2 :] for each in np.split(y, starts)]
    levels = np.array([np.median(each, axis=0) for each in parts])
    errors = np.array([np.std(each, axis=0) / np.sqrt(min(len(each), 9)) for each in parts])
    steps = np.diff(levels, axis=0)
    steps *= np.abs(steps) > _LASTING * np.hypot(errors[1:], errors[:-1])
    return np.repeat(
        levels[0] + np.vstack([0 * levels[0], steps.cumsum(axis=0)]), np.diff([0, *starts, len(y)]), axis=0
    )
