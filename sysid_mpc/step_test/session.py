"""A test on a live plant, through the runner's link, gate, modes and journal."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from sysid_mpc.live.entries import entry_nodes
from sysid_mpc.live.journal import Cycle, Journal, column
from sysid_mpc.live.plan_file import Outlook
from sysid_mpc.live.runner import Runner
from sysid_mpc.live.tags import Tags
from sysid_mpc.live.validity import ValidRange
from sysid_mpc.step_test.journalling import StepJournal
from sysid_mpc.step_test.tester import Tester

_WIDTHS = 4.0
"""With no model, an output is believed up to this many times the distance between its limits beyond them."""


class StepSession(Runner):
    """`journal` has taken in any earlier run."""

    def __init__(self, tester: Tester, tags: Tags, write: bool, path: Path) -> None:
        super().__init__(tester.specification.signals, tester, tags, write, path)  # type: ignore[arg-type]
        self._tester = tester
        self.journal = StepJournal(path, tester, [column(*each) for each in entry_nodes(tags)], tags.time_scale)

    def _ranges(self) -> Mapping[str, ValidRange]:
        found, specification = dict(super()._ranges()), self._tester.specification
        if specification.closed_loop:
            return found
        for name, low, high in zip(
            self._model.outputs, specification.limits.y_min, specification.limits.y_max, strict=True
        ):
            margin = _WIDTHS * float(high - low)
            found[name] = ValidRange(float(low) - margin, float(high) + margin)
        return found

    def _open_journal(self, path: Path, columns: list[str]) -> Journal:
        return self.journal.open()

    def _outlook(self) -> Outlook | None:
        ahead = self._tester.ahead() if self._planned else None
        return ahead and Outlook(self._tester.dt * np.arange(1, len(ahead[0]) + 1), *ahead)

    def _completed(self, cycle: Cycle) -> Cycle:
        tick, obeyed = self.journal.first + round(cycle.time / self._tester.dt), (cycle.u == cycle.move) & self._writing
        self._tester.record(tick, cycle.u, cycle.d, cycle.y, obeyed)
        setpoint = cycle.setpoint if self._tester.specification.closed_loop else np.nan * cycle.setpoint
        return self.journal.row(replace(cycle, time=tick * self._tester.dt, setpoint=setpoint))
