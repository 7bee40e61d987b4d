"""The response of a matrix of finite pulse responses, by the fast Fourier transform."""

import numpy as np
from scipy import fft

from sysid_mpc.common.arrays import Array

_BLOCK = 2000
"""Samples that are transformed together, unless the responses are longer. Short transforms stay in the cache."""


def convolved(pulses: Array, signals: Array) -> Array:
    """(samples, outputs), from rest, for pulse responses (taps, outputs, inputs) and signals (samples, inputs)."""
    (samples, inputs), taps = signals.shape, len(pulses)
    size = fft.next_fast_len(min(samples, max(_BLOCK, 3 * taps)) + taps - 1, real=True)
    block = size - taps + 1
    count = -(-samples // block)
    padded = np.zeros((inputs, count * block))
    padded[:, :samples] = signals.T
    spectra = fft.rfft(padded.reshape(inputs, count, block), size)
    parts = fft.irfft(np.einsum("jif,jkf->ikf", fft.rfft(pulses.T, size), spectra), size)
    if count > 1:
        parts[:, 1:, : taps - 1] += parts[:, :-1, block:]
    return np.asarray(parts[:, :, :block].reshape(len(parts), -1)[:, :samples].T)
