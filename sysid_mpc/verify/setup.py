"""The test set-up: a plant wired to a model's signals, with what the controller is asked to achieve on it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array, per_channel
from sysid_mpc.control.blocks.analysers import Analysers
from sysid_mpc.control.blocks.pairwise import dead_times
from sysid_mpc.control.blocks.scales import find_scales, input_steps, noise_level
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.settings import finite, tracked_outputs
from sysid_mpc.models import Model, NonlinearModel, realize
from sysid_mpc.models.nonlinear import linear_share, local_uncertainty
from sysid_mpc.plants import Plant
from sysid_mpc.plants.from_model import ModelPlant
from sysid_mpc.verify.controller_factory import ControllerFactory
from sysid_mpc.verify.settings import VerifySettings
from sysid_mpc.verify.signal_map import SignalMap, connect

_SHARE_OF_TEST = 0.5
"""Steps stay well inside the test's amplitude, where the model holds."""
_SHARE_OF_RANGE = 0.1
_SHARE_OF_DEAD_TIME = 0.2
"""The default error of a dead time, like that of a gain."""
_SHORTEST_TIME_SCALE = 20


@dataclass(frozen=True, eq=False)
class Specification:
    """Which outputs a controller holds, how far from the set-point each may rest, its actuators and analysers."""

    tracked: Array
    slack: Array
    steps: Array
    limits: Limits
    analysers: Analysers

    @classmethod
    def of(cls, factory: ControllerFactory, model: Model) -> "Specification":
        tuning = factory.settings.keywords() | factory.first.tuning
        tracked = tracked_outputs(tuning, model.outputs)
        slack = per_channel(tuning.get("setpoint_range"), model.outputs, "setpoint_range", 0.0)
        steps = per_channel(tuning.get("u_step"), model.inputs, "u_step", 0.0)
        return cls(
            tracked & np.isfinite(slack),
            np.nan_to_num(slack, posinf=0.0),
            steps,
            factory.first.limits,
            Analysers.of(model, tuning),
        )


@dataclass(frozen=True, eq=False)
class Sizes:
    """What is a modest move for this model, and how long it takes.

    ==========  ============================================================================================
    u, y        a move of each input well within the plant test, and about what it does to each output
    span        the range of each input, against which its noise is judged; NaN if nothing is known of it
    resolution  the ripple on each output that stepped actuators cannot avoid
    dead_time   the seconds until each input first shows in any output
    time_scale  the samples in which the plant left to itself, or a fair controller, completes a move
    memory      the samples for which a move can stay hidden
    ==========  ============================================================================================
    """

    u: Array
    y: Array
    span: Array
    resolution: Array
    dead_time: Array
    time_scale: int
    memory: int

    @classmethod
    def of(cls, model: Model, specification: Specification, amplitude: Array | None) -> "Sizes":
        """`amplitude` is that of the plant's own test. It gives the scale if the model records no test."""
        scales, limits, steps = find_scales(model), specification.limits, input_steps(model)
        width = limits.u_max - limits.u_min
        factor = 1.0
        if not scales.absolute:
            ratios = (_SHARE_OF_RANGE * width if amplitude is None else amplitude) / scales.u
            ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
            factor = ratios.min() if len(ratios) else 1.0
        factor *= min(linear_share(model) / _SHARE_OF_TEST, 1.0)
        u = _SHARE_OF_TEST * factor * scales.u
        y = factor * scales.y * np.where(model.integrating, 1.0, _SHARE_OF_TEST)
        span = np.where(np.isfinite(width) & (width > 0), width, 8 * scales.u if scales.absolute else np.nan)

        pulse = (np.abs(np.diff(steps, axis=0)).max(axis=0) * specification.steps).max(axis=1)
        effect = (np.abs(steps) / y[:, None]).max(axis=1)
        if model.unstable:
            # Beside what it later grows to, the start of the response would pass for dead time.
            effect = effect[: int(realize(model).delays.max() + scales.lag.max()) + 2]
        dead_time = dead_times(effect)
        memory = int(
            max(scales.dead_time.max(), dead_time.max())
            + (specification.analysers.age + specification.analysers.period - 1).max()
        )
        time_scale = max(scales.settling, 4 * scales.lag.max()) + 3 * memory + (u / limits.du_max).max()
        resolution = np.where(pulse > 0, 2 * np.maximum(pulse, noise_level(model)), 0.0)
        return cls(u, y, span, resolution, dead_time * model.dt, max(round(time_scale), _SHORTEST_TIME_SCALE), memory)


@dataclass(frozen=True, eq=False)
class Setup:
    """`model` is at the controller's sample time. `gain` and `delay` are errors put between controller and plant.

    `delay_error` is the most delay, in seconds on each input, that the loop is asked to bear.
    """

    model: Model
    plant: Plant
    signal_map: SignalMap
    specification: Specification
    sizes: Sizes
    gain: Array
    delay: Array
    delay_error: Array

    @property
    def dt(self) -> float:
        return self.model.dt

    @property
    def u0(self) -> Array:
        return self.plant.u0[self.signal_map.inputs]

    @cached_property
    def y0(self) -> Array:
        return np.array(self.plant.dynamics(self.dt).values())[self.signal_map.outputs]

    @cached_property
    def disturbances(self) -> tuple[str, ...]:
        """The plant's measured disturbances, under the model's names where it has them."""
        ours = {theirs: self.model.disturbances[j] for j, theirs in self.signal_map.disturbances.items()}
        return tuple(ours.get(j, name) for j, name in enumerate(self.plant.disturbances))

    def at(self, level: Any = None, u0: Any = None) -> "Setup":
        """The set-up with its plant at rest at these values of the model's outputs, or of its inputs."""
        plant, found = self.plant, {}
        for key, given, ours, places, theirs in (
            ("level", level, self.model.outputs, self.signal_map.outputs, plant.outputs + plant.gauges),
            ("u0", u0, self.model.inputs, self.signal_map.inputs, plant.inputs),
        ):
            if given is not None:
                values = zip(places, per_channel(given, ours, key), strict=True)
                found[key] = {theirs[k]: x for k, x in values if not np.isnan(x)}
        return replace(self, plant=plant.at(**found)) if found else self

    def per_plant_input(self, values: Array, others: float) -> list[float]:
        """Values for the model's inputs, placed among the plant's."""
        placed = np.full(len(self.plant.inputs), others)
        placed[self.signal_map.inputs] = values
        return placed.tolist()


def build_setup(factory: ControllerFactory, model: Model, plant: Plant | None, settings: VerifySettings) -> Setup:
    """Without a plant, the model stands in for it, behind half the gain and delay errors."""
    model = model.resample(factory.first.dt)
    specification = Specification.of(factory, model)
    simulated = plant or ModelPlant(resting_at(model, on_levels(model.u0, specification), model.y0))
    signal_map = connect(model, simulated)
    if isinstance(model, NonlinearModel) and max(signal_map.outputs) < len(simulated.outputs):
        model = _where_the_plant_rests(model, simulated.u0[signal_map.inputs], simulated.y0[signal_map.outputs])
    sizes = Sizes.of(model, specification, None if plant is None else plant.amplitudes[signal_map.inputs])
    usual = np.maximum(_SHARE_OF_DEAD_TIME * sizes.dead_time, model.dt)
    delay_error = finite(settings.delay_error, model.inputs, "delay_error", usual)
    share = np.full(len(model.inputs), 0.5 if plant is None else 0.0)
    return Setup(
        model,
        simulated,
        signal_map,
        specification,
        sizes,
        1 + share * settings.gain_error,
        share * delay_error,
        delay_error,
    )


def resting_at(model: Model, u: Array, y: Array) -> Model:
    """The model's dynamics, taken to rest at these inputs and outputs."""
    if isinstance(model, NonlinearModel):
        return replace(model._moved(np.r_[u, model.d0], y), y0=y)
    return replace(model, u0=u, y0=y)


def _where_the_plant_rests(model: NonlinearModel, u: Array, y: Array) -> Model:
    """The linear analysis needs the model's gains and bands there."""
    if np.array_equal(u, model.u0) and np.array_equal(y, model.y0):
        return model
    moved = model._moved(np.r_[u, model.d0], y)
    return replace(moved, uncertainty=model.uncertainty and local_uncertainty(moved, model.uncertainty.draws))


def on_levels(u: Array, specification: Specification) -> Array:
    """The inputs with each stepped one on a level, where it can rest."""
    u, at, low = u.copy(), specification.steps > 0, specification.limits.u_min
    u[at] = low[at] + specification.steps[at] * np.round((u[at] - low[at]) / specification.steps[at])
    return u
