"""Predictions that see earlier outputs, and the tests on their errors."""

import numpy as np
from scipy import fft, special

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.convolution import convolved
from sysid_mpc.identify.methods.state_space.innovations import radius
from sysid_mpc.identify.simulation import observer_gain
from sysid_mpc.models import Model, Noise, realize, recursion, white_noise

_LAGS = 25
_FALSE_ALARM = 0.01


def prediction_errors(model: Model, residual: Array, measured: Array, horizon: int) -> tuple[Array, Array]:
    """The errors one and `horizon` samples ahead, from those of the free run.

    They are NaN while the predictor starts, and where the sample predicted or the last one seen is missing.
    """
    outputs, noise = len(model.outputs), model.noise
    if model.unstable:
        # The free run was held by an observer, whose innovations these already are.
        form = realize(model)
        noise, e = Noise(form.A, observer_gain(model), form.C, np.eye(outputs)), residual
    elif noise is None or radius(noise.A - noise.K @ noise.C) > 1 + 1e-9:
        noise, e = white_noise(np.eye(outputs)), residual
    else:
        e = recursion.simulate(noise.A - noise.K @ noise.C, noise.K, -noise.C, np.eye(outputs), residual)
    later = recursion.observability(noise.A, noise.C, min(horizon, len(e)))[:-1] @ noise.K
    pulses = np.concatenate([np.eye(outputs)[None], later])
    seen = measured & (np.arange(len(e)) >= min(len(e) // 10, 20))[:, None]
    return _where(e, seen, 1), _where(convolved(pulses, e), seen, horizon)


def _where(errors: Array, seen: Array, steps: int) -> Array:
    return np.where(seen & recursion.delayed(seen, steps), errors, np.nan)


class Correlations:
    """Of each output's innovations with their own past and with the inputs', pooled over unbroken stretches.

    `own` is (lags, outputs) and `cross` (lags + 1, outputs, inputs). The bounds on `cross` allow for the colour of
    both signals (Bartlett's formula).
    """

    def __init__(self, innovations: list[Array], independents: list[Array]) -> None:
        rows = np.maximum(sum(np.isfinite(e).sum(axis=0) for e in innovations), 1)
        lags, outputs = int(np.clip(rows.max() // 4, 1, _LAGS)), len(rows)
        signals = [_centred(np.hstack(pair)) for pair in zip(innovations, independents, strict=True)]
        size = np.sqrt(sum((each**2).sum(axis=0) for each in signals)) + 1e-150
        own, cross = np.zeros((8 * lags, len(size))), np.zeros((lags + 1, outputs, len(size) - outputs))
        for each in signals:
            each /= size
            length = fft.next_fast_len(len(each) + len(own), real=True)
            own += fft.irfft(np.abs(fft.rfft(each, length, axis=0)) ** 2, length, axis=0)[: len(own)]
            for lag in range(min(lags + 1, len(each))):
                cross[lag] += each[lag:, :outputs].T @ each[: len(each) - lag, outputs:]
        self.own, self.cross = own[1 : lags + 1, :outputs], cross
        self.own_bound = _quantile(lags) / np.sqrt(rows)
        tapered = own[1:, :outputs] * np.linspace(1, 0, len(own))[1:, None]
        spread = np.maximum(1 + 2 * tapered.T @ own[1:, outputs:], 1.0) / rows[:, None]
        self.cross_bounds = _quantile(lags * cross.shape[2]) * np.sqrt(spread)

    def white(self, output: int) -> bool:
        return bool((np.abs(self.own[:, output]) <= self.own_bound[output]).all())

    def independent(self, output: int) -> bool:
        """Lag 0 is left out, since a controller answers an innovation at once."""
        return bool((np.abs(self.cross[1:, output]) <= self.cross_bounds[output]).all())


def _centred(signals: Array) -> Array:
    known = np.isfinite(signals)
    return np.where(known, signals - np.nansum(signals, axis=0) / np.maximum(known.sum(axis=0), 1), 0.0)


def _quantile(tests: int) -> float:
    return float(-special.ndtri(_FALSE_ALARM / 2 / tests))
