"""`fit(nonlinear=True)` on plants that were written apart from it, judged by a free run on a new test."""

import json

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.models import NonlinearModel
from tests.identify.nonlinear import plants
from tests.identify.nonlinear.plants import error_of, lag, levels, log_of

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The model is extrapolating")]


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def hinted(model):
    return any("--nonlinear" in each for each in model.info.warnings)


@pytest.mark.parametrize(
    ("plant", "method"),
    [
        (plants.quick_opening, "hammerstein"),
        (plants.purity, "wiener"),
        (plants.thermowell, "wiener-hammerstein"),
        (plants.two_valves, "hammerstein"),
        (plants.conical_tank, "nonlinear-state-space"),
        long(plants.exchanger, "nonlinear-state-space"),
        long(plants.van_de_vusse, "nonlinear-state-space"),
    ],
)
def test_it_finds_the_structure_and_errs_by_less_than_the_noise(plant, method):
    model = sm.fit(log_of(plant, 1), nonlinear=True)
    assert model.info.method == method and error_of(model, plant) < 2 and not hinted(model)


def test_exact_data_give_the_curve_and_the_dead_time():
    model = sm.fit(log_of(plants.quick_opening, 2, noise=0.0), nonlinear=True)
    for level in (20, 50, 80):
        there = model.linearize([level])
        assert there.y0 == pytest.approx([30 + 4 * level**0.5], abs=0.01)
        assert there.gain()[0] == pytest.approx([2 / level**0.5], rel=0.01)
    truth = lag(lag(np.r_[0, np.ones(80)], 14, 4), 4)[1:]
    assert np.allclose(model.step_response(80)[:, 0, 0] / model.gain()[0, 0], truth, atol=0.003)


@pytest.mark.parametrize(("seed", "drift"), [(1, 0.0), (2, 0.15), *(long(k, 0.1 * (k % 3)) for k in range(3, 20))])
def test_a_linear_plant_comes_back_linear(seed, drift):
    model = sm.fit(log_of(plants.linear, seed, noise=0.05, drift=drift), nonlinear=True)
    assert not isinstance(model, NonlinearModel) and not hinted(model)


@pytest.mark.parametrize("plant", [plants.purity, plants.conical_tank])
def test_a_plain_fit_says_when_to_try_it(plant):
    assert hinted(sm.fit(log_of(plant, 3), "process"))


def test_a_valve_in_front_of_a_level():
    u = levels(4, hold=(5, 30), low=30, high=80)
    flow = (u[:, 0] / 50) ** 2
    level = 50 + 0.05 * np.cumsum(lag(flow, 3, 2) - flow.mean()) + np.random.default_rng(0).normal(0, 0.02, len(u))
    model = sm.fit(sm.Dataset(u, level), nonlinear=True, integrating=["y1"])
    slopes = [np.diff(model.simulate(np.full(60, each))[-2:, 0])[0] for each in (35, 75)]
    assert slopes == pytest.approx(0.05 * (np.array([0.7, 1.5]) ** 2 - flow.mean()), rel=0.03)


def test_two_levels_cannot_show_a_curve_and_it_says_so():
    data = sm.generate("steam-heater", signal="random-hold", samples=800, seed=1)
    assert any("two levels only" in each for each in sm.fit(data, nonlinear=True).info.warnings)


def test_the_commands_go_the_whole_way(cli, tmp_path):
    for seed in (1, 2):
        cli(f"generate steam-heater --samples 1200 --seed {seed} -o {seed}.csv")
    fitted = json.loads(cli("fit 1.csv --inputs valve --outputs T --nonlinear --name h --report m.html --json").stdout)
    assert fitted["kind"] == "block-oriented" and "Nonlinearity" in (tmp_path / "m.html").read_text("utf-8")
    assert json.loads(cli("validate h --data 2.csv --json").stdout)["models"][0]["fit"] > 98
    for plant in ("h", "steam-heater"):
        verdict = json.loads(cli(f"deploy-controller h --plant {plant} --u-min 0 --u-max 100 --json").stdout)
        low, high = verdict["operating_range"]["T"]
        assert verdict["passed"] and low < 22 and high > 65
