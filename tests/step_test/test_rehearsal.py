"""The test on simulated plants, judged by their true responses."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sysid_mpc as sm
from sysid_mpc.models import ProcessModel, white_noise
from sysid_mpc.plants import Simulator, get_plant
from sysid_mpc.step_test.rehearsal import rehearse
from sysid_mpc.step_test.reviewers import Reviewer
from sysid_mpc.step_test.specification import nil_model, specify
from sysid_mpc.step_test.tester import Tester as AdaptiveTest

HEATER = "step-test --plant steam-heater --amplitude 3 --journal j.csv --name heater"


def run(model, amplitude=1.0, most=4000, load=None, **limits):
    plant, limits = get_plant("plant", model=model), {"u_min": -9, "u_max": 9} | limits
    tester = AdaptiveTest(specify(nil_model(model.inputs, model.outputs, (), 1.0, {}), amplitude, limits), Reviewer())
    simulator, statuses = Simulator(plant, seed=3), []
    for cycle in rehearse(tester, simulator, lambda: tester.ended or len(statuses) >= most):
        statuses.append(cycle.status)
        simulator.load = load(len(statuses)) if load else simulator.load
    return tester, np.array(statuses)


def lags(gains, lag, dead_time, noise=0.02, **more):
    gains = np.atleast_2d(gains)
    return ProcessModel(
        gains, lag + 0 * gains, dead_time + 0 * gains, noise=white_noise(noise**2 * np.eye(len(gains))), **more
    )


def test_it_starts_small_and_singly_then_moves_all_and_ends_by_itself_where_it_began():
    tester, statuses = run(truth := lags([[2, 0], [-1, 1.5]], 10, 3), [1.0, 0.5], du_max=0.4)
    u, moves = tester.history.u, np.diff(tester.history.u, axis=0, prepend=0.0)
    assert tester.review.finished and {each.grade for each in tester.review.model.info.pairs} == {"good"}
    assert np.allclose(tester.review.model.step_response(60), truth.step_response(60), atol=0.05)
    first = moves[moves.any(axis=1)][0]
    assert np.abs(first).tolist() == [0.25, 0] and (moves[statuses == "single-step"] != 0).sum(axis=1).max() == 1
    assert np.allclose(np.abs(u).max(axis=0), [1, 0.5]) and np.abs(moves).max() <= 0.4 + 1e-12
    assert not u[-1].any() and len(u) < 8 * 45


@pytest.mark.slow
@pytest.mark.parametrize(
    "plant",
    [
        lags(12.0, 20, 2),
        lags(-5.0, 4, 20),
        lags([[3, -2], [1, 4]], 15, 5),
        lags(0.3, 3, 4, integrators=1),
        lags(4.0, 15, 1, second_lags=5, leads=-10),
    ],
    ids=["high gain", "dead time", "two by two", "level", "inverse response"],
)
def test_outputs_stay_within_limits_that_the_amplitudes_would_pass_many_times_over(plant):
    tester, _ = run(plant, y_min=-1, y_max=0.8)
    assert (
        tester.review.finished and -1 - 0.02 < tester.history.y.min() < tester.history.y.max() < 0.8 + 0.02
    )  # the noise
    assert np.ptp(tester.history.y) > 1 and np.allclose(tester.review.model.gain(), plant.gain(), rtol=0.1)


def test_it_steps_back_before_it_has_a_model():
    tester, statuses = run(lags(40.0, 60, 1), most=45, y_min=-1, y_max=1)
    assert not tester.history.u[statuses == "stepping-back"].any() and "stepping-back" in statuses
    assert tester.history.y.max() < 0.8


@pytest.mark.slow
def test_it_makes_way_for_a_load_that_would_take_an_output_past_its_limit():
    tester, _ = run(lags(1.0, 15, 2, 0.06), most=400, load=lambda k: [min(max(k - 100, 0) / 60, 0.9)], y_max=0.6)
    assert len(tester.history) > 150 and tester.history.y[:-2].max() < 0.6 + 3 * 0.06


@pytest.mark.slow
def test_its_long_holds_lie_along_a_weak_direction():
    tester, statuses = run(truth := lags([[10, -9.4], [10, -10.6]], 12, 2, noise=1.2))
    slow = pd.DataFrame(tester.history.u[statuses == "testing"]).rolling(50).mean()  # over a settling time
    assert slow.corr().iloc[0, 1] > 0.6 and tester.review.finished
    assert np.linalg.det(tester.review.model.gain()) == pytest.approx(np.linalg.det(truth.gain()), rel=0.35)


@pytest.mark.slow
def test_it_holds_longer_for_a_slower_plant():
    holds = [np.diff(np.flatnonzero(np.diff(run(lags(1.0, lag, 2, 0.1))[0].history.u[:, 0]))).max() for lag in (5, 50)]
    assert holds[0] > 2 * 5 and holds[1] > max(2 * 50, 3 * holds[0])


@pytest.mark.slow
def test_an_output_that_no_input_moves_is_plainly_nil_and_one_that_never_answers_never_ends_it():
    assert run(lags([[1.0], [0.0]], 8, 2))[0].review.finished
    assert not run(lags(0.0, 8, 2), most=500)[0].review.finished


@pytest.mark.slow
def test_the_command_registers_the_model_and_goes_on_from_its_journal(cli):
    stopped = cli(f"{HEATER} --cycles 70 --json")
    before = Path("j.csv").read_bytes()
    assert not json.loads(stopped.stdout)["finished"] and "goes on from the journal" in stopped.stderr
    Path("j.csv").write_bytes(before + b"140,61.5,3")  # as a power cut leaves it
    result = json.loads(cli(f"{HEATER} --json --report r.html").stdout)
    assert result["finished"] and result["model"] == "heater@2" and "single-step" not in result["events"]
    assert result["gain"][0] == pytest.approx(get_plant("steam-heater").linearize().gain()[0], rel=0.03)
    rows = pd.read_csv("j.csv").dropna(subset="unix ms")
    assert Path("j.csv").read_bytes().startswith(before) and len(rows) == 70 + result["cycles"]
    assert rows["valve"].iloc[[69, -1]].tolist() == [60, 60] and "Step test report" in Path("r.html").read_text("utf-8")


@pytest.mark.slow
def test_a_retest_of_one_input_in_closed_loop_keeps_the_other_s_pairs_and_the_limits(cli):
    old, new = (lags([[1, 0.4], [-0.5, each]], 12, 3, 0.01) for each in (1, 1.6))
    registry = sm.Registry("models.h5")
    registry.save("old", old), registry.save("plant", new)
    cli("deploy-controller old --u-min -3 --u-max 3")
    line = "step-test --plant plant --model old --inputs u2 --amplitude 1 --y-max 0.5 --journal j.csv --name old --json"
    result, rows = json.loads(cli(line).stdout), pd.read_csv("j.csv")
    assert result["finished"] and np.allclose(result["gain"], new.gain(), atol=0.06)
    assert [each["origin"] for each in result["scores"]["origins"]] == ["old@1", "step test"] * 2
    assert rows[["y1", "y2"]].max().max() < 0.55 and np.ptp(rows["y2"]) > 0.8 and abs(rows["y2"].iloc[-1]) < 0.1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--journal other.csv", "not the journal of a step test"),
        ("--dt 5", "has a row every 2 s"),
        ("--plant cstr", "other signals"),
        ("--journal models.h5", "registry's name"),
        ("--amplitude 0", "needs an amplitude above zero"),
        ("--y-min 40 --y-max 30", "crossed"),
        ("--inputs steam", '"steam"'),
        ("--opcua tags.toml", "or --plant"),
        ("--model heater", "has no controller"),
    ],
)
def test_bad_use_is_refused_with_the_cause_and_no_file_is_touched(cli, flags, cause):
    cli(f"{HEATER} --cycles 40")
    Path("other.csv").write_text("a,b\n1,2\n")
    before = {each: each.read_bytes() for each in Path().glob("[jom]*")}
    assert cause in cli(f"{HEATER} {flags}", 2).output
    assert {each: each.read_bytes() for each in before} == before
