"""The Data view: open a log, mark its tags, and drag over what to leave out."""

import json
import re
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from flask import Blueprint, render_template, request

from sysid_mpc.common.errors import SettingsError, SysidMpcError
from sysid_mpc.common.names import fold
from sysid_mpc.data import Inspection, ReadSettings, inspect_log
from sysid_mpc.data.exclusion import range_in_seconds
from sysid_mpc.data.grid import Grid
from sysid_mpc.data.inspection import TagSummary, inspection_of
from sysid_mpc.data.preprocessing import preprocess
from sysid_mpc.live.journal_reading import is_journal
from sysid_mpc.report.charts import trends
from sysid_mpc.report.drawing import chart, palette
from sysid_mpc.report.sections import data as sections
from sysid_mpc.workbench import figures, forms
from sysid_mpc.workbench.folder import LOGS
from sysid_mpc.workbench.routing import action, work
from sysid_mpc.workbench.study_file import open_study
from sysid_mpc.workbench.work import Work

routes = Blueprint("data", __name__)

ROLES = ("inputs", "outputs", "disturbances")
_QUESTIONS = {
    "date_order": ("Date order", ("dmy", "mdy", "ymd")),
    "time_column": ("Time column", ()),
    "time_unit": ("Time unit", ("us", "ms", "s", "min", "h", "d")),
    "dt": ("Sample time, s", ()),
    "timezone": ("Time zone", ()),
    "decimal": ("Decimal mark", (".", ",")),
    "encoding": ("Encoding", ()),
    "sheet": ("Sheet", ()),
    "signals_in_rows": ("Signals in rows", ("true", "false")),
    "max_gap": ("Longest bridged gap, s", ()),
    "keep": ("Keep what is flagged as", ()),
    "where": ("Only rows where", ()),
}
_MOST_TRENDS = 60
_FINEST_DATES = 0.05
"""Seconds between samples. A quicker log is shown in seconds from its start, as a browser's dates end at 1 ms."""
_EXCLUDED, _HELD_OUT = chart.Series("excluded", palette.MUTED, "area"), chart.Series("held out", palette.PURPLE, "area")
_READING = threading.Lock()


@dataclass(frozen=True, eq=False)
class _Log:
    """All its tags, with nothing excluded. `grid` places dates in it, and `origin` is that of its time axis."""

    inspection: Inspection
    grid: Grid
    origin: datetime | None
    panels: list[chart.Panel]


@lru_cache(maxsize=1)
def _read(path: Path, stamp: int, options: str) -> _Log:
    settings = ReadSettings.parse(json.loads(options))
    found = preprocess(path, settings)
    inspection = inspection_of(found, settings)
    start = found.grid.start if found.grid.dt >= _FINEST_DATES else None
    grid = replace(found.grid, series=found.grid.series[:1])
    return _Log(inspection, grid, start, trends.panels(inspection))


def _log(own: Work) -> _Log:
    data = _data()
    path, options = own.folder.path(data["logs"][0]), _answers(data)
    with _READING:
        return _read(path, path.stat().st_mtime_ns if path.exists() else 0, json.dumps(options, default=str))


def open_file(own: Work, name: str) -> None:
    """A log begins new work, and a study takes up saved work."""
    name = own.folder.allowed(name)
    if not own.folder.path(name).is_file():
        raise SettingsError(f"{name} cannot be read: there is no such file. Check the path.")
    if not name.lower().endswith(".toml"):
        own.begin({"name": re.sub(r"[@/\\]", "-", Path(name).stem).strip() or "model", "data": {"logs": [name]}})
        own.journal = name if is_journal(own.folder.path(name)) else own.journal
        return
    table = open_study(own.folder, name)
    if "model" in table:
        own.registry.describe(table["model"]["registered"])
    own.begin(table, name)
    own.use_registered(table["model"]["registered"]) if "model" in table else own.fit()
    own.saved = own.table


@routes.get("/part/data")
def part() -> str:
    own = work()
    data, log, problem = own.table.get("data", {}), None, ""
    try:
        log = _log(own) if data else None
    except SysidMpcError as cause:
        problem = str(cause)
    shown: dict[str, Any] = {"data": data, "log": log, "problem": problem, "files": own.folder.files((*LOGS, ".toml"))}
    shown["questions"] = [
        (key, *each, _as_typed(data.get(key)), "--" + key.replace("_", "-") in problem)
        for key, each in _QUESTIONS.items()
    ]
    if log:
        tags = [(k, tag, _role(data, tag)) for k, tag in enumerate(log.inspection.tags)]
        drawn = _drawn(log, data)
        shown |= {"tags": [tags[k] for k in drawn], "others": [each for each in tags if each[0] not in drawn]}
        shown |= {"facts": sections.facts(log.inspection), "top": figures.TOP, "pitch": _height(drawn) + figures.GAP}
        shown |= {"chart": chart.Chart("", "", [_grid(own, log)]), "ranges": map(_as_range, data.get("exclude", ()))}
    return render_template("data.html", **shown)


@routes.get("/figure/trends")
def figure() -> dict[str, Any]:
    return figures.figure(_grid(work(), _log(work())), forms.window(), names=False)


@routes.get("/part/judgement")
def judgement() -> str:
    """Of the marked tags, as the fit will read them."""
    own, data = work(), work().table.get("data", {})
    if not (data.get("inputs") and data.get("outputs")):
        return ""
    log, found = _log(own), inspect_log(own.folder.path(data["logs"][0]), **_read_settings(data))
    shifted = found.start is None and abs(found.rows * found.dt / log.inspection.rows / log.inspection.dt - 1) > 0.001
    blocks = [block for section in sections.sections(found)[1:] for block in section.blocks]
    conclusion = replace(sections.conclusion(found), next_steps=())
    return render_template("judgement.html", conclusion=conclusion, blocks=blocks, shifted=shifted)


@routes.post("/open")
@action
def open_() -> None:
    own = work()
    own.worker.require_idle()
    dropped = request.files.get("dropped")
    open_file(
        own,
        own.folder.receive(dropped.filename, dropped.stream) if dropped and dropped.filename else forms.text("file"),
    )


@routes.post("/reading")
@action
def reading() -> None:
    data = _data()
    for key in _QUESTIONS:
        if (typed := forms.text(key)) != _as_typed(data.get(key)):
            value: Any = forms.number(key) if key in ("dt", "max_gap") else typed
            value = int(typed) if key in ("sheet", "time_column") and typed.isdecimal() else value
            forms.put(data, [key], typed == "true" if key == "signals_in_rows" and typed else value)
    ReadSettings.parse(_read_settings(data))


@routes.post("/role")
@action
def role() -> None:
    tags = _log(work()).inspection.tags
    _mark(_data(), forms.chosen("tag", tags), forms.text("role"), tags)


@routes.post("/guess")
@action
def guess() -> None:
    found = _log(work()).inspection
    if not (stepped := {each.name for each in found.movements}):
        raise SettingsError("No tag moves in steps as a test input does. Mark the inputs yourself.")
    for tag in found.tags:
        _mark(_data(), tag, "inputs" if tag.name in stepped else "outputs" * (tag.maximum > tag.minimum), found.tags)


@routes.post("/range")
@action
def add_range() -> None:
    own, log = work(), _log(work())
    dragged = forms.window()
    given = _as_range([_moment(log, each) for each in dragged]) if dragged else forms.text("range")
    _seconds(log, _data(), given)
    if forms.text("use") == "validate":
        forms.put(own.table, ["validate", "stretch"], given)
    else:
        _data().setdefault("exclude", []).append(given)


@routes.post("/range/remove")
@action
def remove_range() -> None:
    if forms.text("use") == "validate":
        forms.put(work().table, ["validate", "stretch"], None)
        return
    kept = _data().get("exclude", [])
    kept.remove(forms.chosen("range", kept))
    forms.put(_data(), ["exclude"], kept)


def _data() -> dict[str, Any]:
    if not (found := work().table.get("data")):
        raise SettingsError("Open a log first.")
    return found


def _answers(data: dict[str, Any]) -> dict[str, Any]:
    return {key: data[key] for key in _QUESTIONS if key in data}


def _read_settings(data: dict[str, Any]) -> dict[str, Any]:
    return {key: each for key, each in data.items() if key != "logs"}


def _is(name: str | int, tag: TagSummary) -> bool:
    return name == tag.column if isinstance(name, int) else fold(name) == fold(tag.name)


def _role(data: dict[str, Any], tag: TagSummary) -> str:
    return next((role for role in ROLES if any(_is(name, tag) for name in data.get(role, ()))), "")


def _mark(data: dict[str, Any], tag: TagSummary, role: str, tags: tuple[TagSummary, ...]) -> None:
    """The signals keep the log's order."""
    for each in ROLES:
        names = [name for name in data.get(each, ()) if not _is(name, tag)] + [tag.name] * (each == role)
        places = {name: next((k for k, own in enumerate(tags) if _is(name, own)), -1) for name in names}
        forms.put(data, [each], sorted(names, key=places.__getitem__) if each == role else names)


def _as_typed(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key}={each}" for key, each in value.items())
    if isinstance(value, list):
        return ",".join(map(str, value))
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _as_range(given: Any) -> str:
    return given if isinstance(given, str) else "..".join(map(str, given))


def _moment(log: _Log, seconds: float) -> str:
    """The nearest sample, by its date if it has one: that stays true whichever tags are marked."""
    grid = log.grid
    seconds = float(np.clip(round(seconds / grid.dt), 0, grid.rows - 1) * grid.dt)
    if log.origin is None:
        return f"{seconds:.12g}"
    offset = log.origin.utcoffset()
    return str(log.origin.replace(tzinfo=None if offset is None else timezone(offset)) + timedelta(seconds=seconds))


def _seconds(log: _Log, data: dict[str, Any], given: Any) -> Any:
    settings = ReadSettings.parse(_answers(data) | {"exclude": [given]})
    return np.clip(range_in_seconds(*settings.exclude[0], log.grid, settings), 0, log.grid.rows * log.grid.dt)


def _drawn(log: _Log, data: dict[str, Any]) -> list[int]:
    """Of very many tags, the marked ones and then the first."""
    tags = log.inspection.tags
    return sorted(sorted(range(len(tags)), key=lambda k: not _role(data, tags[k]))[:_MOST_TRENDS])


def _height(drawn: list[int]) -> int:
    return int(np.clip(500 // len(drawn), 62, 150))


def _grid(own: Work, log: _Log) -> chart.Grid:
    data, stretch, shades = own.table["data"], own.table.get("validate", {}).get("stretch"), []
    for series, ranges in ((_EXCLUDED, data.get("exclude", ())), (_HELD_OUT, [stretch] * bool(stretch))):
        for each in ranges:
            with suppress(SysidMpcError):  # the judgement names a range that does not fit this log
                shades.append(chart.Shade(series, *_seconds(log, data, each)[:, None]))
    drawn, x = _drawn(log, data), chart.time_axis((log.grid.rows - 1) * log.grid.dt, origin=log.origin)
    rows = [[replace(log.panels[k], shades=[*log.panels[k].shades, *shades])] for k in drawn]
    return chart.Grid(rows, x, height=_height(drawn))
