"""The derivatives of a nonlinear state space's outputs by its parameters, carried forward sample by sample.

    S[k+1] = (d x[k+1] / d x[k]) S[k] + d x[k+1] / d parameters

K. S. Narendra and K. Parthasarathy (1991), Gradient methods for the optimization of dynamical systems containing neural
networks. IEEE Transactions on Neural Networks 2(2).
"""

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled
from sysid_mpc.models.network import evaluate


@compiled
def sensitivities(
    M: Array, W: Array, cubic: Array, w: Array, by_delay: Array, x: Array, of_M: Array, of_W: Array, result: Array
) -> None:
    """Fill in `result` (outputs, samples, parameters), for the states x of a run on the taps w.

    The parameters are the entries (row, column) listed in `of_M` and in `of_W`, the taps' delays, and the first state.
    `by_delay` holds the derivatives of w by those delays.
    """
    states, taps, rows, count = x.shape[1], w.shape[1], M.shape[0], result.shape[2]
    size, delays = states + taps, len(of_M) + len(of_W)
    features, slopes, values = np.ones(M.shape[1]), np.ones(W.shape[0]), np.ones(rows)
    now, following, local = np.zeros((rows, count)), np.zeros((rows, count)), np.zeros((rows, size))
    for row in range(states):
        now[row, delays + taps + row] = 1.0
    for k in range(w.shape[0]):
        for column in range(size):
            features[column] = x[k, column] if column < states else w[k, column - states]
        evaluate(M, W, cubic, features, slopes, values)
        for row in range(rows):
            for column in range(size):
                total = M[row, column]
                for unit in range(W.shape[0]):
                    total += M[row, size + 1 + unit] * slopes[unit] * W[unit, column]
                local[row, column] = total
            for p in range(count):
                following[row, p] = 1e-30  # keeps what dies away out of the slow denormal numbers
            for column in range(states):
                weight = local[row, column]
                for p in range(count):
                    following[row, p] += weight * now[column, p]
            for p in range(len(of_W)):
                unit = of_W[p, 0]
                following[row, len(of_M) + p] += M[row, size + 1 + unit] * slopes[unit] * features[of_W[p, 1]]
            for tap in range(taps):
                following[row, delays + tap] += local[row, states + tap] * by_delay[k, tap]
        for p in range(len(of_M)):
            following[of_M[p, 0], p] += features[of_M[p, 1]]
        for row in range(states, rows):
            for p in range(count):
                result[row - states, k, p] = following[row, p]
        now, following = following, now
