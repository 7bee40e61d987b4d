"""The Operate view: follow a journal as it grows. Nothing here can reach a plant; it reads two files."""

import time
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from flask import Blueprint, render_template

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError
from sysid_mpc.common.wording import duration, number
from sysid_mpc.live.journal import CLOCK
from sysid_mpc.live.journal_reading import JournalRows, is_journal, read_journal
from sysid_mpc.live.plan_file import plan_path, read_plan
from sysid_mpc.report.charts.loops import SET_POINT
from sysid_mpc.report.drawing import palette
from sysid_mpc.report.drawing.chart import Axis, Chart, Curve, Grid, Panel, Series, Shade, time_axis
from sysid_mpc.workbench import figures, forms
from sysid_mpc.workbench.routing import action, work

routes = Blueprint("operate", __name__)

SPANS = (100, 300, 1000, 10_000)
"""Cycles in view."""
_LAST_BYTES = 4_000_000
_MOST_SIGNALS = 40
_ROUTINE = {"ok", "resting", "single-step", "testing", "returning", "waiting-for-fit"}
_MEASURED, _ACTING = Series("measured", palette.BLUE, width=1.4), Series("input", palette.INK, "steps", width=1.4)
_ADVISED = Series("advised, not applied", palette.PURPLE, "steps", width=1.2)
_PLANNED = Series("predicted or planned", palette.GREEN, dashes=(2.5, 1.5), width=2.0)
_LIMIT, _FLAGGED = (
    Series("limit", "#eba98c", "steps", width=3.0, layer=-2),
    Series("other status", palette.ORANGE, "area"),
)


def _not_a_journal(name: str) -> DataError:
    return DataError(f"{name} is not a journal of deploy-controller --opcua or step-test.")


@lru_cache(maxsize=1)
def _read(path: Path, size: int) -> JournalRows:
    if (rows := read_journal(path, _LAST_BYTES)) is None:
        raise _not_a_journal(path.name)
    if not len(rows.times):
        raise DataError(f"{path.name} has no rows yet.")
    return rows


def _rows() -> JournalRows:
    path = work().folder.path(work().journal)
    return _read(path, path.stat().st_size if path.exists() else 0)


@routes.get("/part/operate")
def part() -> str:
    folder = work().folder
    journals = [each for each in folder.files((".csv",)) if is_journal(folder.path(each))]
    legend = [_MEASURED, SET_POINT, _ACTING, _ADVISED, _PLANNED, _LIMIT, _FLAGGED]
    return render_template("operate.html", journals=journals, spans=SPANS, legend=legend)


@routes.post("/follow")
@action
def follow() -> None:
    name = work().folder.allowed(forms.text("file"))
    if not is_journal(work().folder.path(name)):
        raise _not_a_journal(name)
    work().journal = name


@routes.get("/part/statuses")
def statuses() -> str:
    rows = _rows()
    clock, words = rows.columns[CLOCK] / 1000, rows.statuses[-1].split()
    age, period = time.time() - np.nan_to_num(clock[-1]), np.median(np.diff(clock[-20:])) if len(clock) > 1 else 60.0
    shown = rows.statuses[-_span() :]
    shares = Counter(word for each in shown for word in each.split())
    return render_template(
        "statuses.html",
        running=age < 5 + 3 * period,
        age=duration(float(f"{max(age, 0):.2g}")),
        now=[(word, "good" if word in _ROUTINE else "warning") for word in words],
        shares=[(word, f"{100 * count / len(shown):.0f} %") for word, count in shares.most_common(8)],
        elapsed=duration(float(rows.times[-1])),
    )


@routes.get("/figure/operate/<any(outputs, inputs):role>")
def figure(role: str) -> dict[str, Any]:
    return figures.figure(_chart(_rows()).grids[role == "inputs"], forms.window())


def _span() -> int:
    return int(min(max(forms.number("span") or SPANS[1], 10), SPANS[-1]))


def _chart(rows: JournalRows) -> Chart:
    inputs, outputs, folder, last = rows.named("move"), rows.named("error"), work().folder, slice(-_span(), None)
    beside = plan_path(folder.path(work().journal))
    plan = {} if beside.is_symlink() else read_plan(beside, len(inputs), len(outputs))
    times = rows.times[last]
    dt = float(np.median(np.diff(times))) if len(times) > 1 else 1.0
    ahead = plan["time"] + plan["times"] if "time" in plan else times[:0]
    ahead = ahead if len(ahead) and plan["time"] <= times[-1] + dt < ahead[-1] else ahead[:0]
    end = min(ahead[-1], times[-1] + 0.4 * dt * _span()) if len(ahead) else times[-1] + dt
    odd = times[[bool(set(each.split()) - _ROUTINE) for each in rows.statuses[last]]]

    def values(name: str, key: str = "") -> Array:
        return rows.of([name], key)[last, 0]

    def panel(name: str, side: str, k: int, curves: list[Curve]) -> Panel:
        words = [f"now {number(curves[0].y[-1], 4)}"]
        for key in (f"{side}_min", f"{side}_max"):
            limit = np.where(np.isnan(own := values(name, key)), plan[key][k] if plan else np.nan, own)
            if np.isfinite(limit[-1]):
                curves.append(Curve(_LIMIT, np.r_[times, end], np.r_[limit, limit[-1]], frames=False))
                words.append(f"{key[2:]} {number(limit[-1], 4)}")
        if len(ahead):
            at, mark = (ahead - dt, "steps") if side == "u" else (ahead, "line")
            curves.append(Curve(_PLANNED, at, plan[side][:, k], mark=mark))  # type: ignore[arg-type]
        shades = [Shade(_FLAGGED, odd, odd + dt)]
        return Panel(Axis(name), curves, shades=shades, x_rules=[times[-1]], note=" · ".join(words))

    left = [
        panel(name, "y", i, [Curve(_MEASURED, times, values(name)), Curve(SET_POINT, times, values(name, "setpoint"))])
        for i, name in enumerate(outputs[:_MOST_SIGNALS])
    ]
    right = []
    for j, name in enumerate(inputs[:_MOST_SIGNALS]):
        u, move = values(name), values(name, "move")
        advised = np.where(np.isclose(u, move, 1e-5, 0), np.nan, move)
        right.append(panel(name, "u", j, [Curve(_ACTING, times, u), Curve(_ADVISED, times, advised)]))
    loads = list(rows.columns)[1 + len(inputs) : list(rows.columns).index(outputs[0])] if outputs else []
    right += [
        Panel(Axis(name), [Curve(_MEASURED, times, values(name))], note="disturbance") for name in loads[:_MOST_SIGNALS]
    ]
    x = replace(time_axis(end), limits=(float(times[0]), float(end)))
    height = int(np.clip(480 // max(len(left), len(right), 1), 70, 220))
    return Chart("", "", [Grid([[each] for each in panels], x, height=height) for panels in (left, right)])
