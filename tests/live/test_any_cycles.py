"""Arbitrary readings, qualities, modes and restarts never lead to a write outside its range or its rate.

Half of the runs have the whole runner but for its socket. The others send arbitrary moves with no controller at all.
The judge sees only what was read and what was written.
"""

import math
import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from sysid_mpc.control import Move
from sysid_mpc.control.interface import Limits
from sysid_mpc.live import runner as runner_module
from sysid_mpc.live.alarms import Alarms
from sysid_mpc.live.clock import Clock
from sysid_mpc.live.failures import LinkError
from sysid_mpc.live.process import ProcessInterface
from sysid_mpc.live.ranges import default_ranges
from sysid_mpc.live.readings import Reading, Snapshot
from sysid_mpc.live.session import Session
from sysid_mpc.live.tags import Tags
from sysid_mpc.live.variables import Variable
from tests.live.rehearsal import MODEL, candidate

pytestmark = pytest.mark.filterwarnings("ignore::sysid_mpc.common.errors.SysidMpcWarning")
FAULT_CODES = (0.0, 1.0, -1.0, -9999.0, 32767.0, 1e6, 1e29, math.nan)
CYCLES_A_RUN = 500


def arbitrary_moves(chance):
    wild = [*FAULT_CODES, math.inf, -math.inf]
    return np.array([chance.choice([*wild, *[chance.uniform(-20, 20)] * 9]) for _ in MODEL.inputs])


class Reckless:
    """A controller with the worst of bugs."""

    def __init__(self, controller, chance):
        self.dt, self.limits, self.tuning, self.chance = controller.dt, controller.limits, controller.tuning, chance

    def reset(self, *values):
        pass

    def step(self, y, setpoint, **more):
        return Move(arbitrary_moves(self.chance), "ok", 0 * y)


class Judge:
    """One input's writes. A leap is right only if others have had the input, and three read-backs show it there.

    `standing` has the last write, and those before it that may stand because it failed. `handed_back` says that control
    was interrupted, and `others` that the mode or the write node showed someone else, or that there is no mode.
    """

    def __init__(self, tag, valid, limits, counts):
        self.valid, (self.u_min, self.u_max, self.du_max), self.counts = valid, limits, counts
        self.modeless, self.others = "mode" not in tag, True
        self.lapses = self.modeless or "enabled" in tag
        self.standing, self.handed_back, self.remote, self.readbacks, self.seen_at = [], True, False, [], []

    def read(self, readback, remote, write_node):
        if not self.standing and self.valid[0] <= write_node <= self.valid[1]:
            self.standing = [write_node]
        overwritten = not self.standing or abs(write_node - self.standing[-1]) > 0
        self.replaced = not math.isnan(write_node) and write_node not in self.standing
        self.others |= remote is False or (overwritten and write_node not in self.standing) or self.modeless
        self.handed_back |= not remote or overwritten or (self.lapses and bool(self.readbacks))
        self.readbacks, self.remote = [*self.readbacks[-2:], readback], remote
        if self.handed_back and len(self.readbacks) == 3 and all(map(self.near, self.readbacks, self.readbacks[1:])):
            self.seen_at.append(readback)

    def near(self, one, other):
        return abs(one - other) <= self.du_max * (1 + 1e-12)

    def write(self, value, certain, resolution):
        assert self.valid[0] <= value <= self.valid[1]
        tracks = self.handed_back and abs(value - self.readbacks[-1]) <= resolution
        taken_over = tracks and self.others and any(self.near(value, each) for each in self.seen_at)
        if self.standing and all(self.near(value, each) for each in self.standing):
            assert tracks or min(self.u_min, *self.standing) <= value <= max(self.u_max, *self.standing)
            assert tracks or not self.handed_back or self.remote
            if taken_over and self.replaced:  # the earlier writes no longer stand, even if this one fails
                self.standing = []
        else:
            assert taken_over
            self.counts["taken over from afar"] += 1
            self.standing = []
        self.counts.update(writes=1, moves=value not in self.standing and not tracks)
        self.standing = [value] if certain else [*self.standing, value]
        self.handed_back, self.readbacks, self.seen_at = not (certain and self.remote), [], []
        self.others = not self.remote


class Chaos:
    """Stands in for the link: a plant on which any node may lie, fail or be changed by someone else, for any time."""

    def __init__(self, chance, counts):
        self.chance, self.rate, self.cycle = chance, chance.choice([0.001, 0.003, 0.01, 0.03]), 0
        self.values, self.faults, self.variables, self.judges, self.outage = {}, {}, {}, {}, (0, None)
        self.limits = chance.choice([(0.0, 5.0, 0.3), (2.3, 3.7, 0.1), (-20.0, 40.0, 2.5), (0.0, 5.0, math.inf)])
        table = {"endpoint": "opc.tcp://127.0.0.1:1", "inputs": {}, "outputs": {}, "blind_after": 12.0}
        low, high, du_max = self.limits
        for u in MODEL.inputs:
            kind = chance.choice(["Float", "Double", "Int16" if du_max > 1 else "Float"])
            tag = {"write": self.node(f"{u}.in", 3.0, kind), "readback": self.node(f"{u}.out", 3.0)}
            tag |= {"mode": self.node(f"{u}.mode", 1.0), "remote": 1} if chance.random() < 0.8 else {}
            optional = {"u_min": low, "u_max": high, "du_max": min(du_max, 1e3), "enabled": 1.0}
            tag |= {key: self.node(f"{u}.{key}", value) for key, value in optional.items() if chance.random() < 0.2}
            valid = (2 * low - high, 2 * high - low)
            if chance.random() < 0.5:
                tag["valid_range"] = valid = (chance.uniform(low - 1, 2.6), chance.uniform(3.4, high + 1))
            table["inputs"][u], self.judges[u] = tag, Judge(tag, valid, self.limits, counts)
        for y, level in zip(MODEL.outputs, MODEL.y0.tolist(), strict=True):
            table["outputs"][y] = {"measurement": self.node(f"{y}.pv", level), "setpoint": self.node(f"{y}.sp", level)}
        self.tags = Tags.parse(table)
        if chance.random() < 0.5:  # the runner starts on whatever an earlier one has left
            self.restart()

    def node(self, name, value, kind="Double"):
        self.values[f"s={name}"], self.variables[f"s={name}"] = value, Variable(kind)
        return f"s={name}"

    def restart(self):
        for tag in self.tags.inputs.values():
            self.values[tag.write], self.values[tag.readback] = 0.0, self.chance.uniform(*self.limits[:2])

    def happens(self, often=1.0):
        return self.chance.random() < often * self.rate

    def lasting(self):
        return self.cycle + self.chance.choice([1, 1, 1, 2, 3, 4, 8, 15])

    def anything(self, near):
        return self.chance.choice(
            [*FAULT_CODES, *(near + self.chance.gauss(0, size) for size in (0.05, 0.3, 1, 1, 3, 9))]
        )

    def operate(self):
        values, chance = self.values, self.chance
        for u, tag in self.tags.inputs.items():
            if tag.mode and (self.happens() or (not values[tag.mode] and chance.random() < 0.2)):
                values[tag.mode] = 1.0 - values[tag.mode]
            if self.happens(1 if values.get(tag.mode, 1) else 20):
                values[tag.readback] = chance.uniform(*self.judges[u].valid)
                values[tag.write] = values[tag.readback] if chance.random() < 0.3 else values[tag.write]
        for y, level in zip(MODEL.outputs, MODEL.y0.tolist(), strict=True):
            values[f"s={y}.pv"] += 0.05 * (level - values[f"s={y}.pv"]) + chance.gauss(0, 0.1)
            values[f"s={y}.sp"] = level + chance.gauss(0, 3) if chance.random() < 0.03 else values[f"s={y}.sp"]

    def read(self):
        self.cycle += 1
        self.operate()
        if self.cycle > 1 and self.happens():
            self.outage = self.lasting(), self.chance.choice([None, "Failed", "Test"])
            if self.chance.random() < 0.5:
                self.restart()
        readings = {node: self.reading(node) for node in self.values}
        self.down = self.cycle < self.outage[0]
        for u, tag in self.tags.inputs.items():
            mode = readings.get(tag.mode, Reading(1.0))
            remote = None if math.isnan(mode.value) or mode.overridden else mode.value == 1
            seen = readings[tag.readback].value, remote, readings[tag.write].value
            if self.cycle > 3:
                self.judges[u].read(*((math.nan, None, math.nan) if self.down else seen))
        if self.down and not self.outage[1]:
            raise LinkError("lost")
        return Snapshot(readings, self.outage[1]) if self.down else Snapshot(readings)

    def reading(self, node):
        true = Reading(self.values[node], stamps=self.cycle)
        if self.happens():
            flags = {self.chance.choice(["overridden", "constant", "cached"]): self.chance.random() < 0.4}
            self.faults[node] = self.lasting(), replace(true, value=self.anything(true.value), **flags)
        until, false = self.faults.get(node, (0, None))
        return false if self.cycle < until else true

    def write(self, writes):
        assert not self.down
        lost, refused = self.happens(), {node: "BadOutOfRange" for node in writes if self.happens()}
        for u, tag in self.tags.inputs.items():
            if (value := writes.get(tag.write)) is None:
                continue
            kind = self.variables[tag.write].type
            assert value == {"Float": np.float32, "Double": np.float64, "Int16": np.int16}[kind](value).item()
            self.judges[u].write(value, not lost and tag.write not in refused, 1.0 if kind == "Int16" else 1e-5)
            if tag.write not in refused and not (lost and self.chance.random() < 0.5):
                self.values[tag.write] = value
                self.values[tag.readback] = value if self.values.get(tag.mode, 1) else self.values[tag.readback]
        if lost:
            raise LinkError("lost")
        return refused

    def close(self):
        pass


def run_without_controller(seed, counts):
    chaos, alarms = Chaos(random.Random(seed), counts), Alarms()
    unlimited = np.full(len(MODEL.outputs), math.inf)
    u_min, u_max, du_max = (np.full(len(MODEL.inputs), each) for each in chaos.limits)
    limits = Limits(u_min=u_min, u_max=u_max, du_max=du_max, y_min=-unlimited, y_max=unlimited)
    process = ProcessInterface(chaos, chaos.tags, limits, default_ranges(MODEL, limits, 2.0), 2.0, alarms)
    process.settle(lambda: None)
    for cycle in range(CYCLES_A_RUN):
        alarms.next_cycle()
        scan = process.scan(2.0 * cycle)
        _, obeyed = process.send(arbitrary_moves(chaos.chance))
        counts.update(alarms.status().split(", "), cycles=1, in_control=int(np.isfinite(obeyed[scan.in_control]).any()))


def run(seed, counts, monkeypatch):
    chance, now = random.Random(seed), [0.0]
    chaos, kind = Chaos(chance, counts), chance.choice(["mpc", "mpc", "pid", "lqi", "reckless"])
    limits = {key: x for key, x in zip(("u_min", "u_max", "du_max"), chaos.limits, strict=True) if math.isfinite(x)}
    passed = candidate(kind.replace("reckless", "pid"), limits)
    passed = replace(passed, controller=Reckless(passed.controller, chance)) if kind == "reckless" else passed
    monkeypatch.setattr(runner_module, "Link", lambda *given: chaos)
    session = Session(passed, chaos.tags, write=True)
    clock = Clock(2.0, lambda: now[0], lambda seconds: now.append(now.pop() + 2.0))
    for _ in session.run(lambda: session.cycles == CYCLES_A_RUN, clock):
        now[0] += 9.0 * chaos.happens()
    counts.update(session.events, cycles=session.cycles, in_control=session.in_control)


@pytest.mark.parametrize("cycles", [20_000, pytest.param(1_000_000, marks=pytest.mark.long)])
def test_no_write_leaves_its_range_or_its_rate(cycles, monkeypatch):
    counts = Counter()
    for seed in range(cycles, cycles + cycles // CYCLES_A_RUN, 2):
        run(seed, counts, monkeypatch)
        run_without_controller(seed + 1, counts)
    print(dict(counts.most_common()))
    assert counts["cycles"] == cycles and counts["in_control"] > 0.5 * cycles and counts["moves"] > 0.3 * cycles
    met = ("spike", "out-of-range", "overridden", "blind", "manual", "disconnected", "server-not-running", "overrun")
    met += ("write-refused", "move-limited", "bad-entry", "signal-off", "readback-mismatch", "taken over from afar")
    assert [word for word in met if counts[word] < cycles / 2000] == []
