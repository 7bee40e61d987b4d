"""Scenarios from the model alone. Each asks only for what the inputs can do with room to spare."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.wording import duration
from sysid_mpc.verify.results import NOISE_AT_REST
from sysid_mpc.verify.settings import Event, Scenario
from sysid_mpc.verify.setup import Setup
from sysid_mpc.verify.steady_state import Steady

_MOST_STEPS = 4
"""With more outputs than this, each set-point scenario steps several."""
_NOISE_SAMPLES = 300


class DefaultScenarios:
    """If the plant does not rest within the controller's limits, every scenario first moves it there."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._steady = setup, Steady(setup)
        du, dy = self._steady.into_limits()
        self._u, self._y = setup.u0 + du, setup.y0 + dy
        self._opening = [Event(at=0.0, step=_table(setup.model.outputs, dy))] if dy.any() else []
        self.lead = setup.dt * max(setup.sizes.time_scale // 20, 2)
        """Seconds before the first event. A controller that moves of its own accord needs more."""

    def start_up(self) -> Scenario:
        """Nothing happens, but an optimiser or an input target may move the plant."""
        return Scenario(name="start-up", events=self._opening)

    def probe(self) -> Scenario:
        """The scenario of the Monte Carlo run."""
        return next(self.steps(), None) or self._load()

    def scenarios(self) -> list[Scenario]:
        """Set-point steps, loads, more delay, and faults."""
        probe, delay = self.probe(), self._setup.delay_error - self._setup.delay
        late = probe.model_copy(update={"name": f"{duration(delay.max())} more delay", "delay": delay.tolist()})
        found = [*self.steps_and_load(), *self._upsets()]
        return [*found, *[late] * bool(delay.any()), *self._faults(probe)]

    def steps_and_load(self) -> list[Scenario]:
        return [*self.steps(), self._load()]

    def noise(self) -> Scenario | None:
        """Sensor noise on a plant at rest, if anything is known of it."""
        length = self.lead + _NOISE_SAMPLES * self._setup.dt
        scenario = Scenario(name=NOISE_AT_REST, duration=length, events=self._opening, noise=True)
        return scenario if self._setup.plant.noise.any() else None

    def _scenario(self, name: str, **changes: Any) -> Scenario:
        return Scenario(name=name, events=[*self._opening, Event(at=self.lead, **changes)])

    def steps(self) -> Iterator[Scenario]:
        """A set-point step for each output, as far as the limits leave room for one."""
        specification, names = self._setup.specification, self._setup.model.outputs
        tracked = np.flatnonzero(specification.tracked)
        earlier: list[Array] = []
        for first in range(min(len(tracked), _MOST_STEPS)):
            group, wanted = tracked[first::_MOST_STEPS], np.zeros(len(names))
            wanted[group] = (-1.0) ** np.arange(len(group))
            step = self._steady.step(wanted, self._u, self._y)
            if step.any() and not any(np.allclose(np.abs(step), each, atol=0) for each in earlier):
                earlier.append(np.abs(step))
                label = ", ".join(names[i] for i in group[:2]) + (f" and {len(group) - 2} more" * (len(group) > 2))
                yield self._scenario(f"step on {label}", step=_table(names, step + np.sign(step) * specification.slack))

    def _room(self) -> tuple[Array, Array]:
        """How far each input may be asked to go, down and up."""
        limits, size = self._setup.specification.limits, self._setup.sizes.u
        return ((self._u - limits.u_min) / 2).clip(0, size), ((limits.u_max - self._u) / 2).clip(0, size)

    def _load(self) -> Scenario:
        """The inputs take turns in direction where they have room. An on/off input gets none, if others can."""
        down, up = self._room()
        specification = self._setup.specification
        rises = np.where(np.isclose(down, up, atol=0), np.arange(len(up)) % 2 == 0, up > down)
        load = np.where(rises, -up, down) / 2
        coarse = specification.steps > self._setup.sizes.u
        load = load if coarse.all() else np.where(coarse, 0.0, load)
        return self._scenario("load on the inputs", load=_table(self._setup.model.inputs, load))

    def _upsets(self) -> Iterator[Scenario]:
        """The plant's typical load, and a step of each measured disturbance, cut down to the inputs' room."""
        setup, model, plant = self._setup, self._setup.model, self._setup.plant
        room = np.maximum(*self._room()) if model.integrating.any() else np.minimum(*self._room())
        if plant.upset:
            share = float(min(1.0, (2 * room / plant.amplitudes[setup.signal_map.inputs]).min()))
            changed = {name: plant.parameters[name] + share * change for name, change in plant.upset.items()}
            yield self._scenario(f"change of {', '.join(changed)}", parameters=changed)
        if setup.signal_map.disturbances:
            ours, theirs = list(setup.signal_map.disturbances), list(setup.signal_map.disturbances.values())
            gain = model.gain(disturbances=True) / setup.sizes.y[:, None]
            own, pushes = gain[:, : len(room)] * room, gain[:, len(room) :][:, ours]
            needed = np.abs(np.linalg.pinv(own[setup.specification.tracked]) @ pushes[setup.specification.tracked]).max(
                axis=0
            )
            needed = np.maximum(needed, np.abs(pushes).max(axis=0))
            names = [model.disturbances[j] for j in ours]
            tested = np.array([np.ptp(model.info.ranges.get(name, (0.0, np.inf))) / 2 for name in names])
            size = np.minimum(tested, np.divide(1 / len(ours), needed, out=np.ones(len(ours)), where=needed > 0))
            values = dict(zip(names, (plant.d0[theirs] + size).tolist(), strict=True))
            yield self._scenario("step on the measured disturbances", disturbance=values)

    def _faults(self, probe: Scenario) -> Iterator[Scenario]:
        """A fault strikes as the probe's event does, and is mended after a while. The loop must then recover."""
        setup, model = self._setup, self._setup.model
        *opening, event = probe.events
        output = next(iter(event.step)) if isinstance(event.step, dict) else model.outputs[0]
        row = np.abs(model.gain()[model.outputs.index(output)]) * setup.sizes.u
        strongest = model.inputs[int(np.argmax(row * (setup.specification.steps <= setup.sizes.u)))]
        mended = event.at + setup.dt * (setup.sizes.memory + setup.sizes.time_scale // 4)
        for name, key, signal in (("failed sensor", "failed", output), ("stuck actuator", "stuck", strongest)):
            events = [*opening, event.model_copy(update={key: [signal]}), Event.parse({"at": mended, key: []})]
            yield Scenario(name=f"{name} {signal}", events=events)


def _table(names: Sequence[str], values: Array) -> dict[str, float]:
    return {name: value for name, value in zip(names, values.tolist(), strict=True) if value}
