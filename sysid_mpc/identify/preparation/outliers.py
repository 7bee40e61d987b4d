"""Find spikes: an output that leaves its neighbours for a sample or three, far faster than it otherwise moves."""

from dataclasses import replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.preparation.records import Record, bridged

_REACH = 3
"""Samples that a spike may last. A longer one could be the plant's response."""
_STEPS = 3.0
"""A spike is this many times a large ordinary step, which for white noise is about seven standard deviations."""
_SAMPLE = 2000


def without_spikes(record: Record) -> tuple[Record, int]:
    """The record with its spikes marked as not measured and bridged, and how many there were."""
    found = [_spikes(signal, record.v) for signal in record.y.T]
    count = sum(len(rows) for rows in found)
    if not count:
        return record, 0
    measured = record.measured.copy()
    for output, rows in enumerate(found):
        measured[rows, output] = False
    return replace(record, y=bridged(record.y, measured), measured=measured), int((record.measured & ~measured).sum())


def _spikes(signal: Array, v: Array) -> Array:
    steps = np.abs(np.diff(signal))
    sample = steps[:: 1 + len(steps) // _SAMPLE]
    # Zero steps are left out, or one count of a coarse sensor would be a spike.
    moving = np.sort(sample[sample > 0])
    if len(moving) < 10:
        return np.empty(0, int)
    least = _STEPS * moving[int(0.9 * len(moving))]
    rows = np.unique(np.flatnonzero(steps > 0.7 * least)[:, None] + np.arange(-1, _REACH))
    rows = rows[(rows >= 0) & (rows < len(signal))]
    if not len(rows):
        return rows
    last = len(signal) - 1
    around = last - np.abs(last - np.abs(rows[:, None] + np.arange(-3 * _REACH, 3 * _REACH + 1)))
    window = signal[around.clip(0, last)]
    away = np.abs(signal[rows] - np.sort(window[:, 2 * _REACH : 4 * _REACH + 1], axis=1)[:, _REACH])
    if not (away > least).any():
        return rows[:0]
    # An output that often steps at once and stays there also makes pulses, when two such steps come close together.
    sudden = np.abs(signal[rows] - signal[rows - 1])
    jumps = (rows > 0) & (sudden > least)
    after, before = (np.median(each, axis=1) for each in (window[jumps, 3 * _REACH :], window[jumps, : 3 * _REACH]))
    lasting = np.sort(sudden[jumps][np.abs(sudden[jumps] - np.abs(after - before)) < 0.3 * sudden[jumps]])
    if len(lasting) >= 5:
        least = 1.5 * lasting[int(0.8 * len(lasting))]
    far = away > least
    rows = rows[far][away[far] > 3 * _STEPS * np.median(np.abs(np.diff(window[far], axis=1)), axis=1)]
    return rows[~_caused(rows, v)] if len(rows) else rows


def _caused(rows: Array, v: Array) -> Array:
    """Which of the rows share their distance from an input's last move with too many others to be chance."""
    caused = np.zeros(len(rows), bool)
    for signal in v.T:
        change = np.abs(np.diff(signal, prepend=signal[0]))
        moves = np.flatnonzero(change > 0.2 * change.max())
        if 0 < len(moves) < len(signal) / 8:
            since = rows - np.r_[0, moves][np.searchsorted(moves, rows, side="right")]
            _, group, counts = np.unique(since, return_inverse=True, return_counts=True)
            caused |= counts[group] >= max(3, 0.2 * len(moves), 4 * len(rows) * len(moves) / len(signal))
    return caused
