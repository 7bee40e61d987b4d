"""Starting points for one pair: a scan over every dead time, and the shapes next to the present one."""

import math
from dataclasses import replace

import numpy as np
from scipy import fft

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.filtering import run_filter
from sysid_mpc.identify.methods.process.partial_regression import PartialRegression
from sysid_mpc.identify.methods.process.sampling import sampled
from sysid_mpc.identify.methods.process.series import Series
from sysid_mpc.identify.methods.process.term import Term

_RESONANT = 0.25
"""The damping ratio at which the scan looks for a resonance. Less finds sharper ones, but needs a finer grid."""
_FADED = 20
"""Time constants."""
_TAILS = (12, 100)
"""Starts for a slow tail, in multiples of the present lag. From each the optimiser reaches about three times as far."""


def scan(
    partial_fit: PartialRegression, independent: int, reach: float, *, integrator: bool, resonant: bool = False
) -> list[tuple[float, Term]]:
    """The lag, and the resonance if asked, that best match the partial residual at any whole delay up to `reach`.

    Each comes with the sum of squares that it would explain. One cross-correlation serves all delays, and a shape is
    applied by filtering that correlation backwards.
    """
    series = partial_fit.fit.setup.series
    signal, target = _whitened_independent(partial_fit, independent, integrator), np.zeros(series.spans[-1].stop)
    target[series.rows] = partial_fit.target[: len(series.rows)]
    padded = fft.next_fast_len(2 * len(target), real=True)
    backwards = fft.irfft(fft.rfft(target, padded) * fft.rfft(signal, padded).conj(), padded)[len(target) - 1 :: -1]
    backwards, forwards, correlation = backwards.copy(), np.empty(len(target)), np.empty(len(target))
    rows = slice(series.rows[0], None) if len(series.rows) + series.rows[0] == len(target) else series.rows
    stated = series.stated_delay(independent)
    first, last = (0, int(reach)) if stated is None else (min(round(stated), len(target) - 1),) * 2
    sign = series.sign[independent]

    def match(shape: Term) -> tuple[float, int, Term]:
        coefficients = sampled(shape.shape, 0)
        run_filter(coefficients, signal, forwards)
        # The correlation at far longer delays has died out before it comes to those wanted.
        faded = max(len(target) - last - int(_FADED * (shape.mean_lag + 1) * len(shape.lags) ** 2) - 2, 0)
        run_filter(coefficients, backwards[faded:], correlation[faded:])
        response, products = forwards[rows], correlation[::-1][first : last + 1]
        size = max(response @ response - response.sum() ** 2 / len(response), 0.0)
        strength = np.maximum(products * sign, 0.0) if sign else np.abs(products)
        if first == 0 and shape.jumps and not series.problem.knowledge.direct:
            strength[0] = 0
        best = int(strength.argmax())
        return float(strength[best] ** 2 / (size + 1e-20)), first + best, shape

    longest = max(min(series.longest_lag, series.longest_delay * 2), 1.0)
    families: list[list[tuple[float, ...]]] = [[(), *((lag,) for lag in _grid(0.6, longest, 2.2))]]
    if resonant:
        families.append([(period, _RESONANT) for period in _grid(0.6, max(longest / 8, 1.0), 1.6)])
    matches = ([match(Term(independent, lags, 0.0, integrator=integrator)) for lags in family] for family in families)
    best = (max(each, key=lambda found: found[0]) for each in matches)
    return [(explained, series.constrained(replace(shape, delay=float(delay)))) for explained, delay, shape in best]


def neighbours(term: Term, series: Series) -> list[Term]:
    """Shapes a little simpler or richer than `term`, each started near its response."""
    lag, delay, order = max(term.mean_lag, 0.3), term.delay, len(term.lags)
    extra = max(min(0.5 * delay, lag), 0.1 * lag, 0.4)
    if order == 0:
        shapes = [term.with_lags(extra, delay=delay - extra), term.with_lags(4 * extra + 4, lead=True)]
        if term.integrator:
            shapes += [replace(term, lead=not term.lead), term.with_lags(extra, delay=0.0, lead=True)]
    elif order == 1:
        shapes = [
            term.with_lags(lag, extra, delay=delay - extra),
            term.with_lags(3 * lag, 0.6 * lag, lead=True),
            term.with_lags(lag, max(0.3 * lag, extra), delay=0.3 * delay, lead=True),
            term.with_lags(lag, delay=delay + 0.01, lead=not term.lead),
        ]
        shapes += [term.with_lags(times * lag, lag, lead=True) for times in _TAILS if not term.integrator]
        shapes += [term.with_lags(delay=delay + min(lag, 3.0) / 2)] * (lag < 2 or term.integrator)
    else:
        slowest = max(-1 / pole.real for pole in term.poles)
        shapes = [replace(term, lead=not term.lead)]
        if order == 2:
            shorter = max(min(0.5 * delay, 0.5 * term.lags[0]), 0.4)
            shapes += [
                term.with_lags(min(slowest, lag), delay=delay + max(lag - slowest, 0) * (not term.lead)),
                replace(term, lags=(*term.lags, shorter), delay=max(delay - shorter, 0.0)),
                *(replace(term, lags=(*term.lags, times * lag), lead=True) for times in (3, _TAILS[0])),
            ]
            shapes += [replace(term, delay=0.3 * delay, lead=True)] * (delay > 2)
        else:
            shapes.append(replace(term, lags=term.lags[:2], delay=delay + min(term.lags[2], 0.2 * lag)))
    if term.jumps:
        shapes += [replace(term, delay=each) for each in (delay - 1, delay + 1) if each >= 0]
    shapes += [replace(each, delay=0.0) for each in shapes if each.jumps and (each.delay < 2 or each.integrator)]
    if series.integrating and (order or not term.integrator) and not term.lead:
        shapes.append(replace(term, integrator=not term.integrator))
    return [each for each in dict.fromkeys(series.constrained(shape) for shape in shapes) if each != term]


def _whitened_independent(partial_fit: PartialRegression, independent: int, integrator: bool) -> Array:
    setup = partial_fit.fit.setup
    parts = []
    for span in setup.series.spans:
        part = setup.series.v[independent, span] - setup.series.v[independent, span].mean()
        if integrator:
            part = part.cumsum()
        parts.append(setup.noise.whiten(part))
    return np.concatenate(parts)


def _grid(low: float, high: float, ratio: float) -> list[float]:
    steps = math.ceil(math.log(high / low) / math.log(ratio))
    return [low * (high / low) ** (k / steps) for k in range(steps + 1)]
