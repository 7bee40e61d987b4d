"""Each quick way gives what the plain way gives."""

import copy

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.control.mpc.spectra import diagonal_bound, eigenvalues, radius_bound
from sysid_mpc.models import ProcessModel

PLANT = ProcessModel(
    [[2.0, -1.0, 0.5], [1.0, 3.0, 1.0]],
    [[8.0, 5.0, 4.0], [6.0, 12.0, 9.0]],
    [[1.0, 2.5, 0.0], [0.0, 3.0, 1.0]],
    disturbances=["feed"],
    u0=[50.0, 1e4],
    y0=[-300.0, 2.0],
)


@pytest.mark.parametrize("solver", ["daqp", "clipped"])
@pytest.mark.parametrize("limits", [{}, {"u_min": [49, 9999.5], "u_max": [50.5, np.inf], "du_max": 0.1}])
def test_the_explicit_law_makes_the_moves_of_the_quadratic_programme(limits, solver):
    quick = sm.MPC(PLANT, solver=solver, **limits)
    plain, random, rows = copy.deepcopy(quick), np.random.default_rng(0), []
    assert quick._core._design.explicit is not None
    plain._core._ONE_MODEL = False
    d = np.repeat(random.normal(0, 0.2, (10, 1)), 30, axis=0)
    for k, setpoint in enumerate(PLANT.y0 + np.repeat(random.normal(0, 0.7, (6, 2)), 50, axis=0)):
        y = PLANT.simulate(np.array([*rows, PLANT.u0]), d[: k + 1])[-1] + random.normal(0, 0.003, 2)
        y[0] = np.nan if k % 37 == 36 else y[0]
        more = {"d": d[k]} if k % 30 == 0 else {"manual": [True, False]} if k % 41 == 40 else {}
        if k == 170 and limits:
            quick.update(u_max=[50.8, np.inf]), plain.update(u_max=[50.8, np.inf])
        one, other = (each.step(y, setpoint, **more) for each in (quick, plain))
        assert one.status == other.status
        np.testing.assert_allclose(one.u, other.u, rtol=0, atol=1e-6)
        np.testing.assert_allclose(one.prediction_error, other.prediction_error, atol=1e-6)
        assert (quick.limits.u_min <= one.u).all() and (one.u <= quick.limits.u_max).all()
        rows.append(one.u)
    np.testing.assert_allclose(quick.prediction().y, plain.prediction().y, rtol=0, atol=1e-5)


def test_arrays_that_the_caller_goes_on_to_change_do_not_reach_the_controller():
    careful, careless = sm.MPC(PLANT), sm.MPC(PLANT)
    for mpc in (careful, careless):
        y, setpoint = PLANT.y0.copy(), PLANT.y0 + 1
        move = mpc.step(y, setpoint)
        if mpc is careless:
            y[:] = setpoint[:] = move.u[:] = move.prediction_error[:] = 7.0
    assert np.array_equal(careful.step(PLANT.y0).u, careless.step(PLANT.y0).u)


def matrices(size):
    random = np.random.default_rng(size)
    found = (random.normal(size=(200, size, size, 2)) @ [1, 1j]) * np.geomspace(1e-3, 1e3, 200)[:, None, None]
    return np.concatenate([found, [np.eye(size), np.eye(size, k=1), np.zeros((size, size)), np.ones((size, size))]])


@pytest.mark.parametrize("size", [1, 2, 3, 5])
def test_eigenvalues_and_their_bounds_agree_with_lapack(size):
    given = matrices(size)
    true, found, norm = np.linalg.eigvals(given), eigenvalues(given), np.linalg.norm(given, axis=(1, 2))
    distances = np.abs(true[:, :, None] - found[:, None, :])
    assert (np.maximum(distances.min(axis=1), distances.min(axis=2)).max(axis=1) <= 1e-6 * norm + 1e-90).all()
    assert (radius_bound(given) >= np.abs(true).max(axis=1) * (1 - 1e-12)).all()
    alike = given[:200] / norm[:200, None, None]
    bounds = np.minimum(np.linalg.norm(alike, 2, axis=(1, 2)), np.abs(np.linalg.eigvals(np.abs(alike))).max(axis=1))
    assert diagonal_bound(alike) == pytest.approx(bounds.max())
