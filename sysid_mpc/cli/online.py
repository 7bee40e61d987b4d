"""sysid-mpc deploy-controller --opcua"""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Iterable
from contextlib import closing, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sysid_mpc.cli import terminal
from sysid_mpc.cli.stopping import stop_request
from sysid_mpc.common.wording import counted, duration, number

if TYPE_CHECKING:
    from sysid_mpc.live.journal import Cycle
    from sysid_mpc.live.runner import Runner
    from sysid_mpc.models import Model

_SECONDS_BETWEEN_LINES = 1.0


def run_online(
    registry: Path,
    name: str,
    overrides: dict[str, Any] | None,
    tags: Path,
    *,
    write: bool,
    cycles: int | None,
    journal: Path | None,
    as_json: bool,
) -> None:
    """Run until `cycles` are done or Ctrl-C. Exit 1 if `write` never brought an input under control."""
    from sysid_mpc.cli.spooled_output import spooled_output
    from sysid_mpc.live.approval import find_controller
    from sysid_mpc.live.session import Session
    from sysid_mpc.live.tags import read_tags
    from sysid_mpc.registry import Registry

    candidate = find_controller(Registry(registry), name, overrides)
    nodes, record = read_tags(tags, candidate.model), candidate.record
    with stop_request() as asked, spooled_output():
        session = Session(candidate, nodes, write=write, journal=journal)
        if candidate.objection:
            terminal.warn(f"This controller could not run with --write. {candidate.objection}")
        which = f"Controller {record.number}" if record else "An unverified controller"
        role = "WRITES to" if write else "only advises (no --write) on"
        period = duration(candidate.controller.dt)
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            terminal.say(f"{which} of {candidate.reference} {role} {nodes.endpoint}, every {period}. Ctrl-C stops it.")
            running = session.run(lambda: asked() or session.cycles == cycles, connected=lambda: show_ranges(session))
            with closing(running):
                show_cycles(running, candidate.model)
        events = ", ".join(f"{word} {count}" for word, count in session.events.most_common())
        if as_json:
            run = {"model": candidate.reference, "controller": record and record.number, "write": write}
            counts = {"cycles": session.cycles, "in_control": session.in_control, "events": session.events}
            terminal.print_json(run | {"journal": journal} | counts)
        else:
            outcome = f"in control for {session.in_control}" if write else "nothing written"
            terminal.say(f"Stopped after {counted(session.cycles, 'cycle')}, {outcome}. {events}")
        if write and not session.in_control:
            terminal.warn(f"No input ever came under control. The statuses say why: {events or 'no cycle ran'}.")
            click.get_current_context().exit(1)


def show_ranges(session: Runner) -> None:
    rows = [
        [name, number(valid.low, 6), number(valid.high, 6), valid.source, number(valid.max_change, 4)]
        for name, valid in session.process.ranges.items()
    ]
    terminal.table(["Signal", "Valid from", "to", "Given by", "Largest change"], rows)
    for index, uri in session.link.namespaces.bound.items():
        if uri:
            terminal.say(f"ns={index} is {uri}. With nsu={uri} in the tags file, it stays so from run to run.")


def show_cycles(cycles: Iterable[Cycle], model: Model) -> None:
    status, shown_at = None, 0.0
    for cycle in cycles:
        if cycle.status != status or time.monotonic() - shown_at > _SECONDS_BETWEEN_LINES:
            terminal.say(_line(cycle, model))
            status, shown_at = cycle.status, time.monotonic()


def _line(cycle: Cycle, model: Model) -> str:
    outputs = zip(model.outputs, cycle.y, cycle.setpoint, strict=True)
    inputs = zip(model.inputs, cycle.readback, cycle.move, strict=True)
    parts = [
        f"{name} {number(y, 4)}" + f" ({number(setpoint, 4)})" * (not math.isnan(setpoint))
        for name, y, setpoint in outputs
    ]
    parts += [f"{name} {number(u, 4)} -> {number(move, 4)}" for name, u, move in inputs]
    return "  ".join([f"{cycle.time:>8.10g} s", *parts, cycle.status])
