"""The operator's entries and displays, on a server that shares no code with the client."""

import csv

import numpy as np
import pytest

from sysid_mpc.common.errors import SysidMpcError, SysidMpcWarning
from sysid_mpc.data import read_log
from tests.live.independent import H1, H2, MANUAL, REMOTE
from tests.live.rehearsal import MODEL, statuses

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sysid_mpc.common.errors.SysidMpcWarning")]
any_kind = pytest.mark.parametrize("kind", ["mpc", "pid", "lqi"])


@pytest.fixture
def limited(plant):
    for key, value in (("u_min", 0), ("u_max", 5), ("du_max", 0.3)):
        plant.add("u1", key, value, "Double")
    return plant.serve()


@any_kind
def test_an_input_keeps_the_operators_limits_and_never_passes_the_verified_ones(limited, kind):
    limited.set("u1.u_max", value=3.3)
    limited.set("u1.du_max", value=0.05)
    limited.set("h1.sp", value=H1 + 6)
    limited.start(kind).run(15)
    writes = limited.written("u1.in")
    assert 3.29999 < max(writes) <= 3.3 and np.abs(np.diff(writes)).max() <= 0.05
    limited.set("u1.u_max", value=1e6)
    limited.set("u1.du_max", value=50)
    with pytest.warns(SysidMpcWarning, match='u_max of "u1" is 1000000, beyond the 5 that was verified'):
        assert "entry-clamped" in limited.run(25)[-1].status
    assert max(limited.written("u1.in")) == 5
    limited.set("u1.u_max", value=2)
    limited.run(15)
    assert limited.written("u1.in")[-1] == pytest.approx(2)
    limited.check_writes()


@pytest.mark.parametrize(
    ("node", "fields", "cycles", "word"),
    [
        ("u1.u_max", {"value": -9999}, 6, "bad-entry"),
        ("u1.u_min", {"value": 9999}, 6, "bad-entry"),
        ("u1.u_min", {"value": 4.5}, 6, "bad-entry"),
        ("u1.du_max", {"value": 0}, 6, "bad-entry"),
        ("u1.u_max", {"value": 1, "status": "BadSensorFailure"}, 6, "bad-entry"),
        ("u1.u_max", {"value": 0.5}, 2, "entry-pending"),
    ],
)
def test_a_false_or_crossed_limit_leaves_the_last_one_in_force(limited, node, fields, cycles, word):
    limited.set("u1.u_max", value=4)
    limited.start().run(3)
    limited.set(node, **fields)
    assert word in limited.run(cycles)[-1].status
    limits = limited.candidate.controller.limits
    assert (limits.u_min[0], limits.u_max[0], limits.du_max[0]) == (0, 4, 0.3)
    assert np.abs(np.array(limited.written("u1.in")) - 3).max() < 0.25


def test_an_input_is_held_until_its_limits_have_been_read(limited):
    limited.set("u1.u_max", status="BadWaitingForInitialData")
    limited.set("h1.sp", value=H1 + 2)
    limited.start().run(6)
    assert set(limited.written("u1.in")) == {3} and len(set(limited.written("u2.in"))) > 1


def test_a_stepped_input_stays_on_its_levels(limited):
    for node, value in (("u1.u_min", 0.1), ("u1.u_max", 3.6), ("h1.sp", H1 + 4)):
        limited.set(node, value=value)
    limited.start(u_step=0.25).run(12)
    assert set(limited.written("u1.in")) == {3, 3.25, 3.5}


def test_an_output_limit_outranks_the_set_point_and_is_journalled(plant, tmp_path):
    plant.add("h1", "y_max", 1e9)
    plant.serve().set("h1.sp", value=H1 + 1)
    assert plant.start(journal=tmp_path / "j.csv").run(2)[-1].status == "ok"
    plant.set("h1.y_max", value=12.75)
    plant.run(90)
    assert plant.simulator.values[0] == pytest.approx(12.75, abs=0.08)
    plant.stop()
    with (tmp_path / "j.csv").open(newline="") as file:
        column = [row["y_max of h1"] for row in csv.DictReader(file)]
    assert (column[0], column[-1]) == ("", "12.75")
    assert len(read_log(tmp_path / "j.csv", MODEL.inputs, MODEL.outputs, keep=["all"]).y) == 92


def test_a_cost_drives_a_spare_input_to_the_cheaper_limit(plant):
    plant.add("u2", "input_cost", 1.0)
    plant.serve().start(output_weight={"h2": 0}, u_min={"u1": 0, "u2": 2.5}, u_max={"u1": 5, "u2": 3.5}).run(70)
    assert plant.written("u2.in")[-1] == pytest.approx(2.5, abs=0.05)
    plant.set("u2.input_cost", value=-1.0)
    plant.run(70)
    assert plant.written("u2.in")[-1] == pytest.approx(3.5, abs=0.05)
    assert plant.simulator.values[0] == pytest.approx(H1, abs=0.15)


@any_kind
@pytest.mark.parametrize("off", [{"value": False}, {"status": "BadCommunicationError"}], ids=["off", "unreadable"])
@pytest.mark.parametrize("signal", ["u1", None])
def test_what_is_switched_off_is_not_written_and_comes_back_without_a_bump(plant, kind, signal, off):
    plant.add(signal, "enabled", True, "Boolean")
    switch = "u1.enabled" if signal else "enabled"
    plant.serve().start(kind).run(3)
    plant.set(switch, **off)
    plant.set("u1.mode", value=MANUAL)  # it sheds, and the operator moves it
    plant.set("u1.out", value=2.0)
    assert ("signal-off" if signal else "off") in plant.run(5)[-1].status.split(", ")
    assert [len(plant.written(node)) for node in ("u1.in", "u2.in", "beat")] == ([3, 8, 8] if signal else [3, 3, 3])
    plant.set(switch, value=True, status="Good")
    plant.set("u1.mode", value=REMOTE)
    assert statuses(plant.run(2)) == ["taking-over", "ok"] and plant.written("u1.in")[3] == 2.0


def test_an_output_that_is_switched_off_is_let_go_and_then_tuned_as_before(plant):
    plant.add("h2", "enabled", 1, "Int16")
    own = {"y_max": 16, "priority": {"h2": 2}, "limit_weight": {"h2": 77}, "setpoint_range": {"h2": 0.05}}
    plant.serve().start(**own).run(3)
    before = plant.candidate.controller.tuning
    plant.set("h2.enabled", value=0)
    plant.set("h2.pv", status="BadSensorFailure")
    plant.set("h2.sp", value=H2 - 3)
    plant.set("h1.sp", value=H1 + 1)
    assert plant.run(60)[-1].status == "signal-off"
    assert plant.simulator.values[0] == pytest.approx(H1 + 1, abs=0.1) and plant.simulator.values[1] > H2
    plant.set("h2.enabled", value=1)
    plant.set("h2.pv", status="Good")
    plant.run(4)
    assert plant.candidate.controller.tuning == before


@pytest.fixture
def shown(plant):
    plant.add(None, "status", "", "String")
    plant.add("u1", "status", False, "Boolean")
    plant.add("h2", "status", "", "String")
    plant.add("u1", "target", 0.0)
    plant.add("h1", "target", 0.0)
    plant.add("h1", "prediction", [0.0], "Double")
    plant.add("h2", "prediction", 0.0)
    plant.add("u1", "prediction", [0.0] * 4, length=4)
    return plant


@pytest.mark.parametrize("settings", [{}, {"y_max": 18}], ids=["plan", "optimiser"])
def test_the_targets_and_predictions_are_what_the_plant_then_does(shown, settings):
    shown.serve().set("h1.sp", value=H1 + 0.5)
    shown.start(**settings).run(3)
    told = shown.look()["values"]
    assert (told["status"], told["u1.status"], told["h2.status"]) == ("ok", True, "ok")
    path = told["h1.prediction"]
    cycles = shown.run(len(path) + 40)
    assert [cycle.y[0] for cycle in cycles[: len(path)]] == pytest.approx(path, abs=0.15)
    settled = np.mean([cycle.u[0] for cycle in cycles[-30:]])
    assert told["u1.target"] == pytest.approx(settled, abs=0.05) and settled > 3.1
    assert (told["h1.target"], told["h2.prediction"]) == pytest.approx((H1 + 0.5, H2), abs=0.1)
    assert len(told["u1.prediction"]) == 4 and told["u1.prediction"][-1] == pytest.approx(settled, abs=0.1)


def test_the_statuses_tell_of_faults_and_of_the_end(shown):
    shown.serve().start().run(3)
    shown.set("h2.pv", forced=-9999)
    shown.set("u1.target", refuses="BadNotWritable")
    assert "display-refused" in shown.run(2)[-1].status and len(shown.written("u1.in")) == 5
    assert shown.look()["values"]["h2.status"] == "out-of-range, missing-measurement"
    shown.stop()
    told = shown.look()["values"]
    assert (told["status"], told["u1.status"]) == ("stopped", False)


def test_switched_off_it_shows_its_plan_and_without_write_not_even_that(shown):
    shown.add(None, "enabled", 0, "Byte")
    shown.serve().set("h1.sp", value=H1 + 0.5)
    shown.start(write=False).run(3)
    shown.stop()
    assert shown.look()["writes"] == []
    shown.start().run(3)
    assert shown.written("u1.in") == shown.written("beat") == [] and shown.written("u1.target")[-1] > 3.1


@pytest.mark.parametrize(
    ("kind", "key", "value", "message"),
    [
        ("pid", "y_max", 20.0, 'Only an MPC can act on the y_max of "h1"'),
        ("pid", "prediction", 0.0, "Only an MPC has a prediction"),
        ("mpc", "target", [0.0], "cannot take a target"),
        ("mpc", "y_min", [0.0], "does not hold a single number"),
    ],
)
def test_a_node_that_could_not_be_honoured_stops_the_start(plant, kind, key, value, message):
    plant.add("h1", key, value)
    with pytest.raises(SysidMpcError, match=message):
        plant.serve().start(kind).run(1)
    assert plant.look()["writes"] == []
