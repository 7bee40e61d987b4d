"""The same test on a simulated plant, as fast as it will go."""

from collections.abc import Callable, Iterator

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.names import find
from sysid_mpc.live.journal import Cycle
from sysid_mpc.plants import Simulator
from sysid_mpc.step_test.tester import Tester


def rehearse(tester: Tester, simulator: Simulator, stopped: Callable[[], bool], first: int = 0) -> Iterator[Cycle]:
    """Yield each cycle, from the tick `first`. Set-points stay where the plant rests, as do its other inputs."""
    plant, signals = simulator.plant, tester.specification.signals
    inputs = [find(name, plant.inputs, f"input of {plant.name} called") for name in signals.inputs]
    outputs = [find(name, plant.outputs, f"output of {plant.name} called") for name in signals.outputs]
    sensors = plant.outputs + plant.gauges + plant.disturbances
    disturbances = [find(name, sensors, f"disturbance of {plant.name} called") for name in signals.disturbances]
    u, setpoint, everyone, tick = plant.u0.copy(), plant.y0[outputs], np.ones(len(inputs), bool), first
    while not stopped():
        readings: Array = np.array([*simulator.measure(), *plant.d0])
        y, d, readback = readings[outputs], readings[disturbances], u[inputs]
        if tick == first:
            tester.reset(readback, y, d)
        move = tester.step(y, setpoint, d=d, applied=readback, manual=~everyone)
        u[inputs] = move.u
        simulator.advance(u.tolist())
        u = np.array(simulator.applied)
        tester.record(tick, u[inputs], d, y, everyone)
        shown = setpoint if tester.specification.closed_loop else np.nan * setpoint
        yield Cycle(
            tick * tester.dt, u[inputs], d, y, shown, readback, move.u, np.asarray(move.prediction_error), move.status
        )
        tick += 1
