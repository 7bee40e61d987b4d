"""Recursive filters of low order, compiled: a fit runs them tens of thousands of times.

    y[k] = b_0 x[k] + ... + b_4 x[k-4] - a_1 y[k-1] - ... - a_3 y[k-3]

Each sample waits for only one product with the sample before it, which makes this several times as fast as
scipy.signal.lfilter.
"""

from collections.abc import Sequence

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled

_NUMERATOR, _DENOMINATOR = 5, 4
"""The most coefficients that the compiled loop takes."""


class Filter:
    """b / a in powers of the delay, with a[0] = 1."""

    __slots__ = ("coefficients",)

    def __init__(self, b: Array | Sequence[float], a: Array | Sequence[float]) -> None:
        self.coefficients = np.zeros(_NUMERATOR + _DENOMINATOR)
        self.coefficients[:_NUMERATOR][: len(b)] = b
        self.coefficients[_NUMERATOR:][: len(a)] = a

    def __call__(self, x: Array) -> Array:
        """Filter along the last axis, from rest."""
        x = np.ascontiguousarray(x, float)
        y = np.empty(x.shape)
        if y.size:
            _each_row(self.coefficients, (x if x.flags.writeable else x.copy()).ravel(), y.ravel(), x.shape[-1])
        return y


def lfilter(b: Array | Sequence[float], a: Array | Sequence[float], x: Array) -> Array:
    """Filter along the last axis, from rest. a[0] is 1."""
    if len(b) <= _NUMERATOR and len(a) <= _DENOMINATOR:
        return Filter(b, a)(x)
    from scipy import signal

    return np.asarray(signal.lfilter(b, a, x))


@compiled
def run_filter(coefficients: Array, x: Array, y: Array) -> None:
    """Fill y from the start of x. The `coefficients` are b_0 to b_4, and then a_0 to a_3."""
    b0, b1, b2, b3, b4 = coefficients[0], coefficients[1], coefficients[2], coefficients[3], coefficients[4]
    a1, a2, a3 = -coefficients[6], -coefficients[7], -coefficients[8]
    x1 = x2 = x3 = x4 = y1 = y2 = y3 = 0.0
    if b2 == 0 and b3 == 0 and b4 == 0 and a2 == 0 and a3 == 0:
        for k in range(len(y)):
            y1 = (b0 * x[k] + b1 * x1) + a1 * y1
            x1, y[k] = x[k], y1
        return
    for k in range(len(y)):
        now = (((b0 * x[k] + b1 * x1 + b2 * x2 + b3 * x3 + b4 * x4) + a3 * y3) + a2 * y2) + a1 * y1
        x1, x2, x3, x4 = x[k], x1, x2, x3
        y1, y2, y3 = now, y1, y2
        y[k] = now


@compiled
def _each_row(coefficients: Array, x: Array, y: Array, samples: int) -> None:
    for start in range(0, len(x), samples):
        run_filter(coefficients, x[start : start + samples], y[start : start + samples])
