"""A term's exact response to held inputs, compiled. Times are in samples.

    s^power / D(s) = sum over the poles p of w_p / (s - p)

gives the step response at any time, and its first samples give the numerator of the filter. A `shape` is the number of
lags, the lags as in Term padded to three, and the delay.
"""

import cmath
import math
from typing import TypeAlias

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled
from sysid_mpc.common.filtering import run_filter

Shape: TypeAlias = tuple[float, float, float, float, float]


@compiled
def poles_of(shape: Shape) -> tuple[complex, complex, complex]:
    """The roots of D(s), kept slightly apart so that partial fractions exist. Those beyond its order mean nothing."""
    order, period, damping, lag, _ = shape
    if order < 2:
        return -1 / period + 0j, 0j, 0j
    square = damping * damping - 1 if abs(damping - 1) > 1e-9 else 2e-9
    root = complex(math.sqrt(max(square, 0.0)), math.sqrt(max(-square, 0.0)))
    slow, quick, third = -1 / (damping + root) / period, -(damping + root) / period, -1 / lag + 0j
    close = abs(third / slow - 1) < 1e-5 or abs(third / quick - 1) < 1e-5
    return slow, quick, third * (1 + 1e-4) if close else third


@compiled
def sampled(shape: Shape, power: int) -> Array:
    """The coefficients of `run_filter` for s^power / D(s), and the part of the delay by which it falls short of whole.

    For power -1 it gives the response's increments, which keeps the pole at 1 out of the filter.
    """
    order, early, poles = int(shape[0]), math.ceil(shape[4]) - shape[4], poles_of(shape)
    coefficients = np.empty(9)
    for k in range(9):
        coefficients[k] = 0.0
    if order == 1 and power == 0:
        decay, first = math.exp(poles[0].real), -math.expm1(poles[0].real * early)
        coefficients[0], coefficients[1], coefficients[5], coefficients[6] = first, 1 - decay - first, 1.0, -decay
        return coefficients
    count, a1, a2, a3 = order + 2 if power < 0 else order + 1, 0j, 0j, 0j
    for i in range(order):
        pole = poles[i]
        z, weight = cmath.exp(pole), -1 / pole if power < 0 else -pole if power else -1 + 0j
        a1, a2, a3 = a1 - z, a2 - z * a1, a3 - z * a2
        for j in range(order):
            if j != i:
                weight /= 1 - pole / poles[j]
        mode = weight * cmath.exp(pole * early)
        for k in range(count):
            coefficients[k] += mode.real - weight.real if power < 0 else mode.real
            mode *= z
    for k in range(count if power <= 0 else 0):
        coefficients[k] += early + k if power else 1.0
    for _ in range(2 if power < 0 else 1):
        for k in range(count - 1, 0, -1):
            coefficients[k] -= coefficients[k - 1]
    coefficients[5], coefficients[6], coefficients[7], coefficients[8] = 1.0, a1.real, a2.real, a3.real
    for k in range(count - 1, 0, -1):
        for lag in range(1, min(k, 3) + 1):
            coefficients[k] += coefficients[5 + lag] * coefficients[k - lag]
    return coefficients


@compiled
def add_response(shape: Shape, power: int, gain: float, signal: Array, edges: Array, rows: Array, total: Array) -> None:
    """Add to `total` (rows,) the response to a signal (grid,), whose records lie between `edges` and start at rest."""
    coefficients, delay, response = sampled(shape, power), math.ceil(shape[4]), np.empty(len(signal))
    for record in range(len(edges) - 1):
        start, stop = edges[record], edges[record + 1]
        own = response[start:stop]
        for k in range(min(delay, len(own))):
            own[k] = 0.0
        run_filter(coefficients, signal[start:stop], own[delay:])
        for k in range(len(own) - 1 if power < 0 else 0):
            own[k + 1] += own[k]
    if rows[-1] - rows[0] == len(rows) - 1:
        unbroken = response[rows[0] :]
        for k in range(len(rows)):
            total[k] += gain * unbroken[k]
    else:
        for k in range(len(rows)):
            total[k] += gain * response[rows[k]]
