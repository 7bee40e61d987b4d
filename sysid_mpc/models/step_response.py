"""The step-response (FIR) model."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from sysid_mpc.common.arrays import Array, frozen, seconds
from sysid_mpc.common.convolution import convolved
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.linear_system import UNSET, realize
from sysid_mpc.models.model import Model
from sysid_mpc.models.realization import Realization

_MOST_COEFFICIENTS = 5000


@dataclass(frozen=True, eq=False, repr=False)
class StepResponseModel(Model):
    """The step responses themselves: `coefficients[k]` is the response k * `spacing` seconds after a unit step.

    Between coefficients the response is a straight line. After the last it goes on at `slopes` per second, which
    are zero unless the output integrates. `spacing` defaults to `dt`.

    ============  ============================
    coefficients  (points, outputs, independents)
    slopes        (outputs, independents)
    ============  ============================
    """

    kind: ClassVar[str] = "step-response"

    coefficients: Array
    dt: float = 1.0
    spacing: float = field(default=UNSET, kw_only=True)
    slopes: Array = field(default=UNSET, kw_only=True)

    def _check(self) -> tuple[int, int]:
        shape = frozen(self.coefficients, "coefficients", ModelError).shape
        if len(shape) != 3 or shape[0] < 2:
            raise ModelError(f"coefficients needs the shape (points, outputs, inputs), 2 points or more, not {shape}.")
        self._array("coefficients", shape)
        self._array("slopes", shape[1:])
        self._set(spacing=self.dt if self.spacing is None else seconds(self.spacing, "spacing", ModelError))
        return shape[1], shape[2]

    def _steps(self, n: int) -> Array:
        last = len(self.coefficients) - 1
        moving = min(n, math.ceil(last * self.spacing / self.dt) + 1)
        steps = np.empty((n, *self.slopes.shape))
        steps[:moving], steps[moving:] = self._interpolated(moving), self.coefficients[-1]
        if self.slopes.any():
            steps += np.maximum(np.arange(n) * self.dt - last * self.spacing, 0.0)[:, None, None] * self.slopes
        return steps

    def _interpolated(self, n: int) -> Array:
        last = len(self.coefficients) - 1
        position = np.arange(n) * (self.dt / self.spacing)
        left = np.minimum(position.astype(int), last - 1)
        share = np.minimum(position - left, 1.0)[:, None, None]
        return (1 - share) * self.coefficients[left] + share * self.coefficients[left + 1]

    @cached_property
    def _pulses(self) -> Array:
        """The pulse responses at `dt`, less the part that an integrator of the slopes gives: a finite sequence."""
        n = int(np.ceil((len(self.coefficients) - 1) * self.spacing / self.dt - 1e-9)) + 1
        ramp = np.arange(n)[:, None, None] * self.dt * self.slopes
        return np.diff(self._steps(n) - ramp, axis=0, prepend=0.0)

    def _respond(self, v: Array) -> Array:
        y = np.zeros((len(v), len(self.outputs)))
        if len(v):
            y += convolved(self._pulses[: len(v)], v)
            if self.slopes.any():
                y[1:] += np.cumsum(v[:-1], axis=0) @ (self.dt * self.slopes.T)
        return y

    def _realize(self) -> Realization:
        """One state for each integrating output; all else is taps."""
        n, outputs, independents = self._pulses.shape
        ramps = np.flatnonzero(self.slopes.any(axis=1))
        B = np.zeros((len(ramps), n * independents))
        B[:, :independents] = self.dt * self.slopes[ramps]
        D = self._pulses.transpose(1, 0, 2).reshape(outputs, n * independents)
        delays, sources = np.divmod(np.arange(n * independents), independents)
        return Realization(np.eye(len(ramps)), B, np.eye(outputs)[:, ramps], D, sources, delays, independents)

    def _rescaled_fields(self, output_scale: Array, independent_scale: Array) -> dict[str, Any]:
        factor = output_scale[:, None] / independent_scale
        return {"coefficients": self.coefficients * factor, "slopes": self.slopes * factor}


def tabulated(model: Model, shared: dict[str, Any]) -> StepResponseModel:
    """Any stable model as its own step response, with the `common_fields` and `dt` given."""
    if model.unstable:
        raise ModelError(
            f"This unstable model has no equivalent at dt = {shared['dt']:g} s. Use a multiple of {model.dt:g} s."
        )
    n = int(settling_time(model, band=1e-4) / model.dt) + 2
    stride = -(-n // _MOST_COEFFICIENTS)
    steps = model.step_response(n + stride, disturbances=True)[::stride]
    return StepResponseModel(steps, spacing=stride * model.dt, slopes=realize(model).asymptote[1] / model.dt, **shared)
