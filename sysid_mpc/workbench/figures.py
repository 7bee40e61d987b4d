"""The reports' charts as Plotly figures, thinned to what a screen can show."""

import html
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.report.drawing import palette
from sysid_mpc.report.drawing.chart import Axis, Band, Curve, Grid, Series
from sysid_mpc.report.drawing.ranges import y_limits
from sysid_mpc.report.drawing.text import printable
from sysid_mpc.report.drawing.thinning import merge_stretches, thin, thin_band, thin_steps

TOP, _BOTTOM, GAP = 30, 8, 14
"""Pixels above the first panel, below the last, and between two."""
_BINS = 700
"""For the part that is in view. As much again is sent on either side, so that a pan shows curves at once."""
_FONT = {"family": '"Segoe UI", system-ui, "Helvetica Neue", Arial, sans-serif', "size": 12, "color": palette.MUTED}
_AXIS = {"gridcolor": palette.GRID, "zeroline": False, "linecolor": palette.RULE, "showline": True}


def figure(grid: Grid, window: tuple[float, float] | None = None, names: bool = True) -> dict[str, Any]:
    """A column of panels on one time axis. `window` is the part in view, in seconds.

    Without `names` the page writes them beside the panels, and the axis is on top, where a long column shows it first.
    """
    x, panels = grid.x, grid.panels
    whole = x.limits or (0.0, 1.0)
    low, high = window if window and window[0] < window[1] else whole
    sent = max(2 * low - high, whole[0]), min(2 * high - low, whole[1])
    bins = max(int(_BINS * (sent[1] - sent[0]) / max(high - low, 1e-9)), 20)
    pitch = grid.height + GAP + 10 * names
    above, below = (_BOTTOM, TOP) if names else (TOP, _BOTTOM)
    layout: dict[str, Any] = {
        "height": TOP + _BOTTOM + pitch * len(panels),
        "margin": {"l": 58, "r": 10, "t": above, "b": below},
        "font": _FONT,
        "showlegend": False,
        "hovermode": "closest",
        "xaxis": _AXIS
        | {
            "side": "bottom" if names else "top",
            "type": "date" if x.origin else "linear",
            "showline": False,
            "anchor": "free",
        },
        "shapes": [],
        "annotations": [],
    }
    unit = x.label.partition("(")[2].rstrip(")")
    layout["xaxis"] |= {"position": int(not names), "range": _times(np.array([low, high]), x)}
    layout["xaxis"] |= {} if x.origin else {"ticksuffix": f" {unit}", "nticks": 9, "exponentformat": "none"}
    traces, ticks = [], 4 + grid.height // 60
    for k, panel in enumerate(panels):
        axis, top = f"y{k + 1}" if k else "y", 1 - (k + (pitch - grid.height - 4) / pitch) / len(panels)
        panel = replace(panel, curves=[_thinned(each, sent, bins) for each in panel.curves])
        seen = replace(panel, curves=[_part(each, (low, high)) for each in panel.curves])
        ends = y_limits(seen)
        domain = [max(top - grid.height / pitch / len(panels), 0.0), top]
        layout[axis.replace("y", "yaxis")] = _AXIS | {
            "domain": domain,
            "range": ends,
            "fixedrange": True,
            "nticks": ticks,
        }
        own = [_shade(each.series, each.starts, each.stops, sent, bins, ends, x) for each in panel.shades]
        own += [_band(each, x) for each in panel.bands]
        own += [_curve(each, ends, x) for each in sorted(panel.curves, key=lambda each: each.series.layer)]
        traces += [each | {"yaxis": axis} for each in own]
        layout["shapes"] += [_rule("x", each, axis) for each in _times(np.array(panel.x_rules), x)]
        layout["shapes"] += [_rule("y", each, axis) for each in panel.y_rules]
        for words, side, colour in ((panel.y.label * names, 0, palette.INK), (panel.note, 1, palette.MUTED)):
            place = {"x": side, "y": top, "xref": "paper", "yref": "paper", "yanchor": "bottom", "showarrow": False}
            layout["annotations"] += [place | {"text": _text(words), "font": {"color": colour}}] * bool(words)
    origin = x.origin and f"{x.origin:%Y-%m-%dT%H:%M:%S.%f}"[:-3]
    return {"data": traces, "layout": layout, "origin": origin, "unit": x.unit}


def _text(words: str) -> str:
    """Plotly reads tags and entities in every label."""
    return html.escape(printable(words[:80]), quote=False)


def _part(curve: Curve, window: tuple[float, float]) -> Curve:
    first, last = np.searchsorted(curve.x, window)
    rows = slice(max(int(first) - 1, 0), int(last) + 1)
    return replace(curve, x=curve.x[rows], y=curve.y[rows])


def _thinned(curve: Curve, window: tuple[float, float], bins: int) -> Curve:
    curve, mark = _part(curve, window), curve.mark or curve.series.mark
    if not len(curve.x):
        return curve
    x, y = (thin_steps if mark == "steps" else thin)(curve.x, curve.y, bins)
    kept = ~np.isnan(y) if mark == "crosses" else slice(None)
    return replace(curve, x=x[kept], y=y[kept])


def _times(seconds: Array, axis: Axis) -> list[Any]:
    if axis.origin is None:
        return list(np.round(seconds / axis.unit, 7).tolist())
    moments = np.datetime64(axis.origin.replace(tzinfo=None), "ms") + np.round(1000 * seconds).astype("timedelta64[ms]")
    return list(np.datetime_as_string(moments).tolist())


def _values(values: Array) -> list[float | None]:
    return [float(f"{each:.7g}") if abs(each) < 1e100 else None for each in values.tolist()]


def _curve(curve: Curve, ends: tuple[float, float], axis: Axis) -> dict[str, Any]:
    series, found = curve.series, {"x": _times(curve.x, axis), "name": _text(curve.series.label)}
    found |= {"hoverinfo": "x+y" + "+name" * bool(series.label)}
    if (curve.mark or series.mark) == "crosses":
        marker = {"symbol": "x-thin", "size": 7, "line": {"color": series.colour, "width": 1.4}}
        room = 0.04 * (ends[1] - ends[0])
        return found | {"y": _values(curve.y.clip(ends[0] + room, ends[1] - room)), "mode": "markers", "marker": marker}
    dash = ",".join(f"{1.6 * each:g}px" for each in series.dashes) or "solid"
    line = {"color": series.colour, "width": series.width, "dash": dash}
    return found | {"y": _values(curve.y), "mode": "lines", "line": line}


def _area(series: Series, x: list[Any], y: list[Any], opacity: str) -> dict[str, Any]:
    return {"x": x, "y": y, "mode": "none", "fill": "toself", "fillcolor": series.colour + opacity, "hoverinfo": "skip"}


def _band(band: Band, axis: Axis) -> dict[str, Any]:
    x, low, high = thin_band(band.x, band.low, band.high, _BINS)
    return _area(band.series, _times(np.r_[x, x[::-1]], axis), _values(np.r_[low, high[::-1]]), "2e")


def _shade(
    series: Series,
    starts: Array,
    stops: Array,
    sent: tuple[float, float],
    bins: int,
    ends: tuple[float, float],
    x: Axis,
) -> dict[str, Any]:
    near = (stops >= sent[0]) & (starts <= sent[1]) & (sent[0] < sent[1])
    starts, stops = merge_stretches(starts[near], stops[near], sent, bins) if near.any() else (starts[:0], stops[:0])
    corners = np.column_stack([starts, starts, stops, stops]).ravel()
    return _area(series, _times(corners, x), [ends[0], ends[1], ends[1], ends[0]] * len(starts), "40")


def _rule(along: str, at: Any, axis: str) -> dict[str, Any]:
    across = "y" if along == "x" else "x"
    refs = {"xref": "x", "yref": f"{axis} domain"} if along == "x" else {"xref": "paper", "yref": axis}
    line = {"type": "line", "layer": "below", "line": {"color": palette.GREY, "width": 1}}
    return line | refs | {f"{along}0": at, f"{along}1": at, f"{across}0": 0, f"{across}1": 1}
