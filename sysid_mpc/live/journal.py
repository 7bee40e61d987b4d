"""One row for each cycle, in a CSV file that is itself a plant log."""

import os
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.common.wording import counted
from sysid_mpc.data.writing import as_text
from sysid_mpc.live.alarms import warn
from sysid_mpc.live.spooler import Spooler
from sysid_mpc.live.tags import Signals

STATUS, CLOCK = "cycle status", "unix ms"

_SYNC_EVERY = 1.0
"""Seconds between flushes to the disk itself. Fewer lose less in a power cut, and wear the disk more."""
_MOST_WAITING = 100_000
"""Rows kept in memory while the disk takes none: a day at one a second, in some tens of megabytes."""
_BEHIND = 100
"""Rows waiting before a disk that gives no error is said to hang."""


@dataclass(frozen=True, eq=False)
class Cycle:
    """`time` is in the plant's seconds. `u` acts from now on: the move if it was obeyed, and else the read-back.

    `more` holds further numbers by the names of their columns.
    """

    time: float
    u: Array
    d: Array
    y: Array
    setpoint: Array
    readback: Array
    move: Array
    prediction_error: Array
    status: str
    more: Mapping[str, float] = field(default_factory=dict)


class Journal:
    """Rows are written beside the cycle, each in one piece. While the disk is full or hangs, they wait in memory.

    `more` names further columns, which are filled from `Cycle.more`. With `append`, the file must have these columns.
    """

    def __init__(self, path: Path, signals: Signals, more: Sequence[str] = (), append: bool = False) -> None:
        self._path, self._more, self._synced = path, more, time.monotonic()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._file = path.open("r+b" if append else "xb", buffering=0)
        except OSError as cause:
            if not append:
                require_new(path)
            raise SysidMpcError(f"{path} cannot be written: {cause.strerror}. Choose another --journal.") from None
        cells = ",".join('"' + as_text(name).replace('"', '""') + '"' for name in header(signals, more))
        self._header = f"{cells}\n".encode("utf-8" if cells.isascii() else "utf-8-sig")
        if append:
            self._file.seek(-1, os.SEEK_END)
            self._header = b"\n" * (self._file.read(1) != b"\n")  # a power cut may have torn the last row
        self._spooler = Spooler(self._write, _MOST_WAITING)

    def add(self, cycle: Cycle) -> None:
        signals = (cycle.u, cycle.d, cycle.y, cycle.setpoint, cycle.readback, cycle.move, cycle.prediction_error)
        values = np.concatenate([*signals, [cycle.more.get(name, np.nan) for name in self._more]])
        numbers = ",".join("" if np.isnan(x) else f"{x:.9g}" for x in values)
        status = cycle.status.replace(", ", " ")
        self._spooler.put(f"{cycle.time:.14g},{numbers},{status},{time.time_ns() // 10**6}\n".encode())

    @property
    def trouble(self) -> str | None:
        """Why rows are not reaching the file."""
        if not (error := self._spooler.error) and self._spooler.backlog < _BEHIND:
            return None
        why = error.strerror if error else "the disk does not keep up"
        return f"{self._path} cannot be written: {why}. Control goes on, and the rows wait in memory."

    def close(self) -> None:
        """Warns if rows were lost."""
        if self._spooler.close():
            with suppress(OSError), self._file:
                self._file.write(self._header)
                os.fsync(self._file.fileno())
        if lost := self._spooler.dropped + self._spooler.backlog:
            warn(f"{self._path} lacks {counted(lost, 'row')}, which the disk did not take.")

    def _write(self, row: bytes) -> None:
        """If the disk refuses, the file keeps its whole rows."""
        row, end = self._header + row, self._file.tell()
        try:
            if self._file.write(row) != len(row):
                raise OSError(0, "the disk is full")
            if time.monotonic() - self._synced > _SYNC_EVERY:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()
        except OSError:
            with suppress(OSError):
                self._file.truncate(self._file.seek(end))
            raise
        self._header = b""


def column(key: str, signal: str) -> str:
    return f"{key} of {signal}"


def header(signals: Signals, more: Sequence[str]) -> list[str]:
    inputs, outputs = signals.inputs, signals.outputs
    kinds = {"setpoint": outputs, "readback": inputs, "move": inputs, "error": outputs}
    extras = [column(word, name) for word, names in kinds.items() for name in names]
    # In the last column, the status would be read as the quality of the whole row.
    return ["time", *inputs, *signals.disturbances, *outputs, *extras, *more, STATUS, CLOCK]


def require_new(path: Path) -> None:
    """Refuse a journal that would overwrite something."""
    if os.path.lexists(path):
        raise SysidMpcError(f"{path} exists, and a journal is never overwritten. Give --journal a new name.")
