"""A small file beside the journal, with the limits and the newest plan, so that a run can be followed from outside."""

import json
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.common.files import write_text
from sysid_mpc.common.plain import plain
from sysid_mpc.control.interface import Limits
from sysid_mpc.live.spooler import Spooler

_EVERY = 0.5
"""Real seconds between two writes, at least."""
_MOST_POINTS = 120
_LIMITS = ("u_min", "u_max", "y_min", "y_max")


@dataclass(frozen=True, eq=False)
class Outlook:
    """`times` (points,) are seconds ahead. Row k of `u` is held until times[k], when `y` is expected."""

    times: Array
    u: Array
    y: Array


def plan_path(journal: Path) -> Path:
    return journal.with_name(f"{journal.name}.plan.json")


class PlanFile:
    """No cycle waits for it, and a write that fails is dropped."""

    def __init__(self, journal: Path) -> None:
        self._path, self._written = plan_path(journal), -np.inf
        self._spooler = Spooler(self._write, 1)

    def update(self, now: float, limits: Limits, outlook: Callable[[], Outlook | None]) -> None:
        """`now` is the time of the journal's newest row."""
        if time.monotonic() - self._written < _EVERY:
            return
        content, self._written = {key: getattr(limits, key) for key in _LIMITS}, time.monotonic()
        if found := outlook():
            some = np.unique(np.round((len(found.times) - 1) * np.linspace(0, 1, _MOST_POINTS) ** 1.5).astype(int))
            content |= {"time": now} | {key: each[some] for key, each in vars(found).items()}
        self._spooler.put(content)

    def close(self) -> None:
        self._spooler.close()

    def _write(self, content: dict[str, Array]) -> None:
        with suppress(SysidMpcError):
            write_text(self._path, json.dumps(plain(content)))


def read_plan(path: Path, inputs: int, outputs: int) -> dict[str, Array]:
    """The limits, and `time` with the fields of an Outlook if there is one. NaN is no limit. Empty if unusable."""
    try:
        found = {key: np.array(each, float) for key, each in json.loads(path.read_text("utf-8")).items()}
        shapes = {key: (inputs if key[0] == "u" else outputs,) for key in _LIMITS}
        if "time" in found:
            points = len(found["times"])
            shapes |= {"time": (), "times": (points,), "u": (points, inputs), "y": (points, outputs)}  # type: ignore[dict-item]
        return {key: found[key].reshape(shape) for key, shape in shapes.items()}
    except (OSError, ValueError, TypeError, LookupError, AttributeError):
        return {}
