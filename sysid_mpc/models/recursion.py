"""Run x[k+1] = A x[k] + B u[k], y[k] = C x[k] + D u[k] without a Python loop per sample."""

import numpy as np

from sysid_mpc.common.arrays import Array

_SHORT = 8
_BLOCK_ENTRIES = 1024
"""Bound on block length squared times inputs times outputs, which keeps the Toeplitz product cheap."""


def simulate(A: Array, B: Array, C: Array, D: Array, u: Array, x0: Array | None = None) -> Array:
    """The outputs (samples, outputs) for u (samples, inputs). A diverging system gives inf or NaN, without a warning.

    Samples are taken in blocks. Within a block the outputs are two matrix products, and the states at the starts of
    the blocks follow a recursion of the same form with A to the power of the block length.
    """
    samples, (outputs, inputs), order = len(u), D.shape, len(A)
    if order == 0 or samples == 0:
        return u @ D.T
    length = int(np.clip(np.sqrt(_BLOCK_ENTRIES * max(order, 4) / 4 / max(inputs * outputs, 1)), 4, 32))
    blocks = -(-samples // length)
    padded = np.zeros((blocks * length, inputs))
    padded[:samples] = u
    lifted = padded.reshape(blocks, length * inputs)
    with np.errstate(over="ignore", invalid="ignore"):
        observe = observability(A, C, length)
        reach = observability(A.T, B.T, length)[::-1]
        markov = np.concatenate([np.zeros((1, outputs, inputs)), D[None], observe[:-1] @ B])
        lag = np.arange(length)[None, :] - np.arange(length)[:, None] + 1
        toeplitz = markov[np.maximum(lag, 0)].transpose(0, 3, 1, 2).reshape(length * inputs, length * outputs)
        push = lifted @ reach.reshape(length * inputs, order)
        starts = states(np.linalg.matrix_power(A, length), push, x0)
        y = lifted @ toeplitz
        y += starts @ observe.reshape(length * outputs, order).T
    return y.reshape(blocks * length, outputs)[:samples]


def states(A: Array, push: Array, x0: Array | None = None) -> Array:
    """The states (samples, order) of x[k+1] = A x[k] + push[k], by halving the number of steps again and again."""
    x = np.empty_like(push, dtype=float)
    with np.errstate(over="ignore", invalid="ignore"):
        if len(push) <= max(_SHORT, len(A) // 8):
            now = np.zeros(len(A)) if x0 is None else x0
            for k, each in enumerate(push):
                x[k], now = now, A @ now + each
            return x
        pairs = len(push) // 2
        doubled = push[::2] @ A.T
        doubled[:pairs] += push[1::2]
        x[::2] = states(A @ A, doubled, x0)
        x[1::2] = x[: 2 * pairs : 2] @ A.T + push[: 2 * pairs : 2]
    return x


def observability(A: Array, C: Array, samples: int, negligible: float = 0.0) -> Array:
    """(samples, outputs, states): C A^k, by doubling. It ends early once a power of A is `negligible`."""
    outputs = len(C)
    stack = np.empty((samples * outputs, len(A)))
    stack[:outputs], done = C[: len(stack)], outputs
    while done < len(stack):
        if done >= 64 * outputs and negligible and np.abs(A).max(initial=0) <= negligible:
            return stack[:done].reshape(done // outputs, outputs, len(A))
        more = min(done, len(stack) - done)
        np.matmul(stack[:more], A, out=stack[done : done + more])
        A, done = A @ A, done + more
    return stack.reshape(samples, outputs, len(A))


def delayed(signal: Array, samples: int) -> Array:
    """`signal` later by whole samples along its first axis, with zeros before it."""
    shifted = np.zeros_like(signal)
    if samples < len(signal):
        shifted[samples:] = signal[: len(signal) - samples]
    return shifted
