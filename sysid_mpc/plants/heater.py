"""A water heater behind an equal-percentage steam valve, whose gain grows with its opening."""

import math
from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from sysid_mpc.models import Model, ProcessModel
from sysid_mpc.plants.ode import OdePlant, Rates
from sysid_mpc.plants.plant import Experiment


class SteamHeater(OdePlant):
    """lag water' = feed + rise rangeability^(valve / 100 - 1) - water, read by a sensor with a lag of its own."""

    name = "steam-heater"
    summary = "a water heater with dead time, behind an equal-percentage valve"
    dt = 2.0
    inputs, outputs, states = ("valve",), ("T",), ("water", "T")
    units = MappingProxyType({"valve": "%", "T": "°C"})
    defaults = MappingProxyType(
        {"rangeability": 50.0, "rise": 80.0, "feed": 15.0, "lag": 60.0, "sensor_lag": 8.0, "delay": 10.0}
    )
    ranges = MappingProxyType({"delay": (0.0, math.inf), "feed": (0.0, math.inf)})
    upset = MappingProxyType({"feed": 0.5})
    experiment = Experiment(samples=2000, amplitude=35.0, hold=(30.0, 200.0), signal="multilevel")

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        super().__init__(parameters)
        self._equip(60.0, u_min=0.0, u_max=100.0, noise=0.03)
        self.x0 = np.full(2, 30.0)
        self._settle(np.full(1, np.nan))

    @property
    def delay(self) -> float:
        return self.parameters["delay"]

    def equations(self, parameters: Mapping[str, float]) -> Rates:
        feed, rise, rangeability = parameters["feed"], parameters["rise"], parameters["rangeability"]
        lag, sensor_lag = parameters["lag"], parameters["sensor_lag"]

        def rates(x: list[float], u: list[float]) -> list[float]:
            steam = rangeability ** (min(max(u[0], -100.0), 200.0) / 100 - 1)
            return [(feed + rise * steam - x[0]) / lag, (x[0] - x[1]) / sensor_lag]

        return rates

    def longest_step(self, x: list[float], parameters: Mapping[str, float]) -> float:
        return min(parameters["lag"], parameters["sensor_lag"]) / 4

    def _linear(self, dt: float) -> Model:
        p, shape = self.parameters, np.ones((1, 1))
        gain = (self.y0[0] - p["feed"]) * math.log(p["rangeability"]) / 100
        lags, second, late = (p[key] * shape for key in ("lag", "sensor_lag", "delay"))
        return ProcessModel(gain * shape, dt=dt, lags=lags, second_lags=second, dead_times=late, **self._labels())
