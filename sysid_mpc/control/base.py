"""What the controllers on one model have in common."""

import copy
from typing import Any

from sysid_mpc.common.arrays import PerChannel
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.control.blocks.guard import Guard
from sysid_mpc.control.blocks.limits import limit_tables, resolve_limits, resolve_steps
from sysid_mpc.control.interface import Limits, Origin
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.models import Model, tangent


class BaseController:
    """A linear model at the controller's sample time, and the guard of its limits. A subclass may add to `_tuning`."""

    _NO_MODEL = "A controller needs a model, not {}. Fit one, or load one."

    def __init__(
        self,
        kind: str,
        model: Model,
        settings: ControllerSettings,
        y_min: PerChannel | None = None,
        y_max: PerChannel | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise SettingsError(self._NO_MODEL.format(type(model).__name__))
        self._origin = Origin(model, settings)
        self._model = model = tangent(model if settings.dt is None else model.resample(settings.dt))
        limits = resolve_limits(model, settings, y_min, y_max)
        self._steps = resolve_steps(model, settings, limits)
        self._guard = Guard(model, limits, self._steps)
        self._tuning: dict[str, Any] = {"kind": kind, "dt": model.dt} | limit_tables(model, limits, self._steps)

    @property
    def dt(self) -> float:
        """Seconds from one `step` to the next."""
        return self._model.dt

    @property
    def limits(self) -> Limits:
        """The limits in force, per channel."""
        return self._guard.limits

    @property
    def tuning(self) -> dict[str, Any]:
        """Every setting in force, given or derived, as plain data under the names that the TOML file uses."""
        return copy.deepcopy(self._tuning)
