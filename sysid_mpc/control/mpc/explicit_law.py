"""A routine cycle of a small MPC as one matrix product: the observer, the plan without limits, and its check.

    [room; z; prediction error; v; u] = M [z before; last move; last input; y; set-point; change of d; 1]

`room` is what that plan leaves to each limit. Where all of it is positive, the plan is the optimum of the quadratic
programme too: the unconstrained region of explicit MPC (Bemporad, Morari, Dua and Pistikopoulos, 2002).
"""

from itertools import accumulate, pairwise

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.control.blocks.guard import HUGE, Guard
from sysid_mpc.control.blocks.observer import DIVERGED, Observer
from sysid_mpc.control.mpc.planner import Planner

_MOST_ENTRIES = 40_000
"""Of M. Beyond this the separate products, some of them sparse, are quicker."""
_NO_LIMIT = 1e100
"""Stands in for infinity, which has no place in a product."""
_ONE = np.ones(1)


class ExplicitLaw:
    """M for one planner and observer. `step` moves that observer on."""

    def __init__(self, planner: Planner, observer: Observer) -> None:
        self._planner, self._observer, predictor = planner, observer, observer.predictor
        inputs, outputs, self._no_change = predictor.inputs, predictor.outputs, np.zeros(predictor.load_push.shape[1])
        sizes = (predictor.size, inputs, inputs, outputs, outputs, len(self._no_change), 1)
        before, moved, u, y, setpoint, d_moved, _ = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        ahead = predictor.shift @ before + predictor.push @ moved + predictor.load_push @ d_moved
        error = y - ahead[:outputs]
        z = ahead + observer.gain @ error
        variables, self._rows = planner.without_limits(z, u, setpoint)
        self._error, self._results = error, [z, error, variables, u + planner.cost.first_move @ variables]
        self._bounds: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, planner: Planner, observer: Observer) -> "ExplicitLaw | None":
        """None where a cycle has more to it than that product, or is large."""
        size = observer.predictor.size
        small = size * (size + 3 * len(planner.cost.moves)) <= _MOST_ENTRIES
        return cls(planner, observer) if small and planner.is_plain and type(observer) is Observer else None

    def step(self, y: Array, guard: Guard) -> tuple[Array, Array, Array] | None:
        """The prediction error, the plan's variables and the input. None, and no change, if the estimate overflows."""
        observer, planner = self._observer, self._planner
        if self._bounds is not planner.bounds:
            self._lay_out()
        d_moved = self._no_change if guard.d_moved is None else guard.d_moved
        found = self._matrix.dot(np.concatenate((observer.z, guard.moved, guard.u, y, guard.setpoint, d_moved, _ONE)))
        room, above, below, z, error, variables, u = self._parts
        if found[found[room].argmin()] > 0:  # argmin finds a NaN first
            observer.z = found[z]
            return found[error], found[variables], found[u]
        state = found[z]
        if not state.dot(state) < DIVERGED:
            return None
        observer.z, plan = state, planner.within_limits(found[variables], -found[above], found[below], guard)
        return found[error], plan, guard.u + planner.cost.first_move.dot(plan)

    def _lay_out(self) -> None:
        """An absurd prediction error counts as no room, so that it is looked into."""
        self._bounds = lower, upper = self._planner.bounds
        room = np.vstack([self._rows, -self._rows, self._error, -self._error])
        room[:, -1] += np.concatenate([-lower, upper, np.full(2 * len(self._error), HUGE)]).clip(max=_NO_LIMIT)
        self._matrix = np.asfortranarray(np.vstack([room, *self._results]))
        results = pairwise(accumulate(map(len, [room, *self._results])))
        self._parts = [slice(*each) for each in ((len(room),), (len(lower),), (len(lower), 2 * len(lower)), *results)]
