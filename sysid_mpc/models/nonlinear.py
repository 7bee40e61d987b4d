"""The base of the nonlinear kinds. All that is linear in `Model` is that of the tangent at the operating point."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError, warn
from sysid_mpc.common.wording import number
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.bands import jackknife
from sysid_mpc.models.linear_system import independents_at_rest, realize, tested_ranges
from sysid_mpc.models.model import Model, Uncertainty, common_fields
from sysid_mpc.models.realization import Realization
from sysid_mpc.models.steady_state import at_rest

_MARGIN = 0.05
"""The share of its tested range by which a signal may leave it unremarked."""
_NEARLY_LINEAR = 0.2
"""The error that a linearisation may make in the response to a step, as a share of that response."""
_SHARES = (1.0, 0.5, 0.25, 0.125, 0.06, 0.03)
"""Of half the tested range: the steps that are tried."""


class Stepper(Protocol):
    """A run from rest, one sample at a time. Outputs are read before the next move is made."""

    def values(self) -> list[float]: ...

    def advance(self, v: list[float]) -> None: ...


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonlinearModel(Model):
    """It rests at (u0, d0, y0), and another y0 only shifts its outputs. `_moved` gives another operating point.

    The draws of its uncertainty are nonlinear too, and each was fitted without one block of the data.
    """

    @abstractmethod
    def _tangent_of(self, shared: dict[str, Any]) -> Model:
        """The linearisation at the operating point, with these `common_fields` and `dt`."""

    @abstractmethod
    def _later(self, samples: Array) -> Self:
        """With these dead times (outputs, independents) added, which may be fractions or negative."""

    @abstractmethod
    def _stepper(self) -> Stepper: ...

    @cached_property
    def _tangent(self) -> Model:
        return self._tangent_of(common_fields(self) | {"uncertainty": None, "dt": self.dt})

    def _realize(self) -> Realization:
        return realize(self._tangent)

    def _steps(self, n: int) -> Array:
        return self._tangent._steps(n)

    def _linearized(self, v: Array, y: Array) -> Model:
        moved = at_rest(self, v, y)
        moved._check_range(independents_at_rest(moved)[None], moved.y0[None])
        info = replace(
            self.info,
            label=f"{self.info.label or self.kind}, linearised",
            pairs=self.info.pairs if moved is self else (),
            scores=self.info.scores | {"linear_share": linear_share(moved)},
        )
        bands = self.uncertainty and local_uncertainty(moved, self.uncertainty.draws)
        bands = bands and replace(bands, draws=tuple(tangent(each) for each in bands.draws))
        return replace(moved._tangent, info=info, uncertainty=bands)

    def _check_range(self, v: Array, y: Array) -> None:
        names = self.inputs + self.disturbances + self.outputs
        values, (low, high) = np.hstack([v, y]), tested_ranges(self, names)
        margin = _MARGIN * (high - low)
        beyond = np.flatnonzero(((values < low - margin) | (values > high + margin)).any(axis=0)).tolist()
        if beyond:
            listed = ", ".join(f'"{names[k]}" ({number(low[k], 4)} to {number(high[k], 4)})' for k in beyond)
            message = f"The model is extrapolating: this leaves the tested range of {listed}."
            warn(message)

    def _rescaled_fields(self, output_scale: Array, independent_scale: Array) -> dict[str, Any]:
        raise ModelError("A nonlinear model keeps the units of its log. Linearise it first, or fit it again.")


def tangent(model: Model) -> Model:
    """The linear model at the operating point, with any bands and draws; of a linear model, itself."""
    if not isinstance(model, NonlinearModel):
        return model
    bands = model.uncertainty
    return replace(model._tangent, uncertainty=bands and replace(bands, draws=tuple(map(tangent, bands.draws))))


def beside(model: Model, draws: tuple[Model, ...]) -> list[Model]:
    """Those draws that can rest near the model's operating point, moved there."""
    moved = []
    for draw in draws:
        with suppress(ModelError):
            # A draw's integrators balance at slightly other inputs.
            v = independents_at_rest(model)
            moved.append(replace(draw._moved(v, model.y0), y0=model.y0))
    return moved


def local_uncertainty(model: NonlinearModel, refits: tuple[Model, ...]) -> Uncertainty | None:
    """The bands at the model's operating point."""
    draws = beside(model, refits)
    rows = int(np.clip(1.3 * settling_time(model) / model.dt, 20, 100_000))
    return jackknife(model, draws, rows) if len(draws) > 1 else None


def linear_share(model: Model) -> float:
    """The largest step, as a share of half the tested range, for which the linearisation stands for the plant."""
    if not isinstance(model, NonlinearModel):
        return float(model.info.scores.get("linear_share", 1.0))
    rest, samples = independents_at_rest(model), int(min(settling_time(model) / model.dt, 5000)) + 2
    reach = np.nan_to_num(np.ptp(tested_ranges(model, model.inputs), axis=0)) / 2
    linear = model.step_response(samples) * reach
    for share in _SHARES:
        errors = [
            model._run(np.tile(rest + size * reach[j] * np.eye(len(rest))[j], (samples, 1))) - model.y0 - size * step
            for j, step in enumerate(linear.transpose(2, 0, 1))
            for size in (share, -share)
        ]
        if (np.abs(errors).max(axis=(0, 1)) <= _NEARLY_LINEAR * share * np.abs(linear).max(axis=(0, 2)) + 1e-12).all():
            break
    return share
