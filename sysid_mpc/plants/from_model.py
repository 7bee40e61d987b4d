"""A model, linear or nonlinear, in the part of the plant."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sysid_mpc.common.arrays import Array, PerChannel
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models import Model, NonlinearModel, realize, tangent
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.nonlinear import Stepper
from sysid_mpc.models.steady_state import at_rest
from sysid_mpc.models.stepping import Recursion
from sysid_mpc.plants.plant import Dynamics, Experiment, Plant


class ModelPlant(Plant):
    """Any model as a plant without limits. Its sensors have the noise of the model's innovations."""

    def __init__(self, model: Model, name: str = "the model") -> None:
        self._model, self.name, self.dt, self.units = replace(model, uncertainty=None), name, model.dt, model.units
        self.inputs, self.outputs, self.disturbances = model.inputs, model.outputs, model.disturbances
        self.linear, self.tested = not isinstance(model, NonlinearModel), model.info.ranges
        super().__init__()
        noise = None if model.noise is None else np.sqrt(np.diag(model.noise.covariance))
        self._equip(model.u0, d0=model.d0, noise=noise)
        self.y0 = model.y0

    @property
    def experiment(self) -> Experiment:  # type: ignore[override]
        """As wide as the test behind the model, if there was one."""
        ranges, span = self._model.info.ranges, max(settling_time(self._model), 20 * self.dt)
        amplitude = [np.ptp(ranges.get(name, (-1.0, 1.0))) / 2 for name in self.inputs + self.disturbances]
        signal = "random-hold" if self.linear else "multilevel"
        return Experiment(max(2000, round(12 * span / self.dt)), amplitude, (span / 15, span / 2), signal)

    def dynamics(self, dt: float, state: PerChannel | None = None) -> Dynamics:
        self._refuse_state(state)
        model = self._model.resample(dt)
        if isinstance(model, NonlinearModel):
            return _Run(model._stepper())
        return _Run(Recursion(realize(model), np.concatenate([self.u0, self.d0]), self.y0))

    def _linear(self, dt: float) -> Model:
        return replace(tangent(self._model.resample(dt)), **self._labels())

    def _settle(self, level: Array) -> None:
        u = self.u0 if np.isnan(level).all() else np.full(len(self.u0), np.nan)
        try:
            self._model = at_rest(self._model, np.concatenate([u, self.d0]), level)
        except ModelError:
            raise self._no_rest() from None
        self.u0, self.y0 = self._model.u0, self._model.y0


class _Run:
    def __init__(self, stepper: Stepper) -> None:
        self.values, self.advance = stepper.values, stepper.advance

    def change(self, parameters: Mapping[str, float]) -> None:
        """A model has no parameters."""
