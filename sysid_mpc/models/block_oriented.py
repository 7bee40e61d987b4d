"""Hammerstein, Wiener and Wiener-Hammerstein models: static curves between linear blocks."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.curve import Curve, applied, from_table, slopes_at
from sysid_mpc.models.linear_system import UNSET, independents_at_rest, realize
from sysid_mpc.models.model import Model
from sysid_mpc.models.nonlinear import NonlinearModel
from sysid_mpc.models.stepping import Recursion
from sysid_mpc.models.transfer_function import TransferFunctionModel, resampled_pairs, stacked

_LINEAR_FIELDS = ("numerators", "sections", "delays", "integrators")


@dataclass(frozen=True, eq=False, repr=False)
class BlockOrientedModel(NonlinearModel):
    """A curve f on each input, linear dynamics G, a curve g on each output, and a filter H behind each of those.

        z = z0 + G (f(v) - f(v0)),    y = y0 + H (g(z) - g(z0))

    Any curve or filter may be absent. With f alone this is a Hammerstein model, with g alone a Wiener model, and with g
    and H a Wiener-Hammerstein model. G has the fields of a TransferFunctionModel. The signals f(v) and z span about
    the ranges of v and y, so a curve reads like a valve's installed characteristic.

    ===========================  ===============================================================
    input_curves, output_curves  (knots, 4): the number of the signal, x, y and the slope
    z0                           (outputs,)
    filter_numerators            (outputs, terms), as G's but without dead time
    filter_sections              (outputs, count, 2)
    ===========================  ===============================================================
    """

    kind: ClassVar[str] = "block-oriented"

    numerators: Array
    sections: Array
    dt: float = 1.0
    delays: Array = field(default=UNSET, kw_only=True)
    integrators: Array = field(default=UNSET, kw_only=True)
    input_curves: Array = field(default=UNSET, kw_only=True)
    output_curves: Array = field(default=UNSET, kw_only=True)
    z0: Array = field(default=UNSET, kw_only=True)
    filter_numerators: Array = field(default=UNSET, kw_only=True)
    filter_sections: Array = field(default=UNSET, kw_only=True)

    def _check(self) -> tuple[int, int]:
        linear = self._linear
        self._set(**{name: getattr(linear, name) for name in _LINEAR_FIELDS})
        outputs, independents = linear.delays.shape
        self._array("z0", (outputs,))
        absent = {
            "input_curves": np.empty((0, 4)),
            "output_curves": np.empty((0, 4)),
            "filter_numerators": np.ones((outputs, 1)),
            "filter_sections": np.zeros((outputs, 1, 2)),
        }
        for name, default in absent.items():
            given = default if getattr(self, name) is None or not np.size(getattr(self, name)) else getattr(self, name)
            free = 0 if name.endswith("curves") else 1
            self._set(**{name: given})
            size = np.shape(given)[free] if np.ndim(given) > free else 1
            self._array(name, (*default.shape[:free], size, *default.shape[free + 1 :]))
        _ = self._curves, self._filter
        return outputs, independents

    @cached_property
    def _linear(self) -> TransferFunctionModel:
        """G, in deviations and without names."""
        own: dict[str, Any] = {name: getattr(self, name) for name in _LINEAR_FIELDS}
        return TransferFunctionModel(**own, dt=self.dt)

    @cached_property
    def _filter(self) -> TransferFunctionModel | None:
        b, a, unit = self.filter_numerators, self.filter_sections, np.eye(len(self.z0))
        if not a.any() and (b == np.eye(1, b.shape[1])).all():
            return None
        return TransferFunctionModel(unit[..., None] * b[:, None], unit[..., None, None] * a[:, None], self.dt)

    @cached_property
    def _curves(self) -> tuple[dict[int, Curve], dict[int, Curve]]:
        """f and g, by the number of their signal."""
        outputs, independents = self.delays.shape
        f = from_table(self.input_curves, independents, "input_curves")
        return f, from_table(self.output_curves, outputs, "output_curves")

    def _pushed(self, v: Array) -> Array:
        f = self._curves[0]
        return np.asarray(applied(f, v) - applied(f, independents_at_rest(self)))

    def _shown(self, z: Array) -> Array:
        g = self._curves[1]
        return np.asarray(applied(g, z) - applied(g, self.z0))

    def _run(self, v: Array) -> Array:
        shown = self._shown(self.z0 + self._linear._respond(self._pushed(v)))
        return np.asarray(self.y0 + (self._filter._respond(shown) if self._filter else shown))

    def _moved(self, v: Array, levels: Array) -> Self:
        z, g, passed = (
            self.z0 + self._linear.gain() @ self._pushed(v),
            self._curves[1],
            self.filter_numerators.sum(axis=1),
        )
        for i in np.flatnonzero(self._linear.integrating).tolist():
            rise = (levels[i] - self.y0[i]) / passed[i]
            z[i] = g[i].inverse(g[i](self.z0[i]) + rise) if i in g and rise else self.z0[i] + rise
        u, d = np.split(v, [len(self.inputs)])
        return replace(self, u0=u, d0=d, z0=z, y0=self.y0 + passed * self._shown(z))

    def _ramps(self, v: Array) -> Array:
        return np.asarray(slopes_at(self._curves[1], self.z0) * (self._linear.gain() @ self._pushed(v)))

    def _tangent_of(self, shared: dict[str, Any]) -> Model:
        (f, g), (outputs, independents) = self._curves, self.delays.shape
        slopes = np.outer(slopes_at(g, self.z0), slopes_at(f, independents_at_rest(self)))
        numerators = [
            [slopes[i, j] * np.convolve(self.numerators[i, j], self.filter_numerators[i]) for j in range(independents)]
            for i in range(outputs)
        ]
        behind = np.repeat(self.filter_sections[:, None], independents, axis=1)
        sections = np.concatenate([self.sections, behind], axis=2) if self._filter else self.sections
        others: dict[str, Any] = {"delays": self.delays, "integrators": self.integrators}
        return TransferFunctionModel(stacked(numerators), sections, **others, **shared)

    def _resampled(self, shared: dict[str, Any]) -> Model:
        changes = resampled_pairs(self._linear, shared["dt"])
        if self._filter:
            own, each = resampled_pairs(self._filter, shared["dt"]), np.diag_indices(len(self.z0))
            changes |= {"filter_numerators": own["numerators"][each], "filter_sections": own["sections"][each]}
        return replace(self, **changes | shared)

    def _later(self, samples: Array) -> Self:
        whole, fraction = np.divmod(np.maximum(self.delays + samples, np.minimum(self.delays, 1)), 1.0)
        padded, share = np.pad(self.numerators, ((0, 0), (0, 0), (0, 1))), fraction[..., None]
        return replace(self, numerators=(1 - share) * padded + share * np.roll(padded, 1, axis=2), delays=whole)

    def _stepper(self) -> "_Stepper":
        return _Stepper(self)


class _Stepper:
    def __init__(self, model: BlockOrientedModel) -> None:
        (self._f, self._g), self._y = model._curves, model.y0.tolist()
        self._linear = Recursion(realize(model._linear), applied(self._f, independents_at_rest(model)), model.z0)
        self._filter = model._filter and _Filter(model._filter)
        self._shown, self._y0 = applied(self._g, model.z0), model.y0

    def values(self) -> list[float]:
        return self._y

    def advance(self, v: list[float]) -> None:
        self._linear.advance(applied(self._f, np.array(v)).tolist() if self._f else v)
        shown = applied(self._g, np.array(self._linear.values())) - self._shown
        self._y = (self._y0 + (self._filter.next(shown) if self._filter else shown)).tolist()


class _Filter:
    """A filter in series with the plant: its output at a sample follows from its input at that same sample."""

    def __init__(self, model: Model) -> None:
        self._form = realize(model).expand()
        self._x = np.zeros(len(self._form.A))

    def next(self, signal: Array) -> Array:
        form, x = self._form, self._x
        self._x = form.A @ x + form.B @ signal
        return np.asarray(form.C @ x + form.D @ signal)


def structure_name(model: BlockOrientedModel) -> str:
    """The textbook name of the model's structure."""
    f, g = model._curves
    names = ["hammerstein"] * bool(f) + ["wiener"] * bool(g) + ["hammerstein"] * bool(g and model._filter)
    return "-".join(names) or "linear"
