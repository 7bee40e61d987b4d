"""The automatic search: its time beside SIPPY's, and how time and memory grow with the log."""

import contextlib
import io
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import signal

import sysid_mpc as sm
from benchmarks.commands import ROOT, Run, first_release, run
from benchmarks.harness import Figure, best_time

# Gains, time constants and dead times in samples; rows; the shortest and longest hold of the test signal.
_PUBLISHED = {
    "Wood-Berry": ([[12.8, -18.9], [6.6, -19.4]], [[16.7, 21], [10.9, 14.4]], [[1, 3], [7, 3]], 1500, (5, 40)),
    "Shell": (
        [[4.05, 1.77, 5.88], [5.39, 5.72, 6.9], [4.38, 4.42, 7.2]],
        [[50, 60, 50], [50, 60, 40], [33, 44, 19]],
        [[27, 28, 27], [18, 14, 15], [20, 22, 0]],
        3000,
        (15, 120),
    ),
}
_FIT = """
import sys, time, numpy as np, sysid_mpc as sm
data, start = sm.Dataset(**np.load(sys.argv[1])), time.perf_counter()
sm.fit(data)
print(time.perf_counter() - start)
"""


def measure() -> Iterator[Figure]:
    small = _test(*_PUBLISHED["Wood-Berry"])
    with tempfile.TemporaryDirectory() as cache:
        first, later = (_apart(small, NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
    detail = f"{first:.1f} s, then {later:.1f} s, each with Python's start and all imports"
    yield Figure("compiling, in the first fit after an install, s", first - later, 10, False, detail)
    for name, plant in _PUBLISHED.items():
        yield from _beside_sippy(name, _test(*plant))
    data = _large(20, 10, 20_000)
    with first_release() as old:
        ours, theirs = _apart(data), float(_apart(data, old).output)
    detail = f"{float(ours.output):.0f} s against {theirs:.0f} s"
    yield Figure("20,000 rows, 10 x 20, time / release 1.0.0's", float(ours.output) / theirs, 0.25, False, detail)
    yield Figure("20,000 rows, 10 x 20, MB in all processes", ours.megabytes, 1000, False)
    short, long = (_apart(_large(4, 4, rows)) for rows in (100_000, 1_000_000))
    yield Figure("1,000,000 rows, 4 x 4, MB in all processes", long.megabytes, 1000, False)
    detail = f"{short.seconds:.0f} s, then {long.seconds:.0f} s"
    yield Figure("ten times the rows, time ratio", long.seconds / short.seconds, 12, False, detail)


def _beside_sippy(name: str, data: sm.Dataset) -> Iterator[Figure]:
    """A fit that is repeated, as while a log is sliced: libraries are loaded, and helper processes are running."""
    with mock.patch.dict(os.environ, OMP_NUM_THREADS="1"):
        alone = best_time(lambda: sm.fit(data))
    runs = [(best_time(lambda: sm.fit(data)), best_time(lambda: _parsim(data), 1)) for _ in range(3)]
    ours, theirs = np.min(runs, axis=0)
    detail = f"{ours:.2f} s, or {alone:.2f} s on one core; SIPPY's PARSIM-K with AIC {theirs:.1f} s"
    yield Figure(f"automatic fit of {name}, time / SIPPY's", ours / theirs, 0.2, False, detail)


def _test(gains, lags, delays, rows, hold) -> sm.Dataset:
    """Random steps through lags with dead times, with sensor noise and a wandering load."""
    rng, gains = np.random.default_rng(0), np.array(gains)
    holds = rng.integers(hold[0], hold[1] + 1, (gains.shape[1], rows // hold[0] + 1))
    u = np.column_stack([np.repeat((-1.0) ** np.arange(len(each)), each)[:rows] for each in holds])
    y = np.zeros((rows, len(gains)))
    for i, output in enumerate(y.T):
        for j in np.flatnonzero(gains[i]):
            pole, delay = np.exp(-1 / lags[i][j]), delays[i][j] + 1
            output[delay:] += signal.lfilter([gains[i, j] * (1 - pole)], [1, -pole], u[:-delay, j])
        load = signal.lfilter([1], [1, -0.95], rng.standard_normal(rows))
        output += output.std() * (0.05 * rng.standard_normal(rows) + 0.15 * load / load.std())
    return sm.Dataset(u, y)


def _parsim(data: sm.Dataset) -> None:
    from sippy_unipi import system_identification

    with contextlib.redirect_stdout(io.StringIO()):
        system_identification((data.y - data.y.mean(0)).T, (data.u - data.u.mean(0)).T, "PARSIM-K", IC="AIC")


def _apart(data: sm.Dataset, source: Path = ROOT, **variables: str) -> Run:
    """One fit in a new process, which prints its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "data.npz"), u=data.u, y=data.y)
        return run("-c", _FIT, path, source=source, **variables)


def _large(outputs: int, inputs: int, rows: int) -> sm.Dataset:
    rng, shape = np.random.default_rng(1), (outputs, inputs)
    # In a large plant each output feels about four inputs.
    linked = (rng.random(shape) < 4 / inputs) | (np.arange(outputs)[:, None] % inputs == np.arange(inputs))
    gains = linked * rng.choice([-1, 1], shape) * rng.uniform(0.5, 2, shape)
    return _test(gains, rng.uniform(5, 40, shape), rng.integers(0, 12, shape), rows, (5, 60))
