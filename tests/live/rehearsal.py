"""A real server and a real session in step with each other: time passes only when the session waits for its cycle."""

import json
import time
from dataclasses import replace
from functools import cache

import numpy as np

from sysid_mpc.control.kinds import build_controller, parse_controller
from sysid_mpc.live.approval import Candidate
from sysid_mpc.live.clock import Clock
from sysid_mpc.live.dcs import Dcs
from sysid_mpc.live.session import Session
from sysid_mpc.plants import get_plant
from sysid_mpc.registry import ControllerRecord

PLANT = get_plant("quad-tank-min")
MODEL = PLANT.linearize(2.0)
LIMITS = {"u_min": 2.3, "u_max": 3.7, "du_max": 0.1}
SHED_AFTER = 7.0
PATIENT = 60.0
"""A time-out that a busy machine does not reach."""


@cache
def _tuning(table):
    return build_controller(MODEL, parse_controller(json.loads(table))).tuning


def tuning_of(kind, settings=LIMITS):
    return _tuning(json.dumps({"kind": kind} | settings))


def candidate(kind, settings=LIMITS, validation=None):
    """A new controller that may write."""
    controller = build_controller(MODEL, parse_controller(tuning_of(kind, settings)))
    blank = ControllerRecord(**dict.fromkeys(ControllerRecord.__dataclass_fields__))
    record = replace(blank, number=1, passed=True, verdict={})
    return Candidate("tanks@1", MODEL, controller, record, validation)


class Rehearsal:
    def __init__(self, server):
        self.server, self.now = server, 0.0
        server.dcs = self.dcs = Dcs(PLANT, SHED_AFTER)
        server.run_until(0.0)

    def tags(self, **keys):
        tags = self.dcs.tags(self.server.endpoint, 1.0)
        return tags.model_copy(update={"timeout": PATIENT} | keys).of(MODEL)

    def start(self, kind="mpc", *, write=True, journal=None, validation=None, **keys):
        passed = candidate(kind, validation=validation)
        self.controller = passed.controller
        self.session = Session(passed, self.tags(**keys), write=write, journal=journal)
        self.running = self.session.run(lambda: False, Clock(2.0, lambda: self.now, self.pass_time))
        self.cycles = []
        return self

    def pass_time(self, seconds):
        self.now = round(self.now + seconds, 9)
        if seconds > 1 or self.now % 2 == 0:
            self.server.run_until(self.now)

    def run(self, count):
        """The next cycles. Every move is checked against the limits."""
        cycles = [next(self.running) for _ in range(count)]
        for cycle in cycles:
            moved = ~np.isnan(cycle.u)
            assert ((cycle.u >= LIMITS["u_min"]) & (cycle.u <= LIMITS["u_max"]))[moved].all()
            assert (np.abs(cycle.u - cycle.readback)[moved] <= LIMITS["du_max"] + 1e-12).all()
        self.cycles += cycles
        return cycles

    def set(self, signal, parameter, value):
        """What an operator does at the console."""
        self.dcs.write(self.dcs.path(signal, parameter), value)
        self.server.run_until(self.now)

    def both(self, parameter):
        return [self.dcs.at(name, parameter).value for name in PLANT.inputs]


def statuses(cycles):
    return [cycle.status for cycle in cycles]


def eventually(condition):
    """What `condition` gives once that is true, for what another thread or process does."""
    deadline = time.monotonic() + 2 * PATIENT
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result
