"""serve-plant and deploy-controller --opcua as a user runs them. The tests wait for output, never for time."""

import asyncio
import csv
import json
import re
import signal
import subprocess

import pytest
from click.testing import CliRunner

from sysid_mpc.cli import main
from sysid_mpc.data import read_log
from sysid_mpc.registry import Registry
from tests.commands import WINDOWS, process
from tests.live.rehearsal import LIMITS, MODEL, PATIENT, eventually, tuning_of


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registry = Registry()
    registry.save_controller(registry.save("tanks", MODEL), LIMITS, tuning_of("mpc"), {}, True)
    return tmp_path


@pytest.fixture
def served(folder, live):
    (folder / "tags.toml").write_text(live.tags(time_scale=100.0, stale_after=1e9).as_toml(), encoding="utf-8")
    return live


def deploy(*words):
    return CliRunner().invoke(main, ["deploy-controller", "tanks", "--opcua", "tags.toml", *words])


def wait_for(running, text):
    seen = ""
    for line in running.stdout:
        seen += line
        if text in line:
            return
    pytest.fail(f"The command ended without saying {text!r}:\n{seen}")


def interrupt(running):
    try:
        running.send_signal(signal.CTRL_BREAK_EVENT if WINDOWS else signal.SIGINT)
    except SystemError:
        pytest.skip("this system, such as Wine, cannot send Ctrl-Break to a process")
    said = running.communicate(timeout=PATIENT)[0]
    assert running.returncode == 0 and "Stopped after" in said and "Traceback" not in said


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_cycles_are_counted_and_json_stands_alone(served, folder):
    result = deploy("--write", "--cycles", "6", "--journal", "run.csv", "--json")
    summary = json.loads(result.stdout)
    assert result.exit_code == 0 and summary["model"] == "tanks@1" and summary["cycles"] == 6
    assert summary["in_control"] > 0 and len(rows_of(folder / "run.csv")) == 7


def test_write_is_refused_before_connecting_unless_that_tuning_passed(served):
    result = deploy("--write", "--horizon", "40", "--cycles", "2")
    assert result.exit_code == 2 and "no verdict on tanks@1" in result.stderr
    result = deploy("--horizon", "40", "--cycles", "2")
    assert result.exit_code == 0 and "only advises" in result.stdout
    assert served.dcs.parameters["MPC/HEARTBEAT.CV"].value == 0


@pytest.mark.parametrize("end", [interrupt, subprocess.Popen.kill], ids=["ctrl-c", "kill"])
@pytest.mark.slow
def test_however_it_ends_the_journal_holds_whole_rows(served, folder, end):
    with process("deploy-controller", "tanks", "--opcua", "tags.toml", "--write", "--journal", "run.csv") as running:
        wait_for(running, "WRITES")
        eventually(lambda: (folder / "run.csv").exists() and len(rows_of(folder / "run.csv")) > 6)
        end(running)
    rows = rows_of(folder / "run.csv")
    assert len(rows) > 4 and {len(row) for row in rows} == {len(rows[0])}
    assert (folder / "run.csv").read_bytes().endswith(b"\n")


@pytest.mark.slow
def test_serve_plant_and_the_controller_meet_through_the_tags_file_and_stop_on_ctrl_c(folder):
    serve = ("serve-plant", "quad-tank-min", "--port", "0", "--tags-out", "tags.toml", "--speed", "20")
    with process(*serve, "--shed-after", "1e6") as plant:
        wait_for(plant, "Serving quad-tank-min at opc.tcp://127.0.0.1:")
        with process("deploy-controller", "tanks", "--opcua", "tags.toml", "--write", "--journal", "j.csv") as running:
            wait_for(running, " ok")
            wait_for(running, " ok")
            interrupt(running)
        interrupt(plant)
    data = read_log(folder / "j.csv", MODEL.inputs, MODEL.outputs, dt=2.0, keep=["all"])
    assert data.y[0] == pytest.approx(MODEL.y0, abs=0.2) and data.u[0] == pytest.approx(MODEL.u0)


def test_the_served_tags_name_their_namespace_and_offer_the_operators_nodes(folder, live):
    live.server.write_tags(folder / "tags.toml", 100.0)
    text = (folder / "tags.toml").read_text(encoding="utf-8")
    assert "nsu=urn:sysid-mpc:plant;" in text and '"ns=' not in text
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", text)
    (folder / "tags.toml").write_text(f"timeout = {PATIENT}\n{text}", encoding="utf-8")
    result = deploy("--write", "--cycles", "6", "--json")
    assert result.exit_code == 0 and "display-refused" not in json.loads(result.stdout)["events"]
    target = live.server.opcua.get_node("ns=2;s=0:h1/MPC/TARGET.CV")
    assert asyncio.run(target.read_value()) == pytest.approx(MODEL.y0[0], abs=0.1)


@pytest.mark.slow
def test_serve_plant_refuses_a_busy_port_and_another_plants_tags_file(served, folder):
    port, before = served.server.endpoint.rsplit(":", 1)[1], (folder / "tags.toml").read_bytes()
    for name, message in (("tags.toml", "not written by serve-plant"), ("new.toml", "Choose another --port")):
        result = CliRunner().invoke(main, ["serve-plant", "cstr", "--port", port, "--tags-out", name])
        assert result.exit_code == 2 and message in result.stderr
    assert (folder / "tags.toml").read_bytes() == before and not (folder / "new.toml").exists()
