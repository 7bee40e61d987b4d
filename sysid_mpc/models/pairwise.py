"""The base of the kinds that give each input-output pair dynamics of its own."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.model import Model
from sysid_mpc.models.realization import Realization


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PairwiseModel(Model):
    """A subclass realizes each pair that acts. The last state of a pair that integrates is its integrator."""

    @abstractmethod
    def _acting(self) -> tuple[Array, Array]:
        """Masks (outputs, independents) of the pairs that act, and of those that integrate."""

    @abstractmethod
    def _sampled(self, i: int, j: int) -> Realization: ...

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], Realization]:
        return {(int(i), int(j)): self._sampled(i, j) for i, j in np.argwhere(self._acting()[0])}

    def _respond(self, v: Array) -> Array:
        y = np.zeros((len(v), len(self.outputs)))
        for (i, j), pair in self._pairs.items():
            y[:, i] += pair.respond(v[:, j : j + 1])[:, 0]
        return y

    def _steps(self, n: int) -> Array:
        steps = np.zeros((n, *self._acting()[0].shape))
        for (i, j), pair in self._pairs.items():
            steps[:, i, j] = pair.steps(n)[:, 0, 0]
        return steps

    def _transfer(self, z: Array) -> Array:
        transfer = np.zeros((len(z), *self._acting()[0].shape), complex)
        for (i, j), pair in self._pairs.items():
            transfer[:, i, j] = pair.transfer(z)[:, 0, 0]
        return transfer

    def _realize(self) -> Realization:
        """The pairs side by side. Those of one output share one integrator, so that every state can be observed."""
        pairs, integrators = self._pairs, self._acting()[1]
        outputs, independents = integrators.shape
        taps = sorted({(j, int(delay)) for (_, j), pair in pairs.items() for delay in pair.delays})
        column = {tap: t for t, tap in enumerate(taps)}
        ramps = sorted({i for i, j in pairs if integrators[i, j]})
        own = {key: len(pair.A) - int(integrators[key]) for key, pair in pairs.items()}
        order = sum(own.values()) + len(ramps)
        A, B = np.zeros((order, order)), np.zeros((order, len(taps)))
        C, D = np.zeros((outputs, order)), np.zeros((outputs, len(taps)))
        first = len(ramps)
        for (i, j), pair in pairs.items():
            count, at = own[i, j], [column[j, int(delay)] for delay in pair.delays]
            states, first = slice(first, first + count), first + count
            A[states, states], B[states, at], C[i, states] = pair.A[:count, :count], pair.B[:count], pair.C[0, :count]
            D[i, at] = pair.D[0]
            if integrators[i, j]:
                ramp, weight = ramps.index(i), pair.C[0, -1]
                A[ramp, ramp] = C[i, ramp] = 1
                A[ramp, states], B[ramp, at] = weight * pair.A[-1, :count], weight * pair.B[-1]
        sources, delays = np.array(taps, int).reshape(-1, 2).T
        return Realization(A, B, C, D, sources, delays, independents)
