"""From a log to a verdict, with nothing but the commands."""

import json
from pathlib import Path

import numpy as np
import pytest

import sysid_mpc as sm


def verdict(result):
    found = json.loads(result.stdout)
    return found, {check["name"]: check for check in found["checks"]}


@pytest.mark.parametrize("method", ["dsr", "n4sid", "arx", "fir"])
@pytest.mark.slow
def test_each_method_ends_in_an_offset_free_controller(tanks, method):
    tanks(f"fit a.csv --inputs u1,u2 --outputs h1,h2 --name m --method {method}")
    (scores,) = json.loads(tanks("validate m --data b.csv --json").stdout)["models"]
    assert scores["fit"] > 90
    found, _ = verdict(tanks("deploy-controller m --plant quad-tank-min --json"))
    assert found["passed"]
    assert max(map(abs, found["scenarios"][0]["controller"]["offset"].values())) < 0.01
    (kept,) = sm.Registry().controllers("m@1")
    assert kept.passed
    assert kept.plant == "quad-tank-min"


def test_measured_data_end_in_a_passing_controller(cli, shared):
    logs = shared / "logs"
    fitted = cli(["fit", logs / "tclab-steps.csv", "--inputs", "H1,H2", "--outputs", "T1,T2", "--name", "lab"])
    assert "Ranking" in fitted.stdout
    assert "PASS" in cli(["validate", "lab", "--data", logs / "tclab-validation.csv"]).stdout
    assert "no simulator" in cli("deploy-controller lab").stdout


def test_a_model_of_another_plant_fails_validation_and_verification(tanks):
    tanks("generate quad-tank-nonmin -o other.csv")
    assert "not fit for control" in tanks("validate tanks --data other.csv", code=1).stdout
    result = tanks("deploy-controller tanks --plant quad-tank-nonmin --report loop.html", code=1)
    assert "FAIL" in result.stdout
    assert "failed its last validation" in result.stderr
    assert not sm.Registry().controllers("tanks@1")[0].passed
    assert Path("loop.html").read_text(encoding="utf-8").lower().startswith("<!doctype html>")


@pytest.mark.slow
def test_a_short_horizon_fails_on_the_non_minimum_phase_plant(cli):
    cli("generate quad-tank-nonmin -o a.csv --dt 1")
    cli("fit a.csv --inputs u1,u2 --outputs h1,h2 --name m --method process")
    short = "--horizon 10 --control-horizon 2 --output-weight 1 --move-weight 0.1"
    found, checks = verdict(cli(f"deploy-controller m --plant quad-tank-nonmin {short} --json", code=1))
    assert found["tuning"]["horizon"] == 10
    assert checks["growth rate"]["value"] == pytest.approx(0.0128, rel=0.2)


def test_flags_override_the_controller_file(tanks):
    Path("c.toml").write_text('speed = 0.5\nu_max = 4.5\nplant = "quad-tank-min"\n[verify]\nmonte_carlo = 0\n')
    found, _ = verdict(tanks("deploy-controller tanks --config c.toml --u-max u1=4,u2=4.25 --json"))
    assert (found["plant"], found["verdict"]) == ("quad-tank-min", "incomplete")
    assert found["tuning"]["u_max"] == {"u1": 4, "u2": 4.25}
    assert sm.Registry().controllers("tanks")[0].settings["speed"] == 0.5


def test_a_registered_model_serves_as_the_plant(tanks):
    found, _ = verdict(tanks("deploy-controller tanks --plant tanks --json"))
    assert found["plant"] == "tanks@1"


def test_stated_knowledge_reaches_the_model(tanks):
    known = "--nil h1 u2 --gain-sign h2 u2 + --dead-time h2 u1 6"
    tanks(f"fit a.csv --inputs u1,u2 --outputs h1,h2 --name m --method process {known}")
    steps = sm.Registry().load("m").step_response(6)
    assert not steps[:, 0, 1].any()
    assert np.flatnonzero(steps[:, 1, 0])[0] == 4


def test_validation_takes_other_columns_and_several_models(tanks):
    Path("c.csv").write_text(Path("b.csv").read_text().replace("u1,u2,h1,h2", 'p,q,"r, s",t'))
    tanks("fit a.csv --inputs u1,u2 --outputs h1,h2 --name tanks --method n4sid --order 4 --horizon 20")
    plain = json.loads(tanks("validate tanks@1 tanks --data b.csv --json").stdout)["models"]
    other = tanks(["validate", "tanks@1", "--data", "c.csv", "--inputs", "p,q", "--outputs", '"r, s",5', "--json"])
    assert [each["model"] for each in plain] == ["tanks@1", "tanks@2"]
    assert json.loads(other.stdout)["models"][0]["fit"] == plain[0]["fit"]
