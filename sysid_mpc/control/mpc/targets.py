"""The steady-state optimiser: where the plant should come to rest.

    y = free response at rest + G du,   u_min <= u + du <= u_max

G is the gain matrix (outputs, inputs). The objectives are ranked, and each is a quadratic programme in du whose result
bounds the next: lexicographic optimisation. Qin and Badgwell (2003), A survey of industrial model predictive control
technology, Control Engineering Practice 11.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import quoted
from sysid_mpc.control.blocks.guard import Guard
from sysid_mpc.control.blocks.predictor import Predictor, compact
from sysid_mpc.control.blocks.qp import GAP, Workspace
from sysid_mpc.control.blocks.scales import Scales
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.mpc.equilibrium import equilibrium
from sysid_mpc.control.mpc.tuning import Objectives, limited_outputs

_SLACK_WEIGHT = 1e7
"""The weight of an objective beside that of the change which meets it."""
_COST_TARGET = 1e4
"""How far below its value the cost is asked to go, in scaled units: out of reach, so that only its slope counts."""
_RELAXATIONS = (0.0, 1e-6, 1e-4)
"""Earlier objectives may leave too little room for the solver. They are then eased by this much, in scaled units."""
_MISSED = 1e-3
_NIL = 1e-5


@dataclass(frozen=True, eq=False)
class Targets:
    """The steady state that the controller is heading for, in engineering units."""

    u: Array
    y: Array


class Optimiser:
    """Meets objectives in order, each as far as the input limits and the objectives before it allow.

    1. Integrating outputs stop ramping.
    2. The outputs keep their limits, priority by priority.
    3. The outputs reach their set-points or ranges, by weighted least squares.
    4. The cost of the inputs and outputs is least: a linear programme.
    5. The inputs reach their targets.

    Of all the steady states that do equally well it takes the nearest, so the targets do not jump between vertices.
    The variables are the scaled changes of the inputs and of the integrators' levels. Each objective is a bound on one
    of the scaled quantities [slopes; outputs; cost; inputs].
    """

    def __init__(self, predictor: Predictor, scales: Scales, objectives: Objectives, limits: Limits) -> None:
        self._scales, self._objectives = scales, objectives
        outputs, inputs = predictor.outputs, predictor.inputs
        offset, ramp, *per_input = equilibrium(predictor)
        gain, slope = (each * scales.u / scales.y[:, None] for each in per_input)
        slope = slope * scales.lag[:, None]
        levels = linalg.orth(slope, rcond=1e-7)
        on_y, on_u = np.hstack([gain, levels]), np.eye(inputs, inputs + levels.shape[1])
        prices = np.concatenate([objectives.output_cost * scales.y, objectives.input_cost * scales.u])
        on_cost = prices @ np.vstack([on_y, on_u])
        self._effects = np.vstack([slope @ on_u, on_y, on_cost / (np.linalg.norm(on_cost) or 1.0), on_u])
        self._free = compact(
            sparse.vstack([sparse.diags_array(scales.lag / scales.y) @ ramp, sparse.diags_array(1 / scales.y) @ offset])
        )
        self._y, self._u = slice(outputs, 2 * outputs), slice(2 * outputs + 1, None)
        self._lay_out(limits)
        self.last: Targets | None = None

    def solve(self, z: Array, setpoint: Array, guard: Guard) -> Targets:
        """The targets for the free response in z."""
        scales, objectives, limits = self._scales, self._objectives, guard.limits
        now = np.concatenate([self._free.dot(z), [0.0], guard.u / scales.u])
        centre = np.where(objectives.setpoint_range > 0, guard.setpoint, setpoint)
        still = np.zeros(len(centre))
        lower = np.concatenate(
            [still, limits.y_min, centre - objectives.setpoint_range, [-np.inf], objectives.u_target]
        )
        upper = np.concatenate(
            [still, limits.y_max, centre + objectives.setpoint_range, [-_COST_TARGET], objectives.u_target]
        )
        low, high = (limits.u_min - guard.u) / scales.u, (limits.u_max - guard.u) / scales.u
        if guard.manual is not None:
            low[guard.manual] = high[guard.manual] = 0.0
        lower = np.concatenate([low, (lower / self._units)[self._applying] - now[self._quantities]])
        upper = np.concatenate([high, (upper / self._units)[self._applying] - now[self._quantities]])
        x = self._in_order(lower - GAP, upper + GAP, guard)
        settled = now + self._effects @ x
        self.last = Targets(settled[self._u] * scales.u, settled[self._y] * scales.y)
        return self.last

    def linear(self) -> tuple[Any, Any]:
        """The targets (y, u) as dense maps from [z; u], while no limit is active and all set-points are zero.

        Costs always push against some limit; the inputs that they steer count as having fixed targets.
        """
        scales, objectives, inputs = self._scales, self._objectives, len(self._scales.u)
        free = self._free.toarray() if sparse.issparse(self._free) else self._free
        now = linalg.block_diag(np.vstack([free, np.zeros(free.shape[1])]), np.diag(1 / scales.u))
        everything = np.arange(len(now))
        x, room = np.zeros((self._effects.shape[1], now.shape[1])), np.eye(self._effects.shape[1])
        for rows, weights in (
            (everything[: self._y.start], np.ones(self._y.start)),
            (everything[self._y], objectives.tracking_weight * scales.y**2),
            (everything[self._u], objectives.steered * np.ones(inputs)),
        ):
            root = np.sqrt(weights / (weights.max() or 1.0))[:, None]
            effect = root * self._effects[rows] @ room
            inverse = linalg.pinv(effect, atol=_SLACK_WEIGHT**-0.5)
            x -= room @ inverse @ (root * (now[rows] + self._effects[rows] @ x))
            room = room @ (np.eye(len(room)) - inverse @ effect)
        settled = now + self._effects @ x
        return scales.y[:, None] * settled[self._y], scales.u[:, None] * settled[self._u]

    def require_bounded(self, limits: Limits, names: tuple[str, ...]) -> None:
        """Refuse costs that some inputs could lower for ever."""
        from scipy.optimize import linprog

        effects, held = self._effects, self._objectives.output_weight > 0
        y, u = effects[self._y], effects[self._u]
        capped = [y[held | (limits.y_max < np.inf)], -y[held | (limits.y_min > -np.inf)]]
        capped += [u[limits.u_max < np.inf], -u[limits.u_min > -np.inf], effects[: len(y)], -effects[: len(y)]]
        rows = np.vstack(capped)
        escape = linprog(effects[self._y.stop], rows, np.zeros(len(rows)), bounds=(-1, 1))
        if escape.success and escape.fun < -1e-6:
            running = quoted(name for name, x in zip(names, escape.x, strict=False) if abs(x) > 1e-6)
            raise SettingsError(
                f"The costs fall for ever as {running} run away. Give limits on the side that the costs favour."
            )

    def _lay_out(self, limits: Limits) -> None:
        """Order the objectives [slopes; limits; set-points; cost; input targets], with a workspace per stage."""
        objectives, scales = self._objectives, self._scales
        outputs, inputs = len(scales.y), len(scales.u)
        ranks = np.unique(objectives.priority, return_inverse=True)[1]
        tracking = objectives.output_weight * scales.y**2
        stage = np.concatenate(
            [np.zeros(outputs), 1 + ranks, np.repeat(outputs + np.arange(1, 4), [outputs, 1, inputs])]
        )
        wanted = [np.ones(outputs), limited_outputs(limits), tracking / (tracking.max() or 1.0), [1 / _SLACK_WEIGHT]]
        weights = _SLACK_WEIGHT * np.concatenate([*wanted, np.isfinite(objectives.u_target)])
        quantities = np.concatenate([np.arange(self._y.stop), np.arange(outputs, len(self._effects))])
        apply = np.flatnonzero((weights > 0) & (np.linalg.norm(self._effects, axis=1) > _NIL)[quantities])
        self._applying = apply[np.argsort(stage[apply], kind="stable")]
        self._quantities = quantities[self._applying]
        self._units = np.concatenate([np.tile(scales.y, 3), [1.0], scales.u])
        self._rows, stage = self._effects[self._quantities], stage[self._applying]
        self._stages = []
        for first, end in pairwise([*np.flatnonzero(np.diff(stage, prepend=-1)), len(stage)]):
            soft = np.where(np.arange(end) < first, 0.0, weights[self._applying[:end]])
            word = "ramp-unbalanced" if stage[first] == 0 else "limit-given-up" if stage[first] <= outputs else None
            workspace = Workspace(np.eye(self._rows.shape[1]), self._rows[:end], soft)
            self._stages.append((slice(first, end), workspace, word))

    def _in_order(self, lower: Array, upper: Array, guard: Guard) -> Array:
        """Each stage starts from a point that meets all its hard bounds, so a failed solve loses only its own aim."""
        inputs = len(guard.u)
        x, low, high = np.zeros(self._rows.shape[1]), lower[inputs:], upper[inputs:]
        x[:inputs] = np.minimum(np.maximum(0.0, lower[:inputs]), upper[:inputs])
        for rows, workspace, word in self._stages:
            values = self._rows[rows].dot(x)
            if np.maximum(values - high[rows], low[rows] - values).max() <= 0:
                continue
            for relaxation in _RELAXATIONS:
                low[: rows.start] -= relaxation
                high[: rows.start] += relaxation
                better = workspace.solve(None, lower[: inputs + rows.stop], upper[: inputs + rows.stop])
                if better is not None:
                    x, values = better, self._rows[rows].dot(better)
                    break
            else:
                guard.note("optimiser-failed")
            if word and np.maximum(values - high[rows], low[rows] - values).max() > _MISSED:
                guard.note(word)
            low[rows], high[rows] = np.minimum(low[rows], values - GAP), np.maximum(high[rows], values + GAP)
        return x
