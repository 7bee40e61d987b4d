"""The Model view: fit, see the matrix, validate, and compare versions."""

from dataclasses import replace
from typing import Any

from flask import Blueprint, Response, render_template, request

from sysid_mpc.identify import FitSettings
from sysid_mpc.models.editing import Edit
from sysid_mpc.pipeline.stages import load_pinned
from sysid_mpc.registry import check_name
from sysid_mpc.report import model_report
from sysid_mpc.report.charts.overlay import Drawn, overlay_of
from sysid_mpc.report.charts.validation import simulations
from sysid_mpc.report.sections import model as sections
from sysid_mpc.report.sections import trust
from sysid_mpc.workbench import forms
from sysid_mpc.workbench.folder import LOGS
from sysid_mpc.workbench.matrix import matrix_of
from sysid_mpc.workbench.routing import action, report, work
from sysid_mpc.workbench.work import Work

routes = Blueprint("model", __name__)

_METHODS = ("process", "fir", "arx", "dsr", "n4sid", "pem")
_MOST_VERSIONS = 30


def overlay(own: Work) -> list[Drawn]:
    """The current model, and beside it the versions that are compared, or else each method's best."""
    view, known = own.model, {each.reference for each in own.registry.list()}
    others = {each: own.registry.load(each) for each in own.compared if each in known and each != view.label}
    if not others and own.base and (search := own.base.search):
        others = {method: each for method, each in search.best.items() if method != view.model.info.method}
        return overlay_of({view.label: view.model} | others, 3)
    return overlay_of({view.label: view.model} | others, 1 + len(others))


@routes.get("/part/model")
def part() -> str:
    own = work()
    records = sorted(own.registry.list(), key=lambda each: (each.name == own.name, each.saved), reverse=True)
    fit = own.table.get("fit", {})
    shown: dict[str, Any] = {"fit": fit, "methods": _METHODS, "files": own.folder.files(LOGS)}
    shown["versions"] = [
        (each, next(iter(own.registry.validations(each.reference)), None)) for each in records[:_MOST_VERSIONS]
    ]
    shown |= {"edits": [Edit.parse(each) for each in own.table.get("edit", ())], "stated": _stated(fit)}
    if view := own.current:
        drawn, found = overlay(own), view.validation
        conclusion = trust.of_model(view.label, view.model, found)
        steps = [each for each in conclusion.next_steps if "sysid-mpc" not in each]
        shown |= {"view": view, "conclusion": replace(conclusion, next_steps=steps), "matrix": matrix_of(drawn)}
        shown |= {"facts": trust.facts(view.model, found), "overlay": drawn, "pairs": sections.pair_table(drawn[0])}
        shown["ranking"] = sections.ranking_table(own.base.model) if own.base and own.base.model.info.ranking else None
        if found:
            shown["scores"] = sections.scores({view.label: found}, view.model.units)
            shown["simulations"] = simulations({drawn[0].series: found}, view.model.units)
    return render_template("model.html", **shown)


@routes.get("/report/model")
def full_report() -> Response:
    view, again = work().model, work().command("run", work().file or "STUDY.toml")
    validations = {view.label: view.validation} if view.validation else None
    return report(model_report({view.label: view.model}, search=view.search, validations=validations, command=again))


@routes.post("/fit")
@action
def fit() -> None:
    table = work().table
    if "name" in request.form:
        check_name(forms.text("name"))
        table["name"] = forms.text("name")
        if forms.text("method") != "as-is":
            forms.put(table, ["fit", "method"], forms.text("method"))
        forms.put(table, ["fit", "time_to_steady_state"], forms.number("time_to_steady_state"))
        forms.put(table, ["fit", "nonlinear"], "nonlinear" in request.form or None)
    work().fit()


@routes.post("/validate")
@action
def validate() -> None:
    own, name = work(), forms.text("file")
    forms.put(own.table, ["validate", "logs"], [own.folder.allowed(name)] if name else None)
    own.fit() if own.fit_is_stale else own.validate()


@routes.post("/compare")
@action
def compare() -> None:
    work().compared = request.form.getlist("version")


@routes.post("/use")
@action
def use() -> None:
    own = work()
    own.table.pop("edit", None)
    reference = load_pinned(own.registry, forms.text("use"))[0]
    own.table.setdefault("name", reference.rpartition("@")[0])
    own.use_registered(reference)


@routes.post("/edit/remove")
@action
def remove_edit() -> None:
    edits = work().table.get("edit", [])
    del edits[forms.chosen("edit", range(len(edits)))]
    if work().base:
        work().assemble()


@routes.post("/stated/remove")
@action
def remove_statement() -> None:
    output, independent, _ = forms.chosen("stated", _stated(work().table.get("fit", {})))
    state(work().table, output, independent, None, None, False)


def state(table: dict[str, Any], output: str, independent: str, sign: Any, dead_time: Any, nil: bool) -> None:
    """What the engineer knows of one pair, for the next fit."""
    nils = (FitSettings.parse(table.get("fit", {})).nil or {}).get(output, [])
    forms.put(table, ["fit", "nil", output], [each for each in nils if each != independent] + [independent] * nil)
    forms.put(table, ["fit", "gain_sign", output, independent], sign)
    forms.put(table, ["fit", "dead_time", output, independent], dead_time)


def _stated(fit: dict[str, Any]) -> list[tuple[str, str, str]]:
    settings = FitSettings.parse(fit)
    found = [(output, each, "nil") for output, own in (settings.nil or {}).items() for each in own]
    for output, signs in (settings.gain_sign or {}).items():
        found += [(output, each, "positive" if sign > 0 else "negative") for each, sign in signs.items()]
    for output, times in (settings.dead_time or {}).items():
        found += [(output, each, f"dead time {seconds:g} s") for each, seconds in times.items()]
    return found
