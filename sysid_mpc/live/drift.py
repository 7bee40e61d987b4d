"""Notice when the model stops predicting the plant as well as it did in validation."""

from collections import deque
from collections.abc import Mapping
from functools import cached_property
from statistics import median
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.wording import number
from sysid_mpc.control.blocks.guard import Guard
from sysid_mpc.control.blocks.observer import Observer
from sysid_mpc.control.blocks.predictor import Predictor
from sysid_mpc.control.blocks.scales import find_scales, noise_level
from sysid_mpc.control.interface import Controller
from sysid_mpc.models import Model

_WINDOW, _ONLOOKER_SAMPLES = 60, 2.0
_TOO_MANY_TIMES, _CLEARED = 4.0, 0.6
_MEDIAN_OF_NORMAL = 0.6745
_RESOLUTION = 1e-3
"""Errors below this share of an output's range in the plant test never count, even if validation saw no noise."""


class Drift:
    """Compares the median of recent prediction errors with a limit, so that a spike or a passing load raises nothing.

    The limit is four times the one-step error of the model's last validation, or of its fit, and at least validation's
    error several steps ahead: a controller's observer is slower than the best one-step predictor.
    """

    def __init__(self, model: Model, validation: Mapping[str, Any] | None) -> None:
        self._names, self._source = model.outputs, "validation" if validation else "the fit"
        scores = {each["name"]: each for each in (validation or {}).get("outputs", ())}
        found = [
            [scores.get(name, {}).get(key) for name in self._names] for key in ("innovation_rms", "prediction_rmse")
        ]
        one_step, ahead = np.array(found, float)
        self._usual = np.where(np.isnan(one_step), noise_level(model), one_step)
        ranges = np.array([np.ptp(model.info.ranges.get(name, (0, 0))) for name in self._names])
        limit = np.fmax(np.maximum(_TOO_MANY_TIMES * self._usual, _RESOLUTION * ranges), ahead)
        self._limit = np.where(limit > 0, limit, np.inf)
        self._recent: list[deque[float]] = [deque(maxlen=_WINDOW) for _ in self._names]
        self.drifting = np.zeros(len(self._names), bool)

    @property
    def watching(self) -> bool:
        """Whether there is anything to compare with."""
        return bool(np.isfinite(self._limit).any())

    def watch(self, errors: Array) -> list[str]:
        """Take in one cycle's errors; return a warning for each output that has begun to drift."""
        warnings = []
        for i in np.flatnonzero(~np.isnan(errors)):
            self._recent[i].append(abs(float(errors[i])))
            size = median(self._recent[i]) / _MEDIAN_OF_NORMAL if len(self._recent[i]) == _WINDOW else 0.0
            before = self.drifting[i]
            self.drifting[i] = size > self._limit[i] * (_CLEARED if before else 1.0)
            if self.drifting[i] and not before:
                warnings.append(
                    f'The prediction error of "{self._names[i]}" has risen to {number(size)}, where {self._source} '
                    f"found {number(self._usual[i])}. Check the sensor, and validate the model on the journal."
                )
        return warnings


class Onlooker:
    """Predicts the outputs for a controller that does not, such as a PID."""

    def __init__(self, model: Model, controller: Controller) -> None:
        self._model = model.resample(controller.dt)
        self._guard = Guard(self._model, controller.limits, np.zeros(len(model.inputs)))
        self._start: tuple[Array, Array, Array] | None = None

    @cached_property
    def _observer(self) -> Observer:
        """Built on first use, since a step test has no model to build it from, and never asks."""
        scales = find_scales(self._model)
        return Observer(Predictor(self._model, scales.lag), scales, "kalman", _ONLOOKER_SAMPLES)

    def reset(self, u: Array, y: Array, d: Array) -> None:
        self._start = u, y, d

    def error(self, y: Array, d: Array, applied: Array) -> Array:
        """The measurement less what was expected of it."""
        if self._start:
            self._observer.reset(self._guard.reset(*self._start))
            self._start = None
        return self._observer.update(self._guard.begin(y, None, d, applied, None), self._guard)
