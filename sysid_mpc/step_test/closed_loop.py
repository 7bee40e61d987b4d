"""Test under a running controller, whose feedback stays exactly as it was verified.

    u = controller(y - G w) + w

The test signal w is added to the controller's moves, and what its model G expects of w is taken out of the
measurements. So it leaves the test alone, and still acts on loads and on its model's errors. Its output limits make
room for G w.
"""

from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.control.interface import Controller, Limits, Move
from sysid_mpc.models import realize, tangent
from sysid_mpc.models.analysis import settling_samples
from sysid_mpc.models.stepping import Recursion
from sysid_mpc.step_test.history import History
from sysid_mpc.step_test.planning import Plan
from sysid_mpc.step_test.posterior import convolved
from sysid_mpc.step_test.specification import Specification

_FOLLOWING = 5.0
"""Settling times in which the centre of the test follows the controller's own inputs, as when a load has moved them."""


class ClosedLoop:
    """`added` is the part of the last move that was the test's. `settling` is the plant's, in cycles."""

    added: Array
    _answer: Recursion

    def __init__(self, controller: Controller, specification: Specification) -> None:
        self.controller, self._model = controller, tangent(specification.signals)
        self.settling = settling_samples(
            self._model, np.where(specification.amplitude > 0, specification.amplitude, 0.0), 20_000
        )
        self._swing = np.zeros((2, len(self._model.outputs)))
        self._limits: Limits | None = None
        self._forget()

    def reset(self, u: Any, y: Any, d: Any) -> None:
        """What was added until now counts as the controller's own."""
        self._forget()
        self.controller.reset(u, y, d)

    def make_room(self, plan: Plan, history: History) -> None:
        """For the outputs' swings under a new plan."""
        past = np.nan_to_num(history.added[-4 * self.settling - 1 :])
        moves = np.diff(np.vstack([past, plan.u]).T, prepend=past[:1].T)
        steps = self._model.step_response(moves.shape[1]).transpose(1, 2, 0)
        answer = convolved(steps, moves[None]).sum(axis=1)[:, len(past) :]
        answer += np.array(self._answer.values())[:, None] - answer[:, :1]
        self._swing, self._limits = np.array([answer.min(axis=1), answer.max(axis=1)]), None

    def step(
        self, wanted: Array, specification: Specification, center: Array, y: Array, arguments: dict[str, Any]
    ) -> Move:
        """`wanted` is the test signal. It gives way where the sum would pass a limit or its amplitude."""
        limits, applied = specification.limits, arguments["applied"]
        if limits is not self._limits and (update := getattr(self.controller, "update", None)):
            low, high = limits.y_min - self._swing[0], limits.y_max - self._swing[1]
            update(**vars(limits) | {"y_min": np.minimum(low, high), "y_max": np.maximum(low, high)})
            self._limits = limits
        self._answer.advance([*self.added, *0 * self._model.d0])
        move = self.controller.step(y - self._answer.values(), **arguments | {"applied": applied - self.added})
        center[:] = np.clip(
            center + (move.u - center) / (_FOLLOWING * self.settling),
            move.u - specification.amplitude,
            move.u + specification.amplitude,
        )
        low, high = specification.reach(center)
        u = np.clip(move.u + wanted, np.minimum(low, move.u), np.maximum(high, move.u))
        u = np.where(specification.u_step > 0, specification.on_levels(u, move.u), u)
        u = np.where(arguments["manual"], applied, np.clip(u, applied - limits.du_max, applied + limits.du_max))
        self._before, self.added = self.added, np.where(arguments["manual"], self.added, u - move.u)
        error = np.full(len(y), np.nan) if move.prediction_error is None else move.prediction_error
        return Move(u, move.status, error)

    def sent(self, obeyed: Array) -> None:
        """Say which inputs took the last move."""
        self.added = np.where(obeyed, self.added, self._before)

    def _forget(self) -> None:
        model = self._model
        self.added = self._before = np.zeros(len(model.inputs))
        self._answer = Recursion(realize(model), np.zeros(len(model.inputs + model.disturbances)), 0 * model.y0)
