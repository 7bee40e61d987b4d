"""Read a journal back exactly as it was written, with its statuses. It may still be growing."""

import csv
import hashlib
import io
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError
from sysid_mpc.data.writing import from_text
from sysid_mpc.live.journal import CLOCK, STATUS, column

_LONGEST_HEADER = 1_000_000
_ENDING = f'"{STATUS}","{CLOCK}"'.encode()


@dataclass(frozen=True, eq=False)
class JournalRows:
    """`columns` has every one but the status, by name and in the file's order."""

    columns: dict[str, Array]
    statuses: Array
    sha256: str

    @property
    def times(self) -> Array:
        return self.columns["time"]

    def named(self, key: str) -> list[str]:
        """The signals that have a column of this kind, such as "move"."""
        return [name for name in self.columns if column(key, name) in self.columns]

    def of(self, signals: Sequence[str], key: str = "") -> Array:
        """(rows, signals): their own columns, or those of one kind. NaN where there is none."""
        absent = np.full(len(self.times), np.nan)
        found = [self.columns.get(column(key, name) if key else name, absent) for name in signals]
        return np.reshape(found, (len(signals), len(absent))).T


def is_journal(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.readline(_LONGEST_HEADER).rstrip().endswith(_ENDING)
    return False


def read_journal(path: Path, last_bytes: int | None = None) -> JournalRows | None:
    """All of it, or the rows in its `last_bytes`. None if the file is not a journal. Torn rows are left out."""
    import pandas as pd

    try:
        with path.open("rb") as file:
            first = file.readline(_LONGEST_HEADER)
            if not first.rstrip().endswith(_ENDING):
                return None
            if last_bytes and (start := path.stat().st_size - last_bytes) > len(first):
                file.seek(start)
                file.readline()
            rest = file.read()
        names = [from_text(each) for each in next(csv.reader([first.decode("utf-8-sig")]))]
    except OSError as cause:
        raise DataError(f"{path} cannot be read: {cause.strerror}. Check the path.") from None
    except (UnicodeDecodeError, csv.Error):
        return None
    if names[0] != "time" or len(set(names)) < len(names):
        return None
    whole = b"\n".join(line for line in rest.split(b"\n")[:-1] if line.count(b",") == len(names) - 1)
    table = pd.read_csv(
        io.BytesIO(whole), names=names, quoting=csv.QUOTE_NONE, encoding_errors="replace", low_memory=False
    )
    statuses = table.pop(STATUS).fillna("").astype(str).to_numpy()
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float).replace([np.inf, -np.inf], np.nan)
    kept = numbers["time"].notna().to_numpy()
    if (np.diff(numbers["time"].to_numpy()[kept]) <= 0).any():
        raise DataError(f"The times in {path} do not rise from row to row. Use the journal as it was written.")
    columns = {str(name): each.to_numpy()[kept] for name, each in numbers.items()}
    return JournalRows(columns, statuses[kept], hashlib.sha256(first + rest).hexdigest())
