"""Pair and tune the loops of a PID controller, so that they also work together."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ControllerError, warn
from sysid_mpc.common.names import find
from sysid_mpc.control.blocks.analysers import Analysers
from sysid_mpc.control.blocks.scales import find_scales, noise_level
from sysid_mpc.control.pid.pairing import niederlinski, pairings
from sysid_mpc.control.pid.rules import LONGEST_DELAY, Lags, ziegler_nichols
from sysid_mpc.control.pid.sensitivity import Spectrum
from sysid_mpc.control.pid.settings import PidSettings
from sysid_mpc.models import Model

_PEAK_ABOVE_ONE, _WORST_PEAK = 0.8, 20.0
"""The peak sensitivity aimed at is 1.8, within the textbook 1.2 to 2. A loop with the second peak is as good as
unstable."""
_NOISE_SHARE = 0.2
"""Sensor noise may move an input by this share of the plant test's amplitude. That is a little more than the MPC may,
which filters its sensors, and just within what the verdict allows."""
_SETPOINT_WEIGHTS, _SETPOINT_PEAK = np.linspace(1, 0, 11), 1.02
"""The set-point weight is the largest with which no frequency of the set-point is amplified by more than this, after
Astrom and Hagglund. That leaves an overshoot of 5 to 10 %; a lower weight would only be slower."""
_RUNG, _RUNGS, _NEAR_BEST = 1.25, 36, 1.25
"""Loops are detuned by this ratio, so many times. Where no tuning meets the aim, the fastest this near the best peak
wins."""
_UNSTABLE_LADDER = [(rung, stretch) for stretch in (1, 3, 10, 30) for rung in (*range(8), *range(-1, -8, -1))]
"""An unstable plant has a least gain as well as a greatest, and may need slower integral action."""
_MOST_PAIRINGS, _MOST_TRIALS = 6, 6000
_DEFAULT_FILTER = 10.0


@dataclass(frozen=True, eq=False)
class Loops:
    """Tuned loops. `chains` gives each controlled output its inputs; the gains are in units of the first of them.

    `worth` is how much of its loop's first input each input stands for, and zero if it serves no loop.
    """

    chains: dict[int, list[int]]
    gains: Array
    derivative_filter: float
    worth: Array
    setpoint_weights: Array


def coefficients(gains: Array, derivative_filter: float, dt: float) -> tuple[Array, Array, Array, Array]:
    """(p, i, d, fade) of the sampled controllers p + i / (z - 1) + d (z - 1) / (z - fade)."""
    gain, integral_time, derivative_time = gains.T
    lag = derivative_time / derivative_filter
    integral = np.divide(gain * dt, integral_time, out=np.zeros_like(gain), where=integral_time > 0)
    return gain, integral, gain * derivative_time / (lag + dt), lag / (lag + dt)


def tune(model: Model, settings: PidSettings, coarseness: Array) -> Loops:
    """The first pairing that can be made to work. `coarseness` is each input's step as a share of its range."""
    tuner, options = _Tuner(model, settings), []
    for chains in [settings.chains(model)] if settings.pairs else tuner.proposals(coarseness):
        given = settings.given([model.outputs[i] for i in chains])
        gains, peak = tuner.gains(chains, given)
        weights = tuner.setpoint_weights(chains, gains, stable=peak < np.inf)
        options.append((peak, Loops(chains, gains, tuner.filter, tuner.worth(chains), weights)))
        prescribed = settings.rule == "ziegler-nichols" or not np.isnan(given[:, 0]).all()
        if peak < _WORST_PEAK or prescribed:
            break
    if not options:
        raise ControllerError("No input moves any of the controlled outputs. Check controlled, and the model.")
    peak, loops = min(options, key=lambda option: option[0])
    if peak >= _WORST_PEAK:
        trouble = f"{tuner.diagnosis(loops.chains)} Try other pairs, a derivative term, or MPC."
        if not prescribed:
            raise ControllerError(f"No tuning of single loops holds this model steady. {trouble}")
        warn(f"These PID gains are unstable on the model, or nearly. {trouble}")
    return loops


def _detune(
    peak: Callable[[Array, float], float], ladder: Sequence[tuple[int, float]], free: Array, target: float
) -> tuple[Array, float]:
    """How many rungs to slow each loop, and by what to stretch the integral times.

    All loops are slowed alike until they meet the target, or come near the best that they can do. Then each `free`
    loop in turn takes back a rung, so that one troublesome loop does not hold up the others.
    """
    loops, peaks = len(free), []
    for rung, stretch in ladder:
        peaks.append(peak(np.full(loops, rung), stretch))
        if peaks[-1] <= target:
            break
    else:
        target = _NEAR_BEST * min(peaks)
        rung, stretch = next(tuning for tuning, each in zip(ladder, peaks, strict=True) if each <= target)
    rungs, waiting = np.full(loops, rung), np.flatnonzero(free & (rung > 0)).tolist()
    for _ in range(_MOST_TRIALS // loops**2):
        if not waiting:
            break
        loop = waiting.pop(0)
        if peak(rungs - (np.arange(loops) == loop), stretch) <= target:
            rungs[loop] -= 1
            waiting += [loop] if rungs[loop] else []
    return rungs, stretch


class _Tuner:
    def __init__(self, model: Model, settings: PidSettings) -> None:
        self._model, self._settings = model, settings
        self._spectrum = Spectrum(model, ages=Analysers.of(model, settings.keywords()).mean_age)
        self.filter = settings.derivative_filter or _DEFAULT_FILTER
        self._speed = settings.speed or 1.0
        self._scales = find_scales(model)
        steady = self._spectrum.mirrored[0].real if model.unstable else model.gain()
        scaled = steady * self._scales.u / self._scales.y[:, None]
        size = np.abs(scaled).max(axis=1, keepdims=True)
        reach = np.abs(self._spectrum.mirrored).max(axis=0) * self._scales.u / self._scales.y[:, None]
        nil = (np.abs(scaled) <= 1e-9 * size) | (~model.integrating[:, None] & (np.abs(scaled) <= 1e-6 * reach))
        self._steady = np.where(nil, 0.0, scaled / np.where(model.integrating[:, None] | model.unstable, size + nil, 1))

    def proposals(self, coarseness: Array) -> Iterator[dict[int, list[int]]]:
        """The best pairings. A spare input that moves one controlled output alone backs up that output's loop."""
        model, names = self._model, self._settings.controlled or self._model.outputs
        wanted = np.isin(np.arange(len(model.outputs)), [find(name, model.outputs, "output") for name in names])
        gain, delay = self._steady * wanted[:, None], np.ones(self._steady.shape)
        for i, j in np.argwhere(gain):
            delay[i, j] = self._lags(i, j, derivative=False).delay / model.dt
        for outputs, inputs in pairings(gain / (1 + 10 * coarseness), delay, model.integrating)[:_MOST_PAIRINGS]:
            spare = np.setdiff1d(np.flatnonzero(np.count_nonzero(gain, axis=0) == 1), inputs)
            yield {int(i): [int(j), *spare[gain[i, spare] != 0].tolist()] for i, j in zip(outputs, inputs, strict=True)}

    def worth(self, chains: dict[int, list[int]]) -> Array:
        worth, gain = np.zeros(len(self._model.inputs)), self._steady / self._scales.u
        for i, (first, *others) in chains.items():
            worth[first] = 1.0
            for j in others:
                self._require_effect(i, first, j)
                worth[j] = gain[i, j] / gain[i, first]
        return worth

    def gains(self, chains: dict[int, list[int]], given: Array) -> tuple[Array, float]:
        """The given gains, filled in by the rule, and their peak sensitivity."""
        pairs, settings = [(i, chain[0]) for i, chain in chains.items()], self._settings
        if not np.isnan(given).any():
            return given, self._peak(pairs, given)
        for pair in pairs:
            self._require_effect(*pair)
        if settings.rule == "ziegler-nichols":
            omega, response = self._spectrum.omega, self._spectrum.mirrored
            terms = ["p" + "i" * bool(row[1]) + "d" * bool(row[2]) for row in given]
            ruled = [ziegler_nichols(omega, response[:, i, j], t) for (i, j), t in zip(pairs, terms, strict=True)]
            gains = np.where(np.isnan(given), ruled, given)
            return gains, self._peak(pairs, gains)
        gains, peak = self._simc(pairs, given)
        if peak >= _WORST_PEAK and settings.terms is None and settings.derivative_time is None:
            return self._simc(pairs, np.where([False, False, True], np.nan, given))
        return gains, peak

    def setpoint_weights(self, chains: dict[int, list[int]], gains: Array, stable: bool) -> Array:
        """With all loops closed, y = S G (b p + i / (z - 1)) r for the weight b."""
        given = self._settings.setpoint_weights([self._model.outputs[i] for i in chains], gains)
        if not (stable and np.isnan(given).any()):
            return np.nan_to_num(given, nan=1.0)
        (p, i, d, fade), z = coefficients(gains, self.filter, self._model.dt), self._spectrum.z[:, None]
        plant = self._spectrum.response[:, list(chains)][:, :, [chain[0] for chain in chains.values()]]
        loop = plant * (p + i / (z - 1) + d * (z - 1) / (z - fade))[:, None, :]
        own = np.linalg.solve(np.eye(len(p)) + loop, plant).diagonal(axis1=1, axis2=2)
        peaks = np.abs(own * (_SETPOINT_WEIGHTS[:, None, None] * p + i / (z - 1))).max(axis=1)
        chosen = (peaks <= _SETPOINT_PEAK * np.maximum(peaks.min(axis=0), 1.0)).argmax(axis=0)
        return np.where(np.isnan(given), _SETPOINT_WEIGHTS[chosen].round(1), given)

    def diagnosis(self, chains: dict[int, list[int]]) -> str:
        gain = self._steady[np.ix_(list(chains), [chain[0] for chain in chains.values()])]
        if np.diag(gain).all() and not self._model.unstable and (index := niederlinski(gain)) <= 0:
            return f"The Niederlinski index of the pairs is {index:.2g}, and integral action needs it above zero."
        return "A gain has the sign of its pair's gain, and is in units of the input per unit of the output."

    def _simc(self, pairs: list[tuple[int, int]], given: Array) -> tuple[Array, float]:
        lags = [self._lags(i, j, derivative=bool(row[2])) for (i, j), row in zip(pairs, given, strict=True)]
        spans = np.array([self._span(i, j, lag, row[0]) for (i, j), lag, row in zip(pairs, lags, given, strict=True)])
        free, dt = np.isnan(given[:, 0]), self._model.dt

        def gains(rungs: Array, stretch: float) -> Array:
            ruled = [lag.simc(span, dt) for lag, span in zip(lags, spans * _RUNG ** (rungs * free), strict=True)]
            return np.where(np.isnan(given), np.array(ruled) * [1, stretch, 1], given)

        if max(lag.delay for lag in lags) > LONGEST_DELAY * dt:
            return gains(0 * spans, 1), np.inf
        ladder = _UNSTABLE_LADDER if self._model.unstable else [(k, 1) for k in range(_RUNGS if free.any() else 1)]
        target = 1 + _PEAK_ABOVE_ONE * self._speed
        chosen = gains(*_detune(lambda *tuning: self._peak(pairs, gains(*tuning)), ladder, free, target))
        return chosen, self._peak(pairs, chosen)

    def _span(self, i: int, j: int, lags: Lags, gain: float) -> float:
        """SIMC's own choice is twice the delay. It is longer where that gain would amplify the noise too much."""
        dt = self._model.dt
        product = 2 * lags.delay * abs(lags.simc(2 * lags.delay, dt).gain)
        if not np.isnan(gain):
            return product / abs(gain)
        floor = min(product / self._most_gain[i, j], self._scales.lag[i] * dt / (8 if self._model.unstable else 1))
        return lags.delay + max(lags.delay, floor - lags.delay) / self._speed

    @cached_property
    def _most_gain(self) -> Array:
        scales = self._scales
        least_error = scales.absolute * noise_level(self._model) / _NOISE_SHARE
        return scales.u / np.maximum(least_error, 1e-30 * scales.y)[:, None]

    def _lags(self, i: int, j: int, derivative: bool) -> Lags:
        approximate = Lags.second_order if derivative else Lags.first_order
        return approximate(self._spectrum.omega, self._spectrum.mirrored[:, i, j])

    def _peak(self, pairs: list[tuple[int, int]], gains: Array) -> float:
        (p, i, d, fade), z = coefficients(gains, self.filter, self._model.dt), self._spectrum.z[:, None]
        outputs, inputs = np.array(pairs).T
        return self._spectrum.peak(
            outputs, inputs, p + i / (z - 1) + d * (z - 1) / (z - fade), int(np.count_nonzero(i))
        )

    def _require_effect(self, output: int, *inputs: int) -> None:
        for j in inputs:
            if not self._steady[output, j]:
                raise ControllerError(
                    f'In this model "{self._model.inputs[j]}" has no lasting effect on '
                    f'"{self._model.outputs[output]}", so it cannot hold it. Change pairs.'
                )
