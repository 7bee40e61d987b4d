"""The default valid ranges hold all that a plant really does, and none of the usual fault codes."""

from dataclasses import replace

import numpy as np
import pytest

from sysid_mpc.control import Limits
from sysid_mpc.live.ranges import default_ranges
from sysid_mpc.live.validity import ValidityCheck, ValidRange
from sysid_mpc.models import FitInfo
from sysid_mpc.plants import PLANTS, Simulator, get_plant


def record(plant, amplitude, seed):
    """The names, and a row of inputs and outputs for each sample of a test with steps."""
    simulator, random, rows = Simulator(plant, plant.dt, seed=seed), np.random.default_rng(seed), []
    for k in range(600):
        if k % 40 == 0:
            u = plant.u0 + amplitude * random.choice([-1, 1], len(plant.u0))
        simulator.advance(u.tolist(), plant.d0.tolist())
        rows.append([*u, *simulator.measure()[: len(plant.outputs)]])
    return plant.inputs + plant.outputs, np.array(rows)


@pytest.mark.parametrize("tested", [True, False], ids=["identified", "given"])
@pytest.mark.parametrize("name", PLANTS)
def test_true_readings_pass_and_fault_codes_do_not(name, tested):
    plant = get_plant(name)
    model, amplitude = plant.linearize(), plant.amplitudes[: len(plant.inputs)]
    if name == "steam-heater" and not tested:
        amplitude = amplitude / 7  # one tangent cannot tell how high the whole stroke of its valve goes
    if tested:
        names, rows = record(plant, amplitude, seed=1)
        model = replace(model, info=FitInfo(ranges={n: (x.min(), x.max()) for n, x in zip(names, rows.T, strict=True)}))
    room = np.minimum(3 * amplitude, np.minimum(plant.u_max - plant.u0, plant.u0 - plant.u_min))
    none = np.full(len(plant.outputs), np.inf)
    ranges = default_ranges(model, Limits(plant.u0 - room, plant.u0 + room, np.inf + room, -none, none), plant.dt)
    names, rows = record(plant, room, seed=2)
    for signal, values in zip(names, rows.T, strict=True):
        valid = ranges[signal]
        assert valid.low < values.min() and values.max() < valid.high, signal
        assert -9999 not in valid and 32767 not in valid, signal
        assert signal in plant.inputs or np.abs(np.diff(values)).max() < valid.max_change, signal


def test_a_leap_is_believed_at_its_third_reading_and_noise_about_nothing_never():
    check = ValidityCheck(ValidRange(0, 10, 1))
    readings = [5, 5, 5, 5.9, 9, 6, 9, 9.5, 10, 11, np.nan, 2, 7, 2, 7, 9.5]
    believed = [value for value in readings if not check.fault(value)]
    assert believed == [5, 5.9, 6, 10, 9.5]
