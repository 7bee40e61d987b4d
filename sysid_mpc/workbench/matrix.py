"""The step-response matrix as the cells of a table, whose headings stay in view however large it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.wording import duration
from sysid_mpc.models import Pair
from sysid_mpc.models.summary import pair_rows
from sysid_mpc.report.charts.overlay import Drawn
from sysid_mpc.report.charts.steps import StepPanels
from sysid_mpc.report.drawing.chart import Panel, Series
from sysid_mpc.report.drawing.ranges import y_limits
from sysid_mpc.report.labels import GRADES


@dataclass(frozen=True)
class Cell:
    """The points of its `curves` and `bands`, and the height of `zero`, lie in a square of 100 by 100."""

    pair: Pair
    tone: str
    gain: str
    times: str
    zero: float
    curves: list[tuple[Series, str]]
    bands: list[tuple[Series, str]]


@dataclass(frozen=True)
class Matrix:
    """`spans` has the time that each part of the width stands for."""

    spans: dict[int, str]
    rows: list[list[Cell]]


def matrix_of(overlay: Sequence[Drawn]) -> Matrix:
    """Of the first model's pairs, with the others overlaid."""
    first = overlay[0]
    panels = StepPanels(overlay, True, 150 if len(first.pairs) <= 30 else 50)
    texts = dict(zip(first.pairs, pair_rows(first.pairs.values()), strict=True))
    rows = [
        [
            _cell(first.pairs[output, name], texts[output, name], panel, panels.span)
            for name, panel in zip(first.independents, panels.row(output, first.independents), strict=True)
        ]
        for output in first.model.outputs
    ]
    return Matrix({width: duration(float(f"{panels.span * width / 100:.2g}")) for width in (100, 50, 25, 10)}, rows)


def _cell(pair: Pair, texts: tuple[str, ...], panel: Panel, span: float) -> Cell:
    low, high = y_limits(panel)

    def points(x: Array, y: Array) -> str:
        heights = np.nan_to_num(100 * (high - y) / (high - low)).clip(-200, 300)
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip((100 * x / span).tolist(), heights.tolist(), strict=True))

    _, _, gain, _, lag, dead_time, _ = texts
    curves = [(each.series, points(each.x, each.y)) for each in reversed(panel.curves)]
    bands = [
        (each.series, points(np.r_[each.x, each.x[::-1]], np.r_[each.low, each.high[::-1]])) for each in panel.bands[:1]
    ]
    times = "no effect" if lag == "-" else f"τ {lag} · θ {dead_time}"
    return Cell(pair, GRADES.get(pair.grade, ""), gain, times, round(100 * high / (high - low), 1), curves, bands)
