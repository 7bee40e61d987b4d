"""Self-tuning generalised predictive control."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PositiveInt

from sysid_mpc.common.arrays import Array, PerChannel
from sysid_mpc.common.errors import ControllerError, SettingsError, warn
from sysid_mpc.common.settings import Numbers
from sysid_mpc.control.blocks.predictor import Predictor
from sysid_mpc.control.blocks.scales import Scales, find_scales, noise_level
from sysid_mpc.control.gpc.arx_form import approximate
from sysid_mpc.control.gpc.plan import Plan
from sysid_mpc.control.gpc.probing import Prober
from sysid_mpc.control.gpc.self_tuner import SelfTuner
from sysid_mpc.control.interface import LinearLaw, Move
from sysid_mpc.control.keywords import CommonKeywords, spelled_out
from sysid_mpc.control.mpc.shared_tuning import QuadraticController
from sysid_mpc.control.settings import ControllerSettings, Positive
from sysid_mpc.models import FitInfo, Model, common_fields, realize, rescale

_FORGETTING = 0.02
"""About 4 % of each error is then taken up: a changed plant is learnt in a few set-point moves, and noise is
averaged."""
_SHARE_OF_RANGE = 0.05
"""Without a plant test, a usual move is this share of an input's range."""
_SLOWER_THAN_KALMAN = 1.25
"""The one filter also serves the estimator, which gains from more smoothing than prediction needs."""
_MOST_SPEED_UP, _FASTEST = 10.0, 2.0
"""The loop is at most this many times as fast as the plant, and takes at least that many samples. An estimate of low
order, made on line, is not to be trusted at the speeds that an identified model allows."""
_POOR_FIT = 0.15
"""An error of the step response that comes near the 20 % of gain which the verdict allows for."""
_MOST_ENTRIES = 20_000_000
_PROBES_PER_COEFFICIENT, _LONGEST_HOLD = 4, 20
_OFF_TARGET, _DELIBERATE = 5.0, 0.05
"""A set-point is missed beyond this many standard deviations of noise; a signal moves on purpose by this share of its
scale."""
_ABSURD = 1e4
"""A prediction error of this many times an output's scale is no measurement of this plant."""


class GpcSettings(ControllerSettings):
    """The keywords of `GPC`, which describes them."""

    kind: Literal["gpc"] = "gpc"
    start: Literal["warm", "cold"] | None = None
    order: Annotated[int, Field(ge=1, le=40)] | None = None
    forgetting: Annotated[float, Field(ge=0, le=1)] | None = None
    speed: Annotated[float, Field(ge=0.01, le=100)] | None = None
    horizon: PositiveInt | None = None
    control_horizon: PositiveInt | None = None
    move_blocks: Annotated[list[PositiveInt], Field(min_length=1)] | None = None
    output_weight: Numbers | None = None
    move_weight: Numbers | None = None
    observer_time: Positive | None = None


class GPC(QuadraticController):
    """Self-tuning generalised predictive control, on a model that it estimates as it runs.

        A(q) dy = B(q) du + T(q) e

    A and B come from recursive least squares on the changes of the signals, filtered by 1 / T. The cost is the MPC's.

    Parameters
    ----------
    model : Model
    start : "warm" or "cold", optional
        "warm", the default, begins with the model's dynamics. "cold" takes only its signals, sizes, dead times and
        default tuning, and probes the plant, with the status "probing", when a set-point is first missed.
    order : int, optional
        The past samples of each signal in A and B. By default the least, from 2, that follows the model.
    forgetting : float, optional
        From 0 to 1; 0.02 by default. More follows a drifting plant sooner, and its noise more closely.
    observer_time : float, optional
        The time constant of the filter, for prediction and estimation alike.
    speed, horizon, control_horizon, move_blocks, output_weight, move_weight : optional
        As for `MPC`.
    dt, u_min, u_max, du_max, u_step : optional
        As for `MPC`.

    References
    ----------
    D. W. Clarke, C. Mohtadi and P. S. Tuffs, Generalized predictive control, Automatica 23, 1987.

    Examples
    --------
    >>> gpc = sm.GPC(sm.StateSpace(0.9, 0.1, 1.0), u_min=-5, u_max=5)
    >>> gpc.step([0.0], [1.0]).status
    'ok'
    """

    @spelled_out
    def __init__(
        self,
        model: Model,
        *,
        start: str | None = None,
        order: int | None = None,
        forgetting: float | None = None,
        speed: float | None = None,
        horizon: int | None = None,
        control_horizon: int | None = None,
        move_blocks: Sequence[int] | None = None,
        output_weight: PerChannel | None = None,
        move_weight: PerChannel | None = None,
        observer_time: float | None = None,
        **common: Unpack[CommonKeywords],
    ) -> None:
        settings = GpcSettings.among(locals() | dict(common))
        super().__init__("gpc", model, settings)
        model, scales, cold = self._model, find_scales(self._model), settings.start == "cold"
        if cold and model.unstable:
            raise ControllerError('A cold start probes in open loop, where this plant runs away. Use start = "warm".')
        keywords = settings.keywords() | {"terminal_cost": False}
        fastest = np.maximum(scales.lag / _MOST_SPEED_UP, _FASTEST) * (not model.unstable)
        self._weights, stable = self._tune_like_mpc(Predictor(model, scales.lag), scales, keywords, fastest)
        self._unit = self._units(scales)
        self._y_unit, self._u_unit, self._d_unit = np.split(self._unit, np.cumsum([len(scales.y), len(scales.u)]))
        if settings.observer_time is None:
            # One filter serves all the outputs, so it is that of the slowest.
            slowest = float(np.max(np.asarray(self._weights.observer_time)[self._guard.tracked]))
            self._tuning["observer_time"] = slowest * (1.0 if model.unstable else _SLOWER_THAN_KALMAN)
        pole = float(np.exp(-self.dt / self._tuning["observer_time"]))
        first = approximate(model, scales, self._unit, pole, settings.order)
        forgetting = _FORGETTING if settings.forgetting is None else settings.forgetting
        self._tuner = SelfTuner(first, cold, pole, forgetting, noise_level(model) / self._y_unit)
        self._check(stable, 0.0 if cold else first.error)
        self._prober, self._plan = self._new_prober() if cold else None, self._new_plan()

        blocks = self._weights.move_blocks
        self._tuning |= {"start": "cold" if cold else "warm", "order": first.form.order, "forgetting": forgetting}
        self._tuning |= {"horizon": self._weights.horizon, "control_horizon": sum(blocks)}
        if max(blocks) > 1:
            self._tuning["move_blocks"] = list(blocks)
        self._start(model.y0)

    @property
    def estimate(self) -> Model:
        """The model as it is now, about the last point at which the plant rested. A later run can start from it."""
        model, tuner, (u0, y0, d0) = self._model, self._tuner, self._rest
        scaled = tuner.form.model(tuner.theta, self.dt, disturbances=model.disturbances)
        estimate = rescale(scaled, self._y_unit, self._unit[len(self._y_unit) :])
        info = FitInfo(method="gpc", label=f"self-tuned ARX, order {tuner.form.order}", ranges=model.info.ranges)
        return replace(replace(estimate, **common_fields(model)), u0=u0, y0=y0, d0=d0, uncertainty=None, info=info)

    def reset(self, u: ArrayLike | None = None, y: ArrayLike | None = None, d: ArrayLike | None = None) -> None:
        """Start without a bump from a plant at rest at these values. What has been learnt is kept."""
        self._start(self._guard.reset(u, y, d))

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
        guard, tuner = self._guard, self._tuner
        error = self._observe(guard.begin(y, setpoint, d, applied, manual) / self._y_unit)
        u = self._next_input()
        if not tuner.moving and guard.missing is None:
            self._rest = guard.u, tuner.y * self._y_unit, guard.d
        move = guard.finish(u, error * self._y_unit)
        self._asked = guard.u
        return move

    def linear_law(self) -> LinearLaw:
        """The law for the estimate as it is now, while no limit is active and nothing is learnt.

        Its state is the history, the last measurement and the last input.
        """
        weights, gain = self._tuner.weights, self._plan.gain
        outputs, inputs, channels, size = len(weights), len(gain), weights.shape[2], weights[0].size
        history, last_y, last_u, y = np.split(np.eye(size + 2 * outputs + inputs), np.cumsum([size, outputs, inputs]))
        y, newer = y / self._y_unit[:, None], np.eye(size, k=-channels) @ history
        newer[:outputs] = y - last_y
        newer[channels - outputs : channels] = y - last_y - weights.reshape(outputs, -1) @ history
        move = -np.tensordot(gain, self._plan.free, 2) @ newer - gain.sum(axis=1) @ y
        newer[outputs : outputs + inputs] = move
        u = last_u + self._u_unit[:, None] * move
        return LinearLaw(*np.hsplit(np.vstack([newer, y, u]), [-outputs]), *np.hsplit(u, [-outputs]))

    def _start(self, y: Array) -> None:
        self._aim = y / self._y_unit
        self._tuner.reset(self._aim)
        self._rest = self._guard.u, y, self._guard.d
        self._asked = self._guard.u
        if self._prober:
            self._prober.restart()

    def _observe(self, y: Array) -> Array:
        guard, tuner = self._guard, self._tuner
        if guard.fresh is not None:
            tuner.y = np.where(guard.fresh & ~np.isnan(y), y, tuner.y)
        moved = guard.moved / self._u_unit
        loads = 0 * self._d_unit if guard.d_moved is None else guard.d_moved / self._d_unit
        if (np.abs(np.concatenate([y - tuner.y, moved, loads, tuner.history[0]])) > _ABSURD).any():
            tuner.reset(np.where(np.isnan(y), guard.setpoint / self._y_unit, y))
            moved, loads = 0 * moved, 0 * loads
            guard.note("restarted")
        if self._is_off(self._aim):
            self._aim = guard.setpoint / self._y_unit
            tuner.excite()
        from_outside = loads if guard.manual is None else np.concatenate([loads, moved[guard.manual]])
        probed = self._prober is not None and self._prober.followed(guard.u - self._asked)
        if probed or (np.abs(from_outside) > _DELIBERATE).any():
            tuner.excite()
        error, learnt = tuner.update(y, moved, loads, insist=probed)
        if learnt:
            self._plan = self._new_plan()
        return error

    def _best_move(self, held: Array) -> Array:
        guard, plan, limits, unit = self._guard, self._plan, self.limits, self._u_unit
        targets = guard.setpoint
        if guard.preview is not None:
            targets = guard.preview[np.minimum(np.arange(1, len(plan.free) + 1), len(guard.preview) - 1)]
        errors = self._tuner.y + plan.free @ self._tuner.history.ravel() - targets / self._y_unit
        rate = np.where(held, 0.0, limits.du_max)
        move = plan.move(errors, (limits.u_min - guard.u) / unit, (limits.u_max - guard.u) / unit, rate / unit)
        if move is None:
            guard.note("solver-failed")
            return -np.tensordot(plan.gain, errors, 2)
        return move

    def _next_input(self) -> Array:
        """Knowing nothing of an input, hold still until there is something to correct, and then try it."""
        guard, tuner, prober = self._guard, self._tuner, self._prober
        held = np.zeros(len(guard.u), bool) if guard.manual is None else guard.manual
        untried = held & False if prober is None else prober.waiting & ~held
        u = guard.u if (held | untried).all() else guard.u + self._u_unit * self._best_move(held | untried)
        if not (prober and untried.any() and guard.missing is None and (prober.begun or self._is_off(tuner.y))):
            return u
        guard.note("probing")
        return prober.next_input(u, untried)

    def _is_off(self, y: Array) -> bool:
        """Whether scaled outputs differ from the set-points by clearly more than the noise."""
        distance = np.abs(y - self._guard.setpoint / self._y_unit)
        return bool((distance > _OFF_TARGET * self._tuner.noise)[self._guard.tracked].any())

    def _new_prober(self) -> Prober:
        tuner, hold = self._tuner, int(np.clip(self._tuning["observer_time"] / self.dt, 1, _LONGEST_HOLD))
        samples = _PROBES_PER_COEFFICIENT * tuner.theta.shape[1] + 2 * tuner.form.depth
        return Prober(np.maximum(self._u_unit, self._steps), self.limits.du_max, samples, hold)

    def _new_plan(self) -> Plan:
        weights = self._weights
        on_error, on_move = weights.objectives.output_weight * self._y_unit**2, weights.move_weight * self._u_unit**2
        return Plan(self._tuner.weights, weights.horizon, np.array(weights.move_blocks), on_error, on_move)

    def _units(self, scales: Scales) -> Array:
        """The size of a usual step of each output, input and disturbance. An estimator needs more than their ratios."""
        model, limits, size = self._model, self.limits, 1.0
        if not scales.absolute:
            spans = (limits.u_max - limits.u_min) / scales.u
            size = _SHARE_OF_RANGE * spans[spans > 0].min(initial=np.inf)
        if np.isinf(size):
            raise SettingsError(
                "A self-tuning controller must know how large a usual move is, and this model does not come from a "
                "plant test. Give u_min and u_max."
            )
        loads = model.step_response(scales.settling + int(realize(model).delays.max(initial=0)), disturbances=True)
        effect = np.abs(loads[:, :, len(scales.u) :] / scales.y[:, None]).max(axis=(0, 1))
        return size * np.concatenate([scales.y, scales.u, 1 / np.where(effect > 0, effect, 1.0)])

    def _check(self, stable: bool, miss: float) -> None:
        if self._weights.horizon * self._tuner.weights.size > _MOST_ENTRIES:
            raise ControllerError("This model is too large to predict anew every cycle. Choose a longer dt, or MPC.")
        if not stable:
            message = "This tuning is unstable on the model. Lengthen the horizon, or leave horizons and weights out."
            warn(message)
        if miss > _POOR_FIT:
            message = (
                f"An ARX model of order {self._tuner.form.order} misses this model's step response by {miss:.0%}, so "
                "GPC starts from a poor estimate. Choose a higher order or a longer dt, or MPC."
            )
            warn(message)
