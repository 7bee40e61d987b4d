"""A step test on the terminal, from its first line to its registered model."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, redirect_stdout
from pathlib import Path

import click
import numpy as np

from sysid_mpc.cli import model_view, options, terminal
from sysid_mpc.cli.online import show_cycles, show_ranges
from sysid_mpc.cli.spooled_output import spooled_output
from sysid_mpc.cli.stopping import stop_request
from sysid_mpc.common.wording import counted, duration, number
from sysid_mpc.live.journal import Cycle
from sysid_mpc.models.summary import PAIR_HEADER, pair_rows
from sysid_mpc.pipeline.step_testing import Result, StepTest
from sysid_mpc.registry import Registry
from sysid_mpc.step_test.tester import Tester

_LONGEST_REHEARSAL = 20_000
_PATIENCE = 5
"""Cycles for which a stop waits for inputs that do not come back, as when the link is down."""


def run_test(
    test: StepTest,
    store: Registry,
    *,
    name: str,
    journal: Path,
    write: bool,
    cycles: int | None,
    registry: Path,
    report: Path | None,
    as_json: bool,
) -> None:
    """Exit 1 if the plant was to be moved, and no model came of it."""
    events: Counter[str] = Counter()
    with (
        stop_request() as asked,
        spooled_output(),
        test.started(journal, write) as tester,
        redirect_stdout(sys.stderr if as_json else sys.stdout),
    ):
        live = test.session is not None
        role = (
            "Rehearsing a step test on"
            if not live
            else "This step test WRITES to"
            if write
            else "Only showing what a step test would do (no --write) on"
        )
        under = f", under the controller of {test.candidate.reference}" if test.candidate else ""
        terminal.say(f"{role} {test.place}{under}, every {duration(tester.dt)}. Ctrl-C stops it.")
        if test.earlier:
            terminal.say(f"It goes on from the {counted(test.earlier, 'row')} in {journal}.")
        stop = _Stop(tester, asked, cycles or (None if live else _LONGEST_REHEARSAL))
        with closing(test.cycles(stop, lambda: _connected(test))) as running:
            watched = _watched(running, tester, stop, events, live)
            if live:
                show_cycles(watched, test.specification.signals)
            for _ in watched:
                pass
        if tester.acting and not tester.ended:
            terminal.warn("The inputs could not be returned to where they were found. Check them.")
    summary = {"journal": journal, "write": write, "cycles": stop.cycles, "events": events}
    if not tester.acting:
        if as_json:
            terminal.print_json({"model": None, "finished": False} | summary)
        else:
            terminal.say(f"Stopped after {counted(stop.cycles, 'cycle')}, nothing written. Add --write to test.")
        return
    result = test.result()
    reference = store.save(name, result.model) if result.model else None
    _conclude(result, reference, summary, registry, as_json)
    if report and result.model and result.data and reference:
        from sysid_mpc.report import step_test_report

        page = step_test_report(
            reference,
            result.model,
            result.data,
            test.specification.limits,
            result.needed,
            command=options.typed_command(),
        )
        terminal.write_report(report, page, as_json)
    if reference is None:
        click.get_current_context().exit(1)
    if result.finished and not as_json:
        terminal.next_step(options.next_command(registry, "deploy-controller", reference))


class _Stop:
    """Whether to stop now. A request first takes the inputs back, within the `most` cycles if one cycle will do."""

    def __init__(self, tester: Tester, asked: Callable[[], int], most: int | None) -> None:
        self._tester, self._asked, self._most = tester, asked, most or math.inf
        self.cycles, self._deadline = 0, math.inf

    def __call__(self) -> bool:
        tester = self._tester
        if not tester.acting:
            return bool(self._asked()) or self.cycles >= self._most
        if (self._asked() or self.cycles >= self._most - 1) and math.isinf(self._deadline):
            tester.finish()
            travel = np.max(2 * tester.specification.amplitude / tester.limits.du_max)
            self._deadline = self.cycles + math.ceil(travel) + _PATIENCE
        return tester.ended or self._asked() > 1 or self.cycles >= self._deadline


def _connected(test: StepTest) -> None:
    assert test.session is not None
    show_ranges(test.session)
    ranges = test.session.process.ranges
    if any(math.isinf(ranges[name].high - ranges[name].low) for name in test.specification.signals.outputs):
        terminal.warn("Some outputs have no valid range, so a failed sensor may be believed. Set one in the tags file.")


def _watched(cycles: Iterable[Cycle], tester: Tester, stop: _Stop, events: Counter[str], live: bool) -> Iterator[Cycle]:
    """The cycles, with the reach of the inputs shown at the start, and each new fit as it comes."""
    model, trouble, began = None, "", False
    for cycle in cycles:
        stop.cycles += 1
        events.update(cycle.status.split(", "))
        if not began and (began := bool(np.isfinite(tester.center).all())):
            _show_reach(tester)
        review = tester.review
        if review.model is not model and (model := review.model) and review.progress:
            good, total = int((~review.progress.unfinished).sum()), review.progress.unfinished.size
            terminal.say(
                f"After {duration(cycle.time)}: {good} of {counted(total, 'pair')} done. "
                f"{_still_needed(review.progress.needed)}"
            )
            if live:
                terminal.table(PAIR_HEADER, pair_rows(model.info.pairs))
        if review.trouble != trouble and (trouble := review.trouble) and model:
            terminal.warn(trouble)
        yield cycle


def _show_reach(tester: Tester) -> None:
    specification = tester.specification
    ends = zip(specification.signals.inputs, tester.center, *specification.reach(tester.center), strict=True)
    terminal.table(
        ("Input", "Found at", "Tested from", "to"), [(name, *(number(x, 5) for x in each)) for name, *each in ends]
    )
    if not specification.limited.any():
        terminal.warn("No output has a limit, so only the amplitudes bound the test. See --y-min and --y-max.")


def _still_needed(seconds: float) -> str:
    if math.isinf(seconds):
        return "The time still needed is not known yet."
    return f"About {duration(float(f'{seconds:.2g}'))} still needed." if seconds else "Checking that it is enough."


def _conclude(result: Result, reference: str | None, summary: dict[str, object], registry: Path, as_json: bool) -> None:
    if as_json:
        found = model_view.as_data(reference, result.model) if reference and result.model else {"model": None}
        terminal.print_json(found | {"finished": result.finished, "time_needed": result.needed} | summary)
    elif result.model:
        model_view.show_fit(result.model)
        terminal.say(f"\nRegistered {reference} in {registry}: {result.model.info.label}.")
    if not result.finished:
        state = (
            f"There is no model yet. {result.trouble}"
            if result.trouble
            else _still_needed(result.needed) * bool(result.needed)
        )
        terminal.warn(
            f"The test was stopped before its end. {state} The same command goes on from the journal.".replace(
                "  ", " "
            )
        )
