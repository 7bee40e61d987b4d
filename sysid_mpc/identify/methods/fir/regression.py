"""One output's regression on the taps of all inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.convolution import convolved
from sysid_mpc.common.errors import DataError
from sysid_mpc.identify.arma import Arma
from sysid_mpc.identify.methods.hankel import hankel_gram, hankel_products
from sysid_mpc.identify.problem import Problem, Run

_FEWEST_ROWS = 12
_CHUNK = 100_000
_STILL = 0.1
"""Standard deviations within which a signal counts as at rest."""

Start: TypeAlias = Literal["rest", "settling", "wild"]


@dataclass(frozen=True, eq=False)
class Regression:
    """Tap j is the mean of an input over `spacing` samples, ending (j - 1) `spacing` + 1 samples ago.

    Each input has taps + 2 coefficients: the direct term, the taps, and one for all the taps after them. Before a
    record the inputs are taken to rest. `start` says what to do about the error of that: nothing if the plant was at
    "rest", absorb it by decaying exponentials if it was "settling", or leave out the rows that it spoils if it was
    "wild".
    """

    problem: Problem
    records: Sequence[Run]
    output: int
    taps: int
    spacing: int
    start: Start

    @cached_property
    def stretches(self) -> list[tuple[Run, int, int]]:
        """(record, start, stop) for each part in which the output has only short holes."""
        found, bridged = [], max(self.problem.time_scale / self.problem.dt / 10, 4)
        for record in self.records:
            rows = np.flatnonzero(record.measured[:, self.output])
            for part in np.split(rows, np.flatnonzero(np.diff(rows) > bridged) + 1):
                part = part[part >= (self.start == "wild") * self.taps * self.spacing]
                if len(part) >= _FEWEST_ROWS:
                    count = -(-(part[-1] + 1 - part[0]) // _CHUNK)
                    found += [(record, int(each[0]), int(each[-1]) + 1) for each in np.array_split(part, count)]
        if not found:
            raise DataError(
                f"A step response needs {_FEWEST_ROWS} or more unbroken rows of each output. Use a longer log."
            )
        return found

    @property
    def looks_at_rest(self) -> bool:
        """Whether every record begins with some samples in which neither the inputs nor the output move."""
        for record, start, _ in self.stretches:
            if start < self.taps * self.spacing:
                still = int(np.argmax(np.abs(record.v - record.v[0]).max(axis=1) > _STILL))
                if still < start + 4 or np.ptp(record.y[start:still, self.output]) > _STILL:
                    return False
        return True

    def products(self, noise: Arma, coefficients: Array) -> tuple[Array, int]:
        """The products of all columns, the output last, once whitened and rid of offsets; and the rows that are left.

        Holes in the output are bridged along the response to `coefficients`.
        """
        independents, taps, spacing = self.records[0].v.shape[1], self.taps, self.spacing
        size, rows = independents * taps, 0
        segments: list[Array] = []
        border, offsets = np.zeros((2 * independents + 1, size + 2 * independents + 1)), []
        known = self.problem.knowledge
        wanted = np.r_[np.repeat([known.direct, known.integrating[self.output]], independents), True].astype(bool)
        for record, start, stop in self.stretches:
            v = noise.whiten(self._independents(record, start, stop).T).T
            summed, count = np.vstack([np.zeros(independents), v.cumsum(axis=0) / spacing]), stop - start
            means = summed[spacing:-1] - summed[: -spacing - 1]
            y = noise.whiten(self._bridged(record, start, stop, coefficients))
            loose = linalg.orth(np.vstack([self._offsets(start, stop), noise.start_effects(count)]).T, 1e-8)
            others = np.hstack([v[-count:], summed[:count], y[:, None]])
            others -= loose @ (loose.T @ others)
            phases = [np.ascontiguousarray(means[phase::spacing]) for phase in range(min(spacing, count))]
            beside = np.hstack([others[:, wanted], loose])
            shared = sum(hankel_products(beside[k::spacing], each, taps) for k, each in enumerate(phases))
            by_others, by_loose = np.split(np.asarray(shared), [wanted.sum()])
            offsets.append(by_loose)
            border[wanted] += np.hstack([by_others, others[:, wanted].T @ others * wanted])
            rows, segments = rows + count - loose.shape[1], segments + phases
        return _by_input(hankel_gram(segments, taps, np.vstack(offsets)), border, independents), rows

    def residuals(self, coefficients: Array) -> list[Array]:
        """What coefficients (independents, taps + 2) and the offsets leave of each stretch."""
        found = []
        for record, start, stop in self.stretches:
            left = self._bridged(record, start, stop, coefficients) - self._response(record, start, stop, coefficients)
            loose = self._offsets(start, stop).T
            found.append(left - loose @ np.linalg.lstsq(loose, left, rcond=1e-8)[0])
        return found

    def _independents(self, record: Run, start: int, stop: int) -> Array:
        """The inputs over the stretch and the span before it, less their value at its beginning."""
        v = record.v[np.maximum(np.arange(start - self.taps * self.spacing, stop), 0)]
        return np.asarray(v - v[0])

    def _response(self, record: Run, start: int, stop: int, coefficients: Array) -> Array:
        v = self._independents(record, start, stop)
        pulses = np.vstack(
            [coefficients[:, 0], np.repeat(coefficients[:, 1:-1].T, self.spacing, axis=0) / self.spacing]
        )
        ramp = np.r_[0.0, np.cumsum(v[: stop - start - 1] @ coefficients[:, -1])] / self.spacing
        return np.asarray(convolved(pulses[:, None], v)[len(pulses) - 1 :, 0] + ramp)

    def _bridged(self, record: Run, start: int, stop: int, coefficients: Array) -> Array:
        y, rows = record.y[start:stop, self.output], np.flatnonzero(record.measured[start:stop, self.output])
        if len(rows) == len(y):
            return y
        guide = self._response(record, start, stop, coefficients)
        return np.asarray(guide + np.interp(np.arange(len(y)), rows, (y - guide)[rows]))

    def _offsets(self, start: int, stop: int) -> Array:
        """(curves, rows): a constant, a slope if the output integrates, and the transients of a record's start."""
        times, settling = np.arange(stop - start), self.problem.time_scale / self.problem.dt
        curves = [np.ones(len(times)), times / len(times)][: 1 + self.problem.knowledge.integrating[self.output]]
        if self.start == "settling" and start < min(settling, self.taps * self.spacing):
            lags = min(settling, len(times)) / np.array([4, 12, 36])
            curves += [np.exp(-np.minimum(times / lag, 100)) for lag in lags if lag > start / 4]
        return np.array(curves)


def _by_input(taps: Array, border: Array, independents: int) -> Array:
    """All products in the order of the coefficients.

    Those of the `taps` are in the order of time, oldest first. The `border` has the rows of the direct terms, of the
    later taps and of the output.
    """
    count = len(taps) // independents
    by_time = np.r_[count, count - 1 : -1 : -1, count + 1]
    order = np.r_[(by_time * independents + np.arange(independents)[:, None]).ravel(), border.shape[1] - 1]
    result, outer = np.empty((len(order), len(order))), np.argsort(order)[len(taps) :]
    blocks = taps.reshape(count, independents, count, independents)[::-1, :, ::-1]
    for i in range(independents):
        rows = result[i * (count + 2) + 1 :][:count, :-1]
        for j in range(independents):
            rows[:, j * (count + 2) + 1 :][:, :count] = blocks[:, i, :, j]
    result[outer] = border[:, order]
    result[:, outer] = border[:, order].T
    return result
