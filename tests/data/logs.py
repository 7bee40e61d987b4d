"""Small logs with known contents."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from sysid_mpc.data import read_log
from sysid_mpc.data.signals import excitation

START = datetime(2024, 3, 5, 23, 50)


def plant(rows=200, seed=0, noise=0.05, pole=0.9, hold=(8, 30)):
    """The input and output of a first-order plant, to four decimals."""
    u = 50 + 2.5 * excitation("random-hold", rows, 1, hold, seed)[:, 0]
    y = 20 + lfilter([0, 1 - pole], [1, -pole], u - 50) + noise * np.random.default_rng(seed).normal(size=rows)
    return u, y.round(4)


U, Y = plant()


def stamps(spelling="%Y-%m-%d %H:%M:%S", rows=200, step=10, start=START):
    """Windows formats only what its code page holds, so other characters pass as escapes."""
    escaped = spelling.encode("unicode-escape").decode()
    times = (start + timedelta(seconds=step * k) for k in range(rows))
    return [each.strftime(escaped).encode().decode("unicode-escape") for each in times]


def lines(*columns, separator=","):
    return [separator.join(map(str, row)) for row in zip(*columns, strict=True)]


def write(folder, text, name="log.csv", encoding="utf-8", end="\n"):
    path = folder / name
    path.write_bytes((text if isinstance(text, str) else end.join(text) + end).encode(encoding))
    return path


def read_timed(folder, times, heading="time", u=U, y=Y, **options):
    return read_log(write(folder, [f"{heading};u;y", *lines(times, u, y, separator=";")]), "u", "y", **options)


def read_series(u, y, time=None, **options):
    frame = pd.DataFrame({"time": np.arange(len(u)) if time is None else time, "u": u, "y": y})
    return read_log(frame, "u", "y", **options)


def assert_plant(data, dt=10, u=U, y=Y):
    assert data.dt == dt
    np.testing.assert_array_equal(data.u[:, 0], u)
    np.testing.assert_allclose(data.y[:, 0], y, rtol=1e-12)


def with_nan(values, rows):
    values = np.array(values, dtype=float)
    values[rows] = np.nan
    return values


def found(data):
    return [(each.kind, each.signal, each.start, each.stop) for each in data.source.findings]


def notes(data):
    return " ".join(data.source.notes)
