"""The model predictive controller of a linear model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ControllerError, SettingsError, warn
from sysid_mpc.common.names import find
from sysid_mpc.common.wording import number
from sysid_mpc.control.base import BaseController
from sysid_mpc.control.blocks.analysers import Analysers
from sysid_mpc.control.blocks.limits import limit_tables, resolve_limits, resolve_steps
from sysid_mpc.control.blocks.linear_law import linear_law
from sysid_mpc.control.blocks.multirate import build_observer
from sysid_mpc.control.blocks.observer import Observer
from sysid_mpc.control.blocks.predictor import Predictor
from sysid_mpc.control.blocks.scales import find_scales, sized_by_limits
from sysid_mpc.control.interface import Limits, LinearLaw, Move, Origin
from sysid_mpc.control.mpc.autotune import Tuner, feedback
from sysid_mpc.control.mpc.cost import Cost
from sysid_mpc.control.mpc.explicit_law import ExplicitLaw
from sysid_mpc.control.mpc.multipliers import multiplied, multiplier_table, resolve_multipliers
from sysid_mpc.control.mpc.objectives import resolve_objectives
from sysid_mpc.control.mpc.planner import Planner
from sysid_mpc.control.mpc.prediction import Prediction, Solution, predict
from sysid_mpc.control.mpc.targets import Optimiser, Targets
from sysid_mpc.control.mpc.tuning import Tuning
from sysid_mpc.control.mpc.tuning_rules import ILL_CONDITIONED
from sysid_mpc.control.settings import MpcSettings
from sysid_mpc.models import Model
from sysid_mpc.models.analysis import condition_number

_PER_OUTPUT = ("y_min", "y_max", "priority", "setpoint_range", "output_cost", "output_weight", "limit_weight")


class _Design(NamedTuple):
    """All that an update may replace, so that it can be built first and swapped in whole."""

    tuning: Tuning
    multipliers: Array
    limited_by: dict[str, str]
    planner: Planner
    observer: Observer
    explicit: ExplicitLaw | None


class LinearMpc(BaseController):
    """`MPC` describes the methods. A `strict` one raises where that would warn of instability, and warns of nothing."""

    _NO_MODEL = "MPC needs a model from fit, a Registry or StateSpace(A, B, C, D, dt), not a {}."
    _ONE_MODEL = True
    """Whether a cycle may pass `_observe` by."""

    def __init__(self, model: Model, settings: MpcSettings, strict: bool = False) -> None:
        self._strict = strict
        super().__init__("mpc", model, settings, settings.y_min, settings.y_max)
        self._scales, self._analysers = find_scales(self._model), Analysers.of(self._model, settings.keywords())
        self._guard.intermittent = self._analysers.period > 1
        self._design = self._build(settings, self.limits, None)
        self._guard.tracked = self._design.tuning.objectives.output_weight > 0
        self._solution: tuple[Any, ...] | None = None  # the fields of a Solution, which takes longer to make

    @property
    def tuning(self) -> dict[str, Any]:
        model, limits = self._model, self.limits
        design = self._design
        table = {"dt": self.dt} | limit_tables(model, limits, self._steps) | design.tuning.settings(model, limits)
        return table | self._analysers.settings(model) | multiplier_table(model, design.multipliers)

    @property
    def limited_by(self) -> dict[str, str]:
        return dict(self._design.limited_by)

    @property
    def targets(self) -> Targets | None:
        optimiser = self._design.planner.optimiser
        return optimiser.last if optimiser else None

    def reset(self, u: ArrayLike | None = None, y: ArrayLike | None = None, d: ArrayLike | None = None) -> None:
        self._design.observer.reset(self._guard.reset(u, y, d))
        self._solution = None

    def step(self, y: Any, setpoint: Any, d: Any, applied: Any, manual: Any) -> Move:
        guard, (_, _, _, planner, observer, explicit) = self._guard, self._design
        measured = guard.begin(y, setpoint, d, applied, manual)
        before = guard.u
        if explicit and guard.routine and self._ONE_MODEL and (found := explicit.step(measured, guard)):
            error, variables, u = found
        else:
            error, variables = self._observe(measured), planner.solve(observer.z, guard)
            u = before + planner.cost.first_move.dot(variables)
        move = guard.finish(u, error)
        self._solution = (
            planner.cost,
            variables,
            observer.z,
            before,
            guard.sent,
            guard.manual,
            guard.setpoint if guard.preview is None else guard.preview,
            guard.tracked,
            planner.optimiser and planner.optimiser.last,
            guard.limits,
        )
        return move

    def _observe(self, y: Array) -> Array:
        return self._design.observer.update(y, self._guard)

    def predict(self, horizon: int | None) -> Prediction:
        if self._solution is None:
            raise ControllerError("There is no plan yet. Call step first, and then prediction.")
        solution = Solution(*self._solution)
        sized = sized_by_limits(self._scales, solution.limits, self._model)
        return predict(solution, horizon or int(solution.cost.points[-1]), sized.u, sized.y)

    def prepare_update(self, arguments: Mapping[str, Any]) -> Callable[[], None]:
        """Do all of an update that can fail, and return the rest."""
        changes, model = parsed(arguments).model_dump(exclude_unset=True), self._model
        settings = MpcSettings.parse(updated(self.tuning, changes, model))
        limits = resolve_limits(model, settings, settings.y_min, settings.y_max)
        resolve_steps(model, settings, limits)
        old = new = self._design
        if not (changes.keys() <= vars(limits).keys() and _applying(limits) == _applying(self.limits)):
            new = self._build(settings, limits, old)

        def apply() -> None:
            if new.observer is not old.observer:
                new.observer.take_over(old.observer)
            self._design, self._origin = new, Origin(self._origin.model, None)
            new.planner.set_limits(limits)
            self._guard.set_limits(limits)
            self._guard.tracked = new.tuning.objectives.output_weight > 0

        return apply

    def narrow(self, du_max: Array, setpoint_range: Array) -> None:
        """Take other values for these two, where they already apply, quickly enough for every cycle."""
        self._design.tuning.objectives.setpoint_range[:] = setpoint_range
        if not np.array_equal(du_max, self.limits.du_max):
            self._guard.set_limits(replace(self.limits, du_max=du_max))
            self._design.planner.set_limits(self.limits)

    def linear_law(self) -> LinearLaw:
        planner = self._design.planner
        return linear_law(self._design.observer, *feedback(planner.cost, planner.optimiser))

    def _build(self, settings: MpcSettings, limits: Limits, old: _Design | None) -> _Design:
        """Tune, and build planner and observer. The `old` observer is kept unless the gains change."""
        scales, multipliers = self._scales, resolve_multipliers(self._model, settings.gain_multiplier)
        observer = old.observer if old and np.array_equal(multipliers, old.multipliers) else None
        lags = scales.lag if settings.observer == "kalman" else None
        model = multiplied(self._model, multipliers)
        predictor = observer.predictor if observer else Predictor(model, lags)
        objectives, sized = (
            resolve_objectives(model, settings, scales, limits, self._steps),
            sized_by_limits(scales, limits, model),
        )
        optimiser = Optimiser(predictor, sized, objectives, limits) if objectives.need_optimiser(limits) else None
        if optimiser and objectives.has_costs:
            optimiser.require_bounded(limits, model.inputs)
        tuning, stable, limited_by = Tuner(predictor, scales, settings, objectives, limits, optimiser).tune()
        if not stable:
            _report_instability(settings, self._strict)
        if not self._strict:
            _warn_if_ill_conditioned(model, objectives.output_weight > 0 if not objectives.has_costs else None)
        if optimiser and tuning.objectives is not objectives:
            optimiser = Optimiser(predictor, sized, tuning.objectives, limits)
        planner = Planner(Cost(predictor, sized, tuning), optimiser, sized, tuning, limits, self._steps)
        observer = observer or build_observer(
            predictor, scales, settings.observer, tuning.observer_time, self._analysers
        )
        explicit = ExplicitLaw.of(planner, observer)
        return _Design(tuning, multipliers, old.limited_by if old else limited_by, planner, observer, explicit)


def updated(table: dict[str, Any], changes: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """A tuning with these changes. A mapping changes only the channels that it names."""
    table = dict(table)
    for key, value in changes.items():
        if key == "gain_multiplier":
            value = resolve_multipliers(model, value, resolve_multipliers(model, table.get(key))).tolist()
        elif isinstance(value, Mapping):
            names = model.outputs if key in _PER_OUTPUT else model.inputs
            value = table.get(key, {}) | {names[find(n, names, f"signal for {key} called")]: value[n] for n in value}
        table[key] = value
    return table


def parsed(arguments: Mapping[str, Any]) -> MpcSettings:
    """Q and R may be written as diagonal matrices."""
    given = dict(arguments)
    for key, value in given.items():
        if key.endswith("_weight") and isinstance(value, np.ndarray) and value.ndim == 2:
            if not np.array_equal(value, np.diag(np.diag(value))):
                raise SettingsError(f"{key} must be diagonal. Give one number per channel.")
            given[key] = np.diag(value)
    return MpcSettings.from_keywords(given)


def _applying(limits: Limits) -> list[list[bool]]:
    return [np.isfinite(limit).tolist() for limit in vars(limits).values()]


def _report_instability(settings: MpcSettings, strict: bool) -> None:
    shaped = settings.horizon or settings.control_horizon or settings.move_blocks or settings.coincidence_points
    if strict or (not shaped and settings.move_weight is None and settings.terminal_cost is None):
        raise ControllerError(
            "No tuning is stable on this model. It may have an unstable mode that the inputs cannot reach or the "
            "controlled outputs do not show. Identify it again, or give every unstable output a weight."
        )
    warn(
        "This tuning is unstable on its own model: the inputs will run away, even if the outputs seem to track. "
        "Lengthen the horizon, set terminal_cost, or leave the horizons and weights out."
    )


def _warn_if_ill_conditioned(model: Model, held: Array | None) -> None:
    """`held` marks the outputs with a set-point; None is all, since costs may drive any to a limit."""
    gain = model.gain() if held is None else model.gain()[held]
    gain = gain[gain.any(axis=1)][:, gain.any(axis=0)]
    if gain.size and (condition := condition_number(gain)) > ILL_CONDITIONED:
        warn(
            f"The gain matrix is ill-conditioned (condition number {number(min(condition, 1e16))} once scaled): some "
            "targets need large, opposed moves, and small model errors change them greatly. Give one of the outputs "
            "that move together a setpoint_range, or limits and output_weight = 0."
        )
