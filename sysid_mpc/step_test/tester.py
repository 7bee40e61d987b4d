"""The test as a controller, so that it meets the plant through the same gate and modes as any other."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array, per_channel
from sysid_mpc.control.interface import Controller, Limits, Move
from sysid_mpc.step_test.closed_loop import ClosedLoop
from sysid_mpc.step_test.follower import Follower
from sysid_mpc.step_test.history import History
from sysid_mpc.step_test.planning import Plan, Situation
from sysid_mpc.step_test.pretest import REST, Pretest
from sysid_mpc.step_test.review import Review
from sysid_mpc.step_test.reviewers import Reviewer
from sysid_mpc.step_test.specification import Specification

_FIRST_SHARE = 0.25
"""Of the amplitudes, in the first plan of a test that has had no pretest. Each plan may double it."""
_RENEWAL = 0.2
"""The share of a plan after which the next is made."""
_BLIND = 8
"""Cycles without a reading of a limited output, after which the inputs go back. The runner stops writing later."""
_MOVED = 0.25
"""Of its amplitude. An input that someone else has moved further is tested about its new value."""


class Tester:
    """Each cycle is `step`, and then `record` with what really happened.

    `review` is the newest one. `center` is where the inputs were found, and `ended` whether they are back there.
    Unless it is `acting`, it only shows its first move.
    """

    def __init__(
        self,
        specification: Specification,
        reviewer: Reviewer,
        controller: Controller | None = None,
        acting: bool = True,
    ) -> None:
        signals = specification.signals
        self.specification, self.dt, self._reviewer = specification, signals.dt, reviewer
        self.history = History(len(signals.inputs), len(signals.disturbances), len(signals.outputs))
        self.center, self._last = np.full(len(signals.inputs), np.nan), np.full(len(signals.inputs), np.nan)
        self.review, self.ended, self.acting = Review(), False, acting
        self._free, self._left_at = np.zeros(len(self.center), bool), self.center.copy()
        self._loop = controller and ClosedLoop(controller, specification)
        self._pretest = None if controller else Pretest(specification, self.history, self.center, self._free)
        self._follower: Follower | None = None
        self._coming: Plan | None = None
        self._shares = np.full(len(self.center), _FIRST_SHARE / 2)
        self._asked_at: int | None = None
        self._lead, self._due, self._patience = 0, REST, 0
        self._returning: int | None = None

    @property
    def limits(self) -> Limits:
        return self.specification.limits

    @property
    def tuning(self) -> dict[str, Any]:
        signals = self.specification.signals
        steps = {
            "u_step": {
                name: step
                for name, step in zip(signals.inputs, self.specification.u_step.tolist(), strict=True)
                if step
            }
        }
        return (
            self._loop.controller.tuning
            if self._loop
            else steps | {"output_weight": dict.fromkeys(signals.outputs, 0.0)}
        )

    def reset(self, u: Any = None, y: Any = None, d: Any = None) -> None:
        """The test goes on from its history. A controller under it starts afresh."""
        if self._loop:
            self._loop.reset(u, y, d)

    def update(self, **changes: Mapping[str, float]) -> None:
        """The operator's limits; any other entries are the controller's."""
        signals, limits = self.specification.signals, vars(self.limits)
        if self._loop and (others := {key: each for key, each in changes.items() if key not in limits}):
            getattr(self._loop.controller, "update", lambda **_: None)(**others)
        own = {
            key: per_channel(each, signals.outputs if key[0] == "y" else signals.inputs, key, limits[key])
            for key, each in changes.items()
            if key in limits
        }
        self.specification = replace(self.specification, limits=replace(self.limits, **own))
        if self._pretest:
            self._pretest.specification = self.specification
        self._due = 0

    def finish(self, settle: bool = False) -> None:
        """Take the test's moves back. With `settle`, a controller stays on until the plant has come to rest."""
        self._returning = self._loop.settling if self._loop and settle else 1

    def step(self, y: Any, setpoint: Any = None, *, d: Any = None, applied: Any = None, manual: Any = None) -> Move:
        free = ~np.asarray(manual, bool)
        self._due = self._due if (free == self._free).all() else 0
        self._free[:], self._last = free, np.where(np.isnan(self._last), applied, self._last)
        self.center[:] = np.where(np.isnan(self.center), applied, self.center)
        wanted, word = self._wanted()
        if self._loop:
            arguments = {"setpoint": setpoint, "d": d, "applied": np.asarray(applied), "manual": ~free}
            move = self._loop.step(wanted, self.specification, self.center, np.asarray(y), arguments)
            return Move(move.u, word if move.status == "ok" else f"{word}, {move.status}", move.prediction_error)
        u = np.clip(wanted, self._last - self.limits.du_max, self._last + self.limits.du_max)
        return Move(np.where(free, u, applied), word, np.full(len(y), np.nan))

    def record(self, tick: int, u: Array, d: Array, y: Array, obeyed: Array) -> None:
        """`u` acts from now on. `obeyed` marks the inputs for which that is the test's own move."""
        obeyed, amplitude = obeyed & self._free, self.specification.amplitude
        self._left_at = np.where(obeyed | np.isnan(self._left_at), u, self._left_at)
        if (moved := np.abs(u - self._left_at) > _MOVED * amplitude).any() and not self._loop:
            self.center[moved], self._left_at[moved], self._due = u[moved], u[moved], 0
        if self._loop:
            self._loop.sent(obeyed)
        self._last = np.where(np.isnan(u), self._last, u)
        self.history.add(tick, u, d, y, self._loop.added if self._loop else 0 * u)
        if self._returning is not None:
            away = self._loop.added if self._loop else self._last - self.center
            self._returning -= bool((np.abs(away) <= 1e-4 * amplitude)[obeyed & (amplitude > 0)].all())
            self.ended = self._returning <= 0

    def resume(self, ticks: Array, u: Array, d: Array, y: Array, center: Array) -> None:
        """Take in the rows of an earlier run, and where it had found the inputs."""
        for row in zip(ticks.tolist(), u, d, y, strict=True):
            self.history.add(*row, 0 * row[1])
        self.center[:] = center
        self._left_at = np.array([each[~np.isnan(each)][-1] if np.isfinite(each).any() else np.nan for each in u.T])
        if self._pretest and (np.fmax.reduce(u) > np.fmin.reduce(u)).all():
            self._pretest.rounds = 1

    def ahead(self) -> tuple[Array, Array] | None:
        """The inputs that the plan has for this cycle and those to come, and the outputs one cycle after each."""
        row = len(self.history) - 1
        if not self._follower or self._follower.spent(row) or self._returning is not None:
            return None
        u, y = self._follower.rest(row)
        return (u + self._last - self._loop.added if self._loop else u), y

    def situation(self, committed: Array | None = None) -> Situation:
        history, count = self.history, len(self.center)
        u, d, y, added = (each.copy() for each in (history.u, history.d, history.y, history.added))
        ahead = np.empty((0, count)) if committed is None else committed
        return Situation(self.specification, u, d, y, added, ahead, self.center.copy(), self._shares, self._free.copy())

    def _wanted(self) -> tuple[Array, str]:
        """The inputs, or in closed loop what is added to them; and the word for what the test is doing."""
        history, home = self.history, self.center * (not self._loop)
        if not self.acting and (self._loop or not self._pretest):
            return home + _FIRST_SHARE * self.specification.amplitude, "single-step"
        if self._returning is None and self.acting:
            self._exchange(len(history), home)
        if self._returning is not None:
            return home, "returning"
        if len(history) > _BLIND and np.isnan(history.y[-_BLIND:, self.specification.limited]).all(axis=0).any():
            self._follower = self._coming = None
            return home, "stepping-back"
        if (follower := self._follower) and not follower.spent(len(history)):
            if self._loop:
                return follower.ahead(len(history), 1)[0], "testing"
            u = follower.wanted(history, self.specification, self.center, self._free)
            return u, "near-limit" if follower.abandoned else "testing"
        if self._pretest:
            word = self._pretest.advance()
            return self._pretest.wanted, word
        return home, "waiting-for-fit" if len(history) > REST else "resting"

    def _life(self, plan: Plan) -> int:
        """Cycles until the next review. A plan lives to make its first move, or each might put it off for ever."""
        moved = (np.abs(plan.u - plan.before) > 0.1 * self.specification.amplitude).any(axis=1)
        return int(np.clip(moved.argmax() + 1, _RENEWAL * len(moved), 0.6 * len(moved)))

    def _exchange(self, row: int, home: Array) -> None:
        """Ask for a review when one is due, and take up that which has come."""
        follower, pretest = self._follower, self._pretest
        urgent = not pretest and (not follower or follower.abandoned) and row >= self._due - self._patience
        ready = row >= REST and self._free.any() and (pretest.rounds if pretest else True)
        if self._asked_at is None and not self._coming and ready and (row >= self._due or urgent):
            resting = pretest.wanted if pretest else home
            ahead = (
                follower.ahead(row, self._lead)
                if follower and not follower.spent(row)
                else np.tile(resting, (self._lead, 1))
            )
            before = pretest.shares if pretest else self._shares
            self._shares = np.minimum(before * (2 if self.specification.limited.any() or self._loop else np.inf), 1.0)
            self._asked_at = row
            self._reviewer.submit(self.situation(ahead), self.review)
        if self._asked_at is not None and (found := self._reviewer.result()):
            if pretest and found.model and pretest.needs_more(found.model):
                found = replace(found, plan=None)
            self._lead, self._asked_at, self.review, self._coming = row - self._asked_at, None, found, found.plan
            self._patience = int(_RENEWAL * len(found.plan.u) * 0.8) if found.plan else 0
            self._due = row + (self._life(found.plan) if found.plan else max(row // 10, 3))
            if found.finished:
                self.finish(settle=True)
        if (plan := self._coming) and plan.start <= row:
            self._follower, self._coming, self._pretest = Follower(plan), None, None
            if self._loop:
                self._loop.make_room(plan, self.history)
