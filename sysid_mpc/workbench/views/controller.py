"""The Controller view: limits, priorities and speed, their responses beside the PI's, and the verdict."""

import math
import threading
import warnings
from dataclasses import replace
from typing import Any

from flask import Blueprint, Response, render_template, request

from sysid_mpc.common.arrays import per_channel
from sysid_mpc.common.errors import SettingsError, SysidMpcWarning
from sysid_mpc.common.threads import one_thread
from sysid_mpc.common.wording import number
from sysid_mpc.control.blocks.limits import resolve_limits
from sysid_mpc.control.kinds import KINDS
from sysid_mpc.models import Model
from sysid_mpc.plants import PLANTS
from sysid_mpc.report import controller_report
from sysid_mpc.report.charts import loops
from sysid_mpc.report.sections import controller as sections
from sysid_mpc.verify import Verification
from sysid_mpc.verify.comparison import in_words
from sysid_mpc.workbench import forms
from sysid_mpc.workbench.routing import action, report, work
from sysid_mpc.workbench.study_file import plant_with_path
from sysid_mpc.workbench.work import Work

routes = Blueprint("controller", __name__)

_OF_INPUTS = {"u_min": "Lowest", "u_max": "Highest", "du_max": "Per cycle"}
_OF_OUTPUTS = {"y_min": "Lowest", "y_max": "Highest", "priority": "Priority"}
_PREVIEWING = threading.Lock()
_LAST: dict[tuple[Model, str, str], tuple[Verification, list[str]]] = {}


def _columns(model: Model) -> list[tuple[str, tuple[str, ...], dict[str, str]]]:
    """The settings that this kind of controller has, for the inputs and for the outputs."""
    kind = KINDS.get(str(work().table.get("controller", {}).get("kind", "mpc")).lower(), KINDS["mpc"])
    both = (("Input", model.inputs, _OF_INPUTS), ("Output", model.outputs, _OF_OUTPUTS))
    return [(role, names, {key: own[key] for key in own if key in kind[0].model_fields}) for role, names, own in both]


@routes.get("/part/controller")
def part() -> str:
    own = work()
    if own.current is None:
        return render_template("controller.html")
    table, model, values = own.table.get("controller", {}), own.current.model, {}
    columns = _columns(model)
    for _, names, keys in columns:
        for key in keys:
            given = table.get(key)
            given = {name: each for name, each in given.items() if name in names} if isinstance(given, dict) else given
            values[key] = ["" if math.isnan(each) else f"{each:.12g}" for each in per_channel(given, names, key)]
    speed = table.get("speed", 1)
    tested = {name: f"tested {number(low)} to {number(high)}" for name, (low, high) in model.info.ranges.items()}
    return render_template(
        "controller.html",
        model=model,
        columns=columns,
        values=values,
        tested=tested,
        speed=speed if isinstance(speed, int | float) else None,
        rest={key: each for key, each in table.items() if key not in values and key != "speed"},
        plants=[*PLANTS, *dict.fromkeys(each.name for each in own.registry.list()), *own.folder.files((".fmu",))],
    )


@routes.post("/tune")
@action
def tune() -> None:
    table = work().table.setdefault("controller", {})
    for _, names, keys in _columns(work().model.model):
        for key in keys:
            typed = {name: forms.number(f"{key}.{k}", f'{key} of "{name}"') for k, name in enumerate(names)}
            forms.put(table, [key], {name: each for name, each in typed.items() if each is not None})
    if (speed := forms.number("speed")) is not None:
        forms.put(table, ["speed"], None if speed == 1 else speed)
    settings = work().loop().controller
    resolve_limits(work().model.model, settings, getattr(settings, "y_min", None), getattr(settings, "y_max", None))


@routes.get("/part/preview")
def preview() -> str:
    own = work()
    if own.current is None:
        return ""
    with _PREVIEWING:
        found, notes = _previewed(own)
    *steps, load = found.trials
    wanted = int(request.args.get("step", 0, int)) % max(len(steps), 1)
    charts = [loops.scenario(found, each, sections.name_of(found)) for each in (*steps[wanted : wanted + 1], load)]
    shown: dict[str, Any] = {"charts": charts, "steps": [each.scenario.name for each in steps], "wanted": wanted}
    shown |= {"facts": _facts(found), "notes": [*notes, *in_words({}, found.limited_by)]}
    return render_template("preview.html", overview=sections.overview(found), **shown)


@routes.get("/part/verdict")
def verdict() -> str:
    own = work()
    if (found := own.verdict) is None:
        return render_template("verdict.html")
    conclusion = sections.conclusion(found)
    conclusion = replace(conclusion, next_steps=()) if found.passed else conclusion
    live = own.command("deploy-controller", own.record.model, "--opcua", "TAGS.toml") if own.record else ""
    return render_template("verdict.html", conclusion=conclusion, checks=sections.checks(found), live=live)


@routes.get("/report/controller")
def full_report() -> Response:
    own = work()
    if own.verdict is None:
        raise SettingsError("There is no verdict yet.")
    label = "an earlier model" if own.verdict_is_stale else own.model.label
    return report(
        controller_report(label, own.verdict.model, own.verdict, command=own.command("run", own.file or "STUDY.toml"))
    )


@routes.post("/verdict")
@action
def judge() -> None:
    own, name = work(), forms.text("plant")
    if name != own.table.get("plant", {}).get("name", ""):
        forms.put(own.table, ["plant"], name and {"name": plant_with_path(name, own.folder.allowed)})
    own.table.setdefault("controller", {})
    own.judge()


@routes.post("/register")
@action
def register() -> None:
    work().register()


def _previewed(own: Work) -> tuple[Verification, list[str]]:
    """With the controller's warnings. The last one is kept, so that choosing another of its steps takes no time."""
    with own.lock:
        loop = own.loop()
    if (key := (loop.model, repr(loop.controller), repr(loop.settings))) not in _LAST:
        with one_thread(), warnings.catch_warnings(record=True, action="always", category=SysidMpcWarning) as told:
            found = loop.verify(preview=True)
        _LAST.clear()
        _LAST[key] = (
            found,
            list(dict.fromkeys(str(each.message) for each in told or () if each.category is SysidMpcWarning)),
        )
    return _LAST[key]


def _facts(found: Verification) -> dict[str, str]:
    linear = found.stability["model"]
    facts = {"Peak sensitivity": "unstable" if linear.growth_rate > 0 else number(linear.peak_sensitivity)}
    for kind, words in (("setpoint", "Set-point"), ("load", "Load")):
        if ratios := found.iae_over_baseline.get(kind, {}).values():
            ends = dict.fromkeys(number(each(ratios), 2) for each in (min, max))
            facts[f"{words} IAE over the PI's"] = " to ".join(ends)
    return facts
