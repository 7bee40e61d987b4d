"""The user's own simulator: a class, an object of it, or the name module:Class."""

import copy
import inspect
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module, invalidate_caches
from pathlib import Path
from traceback import extract_tb
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array, PerChannel, seconds
from sysid_mpc.common.errors import SettingsError, SysidMpcError
from sysid_mpc.common.names import require_distinct, suggest
from sysid_mpc.models import Model, StepResponseModel
from sysid_mpc.plants.plant import Dynamics, Experiment, Plant

_REQUIRED = ("inputs", "outputs", "u0", "dt", "measure", "advance")
_OPTIONAL = ("d0", "u_min", "u_max", "input_rate", "input_step", "noise")
_RESPONSE_SAMPLES = (128, 512, 2048, 8192, 32768)
_AT_REST = 1e-5
"""The share of its whole movement by which an output may still move in the second half of a run."""


class CustomPlant(Plant):
    """Wraps a class that has `inputs`, `outputs`, `u0`, `dt`, `measure()` and `advance(u, dt)`.

    Each run gets a new instance, or a copy of the given one, which must be at rest at u0. A named module is looked for
    in `folder` first. Only its name is kept, so that the plant can be sent to another process.
    """

    simulated = True
    _waits = 0
    """Samples for which each run is held at u0 before it begins."""

    def __init__(self, source: object, parameters: Mapping[str, float] | None, folder: Path = Path()) -> None:
        self._source, self._folder = source, folder.resolve()
        self.name = source if isinstance(source, str) else getattr(source, "__name__", type(source).__name__)
        with self.blamed("loading"):
            self.defaults = {name: value for name, value in self._keywords().items() if type(value) in (int, float)}
        self.parameters = self.defaults | self.checked(parameters or {})
        own = self.instance()
        if missing := [each for each in _REQUIRED if not hasattr(own, each)]:
            raise SettingsError(
                f"{self.name} lacks {', '.join(missing)}. A plant needs the attributes inputs, outputs, u0 and dt, "
                "and the methods measure() and advance(u, dt)."
            )
        with self.blamed("describing itself"):
            self.inputs, self.outputs = _names(own.inputs), _names(own.outputs)
            self.disturbances, self.units = _names(getattr(own, "disturbances", ())), dict(getattr(own, "units", {}))
            if not (self.inputs and self.outputs):
                raise SettingsError("it needs the name of at least one input and one output.")
            require_distinct(self.inputs + self.disturbances + self.outputs, SettingsError)
            self.dt = seconds(own.dt)
            self._equip(own.u0, **{each: getattr(own, each, None) for each in _OPTIONAL})
            if not (np.isfinite(self.u0) & (self.u_min <= self.u0) & (self.u0 <= self.u_max)).all():
                raise SettingsError("u0 must lie between u_min and u_max.")
            if np.isinf(self.u_min[self.input_step > 0]).any():
                raise SettingsError("an input with an input_step needs a u_min, from which its steps are counted.")
        self.y0 = np.array(self.dynamics(self.dt).values())

    @property
    def experiment(self) -> Experiment:  # type: ignore[override]
        return Experiment(2000, 5 * self._nudges(), (10 * self.dt, 100 * self.dt))

    def dynamics(self, dt: float, state: PerChannel | None = None) -> Dynamics:
        self._refuse_state(state)
        return _Calls(self, dt)

    def instance(self) -> Any:
        """A new object of the user's class. One that the user gave is never touched."""
        if self._makes_objects:
            with self.blamed("starting"):
                return self._find()(**self.parameters)
        with self.blamed("being copied (give its class instead)"):
            own = copy.deepcopy(self._source)
        for name, value in self.parameters.items():
            if value != self.defaults[name]:
                setattr(own, name, value)
        return own

    def set_parameter(self, own: Any, name: str, value: float) -> None:
        """During a run."""
        if not hasattr(own, name):
            raise SettingsError(f'To change "{name}" during a run, {self.name} must keep it as self.{name}.')
        setattr(own, name, value)

    @contextmanager
    def blamed(self, doing: str) -> Iterator[None]:
        """Turn a fault in the user's code into an error that says where it was."""
        try:
            yield
        except SysidMpcError as cause:
            raise SettingsError(f"{self.name}: {cause}") from cause
        except Exception as cause:
            frame = extract_tb(cause.__traceback__)[-1]
            ours = frame.filename == __file__ or frame.filename.startswith("<")
            where = "" if ours else f" ({Path(frame.filename).name}, line {frame.lineno})"
            raise SettingsError(f"{self.name} failed while {doing}: {type(cause).__name__}: {cause}{where}.") from cause

    @property
    def _makes_objects(self) -> bool:
        source = self._source
        return isinstance(source, str | type) or (callable(source) and not hasattr(source, "measure"))

    def _keywords(self) -> dict[str, Any]:
        """The defaults of the class's keywords, or the public attributes of an object."""
        if self._makes_objects:
            return {name: each.default for name, each in inspect.signature(self._find()).parameters.items()}
        own = getattr(self._source, "__dict__", {})
        return {name: value for name, value in own.items() if name[0] != "_" and name not in _REQUIRED + _OPTIONAL}

    def _find(self) -> Callable[..., Any]:
        if callable(self._source):
            return self._source
        path, _, name = self.name.rpartition(":")
        file = self._folder / path
        folder, module_name = (file.parent, file.stem) if path.endswith(".py") else (self._folder, path)
        sys.path.insert(0, str(folder))
        invalidate_caches()
        try:
            module = import_module(module_name)
        except ModuleNotFoundError as cause:
            if not f"{module_name}.".startswith(f"{cause.name}."):
                raise
            raise SettingsError(f'there is no module "{module_name}" in {folder}, and none is installed.') from None
        finally:
            sys.path.remove(str(folder))
        classes = dict(inspect.getmembers(module, inspect.isclass))
        if name not in classes:
            raise SettingsError(f'{module.__file__} has no class "{name}". {suggest(name, classes)}')
        return classes[name]

    def _settle(self, level: Array) -> None:
        """For a level, the inputs are searched for, with one run to rest for each try."""
        from scipy.optimize import least_squares

        given, nudges, start = ~np.isnan(level), self._nudges()[: len(self.u0)], self.u0
        if not given.any():
            self._run_to_rest()
            return
        size = np.abs(level - self.y0)[given].max() + 1e-9 * np.abs(level[given]).max() + 1e-300

        def error(steps: Array) -> Array:
            self.u0 = start + nudges * (steps - 100)
            self._run_to_rest()
            return np.asarray((self.y0 - level)[given] / size)

        bounds = [100 + (each - start) / nudges for each in (self.u_min, self.u_max)]
        found = least_squares(error, np.full(len(start), 100.0), bounds=bounds, diff_step=1e-3, max_nfev=30, xtol=1e-6)
        if np.abs(error(found.x)).max() > 1e-3:
            raise self._no_rest()

    def _run_to_rest(self) -> None:
        self._waits = 0
        run, v = self.dynamics(self.dt), np.r_[self.u0, self.d0].tolist()
        seen = [run.values()]
        for samples in _RESPONSE_SAMPLES:
            while len(seen) <= samples:
                run.advance(v)
                seen.append(run.values())
            if (
                np.ptp(seen[samples // 2 :], axis=0) <= _AT_REST * np.ptp(seen, axis=0) + 1e-12 * np.abs(seen[-1])
            ).all():
                moving = np.abs(np.subtract(seen, seen[-1])) > _AT_REST / 100 * np.ptp(seen, axis=0) + 1e-13 * np.abs(
                    seen[-1]
                )
                self._waits = int(np.flatnonzero(moving.any(axis=1)).max(initial=-1)) + 1
                self.y0 = np.array(seen[self._waits])
                return
        raise self._no_rest()

    def _nudges(self) -> Array:
        """A small move of each input: a hundredth of its range, or else of its size."""
        centre = np.concatenate([self.u0, self.d0])
        span = np.concatenate([self.u_max - self.u_min, np.full(len(self.d0), np.inf)])
        return 0.01 * np.where(np.isfinite(span), span, np.where(centre != 0, np.abs(centre), 1.0))

    def _linear(self, dt: float) -> Model:
        """From small steps, followed until every response is level or a straight ramp."""
        for samples in _RESPONSE_SAMPLES:
            steps = np.stack([self._response(j, dt, samples) for j in range(len(self._nudges()))], axis=2)
            slopes, size = steps[-1] - steps[-2], np.abs(steps).max(axis=0)
            line = steps[-1] - slopes * np.arange(samples)[::-1, None, None]
            bent = np.abs(steps - line)
            if size.any(axis=1).all() and (bent[samples // 2 :] <= 1e-3 * size).all():
                slopes = np.where(np.abs(slopes) * samples > 0.05 * size, slopes, 0.0)
                last = np.flatnonzero((bent > 1e-5 * size).any(axis=(1, 2))).max(initial=0)
                return StepResponseModel(steps[: last + 2], dt, slopes=slopes / dt, **self._labels())
        raise SettingsError(
            f"{self.name} cannot be linearised: its responses to small steps neither settle nor ramp within "
            f"{samples:,} samples. It may be unstable, or measure() may add noise: give that as the attribute noise."
        )

    def _response(self, independent: int, dt: float, samples: int) -> Array:
        """The difference of a step up and a step down, each as far as the limits allow."""
        centre, count = np.concatenate([self.u0, self.d0]), len(self.inputs)
        sides, runs = [], []
        for sign in (1, -1):
            v = centre + sign * 0.01 * self._nudges() * (np.arange(len(centre)) == independent)
            v[:count] = v[:count].clip(self.u_min, self.u_max)
            run, rows = self.dynamics(dt), []
            for _ in range(samples):
                rows.append(run.values())
                run.advance(v.tolist())
            sides.append(v[independent])
            runs.append(np.array(rows))
        return (runs[0] - runs[1]) / (sides[0] - sides[1] or 1.0)


def _names(given: Any) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


class _Calls:
    def __init__(self, plant: CustomPlant, dt: float) -> None:
        self._plant, self._dt, self._own = plant, dt, plant.instance()
        with plant.blamed("coming to rest"):
            for _ in range(plant._waits):
                self._own.advance(np.r_[plant.u0, plant.d0], plant.dt)

    def values(self) -> list[float]:
        with self._plant.blamed("measuring"):
            values = np.array(self._own.measure(), dtype=float).ravel().tolist()
            if len(values) != len(self._plant.outputs) or not all(map(math.isfinite, values)):
                raise SettingsError(f"measure() must give one finite number for each output, but gave {values}.")
        return values

    def advance(self, v: list[float]) -> None:
        with self._plant.blamed("advancing"):
            self._own.advance(np.array(v), self._dt)

    def change(self, parameters: Mapping[str, float]) -> None:
        for name, value in parameters.items():
            self._plant.set_parameter(self._own, name, value)
