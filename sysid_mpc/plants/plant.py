"""What every simulated plant is: signals, limits, an operating point, and dynamics that can be run or linearised."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, Protocol, Self

import numpy as np

from sysid_mpc.common.arrays import Array, PerChannel, per_channel, seconds
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find
from sysid_mpc.common.wording import number
from sysid_mpc.models import FitInfo, Model, white_noise

NOTHING: Mapping[str, Any] = MappingProxyType({})


class Dynamics(Protocol):
    """The moving part of one run, without actuators or sensors."""

    def values(self) -> list[float]:
        """The outputs now, then the gauges."""

    def advance(self, v: list[float]) -> None:
        """Move on by one sample, with the inputs and then the measured disturbances held at `v`."""

    def change(self, parameters: Mapping[str, float]) -> None:
        """Go on with these parameters."""


@dataclass(frozen=True)
class Experiment:
    """A plant's default test. `amplitude` covers inputs and measured disturbances; `hold` is in seconds."""

    samples: int
    amplitude: PerChannel
    hold: tuple[float, float]
    signal: str = "random-hold"


class Plant(ABC):
    """A plant at rest at (u0, d0, y0). It never changes; a `Simulator` runs it.

    ============  ===================================================================================
    gauges        further measured signals, which a model may use as measured disturbances
    input_rate    the fastest that each input may move, per second
    input_step    the size of each actuator's steps, counted from u_min; 0 if it is continuous
    noise         the standard deviation of the sensor of each output, then of each gauge
    sensor_range  the lowest and highest reading of any sensor
    drop_outs     the chance per second that the sensor of an output drops to the foot of its range
    upset         the changes of parameters that make this plant's typical load
    linear        whether it is the same at every operating point
    simulated     whether its steady states and linearisations can only be found by running it
    tested        of a plant that was learned from a log, the lowest and highest value of each signal there
    ============  ===================================================================================
    """

    name: str
    summary = ""
    dt: float
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...] = ()
    gauges: tuple[str, ...] = ()
    units: Mapping[str, str] = NOTHING
    defaults: Mapping[str, float] = NOTHING
    upset: Mapping[str, float] = NOTHING
    drop_outs: Mapping[str, float] = NOTHING
    sensor_range = (-math.inf, math.inf)
    linear = simulated = False
    tested: Mapping[str, tuple[float, float]] = NOTHING
    experiment: Experiment
    y0: Array

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        self.parameters = dict(self.defaults) | self.checked(parameters or {})
        self._equip(None)

    def _equip(
        self,
        u0: PerChannel | None,
        *,
        d0: PerChannel | None = None,
        u_min: PerChannel | None = None,
        u_max: PerChannel | None = None,
        input_rate: PerChannel | None = None,
        input_step: PerChannel | None = None,
        noise: PerChannel | None = None,
    ) -> None:
        self.u0 = per_channel(u0, self.inputs, "u0", 0.0)
        self.d0 = per_channel(d0, self.disturbances, "d0", 0.0)
        self.u_min = per_channel(u_min, self.inputs, "u_min", -np.inf)
        self.u_max = per_channel(u_max, self.inputs, "u_max", np.inf)
        self.input_rate = per_channel(input_rate, self.inputs, "input_rate", np.inf)
        self.input_step = per_channel(input_step, self.inputs, "input_step", 0.0)
        self.noise = per_channel(noise, self.outputs + self.gauges, "noise", 0.0)

    @property
    def delay(self) -> float:
        """Seconds from the actuators to the dynamics."""
        return 0.0

    @property
    def amplitudes(self) -> Array:
        """How far the default test moves each input and measured disturbance."""
        return per_channel(self.experiment.amplitude, self.inputs + self.disturbances, "amplitude")

    def checked(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """Values for some of the parameters, under their exact names."""
        known = list(self.defaults)
        named = {known[find(key, known, f"{self.name} parameter called")]: value for key, value in parameters.items()}
        for key, value in named.items():
            if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
                raise SettingsError(f'The {self.name} parameter "{key}" must be a finite number, not {value!r}.')
            if rule := self._broken_rule(key, value):
                raise SettingsError(f'The {self.name} parameter "{key}" must be {rule}, not {value:g}.')
        return named

    def at(self, *, level: PerChannel | None = None, u0: PerChannel | None = None) -> Self:
        """The plant at rest at other outputs (`level`), or at other inputs."""
        if level is None and u0 is None:
            return self
        if level is not None and u0 is not None:
            raise SettingsError("Give level or u0, not both: at rest, each follows from the other.")
        moved = copy.copy(self)
        moved.u0 = per_channel(u0, self.inputs, "u0", self.u0)
        wanted = per_channel(level, self.outputs, "level")
        if level is not None and len(self.outputs) <= len(self.inputs):
            wanted = np.where(np.isnan(wanted), self.y0, wanted)
        if np.isinf(wanted).any() or np.isinf(moved.u0).any():
            raise SettingsError("level and u0 must be finite.")
        moved._settle(wanted)
        for name, value, low, high in zip(self.inputs, moved.u0, self.u_min, self.u_max, strict=True):
            if not low - 1e-9 <= value <= high + 1e-9:
                raise SettingsError(
                    f'{self.name} cannot rest there: "{name}" would be {number(value)}, outside its limits of '
                    f"{number(low)} to {number(high)}. Choose a level or u0 nearer to the nominal one."
                )
        return moved

    def with_disturbances(self, names: Sequence[str]) -> Self:
        """The plant with the inputs of these names as measured disturbances, if it leaves that open."""
        return self

    def linearize(self, dt: float | None = None) -> Model:
        """The linear model for small moves about the operating point, with the sensors' noise."""
        model = self._linear(self.dt if dt is None else seconds(dt))
        spread = self.noise[: len(self.outputs)]
        return replace(
            model,
            noise=white_noise(np.diag(spread**2)) if spread.all() else None,
            info=FitInfo(method="linearized", label=f"{self.name}, linearised", settings=dict(self.parameters)),
        )

    def shape_test(self, signal: Array, amplitude: Array, dt: float) -> Array:
        """The inputs and measured disturbances (samples, independents) that follow a test signal between -1 and +1."""
        return np.concatenate([self.u0, self.d0]) + amplitude * signal

    @abstractmethod
    def dynamics(self, dt: float, state: PerChannel | None = None) -> Dynamics:
        """A new run, from rest or from the given state."""

    @abstractmethod
    def _settle(self, level: Array) -> None:
        """Come to rest at `level`, which is NaN where free; at u0 if all of it is."""

    @abstractmethod
    def _linear(self, dt: float) -> Model: ...

    def _broken_rule(self, parameter: str, value: float) -> str:
        """What the value of a parameter must be, if it is not."""
        return ""

    def _labels(self) -> dict[str, Any]:
        """The keyword arguments that give a model this plant's signals and operating point."""
        names: Sequence[str] = self.inputs + self.disturbances + self.outputs
        units = {name: self.units[name] for name in names if name in self.units}
        roles = {"inputs": self.inputs, "outputs": self.outputs, "disturbances": self.disturbances}
        return roles | {"units": units, "u0": self.u0, "y0": self.y0, "d0": self.d0}

    def _no_rest(self) -> SettingsError:
        return SettingsError(
            f"{self.name} has no steady state there. Choose a level or u0 nearer to the nominal one, and give a level "
            "for no more outputs than there are inputs."
        )

    def _refuse_state(self, state: PerChannel | None) -> None:
        if state is not None:
            raise SettingsError(f"{self.name} has no named states to start from. Leave out state, or give a level.")
