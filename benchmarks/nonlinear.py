"""Does a verdict on the learned plant agree with the verdict on the true one? And what does compiling the loops buy?"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import sysid_mpc as sm
from benchmarks.harness import Figure, best_time
from sysid_mpc.models import NonlinearModel
from sysid_mpc.plants import get_plant

SEED = 1
TESTS: dict[str, dict[str, Any]] = {
    "steam-heater": {},
    "cstr": {"amplitude": 2.0},
    "quad-tank-min": {"amplitude": 1.0},
    "quad-tank-nonmin": {"amplitude": 0.8},
    "three-tank": {},
}
"""A wide multilevel test of each built-in plant with continuous actuators and no sensor faults."""


def controllers(model: sm.Model, limits: dict[str, Any]) -> Iterator[Any]:
    """Sound and unsound ones: of the learned model, of its linearisation near one end, and tuned too fast or slow."""
    low = {name: np.dot(model.info.ranges[name], [0.85, 0.15]) for name in model.inputs}
    for each in (model, model.linearize(low)):
        for speed in (0.15, 1.0, 2.0, 5.0):
            yield sm.MPC(each, speed=speed, **limits)
        yield sm.MPC(each, horizon=4 + int(max(p.dead_time for p in model.info.pairs) / model.dt), **limits)
        yield sm.PID(each, **limits)


def verdicts(name: str, seed: int) -> list[tuple[bool, bool]]:
    """Whether each controller passes on the learned plant, and on the true one."""
    plant = get_plant(name)
    model = sm.fit(sm.generate(name, seed=seed, signal="multilevel", **TESTS[name]), nonlinear=True)
    assert isinstance(model, NonlinearModel), f"{name} came back linear"
    with warnings.catch_warnings(action="ignore", category=sm.SysidMpcWarning):
        return [
            (
                sm.verify_controller(each, model, baseline=False).passed,
                sm.verify_controller(each, name, baseline=False).passed,
            )
            for each in controllers(model, {"u_min": plant.u_min, "u_max": plant.u_max})
        ]


def loop_speed() -> tuple[float, float]:
    """Seconds for 20,000 steps of one small network: in our compiled loop, and in CasADi's."""
    import casadi

    from sysid_mpc.models.network import Equations, simulate

    random = np.random.default_rng(0)
    M, W, w = 0.1 * random.standard_normal((4, 11)), random.standard_normal((6, 5)), random.standard_normal((20_000, 1))
    x, tap = casadi.SX.sym("x", 3), casadi.SX.sym("w")
    q = casadi.vertcat(x, tap, 1)
    following = casadi.DM(M) @ casadi.vertcat(q, casadi.tanh(casadi.DM(W) @ q))
    theirs = casadi.Function("step", [x, tap], [following[:3], following[3]]).mapaccum(len(w))
    equations, taps = Equations(M, W, np.zeros(6), np.empty((0, 0)), np.empty((0, 0)), np.empty(0)), casadi.DM(w.T)
    assert np.allclose(simulate(equations, w, np.zeros(3))[1].T, theirs(np.zeros(3), taps)[1].full())
    return best_time(lambda: simulate(equations, w, np.zeros(3))), best_time(lambda: theirs(np.zeros(3), taps))


def measure() -> Iterator[Figure]:
    ours, theirs = loop_speed()
    detail = f"{1000 * ours:.1f} ms against {1000 * theirs:.1f} ms"
    yield Figure("A network's simulation over CasADi's", ours / theirs, 1.0, False, detail)
    learned, true = np.array([each for name in TESTS for each in verdicts(name, SEED)]).T
    detail = (
        f"{true.sum()} good and {(~true).sum()} bad controllers; {(learned & ~true).sum()} bad ones passed, and "
        f"{(true & ~learned).sum()} good ones failed"
    )
    yield Figure("Verdicts that agree on the learned and the true plant", np.mean(learned == true), 0.9, True, detail)
