"""The one form that every kind of model reduces to: a small state space fed by delayed inputs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import recursion

INTEGRATOR_TOLERANCE = 1e-8
"""A discrete pole this close to 1 is an integrator."""

_LONG = 1000
_CHUNK_ENTRIES = 1 << 22


@dataclass(frozen=True, eq=False)
class Realization:
    """x[k+1] = A x[k] + B w[k], y[k] = C x[k] + D w[k], where tap t is w[k, t] = v[k - delays[t], sources[t]].

    v holds the inputs, which are the inputs and then the measured disturbances, as deviations from the operating
    point. Dead times and finite responses are taps and cost no states.

    =================  ==================
    A                  (states, states)
    B                  (states, taps)
    C                  (outputs, states)
    D                  (outputs, taps)
    sources, delays    (taps,), integers
    =================  ==================
    """

    A: Array
    B: Array
    C: Array
    D: Array
    sources: Array
    delays: Array
    independents: int

    @classmethod
    def undelayed(cls, A: Array, B: Array, C: Array, D: Array) -> "Realization":
        """A plain state space: one tap per input."""
        count = D.shape[1]
        return cls(A, B, C, D, np.arange(count), np.zeros(count, int), count)

    @cached_property
    def longest_delays(self) -> Array:
        """The oldest tap of each input, in samples."""
        longest = np.zeros(self.independents, int)
        np.maximum.at(longest, self.sources, self.delays)
        return longest

    @property
    def expanded_order(self) -> int:
        """The number of states that `expand` would give."""
        return len(self.A) + int(self.longest_delays.sum())

    def expand(self) -> "Realization":
        """The same system without taps: its own states, then for each input its past values, newest first."""
        own, order = len(self.A), self.expanded_order
        first = own + np.cumsum(self.longest_delays) - self.longest_delays
        columns = np.where(self.delays == 0, order + self.sources, first[self.sources] + self.delays - 1)
        system = np.zeros((order + len(self.C), order + self.independents))
        system[:own, :own], system[order:, :own] = self.A, self.C
        np.add.at(system[:own].T, columns, self.B.T)
        np.add.at(system[order:].T, columns, self.D.T)
        past = np.arange(own, order)
        previous = past - 1
        lined = np.flatnonzero(self.longest_delays)
        previous[first[lined] - own] = order + lined
        system[past, previous] = 1
        top, bottom = system[:order], system[order:]
        return Realization.undelayed(top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:])

    def taps(self, v: Array) -> Array:
        """w (samples, taps) for v (samples, independents), with the inputs at zero beforehand."""
        w = np.zeros((len(v), len(self.sources)))
        for tap, (source, delay) in enumerate(zip(self.sources, self.delays, strict=True)):
            w[delay:, tap] = v[: max(len(v) - delay, 0), source]
        return w

    def respond(self, v: Array) -> Array:
        """The outputs (samples, outputs) from rest."""
        order, outputs = len(self.A), len(self.C)
        if len(self.sources) <= order + outputs:
            return recursion.simulate(self.A, self.B, self.C, self.D, self.taps(v))
        # Many taps: sum them first, a stretch at a time, so that memory grows with neither the taps nor the samples.
        stacked, y, x = np.vstack([self.B, self.D]), np.empty((len(v), outputs)), np.zeros(order)
        longest, length = int(self.delays.max()), max(_CHUNK_ENTRIES // 4 // (len(self.sources) + order), 64)
        padded = np.zeros((self.independents, longest + len(v)))
        padded[:, longest:] = v.T
        with np.errstate(over="ignore", invalid="ignore"):
            for start in range(0, len(v), length):
                rows = min(length, len(v) - start)
                windows = sliding_window_view(padded[:, start : start + longest + rows], rows, axis=1)
                summed = windows[self.sources, longest - self.delays].T @ stacked.T
                states = recursion.states(self.A, summed[:, :order], x)
                y[start : start + rows] = states @ self.C.T + summed[:, order:]
                x = self.A @ states[-1] + summed[-1, :order]
        return y

    def steps(self, samples: int) -> Array:
        """The step responses (samples, outputs, independents)."""
        if samples > _LONG and 2 * self._samples_to_rest < samples:
            moving = self.steps(self._samples_to_rest)
            return np.concatenate([moving, np.broadcast_to(moving[-1], (samples - len(moving), *moving.shape[1:]))])
        if len(self.sources) <= 2 * self.independents and samples * self.C.size <= _CHUNK_ENTRIES // 2:
            return self._summed_pulses(samples)
        result = np.empty((samples, len(self.C), self.independents))
        for independent in range(self.independents):
            at = self.sources == independent
            alone = Realization(self.A, self.B[:, at], self.C, self.D[:, at], self.sources[at] * 0, self.delays[at], 1)
            result[:, :, independent] = alone.respond(np.ones((samples, 1)))
        return result

    @cached_property
    def _samples_to_rest(self) -> int:
        """After these, what is left of the slowest mode is lost in rounding, even if its pole is a multiple one."""
        radius = np.abs(self.poles).max(initial=0.1) if np.isfinite(self.A).all() else 1.0
        return int(self.delays.max(initial=0) + len(self.A) + 50 / max(-np.log(radius), 1e-12))

    def _summed_pulses(self, samples: int) -> Array:
        """With few taps, the powers of A serve all of them at once."""
        result = np.zeros((self.independents, len(self.C), samples))
        with np.errstate(over="ignore", invalid="ignore"):
            seen = recursion.observability(self.A, self.C, samples, 1e-22)
            pulses = (seen.reshape(len(seen) * len(self.C), -1) @ self.B).reshape(*seen.shape[:2], len(self.sources))
            for tap, (source, delay) in enumerate(zip(self.sources.tolist(), self.delays.tolist(), strict=True)):
                result[source, :, delay : delay + 1] += self.D[:, tap, None]
                later = result[source, :, delay + 1 : delay + 1 + len(pulses)]
                later += pulses[: later.shape[1], :, tap].T
            return np.ascontiguousarray(result.cumsum(axis=2).T)

    def transfer(self, z: Array) -> Array:
        """The transfer matrices (points, outputs, independents) at the complex points z."""
        result = np.empty((len(z), len(self.C), self.independents), complex)
        chunk = max(1, _CHUNK_ENTRIES // (self.A.size + self.D.size + 1))
        delays, which = np.unique(self.delays, return_inverse=True)
        for start in range(0, len(z), chunk):
            points = z[start : start + chunk, None, None]
            shifted = (points * np.eye(len(self.A)) - self.A).transpose(0, 2, 1)
            resolvent = np.linalg.solve(shifted, np.broadcast_to(self.C.T, (len(points), *self.C.T.shape)))
            per_tap = (resolvent.transpose(0, 2, 1) @ self.B + self.D) * (points**-delays)[..., which]
            result[start : start + chunk] = per_tap @ self._membership
        return result

    @cached_property
    def poles(self) -> Array:
        """The eigenvalues of A. The taps' poles at the origin are left out."""
        return np.linalg.eigvals(self.A).astype(complex)

    @cached_property
    def asymptote(self) -> tuple[Array, Array]:
        """(offset, slope), each (outputs, independents): the step response tends to offset + slope k at sample k.

        The integrating modes are split from the rest by an ordered Schur form. For an unstable system the offset is
        the equilibrium that it does not reach.
        """
        offset, slope = self.D, np.zeros_like(self.D)
        if len(self.A):
            balanced, scale = balance(self.A)
            if np.abs(self.poles - 1).min() > 1e-4:
                settled = np.linalg.solve(np.eye(len(balanced)) - balanced, self.B / scale[:, None])
                return (self.D + (self.C * scale) @ settled) @ self._membership, slope @ self._membership
            T, Z, count = linalg.schur(balanced, sort=lambda re, im: abs(complex(re, im) - 1) < INTEGRATOR_TOLERANCE)
            B, C = Z.T @ (self.B / scale[:, None]), (self.C * scale) @ Z
            ramps, rest = slice(count), slice(count, None)
            X = np.zeros((count, len(T) - count))
            if X.size:
                X = linalg.solve_sylvester(T[ramps, ramps], -T[rest, rest], -T[ramps, rest])
            slope = C[:, ramps] @ (B[ramps] - X @ B[rest])
            settled = np.linalg.solve(np.eye(len(T) - count) - T[rest, rest], B[rest])
            offset = self.D + (C[:, ramps] @ X + C[:, rest]) @ settled - slope * self.delays
            rounding = 1e-11 * np.outer(np.abs(C).sum(axis=1), np.abs(B).sum(axis=0))
            slope = np.where(np.abs(slope) > rounding, slope, 0.0)
        return offset @ self._membership, slope @ self._membership

    @cached_property
    def _membership(self) -> Array:
        """(taps, independents): sums the taps of each input."""
        return np.eye(self.independents)[self.sources]


def balance(A: Array) -> tuple[Array, Array]:
    """inv(S) A S with rows and columns of like norms, and the diagonal of S."""
    balanced, _, _, scale, _ = linalg.lapack.dgebal(np.asarray_chkfinite(A), scale=True)
    return balanced, scale
