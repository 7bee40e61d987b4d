"""A Functional Mock-up Unit for co-simulation, FMI 2 or 3, as the plant. FMPy runs it."""

import copy
import math
import os
import tempfile
import weakref
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.extras import require
from sysid_mpc.common.names import find, fold
from sysid_mpc.plants.custom import CustomPlant

_REAL = ("Real", "Float64", "Float32")
_DEFAULT_DT = 1.0
"""Seconds: the sample time of a unit whose own step is shorter, or not given."""
_MOST_STEPS = 100
"""In a sample, for a unit that takes steps of any length. It is given its own step as far as this allows."""


class FmuPlant(CustomPlant):
    """Its real scalar inputs, outputs and parameters are the plant's. Each run first lets it come to rest."""

    def __init__(
        self,
        name: str,
        parameters: Mapping[str, float] | None,
        folder: Path,
        dt: float | None = None,
        disturbances: Sequence[str] | None = None,
    ) -> None:
        self._path = (folder / name).resolve()
        unit = _opened(self._path)
        self._dt = dt or (unit.step * math.ceil(_DEFAULT_DT / unit.step - 1e-9) if unit.step else _DEFAULT_DT)
        known = list(unit.variables["input"])
        self._loads = [known[find(each, known, "input of the FMU called")] for each in disturbances or ()]
        super().__init__(name, parameters, folder)
        try:
            self._run_to_rest()
        except SettingsError as cause:
            if cause.__cause__:
                raise
            raise SettingsError(
                f"{name} does not come to rest at its inputs' start values. Give it start values that balance it, or "
                "a longer dt under [plant]."
            ) from None

    def with_disturbances(self, names: Sequence[str]) -> Self:
        """An FMU does not say which of its inputs can be manipulated, so the model does."""
        wanted = set(map(fold, names))
        moved = np.array([fold(each) in wanted for each in self.inputs])
        if not moved.any() or moved.all():
            return self
        other = copy.copy(self)
        other._loads = self._loads + np.compress(moved, self.inputs).tolist()
        other.inputs, other.disturbances = tuple(np.compress(~moved, self.inputs).tolist()), tuple(other._loads)
        kept = {key: getattr(self, key)[~moved] for key in ("u_min", "u_max", "input_rate", "input_step")}
        other._equip(self.u0[~moved], d0=np.r_[self.d0, self.u0[moved]], noise=self.noise, **kept)
        return other

    def instance(self) -> "_Instance":
        changed = {name: value for name, value in self.parameters.items() if value != self.defaults[name]}
        with self.blamed("starting"):
            return _Instance(_opened(self._path), self._dt, self._loads, changed)

    def set_parameter(self, own: Any, name: str, value: float) -> None:
        with self.blamed("changing"):
            own.change(name, value)

    def _keywords(self) -> dict[str, Any]:
        return {name: float(each.start) for name, each in _opened(self._path).variables["parameter"].items()}


class _Unit:
    """An FMU's description, and its files, unpacked for as long as the program needs them."""

    def __init__(self, path: Path) -> None:
        fmpy = require("fmpy", "fmi", "An FMU")
        self.path = path
        try:
            self.description = description = fmpy.read_model_description(path, validate=False)
            platforms = fmpy.supported_platforms(path)
            self.folder = self.unpacked()
        except (zipfile.BadZipFile, KeyError) as cause:
            raise SettingsError(f"{path.name} is not an FMU: {cause}.") from None
        except Exception as cause:  # FMPy raises plain exceptions, and so does its XML parser
            raise SettingsError(f"{path.name} cannot be read as an FMU: {cause}") from None
        if description.fmiVersion[0] not in "23" or description.coSimulation is None:
            raise SettingsError(f"{path.name} is not a co-simulation unit of FMI 2 or 3. Export it as one.")
        if fmpy.platform not in platforms:
            raise SettingsError(
                f"{path.name} has no binary for this machine ({fmpy.platform}), only for "
                f"{', '.join(platforms) or 'none'}. Export it for this one."
            )
        real = [each for each in description.modelVariables if each.type in _REAL and not each.dimensions]
        self.variables: dict[str, dict[str, Any]] = {
            role: {each.name: each for each in real if each.causality == role and (role == "output" or each.start)}
            for role in ("input", "output", "parameter")
        }
        steps = (
            getattr(description.coSimulation, "fixedInternalStepSize", None),
            getattr(description.defaultExperiment, "stepSize", None),
        )
        self.step = next((float(each) for each in steps if each and float(each) > 0), 0.0)

    def unpacked(self) -> tempfile.TemporaryDirectory[str]:
        from fmpy import extract

        folder = tempfile.TemporaryDirectory(prefix="sysid-mpc-", ignore_cleanup_errors=True)
        extract(self.path, folder.name)
        return folder


def _opened(path: Path) -> _Unit:
    try:
        return _cached(path, path.stat().st_mtime_ns)
    except OSError as cause:
        raise SettingsError(f"{path} cannot be read: {cause.strerror}. Check the path.") from None


@lru_cache(maxsize=8)
def _cached(path: Path, changed: int) -> _Unit:
    return _Unit(path)


class _Instance:
    """One run, with the attributes and methods that a user's own class has."""

    def __init__(self, unit: _Unit, dt: float, loads: Sequence[str], parameters: Mapping[str, float]) -> None:
        from fmpy.simulation import instantiate_fmu

        inputs, outputs = unit.variables["input"], unit.variables["output"]
        self.dt, self.outputs, self.disturbances = dt, list(outputs), list(loads)
        self.inputs = [name for name in inputs if name not in loads]
        self.units = {name: found for name, each in (inputs | outputs).items() if (found := _stated(each, "unit"))}
        self.u0, self.d0 = ([float(inputs[name].start) for name in names] for names in (self.inputs, loads))
        self.u_min, self.u_max = (
            [float(_stated(inputs[name], key) or end) for name in self.inputs]
            for key, end in (("min", -math.inf), ("max", math.inf))
        )
        self._unit, self._moved = unit, [inputs[name] for name in (*self.inputs, *loads)]
        self._messages: list[str] = []
        messages, description, directory = self._messages, unit.description, Path.cwd()
        # A unit that keeps its state in global variables needs its own copy of the library for each run.
        folder = unit.unpacked() if description.coSimulation.canBeInstantiatedOnlyOncePerProcess else unit.folder
        try:
            self._fmu = instantiate_fmu(
                folder.name,
                description,
                "CoSimulation",
                logger=lambda *told: messages.append(told[-1].decode(errors="replace")),
            )
        finally:
            os.chdir(directory)  # FMPy leaves it changed if the library does not load
        weakref.finalize(self, _release, self._fmu, folder)
        self._time = self._began = float(getattr(description.defaultExperiment, "startTime", None) or 0.0)
        self._write([unit.variables["parameter"][name] for name in parameters], list(parameters.values()))
        if description.fmiVersion.startswith("2"):
            self._call("setupExperiment", startTime=self._time)
            self._call("enterInitializationMode")
        else:
            self._call("enterInitializationMode", startTime=self._time)
        self._call("exitInitializationMode")

    def measure(self) -> list[float]:
        return [
            self._call(f"get{each.type}", [each.valueReference])[0] for each in self._unit.variables["output"].values()
        ]

    def advance(self, v: Array, dt: float) -> None:
        own, variable = (
            self._unit.step or self.dt,
            self._unit.description.coSimulation.canHandleVariableCommunicationStepSize,
        )
        steps = math.ceil(dt / own - 1e-9)
        if not variable and abs(steps * own - dt) > 1e-9 * dt:
            raise SettingsError(
                f"it takes only steps of {own:g} s, so dt must be a multiple of that, and not {dt:g} s."
            )
        steps = min(steps, _MOST_STEPS) if variable else steps
        self._write(self._moved, v.tolist())
        for _ in range(steps):
            flags = self._call("doStep", self._time, dt / steps)
            self._time += dt / steps
            if isinstance(flags, tuple) and flags[1]:
                raise SettingsError(f"it ended its simulation after {self._time - self._began:g} s.")

    def change(self, name: str, value: float) -> None:
        if (variable := self._unit.variables["parameter"][name]).variability != "tunable":
            raise SettingsError(f'"{name}" is not tunable, so it cannot change during a run.')
        self._write([variable], [value])

    def _write(self, variables: Sequence[Any], values: Sequence[float]) -> None:
        for each, value in zip(variables, values, strict=True):
            self._call(f"set{each.type}", [each.valueReference], [value])

    def _call(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            return getattr(self._fmu, name)(*arguments, **keywords)
        except Exception as cause:
            raise SettingsError(" ".join([f"at {self._time:g} s, {cause}", *self._messages[-2:]])) from cause


def _stated(variable: Any, key: str) -> str | None:
    """An attribute of a variable, or else of its type."""
    return getattr(variable, key) or getattr(variable.declaredType, key, None)


def _release(fmu: Any, folder: object) -> None:
    """`folder` is held until now, so that its files outlive the run."""
    with suppress(Exception):
        fmu.freeInstance()
