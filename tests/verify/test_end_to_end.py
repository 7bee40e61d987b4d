"""The default tuning of a default fit passes on every plant, but for two whose ranges show a fault."""

import pytest

from sysid_mpc import fit, read_log
from sysid_mpc.data.writing import write_log
from sysid_mpc.plants import PLANTS, generate, get_plant
from tests.verify.verdicts import MINIMUM, NONMINIMUM, failures, judge

pytestmark = pytest.mark.slow
FAULTED_AT_THE_ENDS = ("quad-tank-nonmin", "steam-heater")


def fitted(plant, folder, method=None, seed=0):
    write_log(generate(plant, seed=seed), folder / "log.csv")
    return fit(read_log(folder / "log.csv", plant.inputs, plant.outputs, plant.disturbances), method)


@pytest.mark.parametrize("name", [each for each in PLANTS if each not in FAULTED_AT_THE_ENDS])
def test_default_fit_passes_on_its_plant(name, tmp_path):
    plant = get_plant(name)
    assert not failures(judge(fitted(plant, tmp_path), plant, baseline=False))


def test_a_linear_fit_of_the_steam_heater_is_unstable_where_its_gain_is_highest(tmp_path):
    plant = get_plant("steam-heater")
    growth = failures(judge(fitted(plant, tmp_path), plant, baseline=False))["growth rate"]
    assert growth.where == "on the plant at the high end" and "--nonlinear" in growth.advice


def test_the_non_minimum_phase_tanks_only_overshoot_and_only_when_both_levels_move_at_once(tmp_path):
    (check,) = failures(judge(fitted(NONMINIMUM, tmp_path), NONMINIMUM, baseline=False)).values()
    assert check.name == "overshoot" and check.value < 30
    assert "all set-points move at once" in check.advice and "--nonlinear" not in check.advice


@pytest.mark.parametrize("method", ["dsr", "n4sid", "arx", "fir"])
def test_each_method_passes_on_its_own_tanks_and_fails_on_the_others(method, tmp_path):
    model = fitted(MINIMUM, tmp_path, method, seed=1)
    assert not failures(judge(model, MINIMUM, baseline=False))
    assert "growth rate" in failures(judge(model, NONMINIMUM, baseline=False, monte_carlo=0))


def test_measured_heaters_pass_without_a_simulator(shared):
    model = fit(read_log(shared / "logs" / "tclab-steps.csv", ["H1", "H2"], ["T1", "T2"]))
    assert not failures(judge(model))
