"""False readings of good quality, from a server that shares no code with the client."""

import time

import numpy as np
import pytest

from sysid_mpc.common.errors import SysidMpcWarning
from tests.live.independent import H1, H2, MANUAL, REMOTE
from tests.live.rehearsal import statuses

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sysid_mpc.common.errors.SysidMpcWarning")]
either_kind = pytest.mark.parametrize("kind", ["mpc", "pid"])


def stays_near_rest(plant):
    """With noise alone the inputs stay this close; a false reading that is believed moves them by du_max at once."""
    plant.check_writes()
    assert np.abs(np.array(plant.written("u1.in") + plant.written("u2.in")) - 3).max() < 0.25


def test_it_controls_the_plant(plant):
    plant.serve().set("h1.sp", value=H1 + 1)
    cycles = plant.start().run(60)
    assert statuses(cycles) == ["taking-over"] + ["ok"] * 59
    assert plant.simulator.values[:2] == pytest.approx([H1 + 1, H2], abs=0.1)
    plant.check_writes()
    assert plant.written("u1.in") == [cycle.u[0] for cycle in cycles]
    assert plant.server.started["address"]["address"] == "127.0.0.1"


@either_kind
@pytest.mark.parametrize("lasting", [1, 2])
@pytest.mark.parametrize(
    ("false", "word"), [(-9999, "out-of-range"), (32767, "out-of-range"), (0, "spike"), (5, "spike")]
)
def test_a_false_read_back_moves_nothing(plant, kind, false, word, lasting):
    plant.serve().start(kind).run(4)
    plant.set("u1.out", forced=false)
    assert statuses(plant.run(lasting)) == [f"{word}, missing-readback"] * lasting
    plant.set("u1.out", forced=None)
    assert plant.run(4)[-1].status == "ok"
    stays_near_rest(plant)


@pytest.mark.parametrize("false", [32767, -9999, 0])
@pytest.mark.parametrize("moment", ["start", "manual", "return", "reconnection"])
def test_a_false_read_back_at_take_over_is_never_written(plant, false, moment):
    plant.serve().start()
    if moment != "start":
        plant.run(3)
        plant.server.ask("cut") if moment == "reconnection" else plant.set("u1.mode", value=MANUAL)
        plant.run(1)
    plant.set("u1.mode", value=MANUAL if moment == "manual" else REMOTE)
    plant.set("u1.out", forced=false)
    plant.run(2)
    plant.set("u1.out", forced=None)
    plant.set("u1.mode", value=REMOTE)
    assert plant.run(6)[-1].status == "ok"
    plant.check_writes()
    assert min(plant.written("u1.in")) > 2.7


def test_a_leap_that_persists_in_remote_mode_is_believed_and_followed_at_du_max(plant):
    plant.moving = False
    plant.serve().start().run(4)
    plant.set("u1.out", forced=1.0)
    cycles = plant.run(12)
    assert np.array([cycle.readback[0] for cycle in cycles[:4]]) == pytest.approx([np.nan, np.nan, 1, 1], nan_ok=True)
    plant.check_writes()
    assert "move-limited" in cycles[3].status and plant.written("u1.in")[-1] < 1.31


@pytest.mark.parametrize("gap", ["lost link", "bad mode", "server state", "switched off"])
def test_a_gap_in_the_writes_does_not_let_a_read_back_move_a_block_that_stayed_in_remote_mode(plant, gap):
    plant.add("u1", "enabled", 1)
    plant.serve().start().run(4)
    plant.set("u1.out", forced=0)
    plant.set("u1.mode", status="BadCommunicationError" if gap == "bad mode" else "Good")
    plant.set("u1.enabled", value=int(gap != "switched off"))
    plant.server.ask("state", name="Failed" if gap == "server state" else "Running")
    if gap == "lost link":
        plant.server.ask("cut")
    plant.run(2)
    plant.set("u1.mode", status="Good")
    plant.set("u1.enabled", value=1)
    plant.server.ask("state", name="Running")
    with pytest.warns(SysidMpcWarning, match='"u1" is not written: its read-back has gone to 0'):
        assert plant.run(8)[-1].status == "readback-mismatch"
    plant.check_writes()
    plant.set("u1.out", forced=None)
    assert plant.run(5)[-1].status == "ok"
    plant.check_writes()


def test_after_skipped_cycles_the_last_write_does_not_undo_what_the_operator_did(plant):
    plant.serve().start().run(4)
    plant.now += 60
    plant.set("u1.out", value=1.0)  # to manual, down to 1, and back to remote mode
    assert plant.run(6)[-1].status == "readback-mismatch"
    assert len(plant.written("u1.in")) == 4 and plant.look()["values"]["u1.out"] == 1.0


@either_kind
@pytest.mark.parametrize("highest", [3.7, 10.0])
def test_a_32_bit_read_back_of_an_input_at_its_limit_is_in_range(plant, kind, highest):
    assert float(np.float32(3.7)) > 3.7
    plant.moving, plant.variables["u1.in"]["type"] = False, "Double"
    plant.variables["u1.out"]["euRange"] = {"low": 0, "high": highest}
    plant.serve().set("h1.sp", value=H1 + 4)
    cycles = plant.start(kind, u_max=3.7).run(40)
    assert len(plant.written("u1.in")) == 40 and max(plant.written("u1.in")) == 3.7
    assert not any(word in cycle.status for cycle in cycles for word in ("out-of-range", "outside", "move-limited"))


def test_a_server_that_rounds_the_last_write_is_not_taken_for_another_writer(plant):
    plant.serve().start().run(4)
    plant.set("u1.in", value=round(plant.written("u1.in")[-1], 1) + 0.01)
    plant.set("u1.out", forced=0)
    plant.server.ask("cut")
    assert plant.run(8)[-1].status == "readback-mismatch"
    plant.check_writes()


@pytest.mark.parametrize("how", ["manual", "another writer"])
def test_an_input_that_someone_else_moved_is_taken_back_from_where_it_is(plant, how):
    plant.serve().start().run(4)
    before = len(plant.written("u1.in"))
    plant.set("u1.out", value=1.0)
    plant.set("u1.mode", value=MANUAL) if how == "manual" else plant.set("u1.in", value=1.0)
    plant.run(1)
    plant.set("u1.mode", value=REMOTE)
    assert plant.run(5)[-1].status == "ok"
    after = plant.written("u1.in")[before:]
    assert after[0] == 1.0 and np.abs(np.diff(after)).max() <= 0.3


@either_kind
@pytest.mark.parametrize(
    ("node", "false", "cycles", "words"),
    [
        ("h1.pv", -9999, 8, {"out-of-range", "missing-measurement"}),
        ("h1.pv", 0, 2, {"spike", "missing-measurement"}),
        ("h1.sp", 1e6, 8, {"out-of-range", "bad-setpoint"}),
        ("h1.sp", 0, 2, {"spike", "bad-setpoint"}),
    ],
)
def test_a_false_measurement_or_set_point_is_not_acted_on(plant, kind, node, false, cycles, words):
    plant.serve().start(kind).run(4)
    plant.set(node, forced=false)
    assert all(set(cycle.status.split(", ")) == words for cycle in plant.run(cycles))
    plant.set(node, forced=None)
    assert plant.run(2)[-1].status == "ok"
    stays_near_rest(plant)


def test_a_range_comes_from_the_tags_file_else_the_eu_range_else_the_model(plant):
    for node, low, high in (("h1.pv", 0, 20), ("h2.pv", 0, 20), ("u1.in", 1, 3.5), ("h1.sp", 10, 16)):
        plant.variables[node]["euRange"] = {"low": low, "high": high}
    plant.table["outputs"]["h2"] |= {"valid_range": [5, 25], "max_change": 100}
    plant.serve().start().run(2)
    ranges = {name: (each.low, each.high, each.source) for name, each in plant.session.process.ranges.items()}
    assert ranges == {
        "u1": (1, 3.5, "EURange"),
        "u2": (-5, 10, "default"),
        "h1": (0, 20, "EURange"),
        "h2": (5, 25, "tags file"),
    }
    plant.set("h1.sp", value=15.5)
    plant.run(10)
    assert max(plant.written("u1.in")) == 3.5
    for node, value in (("h1.pv", 21), ("h2.pv", 21), ("h1.sp", 16.5)):
        plant.set(node, forced=value)
    (cycle,) = plant.run(1)
    assert np.isnan(cycle.y[0]) and cycle.y[1] == 21 and cycle.setpoint[0] == 15.5


OVERRIDES = [
    {"status": "GoodLocalOverride"},
    {"bits": "InfoTypeDataValue | LimitConstant"},
    {"bits": "LimitConstant"},
    {"status": "GoodLocalOverride", "bits": "InfoTypeDataValue | LimitHigh"},
]


@pytest.mark.parametrize("quality", OVERRIDES, ids=str)
def test_an_overridden_or_constant_value_is_no_measurement(plant, quality):
    plant.serve().start().run(4)
    plant.set("h1.pv", forced=H1 - 1, **quality)
    cycles = plant.run(22)
    assert all("overridden" in cycle.status and np.isnan(cycle.y[0]) for cycle in cycles)
    assert "blind" in cycles[-1].status
    stays_near_rest(plant)


def test_but_set_points_modes_and_a_read_back_in_manual_may_be_constant(plant):
    plant.serve().set("u1.mode", value=MANUAL)
    for node in ("h1.sp", "u1.mode", "u1.out"):
        plant.set(node, bits="InfoTypeDataValue | LimitConstant")
    plant.set("h2.pv", bits="InfoTypeDataValue | LimitHigh")
    assert plant.start().run(3)[-1].status == "manual" and plant.written("u1.in") == [3, 3, 3]
    plant.set("u1.mode", value=REMOTE)
    assert plant.run(2)[-1].status == "overridden, missing-readback" and len(plant.written("u1.in")) == 3


@pytest.mark.parametrize("binding", ["timestamped", "stamped", "stored", "getter"])
def test_a_healthy_value_at_rest_stays_a_measurement(plant, binding):
    plant.moving, plant.variables["h1.pv"]["binding"] = False, binding
    assert set(statuses(plant.serve().start().run(40)[1:])) == {"ok"} and len(plant.written("u1.in")) == 40


@pytest.mark.parametrize("before", ["noisy", "at rest"])
def test_a_value_that_the_server_no_longer_confirms_is_stale(plant, before):
    plant.moving = before == "noisy"
    plant.serve().start().run(5)
    plant.moving = False
    plant.set("h1.pv", frozen=1000 * time.time())
    cycles = plant.run(30)
    assert "stale" in cycles[8].status and "blind" in cycles[-1].status and not np.isnan(cycles[-1].y[1])


def test_a_value_at_rest_that_a_slow_scan_confirms_is_stale_only_once_that_scan_stops(plant):
    plant.moving = False
    plant.serve().start()
    for scan in range(5):
        plant.set("h1.pv", frozen=1000 * time.time() + scan)
        assert set(statuses(plant.run(15))) <= {"taking-over", "ok"}
    assert "stale" in plant.run(35)[-1].status


def test_a_value_from_before_the_servers_start_is_never_believed(plant):
    plant.moving = False
    plant.serve().set("h1.pv", frozen=1000 * (time.time() - 86400))
    assert plant.start().run(3)[0].status.startswith("blind, stale") and plant.look()["writes"] == []


@either_kind
def test_a_value_that_stands_still_while_its_inputs_move_is_stale_before_they_wind_up(plant, kind):
    plant.variables["h1.pv"]["binding"] = "stamped"
    plant.serve().set("h1.sp", value=H1 + 0.3)
    cycles = plant.start(kind, speed=0.2).run(150)  # at full speed, 0.3 cm alone takes the pump to its limit
    assert cycles[7].status == "ok" and cycles[-1].status.startswith("blind, stale")
    assert max(plant.written("u1.in")) < 4.5
