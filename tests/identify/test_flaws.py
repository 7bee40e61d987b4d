"""On a flawed test the fit is right or says that it is not, and validation agrees."""

from dataclasses import replace

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.models import StepResponseModel
from tests.identify import flawed
from tests.identify.flawed import lines_through, through_valve
from tests.identify.zoo import Plant, coloured, lag, moves

PLANT = Plant([[lag(2, 25, 6, delay=8)]], 1500, (30, 110), white=0.04, drift=0.02)
TIME = np.arange(1500)


def fit(u, y, **options):
    return sm.fit(sm.Dataset(u, y, inputs=["Valve"], outputs=["Level"]), "process", **options)


def said(model, words):
    return any(words in each for each in model.info.warnings)


def through(band, jump, seed=0):
    """A test among random levels, through a valve."""
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1.5, 1.5, 25), 60)
    u -= u[0]
    y = PLANT.respond(through_valve(u, band, jump)[:, None])
    return u, y + 0.05 * rng.standard_normal(y.shape)


def test_a_sound_test_has_no_findings():
    data = PLANT.test()
    model = fit(data.u, data.y)
    assert (model.info.warnings, model.info.pairs[0].grade) == ((), "good")
    assert not {"valves", "level_shifts", "storage_intervals", "unidentified", "untested"} & set(model.info.scores)


@pytest.mark.parametrize(("band", "jump", "word"), [(0.6, 0.0, "backlash"), (1.2, 0.4, "stiction")])
def test_a_valve_is_named_with_its_dead_band_and_fitted_through(band, jump, word):
    model = fit(*through(band, jump))
    assert model.gain().item() == pytest.approx(2, rel=0.03)
    assert model.info.scores["valves"]["Valve"] == pytest.approx(
        {"dead_band": band - jump, "slip_jump": jump}, abs=0.15
    )
    assert said(model, f'The valve behind "Valve" shows {word}')


def test_a_curved_characteristic_is_not_taken_for_backlash():
    u, _ = through(0, 0)
    y = PLANT.respond(np.exp(0.5 * u)[:, None])
    assert "valves" not in fit(u, y + 0.05 * np.random.default_rng(0).standard_normal(y.shape)).info.scores


def test_validation_allows_for_the_valve_that_the_fit_found_but_for_no_other():
    model, other = fit(*through(1.4, 0)), sm.Dataset(*through(1.4, 0, seed=1))
    result = sm.validate(model, other)
    assert result.passed and result.fit > 85
    assert any("dead band" in each and "allowed for" in each for each in result.notes)
    assert not sm.validate(replace(model, info=replace(model.info, scores={})), other).passed


@pytest.mark.parametrize("shares", [(0, 0.6), (0.35, 1), (0.2, 0.8)])
def test_clipped_samples_are_censored(shares):
    data = PLANT.test()
    clipped = data.y.clip(*np.quantile(data.y, shares))
    model = fit(data.u, clipped)
    assert model.gain().item() == pytest.approx(2, rel=0.04)
    assert said(model, '"Level" was clipped')
    assert sm.validate(model, sm.Dataset(data.u, clipped)).outputs[0].model_error < 5


@pytest.mark.parametrize("decimals", [2, 12])
def test_an_interpolated_archive_keeps_its_dead_time(decimals):
    data = PLANT.test()
    model = fit(data.u, lines_through(data.y, TIME[3::20]).round(decimals))
    assert np.abs(model.step_response(200) - PLANT.step_response(200)).max() < 0.12
    assert model.info.scores["storage_intervals"] == {"Level": 20}


def test_a_slow_analyser_adds_the_mean_delay_of_its_hold():
    data = PLANT.test()
    model = fit(data.u, data.y[TIME // 15 * 15])
    assert np.abs(model.step_response(207)[7:] - PLANT.step_response(200)).max() < 0.1
    assert said(model, "as by an analyser")


def test_a_named_method_that_needs_every_sample_still_fits_an_archive_and_says_so():
    data = PLANT.test()
    model = sm.fit(sm.Dataset(data.u, lines_through(data.y, TIME[::20])), "n4sid", order=3, horizon=20)
    assert model.gain().item() == pytest.approx(2, rel=0.15)
    assert said(model, "filled-in samples")


@pytest.mark.parametrize("really_ramped", [False, True])
def test_an_input_in_straight_lines_is_fitted_as_the_plant_received_it(really_ramped):
    u = PLANT.test().u - 50
    logged = lines_through(u, np.flatnonzero(np.diff(u[:, 0], prepend=0)))
    y = PLANT.respond(logged if really_ramped else u)
    model = fit(logged, y + 0.05 * np.random.default_rng(0).standard_normal(y.shape))
    assert model.gain().item() == pytest.approx(2, rel=0.03)
    assert said(model, "fitted as steps") != really_ramped


def test_level_shifts_are_found_and_absorbed():
    data = PLANT.test()
    load = -5 * np.expm1(-np.maximum(TIME - 500, 0) / 20) - 3 * (TIME >= 1100)
    model = fit(data.u, data.y + load[:, None])
    found = sorted((each["time"], each["size"]) for each in model.info.scores["level_shifts"])
    assert np.array(found) == pytest.approx(np.array([[500, 5], [1100, -3]]), rel=0.06)
    assert model.gain().item() == pytest.approx(2, rel=0.02)


def test_what_a_load_did_in_a_hole_is_no_evidence():
    errors = []
    for seed in range(4):
        data = replace(PLANT, drift=0.6, pole=0.995).test(seed)
        errors.append(fit(data.u, np.where(TIME[:, None] // 60 % 2, np.nan, data.y)).gain().item() / 2 - 1)
    assert np.abs(errors).mean() < 0.2


def test_a_slow_tail_is_fitted():
    plant = Plant([[lag(2, 6, 400, lead=200)]], 3000, (100, 500), white=0.05, drift=0.02)
    assert sm.fit(plant.test(), "process").gain().item() == pytest.approx(2, rel=0.1)


def test_the_band_admits_a_tail_that_the_test_could_not_show():
    # Half of the gain is in a tail four times as slow as the longest hold, under a drift of about its speed.
    plant = Plant([[lag(2, 12, 200, lead=106)]], 1200, (15, 50), white=0.05, drift=0.25, pole=0.98)
    pairs = [sm.fit(plant.test(seed), "process").info.pairs[0] for seed in range(8)]
    assert sum(pair.grade != "good" for pair in pairs) >= 5
    assert np.median([pair.gain_high / pair.gain for pair in pairs]) > 1.4


@pytest.mark.parametrize(("flaw", "seed"), [("routine", 0), ("routine", 1), ("routine", 2), ("routine_slow_log", 0)])
def test_routine_operation_shows_the_controller_and_confirms_no_model(flaw, seed):
    case = flawed.make(flaw, seed)
    model = sm.fit(case.data, "process")
    (pair,) = model.info.pairs
    assert (pair.grade, pair.gain_low, pair.gain_high) == ("not identified", -np.inf, np.inf)
    assert "shows the controller and not the plant" in model.info.warnings[0] and "set-point" in pair.advice
    for each in (model, StepResponseModel(case.steps(400))):
        assert any("cannot confirm" in reason for reason in sm.validate(each, case.data).reasons)


@pytest.mark.parametrize("flaw", ["operator", "feedforward"])
def test_an_input_that_followed_the_process_is_never_graded_good(flaw):
    model = sm.fit(flawed.make(flaw, 2).data, "process")
    assert model.info.pairs[0].grade != "good" and model.info.scores["untested"]
    assert model.info.settings["found"]["feedback"] == (flaw == "operator")


def test_a_wandering_input_that_is_stated_to_be_a_test_is_one():
    rng = np.random.default_rng(0)
    u = coloured(rng, (1500, 1), 0.97)
    y = PLANT.respond(u) + 0.05 * rng.standard_normal(u.shape)
    assert [fit(u, y, feedback=each).info.pairs[0].grade for each in (None, False)] == ["questionable", "good"]


def test_the_warnings_of_the_fit_reach_the_validation():
    data = PLANT.test()
    model = fit(data.u, data.y[TIME // 15 * 15])
    assert any(each.startswith("From the fit:") for each in sm.validate(model, PLANT.test(1)).summary()["notes"])


def column(together):
    """Two slow outputs that differ only by a weak, quick part; and a test whose inputs move `together` by a share."""
    pairs = [[lag(1, 40), lag(-0.96, 40, 5, lead=3.54)], [lag(1.3, 40), lag(-1.34, 40, 5, lead=6.04)]]
    plant, rng = Plant(pairs), np.random.default_rng(0)
    u = moves(rng, 1500, 2, (20, 80)) + together * moves(rng, 1500, 1, (60, 200))
    return plant, sm.Dataset(u, plant.respond(u) + 0.08 * coloured(rng, u.shape, 0.9))


@pytest.mark.slow
def test_the_weak_direction_is_graded_and_the_advice_on_it_works():
    plant, data = column(0)
    model = sm.fit(data, ["process", "n4sid"])
    weak = model.info.scores["weak_direction"]
    assert np.isfinite(model.rga()).all()
    assert weak["grade"] != "good" and said(model, "Step the inputs together")
    assert list(weak["inputs"].values()) == pytest.approx([1, 1], abs=0.15)
    retested = sm.fit(column(20)[1], "process")
    assert retested.info.scores["weak_direction"]["grade"] == "good"
    assert np.linalg.det(retested.gain()) == pytest.approx(np.linalg.det(plant.step_response(600)[-1]), rel=0.2)


def test_a_singular_gain_matrix_has_no_finite_relative_gains():
    assert np.isinf(sm.StateSpace(0.9, [[1, -1]], [[1], [1.3]]).rga()).all()
