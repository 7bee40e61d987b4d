"""One table, written in many ways, always reads back the same."""

import csv
import io
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.data import inspect_log, read_log
from tests.data.logs import lines, plant, stamps, write

ROWS = 40
NAMES = (
    "FC-2/PID1/OUT.CV",
    "PLANT_01:11TIC0060/PID1/PV.CV",
    "Nivå °C",
    "Feed flow",
    "u1",
    "T2",
    "Level, top",
    '6" valve',
)
DATES = (
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%f+01:00",
    "%Y/%m/%d %H:%M:%S",
    "%d.%m.%Y %H:%M:%S",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%y %I:%M:%S %p",
    "%m-%d-%Y %H:%M:%S",
    "%d-%b-%y %H:%M:%S",
    "%b %d, %Y %H:%M:%S",
    "%Y%m%d%H%M%S",
    "%H:%M:%S",
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("spellings")


@settings(max_examples=150)
@given(
    names=st.permutations(NAMES),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    number=st.sampled_from(["{!r}", "{:.6f}", "{:.9E}", " {:+.5f} "]),
    scale=st.sampled_from([1, -1, 100]),
    clock=st.sampled_from([*DATES, "s", "min", "ms", "unix"]),
    day=st.dates(datetime(2001, 1, 1).date(), datetime(2035, 1, 1).date()),
    step=st.sampled_from([1, 10, 36, 60]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    above=st.sampled_from([[], [["Plant test 7"]], [["Plant test"], []], [["Rows", "40"], ["By", "AB"]]]),
    extras=st.sets(st.sampled_from(["units", "blank rows", "newest first", "repeats", "status", "trailing", "long"])),
    order=st.permutations(range(3)),
)
@pytest.mark.slow
def test_a_table_reads_back_in_any_spelling(
    folder, names, separator, decimal, number, scale, clock, day, step, encoding, end, quoting, above, extras, order
):
    def spelt(values, form=number):
        return [form.format(value).replace(".", decimal) for value in values.tolist()]

    u, y = ((scale * each).round(4) for each in plant(ROWS, seed=step))
    seconds = step * np.arange(ROWS)
    if clock in DATES:
        heading, times = "Timestamp", stamps(clock, ROWS, step, datetime(day.year, day.month, day.day, 23, 59, 45))
    elif clock == "unix":
        heading, times = "t_stamp", 1000 * (1_700_000_000 + seconds)
    else:
        heading, times = f"Time ({clock})", spelt(seconds / {"s": 1, "min": 60, "ms": 1e-3}[clock], "{:.7f}")
    if "long" in extras:
        header = [heading, "Tag", "Value"]
        rows = [
            [t, name, v]
            for name, values in zip(names, (u, y), strict=False)
            for t, v in zip(times, spelt(values), strict=True)
        ]
    else:
        header, rows = [heading, *names[:2]], [list(row) for row in zip(times, spelt(u), spelt(y), strict=True)]
    if "repeats" in extras:
        rows[5:5] = rows[4:5]
    if "newest first" in extras:
        rows.reverse()
    units = [["", "%", "m3/h"]] if "units" in extras and "long" not in extras else []
    table = [[row[i] for i in order] for row in (header, *units, *rows)]
    if "status" in extras:
        table = [[*row, "Quality" if k == 0 else "Good" * (k > len(units))] for k, row in enumerate(table)]
    if "trailing" in extras:
        table = [[*row, ""] for row in table]
    if "blank rows" in extras:
        table[1:1], table[20:20] = [[]], [[], []]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting).writerows([*above, *table])
    data = read_log(write(folder, text.getvalue(), encoding=encoding), names[0].upper(), names[1])
    assert data.dt == step
    np.testing.assert_allclose(np.hstack([data.u, data.y]), np.column_stack([u, y]), rtol=1e-9)


@settings(max_examples=100)
@given(
    st.lists(st.tuples(st.integers(0, 900), st.integers(0, 40), st.text('0159,;."-:e \n\t\0x', max_size=6)), max_size=6)
)
def test_a_damaged_file_gives_data_or_our_own_error(folder, damage):
    text = "\n".join(["time,u,y", *lines(stamps(rows=25), *plant(25))])
    for place, length, insert in damage:
        text = text[:place] + insert + text[place + length :]
    with suppress(SysidMpcError):
        inspection = inspect_log(write(folder, text))
        assert inspection.dt > 0
        assert not np.isinf(inspection.values).any()
