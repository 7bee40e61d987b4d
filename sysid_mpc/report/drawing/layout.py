"""Place a grid of panels in a matplotlib Figure, with its titles and ticks."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sysid_mpc.report.drawing import ranges, scales
from sysid_mpc.report.drawing.chart import Grid, Panel, Series
from sysid_mpc.report.drawing.fixed_ticks import PAD, SIZE, fix_ticks
from sysid_mpc.report.drawing.palette import GRID, INK, MUTED, RULE
from sysid_mpc.report.drawing.panels import POINT, Canvas
from sysid_mpc.report.drawing.text import CHARACTER, fitted, text_width

TEXT: dict[str, Any] = {"parse_math": False, "usetex": False, "fontsize": 12 * POINT, "color": INK}
_SMALL = TEXT | {"fontsize": 11 * POINT, "color": MUTED}
_LINE, _SMALL_LINE, _X_AXIS, _RIGHT, _BETWEEN = 20, 14, 42, 12, 10
_MOST_POINTS = 12_000
_WIDEST_NAME = 0.3
"""As a share of the grid's width."""


class Layout:
    """Where the panels of one grid go, in pixels from its top left corner."""

    def __init__(self, grid: Grid) -> None:
        self.grid, panels = grid, grid.panels
        self.x_limits = ranges.x_limits(grid.x, panels)
        self.y_limits = {panel: ranges.y_limits(panel) for panel in panels}
        self.y_ticks = min(max(grid.height // 24, 3), 6)
        widest = max(scales.tick_width(panel.y, self.y_limits[panel], self.y_ticks) for panel in panels)
        self.gutter = min(max(widest, 4 * CHARACTER), _WIDEST_NAME * grid.width) + 10
        self.cell = (grid.width - _RIGHT) / len(grid.rows[0])
        self.inner = self.cell - self.gutter - _BETWEEN * (len(grid.rows[0]) > 1)
        self.top = (_LINE + 4) * bool(grid.column_titles)
        lines = max(len(panel.heading) or bool(panel.y.label) for panel in panels)
        self.above = 6 + _SMALL_LINE * lines + _LINE * bool(grid.row_titles)
        self.pitch = self.above + grid.height + _BETWEEN
        self.height = self.top + self.pitch * len(grid.rows) - _BETWEEN + _X_AXIS
        curves = sum(len(panel.curves) for panel in panels)
        self.bins = int(min(self.inner, max(_MOST_POINTS / (2 * max(curves, 1)), 12)))

    def draw(self, figure: Figure, left: float, top: float, keys: Mapping[Series, str], fixed: bool = False) -> None:
        """The ticks are `fixed` in a picture that will not be zoomed."""
        grid, (across, down) = self.grid, figure.get_size_inches() * 72 / POINT
        for i, row in enumerate(grid.rows):
            for j, panel in enumerate(row):
                x, y = left + j * self.cell + self.gutter, top + self.top + i * self.pitch + self.above + grid.height
                axes = figure.add_axes((x / across, 1 - y / down, self.inner / across, grid.height / down))
                self._scale(axes, panel, last := i == len(grid.rows) - 1)
                (fix_ticks if fixed else _style_ticks)(axes, last)
                self._label(axes, panel, i, j)
                Canvas(axes, grid.x, self.x_limits, self.y_limits[panel], self.bins, keys).draw(panel)

    def _scale(self, axes: Axes, panel: Panel, last: bool) -> None:
        x, y_limits = self.grid.x, self.y_limits[panel]
        if x.scale == "log":
            axes.set_xscale("log")
        if panel.y.scale == "log":
            axes.set_yscale("log")
        axes.set_xlim(*scales.placed(x, self.x_limits))
        axes.set_ylim(*y_limits)
        axes.set_facecolor(panel.tint or "none")
        for side, spine in axes.spines.items():
            spine.set_visible(side == "bottom")
        axes.spines["bottom"].set(color=RULE, linewidth=POINT)
        scales.set_ticks(axes.xaxis, x, self.x_limits, min(max(int(self.inner / 55), 3), 10))
        scales.set_ticks(axes.yaxis, panel.y, y_limits, self.y_ticks)
        if names := panel.y.names:
            axes.set_yticks(range(len(names)), [fitted(name, self.gutter - 9) for name in names], parse_math=False)
        if last:
            axes.set_xlabel(fitted(x.label, self.cell), **TEXT).set_color(MUTED)
            axes.xaxis.set_label_coords(0.5, -23 / self.grid.height)

    def _ends_low(self, panel: Panel) -> bool:
        """Whether the top right corner is the freer one."""
        return not panel.curves or bool(panel.curves[0].y[-1] < sum(self.y_limits[panel]) / 2)

    def _label(self, axes: Axes, panel: Panel, i: int, j: int) -> None:
        grid = self.grid

        def write(text: str, x: float, above: float, room: float, style: dict[str, Any]) -> None:
            axes.text(x, 1 + above / grid.height, fitted(text, room), transform=axes.transAxes, **style)

        note = fitted(panel.note, self.inner / 2 if panel.y.label else 1.2 * self.inner)
        label = fitted(panel.y.label, self.inner - text_width(note) - 4)
        axes.set_ylabel(label, rotation=0, ha="left", va="baseline", **TEXT)
        axes.yaxis.set_label_coords(0, 1 + 6 / grid.height)
        if note:
            fits = panel.y.label or self.inner > 330
            above = 6 if fits else -12 if self._ends_low(panel) else 5 - grid.height
            style = _SMALL | {"ha": "right", "color": panel.note_colour or MUTED, "zorder": 9}
            write(note, 1 - 3 * (not fits) / self.inner, above, grid.width, style)
        for k, line in enumerate(reversed(panel.heading)):
            write(line, 0, 6 + k * _SMALL_LINE, 1.2 * self.cell, _SMALL | {"color": INK})
        if grid.column_titles and i == 0:
            write(
                grid.column_titles[j],
                0.5 - 0.1 * (self.inner < 200),
                self.above + 8,
                self.cell,
                TEXT | {"ha": "center", "weight": "bold"},
            )
        if grid.row_titles and j == 0:
            write(
                grid.row_titles[i],
                -self.gutter / self.inner,
                self.above - 15,
                0.9 * grid.width,
                TEXT | {"weight": "bold"},
            )


def _style_ticks(axes: Axes, x_labels: bool) -> None:
    ticks: dict[str, Any] = {"labelsize": SIZE, "labelcolor": MUTED, "length": 0, "pad": PAD}
    ticks |= {"gridOn": True, "grid_color": GRID, "grid_linewidth": POINT}
    axes.xaxis.set_tick_params(bottom=False, labelbottom=x_labels, **ticks)
    axes.yaxis.set_tick_params(left=False, **ticks)
    axes.xaxis.get_offset_text().set(fontsize=SIZE, color=MUTED)
    axes.set_axisbelow(True)
