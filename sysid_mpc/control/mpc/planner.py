"""Each cycle's quadratic programme: the moves that cost least within the limits.

    minimise    |v + g|^2 + sum of weight s^2
    subject to  -du_max <= du <= du_max,   u_min <= u <= u_max,   y_min - s <= y <= y_max + s

v and g are (blocks inputs,), as in `cost`. du, u and y are linear in v, and each soft row has a slack s.
Maciejowski (2002), Predictive Control with Constraints, sections 3.2 and 3.4.
"""

import numpy as np
from scipy import sparse

from sysid_mpc.common.arrays import Array
from sysid_mpc.control.blocks.guard import Guard
from sysid_mpc.control.blocks.predictor import compact
from sysid_mpc.control.blocks.qp import CHEAP_MODES, GAP, Workspace
from sysid_mpc.control.blocks.scales import Scales
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.mpc.cost import Cost
from sysid_mpc.control.mpc.dead_band import DeadBand
from sysid_mpc.control.mpc.targets import Optimiser
from sysid_mpc.control.mpc.tuning import Tuning, limited_outputs, widening

_SOFT_ROWS, _LEAST_CHECKS = 240, 6
"""The output limits share this many points of the horizon, and each has at least that many."""
_NO_LEVERAGE = 1e-5


class Planner:
    """The rows of the programme are the moves, the inputs at the end of each block, and the soft bounds on outputs.

    One product with [z; u; set-point; u - target] gives the gradient, and what the rows would be without a move.
    """

    def __init__(
        self, cost: Cost, optimiser: Optimiser | None, scales: Scales, tuning: Tuning, limits: Limits, steps: Array
    ) -> None:
        self._dead_band = (
            DeadBand(cost.predictor, steps) if DeadBand.needed(limits, steps, tuning.objectives.u_target) else None
        )
        self.cost, self.optimiser, self._scales, self._objectives = cost, optimiser, scales, tuning.objectives
        inputs, blocks, variables = len(scales.u), len(cost.blocks), len(cost.moves)
        self._variables, self._no_target = variables, np.zeros(inputs)
        self._input = np.tile(np.arange(inputs), blocks)
        self._bounded = np.flatnonzero((np.isfinite(limits.u_min) | np.isfinite(limits.u_max))[self._input])
        self._elapsed = np.repeat(np.cumsum(cost.blocks), inputs)[self._bounded]
        moves = cost.moves / scales.u[self._input, None]
        positions = np.cumsum(cost.blocks[:, None, None] * moves.reshape(blocks, inputs, -1), axis=0)
        checked, forced, weights = self._soft_rows(tuning, limits)
        rows = np.vstack([moves, positions.reshape(variables, -1)[self._bounded], forced])
        self._soft = slice(len(rows) - len(checked), None)
        soft_weights = np.concatenate([np.zeros(self._soft.start), weights])
        self._moves, self._rows, self._solver = moves, rows, tuning.solver
        self._workspace = Workspace(np.eye(variables), rows, soft_weights, tuning.solver)

        held = np.vstack([np.zeros((variables, inputs)), np.diag(1 / scales.u)[self._input[self._bounded]]])
        free = sparse.diags_array(1 / self._band_scale) @ cost.free[checked]
        parts = [[cost.on_state, None, cost.on_setpoint, cost.on_input], [None, held, None, None], [free, *[None] * 3]]
        self._map = compact(sparse.block_array([[_sparse(part) for part in row] for row in parts]))
        self.set_limits(limits)

    def set_limits(self, limits: Limits) -> None:
        """Take new values for limits that already apply."""
        scale, bounded = self._scales.u, self._input[self._bounded]
        rate, soft = (limits.du_max / scale)[self._input], np.zeros(len(self._bands))
        self._lower = np.concatenate([-rate, (limits.u_min / scale)[bounded], soft]) - GAP
        self._upper = np.concatenate([rate, (limits.u_max / scale)[bounded], soft]) + GAP
        free = np.isinf(self._lower).all() and np.isinf(self._upper).all()
        self._closed_form, self.bounds = free or self._solver in CHEAP_MODES, (self._lower, self._upper)

    @property
    def is_plain(self) -> bool:
        """Whether the plan is linear in the signals for as long as it meets no limit."""
        return self.optimiser is None and self._dead_band is None and self._solver in ("daqp", *CHEAP_MODES)

    def without_limits(self, z: Array, u: Array, setpoint: Array) -> tuple[Array, Array]:
        """The variables of such a plan, and the rows that `bounds` limit, for columns of each signal."""
        mapped = self._map @ np.vstack([z, u, setpoint, 0 * u])
        variables = -mapped[: self._variables]
        return variables, mapped[self._variables :] + self._rows @ variables

    def solve(self, z: Array, guard: Guard) -> Array:
        """The variables of the best plan. If the solver fails, those of the best plan without limits."""
        cost, u, setpoint, preview, from_target = self.cost, guard.u, guard.setpoint, guard.preview, self._no_target
        if preview is not None:
            preview = preview[np.minimum(cost.points, len(preview) - 1)]
            setpoint = preview[-1]
        if self.optimiser is not None:
            targets = self.optimiser.solve(z, setpoint, guard)
            self._place_bands(targets.y, guard)
            if preview is not None:
                preview = np.where(preview == setpoint, targets.y, preview.clip(guard.limits.y_min, guard.limits.y_max))
            setpoint, from_target = targets.y, u - targets.u
        mapped = self._map.dot(np.concatenate((z, u, setpoint, from_target)))
        gradient, unmoved = mapped[: self._variables], mapped[self._variables :]
        if preview is not None:
            gradient += cost.on_preview.dot((preview - setpoint).ravel())
        if not self._closed_form:
            lower, upper = self._lower - unmoved, self._upper - unmoved
            if guard.outside or guard.manual is not None:
                self._make_room(lower, upper, guard)
            if self._dead_band and preview is None and guard.manual is None and not guard.outside:
                self._lock_off(self._dead_band.locked(z, u, targets, guard.limits), lower, upper)
            if (plan := self._workspace.solve(gradient, lower, upper)) is not None:
                return plan
            guard.note("solver-failed")
        if guard.manual is not None:
            frozen = self._moves[guard.manual[self._input]]
            gradient = gradient - frozen.T @ np.linalg.lstsq(frozen.T, gradient, rcond=None)[0]
        return -gradient

    def within_limits(self, free: Array, lower: Array, upper: Array, guard: Guard) -> Array:
        """The best plan, from that `without_limits` and by how much its rows may change."""
        if self._closed_form:
            return free
        if (change := self._workspace.solve(None, lower, upper)) is None:
            guard.note("solver-failed")
            return free
        return np.asarray(free + change)

    def _soft_rows(self, tuning: Tuning, limits: Limits) -> tuple[Array, Array, Array]:
        """Where the bands [limits; ranges] are checked: the rows of `cost.free`, the rows on v, and their weights."""
        cost, objectives, scale = self.cost, self._objectives, self._scales.y
        outputs = len(scale)
        weights = np.concatenate(
            [tuning.limit_weight * limited_outputs(limits), objectives.output_weight - objectives.tracking_weight]
        )
        checks = max(_SOFT_ROWS // max(int(np.count_nonzero(weights)), 1), _LEAST_CHECKS)
        found = [(np.empty(0, int), np.empty(0, int), np.empty((0, self._variables)), np.empty(0))]
        for band in np.flatnonzero(weights):
            output = band % outputs
            forced = cost.forced[:, output] @ cost.moves / scale[output]
            reached = np.flatnonzero(np.linalg.norm(forced, axis=1) > _NO_LEVERAGE)
            if len(reached):
                last = np.cumsum(widening(len(reached), checks)) - 1
                samples = np.diff(np.cumsum(cost.gaps[reached])[last], prepend=0)
                weight = weights[band] * samples * (cost.unit * scale[output]) ** 2
                found.append(
                    (np.full(len(last), band), reached[last] * outputs + output, forced[reached[last]], weight)
                )
        self._bands, checked, rows, row_weights = (np.concatenate(part) for part in zip(*found, strict=True))
        self._band_scale = scale[self._bands % outputs]
        return checked, rows, row_weights

    def _place_bands(self, target: Array, guard: Guard) -> None:
        """A band that the optimiser has given up stretches to the target, so that the two do not fight."""
        limits, width = guard.limits, self._objectives.setpoint_range
        lower = np.minimum((limits.y_min, guard.setpoint - width), target).ravel()
        upper = np.maximum((limits.y_max, guard.setpoint + width), target).ravel()
        self._lower[self._soft] = lower[self._bands] / self._band_scale - GAP
        self._upper[self._soft] = upper[self._bands] / self._band_scale + GAP

    def _make_room(self, lower: Array, upper: Array, guard: Guard) -> None:
        """Let an input outside its limits return at its rate limit, and hold those in manual wherever they are."""
        positions, bounded = slice(self._variables, self._soft.start), self._input[self._bounded]
        reach = self._elapsed * (guard.limits.du_max / self._scales.u)[bounded]
        lower[positions], upper[positions] = np.minimum(lower[positions], reach), np.maximum(upper[positions], -reach)
        if guard.manual is not None:
            moves, places = np.flatnonzero(guard.manual[self._input]), np.flatnonzero(guard.manual[bounded])
            lower[moves], upper[moves] = -GAP, GAP
            lower[self._variables + places], upper[self._variables + places] = -np.inf, np.inf

    def _lock_off(self, locked: Array, lower: Array, upper: Array) -> None:
        """Bring the upper limits of these inputs down to their lower ones."""
        places = self._variables + np.flatnonzero(locked[self._input[self._bounded]])
        upper[places] = lower[places] + 2 * GAP


def _sparse(part: Array | None) -> sparse.coo_array | None:
    return None if part is None else sparse.coo_array(part)
