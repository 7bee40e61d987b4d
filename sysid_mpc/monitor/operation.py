"""A stretch of operation as the monitor takes it, from a journal or from any log."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError
from sysid_mpc.common.names import quoted
from sysid_mpc.control.interface import Limits
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.live.journal_reading import JournalRows
from sysid_mpc.models import Model

_OUT_OF_CONTROL = {"manual", "taking-over", "off", "disconnected", "blind", "server-not-running", "entries-refused"}
_LONGEST_GAP = 1000
"""Rows that stand for any longer pause."""


@dataclass(frozen=True, eq=False)
class Operation:
    """Arrays are (rows, signals), with NaN for what is missing or was not logged.

    `in_control` (rows,) is 1 or 0 where a journal tells it. `limits` are those in force in each row. `times` are the
    seconds in each row's own log, which is `sources[source]`, a name and a checksum.
    """

    dt: float
    sources: tuple[tuple[str, str], ...]
    times: Array
    source: Array
    u: Array
    d: Array
    y: Array
    setpoint: Array
    in_control: Array
    limits: Limits

    def when(self, row: int) -> tuple[str, float]:
        return self.sources[int(self.source[row])][0], float(self.times[row])


def of_journal(name: str, rows: JournalRows, model: Model, limits: Limits) -> Operation:
    """Skipped cycles count as out of control."""
    if lacking := [each for each in model.inputs + model.disturbances + model.outputs if each not in rows.columns]:
        raise DataError(f"{name} is the journal of another model: it has no column for {quoted(lacking)}.")
    if len(rows.times) < 2:
        raise DataError(f"{name} has too few rows. Let the controller run for several settling times.")
    dt = float(np.median(np.diff(rows.times)))
    at = np.r_[0, np.cumsum(np.clip(np.round(np.diff(rows.times) / dt), 1, _LONGEST_GAP))].astype(int)

    def gridded(values: Array, otherwise: Array | float = np.nan) -> Array:
        grid = np.full((at[-1] + 1, *values.shape[1:]), np.nan)
        grid[at] = values
        return np.where(np.isnan(grid), otherwise, grid)

    u, (words, which) = rows.of(model.inputs), np.unique(rows.statuses, return_inverse=True)
    allowed = np.array([not _OUT_OF_CONTROL.intersection(each.split()) for each in words], bool)[which]
    obeyed = allowed & (u == rows.of(model.inputs, "move")).all(axis=1)
    own = {
        key: gridded(rows.of(model.outputs if key[0] == "y" else model.inputs, key), each)
        for key, each in vars(limits).items()
    }
    u, d, y = (gridded(rows.of(names)) for names in (model.inputs, model.disturbances, model.outputs))
    setpoint = gridded(rows.of(model.outputs, "setpoint"))
    times = np.interp(np.arange(at[-1] + 1), at, rows.times)
    return Operation(
        dt, ((name, rows.sha256),), times, 0 * times, u, d, y, setpoint, gridded(obeyed, 0.0), Limits(**own)
    )


def of_log(data: Dataset, setpoint: Array, limits: Limits) -> Operation:
    times, own = (
        data.dt * np.arange(len(data)),
        {key: np.tile(each, (len(data), 1)) for key, each in vars(limits).items()},
    )
    source = ((data.source.name, data.source.sha256),)
    return Operation(data.dt, source, times, 0 * times, data.u, data.d, data.y, setpoint, np.nan * times, Limits(**own))


def joined(parts: Sequence[Operation]) -> Operation:
    """End to end, in the order given."""
    for each in parts:
        if abs(each.dt / parts[0].dt - 1) > 1e-3:
            raise DataError(
                f"{parts[0].sources[0][0]} has a row every {parts[0].dt:g} s, and {each.sources[0][0]} one every "
                f"{each.dt:g} s. Monitor them one at a time."
            )
    arrays = {f.name: np.concatenate([getattr(each, f.name) for each in parts]) for f in fields(Operation)[2:-1]}
    arrays["source"] = np.repeat(np.arange(len(parts)), [len(each.times) for each in parts])
    limits = Limits(**{key: np.vstack([getattr(each.limits, key) for each in parts]) for key in vars(parts[0].limits)})
    return Operation(parts[0].dt, sum((each.sources for each in parts), ()), limits=limits, **arrays)
