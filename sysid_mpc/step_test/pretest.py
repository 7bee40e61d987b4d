"""The pretest: with no model yet, step one input at a time, by little at first, and watch.

A step is doubled while nothing answers, and held until the answer has begun to level off. If an output uses half of its
room to a limit, the inputs step back. That step is then halved, or if the actuator has no smaller one, not repeated.
"""

from collections.abc import Generator
from itertools import count, cycle

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import filled, sensor_noise
from sysid_mpc.models import Model
from sysid_mpc.step_test.history import History
from sysid_mpc.step_test.specification import Specification

REST = 12
"""Cycles before the first step, which show the noise."""
_FIRST_SHARE, _FIRST_SHARE_IF_LIMITED = 0.25, 0.125
"""Of the amplitude."""
_WAIT, _WAIT_IF_LIMITED = 12, 30
"""Cycles without an answer until a step is doubled. The wait doubles too, since the cause may be a dead time."""
_SHORTEST_HOLD, _LONGEST_HOLD = 10, 4
"""In cycles; and as a multiple of those until the answer showed, which ends the step on a ramp."""
_ANSWER = 5.0
"""Standard deviations by which an output must move."""
_LEVELLING = 0.7
"""The answer levels off once its later half rises by less than this share of its earlier half."""
_MOST_ROUNDS = 3
_RECENT = 4
_ROOM = 0.5

_Steps = Generator[str, None, None]


class Pretest:
    """Call `advance` once a cycle, and send `wanted`. `center` and `free` belong to the caller, and may change.

    `shares` are those of the amplitudes that have been tried safely, and `rounds` counts turns of all the inputs.
    """

    def __init__(self, specification: Specification, history: History, center: Array, free: Array) -> None:
        self.specification, self._history, self._center, self._free = specification, history, center, free
        self._limited = bool(specification.limited.any())
        self.shares = np.full(len(center), _FIRST_SHARE_IF_LIMITED if self._limited else _FIRST_SHARE)
        self._offset, self.rounds = np.zeros(len(center)), 0
        self._risky = np.zeros(len(center), bool)
        self._steps = self._run()

    @property
    def wanted(self) -> Array:
        low, high = self.specification.reach(self._center)
        return self.specification.on_levels(np.clip(self._center + self._offset, low, high), self._center)

    def advance(self) -> str:
        """The status word of this cycle."""
        return next(self._steps)

    def needs_more(self, model: Model) -> bool:
        """Whether limits are at stake, and the model has yet to show what some input does."""
        shown = {each.input for each in model.info.pairs if each.grade != "not identified"}
        hopeful = self._limited and self.rounds < _MOST_ROUNDS and not self._outside().any()
        return hopeful and not shown.issuperset(model.inputs)

    def _run(self) -> _Steps:
        while len(self._history) < REST:
            yield "resting"
        for turn, j in enumerate(cycle(tested := self.specification.tested.tolist()), 1):
            while not self._free[tested].any():
                yield "resting"
            if self._free[j] and (not self._risky[j] or (self._risky | ~self._free)[tested].all()):
                yield from self._step(j)
            self.rounds = turn // len(tested)

    def _step(self, j: int) -> _Steps:
        specification, center = self.specification, self._center
        while self._outside().any():
            self._offset[:] = 0.0
            yield "no-room"
        low, high = (each[j] - center[j] for each in specification.reach(center))
        sign = (1 if high >= -low else -1) * (-1) ** self.rounds
        sign = sign if (high if sign > 0 else -low) > 0.01 * (high - low) else -sign
        watch = _Watch(self._history, specification)
        due, answered = (_WAIT_IF_LIMITED if self._limited else _WAIT) * 2**self.rounds, 0
        wait = due
        for age in count():
            size = sign * max(self.shares[j] * specification.amplitude[j], specification.u_step[j])
            # With no room on the other side, the step is the one back to the centre.
            self._offset[j] = size if age or size != self._offset[j] else 0.0
            sign = sign * bool(self._offset[j])
            yield "single-step"
            while not np.isclose(self._history.u[-1, j], self.wanted[j], 1e-6, 0.02 * (high - low)):
                if not self._free[j]:
                    return
                if watch.nearing(max(answered, _RECENT)):
                    break
                yield "single-step"
            if watch.nearing(max(answered, _RECENT)):
                self.shares[j] /= 2 if age < 4 * _SHORTEST_HOLD else 1
                self._offset[:], self._risky[j] = (
                    0.0,
                    specification.u_step[j] > self.shares[j] * specification.amplitude[j],
                )
                for waited in range(max(age, _SHORTEST_HOLD)):
                    if waited >= _SHORTEST_HOLD and self._outside().any():
                        break  # it takes a model to do more
                    yield "stepping-back"
                return
            if not answered and watch.answered():
                answered = age + 1
            if answered and age >= _SHORTEST_HOLD + answered // 2:
                if watch.levelling(age - answered // 2) or age > _LONGEST_HOLD * answered + _SHORTEST_HOLD:
                    return
            elif not answered and age >= due:
                if self.shares[j] >= 1:
                    return
                self.shares[j], wait = min(2 * self.shares[j], 1.0), wait * (2 if self._limited else 1.5)
                due += int(wait)

    def _outside(self) -> Array:
        level, limits = np.median(filled(self._history.y[-REST:])[-3:], axis=0), self.specification.limits
        return np.asarray(
            (level < limits.y_min)
            | (level > limits.y_max)
            | (self.specification.limited & np.isnan(self._history.y[-REST:]).all(axis=0))
        )


class _Watch:
    """The outputs since a step, beside where they were and where they were heading."""

    def __init__(self, history: History, specification: Specification) -> None:
        self._history, self._limits, self._first = history, specification.limits, len(history)
        before = filled(history.y[-REST:])
        self._noise = sensor_noise(history.y[-500:]) + 1e-7 * np.abs(before[-1]) + 1e-12
        slope = np.polyfit(np.arange(len(before)), before, 1)[0]
        self._level = before[-_RECENT:].mean(axis=0)
        self._slope = slope * (np.abs(slope) > 2 * self._noise * np.sqrt(12 / len(before) ** 3))

    def answered(self) -> bool:
        since = self._since()
        recent = max(len(since) // 4, 2)
        drift = self._slope * (len(since) + _RECENT / 2)
        change = since[-recent:].mean(axis=0)
        beyond = np.abs(change - np.clip(change, np.minimum(drift, 0), np.maximum(drift, 0)))
        return bool((beyond > _ANSWER * self._noise * np.sqrt(1 / recent + 1 / _RECENT)).any())

    def levelling(self, cycles: int) -> bool:
        """Over so many of the last cycles, in the output that has moved most."""
        since = self._since()[-cycles:]
        own = since[:, np.argmax(np.ptp(since, axis=0) / self._noise)]
        first, middle, last = (each.mean() for each in np.array_split(own, 3))
        return bool(abs(last - middle) < _LEVELLING * abs(middle - first))

    def nearing(self, ahead: int) -> bool:
        """Whether an output, carried on for so many cycles, uses too much of the room that it had."""
        since = self._since()
        if len(since) < 2:
            return False
        half = min(max(len(since) // 4, 2), len(since) // 2)
        earlier, now = since[-2 * half : -half].mean(axis=0), since[-half:].mean(axis=0)
        trend = now - earlier
        trend = np.sign(trend) * np.maximum(np.abs(trend) - 2 * self._noise / np.sqrt(half), 0) / half
        coming = now + trend * (ahead + half / 2)
        room = np.where(coming > 0, self._limits.y_max - self._level, self._level - self._limits.y_min)
        return bool((np.abs(coming) > np.maximum(_ROOM * room, 3 * self._noise)).any())

    def _since(self) -> Array:
        return np.asarray(filled(np.vstack([self._level, self._history.y[self._first :]]))[1:] - self._level)
