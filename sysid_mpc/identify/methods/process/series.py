"""One output's data, what is known about it, and the columns that a term adds to its regression."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError
from sysid_mpc.identify.arma import gaps, pulse
from sysid_mpc.identify.methods.process.sampling import add_response
from sysid_mpc.identify.methods.process.term import NUDGE, Term
from sysid_mpc.identify.preparation.diagnosis import hold_times
from sysid_mpc.identify.problem import Problem, Run

_FEWEST_ROWS = 8
_LAG_SPREAD = 0.7
"""In natural logarithms. On random plants under wandering loads 0.6 to 1 gave about the same, least, error."""
SETTLING_IN = 2
"""The rows, beyond any dead time, after which `transients` can match every starting state."""


@dataclass(frozen=True, eq=False)
class Series:
    """The records end to end. Rows without a measurement are left out of the regression, though not of the simulation.

    `integrating` gives each record a slope of its own. `skip` rows of each record are left out too, because a dead
    time makes them depend on moves made before the record began. `lag_prior` switches on `slowness`.
    """

    problem: Problem
    records: tuple[Run, ...]
    output: int
    integrating: bool = False
    skip: int = SETTLING_IN
    lag_prior: bool = True

    @cached_property
    def spans(self) -> list[slice]:
        """Where each record lies on the time grid."""
        return _slices([len(record.y) for record, _ in self._usable])

    @cached_property
    def used(self) -> list[int]:
        """The records in which the output is measured often enough to take part."""
        return [k for k, record in enumerate(self.records) if any(record is each for each, _ in self._usable)]

    @cached_property
    def pieces(self) -> list[slice]:
        """Where each record lies among the rows."""
        return _slices([len(rows) for _, rows in self._usable])

    @cached_property
    def gaps(self) -> list[tuple[int, ...]]:
        """Where the noise starts afresh in each piece."""
        return [gaps(rows) for _, rows in self._usable]

    @cached_property
    def restarts(self) -> list[int]:
        """The same places among all the rows."""
        return [piece.start + each for piece, own in zip(self.pieces, self.gaps, strict=True) for each in own]

    @cached_property
    def rows(self) -> Array:
        """The place of each row on the time grid."""
        return np.concatenate([span.start + rows for span, (_, rows) in zip(self.spans, self._usable, strict=True)])

    @cached_property
    def y(self) -> Array:
        return np.concatenate([record.y[rows, self.output] for record, rows in self._usable])

    @cached_property
    def v(self) -> Array:
        """(independents, grid), each record less its first value."""
        return np.hstack([(record.v - record.v[0]).T for record, _ in self._usable]).copy(order="C")

    @cached_property
    def levels(self) -> Array:
        """(1 or 2, rows): each record's own constant and slope."""
        ramp = np.concatenate([(rows - rows.mean()) / len(rows) for _, rows in self._usable])
        return np.array([np.ones(len(ramp)), ramp][: 1 + self.integrating])

    @cached_property
    def longest_lag(self) -> float:
        stated = self.problem.knowledge.time_to_steady_state
        if stated is not None:
            return max(stated / self.problem.dt / 2, 1.0)
        return (0.2 if self.integrating else 3.0) * self._length

    @cached_property
    def longest_delay(self) -> float:
        stated = self.problem.knowledge.time_to_steady_state
        return min(self._length / 4, math.inf if stated is None else stated / self.problem.dt)

    @cached_property
    def independents(self) -> list[int]:
        """Those that move and may have an effect."""
        known, moving = self.problem.knowledge, np.ptp(self.v, axis=1) > 1e-9
        allowed = np.flatnonzero(moving & ~known.nil[self.output].astype(bool)).tolist()
        return [j for j in allowed if (self.output, j) not in known.refuted]

    @cached_property
    def sign(self) -> Array:
        return np.asarray(self.problem.knowledge.sign[self.output])

    def stated_delay(self, independent: int) -> float | None:
        """The dead time that the user has given, in samples."""
        stated = self.problem.knowledge.dead_time[self.output, independent]
        return None if np.isnan(stated) else round(float(stated) / self.problem.dt, 9)

    def constrained(self, term: Term) -> Term:
        """The term with its stated dead time, and without a direct effect unless the plant may have one."""
        if (stated := self.stated_delay(term.independent)) is not None:
            term = replace(term, delay=stated, pinned=True)
        elif term.jumps:
            term = replace(term, delay=float(math.ceil(term.delay)))
        if term.jumps and term.delay == 0 and not self.problem.knowledge.direct:
            return replace(term, delay=1.0)
        return term

    def forbids(self, term: Term, gain: float) -> bool:
        """Whether a fitted term goes against a stated sign or time to steady state, or poses as an integrator."""
        bounded = self.integrating or self.problem.knowledge.time_to_steady_state is not None
        slow = bounded and term.mean_lag > 1.001 * self.longest_lag
        # A tail that the records cannot show settling would only trace a drift.
        slow = slow or (term.lead and not term.integrator and term.mean_lag > self._length / 3)
        return bool(slow or gain * self.sign[term.independent] < 0)

    def slowness(self, term: Term) -> float:
        """The prior on a term's lags, as a standard normal deviate: nought unless they outlast the input's holds.

        A test shows little more of such a lag than its initial slope, and a slight drift then sends both the lag and
        the gain to any size.
        """
        beyond = math.log((term.mean_lag + 1e-9) / self._usual_lags[term.independent])
        return self.lag_prior * max(beyond, 0.0) / _LAG_SPREAD

    @cached_property
    def _usual_lags(self) -> list[float]:
        return list(np.maximum(hold_times(self.records), self._length / 50).tolist())

    def shows(self, term: Term) -> bool:
        """Whether the records are long enough to show the term settling."""
        return term.mean_lag < self._length / 4

    def responses(self, term: Term) -> Array:
        """(1 or 2, rows): what the term's gain and its lead multiply."""
        result, shape, signal = np.zeros((1 + term.lead, len(self.y))), term.shape, self.v[term.independent]
        for lead, row in enumerate(result):
            add_response(shape, lead - term.integrator, 1.0, signal, self._edges, self.rows, row)
        return result

    def transients(self, term: Term) -> Array:
        """(lags, rows): the ways in which the term may still be settling when a record begins."""
        return self.filtered(term, 0, self._kicks[: len(term.lags)])

    def filtered(self, term: Term, power: int, signals: Array) -> Array:
        """(count, rows): signals (count, grid) through s^power and the term's lags and delay."""
        result, shape = np.zeros((len(signals), len(self.y))), term.shape
        for signal, row in zip(np.ascontiguousarray(signals), result, strict=True):
            add_response(shape, int(power), 1.0, signal, self._edges, self.rows, row)
        return result

    def derivatives(self, term: Term, gains: Array, output: Array, states: Array | None, result: Array) -> None:
        """Fill `result` (parameters, rows) with how the errors change with the term, which now adds this `output`.

        `states` (records, lags) are the weights of its transients.
        """
        drives = [(k - term.integrator, gain, self.v[term.independent]) for k, gain in enumerate(gains.tolist())]
        if states is not None and term.lags:
            kicks = self._kicks[: len(term.lags)]
            parts = [own @ kicks[:, span] for own, span in zip(states, self.spans, strict=True)]
            drives.append((0, 1.0, np.concatenate(parts)))
        result[:] = output / NUDGE
        for shape, row in zip(term.nudged(), result, strict=True):
            for power, gain, signal in drives:
                add_response(shape, power, -gain / NUDGE, signal, self._edges, self.rows, row)

    @cached_property
    def _edges(self) -> Array:
        return np.array([0, *(span.stop for span in self.spans)], np.intp)

    @cached_property
    def _kicks(self) -> Array:
        """A step, a pulse and a doublet at the start of each record. Between them they stir every mode."""
        kicks = np.ones((3, self.spans[-1].stop))
        for span in self.spans:
            kicks[1:, span] = pulse(span.stop - span.start)
            kicks[2, span.start + 1] = -1
        return kicks

    @cached_property
    def _length(self) -> int:
        return max(len(record.y) for record, _ in self._usable)

    @cached_property
    def _usable(self) -> list[tuple[Run, Array]]:
        measured = [(record, np.flatnonzero(record.measured[:, self.output])) for record in self.records]
        if all(len(rows) < _FEWEST_ROWS for _, rows in measured):
            raise DataError(f"Output {self.output + 1} has too few good values in any one run. Use longer runs.")
        return [
            (each, rows[rows >= min(self.skip, rows[len(rows) // 5])])
            for each, rows in measured
            if len(rows) >= _FEWEST_ROWS
        ]


def _slices(lengths: list[int]) -> list[slice]:
    return [slice(int(start), int(stop)) for start, stop in pairwise([0, *np.cumsum(lengths)])]
