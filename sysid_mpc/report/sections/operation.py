"""A plant in operation: the course of a step test, and what the monitor found."""

import math
from dataclasses import replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.wording import duration, number
from sysid_mpc.control.interface import Limits
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.monitor import conclusion as monitor
from sysid_mpc.monitor.assessment import Findings
from sysid_mpc.report.blocks import Cell, Conclusion, Section, Table, Tone, present, table_of
from sysid_mpc.report.charts.loops import limited_panel, set_point
from sysid_mpc.report.drawing import palette
from sysid_mpc.report.drawing.chart import Axis, Chart, Curve, Panel, Series, Shade, stacks, time_axis
from sysid_mpc.report.labels import part_of, percent, quantity, with_unit

_MOST_SIGNALS = 30
_OUTPUT, _INPUT = Series("", palette.BLUE, width=1.1), Series("", palette.INK, "steps", width=1.1)
_OUT_OF_CONTROL = Series("not in control", palette.MUTED, "area")
_STATUS: dict[str, tuple[Tone, str]] = {
    "changed": ("bad", "Plant changed"),
    "disturbance": ("good", "Disturbance"),
    "fits": ("good", "Model fits"),
    "cannot tell": ("warning", "Cannot tell"),
}


def course(data: Dataset, limits: Limits, setpoint: Array | None = None, controlled: Array | None = None) -> Chart:
    """The outputs and then the inputs, with their limits."""
    times, panels = data.dt * np.arange(len(data)), []
    for i, name in enumerate(data.outputs):
        curves = [
            Curve(_OUTPUT, times, data.y[:, i]),
            *(set_point(times, setpoint[:, i]) if setpoint is not None else ()),
        ]
        panels.append(limited_panel(with_unit(name, data.units), curves, limits.y_min[i], limits.y_max[i]))
    for j, name in enumerate(data.inputs):
        panels.append(
            limited_panel(
                with_unit(name, data.units), [Curve(_INPUT, times, data.u[:, j])], limits.u_min[j], limits.u_max[j]
            )
        )
    if controlled is not None and not controlled.all():
        edges = data.dt * np.flatnonzero(np.diff(~controlled, prepend=False, append=False)).reshape(-1, 2)
        panels = [replace(each, shades=[Shade(_OUT_OF_CONTROL, *edges.T)]) for each in panels]
    caption = part_of(min(len(panels), _MOST_SIGNALS), len(panels), "first signals").strip()
    return Chart("Trends", caption, stacks(panels[:_MOST_SIGNALS], time_axis(times[-1]), height=96, most=8))


def conclusion(found: monitor.Conclusion, retest: str | None) -> Conclusion:
    steps = []
    if found.retest and retest:
        lead = "Test again" if not found.passed else "To find out, move some set-points, or run a test"
        steps = [f"{lead}, for about {duration(float(f'{found.retest.duration:.2g}'))}: {retest}"]
    return Conclusion(*_STATUS[found.finding], found.headline, found.grounds, steps)


def facts(findings: Findings) -> dict[str, str]:
    fitting = [each.finding for each in findings.pairs]
    return {
        "Length": duration(len(findings.controlled) * findings.operation.dt),
        "In control" + " (estimated)" * findings.estimated: percent(100 * findings.in_control),
        "Pairs changed": f"{fitting.count('changed')} of {len(fitting)}",
        "Pairs that fit": f"{fitting.count('fits')} of {len(fitting)}",
        "Oscillating outputs": str(len(findings.oscillations)),
    }


def sections(findings: Findings) -> list[Section]:
    model, operation = findings.model, findings.operation
    data = Dataset(
        operation.u,
        operation.y,
        operation.dt,
        inputs=model.inputs,
        outputs=model.outputs,
        units={name: unit for name, unit in model.units.items() if name not in model.disturbances},
    )
    limits = Limits(**{key: each[-1] for key, each in vars(operation.limits).items()})
    return [
        Section("The plant beside the model", present(_pairs(findings), _remainder(findings))),
        Section(
            "Performance",
            present(
                course(data, limits, findings.setpoint, findings.controlled), _spreads(findings), _limits(findings)
            ),
        ),
    ]


def _pairs(findings: Findings) -> Table:
    rows: list[dict[str, str | Cell]] = [
        {
            "Output": each.output,
            "Input": each.input,
            "Model's gain": number(each.model_gain),
            "Gain now": number(each.gain),
            "95 % band": "-" if math.isnan(each.gain) else f"{number(each.gain_low)} to {number(each.gain_high)}",
            "Later by": duration(each.later),
            "Finding": Cell(each.finding, _STATUS[each.finding][0], badge=True),
        }
        for each in findings.pairs
    ]
    caption = "Only the moves that the set-points and the measured disturbances caused count as evidence."
    return table_of("Pairs", rows, caption)


def _remainder(findings: Findings) -> Chart:
    model, dt, rows = findings.model, findings.operation.dt, len(findings.controlled)
    times = dt * np.arange(rows - len(findings.remainder), rows)
    panels = [
        Panel(Axis(with_unit(name, model.units)), [Curve(_OUTPUT, times, own)])
        for name, own in zip(model.outputs, findings.remainder.T, strict=True)
    ]
    caption = (
        "What the inputs do not explain, with any change of the plant allowed for: the loads, as they "
        "would have been without control."
    )
    return Chart("Loads", caption, stacks(panels[:_MOST_SIGNALS], time_axis(times[-1]), height=80, most=8))


def _spreads(findings: Findings) -> Table:
    units = findings.model.units
    rows = [
        {
            "Output": each.output,
            "Standard deviation": quantity(each.spread, units.get(each.output, "")),
            "In the verdict": quantity(each.promised, units.get(each.output, "")),
            "Ratio": number(each.spread / each.promised, 2),
        }
        for each in findings.spreads
    ]
    return table_of(
        "Spread about the set-point",
        rows,
        "While in control, and settled after any move of a set-point. The verdict's figure is for sensor noise alone.",
    )


def _limits(findings: Findings) -> Table:
    rows: list[dict[str, str | Cell]] = [
        {
            "Signal": each.signal,
            "Limit": each.limit,
            "Value": number(each.value, 5),
            "Time": Cell(percent(100 * each.share), bar=float(np.nan_to_num(each.share))),
        }
        for each in findings.at_limits
    ]
    return table_of(
        "Time at each limit",
        rows,
        "As a share of the time in control. An output counts when it is at its limit or beyond.",
        len(rows) > 20,
    )
