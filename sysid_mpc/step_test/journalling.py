"""A test's journal: the runner's, with the centre of each input, so that a stopped test can go on from it."""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.common.names import quoted
from sysid_mpc.live.journal import CLOCK, STATUS, Cycle, Journal, column, header
from sysid_mpc.live.journal_reading import read_journal
from sysid_mpc.step_test.tester import Tester

CENTER = "center"


class StepJournal:
    """It hands the rows of an earlier run to the tester when it is made. `first` is then this run's first tick.

    `more` names the runner's own further columns. `time_scale` is for the pause since that run.
    """

    def __init__(self, path: Path, tester: Tester, more: Sequence[str] = (), time_scale: float = 0.0) -> None:
        self.path, self._tester, self.first, self.earlier = path, tester, 0, 0
        signals = tester.specification.signals
        self._more = [*more, *(column(CENTER, name) for name in signals.inputs)]
        self._exists = path.exists()
        if not self._exists:
            return
        rows, again = read_journal(path), "Give --journal a new name, or the options of that test."
        if rows is None or not rows.named(CENTER):
            raise SysidMpcError(
                f"{path} is not the journal of a step test, and is never overwritten. Give --journal a new name."
            )
        if differing := set(rows.columns) ^ set(
            ours := [each for each in header(signals, self._more) if each != STATUS]
        ):
            raise SysidMpcError(
                f"{path} is from a test of other signals: it differs in {quoted(sorted(differing)[:4])}. {again}"
            )
        if list(rows.columns) != ours:
            raise SysidMpcError(f"{path} has the signals in another order. {again}")
        ticks = np.round(rows.times / tester.dt)
        if len(ticks) > 1 and (abs((step := np.diff(rows.times).min()) / tester.dt - 1) > 1e-6):
            raise SysidMpcError(f"{path} has a row every {step:g} s, and this test one every {tester.dt:g} s. {again}")
        if len(ticks):
            pause = max(np.nan_to_num(time.time() - rows.columns[CLOCK][-1] / 1000), 0.0) * time_scale
            self.first, self.earlier = int(ticks[-1] + max(pause // tester.dt, 1 if time_scale else 20)), len(ticks)
            u, d, y = (rows.of(names) for names in (signals.inputs, signals.disturbances, signals.outputs))
            tester.resume(ticks.astype(int), u, d, y, rows.of(signals.inputs, CENTER)[-1])

    def open(self) -> Journal:
        return Journal(self.path, self._tester.specification.signals, self._more, append=self._exists)

    def row(self, cycle: Cycle) -> Cycle:
        """With the centres."""
        centers = dict(zip(self._more[-len(cycle.u) :], self._tester.center.tolist(), strict=True))
        return replace(cycle, more={**cycle.more, **centers})


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Two tests on one journal would also be two tests on one plant."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path.with_name(f".{path.name}.lock"), timeout=0))
        except Timeout:
            raise SysidMpcError(f"Another test is writing {path}. Stop it before you go on.") from None
        except OSError as cause:
            raise SysidMpcError(f"{path} cannot be written: {cause.strerror}. Choose another --journal.") from None
        yield
