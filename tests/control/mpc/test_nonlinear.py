"""The MPC of a nonlinear model, whether it inverts curves or linearises again."""

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.models import tangent
from tests.models.nonlinear_examples import EQUATIONS, hammerstein, network, sandwich

every_kind = pytest.mark.parametrize("make", EQUATIONS)


def level(model, share, signal="y1"):
    return float(np.dot(model.info.ranges[signal], [1 - share, share]))


def loop(controller, model, setpoints, load=0.0, each=lambda k, y: {}):
    plant, ys, moves = model._stepper(), [], []
    controller.reset(model.u0, model.y0)
    for k, setpoint in enumerate(setpoints):
        ys.append(plant.values()[0])
        moves.append(controller.step(**{"y": ys[-1:], "setpoint": [setpoint]} | each(k, ys[-1])))
        plant.advance((moves[-1].u + load).tolist())
    return np.array(ys), np.array([move.u[0] for move in moves]), [move.status for move in moves]


@every_kind
def test_it_crosses_the_range_within_its_limits_and_leaves_no_offset_under_a_load(make):
    model = make()
    low, high = model.info.ranges["u1"]
    targets, rate = [level(model, 0.85), level(model, 0.1)], (high - low) / 30
    mpc = sm.MPC(model, u_min=low, u_max=high, du_max=rate)
    y, u, statuses = loop(mpc, model, np.repeat(targets, 250), load=-0.02 * (high - low))
    assert y[[249, -1]] == pytest.approx(targets, abs=1e-3) and set(statuses) == {"ok"}
    assert low <= u.min() and u.max() <= high and np.abs(np.diff(u)).max() <= rate + 1e-9
    assert np.abs(np.diff(u)).max() > 0.9 * rate


@pytest.mark.parametrize("make", [hammerstein, sandwich])
def test_small_steps_go_alike_at_both_ends_and_better_than_under_a_linear_mpc(make):
    model, errors = make(), []
    for controlled in (model, tangent(model)):
        for share in (0.05, 0.8):
            start, size = level(model, share), 0.01 * np.ptp(model.info.ranges["y1"])
            y = loop(sm.MPC(controlled), model, np.repeat([start, start + size], 400))[0][400:]
            errors.append(np.abs(y - start - size).sum() / size)
    assert errors[0] == pytest.approx(errors[1], rel=0.3) and max(errors[2:]) > 2 * max(errors[:2])


@every_kind
def test_an_output_limit_in_engineering_units_outranks_the_set_point_and_can_be_changed(make):
    model = make()
    mpc, limits = sm.MPC(model, y_max=level(model, 0.8)), [level(model, 0.8), level(model, 0.6)]

    def lowered(k, y):
        if k == 200:
            mpc.update(y_max=limits[1])
        return {}

    y = loop(mpc, model, [level(model, 0.95)] * 400, each=lowered)[0]
    assert y[[199, -1]] == pytest.approx(limits, abs=0.003 * np.ptp(model.info.ranges["y1"]))
    assert mpc.limits.y_max == pytest.approx(limits[1:]) and mpc.prediction().y[-1] == pytest.approx(y[-1], abs=0.02)


@every_kind
def test_its_tuning_makes_the_same_controller(make):
    model = make()
    first = sm.MPC(model, u_min=level(model, 0, "u1"), du_max=2, speed=0.7, setpoint_range=0.01)
    runs = [loop(each, model, [level(model, 0.8)] * 60)[1] for each in (first, sm.MPC(model, **first.tuning))]
    assert np.allclose(*runs) and np.ptp(runs[0]) > 1


@every_kind
def test_it_starts_anywhere_without_a_bump_and_has_the_linear_mpc_s_statuses(make):
    model = make()
    there, seen = model.linearize([level(model, 0.9, "u1")]), []
    for mpc in (sm.MPC(model), sm.MPC(there)):
        mpc.reset(there.u0, there.y0)
        moves = [mpc.step(there.y0), mpc.step([np.nan]), mpc.step(there.y0, applied=there.u0, manual=[True])]
        assert np.allclose([move.u for move in moves], there.u0, atol=1e-6)
        seen.append([move.status for move in moves])
    assert seen[0] == seen[1] and len(set(seen[0])) > 1


@every_kind
@pytest.mark.slow
def test_the_verdict_covers_the_tested_range_and_fails_a_linear_mpc_of_the_weak_end(make):
    model = make()
    limits = dict(zip(("u_min", "u_max"), model.info.ranges["u1"], strict=True))
    verdict = sm.verify_controller(sm.MPC(model, **limits), model, baseline=False)
    low, high = verdict.operating_range["y1"]
    assert verdict.passed and low < level(model, 0.1) and high > level(model, 0.75) and "It holds for" in str(verdict)
    weakest = min((model.linearize([level(model, each, "u1")]) for each in (0.1, 0.9)), key=lambda m: m.gain()[0, 0])
    if make is not network:  # whose early response is the same everywhere
        assert not sm.verify_controller(sm.MPC(weakest, **limits), model, baseline=False).passed
