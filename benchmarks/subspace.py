"""One subspace fit of a long log, beside SIPPY's N4SID."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import sysid_mpc as sm
from benchmarks.harness import Figure, best_time
from sysid_mpc.data.signals import excitation
from sysid_mpc.identify import METHODS
from sysid_mpc.identify.problem import Knowledge, Problem, Run, Structure

ROWS, ORDER, HORIZON = 100_000, 8, 20


def noisy_log() -> sm.Dataset:
    """A test of a random stable plant with two inputs and two outputs."""
    random = np.random.default_rng(0)
    poles = np.linspace(0.3, 0.95, ORDER)
    B, C = (1 - poles[:, None]) * random.normal(size=(ORDER, 2)), random.normal(size=(2, ORDER))
    u = excitation("random-hold", ROWS, 2, hold=(1, 20))
    y = sm.StateSpace(np.diag(poles), B, C).simulate(u)
    return sm.Dataset(u, y + 0.1 * y.std(axis=0) * random.normal(size=y.shape))


def _matrices(data: sm.Dataset, method: str) -> None:
    """As much as SIPPY does."""
    pairs = np.zeros((len(data.outputs), len(data.inputs)))
    nothing = Knowledge(pairs.any(axis=1), pairs > 0, pairs, pairs + np.nan)
    problem = Problem((Run(data.u, data.y, np.isfinite(data.y)),), data.dt, nothing, 0.0)
    METHODS[method].estimate(problem, Structure(ORDER, HORIZON))


def measure() -> Iterator[Figure]:
    from sippy_unipi import system_identification

    data = noisy_log()
    options = {"SS_f": HORIZON, "SS_p": HORIZON, "SS_fixed_order": ORDER}
    peer = best_time(lambda: system_identification(data.y.T.copy(), data.u.T.copy(), "N4SID", **options), repeats=2)
    for method in ("n4sid", "dsr"):
        ours = best_time(partial(sm.fit, data, method=method, order=ORDER, horizon=HORIZON), repeats=7)
        bare = best_time(partial(_matrices, data, method), repeats=7)
        detail = f"{1000 * ours:.0f} ms against {peer:.2f} s; without checks and bands {1000 * bare:.0f} ms"
        yield Figure(f"{method} fit of 100,000 rows, times as fast as SIPPY's N4SID", peer / ours, 200, True, detail)
