"""Free simulation beside measured outputs, with the initial state and the offsets estimated.

    y = G (v - v[0]) + offset + T w + residual,      w ~ N(0, I)

The columns of T (samples, count) are the transients that steps of a plausible size before the record would have left.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import Model, NonlinearModel, StateSpace, realize
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.initial_state import started
from sysid_mpc.models.linear_system import independents_at_rest
from sysid_mpc.models.realization import INTEGRATOR_TOLERANCE

_PAST_MOVES = 12
"""Ages of the earlier steps, spaced geometrically. More let a wrong model trace more of the data's start."""
_MOST_ENTRIES = 4_000_000
_DIVERGED = 1e30


@dataclass(frozen=True, eq=False)
class FreeRun:
    """Each (samples, outputs). Where the model diverges, or an output was never measured, they are NaN.

    `baseline` is the best that the offset and the initial state can do with no input at all. A model that does not
    beat it has explained nothing.
    """

    simulated: Array
    baseline: Array


def free_run(model: Model, v: Array, y: Array, measured: Array | None = None, *, baseline: bool = True) -> FreeRun:
    """Simulate one unbroken stretch of inputs v, and align it with y where that is `measured` and not NaN.

    Each output gets an offset, and a slope if it integrates. Its initial state is one that earlier input moves of a
    plausible size could have left, so that a large model cannot use its states to trace the data.

    An unstable model is held to the data by the weakest feedback that mirrors its unstable poles, which leaves the
    spectrum of its errors as it is. That needs y without NaN.
    """
    used = np.isfinite(y) if measured is None else measured & np.isfinite(y)
    simulated, unforced = np.full(y.shape[::-1], np.nan).T, np.full(y.shape[::-1], np.nan).T
    nonlinear = isinstance(model, NonlinearModel)
    if model.unstable and not nonlinear:
        model, v = _observer(model), np.hstack([v[:, realize(model).sources], y])
    with np.errstate(over="ignore", invalid="ignore"):
        forced = _from_start(model, v, np.where(used, y, np.nan)) if nonlinear else respond(model, v - v[0])
        steps, ages = _earlier_steps(model, len(v))
    reach = np.array([np.ptp(each) for each in v.T]) + np.abs(v[0] - independents_at_rest(model))
    for i, integrates in enumerate(model.integrating):
        if used[:, i].any() and np.abs(forced[:, i]).max() < _DIVERGED and np.abs(steps[i]).max() < _DIVERGED:
            start = _Start(_tails(steps[i] * reach[:, None], ages), used[:, i], bool(integrates))
            fitted, variance = start.fit(y[:, i] - forced[:, i])
            simulated[:, i] = forced[:, i] + fitted
            if baseline:
                unforced[:, i] = start.fit(y[:, i], variance)[0]
    return FreeRun(simulated, unforced)


def respond(model: Model, moves: Array) -> Array:
    """The change of the outputs, from rest, for changes (samples, independents) of the inputs."""
    return np.asarray(model._run(moves + independents_at_rest(model)) - model.y0)


def effects(model: Model, v: Array) -> Array:
    """(independents, samples, outputs): what the moves of each independent add to the outputs."""
    alone = np.eye(v.shape[1])
    if not isinstance(model, NonlinearModel):
        return np.stack([respond(model, (v - v[0]) * one) for one in alone])
    lead = np.tile(v[0], (min(round(settling_time(model) / model.dt), len(v)), 1))
    whole, *others = (model._run(np.vstack([lead, v - (v - v[0]) * one])) for one in (0.0, *alone))
    return np.asarray(whole - others)[:, len(lead) :]


def _from_start(model: Model, v: Array, y: Array) -> Array:
    """A nonlinear model's response depends on where it starts, so that cannot be left to the added transients."""
    return started(model, v, y) if not np.isnan(y).all() else model._run(v)


def observer_gain(model: Model) -> Array:
    """The weakest gain (states, outputs) that makes an observer stable; zero if none does."""
    A, C = realize(model).A, realize(model).C
    size = np.linalg.norm(C, axis=1, keepdims=True) + 1e-150
    C, unit = C / size, np.eye(len(C))
    try:
        P = linalg.solve_discrete_are(A.T, C.T, 1e-8 * np.eye(len(A)), unit)
    except (linalg.LinAlgError, ValueError):
        return np.zeros(C.T.shape)
    return np.asarray((np.linalg.solve(C @ P @ C.T + unit, C @ P @ A.T) / size).T)


def uncorrected(model: Model, innovations: Array, horizon: int) -> Array:
    """An unstable model's errors had its observer seen no output for the last `horizon` samples."""
    form, gain, errors = realize(model), observer_gain(model), innovations.copy()
    for age in range(1, horizon):
        errors[age:] += innovations[:-age] @ (form.C @ gain).T
        gain = form.A @ gain
    return errors


def _observer(model: Model) -> StateSpace:
    """From the model's taps and the measured outputs to the estimated outputs."""
    form, L = realize(model), observer_gain(model)
    outputs = len(form.C)
    B, D = np.hstack([form.B - L @ form.D, L]), np.hstack([form.D, np.zeros((outputs, outputs))])
    return StateSpace(form.A - L @ form.C, B, form.C, D, model.dt, delays=np.r_[form.delays, np.zeros(outputs)])


def _earlier_steps(model: Model, samples: int) -> tuple[Array, list[int]]:
    """The step responses (outputs, inputs, samples) less their ramps, and the ages that earlier steps may have."""
    form = realize(model)
    radius = np.abs(form.poles[np.abs(form.poles - 1) >= INTEGRATOR_TOLERANCE]).max(initial=0.01)
    lag, delay = 1 / max(-np.log(max(radius, 0.01)), 1 / samples), int(form.delays.max(initial=0)) + len(form.A)
    oldest = min(int(delay + 2 * lag) + 1, samples)
    spaced = (int((oldest + 1) ** (k / (_PAST_MOVES - 1)) - 1 + 1e-9) for k in range(_PAST_MOVES))
    ages = sorted({*spaced, *range(min(oldest, 4))})
    room = max(_MOST_ENTRIES // (len(ages) * len(model.outputs) * form.independents), int(delay + 6 * lag))
    length = min(samples, int(delay + 20 * lag) + 2, room)
    steps, slopes = model.step_response(length + oldest, disturbances=True), form.asymptote[1]
    steps = steps - slopes * np.arange(len(steps))[:, None, None] if slopes.any() else steps
    return np.ascontiguousarray(steps.transpose(1, 2, 0)), ages


def _tails(steps: Array, ages: list[int]) -> Array:
    """(count, samples): what is still to come of one output's responses (inputs, samples) to steps of these ages."""
    acting, length = steps.any(axis=1), steps.shape[1] - ages[-1]
    steps = (steps[acting] if acting.any() else steps[:1]) / np.sqrt(len(ages))
    tails = np.empty((len(ages), len(steps), length))
    for tail, age in zip(tails, ages, strict=True):
        np.subtract(steps[:, age : age + length], steps[:, age + length - 1, None], out=tail)
    return tails.reshape(-1, length)


class _Start:
    """Ridge regression on transients, which have weights of about one, beside a free offset and perhaps a slope."""

    def __init__(self, transients: Array, used: Array, slope: bool) -> None:
        self.used, self.transients = used, transients
        levels = np.ones((1 + slope, len(used)))
        if slope:
            levels[1] = np.arange(len(used)) - np.flatnonzero(used).mean()
        self.levels = levels / np.maximum(np.sqrt(levels**2 @ used)[:, None], 1e-9)
        head = used[: transients.shape[1]]
        seen = transients if head.all() else transients * head.astype(float)
        self.shared = self.levels[:, : len(head)] @ seen.T
        values, self.directions = np.linalg.eigh(seen @ seen.T - self.shared.T @ self.shared)
        self.values = np.maximum(values, 0.0)

    def fit(self, target: Array, variance: float | None = None) -> tuple[Array, float]:
        """The fitted curve, and the variance of the residual at low frequency, which sets the ridge."""
        target, head = np.where(self.used, target, 0.0), self.transients.shape[1]
        level = self.levels @ target
        centred = (target - level.dot(self.levels)) * self.used
        products = self.directions.T @ (self.transients @ centred[:head])

        def curve(ridge: float) -> Array:
            weights = self.directions @ (products / (self.values + ridge + 1e-14 * self.values[-1] + 1e-300))
            fitted = (level - self.shared @ weights).dot(self.levels)
            fitted[:head] += weights @ self.transients
            return np.asarray(fitted)

        if variance is None:
            residual = (target - curve(1e-10 * self.values[-1]))[self.used]
            variance = float(residual @ residual / len(residual) * min(correlation_time(residual), head))
        return curve(variance / 10), variance


def correlation_time(signal: Array) -> float:
    """How many samples of a signal with zero mean are worth one independent sample; at most a tenth of them."""
    block = max(len(signal) // 20, 1)
    sums = signal[: len(signal) // block * block].reshape(-1, block).sum(axis=1)
    ratio = sums @ sums / (block * len(sums)) / (signal @ signal / len(signal) + 1e-300)
    return float(min(max(ratio, 1.0), max(len(signal) / 10, 1.0)))
