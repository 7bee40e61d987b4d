"""Assembled models, against the formulas of their pairs."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.models import FitInfo, ProcessModel, editing
from sysid_mpc.models.assembly import origins
from sysid_mpc.plants import get_plant

TIMES = np.arange(200.0)
LAGS = ProcessModel([[1, 2], [3, 4]], [[10, 20], [5, 8]], [[0, 2], [1, 0]], units={"y1": "m"})


def first_order(gain, lag, dead_time):
    return gain * -np.expm1(-np.maximum(TIMES - dead_time, 0) / lag)


@pytest.mark.parametrize("base", [LAGS, sm.StateSpace(np.diag([0.9, 0.8]), np.eye(2), [[1, 0.5], [0.2, 1]])], ids=type)
def test_each_edit_changes_its_own_pair_alone(base):
    before, other = base.step_response(200), ProcessModel([[-7.0]], [[6.0]], [[4.0]], 0.5, inputs=("u2",))
    for change, expected in (
        ({"nil": True}, 0 * TIMES),
        ({"scale": -2}, -2 * before[:, 0, 1]),
        ({"gain": 5, "time_constant": 12, "dead_time": 2.5}, first_order(5, 12, 2.5)),
        ({"source": other}, first_order(-7, 6, 4)),
    ):
        edited, wanted = sm.edit_model(base, "y1", "u2", **change), before.copy()
        wanted[:, 0, 1] = expected
        assert np.allclose(edited.step_response(200), wanted, atol=2e-3)
        assert [each.grade == ("set by hand") for each in edited.info.pairs] == [
            False,
            "source" not in change,
            False,
            False,
        ]


def test_a_curve_typed_for_a_level_ramps_and_origins_last_through_later_edits():
    level = ProcessModel([[0.1, -0.2]], [[0, 0]], integrators=[[1, 1]])
    edited = sm.edit_model(
        sm.edit_model(level, "y1", "u2", gain=-0.3, time_constant=0, dead_time=5), "y1", "u2", scale=2
    )
    assert np.allclose(edited.step_response(200)[:, 0, 1], -0.6 * np.maximum(TIMES - 5, 0))
    assert list(origins(edited).values()) == [
        "a given model",
        ("typed in: gain -0.3, lag 0 s, dead time 5 s, scaled by 2"),
    ]


def test_what_was_found_against_a_fit_stays_until_its_pairs_are_gone():
    told = '"u1" was moved by feedback alone.'
    scores = {"unidentified": [told], "weak_direction": {"grade": "not identified"}}
    model = replace(LAGS, info=FitInfo(scores=scores, warnings=(told, "The log is short.")))
    for output in model.outputs:
        model = sm.edit_model(model, output, "u1", scale=1)
    verdict = sm.verify_controller(sm.MPC(model), monte_carlo=0, registry="none.h5")
    assert (
        verdict.failed
        and {"unidentified", "weak_direction"} <= set(verdict.model_findings)
        and told in model.info.warnings
    )
    pieces = [editing.Edit(output=output, input="u1", source="retest") for output in model.outputs]
    model = editing.edited(model, "old", pieces, {"retest": ("retest", LAGS)})
    assert "unidentified" not in model.info.scores and model.info.warnings == ("The log is short.",)


@pytest.mark.parametrize(
    ("model", "change", "cause"),
    [
        (LAGS, {}, "give one of"),
        (LAGS, {"nil": True, "scale": 2}, "give one of"),
        (LAGS, {"gain": 1}, "needs a gain and a time_constant"),
        (LAGS, {"gain": 1, "time_constant": 1, "dead_time": 1e12}, "Times are in seconds"),
        (LAGS, {"scale": np.nan}, "finite"),
        (LAGS, {"source": replace(LAGS, units={"y1": "mm"})}, "is in m here, but in mm"),
        (LAGS, {"source": replace(LAGS, inputs=("a", "b"))}, 'no input "u1"'),
        (LAGS, {"source": "name"}, "A model is needed"),
        (sm.StateSpace(1.1, 1, 1), {"nil": True}, "unstable"),
    ],
)
def test_bad_edits_are_refused_with_the_cause(model, change, cause):
    with pytest.raises(sm.SysidMpcError, match=cause):
        sm.edit_model(model, "y1", "u1", **change)


@pytest.mark.slow
def test_no_controller_passes_until_the_pair_set_by_hand_has_been_validated(cli):
    truth, registry = get_plant("quad-tank-min").linearize(), sm.Registry("models.h5")
    registry.save("other", truth)
    (
        cli("generate quad-tank-min -o a.csv --samples 900"),
        cli("generate quad-tank-min -o b.csv --samples 900 --seed 1 --amplitude 0.3,0"),
    )
    cli("fit a.csv --inputs u1,u2 --outputs h1,h2 --method process --name tanks")
    result = json.loads(cli("models edit tanks --scale h1 u2 1.02 --take-output h2 other --json").stdout)
    assert [each["origin"] for each in result["scores"]["origins"]] == [
        "tanks@1",
        ("tanks@1, scaled by 1.02"),
        "other@1",
        "other@1",
    ]
    fitted, edited = registry.load("tanks@1"), registry.load("tanks@2")
    assert edited.info.pairs[0].gain_low == pytest.approx(fitted.info.pairs[0].gain_low)
    assert np.allclose(edited.step_response(300)[:, 1], truth.step_response(300)[:, 1], atol=2e-3)
    for log, verdict in ((None, "incomplete"), ("b.csv", "incomplete"), ("a.csv", "passed")):
        if log:
            cli(f"validate tanks --data {log}")
        assert json.loads(cli("deploy-controller tanks --json --report r.html").stdout)["verdict"] == verdict
    assert "set by hand" in Path("r.html").read_text("utf-8")
    mpc, data = sm.MPC(edited), sm.read_log("a.csv", ["u1", "u2"], ["h1", "h2"])
    assert "set by hand has not been validated" in sm.verify_controller(mpc, registry="none.h5").conclusion
    assert sm.verify_controller(mpc, validation=sm.validate(edited, data), registry="none.h5").passed


def test_a_study_holds_its_stretch_out_of_the_fit_and_validates_on_it(cli):
    data = sm.generate("quad-tank-min", samples=1500)
    rows = np.column_stack([2 * np.arange(1500), data.u, data.y])
    rows[1000:, 3] = 12.26 + 2 * (rows[1000:, 3] - 12.26)  # the sensor's span doubles
    np.savetxt("a.csv", rows, delimiter=",", header="time (s),u1,u2,h1,h2", comments="")
    Path("s.toml").write_text(
        'data = {logs = "a.csv", inputs = ["u1", "u2"], outputs = ["h1", "h2"]}\nfit.method = '
        '"process"\nvalidate.stretch = "2000.."'
    )
    cli("run s.toml", 1)
    registry = sm.Registry("models.h5")
    assert np.allclose(registry.load("s").gain(), get_plant("quad-tank-min").linearize().gain(), rtol=0.1)
    found = registry.validations("s")[0].summary
    assert found["samples"] <= 500 and found["outputs"][0]["gain_ratios"]["u1"] == pytest.approx(2, rel=0.1)
