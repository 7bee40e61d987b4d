"""Two distillation benchmarks, each a table of gains, time constants and dead times. Signals are deviations."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from sysid_mpc.common.arrays import Array, PerChannel
from sysid_mpc.models import ProcessModel, realize
from sysid_mpc.models.stepping import Recursion
from sysid_mpc.plants.from_model import ModelPlant
from sysid_mpc.plants.plant import Dynamics, Experiment

_MINUTE = 60.0


def _lags(table: list[list[tuple[float, float, float]]], dt: float) -> ProcessModel:
    """The model of a table whose times are in minutes."""
    gains, lags, dead_times = np.array(table).transpose(2, 0, 1)
    return ProcessModel(gains, lags * _MINUTE, dead_times * _MINUTE, dt)


class _Column(ModelPlant):
    """The table's columns are the inputs, the measured disturbances, then the unmeasured ones: the parameters."""

    table: list[list[tuple[float, float, float]]]
    dt = _MINUTE

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        known = _lags([row[: len(self.inputs + self.disturbances)] for row in self.table], self.dt)
        model = ProcessModel(
            known.gains,
            known.lags,
            known.dead_times,
            self.dt,
            inputs=self.inputs,
            outputs=self.outputs,
            disturbances=self.disturbances,
            units=dict(self.units),
        )
        super().__init__(model, self.name)
        self.parameters |= self.checked(parameters or {})

    def dynamics(self, dt: float, state: PerChannel | None = None) -> Dynamics:
        self._refuse_state(state)
        v0 = np.concatenate([self.u0, self.d0, list(self.defaults.values())])
        return _WithLoads(_lags(self.table, dt), v0, self.y0, self.parameters)


class _WithLoads(Recursion):
    def __init__(self, model: ProcessModel, v0: Array, y0: Array, loads: Mapping[str, float]) -> None:
        super().__init__(realize(model), v0, y0)
        self._loads = dict(loads)

    def advance(self, v: list[float]) -> None:
        super().advance([*v, *self._loads.values()])

    def change(self, parameters: Mapping[str, float]) -> None:
        self._loads |= parameters


class WoodBerry(_Column):
    name = "wood-berry"
    summary = "a methanol column with dead times and a measured feed"
    inputs, disturbances, outputs = ("reflux", "steam"), ("feed",), ("top", "bottom")
    units = MappingProxyType(dict.fromkeys(inputs + disturbances, "lb/min") | dict.fromkeys(outputs, "%"))
    experiment = Experiment(samples=2000, amplitude=0.05, hold=(5 * _MINUTE, 40 * _MINUTE))
    table = [  # noqa: RUF012
        [(12.8, 16.7, 1), (-18.9, 21, 3), (3.8, 14.9, 8.1)],
        [(6.6, 10.9, 7), (-19.4, 14.4, 3), (4.9, 13.2, 3.4)],
    ]

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        super().__init__(parameters)
        self._equip(0.0, u_min=-0.5, u_max=0.5, noise=0.02)


class ShellFractionator(_Column):
    name = "shell-fractionator"
    summary = "a heavy-oil fractionator: three by three, long dead times, rate limits"
    inputs, disturbances = ("top_draw", "side_draw", "bottoms_reflux"), ("d1",)
    outputs = ("top_end_point", "side_end_point", "bottoms_temperature")
    defaults = MappingProxyType({"d2": 0.0})
    upset = MappingProxyType({"d2": 0.1})
    experiment = Experiment(samples=3000, amplitude=0.1, hold=(15 * _MINUTE, 120 * _MINUTE))
    table = [  # noqa: RUF012
        [(4.05, 50, 27), (1.77, 60, 28), (5.88, 50, 27), (1.20, 45, 27), (1.44, 40, 27)],
        [(5.39, 50, 18), (5.72, 60, 14), (6.90, 40, 15), (1.52, 25, 15), (1.83, 20, 15)],
        [(4.38, 33, 20), (4.42, 44, 22), (7.20, 19, 0), (1.14, 24, 0), (1.26, 32, 0)],
    ]

    def __init__(self, parameters: Mapping[str, float] | None = None) -> None:
        super().__init__(parameters)
        self._equip(0.0, u_min=-0.5, u_max=0.5, input_rate=0.05 / _MINUTE, noise=0.005)
