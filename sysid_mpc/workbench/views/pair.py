"""One pair of the matrix, opened: state what is known of it and refit, or edit it."""

from dataclasses import replace

from flask import Blueprint, render_template, request

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.identify import FitSettings
from sysid_mpc.models.assembly import origins
from sysid_mpc.models.editing import Edit
from sysid_mpc.models.summary import PAIR_HEADER, pair_rows
from sysid_mpc.report.charts.steps import StepPanels
from sysid_mpc.report.drawing.chart import Chart, Grid, time_axis
from sysid_mpc.report.labels import GRADES
from sysid_mpc.workbench import forms
from sysid_mpc.workbench.routing import action, work
from sysid_mpc.workbench.views.model import overlay, state

routes = Blueprint("pair", __name__)


def _names() -> tuple[str, str]:
    model = work().model.model
    return forms.chosen("output", model.outputs), forms.chosen("input", model.inputs + model.disturbances)


@routes.get("/part/pair")
def part() -> str:
    own, (output, independent) = work(), _names()
    drawn = [each for each in overlay(own) if each.series.shown]
    panels, pair = StepPanels(drawn, True, 300), drawn[0].pairs[output, independent]
    panel = replace(panels.row(output, [independent])[0], note="")
    fit = FitSettings.parse(own.table.get("fit", {}))
    return render_template(
        "pair.html",
        pair=pair,
        tone=GRADES.get(pair.grade, "plain"),
        facts=dict(list(zip(map(str.capitalize, PAIR_HEADER), pair_rows([pair])[0], strict=True))[2:6]),
        origin=origins(own.model.model).get((output, independent)),
        chart=Chart("", "", [Grid([[panel]], time_axis(panels.span), height=190)]),
        sign=(fit.gain_sign or {}).get(output, {}).get(independent),
        dead_time=(fit.dead_time or {}).get(output, {}).get(independent, ""),
        nil=independent in (fit.nil or {}).get(output, ()),
        sources=[
            each.reference
            for each in own.registry.list()
            if output in each.outputs and each.reference != own.model.label
        ],
    )


@routes.post("/pair/state")
@action
def state_and_refit() -> None:
    sign = forms.text("sign")
    state(work().table, *_names(), {"+": 1, "-": -1}.get(sign), forms.number("dead_time"), sign == "nil")
    work().fit()


@routes.post("/pair/edit")
@action
def edit() -> None:
    own, kind = work(), forms.text("kind")
    given: dict[str, object] = dict(zip(("output", "input"), _names(), strict=True))
    if kind == "take":
        given["source"] = own.registry.describe(forms.text("source")).reference
        given["input"] = None if "whole" in request.form else given["input"]
    for key in {"scale": ("scale",), "first-order": ("gain", "time_constant", "dead_time")}.get(kind, ()):
        given[key] = forms.number(key)
        if given[key] is None and key != "dead_time":
            raise SettingsError(f"{key}: give a number.")
    given = {key: each for key, each in given.items() if each is not None} | ({"nil": True} if kind == "nil" else {})
    Edit.parse(given)
    own.table.setdefault("edit", []).append(given)
    own.assemble()
