"""Turn Datasets into scaled, unbroken records, and records into Problems."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import groupby
from typing import Protocol

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.data.detrend import Detrend, detrend, trend
from sysid_mpc.identify.problem import Knowledge, Problem, Run

SHORTEST_RUN = 8
"""Rows. A shorter run tells less than its own offset and initial state take."""
_LONGEST_OUTPUT_HOLE = 5
"""Samples that a straight line may bridge. More keep longer runs, but pass more of the line off as data."""
_LONGEST_INPUT_HOLE = 10
_LONGEST_STEADY_HOLE = 100
"""An input that comes back at the value it had is taken to have stayed there."""
_WINDOWS = 4
"""Of an excerpt. More show more of the moves, and fewer show slower dynamics."""


@dataclass(frozen=True, eq=False)
class Record(Run):
    """A stretch over which the inputs are known, from row `first` of dataset number `source`."""

    source: int = 0
    first: int = 0

    def cut(self, start: int, stop: int) -> "Record":
        """Rows `start` to `stop`, sharing their memory."""
        rows = slice(start, stop)
        return Record(self.v[rows], self.y[rows], self.measured[rows], self.source, self.first + start)


class Correction(Protocol):
    """Takes one flaw out of a record at the log's rate."""

    def apply(self, record: Record) -> Record: ...

    def nudged(self) -> Sequence["Correction"]:
        """The correction with each of its estimated parameters changed a little."""


def corrected(records: Iterable[Record], corrections: Sequence[Correction]) -> tuple[Record, ...]:
    return tuple(reduce(lambda record, each: each.apply(record), corrections, record) for record in records)


def records_of(data: Dataset, source: int, y: Array | None = None) -> list[Record]:
    """The dataset, with `y` for its outputs, split where an input is missing for long. Lines bridge all holes."""
    v = np.hstack([data.u, data.d]) if data.d.size else data.u
    y = data.y if y is None else y
    absent, measured = np.isnan(v), ~np.isnan(y)
    whole = Record(bridged(v, ~absent), bridged(y, measured), measured, source)
    if not absent.any():
        return [whole]
    lost = np.zeros(len(v), bool)
    for signal, holes in zip(v.T, absent.T, strict=True):
        for start, stop in stretches(holes):
            inside = start > 0 and stop < len(v)
            steady = inside and signal[start - 1] == signal[stop]
            lost[start:stop] |= not inside or stop - start > (_LONGEST_STEADY_HOLE if steady else _LONGEST_INPUT_HOLE)
    return [whole.cut(start, stop) for start, stop in stretches(~lost) if stop - start >= SHORTEST_RUN]


def bridged(values: Array, known: Array) -> Array:
    """`values` (samples, channels) with straight lines through the rows that are not `known`."""
    if known.all():
        return values
    result, time = np.array(values), np.arange(len(values))
    for column, rows in zip(result.T, known.T, strict=True):
        column[~rows] = np.interp(time[~rows], time[rows], column[rows]) if rows.any() else 0.0
    return result


def stretches(flags: Array) -> Array:
    """(count, 2): the start and stop of each run of True."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def averaged(record: Record, factor: int) -> Record:
    """The record at a sample time `factor` times as long; `first` still counts the rows of its dataset.

    An input is averaged over the interval for which it counts as held, and an output over one centred on its instant,
    so neither is shifted against the other.
    """
    if factor == 1:
        return record
    count, half = len(record.y) // factor, factor // 2
    v = record.v[: count * factor].reshape(count, factor, -1).mean(axis=1)

    def blocks(values: Array, lead: int) -> Array:
        padded = np.vstack([np.repeat(values[:1], lead, axis=0), values])[: count * factor]
        return np.asarray(padded.reshape(count, factor, -1).mean(axis=1))

    y = (blocks(record.y, half) + blocks(record.y, factor - 1 - half)) / 2
    y[0] = record.y[0] if factor < 4 else 2 * y[0] - record.y[: half + 1].mean(axis=0)
    return replace(record, v=v, y=y, measured=blocks(record.measured, half) > 0)


def excerpt(records: Sequence[Record], rows: int) -> tuple[Record, ...]:
    """About `rows` rows at most, in a few long windows that between them show every input moving."""
    if sum(len(record.y) for record in records) <= rows:
        return tuple(records)
    length = rows // _WINDOWS
    windows = [(k, start) for k, each in enumerate(records) for start in range(0, len(each.y) - SHORTEST_RUN, length)]
    sizes = np.array([min(length, len(records[k].y) - start) for k, start in windows])
    probes = np.arange(0, length, 1 + length // 100)
    worth = np.vstack([_movement(each, length, probes) for each in records]) * sizes[:, None]
    chosen, total = np.zeros(len(windows), bool), 1e-6 * worth.max(axis=0) + 1e-300
    while sizes[chosen].sum() <= rows - length / 2 and not chosen.all():
        # A neighbour of a chosen window is preferred, since a longer stretch shows slower dynamics.
        bonus = 1 + 0.5 * (np.roll(chosen, 1) | np.roll(chosen, -1))
        best = int(np.where(chosen, -1.0, np.log1p(worth / total).sum(axis=1) * bonus).argmax())
        chosen[best], total = True, total + worth[best]
    parts = []
    for (k, taken), group in groupby(range(len(windows)), key=lambda w: (windows[w][0], chosen[w])):
        starts = [windows[w][1] for w in group]
        parts += [records[k].cut(starts[0], starts[-1] + length)] * bool(taken)
    return tuple(parts)


def pose(records: Iterable[Record], dt: float, knowledge: Knowledge, time_scale: float, how: Detrend) -> Problem:
    """The Problem of these records. Trends are judged only where outputs are measured, so held-out rows shape none."""
    whole = tuple(_detrended(record, how) for record in records if record.measured.any())
    return Problem(tuple(run for each in whole for run in _runs(each)), dt, knowledge, time_scale, records=whole)


def levelled(record: Record) -> Record:
    """The record with the slope taken out of each signal, and its level left as it is."""

    def level(values: Array, known: Array) -> Array:
        return values - trend(values, known, sloping=True) + trend(values, known, sloping=False)

    return replace(record, v=level(record.v, np.ones(record.v.shape, bool)), y=level(record.y, record.measured))


def _movement(record: Record, length: int, probes: Array) -> Array:
    """(windows, independents): each one's variance in each window, times the share of the outputs that is measured."""
    rows = np.minimum(np.arange(0, len(record.y) - SHORTEST_RUN, length)[:, None] + probes, len(record.y) - 1)
    variances = np.array([each[rows].var(axis=1) for each in record.v.T]).T
    return variances if record.measured.all() else variances * record.measured[rows].mean(axis=(1, 2))[:, None]


def _detrended(record: Record, how: Detrend) -> Record:
    used = np.ones(record.v.shape, bool)
    if not record.measured.all():
        used[~record.measured.any(axis=1)] = False
    y, measured = detrend(record.y, record.measured, how)
    return replace(record, v=detrend(record.v, used, how)[0], y=bridged(y, measured), measured=measured)


def _runs(record: Record) -> list[Record]:
    if record.measured.all():
        return [record]
    lost = np.zeros(len(record.y), bool)
    for measured in record.measured.T:
        for start, stop in stretches(~measured):
            lost[start:stop] |= stop - start > _LONGEST_OUTPUT_HOLE or start == 0 or stop == len(lost)
    return [record.cut(start, stop) for start, stop in stretches(~lost) if stop - start >= SHORTEST_RUN]
