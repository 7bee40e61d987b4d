"""What makes a model nonlinear: its static curves, and how its gains change over the tested range."""

import numpy as np

from sysid_mpc.models import BlockOrientedModel, Model, NonlinearModel
from sysid_mpc.models.curve import applied
from sysid_mpc.models.linear_system import independents_at_rest
from sysid_mpc.models.sweep import sweep
from sysid_mpc.report.drawing import palette
from sysid_mpc.report.drawing.chart import HALF, THIRD, Axis, Band, Chart, Curve, Grid, Panel, Series
from sysid_mpc.report.labels import part_of, with_unit

_CURVE = Series("model", palette.BLUE, width=2.0)
_KNOTS = Series("knots", palette.BLUE, "dots")
_STRAIGHT = Series("a linear plant", palette.GREY, dashes=(4, 1.5), width=1.0, layer=-1)
_BAND = Series("95 % band", palette.BLUE, "area")
_MOST_SIGNALS, _POINTS = 6, 61


def static_curves(model: Model) -> Chart:
    """Empty unless the model is block-oriented."""
    grids = []
    if isinstance(model, BlockOrientedModel):
        (f, g), names, rest = model._curves, model.inputs + model.disturbances, independents_at_rest(model)
        offsets = model.y0 - applied(g, model.z0)
        drawn = [
            (c, 0.0, rest[j], with_unit(names[j], model.units), "Effect, rescaled", f"Input curve of {names[j]}")
            for j, c in f.items()
        ]
        drawn += [
            (
                c,
                offsets[i],
                model.z0[i],
                "Linear response, rescaled",
                with_unit(name, model.units),
                f"Output curve of {name}",
            )
            for i, c in g.items()
            for name in [model.outputs[i]]
        ]
        for curve, offset, point, across, up, title in drawn[: 3 * _MOST_SIGNALS]:
            (x, y), ends = curve.table, [0, -1]
            curves = [
                Curve(_CURVE, x, y + offset),
                Curve(_KNOTS, curve.x, curve.y + offset),
                Curve(_STRAIGHT, x[ends], y[ends] + offset),
            ]
            panel = Panel(Axis(up), curves, x_rules=[float(point)])
            grids.append(Grid([[panel]], Axis(across), HALF if len(drawn) < 3 else THIRD, 200, [title]))
    caption = (
        "An input's curve acts before the dynamics, like a valve's characteristic, and an output's after them, like a "
        "titration curve. Beyond the tested range each goes on straight. The thin line is the operating point."
    )
    return Chart("Static curves", caption, grids)


def gains_over_range(model: Model) -> Chart:
    """For each input, the steady states on the left and the gains on the right. Empty for a linear model."""
    names, outputs = (model.inputs + model.disturbances)[:_MOST_SIGNALS], model.outputs[:_MOST_SIGNALS]
    grids, rest, ramps = [], independents_at_rest(model), model.integrating
    for j, name in enumerate(names if isinstance(model, NonlinearModel) else ()):
        if (found := sweep(model, j, _POINTS if len(names) < 3 else _POINTS // 2)) is None:
            continue
        rows, x, rule = [], found.values, [float(rest[j])]
        for i, output in enumerate(outputs):
            gain, reach = found.gains[:, i], found.reach[:, i]
            if np.nan_to_num(gain).any():
                bands = [Band(_BAND, x, gain - reach, gain + reach)] * bool(np.isfinite(reach).any())
                level = Panel(
                    Axis(with_unit(output, model.units)), [Curve(_CURVE, x, found.levels[:, i])], x_rules=rule
                )
                slope = Axis("Slope per second" if ramps[i] else "Gain", spans=(0.0,))
                rows.append(
                    [level, Panel(slope, [Curve(_CURVE, x, gain)], bands, x_rules=rule, y_rules=[0.0], note=output)]
                )
        height = 170 if len(rows) == 1 else 110
        for column, title in enumerate(("Steady state", "Gain") if rows else ()):
            panels = [[row[column]] for row in rows]
            grids.append(Grid(panels, Axis(with_unit(name, model.units)), HALF, height, [f"{title} against {name}"]))
    caption = "Each input is taken across its tested range while the others stay at the operating point (thin line)."
    caption += part_of(len(names), len(model.inputs + model.disturbances), "first inputs")
    return Chart(
        "Gains over the tested range", caption + part_of(len(outputs), len(model.outputs), "first outputs"), grids
    )
