import pickle

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.models import BlockOrientedModel, tangent
from tests.models.nonlinear_examples import EQUATIONS, LAG, VALVE, hammerstein, moves, network, valve

every_kind = pytest.mark.parametrize("make", EQUATIONS)


@every_kind
def test_it_follows_its_equation_in_one_run_and_sample_by_sample(make):
    model = make()
    u, stepper, stepped = moves(model), model._stepper(), []
    for each in u:
        stepped.append(stepper.values()[0])
        stepper.advance([each])
    assert np.allclose(model.simulate(u)[:, 0], EQUATIONS[make](u), atol=1e-3)
    assert np.allclose(stepped, model.simulate(u)[:, 0])


@every_kind
@pytest.mark.parametrize("share", [0.1, 0.9])
def test_a_linearisation_is_the_response_to_a_small_step_there(make, share):
    model = make()
    level = np.dot(model.info.ranges["u1"], [1 - share, share])
    rest, stepped = (EQUATIONS[make](np.r_[model.u0, [level] * 600, [level + size] * 60])[-60:] for size in (0, 1e-5))
    linear = model.linearize([level])
    assert linear.kind in ("state-space", "transfer-function") and linear.y0 == pytest.approx(rest[0], abs=1e-3)
    assert np.allclose(linear.step_response(60)[:, 0, 0], (stepped - rest) / 1e-5, rtol=0.01, atol=1e-6)
    assert model.linearize({"y1": rest[0]}).u0 == pytest.approx([level], abs=0.02)


@every_kind
@pytest.mark.parametrize("dt", [0.5, 3.0])
def test_at_another_sample_time_it_passes_through_the_same_points(make, dt):
    model = make()
    u = np.repeat(moves(model)[::3], 3)[:390]
    other = model.resample(dt).simulate(np.repeat(u, 2)[:: int(2 * dt)])[:: int(3 / dt)]
    assert np.allclose(other, model.simulate(u)[::3], atol=0.06 * np.ptp(other))


@pytest.mark.parametrize("make", [*EQUATIONS, lambda: tangent(hammerstein()), lambda: tangent(network())])
def test_it_goes_on_from_measured_data(make):
    model = make()
    u = moves(model, 1)
    y = model.simulate(u)
    later = model.simulate(u[210:], start=sm.Dataset(u[195:210], y[195:210]))
    assert np.abs(later - y[210:]).max() < 0.01 * np.ptp(y) < np.abs(model.simulate(u[210:]) - y[210:]).max() / 5


@every_kind
def test_far_beyond_its_range_it_warns_and_grows_no_faster_than_a_line(make):
    model = make()
    with pytest.warns(sm.SysidMpcWarning, match='extrapolating.*"u1"') as caught:
        near, far = (np.abs(model.simulate(np.repeat([size, -size], 300)) - model.y0).max() for size in (1e4, 1e6))
    assert far < 102 * near and caught[0].filename == __file__


@every_kind
def test_it_survives_pickling_json_and_the_registry(make, tmp_path):
    model, registry = make(), sm.Registry(tmp_path / "models.h5")
    registry.save("m", model)
    sm.export_model(model, tmp_path / "m.json")
    for copy in (pickle.loads(pickle.dumps(model)), registry.load("m"), sm.import_model(tmp_path / "m.json")):
        assert np.array_equal(copy.simulate(moves(model)), model.simulate(moves(model)))


def test_a_linear_format_gets_the_linearisation_and_says_so(tmp_path):
    with pytest.warns(sm.SysidMpcWarning, match="linear"):
        sm.export_model(hammerstein(), tmp_path / "m.mat")
    assert sm.import_model(tmp_path / "m.mat").gain()[0] == pytest.approx([valve(60) * np.log(30) / 100], rel=1e-3)


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: BlockOrientedModel(**LAG, input_curves=VALVE[::-1]), "rising order"),
        (lambda: BlockOrientedModel(**LAG, input_curves=VALVE + np.eye(1, 4)), "number its signals"),
        (lambda: BlockOrientedModel(**LAG | {"sections": [[[[-1.1, 0]]]]}), "must be stable"),
        (lambda: hammerstein().linearize({"u2": 1}), "u2"),
        (lambda: hammerstein().simulate([1], start=np.ones(3)), "must be a Dataset"),
        (lambda: hammerstein().simulate([1], start=sm.Dataset([1] * 9, [1] * 9, dt=5)), "sampled every 5 s"),
    ],
)
def test_bad_use_is_refused_with_the_cause(use, cause):
    with pytest.raises(sm.SysidMpcError, match=cause):
        use()
