"""MPC scheduled over models from several operating points."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator
from scipy import linalg, sparse

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import quoted
from sysid_mpc.control.blocks.guard import Guard
from sysid_mpc.control.blocks.predictor import compact
from sysid_mpc.control.interface import Limits, LinearLaw, Move, Origin
from sysid_mpc.control.keywords import MpcKeywords, UpdateKeywords, spelled_out
from sysid_mpc.control.mpc.linear import LinearMpc, parsed
from sysid_mpc.control.mpc.prediction import Prediction, blend, blend_targets
from sysid_mpc.control.mpc.targets import Targets
from sysid_mpc.control.scheduled.schedule import Schedule, members
from sysid_mpc.control.settings import MpcSettings
from sysid_mpc.models import Model

_SHARED = {"dt", "u_min", "u_max", "du_max", "u_step", "y_min", "y_max", "analyser_interval", "analyser_delay"}
_OWN = {"kind", "models", "schedule_by", "tunings"}
_HANDOVERS = {"u_step": 1, "u_target": 20, "input_cost": 20, "output_cost": 20}
"""A blend of levels is no level, and a lasting blend of moves towards different input targets leaves an offset."""


class ScheduledSettings(MpcSettings):
    """The keywords of `ScheduledMPC`, which describes them. Here `models` holds registered names."""

    kind: Literal["scheduled"] = "scheduled"
    models: Annotated[list[str], Field(min_length=1)]
    schedule_by: str | None = None
    tunings: list[MpcSettings] | None = None

    @model_validator(mode="after")
    def _refuse_overlap(self) -> Self:
        for tuning in self.tunings or ():
            if keys := tuning.model_fields_set & _SHARED:
                raise ValueError(f"{quoted(sorted(keys))} must be the same for all models. Move it out of tunings.")
            if keys := tuning.model_fields_set & self.model_fields_set:
                raise ValueError(f"{quoted(sorted(keys))} is set both in tunings and for all models. Keep one.")
        return self

    def keywords(self) -> dict[str, Any]:
        return self.model_dump(exclude_unset=True, exclude_none=True, exclude={"kind"})


class ScheduledMPC:
    """One MPC for each model. All of them follow the plant all the time, so that none takes over with a bump.

    The move is a blend of those of the two models whose operating points lie on either side. With stepped inputs,
    input targets or costs, it is that of the nearest model. Other keywords are as for `MPC`, and hold for all.

    Parameters
    ----------
    model : Model
    models : sequence or mapping of Model
        The models from the other operating points.
    schedule_by : str, optional
        The output, input or disturbance that says where the plant is. By default the output that best tells the
        operating points apart.
    tunings : sequence of mappings, optional
        MPC settings for each model alone: for `model`, then for the others in their order.

    Examples
    --------
    >>> low, high = sm.StateSpace(0.9, 0.1, 1.0), sm.StateSpace(0.9, 0.3, 1.0, u0=5, y0=10)
    >>> sm.ScheduledMPC(low, models=[high]).tuning["schedule_by"]
    'y1'
    """

    @spelled_out
    def __init__(
        self,
        model: Model,
        *,
        models: Sequence[Model] | Mapping[str, Model],
        schedule_by: str | None = None,
        tunings: Sequence[Mapping[str, Any]] | None = None,
        **common: Unpack[MpcKeywords],
    ) -> None:
        if not isinstance(model, Model) or not isinstance(models, Sequence | Mapping):
            raise SettingsError(
                "ScheduledMPC needs a model, and in models a list of those from other operating points."
            )
        named = models if isinstance(models, Mapping) else {str(i): each for i, each in enumerate(models, 1)}
        given = {"models": list(named), "schedule_by": schedule_by, "tunings": tunings, **common}
        settings = ScheduledSettings.from_keywords(given)
        keywords, self._origin = settings.keywords(), Origin(model, settings, dict(named))
        bank = members(model, named)
        own = keywords.get("tunings", [{}] * len(bank))
        if len(own) != len(bank):
            raise SettingsError(f"tunings needs {len(bank)} tables, one for each model, and has {len(own)}.")
        shared = {"dt": model.dt} | {key: value for key, value in keywords.items() if key not in _OWN}
        self._bank = [LinearMpc(model, parsed(shared | own[0]))]
        shared["output_weight"] = self._bank[0].tuning["output_weight"]  # the outputs matter alike everywhere
        self._bank += [LinearMpc(each, parsed(shared | tuning)) for each, tuning in zip(bank[1:], own[1:], strict=True)]
        self._model, self._schedule = model, Schedule(bank, schedule_by)
        self._guard = Guard(model, self.limits, np.zeros(len(model.inputs)))
        self._guard.intermittent = self._bank[0]._guard.intermittent
        self._shares = self._schedule.shares
        self._follow_settings()

    @property
    def dt(self) -> float:
        """Seconds from one `step` to the next."""
        return self._bank[0].dt

    @property
    def limits(self) -> Limits:
        """The limits in force, per channel."""
        return self._bank[0].limits

    @property
    def tuning(self) -> dict[str, Any]:
        """Every setting in force. Those in which the models differ are under "tunings"."""
        tunings = [mpc.tuning for mpc in self._bank]
        shared = {key: value for key, value in tunings[0].items() if all(each.get(key) == value for each in tunings)}
        own = [{key: value for key, value in each.items() if key not in shared} for each in tunings]
        schedule = {"kind": "scheduled", "models": list(self._origin.others), "schedule_by": self._schedule.signal}
        return schedule | shared | {"tunings": own}

    @property
    def limited_by(self) -> dict[str, str]:
        """As `MPC.limited_by`, for the first model."""
        return self._bank[0].limited_by

    @property
    def targets(self) -> Targets | None:
        """The steady state, `u` and `y`, that the optimiser chose in the last cycle; None if it did not run."""
        shares, active = self._active()
        return blend_targets(shares, [mpc.targets for mpc in active])

    def reset(self, u: ArrayLike | None = None, y: ArrayLike | None = None, d: ArrayLike | None = None) -> None:
        """Start without a bump from a plant at rest at these values; by default, the first model's operating point."""
        guard, model = self._guard, self._model
        if u is None and y is None and d is None:
            y, d = model.y0, model.d0
        outputs = guard.reset(u, y, d)
        for mpc in self._bank:
            mpc.reset(guard.u, y, d)
        self._schedule.reset(outputs, guard.u, guard.d)

    def step(
        self,
        y: ArrayLike,
        setpoint: ArrayLike | None = None,
        *,
        d: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        manual: ArrayLike | None = None,
    ) -> Move:
        """The input for this measurement, as `MPC.step`."""
        guard = self._guard
        measured = guard.begin(y, setpoint, d, applied, manual)
        self._schedule.follow(measured, guard.u, guard.d)
        targets = guard.setpoint if guard.preview is None else guard.preview
        moves = [mpc.step(measured, targets, d, guard.u, guard.manual) for mpc in self._bank]
        active = [(share, move) for share, move in zip(self._schedule.shares, moves, strict=True) if share]
        for _, move in active:
            guard.adopt(move.status)
        u, error = (
            sum(share * move.u for share, move in active),
            sum(share * move.prediction_error for share, move in active),
        )
        self._shares = self._schedule.shares
        return guard.finish(np.asarray(u), np.asarray(error))

    def prediction(self) -> Prediction:
        """The plan behind the last move, as `MPC.prediction`: that of each model, in the shares of the move."""
        shares, active = self._active()
        horizon = max(len(mpc.predict(None).times) for mpc in active)
        return blend(shares, [mpc.predict(horizon) for mpc in active], self._guard.sent)

    @spelled_out
    def update(self, **changes: Unpack[UpdateKeywords]) -> None:
        """Change settings for all the models between two steps, as `MPC.update`. An error changes none of them."""
        for apply in [mpc.prepare_update(changes) for mpc in self._bank]:
            apply()
        self._origin = replace(self._origin, settings=None)
        self._follow_settings()

    def _active(self) -> tuple[list[float], list[LinearMpc]]:
        """The shares in the last move that were not nil, and whose they were."""
        active = np.flatnonzero(self._shares)
        return self._shares[active].tolist(), [self._bank[i] for i in active]

    def _follow_settings(self) -> None:
        tunings = [mpc.tuning for mpc in self._bank]
        self._schedule.handover = min(
            (_HANDOVERS[key] for each in tunings for key in each if key in _HANDOVERS), default=None
        )
        self._guard.set_limits(self.limits)
        self._guard.tracked = np.any([list(each["output_weight"].values()) for each in tunings], axis=0)

    def linear_law(self) -> LinearLaw:
        """The law where the plant is now, while no limit is active. Its state is that of each MPC with a share."""
        active = np.flatnonzero(self._schedule.shares)
        shares, laws = self._schedule.shares[active], [self._bank[i].linear_law() for i in active]
        own_C, own_D = linalg.block_diag(*(law.C for law in laws)), np.vstack([law.D for law in laws])
        mix = np.kron(shares, np.eye(len(self._guard.u)))
        # The state of each ends in its last move and its last input. Both are told the blend, in place of its own.
        inputs = np.eye(len(mix))
        ends = [np.vstack([np.zeros((len(law.B) - 2 * len(mix), len(mix))), inputs, inputs]) for law in laws]
        told = linalg.block_diag(*ends) @ (np.tile(mix, (len(laws), 1)) - np.eye(mix.shape[1]))
        A = sparse.block_diag([sparse.csr_array(law.A) for law in laws]) + sparse.csr_array(told) @ sparse.csr_array(
            own_C
        )
        return LinearLaw(compact(A), np.vstack([law.B for law in laws]) + told @ own_D, mix @ own_C, mix @ own_D)
