"""The monitor on loops whose faults are known, simulated apart from it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sysid_mpc as sm
from benchmarks import monitoring
from sysid_mpc.live.journal import Cycle, Journal
from sysid_mpc.models import FitInfo, ProcessModel, white_noise
from tests.control.loops import Simulator

INFO = FitInfo(ranges={"u1": (-1.0, 1.0), "u2": (-1.0, 1.0)})
MODEL = ProcessModel(
    [[1, 0.5], [-0.4, 1]], [[15, 20], [25, 12]], [[3, 5], [4, 2]], noise=white_noise(4e-4 * np.eye(2)), info=INFO
)
STEPS = {100: [1, 0], 350: [1, -0.8], 600: [0, -0.8], 850: [0, 0]}


@pytest.fixture(scope="module")
def verdict():
    return sm.verify_controller(sm.MPC(MODEL, u_min=-3, u_max=3, y_max={"y1": 2}), baseline=False)


@pytest.fixture
def operate(cli, verdict):
    sm.Registry("models.h5").save("m", MODEL)
    sm.register_controller(verdict, "m")

    def run(plant=MODEL, steps=STEPS, load=lambda k: 0, stem=lambda u: u, manual=range(0), name="j.csv", rows=1100):
        simulator, mpc, random = Simulator(plant), sm.MPC(MODEL, **verdict.tuning), np.random.default_rng(1)
        journal, setpoint, u = Journal(Path(name), MODEL), np.zeros(2), np.zeros(2)
        for k in range(rows):
            y, setpoint, before = (
                simulator.read() + 0.02 * random.standard_normal(2),
                np.array(steps.get(k, setpoint)),
                u,
            )
            u = mpc.step(y, setpoint, applied=u, manual=[k in manual] * 2).u
            simulator.apply(stem(u) + load(k))
            journal.add(Cycle(k, u, np.empty(0), y, setpoint, before, u, 0 * y, "manual" if k in manual else "ok"))
        journal.close()

    return run


def monitor(cli, code=0, data="j.csv"):
    return json.loads(cli(f"monitor m --data {data} --json", code).stdout)


def changed(result):
    return {(each["output"], each["input"]): each for each in result["pairs"] if each["finding"] == "changed"}


def test_a_sound_loop_has_its_time_in_control_at_limits_and_the_promised_spread(cli, operate):
    operate(steps=STEPS | {1200: [1.9, -3], 1300: [0, 0]}, manual=range(1000, 1150), rows=1500)
    result, rows = monitor(cli), pd.read_csv("j.csv")
    assert (result["finding"], result["in_control"], result["oscillations"]) == ("fits", 0.9, [])
    shares = {(each["signal"], each["limit"]): each["share"] for each in result["at_limits"]}
    assert shares["u1", "u_max"] == pytest.approx((rows["u1"] > 2.994).sum() / 1350) and shares["u1", "u_max"] > 0.01
    assert shares["y1", "y_max"] == 0 and len(shares) == 5
    assert all(each["spread"] == pytest.approx(each["promised"], rel=0.25) for each in result["spreads"])
    assert not sm.Registry("models.h5").validations("m")


def test_a_changed_gain_is_named_fails_the_validation_and_asks_for_one_input_s_retest(cli, operate):
    operate(name="old.csv")
    operate(replace(MODEL, gains=MODEL.gains * [[1, 1], [1, 0.5]]))
    result = monitor(cli, 1, "old.csv j.csv")
    assert list(changed(result)) == [("y2", "u2")] and result["since"]["log"] == "j.csv"
    assert changed(result)["y2", "u2"]["ratio"] == pytest.approx(0.5, abs=0.05)
    assert result["retest"]["amplitudes"] == {"u2": 1} and "--model m@1 --inputs u2" in result["retest"]["command"]
    assert "incomplete" in cli("deploy-controller m --u-min -3 --u-max 3").output.lower()
    assert 'The effect of "u2" on "y2" has about 0.' in cli("monitor m --data j.csv --report r.html", 1).output
    assert "Plant changed" in Path("r.html").read_text("utf-8") and "not passed" in cli("models show m").output


def test_a_longer_lag_is_named_with_its_delay(cli, operate):
    operate(replace(MODEL, lags=MODEL.lags * [[3, 1], [1, 1]]))
    found = changed(monitor(cli, 1))
    assert list(found) == [("y1", "u1")] and found["y1", "u1"]["later"] == pytest.approx(30, rel=0.4)


@pytest.mark.parametrize("steps", [STEPS, {}], ids=["set-points move", "set-points rest"])
def test_a_load_is_a_disturbance_with_its_time_and_size(cli, operate, steps):
    operate(steps=steps, load=lambda k: [0.8 * (k > 480), 0])
    result = monitor(cli)
    load = next(each for each in result["disturbances"] if each["output"] == "y1")
    assert result["finding"] == "disturbance" and load["time"] == pytest.approx(484, abs=6)
    assert load["size"] == pytest.approx(0.8, rel=0.15) and ("cannot tell" in result["conclusion"]) == (not steps)


def test_a_quiet_loop_cannot_tell_even_of_a_halved_plant(cli, operate):
    operate(replace(MODEL, gains=MODEL.gains / 2), {})
    result = monitor(cli)
    assert result["finding"] == "cannot tell" and {each["finding"] for each in result["pairs"]} == {"cannot tell"}


def test_a_sticking_valve_is_told_from_a_load_that_cycles(cli, operate):
    stem = np.zeros(2)

    def sticking(u):
        stem[:] = u[0] if abs(u[0] - stem[0]) > 0.4 else stem[0], u[1]
        return stem

    operate(steps={20: [0.3, 0]}, stem=sticking)
    found = next(each for each in monitor(cli)["oscillations"] if each["output"] == "y1")
    assert found["valve"] == "u1" and found["dead_band"] == pytest.approx(0.4, rel=0.3)
    operate(steps={}, load=lambda k: [0.6 * np.sin(2 * np.pi * k / 70), 0], name="wave.csv")
    found = monitor(cli, data="wave.csv")["oscillations"]
    assert found[0]["period"] == pytest.approx(70, rel=0.03) and not any(each["valve"] for each in found)


@pytest.mark.parametrize("flags", ["", "--setpoints SP1,SP2", "--setpoints y2=SP2,y1=SP1"])
def test_a_historian_s_export_serves_with_or_without_its_set_points(cli, operate, flags):
    operate(replace(MODEL, gains=MODEL.gains * [[0.5, 1], [1, 1]]), load=lambda k: [0, 0.5 * (k > 730)])
    rows = pd.read_csv("j.csv").rename(columns={"setpoint of y1": "SP1", "setpoint of y2": "SP2"})
    rows["time"] = pd.Timestamp("2025-03-14") + pd.to_timedelta(rows["time"], "s")
    rows[["time", "y2", "y1", "u1", "u2", "SP1", "SP2"]].to_csv("export.csv", index=False, sep=";", decimal=",")
    result = monitor(cli, 1, f"export.csv {flags}")
    assert list(changed(result)) == [("y1", "u1")] and result["in_control"] > 0.99


def test_bad_input_is_refused_with_the_cause(cli, operate):
    operate(rows=30)
    assert "at least 50 good values" in cli("monitor m --data j.csv", 2).output
    assert "one column for each output" in cli("monitor m --data j.csv --setpoints a", 2).output
    Path("other.csv").write_text(Path("j.csv").read_text().replace("u2", "steam"))
    assert 'no column for "u2"' in cli("monitor m --data other.csv", 2).output
    assert "Check the path" in cli("monitor m --data absent.csv", 2).output


@pytest.mark.slow
def test_over_seeded_loops_it_finds_most_changes_and_blames_few_loads():
    assert sum(monitoring.finds(seed)[0] for seed in range(200, 214)) >= 12
    assert sum(monitoring.blames(seed) for seed in range(200, 214)) <= 1
