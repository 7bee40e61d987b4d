"""A plant test on a simulated plant, for `sysid-mpc generate` and for Python."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from sysid_mpc import plants
from sysid_mpc.common.arrays import PerChannel
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.pipeline.stages import as_plant, as_registry
from sysid_mpc.plants.experiment import Hold
from sysid_mpc.registry import Registry


def generate(
    plant: object,
    *,
    seed: int = 0,
    samples: int | None = None,
    dt: float | None = None,
    signal: str | None = None,
    amplitude: PerChannel | None = None,
    hold: Hold | None = None,
    noise: PerChannel | None = None,
    state: PerChannel | None = None,
    gauges: bool = False,
    level: PerChannel | None = None,
    parameters: Mapping[str, float] | None = None,
    registry: Registry | str | os.PathLike[str] = "models.h5",
) -> Dataset:
    """Run an open-loop test on a simulated plant. What is left out comes from the plant's own default test.

    A setting per signal is one number, one for each, or a mapping from some of their names.

    Parameters
    ----------
    plant : str, Model, class or object
        The name of a built-in plant or of a registered model, a model, or a simulator of your own.
    seed : int
        Makes the test and its noise repeatable.
    samples : int, optional
        The length of the test.
    dt : float, optional
        The sample time in seconds.
    signal : "prbs", "random-hold", "gbn", "multilevel" or "steps", optional
        How the inputs move.
    amplitude : per input, optional
        How far they move on either side of the operating point.
    hold : (float, float) or mapping, optional
        The shortest and the longest time at one level in seconds, for all inputs or by name.
    noise : per output, optional
        The standard deviation of the sensor noise.
    state : per state, optional
        The state to start from; 0 is empty tanks.
    gauges : bool
        Also log the plant's further sensors, as disturbances.
    level : per output, optional
        Test around these outputs.
    parameters : mapping, optional
        Changes to the plant's parameters.
    registry : Registry or path
        Where a registered model is looked for.

    Returns
    -------
    Dataset
        A sensor that dropped out has NaN there.

    Examples
    --------
    >>> data = sm.generate("quad-tank-min", seed=1, samples=500)
    >>> data.outputs, data.y.shape
    (('h1', 'h2'), (500, 2))
    """
    _, data = run_test(plant, as_registry(registry), {"level": level, "parameters": parameters}, locals())
    names, readings = data.outputs + data.disturbances, np.hstack([data.y, data.d])
    for each in data.source.findings:
        readings[each.start : each.stop, names.index(each.signal)] = np.nan
    y, d = np.hsplit(readings, [len(data.outputs)])
    labels = {name: getattr(data, name) for name in ("inputs", "outputs", "disturbances", "units", "source")}
    return Dataset(data.u, y, data.dt, d=d, **labels)


def run_test(
    plant: object, registry: Registry, setup: Mapping[str, Any], test: Mapping[str, Any]
) -> tuple[plants.Plant, Dataset]:
    """The plant, and its log as a logger would write it. The tables hold the PlantSettings and GenerateSettings."""
    simulated = as_plant(plant, registry, **setup)
    return simulated, plants.generate(simulated, **dict(plants.GenerateSettings.among(test)))
