"""The step-response matrix: a row for each output, and a column for each input and disturbance."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import NonlinearModel, realize
from sysid_mpc.models.assembly import BY_HAND
from sysid_mpc.models.summary import pair_rows
from sysid_mpc.report.charts.overlay import Drawn, union, units_of
from sysid_mpc.report.drawing.chart import FULL, Axis, Band, Chart, Curve, Grid, Panel, even_parts, time_axis
from sysid_mpc.report.labels import part_of, with_unit

_COLUMNS, _ROWS = 5, 7
_MOST_PAIRS = 260
_MOST_INDEPENDENTS = 20
_MOST_SAMPLES = 20_000_000
_MOST_CURVES = 1300
_SETTLED = 0.07
_GRADES = {
    "good": ("✓ good", "#00664f", ""),
    "questionable": ("! questionable", "#7d5200", "#fffbef"),
    "not identified": ("✕ not identified", "#a83200", "#fef3ee"),
    BY_HAND: (f"• {BY_HAND}", "#3d5166", "#f1f4f8"),
}
"""A note, its colour and the panel's tint."""


def step_matrix(overlay: Sequence[Drawn], annotated: bool = True) -> Chart:
    """A large matrix is cut into tiles, each with its own headings. `annotated` adds the first model's figures."""
    all_outputs, all_independents = (
        union(each.model.outputs for each in overlay),
        union(each.independents for each in overlay),
    )
    independents = all_independents[:_MOST_INDEPENDENTS]
    outputs = all_outputs[: _MOST_PAIRS // len(independents)]
    drawn = overlay[: max(_MOST_CURVES // (len(outputs) * len(independents)), 2)]
    matrix = StepPanels(drawn, annotated, 150 if len(outputs) * len(independents) <= 20 else 40)
    cells = {output: dict(zip(independents, matrix.row(output, independents), strict=True)) for output in outputs}
    units, x = units_of(overlay), time_axis(matrix.span, "Time after the step")
    parts = list(even_parts(independents, _COLUMNS))
    grids = [
        Grid(
            [[cells[output][independent] for independent in columns] for output in rows],
            x,
            width=int(len(columns) * FULL / max(len(parts[0]), 2)),
            height=150 if len(independents) <= 2 and len(outputs) <= 3 else 110 if len(outputs) <= 3 else 72,
            column_titles=[with_unit(independent, units) for independent in columns],
            row_titles=[with_unit(output, units) for output in rows],
        )
        for columns in parts
        for rows in even_parts(outputs, _ROWS)
    ]
    caption = "The change of each output (rows) after a step of one unit in each input (columns)."
    if any(isinstance(each.model, NonlinearModel) for each in drawn):
        caption += " Those of a nonlinear model hold for small steps from its operating point."
    if annotated:
        whose = f" of {overlay[0].label}" * (len(overlay) > 1)
        caption += f" K is the gain{whose}, τ the time constant and θ the dead time."
        caption += " Shading is the 95 % confidence band." * any(each.model.uncertainty for each in drawn)
    if len(independents) > 1 and matrix.moves:
        caption += " A row is scaled for steps as large as those of the test, so that a weak effect looks weak."
    caption += part_of(len(outputs) * len(independents), len(all_outputs) * len(all_independents), "first pairs")
    return Chart("The step-response matrix", caption + part_of(len(drawn), len(overlay), "first models"), grids)


class StepPanels:
    """The panels of a matrix, on one time `span`."""

    def __init__(self, overlay: Sequence[Drawn], annotated: bool, points: int) -> None:
        self.overlay, self.annotated = overlay, annotated
        ranges = {name: ends for each in reversed(overlay) for name, ends in each.model.info.ranges.items()}
        self.moves = {name: high - low for name, (low, high) in ranges.items() if high > low}
        self.span = float(np.percentile([self._span(each) for each in (overlay[:1] if annotated else overlay)], 75))
        self.texts = dict(zip(overlay[0].pairs, pair_rows(overlay[0].pairs.values()), strict=True))
        self.responses = [_response(each, self.span, points) for each in overlay]

    def _span(self, drawn: Drawn) -> float:
        """A faint pair that creeps on must not squeeze the strong ones against the axis."""
        span = _whole_span(drawn)
        if drawn.model.unstable or drawn.model.integrating.any() or not set(drawn.independents) <= set(self.moves):
            return span
        times, steps = _response(drawn, span, 100)
        effects = steps * [self.moves[independent] for independent in drawn.independents]
        moving = np.abs(effects - effects[-1]) > _SETTLED * np.abs(effects).max(axis=(0, 2), keepdims=True)
        return min(span, max(2 * float(times[moving.any(axis=(1, 2))].max(initial=0)), 10 * drawn.model.dt))

    def row(self, output: str, independents: Sequence[str]) -> list[Panel]:
        """On one scale for the moves of the test, where those are known."""
        panels = [self._panel(output, independent) for independent in independents]
        if len(independents) < 2 or not all(independent in self.moves for independent in independents):
            return panels
        moves = [self.moves[independent] for independent in independents]
        effects = [c.y * move for panel, move in zip(panels, moves, strict=True) for c in panel.curves if c.frames]
        ends = np.array([min(map(np.min, effects), default=0.0), max(map(np.max, effects), default=0.0)])
        return [
            replace(panel, y=replace(panel.y, spans=tuple(ends / move)))
            for panel, move in zip(panels, moves, strict=True)
        ]

    def _panel(self, output: str, independent: str) -> Panel:
        curves: list[Curve] = []
        bands: list[Band] = []
        owners = []
        for each, (times, steps) in zip(self.overlay, self.responses, strict=True):
            if (at := each.place(output, independent)) is None:
                continue
            frames = not curves or not (self.annotated or each.model.unstable)
            curves.append(Curve(each.series, times, steps[:, at[0], at[1]], frames))
            owners.append(each)
            if (known := each.model.uncertainty) is not None and len(bands) < (3 if self.annotated else 0):
                low, high = (edge[:, at[0], at[1]] for edge in (known.step_low, known.step_high))
                bands += [Band(each.series, known.times, low, high)] * bool(np.isfinite(low).all())
        panel = Panel(Axis(spans=(0.0,)), curves, bands, y_rules=[0.0], note="" if curves else "in no model")
        if not (owners and self.annotated and owners[0] is self.overlay[0]):
            return panel
        _, _, gain, _, lag, dead_time, grade = self.texts[output, independent]
        note, colour, tint = _GRADES.get(grade, ("", "", ""))
        heading = ["no effect"] if lag == "-" else [f"K {gain}", f"τ {lag} · θ {dead_time}"]
        heading = [" · ".join(heading)] if len(owners[0].independents) < _COLUMNS - 1 else heading
        return replace(panel, heading=heading, note=note, note_colour=colour, tint=tint)


def _whole_span(drawn: Drawn) -> float:
    """Seconds that show the responses settle, or run away."""
    model = drawn.model
    if model.uncertainty is not None and model.uncertainty.times[-1] > 0:
        return float(model.uncertainty.times[-1])
    if model.unstable:
        growth = np.log(np.abs(model.poles()).max())
        return float(model.dt * (realize(model).delays.max(initial=0) + max(3 / growth, 5)))
    return max((2.5 if model.integrating.any() else 1.25) * drawn.settling_time, 10 * model.dt)


def _response(drawn: Drawn, span: float, points: int) -> tuple[Array, Array]:
    """At about so many times, closer together at the start."""
    model = drawn.model
    last = min(int(np.ceil(span / model.dt)), _MOST_SAMPLES // (len(model.outputs) * len(drawn.independents)))
    at = np.unique(np.round(last * np.linspace(0, 1, min(points, 4 * last + 1)) ** 1.5).astype(int))
    return at * model.dt, model.step_response(last + 1, disturbances=True)[at]
