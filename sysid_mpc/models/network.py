"""The loops of one nonlinear state space, compiled.

    q = [x[k]; w[k]],    [x[k+1]; y[k]] = M [p; 1; sigma(W [p; 1])] + L (q - p)

p is q within the ellipsoid |R [q; 1]| <= 1, and beyond it the point where the line from its centre to q leaves it.

======  =================================================
M       (states + outputs, states + taps + 1 + units)
W       (units, states + taps + 1)
cubic   (units,): 1 where sigma is s^3, and 0 for tanh(s)
L       (states + outputs, states + taps)
R       (states + taps, states + taps + 1), or no rows
centre  (states + taps,)
======  =================================================

All are C-contiguous, writeable doubles, so that each function is compiled once.
"""

import math
from typing import NamedTuple

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled


class Equations(NamedTuple):
    M: Array
    W: Array
    cubic: Array
    L: Array
    R: Array
    centre: Array


@compiled
def evaluate(M: Array, W: Array, cubic: Array, features: Array, slopes: Array, result: Array) -> None:
    """`features` comes holding [p; 1], and leaves with sigma behind that. `slopes` gets the derivatives of sigma."""
    size = W.shape[1]
    for unit in range(W.shape[0]):
        s = 0.0
        for column in range(size):
            s += W[unit, column] * features[column]
        if cubic[unit]:
            features[size + unit], slopes[unit] = s * s * s, 3 * s * s
        else:
            value = 1 - 2 / (math.exp(min(2 * s, 700.0)) + 1)
            features[size + unit], slopes[unit] = value, 1 - value * value
    for row in range(M.shape[0]):
        total = 0.0
        for column in range(M.shape[1]):
            total += M[row, column] * features[column]
        result[row] = total


@compiled
def _run(M: Array, W: Array, cubic: Array, L: Array, R: Array, centre: Array, w: Array, x: Array, y: Array) -> None:
    states, size = x.shape[1], x.shape[1] + w.shape[1]
    features, slopes, result = np.ones(M.shape[1]), np.ones(W.shape[0]), np.ones(M.shape[0])
    for k in range(w.shape[0]):
        for column in range(size):
            features[column] = x[k, column] if column < states else w[k, column - states]
        square = 0.0
        for row in range(R.shape[0]):
            along = 0.0
            for column in range(size + 1):
                along += R[row, column] * features[column]
            square += along * along
        radius = math.sqrt(square)
        for column in range(size if radius > 1 else 0):
            features[column] = centre[column] + (features[column] - centre[column]) / radius
        evaluate(M, W, cubic, features, slopes, result)
        for column in range(size if radius > 1 else 0):
            for row in range(M.shape[0]):
                result[row] += L[row, column] * (features[column] - centre[column]) * (radius - 1)
        for row in range(states):
            x[k + 1, row] = result[row]
        for row in range(y.shape[1]):
            y[k, row] = result[states + row]


def simulate(equations: Equations, w: Array, x0: Array) -> tuple[Array, Array]:
    """The states (samples + 1, states) and the outputs (samples, outputs), for the taps w (samples, taps)."""
    x, y = np.empty((len(w) + 1, len(x0))), np.empty((len(w), len(equations.M) - len(x0)))
    x[0] = x0
    _run(*equations, np.require(w, float, ["C", "W"]), x, y)
    return x, y


def linearised(equations: Equations, x: Array, w: Array) -> tuple[Array, Array]:
    """[x[k+1]; y[k]], and its derivatives by q."""
    (M, W, cubic, L, R, centre), q = equations, np.concatenate([x, w])
    along = R @ np.r_[q, 1.0]
    radius = max(float(np.linalg.norm(along)), 1.0)
    p = centre + (q - centre) / radius if radius > 1 else q
    features, slopes, result = np.r_[p, np.ones(1 + len(W))], np.empty(len(W)), np.empty(len(M))
    evaluate(M, W, cubic, features, slopes, result)
    inside = M[:, : len(q)] + (M[:, len(q) + 1 :] * slopes) @ W[:, : len(q)]
    if radius == 1:
        return result, inside
    by_q = (np.eye(len(q)) - np.outer(q - centre, along @ R[:, :-1]) / radius**2) / radius
    return result + L @ (q - p), L + (inside - L) @ by_q
