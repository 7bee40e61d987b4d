"""The studies in pipelines/ run, and bear out what docs/studies.md concludes from them."""

import json

import pytest

from tests.commands import ROOT, run_command

pytestmark = pytest.mark.slow


def study(name, folder):
    line = ["run", str(ROOT / "pipelines" / f"{name}.toml"), "--registry", str(folder / "m.h5"), "--json"]
    return json.loads(run_command([*line, "--report", str(folder / "study.html")]).stdout)["studies"][0]


def figures(loop, metric, scenario=0, of="controller"):
    """The outputs' figures; one that never settled is infinite."""
    values = loop["scenarios"][scenario][of][metric].values()
    return [float("inf") if value is None else abs(value) for value in values]


def unstable(loop):
    return any(check["name"] == "growth rate" and not check["passed"] for check in loop["checks"])


def passes(result):
    assert result["status"] == "passed"


def model_free_dsr(result):
    assert all(model["validation"]["fit"] > 95 for model in result["models"])
    assert [unstable(loop) for loop in result["loops"]] == [False, True]


def control_horizon(result):
    errors = [sum(figures(loop, "iae")) for loop in result["loops"]]
    assert errors[0] < errors[1] < min(errors[2:])


def qp_or_clipping(result):
    qp, clipped, free = (sum(figures(loop, "iae")) for loop in result["loops"])
    assert qp < clipped == pytest.approx(free)


def mpc_pi_lqi(result):
    times = {(loop["case"], loop["controller"]): max(figures(loop, "settling_time")) for loop in result["loops"]}
    assert times["minimum phase", "MPC"] <= 60
    assert times["non-minimum phase", "MPC"] <= 400
    assert times["non-minimum phase", "published PI"] == pytest.approx(640, rel=0.05)


def horizons_and_weights(result):
    for loop in result["loops"]:
        assert unstable(loop) == ("nonmin" in loop["case"] and loop["controller"] != "default")


def rig_models(result):
    assert [model["validation"]["passed"] for model in result["models"]] == [True] * 24


def rig_control(result):
    for loop in result["loops"]:
        assert max(figures(loop, "settling_time")) < 150
        assert max(figures(loop, "offset", 1)) < 1 < max(figures(loop, "offset", 2))


def two_tank(result):
    loops = [loop for loop in result["loops"] if loop["controller"] == "MPC"]
    assert len(loops) == 4
    assert max(max(figures(loop, "offset", move)) for loop in loops for move in range(3)) < 0.05


def three_tank(result):
    cold, warm, fixed, slow = ([sum(figures(loop, "iae", k)) for k in (0, 1)] for loop in result["loops"])
    assert warm[0] < cold[0] / 2
    assert warm[1] < 0.7 * slow[1]
    assert warm[1] == pytest.approx(fixed[1], rel=0.2)


def shell(result):
    passes(result)
    assert max(max(figures(result["loops"][0], "offset", k)[:2]) for k in (0, 1)) < 0.005


def wood_berry(result):
    passes(result)
    assert sum(figures(result["loops"][0], "iae")) < 0.1 * sum(figures(result["loops"][0], "iae", of="baseline"))


def equal_percentage_valve(result):
    assert [loop["passed"] for loop in result["loops"]] == [True, True, False, False]
    assert [unstable(loop) for loop in result["loops"]] == [False, False, True, True]


CHECKS = {"quad-tank": passes, "cstr": passes} | {
    check.__name__.replace("_", "-"): check
    for check in (
        *(model_free_dsr, control_horizon, qp_or_clipping, mpc_pi_lqi, horizons_and_weights),
        *(rig_models, rig_control, two_tank, three_tank, shell, wood_berry, equal_percentage_valve),
    )
}


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "pipelines").glob("*.toml")))
def test_a_study_bears_out_its_conclusion(name, tmp_path):
    CHECKS[name](study(name, tmp_path))
