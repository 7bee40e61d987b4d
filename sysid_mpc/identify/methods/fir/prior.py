"""What is expected of one pair's pulse response: it starts after a dead time, is smooth, and dies away."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled

_BROAD = 0.5
"""The spread of a direct term or a slope, between signals of unit size."""
_LIMITS = {"size": (1e-6, 1e3), "decay": (0.3, 300.0), "smoothness": (0.2, 3000.0), "rise": (0.2, 60.0)}
"""Times are in taps. The bounds only keep the search from running off where the likelihood is flat."""


@dataclass(frozen=True)
class Prior:
    """From `delay` taps on, tap k is size (1 - exp(-k / rise)) exp(-k / decay) h[k], with k counted from 1.

    h has unit variance, and forgets its past over `smoothness` taps. A pair's coefficients are its direct term, its
    `taps`, and the value that all later taps have if it `ramps`. `usual` is the decay that the plant suggests.
    """

    taps: int
    delay: int
    direct: bool
    ramps: bool
    usual: float
    size: float
    decay: float
    smoothness: float
    rise: float = 0.3

    @property
    def _length(self) -> int:
        """The taps that may differ from nought."""
        return min(self.taps - self.delay, math.ceil(14 * self.decay))

    def reduce(self, matrix: Array) -> Array:
        """Turn a matrix with a row for each coefficient into one with a row for each of the prior's unknowns."""
        first = 1 + self.delay
        rows = [matrix[first : first + self._length]]
        if self.ramps:
            rows.append(matrix[first:].sum(axis=0, keepdims=True))
        if self.direct and not self.delay:
            rows.append(matrix[:1])
        return np.concatenate(rows) if len(rows) > 1 else rows[0]

    def expand(self, unknowns: Array) -> Array:
        """The coefficients."""
        first, coefficients = 1 + self.delay, np.zeros(self.taps + 2)
        coefficients[first : first + self._length] = unknowns[: self._length]
        if self.ramps:
            coefficients[first:] += unknowns[self._length]
        if self.direct and not self.delay:
            coefficients[0] = unknowns[-1]
        return coefficients

    @property
    def unknowns(self) -> int:
        return self._length + self.ramps + (self.direct and not self.delay)

    def add_precision(self, matrix: Array, first: int = 0, weight: float = 1.0) -> float:
        """Add `weight` times the inverse of the unknowns' covariance from row and column `first` on.

        Returns that inverse's log-determinant.
        """
        shape = float(self.size), float(self.rise), float(self.decay), float(self.smoothness)
        return _add_precision(matrix, first, self._length, self.unknowns, weight, shape)

    @property
    def _surprise(self) -> float:
        """Where the data say little, a response is expected to be smooth, and to take the `usual` taps to decay."""
        rough = max(math.log(4 * self.decay / self.smoothness), 0.0)
        return (math.log(self.decay / self.usual) / 1.5) ** 2 + (rough / 2) ** 2

    def cost(self, gram: Array, products: Array) -> float:
        """Minus twice the log of the evidence for this prior over no effect, from a regression with unit noise."""
        precision = self.reduce(self.reduce(gram).T).T.copy()
        own = self.add_precision(precision)
        root, failed = linalg.lapack.dpotrf(precision.T, lower=True, overwrite_a=True, clean=False)
        if failed:
            return math.inf
        explained = linalg.blas.dtrsv(root, self.reduce(products), lower=True)
        return float(2 * np.log(root.diagonal()).sum() - own - explained @ explained) + self._surprise

    def neighbours(self, setting: str, factor: float) -> list["Prior"]:
        """The priors a step to either side in one setting."""
        if setting == "delay":
            step = max(round(factor - 1), 1)
            return [replace(self, delay=min(max(self.delay + each, 0), self.taps - 1)) for each in (step, -step)]
        (low, high), now = _LIMITS[setting], getattr(self, setting)
        return [replace(self, **{setting: min(max(each, low), high)}) for each in (now * factor, now / factor)]


@compiled
def _add_precision(
    matrix: Array, first: int, taps: int, unknowns: int, weight: float, shape: tuple[float, float, float, float]
) -> float:
    """That of the taps is tridiagonal."""
    size, rise, decay, smoothness = shape
    memory, before = math.exp(-1 / smoothness), 0.0
    fresh = 1 - memory * memory
    determinant = -(taps - 1) * math.log(fresh)
    for k in range(unknowns):
        row, spread = first + k, size * -math.expm1(-(k + 1) / rise) * math.exp(-k / decay) if k < taps else _BROAD
        determinant -= 2 * math.log(spread)
        if 0 < k < taps:
            matrix[row, row] += weight / (fresh * spread * spread)
            matrix[row - 1, row - 1] += weight * memory * memory / (fresh * before * before)
            matrix[row - 1, row] -= weight * memory / (fresh * spread * before)
            matrix[row, row - 1] -= weight * memory / (fresh * spread * before)
        else:
            matrix[row, row] += weight / (spread * spread)
        before = spread
    return determinant


def tuned(
    start: Prior, gram: Array, products: Array, factors: tuple[float, ...], move_delay: bool
) -> tuple[Prior, float]:
    """The prior near `start` with the best evidence, and its cost, by a pattern search in steps of these factors."""
    best, costs = start, {start: start.cost(gram, products)}
    for factor in factors:
        for _ in range(12):
            before = costs[best]
            for setting in [*_LIMITS, *["delay"] * move_delay]:
                for trial in best.neighbours(setting, factor):
                    if trial not in costs:
                        costs[trial] = trial.cost(gram, products)
                    if costs[trial] < costs[best] - 0.05:
                        best = trial
                        break
            if costs[best] > before - 0.5:
                break
    return best, costs[best]
