"""A simulated plant behind function blocks like a DCS's, with modes, shedding and quality."""

import math
from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.live.signal_tags import ROUT
from sysid_mpc.live.tags import Tags
from sysid_mpc.plants import PLANTS, Plant, Simulator

MAN, TARGET_ROUT = 8, 144
GOOD, BAD, UNCERTAIN, FROZEN = range(4)
"""The values of a sensor's FAULT parameter."""
NAMESPACE, NAMESPACE_URI = 2, "urn:sysid-mpc:plant"

_HEARTBEAT, _PLANT = "MPC/HEARTBEAT.CV", "PLANT"
_SUBSTEPS = 4
"""A built-in plant is run finer than its sample time, since no client's cycle is in step with it."""


@dataclass
class Parameter:
    value: float
    writable: bool = False
    quality: int = GOOD


class Dcs:
    """`parameters` holds everything that a client sees, by its path.

    An input's block is in ROUT while that is its target mode and ROUT_IN is rewritten in time. Otherwise it is in MAN
    and holds OUT, which the operator may set. It returns to ROUT only on a fresh write, never on an old value.
    """

    def __init__(self, plant: Plant, shed_after: float, seed: int = 0) -> None:
        self.plant, self._shed_after, self._steps = plant, shed_after, 0
        self.simulator = Simulator(plant, plant.dt / (_SUBSTEPS if plant.name in PLANTS else 1), seed=seed)
        names = plant.inputs + plant.outputs + plant.gauges + plant.disturbances
        short = [name.split("/")[0].strip() for name in names]
        modules = short if len(set(short)) == len(names) and all(short) else [f"TAG{i}" for i in range(len(names))]
        self._modules = dict(zip(names, modules, strict=True))
        self._written_at = dict.fromkeys(plant.inputs, -math.inf)
        self.parameters = {_HEARTBEAT: Parameter(0.0, writable=True)}
        for name, u in zip(plant.inputs, plant.u0.tolist(), strict=True):
            self._add(name, {"ROUT_IN.CV": u, "OUT.CV": u, "MODE.TARGET": TARGET_ROUT}, writable=True)
            self._add(name, {"ROUT_OUT.CV": u, "MODE.ACTUAL": MAN})
        for name in names[len(plant.inputs) :]:
            self._add(name, {"PV.CV": 0.0})
            self._add(name, {"FAULT.CV": GOOD}, writable=True)
        for name, value in zip(plant.outputs + plant.disturbances, [*plant.y0, *plant.d0], strict=True):
            self._add(name, {"SP.CV": float(value)}, writable=True)
        self._tunable = {f"{_PLANT}/{name}.CV": name for name in plant.parameters if name != "delay"}
        self.parameters |= {path: Parameter(plant.parameters[name], True) for path, name in self._tunable.items()}
        self._sense()

    @property
    def time(self) -> float:
        return self._steps * self.simulator.dt

    def path(self, signal: str, parameter: str) -> str:
        return f"{self._modules[signal]}/{'PID1' if signal in self.plant.inputs else 'AI1'}/{parameter}"

    def at(self, signal: str, parameter: str) -> Parameter:
        return self.parameters[self.path(signal, parameter)]

    def tags(self, endpoint: str, time_scale: float) -> Tags:
        """The tags file that matches these blocks."""

        def table(signals: tuple[str, ...], **keys: str) -> dict[str, dict[str, str]]:
            return {
                name: {key: stable_node_id(self.path(name, each)) for key, each in keys.items()} for name in signals
            }

        plant = self.plant
        tables = {
            "inputs": table(plant.inputs, write="ROUT_IN.CV", readback="ROUT_OUT.CV", mode="MODE.ACTUAL"),
            "outputs": table(plant.outputs, measurement="PV.CV", setpoint="SP.CV"),
            "disturbances": table(plant.disturbances + plant.gauges, measurement="PV.CV"),
        }
        return Tags.parse(
            {"endpoint": endpoint, "time_scale": time_scale, "heartbeat": stable_node_id(_HEARTBEAT)} | tables
        )

    def write(self, path: str, value: float) -> None:
        """Take a client's write. One that is not finite, or that the plant cannot take, is ignored."""
        if not math.isfinite(value):
            return
        if path in self._tunable:
            try:
                self.simulator.change({self._tunable[path]: value})
            except SettingsError:
                return
        self.parameters[path].value = value
        for name in self.plant.inputs:
            if path == self.path(name, "ROUT_IN.CV"):
                self._written_at[name] = self.time
        self._execute()

    def run_until(self, time: float) -> None:
        """Let the plant go on to this time."""
        plant, before = self.plant, self._steps
        while self.time + self.simulator.dt <= time * (1 + 1e-12):
            u = [self.at(name, "OUT.CV").value for name in plant.inputs]
            self.simulator.advance(u, [self.at(name, "SP.CV").value for name in plant.disturbances])
            self._steps += 1
            self._execute()
        if self._steps > before:
            self._sense()

    def _add(self, signal: str, values: dict[str, float], writable: bool = False) -> None:
        self.parameters |= {self.path(signal, key): Parameter(value, writable) for key, value in values.items()}

    def _execute(self) -> None:
        plant = self.plant
        for name, low, high in zip(plant.inputs, plant.u_min.tolist(), plant.u_max.tolist(), strict=True):
            if self.at(name, "MODE.TARGET").value != TARGET_ROUT:
                self._written_at[name] = -math.inf
            remote, out = self.time - self._written_at[name] <= self._shed_after, self.at(name, "OUT.CV")
            out.value = min(max(self.at(name, "ROUT_IN.CV").value if remote else out.value, low), high)
            self.at(name, "ROUT_OUT.CV").value, self.at(name, "MODE.ACTUAL").value = out.value, ROUT if remote else MAN

    def _sense(self) -> None:
        plant = self.plant
        values = self.simulator.measure() + [self.at(name, "SP.CV").value for name in plant.disturbances]
        for name, value in zip(plant.outputs + plant.gauges + plant.disturbances, values, strict=True):
            reading, fault = self.at(name, "PV.CV"), self.at(name, "FAULT.CV").value
            reading.quality = int(fault) if fault in (BAD, UNCERTAIN, FROZEN) else GOOD
            if not abs(value) < float(np.finfo(np.float32).max):
                reading.quality = BAD
            elif reading.quality != FROZEN:
                reading.value = value


def node_id(path: str) -> str:
    return f"ns={NAMESPACE};s=0:{path}"


def stable_node_id(path: str) -> str:
    """By the namespace's URI, which no restart changes."""
    return f"nsu={NAMESPACE_URI};s=0:{path}"
