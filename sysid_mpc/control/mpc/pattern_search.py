"""A pattern search for the closed-loop times of each output."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from sysid_mpc.common.arrays import Array

_RUNG = 2**0.125
"""Times are tried on a ladder with this factor, so that rounding cannot change the result. A rung is 9 % of a time, and
up to twice that of the error after a load."""
_STRIDES = (8, 4, 2, 1)
_MOST_STRIDES, _MOST_BLIND = 12, 6
"""In one direction, which with the longest stride is a factor of 4,000; and in search of a stable loop."""
_BACK_OFF = 3
"""Rungs by which all outputs are slowed before each is tried alone, so that the one at its limit stops no other."""
_TRADES = ((-1, 2), (2, -1), (0, 1), (1, 0))
"""Rungs by which feedback and observer are sped up in the last steps."""
_GAIN = 1e-3
"""The least fall of the cost that counts, so that ties do not depend on rounding."""


@dataclass(frozen=True, eq=False)
class Times:
    """The time constants of feedback and observer, (outputs,) in samples, and a limit's weight over a set-point's."""

    feedback: Array
    observer: Array
    limit_ratio: float = 100.0

    def slower(self, feedback: Array | float, observer: Array | float) -> "Times":
        """By these factors."""
        return replace(self, feedback=self.feedback * feedback, observer=self.observer * observer)

    def climb(self, rungs: Array | float) -> "Times":
        """Slower by these rungs: one number, one for each output, or a row of those for each of the two times."""
        return self.slower(*_RUNG ** np.broadcast_to(rungs, (2, len(self.feedback))))


Cost: TypeAlias = Callable[[Times, float], float]
"""The cost of some times. It may give up, with any value that is no lower, once it cannot beat its second argument."""
Found: TypeAlias = tuple[float, Times]


def search(cost: Cost, start: Times, ratios: Sequence[float], groups: Sequence[Array], others: Array) -> Times:
    """The times of least cost, with the observer's near one of these ratios to the feedback's.

    The best times lie on the edge of what the margins allow, and there may be several good places on it. So all
    outputs are taken to that edge together, anew for each ratio until two in a row do worse. From the best of these,
    each group of outputs, a mask, goes on alone, and last slides along the edge by trading one time for the other.

    `others` marks the outputs that are only observed. They may be followed more slowly, where their sensors would
    mislead the observer about the rest.
    """
    everything, times, last = [np.ones((2, len(start.feedback)))], start, 1.0
    everything += [np.outer([0, 2], others)] * bool(others.any())
    found: list[Found] = []
    for ratio in ratios:
        times = times.slower((ratio / last) ** -0.5, (ratio / last) ** 0.5)
        found.append(_descend(cost, (cost(times, np.inf), times), everything, _STRIDES[2 * bool(found) :]))
        times, last = found[-1][1], ratio
        if found[-1][0] == np.inf:
            break
        if len(found) > 2 and found[-3][0] + _GAIN < found[-2][0] < found[-1][0] - _GAIN:
            break
    best = min(found, key=lambda each: np.round(each[0] / _GAIN))
    if best[0] == np.inf:
        return start
    if len(groups) > 1:
        eased = best[1].climb(_BACK_OFF)
        apart = _descend(cost, (cost(eased, np.inf), eased), [np.outer([1, 1], each) for each in groups], _STRIDES)
        best = apart if apart[0] < best[0] - _GAIN else best
    if len(ratios) > 1:
        best = _descend(cost, best, [np.outer(trade, each) for each in groups for trade in _TRADES], (1,), (-1,))
    return best[1]


def _descend(
    cost: Cost, found: Found, directions: Sequence[Array], strides: Sequence[int], signs: tuple[int, ...] = (-1, 1)
) -> Found:
    """Step along each direction in turn for as long as that helps, and then with a shorter stride.

    Faster is tried first. While the loop is unstable, it goes on slowing.
    """
    least, times = found
    for stride in strides:
        moving = [(direction, signs) for direction in directions]
        for tries in range(_MOST_STRIDES):
            trying, moving = moving, []
            for direction, ways in trying:
                for sign in ways:
                    trial = times.climb(sign * stride * direction)
                    searching = sign > 0 and least == np.inf and stride == strides[0] and tries < _MOST_BLIND
                    if (value := cost(trial, least - _GAIN)) < least - _GAIN or searching:
                        least, times = value, trial
                        moving.append((direction, (sign,)))
                        break
    return least, times
