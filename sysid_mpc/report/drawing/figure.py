"""Charts as matplotlib Figures, made without pyplot and untouched by the user's rcParams."""

import io
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache

from matplotlib import font_manager, style
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from sysid_mpc.report.drawing.chart import FULL, GAP, Chart, Grid, Series
from sysid_mpc.report.drawing.layout import TEXT, Layout
from sysid_mpc.report.drawing.panels import POINT, fill, look
from sysid_mpc.report.drawing.text import fitted, text_width

_DPI = 72 / POINT
_MARGIN, _TITLE, _LEGEND_ROW = 12, 34, 20
_EAST_ASIAN = ("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "PingFang SC", "Hiragino Sans", "Noto Sans CJK JP")
_LOCK = threading.RLock()


class _Shown(Figure):
    """A notebook shows it even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


@contextmanager
def own_style() -> Iterator[None]:
    """Matplotlib reads a few settings only from rcParams, so they are set for the while, by one thread at a time."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": "", "path.simplify_threshold": 0.15, "font.family": _fonts()}
    with _LOCK, style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A browser sets the text in its own fonts.
        yield


def grid_figure(grid: Grid, keys: Mapping[Series, str]) -> Figure:
    """One grid alone, for a page that supplies the title and the legend. Call it under `own_style`."""
    layout = Layout(grid)
    figure = Figure((grid.width / _DPI, layout.height / _DPI), _DPI, frameon=False)
    layout.draw(figure, 0, 0, keys, fixed=True)
    return figure


def chart_figure(chart: Chart) -> Figure:
    """The whole chart, with its title and legend."""
    legend = chart.legend
    widest = max((text_width(fitted(series.label, 400)) for series in legend), default=0)
    columns = max(int(FULL // (widest + 50)), 1)
    left, top, bottom = 0.0, 0.0, _TITLE + 8.0 + _LEGEND_ROW * -(-len(legend) // columns)
    places: list[tuple[Layout, float, float]] = []
    for layout in map(Layout, chart.grids):
        if not places or left + layout.grid.width > FULL:
            left, top = 0, bottom
        places.append((layout, left + _MARGIN, top))
        left, bottom = left + layout.grid.width + GAP, max(bottom, top + layout.height + GAP)
    width = FULL + 2 * _MARGIN
    with own_style():
        figure = _Shown((width / _DPI, bottom / _DPI), _DPI)
        title = TEXT | {"x": _MARGIN / width, "y": 1 - _MARGIN / bottom, "ha": "left", "fontsize": 15 * POINT}
        figure.suptitle(fitted(chart.title, 0.7 * FULL), weight="bold", **title)
        for layout, left, top in places:
            layout.draw(figure, left, top, {})
        if legend:
            _add_legend(figure, legend, columns, (_MARGIN / width, 1 - _TITLE / bottom))
    return figure


def _add_legend(figure: Figure, legend: list[Series], columns: int, corner: tuple[float, float]) -> None:
    handles = [
        Patch(**fill(each)) if each.mark == "area" else Line2D([], [], **look(each, each.mark)) for each in legend
    ]
    # Labels are set afterwards, since matplotlib would parse them as mathtext and may skip those that start with "_".
    box = figure.legend(
        handles, ["-"] * len(legend), ncols=columns, loc="upper left", bbox_to_anchor=corner, frameon=False, borderpad=0
    )
    for text, series in zip(box.get_texts(), legend, strict=True):
        text.set(text=fitted(series.label, 400), **TEXT)


@cache
def _fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _EAST_ASIAN if name in installed)]
