"""Lasting oscillations, and the sticking valves behind some of them.

A signal oscillates if its autocorrelation crosses zero at regular intervals (Thornhill, Huang and Zhang, 2003, Journal
of Process Control 13(1)). A valve sticks if the model explains the cycle far better with a stem that sticks than with
any gain (Jelali, 2008, Journal of Process Control 18(7)).
"""

from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import unexplained
from sysid_mpc.identify.flaws.valves import Valve, stems_of
from sysid_mpc.identify.simulation import respond
from sysid_mpc.models import Model
from sysid_mpc.monitor.instruments import through_lag

_PERIODS = 4
"""That must follow each other, evenly."""
_CORRELATION = 0.45
"""Of a signal with itself one period later, beside that one sample later."""
_LOUD = 1.0
"""The least amplitude, in standard deviations of the sensor's noise."""
_USED, _ROWS = 7, 3000
"""Periods, and at most rows, on which a valve is judged."""
_STARTS = np.linspace(-0.9, 0.9, 5)
"""Where the stem may stand at first, in thresholds from the demand."""
_DEAD_BANDS, _OFFSETS = np.linspace(0.1, 1.1, 101), np.array([0.0, 0.25, 0.5, 0.75, 1.0])
"""Shares of the demand's swing; and of the threshold, from pure stiction to pure backlash."""
_EXPLAINED = 0.5
"""The share of the error's variance that a sticking stem may leave, beside the best gains and lags. It must also do as
well as a load that is a sine wave."""


@dataclass(frozen=True)
class Oscillation:
    """Within the `rows`, from the first up to the second. The period is in samples."""

    period: float
    amplitude: float
    rows: tuple[int, int]


def find_oscillation(error: Array, noise: float) -> Oscillation | None:
    """In the whole signal, or else in the latest half, quarter or eighth of it that shows one."""
    for parts in (1, 2, 4, 8):
        for stop in np.linspace(len(error), len(error) // parts, 2 * parts - 1).astype(int).tolist():
            start = stop - len(error) // parts
            if (found := _regular(error[start:stop])) and found[1] > _LOUD * noise:
                return Oscillation(*found, (start, stop))
    return None


def _regular(signal: Array) -> tuple[float, float] | None:
    """The period and the amplitude."""
    if len(signal) < 10 * _PERIODS or not np.ptp(signal):
        return None
    signal = signal - np.polyval(np.polyfit(times := np.linspace(-1, 1, len(signal)), signal, 1), times)
    own = np.fft.irfft(np.abs(np.fft.rfft(signal, 2 * len(signal))) ** 2)[: 3 * len(signal) // 4] / (
        len(signal) - np.arange(3 * len(signal) // 4)
    )
    # Crossings count once the correlation is well past zero, so that noise adds none.
    sides = np.flatnonzero(np.abs(own) > 0.1 * abs(own[1]))
    crossings = sides[1:][np.diff(np.sign(own[sides])) != 0][: 2 * _PERIODS + 3]
    halves = np.diff(crossings)
    if len(halves) < 2 * _PERIODS - 2 or halves.mean() < 2 or 3 * (halves[1:] + halves[:-1]).std() > 2 * halves.mean():
        return None
    peak = own[crossings[1] : crossings[2]].max()
    return (float(2 * halves.mean()), float(np.sqrt(2 * peak))) if peak > _CORRELATION * own[1] else None


def sticking_valve(model: Model, v: Array, y: Array, output: int, inputs: int, found: Oscillation) -> Valve | None:
    """The valve that best explains one output's oscillation, if one does. `model` is linear, and nothing is NaN.

    A stem's error grows with each slip, so only the last few periods are used.
    """
    from scipy.signal import fftconvolve

    rows = slice(max(found.rows[0], found.rows[1] - min(int(_USED * found.period), _ROWS)), found.rows[1])
    error, v = (y[:, output] - respond(model, v - v[0])[:, output])[rows], v[rows]
    time, pulses = np.arange(len(v)), np.diff(model.step_response(len(v))[:, output].T, prepend=0.0)
    kept = time >= min(found.period, len(time) / 4)
    slow = np.cos(np.outer(np.pi * time / len(time), np.arange(2 + int(len(time) / found.period / 3))))

    def misfits(errors: Array, *columns: Array) -> Array:
        """Of errors (count, rows). A slow load is allowed for."""
        return np.asarray(unexplained(errors.T[kept], np.column_stack([*columns, slow])[kept]).var(axis=0))

    def effects(j: int, signals: Array) -> Array:
        return np.asarray(fftconvolve(signals - signals[:, :1], pulses[j, None], axes=1)[:, : len(time)])

    parts = [effects(j, v[None, :, j])[0] for j in range(inputs)]
    lagging = (through_lag(each, found.period * share) for each in parts for share in (0.02, 0.1, 0.3))
    phases = 2 * np.pi * np.outer(np.linspace(0.8, 1.2, 41) / found.period, time)
    waves = (misfits(error[None], np.sin(each), np.cos(each))[0] for each in phases)
    best, least = None, min(_EXPLAINED * misfits(error[None], *parts, *lagging)[0], *waves)
    for j in np.flatnonzero(pulses.any(axis=1)).tolist():
        swing = np.ptp(np.quantile(v[:, j] - slow @ np.linalg.lstsq(slow, v[:, j])[0], [0.02, 0.98]))
        band, share, behind = (each.ravel() for each in np.meshgrid(swing * _DEAD_BANDS, _OFFSETS, _STARTS))
        threshold = band / (1 + share)
        stems = stems_of(v[:, j], threshold, share * threshold, behind * threshold)
        left = misfits(error + parts[j] - effects(j, stems))
        left[np.count_nonzero(np.diff(stems), axis=1) < 2 * _PERIODS - 2] = np.inf
        if left[k := int(left.argmin())] < least:
            best, least = Valve(j, float(threshold[k]), float(share[k] * threshold[k])), left[k]
    return best
