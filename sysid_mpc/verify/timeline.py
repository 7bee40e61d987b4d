"""A scenario spelt out: what is in force from each event to the next."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find
from sysid_mpc.control.settings import finite
from sysid_mpc.verify.settings import Event, Scenario
from sysid_mpc.verify.setup import Setup

_MOST_VALUES = 20_000_000
_LONGEST_WAIT = 60_000
"""Samples after the last event at which a scenario without a duration ends in any case."""


@dataclass(frozen=True, eq=False)
class Stage:
    """From sample `start` on. `parameters` are those that change then; `upset` says that more than set-points did."""

    start: int
    setpoint: Array
    load: Array
    d: Array
    failed: list[int] = field(default_factory=list)
    stuck: list[int] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    upset: bool = False


@dataclass(frozen=True, eq=False)
class Timeline:
    """`samples` is the length of the run, or the most that it may take if the scenario has no duration.

    `travel` is the seconds that the rate limits alone add to its step, which do not count as settling.
    """

    scenario: Scenario
    setup: Setup
    stages: tuple[Stage, ...]
    samples: int
    noise: Array
    delay: Array
    band: Array
    travel: float = 0.0

    def setpoints(self, samples: int) -> Array:
        """(samples, outputs)."""
        starts = [stage.start for stage in self.stages]
        table = np.array([stage.setpoint for stage in self.stages])
        return table[np.searchsorted(starts, np.arange(samples), side="right") - 1]


def compile_scenario(scenario: Scenario, setup: Setup, settling_limit: float) -> Timeline:
    """`settling_limit` is the time that the loop may take to settle. An error names the scenario."""
    try:
        return _compile(scenario, setup.at(scenario.level, scenario.u0), settling_limit)
    except SettingsError as cause:
        raise SettingsError(f'Scenario "{scenario.name}": {cause}') from None


def _compile(scenario: Scenario, setup: Setup, settling_limit: float) -> Timeline:
    model, plant = setup.model, setup.plant
    plant.dynamics(setup.dt, scenario.state)
    stages = [Stage(0, setup.y0, np.zeros(len(model.inputs)), plant.d0)]
    for event in sorted(scenario.events, key=lambda event: event.at):
        start = math.ceil(event.at / setup.dt - 1e-9)
        if start > stages[-1].start:
            stages.append(replace(stages[-1], start=start, parameters={}, upset=False))
        stages[-1] = _after(stages[-1], event, setup)
    if scenario.duration is None:
        samples = stages[-1].start + min(math.ceil(1.5 * settling_limit / setup.dt) + 10, _LONGEST_WAIT)
    else:
        samples = max(math.ceil(scenario.duration / setup.dt - 1e-9), stages[-1].start + 2)
    if samples * len(model.inputs + model.outputs) > _MOST_VALUES:
        raise SettingsError(f"{samples:,} samples of {setup.dt:g} s are too many to run. Times are in seconds.")

    noise = plant.noise * (scenario.noise is True)
    if not isinstance(scenario.noise, bool):
        noise[setup.signal_map.outputs] = finite(scenario.noise, model.outputs, "noise", 0.0)
    elif scenario.noise and not noise.any():
        raise SettingsError(f"{plant.name} has no noise of its own. Give noise as a standard deviation.")
    band = finite(scenario.band, model.outputs, "band", np.nan)
    delay = finite(scenario.delay, model.inputs, "delay", 0.0)
    return Timeline(scenario, setup, tuple(stages), samples, noise, delay, band)


def _after(stage: Stage, event: Event, setup: Setup) -> Stage:
    inputs, outputs = setup.model.inputs, setup.model.outputs
    if event.disturbance is not None and not setup.disturbances:
        raise SettingsError(f"{setup.plant.name} has no measured disturbance. Use load, or change its parameters.")
    setpoint = finite(event.setpoint, outputs, "setpoint", stage.setpoint, -np.inf)
    setpoint += finite(event.step, outputs, "step", 0.0, -np.inf)
    failed = stage.failed if event.failed is None else [find(name, outputs, "output") for name in event.failed]
    stuck = stage.stuck if event.stuck is None else [find(name, inputs, "input") for name in event.stuck]
    others = (event.load, event.disturbance, event.parameters, event.failed, event.stuck)
    return Stage(
        stage.start,
        setpoint,
        finite(event.load, inputs, "load", stage.load, -np.inf),
        finite(event.disturbance, setup.disturbances, "disturbance", stage.d, -np.inf),
        failed,
        stuck,
        stage.parameters | setup.plant.checked(event.parameters or {}),
        stage.upset or any(each is not None for each in others),
    )
