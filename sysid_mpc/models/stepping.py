"""Run a linear model one sample at a time."""

import numpy as np
from scipy import sparse

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.realization import Realization

_SPARSE_FROM = 20_000


class Recursion:
    """Steps a realization with one gather and one product. Outputs are read before the next move is made, so a
    direct term shows one sample late."""

    def __init__(self, form: Realization, v0: Array, y0: Array) -> None:
        order, independents = len(form.A), form.independents
        self._order, self._depth = order, int(form.delays.max(initial=0)) + 1
        self._v0, self._y0, self._y = v0, y0, y0.tolist()
        ages = np.concatenate([form.delays, np.maximum(form.delays - 1, 0)])
        matrix = np.block([[form.A, form.B, 0 * form.B], [form.C @ form.A, form.C @ form.B, form.D]])
        used = matrix[:, order:].any(axis=0)
        self._taps = (ages * independents + np.tile(form.sources, 2))[used]
        matrix = matrix[:, np.concatenate([np.ones(order, bool), used])]
        thin = matrix.size > _SPARSE_FROM and np.count_nonzero(matrix) < matrix.size / 8
        self._matrix = sparse.csr_array(matrix) if thin else matrix
        self._point = np.zeros(matrix.shape[1])
        # Newest first and written twice over, so that the last `depth` samples are always one slice.
        self._past, self._newest = np.zeros((2 * self._depth, independents)), 0

    def values(self) -> list[float]:
        return self._y

    def advance(self, v: list[float]) -> None:
        order, point = self._order, self._point
        self._newest = newest = (self._newest - 1) % self._depth
        self._past[newest :: self._depth] = v - self._v0
        point[order:] = self._past[newest:].take(self._taps)
        result = self._matrix @ point
        point[:order] = result[:order]
        self._y = (result[order:] + self._y0).tolist()
