import json
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.common.progress import silent
from sysid_mpc.pipeline.workers import Failure, run_all, workers
from tests.commands import ROOT

SMALL = """
[plant]
name = "quad-tank-min"
[generate]
samples = 600
[fit]
method = "n4sid"
[controller]
[verify]
monte_carlo = 12
baseline = false
"""
PER_LOG = """
[data]
each_log = "logs/*.csv"
inputs = ["Tc"]
outputs = ["T"]
[fit]
method = "arx"
order = 2
"""


def outcomes(result):
    return {study["name"]: study for study in json.loads(result.stdout)["studies"]}


def figures(study):
    """All that must not depend on where a study ran."""
    checks = [check["value"] for loop in study["loops"] for check in loop["checks"] if check["name"] != "solve time"]
    return [model["validation"]["fit"] for model in study["models"]] + checks


def test_the_demo_passes_and_prints_its_report(cli):
    printed = cli(["run", ROOT / "pipelines" / "quad-tank.toml"]).stdout
    assert "PASS" in printed
    assert Path(printed.splitlines()[-1].removeprefix("Report: ")).stat().st_size > 10_000
    registry = sm.Registry()
    assert registry.controllers("quad-tank@1")[0].passed
    assert registry.validations("quad-tank@1")[0].summary["passed"]


def test_a_failed_study_is_listed_and_a_rerun_does_only_what_changed(cli):
    for name, seed in (("a", 1), ("b", 2)):
        cli(f"generate cstr -o logs/{name}.csv --seed {seed} --samples 400")
    Path("logs/broken.csv").write_text("time,x\n0,1\n1,2\n")
    Path("site.toml").write_text(PER_LOG)
    first = outcomes(cli("run site.toml missing.toml --json", code=2))
    assert [each["status"] for each in first.values()] == ["passed", "passed", "error", "error"]
    index = Path("reports/index.html").read_text(encoding="utf-8")
    assert all(text in index for text in ("site-a.html", "site-broken", "missing.toml"))

    cli("generate cstr -o logs/b.csv --seed 3 --samples 400")
    Path("logs/broken.csv").unlink()
    second = outcomes(cli("run site.toml --json"))
    assert [each["skipped"] for each in second.values()] == [True, False]
    assert second["site-a"]["models"] == first["site-a"]["models"]

    cli("models remove site-a")
    assert [each["skipped"] for each in outcomes(cli("run site.toml --json")).values()] == [False, True]


def test_a_failed_verdict_exits_1_unless_the_study_compares(cli):
    study = (
        '[plant]\nname = "quad-tank-nonmin"\n[model]\nlinearize = true\n[controller]\nhorizon = 5\nmove_weight = 0.1'
    )
    Path("s.toml").write_text(study)
    assert "growth rate" in cli("run s.toml", code=1).stdout
    assert "Skipped" in cli("run s.toml", code=1).stdout
    Path("s.toml").write_text("must_pass = false\n" + study)
    assert "Compared" in cli("run s.toml").stdout


@pytest.mark.slow
@pytest.mark.parametrize("sweep", ["", "[sweep]\ngenerate.seed = [1, 2]"], ids=["monte-carlo", "sweep"])
def test_results_agree_here_on_local_cores_and_on_a_cluster(cli, sweep):
    distributed = pytest.importorskip("distributed")
    Path("s.toml").write_text(SMALL + sweep)
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        ways = ["", "--jobs 2", f"--scheduler {cluster.scheduler_address}"]
        here, *others = [figures(outcomes(cli(f"run s.toml --force --json {way}", code=(0, 1)))["s"]) for way in ways]
        assert cluster.scheduler.n_tasks > 0
    for other in others:
        np.testing.assert_allclose(other, here, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_a_worker_that_dies_fails_its_own_task_alone():
    with workers(jobs=2):
        first, died, last = run_all([partial(abs, -1), partial(os._exit, 1), partial(abs, -3)], "", silent)
    assert (first, type(died), last) == (1, Failure, 3)
