"""What a test is allowed to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array, PerChannel, per_channel
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find
from sysid_mpc.control.blocks.limits import resolve_limits, resolve_steps
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.settings import MpcSettings, named
from sysid_mpc.models import Model, StateSpace


@dataclass(frozen=True, eq=False)
class Specification:
    """`signals` names them and has the cycle time. It is the controller's model in closed loop, and otherwise nil.

    An input of `amplitude` zero is not tested. `u_step` is zero for a continuous actuator.
    """

    signals: Model
    amplitude: Array
    limits: Limits
    u_step: Array
    closed_loop: bool = False

    @property
    def tested(self) -> Array:
        return np.flatnonzero(self.amplitude)

    @property
    def limited(self) -> Array:
        """A mask of the outputs that have a limit."""
        return np.asarray(np.isfinite(self.limits.y_min) | np.isfinite(self.limits.y_max))

    def reach(self, center: Array, share: Array | float = 1.0) -> tuple[Array, Array]:
        """The lowest and highest value of each input. A stepped one may always go to its next level."""
        size = np.maximum(share * self.amplitude, self.u_step * (self.amplitude > 0))
        low, high = np.minimum(self.limits.u_min, center), np.maximum(self.limits.u_max, center)
        return np.maximum(center - size, low), np.minimum(center + size, high)

    def on_levels(self, u: Array, center: Array) -> Array:
        """The nearest values that the actuators can take, within their reach."""
        if not self.u_step.any():
            return u
        step, (low, high) = np.where(self.u_step > 0, self.u_step, 1.0), self.reach(center)
        ends = np.ceil((low - center) / step - 1e-6), np.floor((high - center) / step + 1e-6)
        return np.asarray(np.where(self.u_step > 0, center + step * np.clip(np.round((u - center) / step), *ends), u))


def nil_model(
    inputs: Sequence[str], outputs: Sequence[str], disturbances: Sequence[str], dt: float, units: Mapping[str, str]
) -> Model:
    """Stands for a plant of which only the signals are known."""
    count, names = len(inputs) + len(disturbances), (*inputs, *outputs, *disturbances)
    A, B, C, D = (np.zeros(shape) for shape in ((0, 0), (0, count), (len(outputs), 0), (len(outputs), count)))
    roles: dict[str, Any] = {"inputs": tuple(inputs), "outputs": tuple(outputs), "disturbances": tuple(disturbances)}
    return StateSpace(A, B, C, D, dt, **roles, units={name: units[name] for name in names if name in units})


def specify(
    signals: Model,
    amplitude: PerChannel,
    limits: Mapping[str, Any],
    tested: Sequence[str] | None = None,
    verified: Limits | None = None,
) -> Specification:
    """`limits` has a controller's keys. In closed loop they may narrow the `verified` ones, and never widen them."""
    settings = MpcSettings.parse(dict(limits))
    own = resolve_limits(signals, settings, settings.y_min, settings.y_max)
    if verified:
        tighter = {key: np.maximum if key.endswith("min") else np.minimum for key in vars(own)}
        own = replace(own, **{key: each(getattr(own, key), getattr(verified, key)) for key, each in tighter.items()})
    for names, crossed in ((signals.inputs, own.u_min >= own.u_max), (signals.outputs, own.y_min >= own.y_max)):
        if crossed.any():
            raise SettingsError(f"The limits of {named(names, crossed)} leave no room for a test. Widen them.")
    if (free := np.isinf(own.u_max - own.u_min)).any():
        raise SettingsError(f"A test needs --u-min and --u-max for {named(signals.inputs, free)}.")
    chosen = [signals.inputs[find(name, signals.inputs, "input")] for name in tested or signals.inputs]
    moved = np.isin(signals.inputs, chosen)
    if np.ndim(amplitude) == 1 and len(chosen) < len(moved):  # type: ignore[arg-type]
        amplitude = dict(zip(chosen, per_channel(amplitude, chosen, "amplitude").tolist(), strict=True))
    sizes = np.where(moved, per_channel(amplitude, signals.inputs, "amplitude"), 0.0)
    if (lacking := moved & ~(np.isfinite(sizes) & (sizes > 0))).any():
        raise SettingsError(
            f"{named(signals.inputs, lacking)} needs an amplitude above zero. To leave an input alone, name the others "
            "in --inputs."
        )
    return Specification(signals, sizes, own, resolve_steps(signals, settings, own), verified is not None)
