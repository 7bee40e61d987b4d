"""MPC of a Hammerstein or Wiener model: a linear MPC between the inverses of its static curves.

    z = inverse of g (y)  ->  linear MPC  ->  w,      u = inverse of f (w)

A curve that rises maps limits onto limits, so the programme stays quadratic. z is at its set-point just when y is.

K. P. Fruzzetti, A. Palazoglu and K. A. McDonald (1997), Nonlinear model predictive control using Hammerstein models;
S. J. Norquay, A. Palazoglu and J. A. Romagnoli (1998), Model predictive control based on Wiener models.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array, per_channel
from sysid_mpc.control.base import BaseController
from sysid_mpc.control.blocks.characterisers import Characterisers
from sysid_mpc.control.blocks.guard import Guard
from sysid_mpc.control.blocks.limits import limit_tables, resolve_limits, resolve_steps
from sysid_mpc.control.interface import Limits, LinearLaw, Move, Origin
from sysid_mpc.control.mpc.linear import LinearMpc, parsed, updated
from sysid_mpc.control.mpc.prediction import Prediction
from sysid_mpc.control.mpc.targets import Targets
from sysid_mpc.control.settings import MpcSettings, finite, tables
from sysid_mpc.models import BlockOrientedModel, Model, common_fields, rescale
from sysid_mpc.models.curve import applied
from sysid_mpc.models.noise import rescale_noise

_OF_INPUTS, _OF_OUTPUTS = ("u_target", "input_cost"), ("setpoint_range", "output_cost")
_CONVERTED = ("u_min", "u_max", "du_max", "u_step", "y_min", "y_max", *_OF_INPUTS, *_OF_OUTPUTS)
"""The settings that are in engineering units outside, and in those of w and z within."""


def invertible(model: Model) -> bool:
    if not isinstance(model, BlockOrientedModel) or model._filter:
        return False
    f, g = model._curves
    return all(each.rises for each in (*g.values(), *(curve for j, curve in f.items() if j < len(model.inputs))))


class InvertingMpc(BaseController):
    """`MPC` describes the methods. The weights are on w and z, which span about the same ranges as u and y."""

    def __init__(self, model: BlockOrientedModel, settings: MpcSettings) -> None:
        super().__init__("mpc", model, settings, settings.y_min, settings.y_max)
        sampled, count = model.resample(self.dt), len(model.inputs)
        assert isinstance(sampled, BlockOrientedModel)
        f, g = model._curves
        self._f = Characterisers({j: curve for j, curve in f.items() if j < count}, count)
        self._g = Characterisers(g, len(model.outputs), model.y0 - applied(g, model.z0))
        self._of_loads = {j - count: curve for j, curve in f.items() if j >= count}
        # A stepped input behind a curve has uneven levels in w, so it is put on its levels out here.
        self._guard = Guard(self._model, self.limits, self._steps * self._f.curved)
        self._own = self._given(settings)
        inner = settings.model_copy(update=self._converted(self._own, self.limits))
        self._inner = LinearMpc(self._linear_part(sampled), inner)
        self._guard.intermittent, self._guard.tracked = self._inner._guard.intermittent, self._inner._guard.tracked
        self._y = model.y0

    @property
    def tuning(self) -> dict[str, Any]:
        model, inner = self._model, self._inner.tuning
        own, resting = self._own, self._f.backward(per_channel(inner.get("u_target"), model.inputs, "u_target"))
        return (
            {key: value for key, value in inner.items() if key not in _CONVERTED}
            | limit_tables(model, self.limits, self._steps)
            | tables(model.inputs, {"u_target": np.where(np.isnan(own["u_target"]), resting, own["u_target"])})
            | tables(model.inputs, {"input_cost": own["input_cost"]}, absent=0.0)
            | tables(model.outputs, {key: own[key] for key in _OF_OUTPUTS}, absent=0.0)
        )

    @property
    def limited_by(self) -> dict[str, str]:
        return self._inner.limited_by

    @property
    def targets(self) -> Targets | None:
        found = self._inner.targets
        return found and Targets(self._f.backward(found.u), self._g.forward(found.y))

    def reset(self, u: Any = None, y: Any = None, d: Any = None) -> None:
        guard = self._guard
        self._y = guard.reset(u, y, d)
        z = self._g.backward(self._y if guard._unseen is None else np.where(guard._unseen, np.nan, self._y))
        self._inner.reset(self._f.forward(guard.u), z, applied(self._of_loads, guard.known_d))

    def step(self, y: Any, setpoint: Any, d: Any, applied_u: Any, manual: Any) -> Move:
        guard, f, g = self._guard, self._f, self._g
        measured = guard.begin(y, setpoint, d, applied_u, manual)
        w, z, width = f.forward(guard.u), g.backward(measured), self._own["setpoint_range"]
        wanted = np.atleast_2d(guard.setpoint if guard.preview is None else guard.preview)
        low, high = (g.backward(wanted + each) for each in (-width, width)) if width.any() else [g.backward(wanted)] * 2
        self._inner.narrow(f.reach(guard.u, guard.limits.du_max), (high - low)[0] / 2)
        loads = None if d is None else applied(self._of_loads, guard.known_d)
        move = self._inner.step(z, (low + high) / 2, loads, w, guard.manual)
        guard.adopt(move.status)
        self._y = np.where(np.isnan(measured), self._y, measured)
        return guard.finish(f.backward(move.u), measured - g.forward(z - np.asarray(move.prediction_error)))

    def predict(self, horizon: int | None) -> Prediction:
        plan, guard = self._inner.predict(horizon), self._guard
        u = self._f.backward(plan.u)
        u[0] = guard.sent
        rows = np.atleast_2d(guard.setpoint if guard.preview is None else guard.preview)
        setpoint = np.where(np.isnan(plan.setpoint), np.nan, rows[np.minimum(np.arange(len(u)) + 1, len(rows) - 1)])
        y, free = self._g.forward(plan.y), self._g.forward(plan.free)
        return replace(plan, u=u, y=y, free=free, setpoint=setpoint, targets=self.targets, limits=self.limits)

    def prepare_update(self, arguments: Mapping[str, Any]) -> Callable[[], None]:
        changes, model = parsed(arguments).model_dump(exclude_unset=True), self._model
        settings = MpcSettings.parse(updated(self.tuning, changes, model))
        limits, own = resolve_limits(model, settings, settings.y_min, settings.y_max), self._given(settings)
        resolve_steps(model, settings, limits)
        converted = self._converted(own, limits)
        within = self._inner.prepare_update({key: converted.get(key, value) for key, value in changes.items()})

        def apply() -> None:
            within()
            self._own, self._origin = own, Origin(self._origin.model, None)
            self._guard.set_limits(limits)
            self._guard.tracked = self._inner._guard.tracked

        return apply

    def linear_law(self) -> LinearLaw:
        law = self._inner.linear_law()
        reads, moves = 1 / self._g.slopes(self._g.backward(self._y)), 1 / self._f.slopes(self._guard.u)[:, None]
        return LinearLaw(law.A, law.B * reads, moves * law.C, moves * law.D * reads)

    def _given(self, settings: MpcSettings) -> dict[str, Array]:
        """The objectives that have units, per channel."""
        inputs, outputs = self._model.inputs, self._model.outputs
        return {
            "u_target": finite(settings.u_target, inputs, "u_target", np.nan, -np.inf),
            "input_cost": finite(settings.input_cost, inputs, "input_cost", 0.0, -np.inf),
            "setpoint_range": finite(settings.setpoint_range, outputs, "setpoint_range", 0.0),
            "output_cost": finite(settings.output_cost, outputs, "output_cost", 0.0, -np.inf),
        }

    def _converted(self, own: dict[str, Array], limits: Limits) -> dict[str, Any]:
        """The `_CONVERTED` settings within. Costs and ranges go by the slopes at the operating point."""
        f, g, model = self._f, self._g, self._model
        of_inputs, of_outputs = f.slopes(model.u0), g.slopes(g.backward(model.y0))
        values = {
            "u_min": f.forward(limits.u_min),
            "u_max": f.forward(limits.u_max),
            "du_max": f.reach(model.u0, limits.du_max),
            "u_step": self._steps * ~f.curved,
            "y_min": g.backward(limits.y_min),
            "y_max": g.backward(limits.y_max),
            "input_cost": own["input_cost"] / of_inputs,
            "setpoint_range": own["setpoint_range"] / of_outputs,
            "output_cost": own["output_cost"] * of_outputs,
        }
        targets = tables(model.inputs, {"u_target": f.forward(own["u_target"])})
        return {key: each.tolist() for key, each in values.items()} | targets

    def _linear_part(self, model: BlockOrientedModel) -> Model:
        """From w to z, with the ranges, the noise and the uncertainty that the tuning takes from a model."""
        f, g, outer = self._f, self._g, self._model
        of_loads = np.array(
            [self._of_loads[j].slope(x) if j in self._of_loads else 1.0 for j, x in enumerate(model.d0)]
        )
        into, out_of = np.r_[f.slopes(model.u0), of_loads], 1 / g.slopes(model.z0)
        ranges = dict(model.info.ranges)
        for names, convert in ((model.inputs, f.forward), (model.outputs, g.backward)):
            if all(name in ranges for name in names):
                ends = convert(np.transpose([ranges[name] for name in names]))
                ranges |= {name: (low, high) for name, low, high in zip(names, *ends.tolist(), strict=True)}
        bands = outer.uncertainty
        if bands and into.all():
            bands = replace(bands, draws=tuple(rescale(each, out_of, into) for each in bands.draws))
        shared: dict[str, Any] = common_fields(model) | {
            "u0": f.forward(model.u0),
            "d0": applied(self._of_loads, model.d0),
            "y0": g.backward(model.y0),
            "noise": model.noise and rescale_noise(model.noise, np.maximum(out_of, 1 / g.usual_slopes)),
            "info": replace(model.info, ranges=ranges, pairs=()),
            "uncertainty": bands if into.all() else None,
        }
        return replace(model._linear, **shared)
