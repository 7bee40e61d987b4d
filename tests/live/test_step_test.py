"""The step test against a real server."""

import json
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from asyncua import ua
from asyncua.sync import Client

from sysid_mpc.live.clock import Clock
from sysid_mpc.live.dcs import BAD, MAN, TARGET_ROUT, node_id
from sysid_mpc.live.tags import read_tags
from sysid_mpc.step_test.reviewers import BackgroundReviewer, Reviewer
from sysid_mpc.step_test.session import StepSession
from sysid_mpc.step_test.specification import nil_model, specify
from sysid_mpc.step_test.tester import Tester as AdaptiveTest
from tests.commands import WINDOWS, process
from tests.live.rehearsal import PLANT, eventually

pytestmark = pytest.mark.filterwarnings("ignore::sysid_mpc.common.errors.SysidMpcWarning")


def start(live, path, write=True, reviewer=None, **limits):
    signals = nil_model(PLANT.inputs, PLANT.outputs, (), 2.0, {})
    specification = specify(signals, 0.4, {"u_min": 2, "u_max": 4} | limits)
    live.tester = AdaptiveTest(specification, reviewer or Reviewer(), acting=write)
    session = StepSession(live.tester, live.tags(), write, path)
    live.running = session.run(lambda: False, Clock(2.0, lambda: live.now, live.pass_time))
    return lambda count: [next(live.running) for _ in range(count)]


def test_without_write_it_shows_its_first_step_and_moves_nothing(live, tmp_path):
    cycles = start(live, tmp_path / "j.csv", write=False)(60)
    assert cycles[-1].status == "single-step" and cycles[-1].move.tolist() == [3.1, 3.0]
    assert live.both("ROUT_IN.CV") == [3, 3] and live.both("MODE.ACTUAL") == [MAN, MAN]


@pytest.mark.slow
def test_it_goes_on_through_manual_and_a_lost_link_and_then_tests_about_the_operator_s_value(live, tmp_path):
    run = start(live, tmp_path / "j.csv")
    run(100)
    live.set("u1", "MODE.TARGET", MAN)
    live.set("u1", "OUT.CV", 3.25)
    manual = run(40)[5:]
    assert {cycle.u[0] for cycle in manual} == {3.25} and all("manual" in cycle.status for cycle in manual)
    live.set("u1", "MODE.TARGET", TARGET_ROUT)
    run(30)
    live.server.stop()
    assert all("disconnected" in cycle.status for cycle in run(8))
    live.server.start()
    for _ in range(1500):
        if run(1) and live.tester.ended:
            break
    assert live.tester.review.finished and live.both("OUT.CV") == [3.25, 3.0]
    assert np.allclose(live.tester.review.model.gain(), PLANT.at(u0=[3.25, 3]).linearize().gain(), rtol=0.1)
    live.running.close()
    assert len(pd.read_csv(tmp_path / "j.csv")) == len(live.tester.history)


def test_the_inputs_go_back_before_the_loss_of_a_limited_output_stops_the_writes(live, tmp_path):
    run = start(live, tmp_path / "j.csv", y_max={"h1": 20})
    assert run(25)[-1].u[0] > 3
    live.set("h1", "FAULT.CV", BAD)
    assert "blind" in run(25)[-1].status and live.both("OUT.CV") == [3, 3]


@pytest.mark.slow
def test_no_cycle_waits_for_a_fit_and_a_worker_that_dies_is_replaced(live, tmp_path):
    with closing(BackgroundReviewer()) as reviewer:
        run, pending = start(live, tmp_path / "j.csv", reviewer=reviewer), []
        eventually(lambda: run(1) and reviewer._running)
        for worker in reviewer._pool._processes.values():
            worker.kill()
        eventually(lambda: run(1) and "failed" in live.tester.review.trouble)
        eventually(lambda: pending.append(bool(run(1) and reviewer._running)) or live.tester.review.plan)
    assert sum(pending) > 3


def served(*words):
    return process("serve-plant", *words, "--port", "0", "--tags-out", "tags.toml")


def write(path, value):
    with Client(read_tags("tags.toml").endpoint) as client:
        client.get_node(node_id(path)).write_value(ua.DataValue(ua.Variant(value, ua.VariantType.Float)))


def rows(name):
    return Path(name).read_bytes().count(b"\n") if Path(name).exists() else 0


@pytest.mark.slow
@pytest.mark.skipif(WINDOWS, reason="it sends SIGINT")
def test_from_no_model_to_a_stale_one(cli):
    """A test that is stopped and goes on, a verdict, control, a change in the plant, and the monitor's finding."""
    test = "step-test --opcua tags.toml --dt 4 --amplitude 0.4 --u-min 1 --u-max 5 --y-max 15 --write --name tanks"
    with served("quad-tank-min", "--speed", "100"):
        eventually(Path("tags.toml").exists)
        with process(*test.split(), "--journal", "test.csv") as first:
            eventually(lambda: rows("test.csv") > 90)
            first.send_signal(signal.SIGINT)
            assert "stopped before its end" in first.stdout.read() and first.wait() == 0
        assert pd.read_csv("test.csv")[["u1", "u2"]].iloc[-1].tolist() == [3, 3]
        result = json.loads(cli(f"{test} --journal test.csv --json").stdout)
        assert result["finished"] and np.allclose(result["gain"], PLANT.linearize().gain(), rtol=0.12)
        assert pd.read_csv("test.csv")["h1"].max() < 15
        cli("deploy-controller tanks --u-min 0 --u-max 5")
        for name, pump, code in (("before.csv", 3.33, 0), ("after.csv", 3.33 * 1.8, 1)):
            write("PLANT/pump1.CV", pump)
            with process(
                *(f"deploy-controller tanks --opcua tags.toml --write --cycles 340 --journal {name}").split()
            ) as control:
                for k, (tank, level) in enumerate([("h1", 13.0), ("h2", 13.5), ("h1", 12.3), ("h2", 12.8)], 1):
                    eventually(lambda k=k, name=name: rows(name) > 65 * k)
                    write(f"{tank}/AI1/SP.CV", level)
                assert control.stdout.read() and control.wait() == 0
            found = json.loads(cli(f"monitor tanks --data {name} --json", code).stdout)
        changed = {
            (each["output"], each["input"]): each["ratio"] for each in found["pairs"] if each["finding"] == "changed"
        }
        assert {name for _, name in changed} == {"u1"} and changed["h1", "u1"] == pytest.approx(1.8, rel=0.15)
        assert "--inputs u1 " in found["retest"]["command"] and found["in_control"] > 0.8
        assert "failed its newest validation" in cli("deploy-controller tanks --opcua tags.toml --write", 2).output
