"""Run anything that moves a live plant: read, decide, write and record, once a cycle."""

from collections import Counter
from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

from sysid_mpc.common.errors import ControllerError
from sysid_mpc.control.interface import Controller
from sysid_mpc.control.settings import named
from sysid_mpc.live.alarms import Alarms, warn
from sysid_mpc.live.clock import Clock
from sysid_mpc.live.display import Display
from sysid_mpc.live.entries import EntryReader, entry_nodes
from sysid_mpc.live.journal import Cycle, Journal, column
from sysid_mpc.live.link import Link
from sysid_mpc.live.liveness import ForcedResponse
from sysid_mpc.live.plan_file import Outlook, PlanFile
from sysid_mpc.live.process import ProcessInterface
from sysid_mpc.live.ranges import default_ranges
from sysid_mpc.live.supervisor import Decision, Supervisor
from sysid_mpc.live.tags import Tags
from sysid_mpc.live.validity import ValidRange
from sysid_mpc.models import Model

_THIS_MACHINE = ("127.0.0.1", "::1", "localhost")
_FIRST_READINGS = 1.0
"""The most real seconds between the readings before the first cycle. More outlasts longer faults, and starts later."""


class Runner:
    """Without `write` nothing at all is sent to the server but reads. `tags` must be those of the model.

    `cycles` counts those that ran, `in_control` those in which a move was obeyed, and `events` the status words.
    """

    def __init__(self, model: Model, controller: Controller, tags: Tags, write: bool, journal: Path | None) -> None:
        if write and tags.time_scale != 1 and urlsplit(tags.endpoint).hostname not in _THIS_MACHINE:
            raise ControllerError(
                f"time_scale = {tags.time_scale:g} is for a simulator on this machine, and would run a real plant's "
                "controller at the wrong speed. Take it out of the tags file."
            )
        self._model, self._controller, self._tags = model, controller, tags
        self._writing, self._journal_path, self._alarms = write, journal, Alarms()
        self._supervisor = Supervisor(controller, model, tags, write, self._alarms)
        self._response = ForcedResponse(model, controller.dt)
        self.cycles = self.in_control = 0
        self._planned = False
        self.events: Counter[str] = Counter()
        untagged = self._supervisor.tracked & [tag.setpoint is None for tag in tags.outputs.values()]
        if untagged.any():
            warn(f"No set-point node is given for {named(self._model.outputs, untagged)}: the first reading is held.")

    def run(
        self, stopped: Callable[[], object], clock: Clock | None = None, connected: Callable[[], None] = lambda: None
    ) -> Generator[Cycle, None, None]:
        """Yield each cycle once it is done. Only a failure to connect at the start is an error.

        `connected` is called before the first cycle, once `link` and `process` are there.
        """
        clock, last = clock or Clock(self._controller.dt / self._tags.time_scale), -1
        with ExitStack() as stack:
            self._connect(stack.enter_context(closing(Link(self._tags, clock.now))))
            path, columns = self._journal_path, [column(*entry) for entry in entry_nodes(self._tags)]
            journal = path and stack.enter_context(closing(self._open_journal(path, columns)))
            plans = path and stack.enter_context(closing(PlanFile(path)))
            stack.callback(self._sign_off)
            connected()
            for readings in self.process.settle(lambda: clock.sleep(min(clock.period, _FIRST_READINGS))):
                if readings:
                    self._entries.read(readings, self._alarms)
            while (tick := clock.wait(stopped)) is not None:
                self._alarms.next_cycle()
                if tick > last + 1:
                    self._alarms.add("overrun")
                if journal and (trouble := journal.trouble):
                    self._alarms.add("journal-delayed", message=trouble)
                cycle, last = self._completed(self._cycle(clock, tick)), tick
                self.cycles += 1
                self.events.update(cycle.status.split(", "))
                if journal:
                    journal.add(cycle)
                if plans:
                    plans.update(cycle.time, self._controller.limits, self._outlook)
                yield cycle

    def _connect(self, link: Link) -> None:
        controller, tags, defaults, tuning = self._controller, self._tags, dict(self._ranges()), self._controller.tuning
        for name, seconds in tuning.get("analyser_interval", {}).items():
            defaults[name] = replace(defaults[name], interval=seconds)
        self.link = link
        self.process = ProcessInterface(link, tags, controller.limits, defaults, controller.dt, self._alarms)
        steps = tuning.get("u_step", {})
        self._entries = EntryReader(tags, self.process.limits, self.process.ranges, link.variables, steps)
        self._display = Display(tags, link.variables, getattr(controller, "prediction", None))

    def _ranges(self) -> Mapping[str, ValidRange]:
        """Those that hold where neither the tags file nor the server gives one."""
        return default_ranges(self._model, self._controller.limits, self._controller.dt)

    def _open_journal(self, path: Path, columns: list[str]) -> Journal:
        return Journal(path, self._model, columns)

    def _outlook(self) -> Outlook | None:
        """What the controller planned in this cycle, if anything."""
        plan = self._planned and hasattr(self._controller, "prediction") and self._controller.prediction()
        return Outlook(plan.times, plan.u, plan.y) if plan else None

    def _watch(self, decision: Decision) -> None:
        """Look over a cycle's decision, while there is still time to add to its status."""

    def _completed(self, cycle: Cycle) -> Cycle:
        """The cycle as it goes into the journal."""
        return cycle

    def _cycle(self, clock: Clock, tick: int) -> Cycle:
        time, supervisor, alarms, began = tick * self._controller.dt, self._supervisor, self._alarms, clock.now()
        scan, self._planned = self.process.scan(time), False
        if not scan.readings:
            supervisor.cut_off()
            u, y = scan.readback, scan.y
            return Cycle(time, u, scan.d, y, y, u, u, y, alarms.status())
        entries = self._entries.read(scan.readings, alarms)
        self.process.release(entries.off if entries.enabled else self._tags.inputs)
        decision = supervisor.decide(tick, scan, entries)
        move, obeyed, self._planned = decision.move, np.full(len(decision.move), np.nan), decision.planned
        if not decision.advice and clock.now() - began > max(clock.period, self._tags.timeout):
            alarms.add("too-late")
        elif not decision.advice:
            move, obeyed = self.process.send(decision.move, entries.limits)
        supervisor.sent(obeyed)
        moved = decision.free & ~np.isnan(obeyed)
        self.in_control += bool(moved.any())
        self.process.scanner.compare(self._response, scan.readback)
        self._watch(decision)
        if self._writing:
            used = zip(self._tags.signals, np.concatenate([moved, ~np.isnan(scan.y), ~np.isnan(scan.d)]), strict=True)
            values = self._display.statuses(alarms.status, {name for name, on in used if on} - entries.off, moved.any())
            self.process.write(values | (self._display.plan() if decision.planned else {}), "display-refused")
        u = np.where(np.isnan(obeyed), scan.readback, obeyed)
        more = {column(*entry): value for entry, value in entries.values.items() if np.isfinite(value)}
        signals = (u, scan.d, scan.y, decision.setpoint, scan.readback, move, decision.prediction_error)
        return Cycle(time, *signals, alarms.status(), more)

    def _sign_off(self) -> None:
        """Leave no status behind that says the plant is under control."""
        if self._writing and self.cycles:
            self.process.write(self._display.statuses(lambda name: "stopped", (), False), "display-refused")
