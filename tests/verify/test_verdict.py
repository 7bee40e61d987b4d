"""The verdict fails what must fail, passes what must pass, and says why."""

import json
from dataclasses import replace

import numpy as np
import pytest

from sysid_mpc import StateSpace, fit
from sysid_mpc.models import ProcessModel, Uncertainty, rescale, white_noise
from sysid_mpc.plants import generate
from tests.verify.verdicts import MINIMUM, NONMINIMUM, QUICK, compare, failures, figures, judge

TANKS = MINIMUM.linearize()
LAG = ProcessModel([[2]], [[20]], [[4]])


@pytest.fixture(scope="module")
def passed():
    return judge(TANKS, MINIMUM)


def test_default_tuning_passes_every_check_beside_a_baseline(passed):
    assert (passed.verdict, passed.passed, passed.failed) == ("passed", True, False)
    names = " ".join(trial.scenario.name for trial in passed.trials)
    for kind in ("step on h1", "step on h2", "load", "leak", "noise", "delay", "failed sensor", "stuck actuator"):
        assert kind in names
    for trial in passed.trials:
        assert trial.controller.y.shape == trial.baseline.y.shape == trial.setpoint.shape == (len(trial.times), 2)
        assert np.isfinite(trial.controller.y).all()
    assert passed.baseline_tuning["kind"] == "pid"


def test_summary_is_compact_json(passed):
    text = json.dumps(passed.summary(), allow_nan=False)
    assert len(text) < 1200 * len(passed.trials) + 3000
    assert json.loads(text)["scenarios"][0]["controller"]["settling_time"]["h1"] > 0


@pytest.mark.parametrize(
    ("dt", "tuning"),
    [
        (0.1, {"horizon": 15, "output_weight": 100, "move_weight": 0.1}),
        (1, {"horizon": 10, "control_horizon": 2, "output_weight": 1, "move_weight": 0.1}),
    ],
)
def test_published_short_horizons_fail_although_a_short_run_tracks(dt, tuning):
    short = [{"name": "short", "duration": 50, "events": [{"at": 0, "step": {"h1": 0.1}}]}]
    result = compare(NONMINIMUM.linearize(dt), NONMINIMUM, tuning, short)
    assert np.abs(result.trials[0].controller.metrics.offset).max() < 0.005
    assert result.failed
    assert failures(result)["growth rate"].value == pytest.approx(0.0128, rel=0.02)
    assert "Lengthen the horizon" in result.conclusion


def test_derived_scenarios_are_long_enough_to_show_the_instability_too():
    tuning = {"horizon": 10, "control_horizon": 2, "output_weight": 1, "move_weight": 0.1}
    assert "offset" in failures(judge(NONMINIMUM.linearize(4), NONMINIMUM, tuning, **QUICK))


def test_long_horizon_passes_on_the_nonminimum_phase_tanks():
    tuning = {"horizon": 150, "control_horizon": 30, "output_weight": 1, "move_weight": 1}
    assert not failures(judge(NONMINIMUM.linearize(), NONMINIMUM, tuning, **QUICK))


def test_model_of_the_other_setting_fails_on_the_plant():
    result = compare(TANKS, NONMINIMUM)
    assert result.stability["model"].growth_rate < 0 < result.stability["plant"].growth_rate
    assert "Identify this plant" in failures(result)["growth rate"].advice


def test_model_from_a_test_drowned_in_noise_fails():
    data = generate(MINIMUM, samples=300, amplitude=0.01, noise=0.2)
    assert "gain uncertainty" in failures(compare(fit(data, "arx"), MINIMUM))


@pytest.mark.parametrize(
    ("tuning", "check", "advice"),
    [
        ({"horizon": 40, "output_weight": 1, "move_weight": 3e5}, "settling time", "lower move_weight"),
        ({"kind": "pid", "gain": 0.02, "integral_time": 40}, "settling time", "raise gain"),
        ({"kind": "pid", "gain": 2.6, "integral_time": 20}, "peak sensitivity", "lower gain"),
        ({"kind": "pid", "gain": 2.6, "integral_time": 20}, "swings", "lower gain"),
        ({"kind": "pid", "gain": 0.5, "integral_time": 5}, "overshoot", "lengthen integral_time"),
        ({"kind": "pid", "terms": "p", "gain": 1}, "offset", "set-point"),
        ({"kind": "pid", "gain": 20, "integral_time": 5}, "growth rate", "unstable"),
    ],
)
def test_sluggish_or_oscillating_tuning_fails_with_advice(tuning, check, advice):
    assert advice in failures(judge(LAG, None, tuning, **QUICK))[check].advice


def test_tuning_that_amplifies_noise_fails():
    noisy = replace(LAG, noise=white_noise([[0.1**2]]))
    tuning = {"kind": "pid", "gain": 1, "integral_time": 20, "u_min": -1, "u_max": 1}
    found = failures(judge(noisy, None, tuning, **QUICK))
    assert list(found) == ["input noise"]
    assert found["input noise"].value == pytest.approx(100 * 0.1 * 2**0.5 / 2, rel=0.25)


def test_input_whose_gains_are_in_doubt_fails_although_the_outputs_are_well_known():
    model = ProcessModel([[1, 0.02], [1, -0.02]], 10.0)
    band = np.array([0.01, 0.03])
    unsure = replace(model, uncertainty=Uncertainty(*[None] * 3, model.gains - band, model.gains + band))
    found = failures(compare(unsure))["gain uncertainty"]
    assert (found.where, found.value) == ("u2", pytest.approx(150))


def test_singular_gains_fail():
    assert failures(judge(ProcessModel([[1, 2], [2, 4]], 10.0), **QUICK))["rank deficit"].value == 1


def test_limits_without_room_prove_nothing():
    assert not judge(LAG, None, {"u_min": 0, "u_max": 0}, baseline=False, monte_carlo=12).passed


def test_thresholds_can_be_set():
    result = compare(TANKS, MINIMUM, thresholds={"settling_time": 4, "peak_sensitivity": 1.05})
    assert {name: check.threshold for name, check in failures(result).items()} == {
        "settling time": 4,
        "peak sensitivity": 1.05,
    }


@pytest.mark.parametrize("off", [{"monte_carlo": 0}, {"monte_carlo": 3}, {"derived": False}])
def test_verdict_without_its_checks_neither_passes_nor_fails(off):
    step = [{"name": "step", "events": [{"at": 0, "step": 1}]}]
    result = judge(LAG, baseline=False, scenarios=step, **off)
    assert (result.verdict, result.passed, result.failed) == ("incomplete", False, False)
    assert "does not allow writing" in result.conclusion


def test_without_a_plant_the_conclusion_says_so():
    result = judge(LAG, baseline=False)
    assert result.passed
    assert result.plant is None
    assert "no simulator" in result.conclusion


def test_verdict_does_not_depend_on_engineering_units():
    model = ProcessModel([[12.8, -18.9], [6.6, -19.4]], [[8, 10], [5, 7]], [[1, 2], [3, 2]])
    scaled = rescale(model, np.array([1e4, 1e-3]), np.array([1e-2, 50.0]))
    one, other = (figures(judge(each, **QUICK)) for each in (model, scaled))
    del one["solve time"], other["solve time"]
    assert one == pytest.approx(other, rel=1e-3, abs=1e-4)


WIDE = ProcessModel([[1, 0.6, -0.4], [0.3, 1, 0.5]], [[8, 12, 5], [10, 6, 9]], 1.0)
TALL = ProcessModel([[1, 0.3], [0.4, 1], [0.8, -0.6]], [[8, 12], [10, 6], [5, 9]], 1.0)
LIMITED = {"u_min": -1, "u_max": 1}


@pytest.mark.parametrize(
    ("model", "controller"),
    [
        pytest.param(WIDE, {}, id="spare input"),
        pytest.param(TALL, {}, id="more outputs than inputs"),
        pytest.param(TALL, LIMITED | {"output_weight": {"y3": 0}, "y_max": {"y3": 0.01}}, id="constraint only"),
        pytest.param(WIDE, LIMITED | {"setpoint_range": 0.3}, id="range control"),
        pytest.param(WIDE, LIMITED | {"input_cost": {"u3": 1}}, id="optimiser"),
        pytest.param(WIDE, LIMITED | {"u_target": {"u3": 0.4}}, id="input target"),
        pytest.param(LAG, {"u_min": -0.001, "u_max": 0.0}, id="resting on a narrow limit"),
        pytest.param(LAG, {"u_min": 2, "u_max": 5}, id="resting outside the input limits"),
        pytest.param(LAG, LIMITED | {"y_min": 0.5}, id="resting outside an output limit"),
        pytest.param(LAG, LIMITED | {"du_max": 0.002}, id="slow actuator"),
        pytest.param(LAG, LIMITED | {"u_step": 0.05}, id="stepped actuator"),
        pytest.param(LAG, {"dt": 3}, id="slower cycle"),
        pytest.param(LAG, {"kind": "lqi"}, id="lqi"),
        pytest.param(LAG, {"kind": "pid"}, id="pid"),
        pytest.param(LAG, LIMITED | {"kind": "gpc"}, id="gpc"),
        pytest.param(ProcessModel([[0.1]], [[3]], [[4]], integrators=1), {}, id="integrating"),
        pytest.param(ProcessModel([[1]], [[1]], [[25]]), {}, id="dead time"),
        pytest.param(StateSpace([[1.02]], [[0.1]], [[1]]), {}, id="unstable"),
    ],
)
def test_derived_scenarios_ask_only_what_can_be_done(model, controller):
    result = judge(model, None, controller, **QUICK)
    assert not failures(result)
    step = next(trial for trial in result.trials if trial.scenario.name.startswith("step"))
    assert np.ptp(step.controller.y[:, 0]) > 0


def test_output_limit_that_cannot_be_kept_fails():
    assert "limit violation" in failures(judge(LAG, None, LIMITED | {"y_min": 5}, **QUICK))
