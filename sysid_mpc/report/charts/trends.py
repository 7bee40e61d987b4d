"""A log's signals against time, with what was flagged in them."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.data.dataset import Dataset, Finding
from sysid_mpc.data.inspection import Inspection
from sysid_mpc.report.drawing import palette
from sysid_mpc.report.drawing.chart import Axis, Chart, Curve, Panel, Series, Shade, stacks, time_axis
from sysid_mpc.report.labels import part_of, with_unit

_MOST_TAGS = 60
_HELD = Series("", palette.INK, "steps", width=1.2)
_SAMPLED = Series("", palette.BLUE, width=1.2)
_FLAGGED = Series("flagged value", palette.VERMILION, "crosses", width=1.3)
_BAD = Series("bad or missing", palette.VERMILION, "area")
_SHADES = {
    "excluded": Series("excluded", palette.MUTED, "area"),
    "saturated": Series("saturated", palette.SKY, "area"),
    "interpolated": Series("interpolated", palette.GREEN, "area"),
}
_ORDER = ("output", "input", "disturbance", "")


@dataclass(frozen=True, eq=False)
class _Signal:
    name: str
    unit: str
    role: str
    values: Array
    raw: Array


def of_inspection(inspection: Inspection) -> Chart:
    return _trends(_signals(inspection), inspection.source.findings, inspection.dt, inspection.start)


def panels(inspection: Inspection) -> list[Panel]:
    """One for every tag, in the log's order. Those that move in steps are drawn so."""
    held = {each.name for each in inspection.movements}
    signals = [replace(each, role="input") if each.name in held else each for each in _signals(inspection)]
    return [replace(each, note="") for each in _panels(signals, inspection.source.findings, inspection.dt)]


def _signals(inspection: Inspection) -> list[_Signal]:
    return [
        _Signal(tag.name, tag.unit, tag.role, inspection.values[:, i], inspection.raw[:, i])
        for i, tag in enumerate(inspection.tags)
    ]


def of_dataset(data: Dataset) -> Chart:
    roles = (
        ("output", data.outputs, data.y),
        ("input", data.inputs, data.u),
        ("disturbance", data.disturbances, data.d),
    )
    signals = [
        _Signal(name, data.units.get(name, ""), role, column, column)
        for role, names, values in roles
        for name, column in zip(names, values.T, strict=True)
    ]
    return _trends(signals, data.source.findings, data.dt, data.start)


def _trends(signals: Sequence[_Signal], findings: Iterable[Finding], dt: float, start: datetime | None) -> Chart:
    shown = sorted(signals, key=lambda signal: _ORDER.index(signal.role))[:_MOST_TAGS]
    drawn, span = _panels(shown, findings, dt), dt * (len(signals[0].values) - 1)
    caption = part_of(len(shown), len(signals), "first tags")
    if any(len(panel.curves) > 1 for panel in drawn):
        caption = "A flagged value that lies far off the scale is drawn at its edge." + caption
    return Chart("Trends", caption, stacks(drawn, time_axis(span, origin=start), height=96, most=8))


def _panels(signals: Sequence[_Signal], findings: Iterable[Finding], dt: float) -> list[Panel]:
    times, by_signal = dt * np.arange(len(signals[0].values)), defaultdict(list)
    for finding in findings:
        by_signal[finding.signal].append(finding)
    return [_panel(signal, times, by_signal[signal.name] + by_signal[""], dt) for signal in signals]


def _panel(signal: _Signal, times: Array, findings: Iterable[Finding], dt: float) -> Panel:
    stretches = defaultdict(list)
    left_out = np.isnan(signal.values) & np.isfinite(signal.raw)
    for finding in findings:
        stretches[_SHADES.get(finding.kind, _BAD)].append((finding.start, finding.stop))
        if finding.kind == "excluded":
            left_out[finding.start : finding.stop] = False
    curves = [Curve(_HELD if signal.role in ("input", "disturbance") else _SAMPLED, times, signal.values)]
    if left_out.any():
        curves.append(Curve(_FLAGGED, times, np.where(left_out, signal.raw, np.nan), frames=False))
    shades = [Shade(series, *(dt * np.array(each).T)) for series, each in stretches.items()]
    return Panel(Axis(with_unit(signal.name, {signal.name: signal.unit})), curves, shades=shades, note=signal.role)
