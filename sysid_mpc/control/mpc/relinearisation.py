"""MPC of any nonlinear model, by linearising it again as the plant moves.

The linear MPC works on changes, so the loop is offset-free on any linearisation. One is taken at the steady state p
that best explains where the plant is:

    minimise over p   |y(p) - y|^2 + weight^2 |p - u|^2,      in units of the tested ranges

The move weights follow the local gains, so that the loop keeps its speed and its margins. A new linearisation's
observer first runs through the recent cycles. So there is no bump at rest, and a move and its reversal meet one gain.

D. J. Leith and W. E. Leithead (1998), Gain-scheduled and nonlinear systems: dynamic analysis by velocity-based
linearization families. International Journal of Control 70(2).
"""

import copy
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sysid_mpc.common.arrays import Array, per_channel
from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.control.blocks.guard import Guard
from sysid_mpc.control.interface import Move, Origin
from sysid_mpc.control.mpc.linear import LinearMpc
from sysid_mpc.control.settings import MpcSettings, one_or_each, tables
from sysid_mpc.models import NonlinearModel
from sysid_mpc.models.linear_system import independents_at_rest, tested_ranges

_CELLS = 24
"""Steady states across each tested range. They are fixed, so that the work at each is done once."""
_HYSTERESIS, _MOST_CELLS = 0.8, 4
"""In cells: how far the plant must be from its steady state for another to be taken, and how far off that may be."""
_OF_INPUTS = 0.15
"""The weight above. The outputs say where the plant is; the inputs decide where the outputs cannot, as at a peak."""
_CHANGED = 0.08
"""The share by which a step response must differ from that in use for a new controller to be worth its time."""
_FLATTEST = 0.1
"""The move weights follow a gain down to this share of the nominal one. Below it the loop is left slower."""
_ENDS = (0.1, 0.9)
"""Of the tested ranges: where the tuning must keep its margins too."""
_MOST_CAUTION = 3.0
"""The factor by which those may slow the loop. An end at which the inputs do next to nothing would stop it."""
_MOST_KEPT, _LONGEST_REPLAY = 500, 2000


class _Cycle(NamedTuple):
    """A past cycle: its measurement, the outputs as estimated before it, and the guard as it then was."""

    y: Array
    before: Array
    guard: Guard


@dataclass(eq=False)
class _Point:
    """A steady state, and its controller once that is needed. `position` is in cells.

    `seen` is the number of cycles that its observer has followed; None if it must start afresh.
    """

    position: Array
    model: NonlinearModel
    steps: Array
    controller: LinearMpc | None = None
    seen: int | None = None

    @cached_property
    def gain(self) -> Array:
        return self.model.gain(disturbances=True) * ~self.model.integrating[:, None]


class RelinearisingMpc(LinearMpc):
    """`MPC` describes the methods. The settings hold at the model's operating point."""

    _ONE_MODEL = False

    def __init__(self, model: NonlinearModel, settings: MpcSettings) -> None:
        tuned = LinearMpc(model, settings)
        sampled = replace(model, uncertainty=None).resample(tuned.dt)
        assert isinstance(sampled, NonlinearModel)
        self._plant, self._ramps, count = sampled, sampled.integrating, len(model.inputs + model.disturbances)
        low, high = tested_ranges(model, model.inputs + model.disturbances + model.outputs)
        rest = np.r_[independents_at_rest(model), model.y0]
        self._width = np.where(high > low, high - low, 2 * np.abs(rest) + 1)
        self._coordinates = np.r_[np.ones(count, bool), self._ramps]
        self._rest, self._cell = rest[self._coordinates], self._width[self._coordinates] / _CELLS
        ends = np.nan_to_num((np.array([low, high]) - rest)[:, self._coordinates] / self._cell, nan=np.inf)
        self._bounds = np.floor(-np.abs(ends[0])) - 1, np.ceil(np.abs(ends[1])) + 1
        self._points: dict[bytes, _Point | None] = {}
        self._samples = int(2 * tuned._scales.dead_time.max() + tuned._scales.lag.min() / 2) + 3
        self._home = self._here = self._active = _Point(0 * self._rest, sampled, sampled.step_response(self._samples))
        table = self._cautious(tuned, model, settings)
        self._nominal = tuned if table == tuned.tuning else LinearMpc(model, MpcSettings.parse(table))
        self._limited_by = tuned.limited_by
        # It begins as its nominal controller, whose guard and design it shares. That one keeps the settings.
        vars(self).update(vars(self._nominal))
        self._home.controller, self._origin, self._u = self._nominal, Origin(model, settings), model.u0
        self._cycles, self._past = 0, deque[_Cycle](maxlen=min(2 * self._scales.settling + 20, _LONGEST_REPLAY))

    @property
    def tuning(self) -> dict[str, Any]:
        return self._nominal.tuning

    @property
    def limited_by(self) -> dict[str, str]:
        return dict(self._limited_by)

    def reset(self, u: Any = None, y: Any = None, d: Any = None) -> None:
        super().reset(u, y, d)
        self._u, self._cycles = self._guard.u, self._cycles + 1
        self._past.clear()
        start = np.r_[self._u, self._guard.d, self._guard.setpoint[self._ramps]]
        self._here = self._point((start - self._rest) / self._cell) or self._home
        for _ in range(_CELLS // _MOST_CELLS):
            self._here = self._next_point()
        self._use(self._here)

    def step(self, y: Any, setpoint: Any, d: Any, applied: Any, manual: Any) -> Move:
        self._u = self._u + (self._guard.u - self._u) / self._samples
        if (point := self._next_point()) is not self._here:
            self._here, now = point, self._active.steps * self._width[: len(self._u)]
            change = np.linalg.norm(point.steps * self._width[: len(self._u)] - now, axis=(0, 2))
            if (change > _CHANGED * np.linalg.norm(now, axis=(0, 2))).any():
                self._use(point)
        return super().step(y, setpoint, d, applied, manual)

    def _observe(self, y: Array) -> Array:
        self._past.append(_Cycle(y, self._design.observer.z[: len(y)], copy.copy(self._guard)))
        self._active.seen = self._cycles = self._cycles + 1
        return super()._observe(y)

    def prepare_update(self, arguments: Mapping[str, Any]) -> Callable[[], None]:
        nominal = self._nominal
        before, within = nominal._design, nominal.prepare_update(arguments)

        def apply() -> None:
            within()
            self._origin = nominal._origin
            if nominal._design is not before:
                for each in filter(None, self._points.values()):
                    each.controller = None
                self._home.seen = None
                self._use(self._home)
            self._use(self._here)

        return apply

    def _next_point(self) -> _Point:
        """By the gains of the steady state that holds now."""
        here, model, count = self._here, self._here.model, len(self._u)
        y, v_width, y_width = self._design.observer.z[: len(model.y0)], *np.split(self._width, [len(here.gain.T)])
        gain = here.gain * v_width / y_width[:, None]
        known = (np.r_[self._u, self._guard.d] - independents_at_rest(model)) / v_width
        own, unexplained = gain[:, :count], (y - model.y0) / y_width - gain @ known
        known[:count] += np.linalg.solve(own.T @ own + _OF_INPUTS**2 * np.eye(count), own.T @ unexplained)
        away = _CELLS * np.r_[known, ((y - model.y0) / y_width)[self._ramps]]
        if not np.abs(away).max() > _HYSTERESIS:
            return here
        return self._point(here.position + away.clip(-_MOST_CELLS, _MOST_CELLS)) or here

    def _point(self, position: Array) -> _Point | None:
        """The nearest steady state; None if the model has none there, or only an unstable one."""
        position = np.clip(position.round(), *self._bounds) + 0.0
        if not position.any():
            return self._home
        if (key := position.tobytes()) not in self._points:
            if len(self._points) >= _MOST_KEPT:
                del self._points[next(iter(self._points))]
            self._points[key], levels = None, self._plant.y0.copy()
            v, levels[self._ramps] = np.split(self._rest + self._cell * position, [len(position) - self._ramps.sum()])
            with suppress(SysidMpcError):
                if not (model := self._plant._moved(v, levels)).unstable:
                    self._points[key] = _Point(position, model, model.step_response(self._samples))
        return self._points[key]

    def _use(self, point: _Point) -> None:
        """Hand over to this point's controller. If none is stable, that in use goes on."""
        if point.controller is None:
            table = self._nominal.tuning
            weights = per_channel(table["move_weight"], self._model.inputs, "") * self._strength(point, table)
            for horizon in (table["horizon"], 3 * table["horizon"]):
                with suppress(SysidMpcError):
                    settings = MpcSettings.parse(table | {"move_weight": weights.tolist(), "horizon": horizon})
                    point.controller, point.seen = LinearMpc(point.model, settings, strict=True), None
                    break
            else:
                return
        design = point.controller._design
        if design.observer is not self._design.observer:
            missed = len(self._past) + 1 if point.seen is None else self._cycles - point.seen
            if missed > len(self._past):
                now = self._design.observer.z[: len(self._ramps)]
                design.observer.reset(self._past[0].before if self._past else now)
            for cycle in list(self._past)[max(len(self._past) - missed, 0) :]:
                cycle.guard.notes = []
                design.observer.update(cycle.y, cycle.guard)
            point.seen = self._cycles
        design.planner.set_limits(self.limits)
        self._design, self._active = design, point

    def _strength(self, point: _Point, table: dict[str, Any]) -> Array:
        """The square of each input's early effect on the weighted outputs, over that at the operating point."""
        weights = per_channel(table["output_weight"], self._plant.outputs, "")
        weights = weights if weights.any() else 1 / self._width[-len(weights) :] ** 2
        here, home = (weights @ np.sum(each.steps**2, axis=0) for each in (point, self._home))
        return np.asarray(np.maximum(np.divide(here, home, out=np.ones(len(home)), where=home > 0), _FLATTEST**2))

    def _cautious(self, tuned: LinearMpc, model: NonlinearModel, settings: MpcSettings) -> dict[str, Any]:
        """The tuning of the operating point, made as slow and as far-sighted as the ends of the range need."""
        table, names = (
            tuned.tuning,
            {"move_weight": model.inputs, "observer_time": model.outputs, "reference_time": model.outputs},
        )
        free = [key for key in names if getattr(settings, key) is None and key in table]
        if "move_weight" not in free or not np.isfinite(self._bounds).all():
            return table
        values = {key: per_channel(table[key], names[key], key, 0.0) for key in free}
        most = {key: each * _MOST_CAUTION ** (2 if key == "move_weight" else 1) for key, each in values.items()}
        same_weights = settings.model_copy(update={"output_weight": table["output_weight"], "dt": None})
        for share in _ENDS:
            with suppress(SysidMpcError):
                if point := self._point(self._bounds[0] + 1 + share * (self._bounds[1] - self._bounds[0] - 2)):
                    local = LinearMpc(point.model, same_weights, strict=True).tuning
                    for key in free:
                        own = per_channel(local.get(key), names[key], key, 0.0)
                        own = own / self._strength(point, table) if key == "move_weight" else own
                        values[key] = np.clip(own, values[key], most[key])
                    if settings.horizon is None:
                        table["horizon"] = max(table["horizon"], min(local["horizon"], 3 * tuned.tuning["horizon"]))
        times = (
            {"observer_time": one_or_each(model.outputs, values.pop("observer_time"))}
            if "observer_time" in free
            else {}
        )
        return table | times | {key: tables(names[key], {key: each})[key] for key, each in values.items()}
