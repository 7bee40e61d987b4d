"""Choose the settings that were left out: the least error that the margins allow, output by output.

    minimise  0.7 log(load error) + 0.3 log(set-point error) + a penalty on each margin that is exceeded

The variables are two time constants for each output, of the feedback and of the observer. `tuning_rules` turns them
into weights and horizons, `margins` scores the loop that results, and `pattern_search` moves them. This is PID tuning
for least IAE under a bound on the sensitivity (Åström and Hägglund, 2006, Advanced PID Control), applied to an MPC.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.threads import one_thread
from sysid_mpc.control.blocks.analysers import Analysers
from sysid_mpc.control.blocks.linear_law import is_stable
from sysid_mpc.control.blocks.observer import Observer
from sysid_mpc.control.blocks.predictor import Predictor
from sysid_mpc.control.blocks.scales import Scales, storage_intervals
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.mpc.cost import Cost
from sysid_mpc.control.mpc.frequency import FrequencyResponse
from sysid_mpc.control.mpc.margins import Margins, Shares
from sysid_mpc.control.mpc.pattern_search import Times, search
from sysid_mpc.control.mpc.reference_pid import Reference, simc_reference
from sysid_mpc.control.mpc.targets import Optimiser
from sysid_mpc.control.mpc.tuning import Objectives, Tuning, limited_outputs
from sysid_mpc.control.mpc.tuning_rules import Rules
from sysid_mpc.control.settings import MpcSettings, finite

Law: TypeAlias = tuple[Array, Array]

_RATIOS = (8.0, 4.0, 2.0, 1.0, 0.5)
"""The observer's time over the feedback's. High ones follow set-points sooner, and filter more."""
_SETPOINT_SHARE = 0.3
"""The weight of the set-point error beside the load error's. A plant sees far more loads than set-point changes."""
_PENALTY = 20.0
"""Exceeding a margin by 1 % costs as much as this many percent of error. So margins hold wherever they can, and a
plant on which they cannot, such as a strongly unstable one, still gets the nearest tuning."""
_FASTEST = 0.7
"""In samples. A shorter time is deadbeat control, which gains little and kicks the inputs."""
_DEAD_TIME_SHARE = 0.2
"""The feedback's time is at least this share of the dead time. After a sharper set-point step, a tenth of error in the
dead time would show as a pulse that the loop answers with an overshoot of over 25 %."""
_LEAST_CALM = 20.0
"""A loop slower than the plant itself, and than this many samples, counts as exceeding a margin."""
_MOST_GROUPS, _GROUP_ENTRIES = 8, 60_000
"""Outputs are tuned one by one up to this many. More, or those of a large model, are tuned in groups of like speed."""
_AT_LIMITS = (
    *((limit_ratio, 1, 1) for limit_ratio in (1e4, 1e3, 100, 30, 10)),
    *((10, 1.5, 1), (10, 2.2, 1), (10, 1.5, 1.5), (10, 2.2, 2.2), (3, 2.2, 2.2), (3, 3.4, 3.4), (1, 5, 5), (1, 8, 8)),
)
"""A limit's weight over a set-point's, the slowing of the limited outputs' observers, and that of the others: in the
order in which they are tried."""
_MOST_IN_BAND = 10
"""The highest such ratio where a spare input lets an output float between two limits: stiffer ones would bounce it."""
_SHARE_AT_LIMITS = 0.8
"""Of the margins. A limit that binds at a few samples of the horizon is harsher than the weight that stands for it."""
_NEAR_SAFEST = 1.1
"""Where no choice keeps that share, the firmest within this factor of the safest is taken: a softer limit would be
passed by more, and buy next to no margin."""
_NOISE_AT_LIMITS, _TRAVEL_AT_LIMITS = 2.5, 5.0
"""While an output is at its limit, the inputs may take this many times those allowances: the limit matters more."""
_PROBE = 4
"""Rungs by which an output is sped up to see what stops it."""


class Tuned(NamedTuple):
    """`limited_by` names, for each output that was tuned, what keeps it from being faster."""

    tuning: Tuning
    stable: bool
    limited_by: dict[str, str]


class Tuner:
    """Finds for each output i the times T_i of the feedback and O_i of the observer that minimise

        mean of (1 - s) log(load error_i) + s log(dead time_i + T_i),  plus a penalty on exceeding the `Margins`.

    The weights put the crossover of output i at 1 / T_i, and `speed` then divides both times. Outputs with a range
    count as held, as do all if none has a set-point: they are, once they stray. No time is shorter than `fastest`.
    """

    def __init__(
        self,
        predictor: Predictor,
        scales: Scales,
        settings: MpcSettings,
        objectives: Objectives,
        limits: Limits,
        optimiser: Optimiser | None,
        fastest: Array | float = 0.0,
    ) -> None:
        self._fastest = np.maximum(fastest, _FASTEST)
        self._predictor, self._scales, self._settings, self._objectives = predictor, scales, settings, objectives
        self._model, self._limits, self._optimiser = predictor.model, limits, optimiser
        self._analysers = Analysers.of(self._model, settings.keywords())
        self._rules = Rules(predictor, scales, settings, objectives, limits, lambda times: self._loop.power(times))
        self._held = self._rules.held
        self._designs: dict[bytes, tuple[Tuning, Law, bool]] = {}
        self._costs: dict[bytes, tuple[float, float]] = {}
        self._observers: dict[bytes, Observer] = {}

    @one_thread()
    def tune(self) -> Tuned:
        rules, model, scales = self._rules, self._model, self._scales
        speed, limited_by = finite(self._settings.speed, model.outputs, "speed", 1.0), {}
        if rules.tunes_moves or rules.tunes_observer:
            times = search(
                self._cost,
                self._start(),
                _RATIOS if rules.tunes_moves and rules.tunes_observer else (1.0,),
                self._groups,
                ~self._held & rules.tunes_observer,
            )
            limited_by = self._limited_by(times, speed)
        elif self._settings.speed is not None:
            raise SettingsError("speed has nothing left to set: move_weight and the observer are given. Drop one.")
        else:
            # Only what is left of the horizon and the other weights follows from this: a tenth of the plant's lag.
            lag, dead_time = np.median([scales.lag[self._held], scales.dead_time[self._held]], axis=1)
            times = Times(*np.full((2, len(speed)), max(lag / 10, dead_time / 4, 2.0)))
        given = np.isfinite(finite(self._settings.limit_weight, model.outputs, "limit_weight", np.nan))
        if (limited_outputs(self._limits) & ~given).any():
            times = self._safe_at_limits(times)
        return Tuned(*self._stable_tuning(times.slower(1 / speed, 1 / speed)), limited_by)

    @cached_property
    def _loop(self) -> FrequencyResponse:
        return FrequencyResponse(self._predictor, self._scales, (self._scales.dead_time + self._uncertain_delay).max())

    @cached_property
    def _reference(self) -> Reference:
        return simc_reference(self._model, self._scales, self._held, self._analysers.mean_age)

    @cached_property
    def _margins(self) -> Margins:
        return Margins(self._model, self._loop, self._scales, self._limits, self._analysers, self._reference.noise_gain)

    @cached_property
    def _uncertain_delay(self) -> Array:
        return storage_intervals(self._model, self._model.outputs) / self._model.dt + self._analysers.mean_age

    @cached_property
    def _pure_delay(self) -> Array:
        return np.minimum(self._scales.dead_time, self._reference.delay) + self._uncertain_delay

    @cached_property
    def _calm(self) -> float:
        on_inputs = storage_intervals(self._model, self._model.inputs).max() / self._model.dt
        return float(
            max(
                (self._scales.lag + self._reference.delay + 2 * self._uncertain_delay).max() + 2 * on_inputs,
                _LEAST_CALM,
            )
        )

    def _start(self) -> Times:
        """Each output at the speed that its own dead time or noise suggests."""
        delay = np.maximum(self._reference.delay, self._uncertain_delay)
        times = np.clip(np.maximum(0.7 * delay, self._margins.quietest_time()), 2.0, self._calm / 2)
        return Times(times, times)

    @cached_property
    def _groups(self) -> list[Array]:
        held = np.flatnonzero(self._held)
        count = int(np.clip(_GROUP_ENTRIES // self._predictor.push.size, 1, min(len(held), _MOST_GROUPS)))
        order = held[np.argsort(self._start().feedback[held].round(6), kind="stable")]
        return [np.isin(np.arange(len(self._held)), part) for part in np.array_split(order, count)]

    def _cost(self, times: Times, to_beat: float) -> float:
        """The search comes back to some times. A cost that was cut short is finished only if it now could win."""
        key = np.log([times.feedback, times.observer]).round(9).tobytes()
        if key not in self._costs or (to_beat > self._costs[key][0] >= self._costs[key][1]):
            self._costs[key] = self._new_cost(times, to_beat), to_beat
        return self._costs[key][0]

    def _new_cost(self, times: Times, to_beat: float) -> float:
        held, (_, law, stable) = self._held, self._design(times)
        if not stable:
            return np.inf
        Q = self._loop.youla(*law, self._observer(times))
        load = np.log(self._margins.load_error(Q) + 1e-300)
        setpoint = np.log(self._reference.delay + 2 * times.feedback) * self._rules.tunes_moves
        cost = ((1 - _SETPOINT_SHARE) * load + _SETPOINT_SHARE * setpoint)[held].mean()
        cost += _PENALTY * np.log(self._out_of_bounds(times))
        if cost < to_beat:
            cost += _PENALTY * np.log(self._margins.shares(Q, held).excess)
        return float(np.nan_to_num(cost, nan=np.inf, posinf=np.inf))

    def _out_of_bounds(self, times: Times) -> float:
        """The factor by which the times that are tuned are too short or too long; 1 if none is."""
        held, factors = self._held, [np.ones(1)]
        if self._rules.tunes_moves:
            least = np.maximum(_DEAD_TIME_SHARE * self._pure_delay, self._fastest)
            # Within a band nothing damps the output. A loop quicker than a PI would bounce it from end to end.
            least = np.maximum(least, self._reference.pi_delay * (self._objectives.tracking_weight == 0))
            factors += [(least / times.feedback)[held], times.feedback[held] / self._calm]
        if self._rules.tunes_observer:
            least = np.maximum(self._reference.delay * ~held, self._fastest)
            factors += [least / times.observer, times.observer[held] / self._calm]
        return float(np.concatenate(factors).max())

    def _limited_by(self, times: Times, speed: Array) -> dict[str, str]:
        """The margin that is exceeded most when each output alone is made faster."""
        found, before = {}, np.maximum(self._shares(self._design(times)[1], times), 1.0)
        for group in self._groups:
            faster = times.climb(-_PROBE * group)
            after = np.array(self._shares(self._design(faster)[1], faster)) / before
            margin = Shares._fields[int(after.argmax())] if after.max() > 1 else None
            for i in np.flatnonzero(group):
                found[i] = "speed" if speed[i] != 1 else self._cause(int(i), margin)
        return {self._model.outputs[i]: found[i] for i in sorted(found)}

    def _cause(self, output: int, margin: str | None) -> str:
        """Sensitivity, model error and travel all come down to the effective dead time, and so to its largest part."""
        late, delay = self._analysers.mean_age[output], self._reference.delay[output]
        stored = storage_intervals(self._model, self._model.outputs)[output] / self._model.dt
        if margin == "noise":
            return "noise"
        if margin == "draws" or (margin == "storage" and (stored > late or not late)):
            return "uncertainty"
        if margin == "storage" or 2 * late > delay:
            return "analyser"
        return "sample time" if margin is None or delay <= 1.25 else "dead time"

    def _safe_at_limits(self, times: Times) -> Times:
        """An active limit is a heavy weight, so a loop of high gain, which must bear model errors too."""

        def exposure(law: Law, times: Times) -> float:
            shares = self._shares(law, times)
            noise = max(shares.noise / _NOISE_AT_LIMITS, shares.travel / _TRAVEL_AT_LIMITS)
            return max(shares.model_error, shares.storage, shares.draws, noise)

        tuning, law, _ = self._design(times)
        allowed, limited = max(1.05 * exposure(law, times), _SHARE_AT_LIMITS), limited_outputs(self._limits)
        abrupt = replace(tuning, reference_time=tuning.reference_time * ~limited)  # no path leads gently to a limit
        tried: list[tuple[Times, float]] = []
        tracked = self._objectives.tracking_weight > 0
        floats = (np.isfinite(self._limits.y_min) & np.isfinite(self._limits.y_max) & ~tracked).any()
        most = _MOST_IN_BAND if floats and tracked.sum() < self._predictor.inputs else np.inf
        for limit_ratio, own, others in (each for each in _AT_LIMITS if each[0] <= most):
            trial = replace(times.slower(1.0, np.where(limited, own, others)), limit_ratio=limit_ratio)
            weights = tuning.objectives.output_weight + self._rules.tuning(trial).limit_weight * limited
            if (share := exposure(self._law(abrupt, weights), trial)) <= allowed:
                return trial
            tried.append((trial, share))
        least = min(share for _, share in tried)
        return next((trial for trial, share in tried if share <= _NEAR_SAFEST * least), times)

    def _stable_tuning(self, times: Times) -> tuple[Tuning, bool]:
        """Stable with the outputs outside their ranges, and inside unless the model itself is unstable."""
        for tuning in self._lengthening(times):
            held, inside = self._held_weights(tuning), tuning.objectives.tracking_weight
            cases = [held] if self._model.unstable or np.array_equal(inside, held) else [held, inside]
            if all(self._is_stable(self._law(tuning, weights)) for weights in cases):
                return tuning, True
        return self._rules.tuning(times), False

    def _design(self, times: Times) -> tuple[Tuning, Law, bool]:
        """The tuning with the shortest horizon that is stable, its law, and whether there is one."""
        if (key := np.log(times.feedback).round(9).tobytes()) not in self._designs:
            for tuning in self._lengthening(times):
                law = self._law(tuning, self._held_weights(tuning))
                if stable := self._is_stable(law):
                    break
            self._designs[key] = tuning, law, stable
        return self._designs[key]

    def _lengthening(self, times: Times) -> Iterator[Tuning]:
        """The tuning for these times, then with longer horizons, which a zero outside the unit circle may need."""
        fixed = self._settings.horizon is not None or self._model.unstable
        return (self._rules.tuning(times, stretch) for stretch in ((1,) if fixed else (1, 3, 9)))

    def _held_weights(self, tuning: Tuning) -> Array:
        return tuning.objectives.output_weight if tuning.objectives.output_weight.any() else 1 / self._scales.y**2

    def _law(self, tuning: Tuning, weights: Array) -> Law:
        """The law that holds the outputs with these weights. An input with no room between its limits stays put."""
        if (pinned := self._limits.u_min == self._limits.u_max).any() and not pinned.all():
            tuning = replace(tuning, move_weight=tuning.move_weight * 1e12**pinned)
        if np.array_equal(weights, tuning.objectives.tracking_weight):
            return feedback(Cost(self._predictor, self._scales, tuning), self._optimiser)
        objectives = replace(tuning.objectives, output_weight=weights, setpoint_range=0 * weights)
        return feedback(Cost(self._predictor, self._scales, replace(tuning, objectives=objectives)), None)

    def _observer(self, times: Times) -> Observer:
        time = self._rules.observer_time(times)
        if (key := b"" if time is None else np.log(time).round(9).tobytes()) not in self._observers:
            samples = None if time is None else time / self._model.dt
            self._observers = {
                key: Observer(self._predictor, self._scales, self._settings.observer, samples, self._analysers.mean_age)
            }
        return self._observers[key]

    def _shares(self, law: Law, times: Times) -> Shares:
        return self._margins.shares(self._loop.youla(*law, self._observer(times)), self._held)

    def _is_stable(self, law: Law) -> bool:
        return is_stable(self._predictor, *law, self._scales.u, self._scales.settling)


def feedback(cost: Cost, optimiser: Optimiser | None) -> Law:
    """The move as gains on z and on the last input, while no limit is active and all set-points are zero."""
    on_input = -cost.first_move @ cost.on_input
    gains = np.hstack([-cost.first_move @ cost.on_state, on_input])
    if optimiser is not None:
        y_target, u_target = optimiser.linear()
        gains -= cost.first_move @ cost.on_setpoint @ y_target + on_input @ u_target
    return gains[:, : -len(on_input)], gains[:, -len(on_input) :]
