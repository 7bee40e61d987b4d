"""The time of a whole MPC step: beside one qpsolvers call and do-mpc, and at the size of the largest industrial MPC."""

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import sysid_mpc as sm
from benchmarks.harness import Figure, best_time
from sysid_mpc.common.arrays import Array
from sysid_mpc.models import StepResponseModel
from sysid_mpc.plants import get_plant

HORIZON, Q, R, REACH = 15, 1.0, 0.1, 0.5
INPUTS, OUTPUTS, COEFFICIENTS = 40, 80, 120
U_LIMIT, Y_LIMIT = 0.3, 0.2


def measure() -> Iterator[Figure]:
    yield from _small("limits seldom active", 0.08, 0.5)
    yield from _small("a limit always active", 1.0, 0.43)
    yield from _large()


def _small(case: str, size: float, target: float) -> Iterator[Figure]:
    """All three solve the same problems: a square wave of set-points of this `size`."""
    import qpsolvers

    tanks: Any = get_plant("quad-tank-min").linearize(2.0)
    model = sm.StateSpace(tanks.A, tanks.B, tanks.C, dt=2.0)
    mpc = sm.MPC(model, u_min=-REACH, u_max=REACH, horizon=HORIZON, output_weight=Q, move_weight=R)
    setpoints = size * np.repeat([[1.5, -1.0], [-1.5, 1.0]] * 5, 40, axis=0)
    x, u = np.zeros((len(setpoints) + 1, model.order)), np.zeros((len(setpoints) + 1, 2))
    mpc.reset()
    for k, setpoint in enumerate(setpoints):
        u[k + 1] = mpc.step(model.C @ x[k], setpoint).u
        x[k + 1] = model.A @ x[k] + model.B @ u[k + 1]
    cycles = list(zip(x[:-1] @ model.C.T, setpoints, strict=True))
    P, gradients = _ready_made(model, x, u, setpoints)
    bound = np.full(len(P), REACH)

    def ours() -> None:
        mpc.reset()
        for y, setpoint in cycles:
            mpc.step(y, setpoint)

    def theirs() -> list[Any]:
        return [qpsolvers.solve_qp(P, q, lb=-bound, ub=bound, solver="daqp") for q in gradients]

    np.testing.assert_allclose(np.array(theirs())[:, :2], u[1:], atol=1e-5)
    step, call = np.min([(best_time(ours), best_time(theirs)) for _ in range(5)], axis=0) / len(cycles)
    active = np.isclose(np.abs(u[1:]), REACH).any(axis=1).mean()
    detail = f"{step * 1e6:.1f} us against {call * 1e6:.1f} us; at a limit in {active:.0%} of steps"
    yield Figure(f"MPC step / one qpsolvers daqp call, {case}", step / call, target, False, detail)
    with warnings.catch_warnings(action="ignore"):
        peer = _do_mpc(model, x[:160], u[:161], setpoints)
    yield Figure(
        f"do-mpc step / MPC step, {case}", peer / step, 100, True, (f"{peer * 1e3:.2f} ms against {step * 1e6:.1f} us")
    )


def _ready_made(model: Any, x: Array, u: Array, setpoints: Array) -> tuple[Array, list[Array]]:
    """The Hessian and each cycle's gradient, with the inputs as variables so that the limits are plain bounds."""
    pulses = np.diff(model.step_response(HORIZON + 1), axis=0)
    forced = sum(np.kron(np.eye(HORIZON, k=-lag), pulse) for lag, pulse in enumerate(pulses))
    free = np.vstack([model.C @ np.linalg.matrix_power(model.A, j + 1) for j in range(HORIZON)])
    moves = np.eye(2 * HORIZON) - np.eye(2 * HORIZON, k=-2)
    gradients = [
        Q * forced.T @ (free @ state - np.tile(setpoint, HORIZON)) - R * moves[:2].T @ last
        for state, last, setpoint in zip(x, u, setpoints, strict=False)
    ]
    return Q * forced.T @ forced + R * moves.T @ moves, gradients


def _do_mpc(model: Any, x: Array, u: Array, setpoints: Array) -> float:
    """The median seconds of do-mpc's step, which is handed the true state and so runs no observer."""
    import casadi
    import do_mpc

    plant = do_mpc.model.Model("discrete")
    state, pumps = plant.set_variable("_x", "x", (model.order, 1)), plant.set_variable("_u", "u", (2, 1))
    wanted = plant.set_variable("_tvp", "r", (2, 1))
    plant.set_rhs("x", casadi.DM(model.A) @ state + casadi.DM(model.B) @ pumps)
    plant.setup()
    peer = do_mpc.controller.MPC(plant)
    peer.settings.n_horizon, peer.settings.t_step = HORIZON, model.dt
    peer.settings.supress_ipopt_output()
    error = Q * casadi.sumsqr(casadi.DM(model.C) @ state - wanted)
    peer.set_objective(mterm=error, lterm=error)
    peer.set_rterm(u=R)
    peer.bounds["lower", "_u", "u"], peer.bounds["upper", "_u", "u"] = -REACH, REACH
    preview = peer.get_tvp_template()
    peer.set_tvp_fun(lambda _: preview)
    peer.setup()
    peer.set_initial_guess()
    times = []
    for k, now in enumerate(x):
        preview["_tvp", :, "r"] = casadi.DM(setpoints[k])
        start = time.perf_counter()
        move = peer.make_step(now[:, None])
        times.append(time.perf_counter() - start)
        np.testing.assert_allclose(move.ravel(), u[k + 1], atol=5e-3)
    return float(np.median(times))


def _large() -> Iterator[Figure]:
    for optimising, name in ((False, "set-points"), (True, "costs")):
        tracemalloc.start()
        model, mpc = large_controller(optimising)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        times, inputs, outputs = large_run(model, mpc)
        detail = f"median {np.median(times) * 1e3:.1f} ms; {inputs:.0f} inputs and {outputs:.0f} outputs at a limit"
        yield Figure(
            f"40 x 80 x 120 with {name}: 99th-percentile step, s", np.quantile(times, 0.99), 0.1, False, detail
        )
        yield Figure(f"40 x 80 x 120 with {name}: peak memory, GB", peak / 1e9, 1, False, "arrays, while tuning")


def large_controller(optimising: bool) -> tuple[sm.Model, Any]:
    """Every input moves every output, with its own lag and dead time. Every signal has limits, in three priorities."""
    rng, shape = np.random.default_rng(0), (OUTPUTS, INPUTS)
    elapsed = np.maximum(np.arange(COEFFICIENTS)[:, None, None] - rng.uniform(0, 10, shape), 0)
    gains = rng.normal(size=shape) / np.sqrt(INPUTS)
    model = StepResponseModel(gains * (1 - np.exp(-elapsed / rng.uniform(4, 22, shape))))
    aims: dict[str, Any] = {"priority": rng.integers(1, 4, OUTPUTS)}
    if optimising:
        aims |= {"output_weight": 1.0 * (np.arange(OUTPUTS) < 20), "input_cost": rng.normal(size=INPUTS)}
    return model, sm.MPC(model, u_min=-U_LIMIT, u_max=U_LIMIT, du_max=0.03, y_min=-Y_LIMIT, y_max=Y_LIMIT, **aims)


def large_run(model: sm.Model, mpc: Any, cycles: int = 600) -> tuple[Array, float, float]:
    """Each step's seconds, and the mean numbers of inputs and outputs at a limit.

    The plant has 10 % more gain than the model, and noise. All set-points and loads jump every 100 cycles.
    """
    rng, pulses = np.random.default_rng(1), 1.1 * np.diff(model.step_response(COEFFICIENTS), axis=0)
    past, times, u_active, y_active = np.zeros((len(pulses), INPUTS)), [], [], []
    mpc.reset()
    for k in range(cycles):
        if k % 100 == 0:
            setpoint, load = rng.uniform(-1.2, 1.2, OUTPUTS), rng.normal(0, 0.2, INPUTS)
        y = np.einsum("kij,kj->i", pulses, past) + rng.normal(0, 0.005, OUTPUTS)
        start = time.perf_counter()
        move = mpc.step(y, setpoint)
        times.append(time.perf_counter() - start)
        assert "failed" not in move.status, move.status
        past = np.vstack([move.u + load, past[:-1]])
        u_active.append(np.sum(np.abs(move.u) > 0.999 * U_LIMIT))
        y_active.append(np.sum(np.abs(y) > 0.97 * Y_LIMIT))
    return np.array(times), float(np.mean(u_active)), float(np.mean(y_active))
