"""Ticks as plain lines and text, for a picture that will not be zoomed. Matplotlib's own take half of its time."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from sysid_mpc.report.drawing.palette import GRID, MUTED
from sysid_mpc.report.drawing.panels import POINT

SIZE, PAD = 11 * POINT, 4
"""Of the labels, and their distance from the panel, in points."""


def fix_ticks(axes: Axes, x_labels: bool) -> None:
    """Draw the grid and the labels that the locators and formatters give now, and leave the axes without ticks."""
    inches = axes.figure.dpi_scale_trans
    for axis, across in ((axes.xaxis, axes.get_xaxis_transform()), (axes.yaxis, axes.get_yaxis_transform())):
        formatter, places, is_x = axis.get_major_formatter(), axis.get_majorticklocs(), axis is axes.xaxis
        labels, (low, high) = formatter.format_ticks(list(places)), sorted(axis.get_view_interval())
        shown = np.flatnonzero(np.abs(places - (low + high) / 2) <= (0.5 + 1e-10) * (high - low))
        ends = np.repeat(places[shown], 3), np.tile([0, 1, np.nan], len(shown))
        grid = Line2D(*ends[:: 1 if is_x else -1], color=GRID, linewidth=POINT, zorder=0.5, clip_on=False)
        grid.set_transform(across)
        axes.add_artist(grid)
        beside = across + ScaledTranslation(-PAD / 72 * (not is_x), -PAD / 72 * is_x, inches)
        for k in shown if x_labels or not is_x else ():
            x, y, ha, va = (places[k], 0, "center", "top") if is_x else (0, places[k], "right", "center_baseline")
            _write(axes, Text(x, y, labels[k], ha=ha, va=va, transform=beside))
        if is_x and x_labels and (period := formatter.get_offset()):
            below = axes.transAxes + ScaledTranslation(0, -(PAD + SIZE + 3) / 72, inches)
            _write(axes, Text(1, 0, period, ha="right", va="top", transform=below))
        axis.set_major_locator(ticker.NullLocator())
        axis.set_major_formatter(ticker.NullFormatter())


def _write(axes: Axes, text: Text) -> None:
    text.set_fontsize(SIZE)
    text.set_color(MUTED)
    text.set_parse_math(False)
    text.set_clip_on(False)
    axes.add_artist(text)
