"""One known run, in random combinations of layout, clock, numbers and quality: read right or refused, never wrong."""

import csv
import io
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from random import Random

import numpy as np
import pytest

from sysid_mpc.common.errors import DataError
from sysid_mpc.data import read_log
from tests.data.logs import plant, write

ROWS = 120
STARTS = [datetime(2026, 3, 17, *at) for at in ((9, 30), (11, 57), (12, 56), (23, 55))] + [
    datetime(2025, 12, 31, 23, 58)
]
SECOND = timedelta(seconds=1)


def dated(heading, form):
    return heading, lambda t, start: f"{t:{form}}".split("|"), {}


def counted(heading, unit, origin=None, **answer):
    """A count of `unit` seconds from the start or an origin. `answer` is the option that it may be refused without."""

    def cells(t, start):
        since = t - (origin(t) if callable(origin) else origin or start)
        return [since // timedelta(microseconds=1) * round(1e-6 / unit) if unit < 1e-3 else since / SECOND / unit]

    return heading, cells, answer


def midnight(t):
    return datetime(t.year, t.month, t.day)


def stopwatch(t, start):
    return ["{:02}:{:02}".format(*divmod((t - start) // SECOND, 60))]


CLOCKS = [
    *(dated("Timestamp", form) for form in ("%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p")),
    *(
        dated("time", form)
        for form in ("%H:%M:%S", "%I:%M:%S", "%Y%m%d%H%M%S", "%y%m%d%H%M%S", "%H%M%S", "%H:%M:%S;500")
    ),
    *(dated("Date|Time", form) for form in ("%d/%m/%Y|%H:%M:%S", "%Y%m%d|%H%M%S")),
    dated("Time|AMPM", "%I:%M:%S|%p"),
    dated("Date|Time|AM/PM", "%Y-%m-%d|%I:%M:%S|%p"),
    dated("Hour|Minute|Second", "%H|%M|%S"),
    dated("Year|Month|Day|hh|mm|ss", "%Y|%m|%d|%H|%M|%S"),
    ("Zeit", lambda t, start: [f"{t.hour}:{t.minute}:{t.second}"], {}),
    ("Time (mm:ss)", stopwatch, {}),
    ("Time", stopwatch, {"time_unit": "s"}),
    counted("t", 1),
    counted("millis", 1e-3),
    counted("Temps [minutes]", 60),
    counted("Tiempo (horas)", 3600),
    counted("Time (minuutit)", 60, time_unit="min"),
    counted("Time (s)", 1, midnight),
    counted("time", 1, datetime(1970, 1, 1)),
    counted("Timestamp", 1e-7, datetime(1, 1, 1)),
    counted("Timestamp", 1e-7, datetime(1601, 1, 1)),
    counted("Date", 86400, datetime(1899, 12, 30)),
]
QUALITIES = [
    *(None, None, None, ("Quality", "Good", "Bad"), ("Quality", 192, 24), ("Good", True, False), ("IsBad", 0, 1)),
    *(("Questionable", "false", "true"), ("StatusCode", "0x00000000", "0x80320000"), ("Sts", "", "E")),
    ("Merke", "", "K"),
]


@dataclass
class Case:
    """`answers` are the options that the log may be refused without; `needed` are those it must be refused without."""

    text: str
    u: np.ndarray
    y: np.ndarray
    dt: int
    answers: dict
    needed: set


def make_case(random):
    dt, start, layout = random.choice([1, 5, 15]), random.choice(STARTS), random.choice(["wide", "long", "blocks"])
    heading, clock, answers = random.choice(CLOCKS)
    separator, decimal, quality = random.choice(",;\t"), random.choice(".,"), random.choice(QUALITIES)
    scale, form = random.choice([(1, ".2f"), (1, ".4e"), (20, ",.0f"), (30, ",.0f"), (30, ",.2f"), (1, "states")])
    u, y = plant(ROWS, random.randrange(100))
    u, y = (1.0 * (u > 50) if form == "states" else scale * u), y.round(decimals := random.choice([2, 3, 4]))
    answers, needed = answers | ({"decimal": decimal} if form == ",.0f" or decimals == 3 else {}), set()
    states = random.choice([("Stop", "Run"), ("OFF", "ON"), ("False", "True")])
    bad = np.isin(np.arange(ROWS), range(40, 52)) & bool(quality)
    units = random.choice([[""], [""], [""], ["R1", "R2"]]) if layout != "blocks" else [""]
    where = {"Reactor": "R1"} if len(units) > 1 else {}
    needed |= {"where"} if where else set()
    if quality and quality[0] == "Merke":
        where["Merke"] = ""
        layout = "long" if layout == "blocks" else layout
        needed.add("where")
    answers |= {"where": where} if where else {}

    def number(value, form=".12g"):
        text = format(value, form) if isinstance(value, float) else str(value)
        return text.translate(str.maketrans(".,", ",.")) if decimal == "," and isinstance(value, float) else text

    records = []
    for k in range(ROWS):
        for other, unit in enumerate(units):
            time = [number(cell, ".15g") for cell in clock(start + k * dt * SECOND, start)]
            pump = states[int(u[k])] if form == "states" else number(u[k], form)
            marks = [[quality[1]], [quality[1 + bad[k]]]] if quality else [[], []]
            level = number(y[k] + 0.5 * bad[k] + 3 * other, f".{decimals}f")
            records.append((time, [unit] * bool(unit), [pump, *marks[0]], [level, *marks[1]]))
    times, group, mark = heading.split("|"), ["Reactor"] * (len(units) > 1), [quality[0]] if quality else []
    if layout == "long":
        header = [*times, *group, "Tag", "Value", *mark]
        rows = [
            [*t, *g, name, *cells]
            for t, g, *both in records
            for name, cells in zip(("pump", "level"), both, strict=True)
        ]
        rows = sorted(rows, key=lambda row: row[len(times) + len(group)]) if random.random() < 0.5 else rows
    elif layout == "blocks":
        header = [*times, "pump", *mark, *times, "level", *mark]
        rows = [[*t, *pump, *t, *level] for t, _, pump, level in records]
    else:
        header = [*times, *group, "pump", *mark, "level", *mark]
        rows = [[*t, *g, *pump, *level] for t, g, pump, level in records]
    above = random.choice([[], [], [["Step test"], []], [["Sample interval", f"{dt} s"]]])
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows([*above, header, *(rows[::-1] if random.random() < 0.2 else rows)])
    return Case(text.getvalue(), u, np.where(bad, np.nan, y), dt, answers, needed)


def read_with_answers(path, case):
    """The data, and the options that it took. A refusal must name an option that is still to be given."""
    options = {}
    while True:
        try:
            return read_log(path, "pump", "level", **options), set(options)
        except DataError as refusal:
            named = {flag.replace("-", "_") for flag in re.findall(r"--([a-z-]+)", str(refusal))}
            asked = named & case.answers.keys() - options.keys()
            assert asked, refusal
            options |= {key: case.answers[key] for key in asked}


def check(folder, seeds):
    for seed in seeds:
        case = make_case(Random(seed))
        data, asked = read_with_answers(write(folder, case.text), case)
        assert asked >= case.needed, seed
        assert data.dt == pytest.approx(case.dt, rel=1e-6), seed
        np.testing.assert_allclose(data.y[:, 0], case.y, rtol=1e-6, err_msg=f"seed {seed}")
        # Leaving out the rows of a mark leaves out their inputs too.
        kept = np.isfinite(case.y) | ("Merke" not in case.answers.get("where", ()))
        np.testing.assert_allclose(data.u[kept, 0], case.u[kept], rtol=1e-9, err_msg=f"seed {seed}")


@pytest.mark.slow
def test_a_run_is_read_right_or_refused_with_the_option_that_makes_it_right(tmp_path):
    check(tmp_path, range(120))


@pytest.mark.long
def test_the_same_for_many_more_combinations(tmp_path):
    check(tmp_path, range(120, 600))
