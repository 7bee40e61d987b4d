"""Write a Page as one HTML file that needs nothing else, within a fixed size."""

import base64
import hashlib
import platform
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from functools import cache
from importlib import metadata, resources
from typing import Any
from urllib.parse import quote

import jinja2
from markupsafe import Markup

import sysid_mpc
from sysid_mpc.report.blocks import Block, Cell, Page, Section, Table
from sysid_mpc.report.drawing.chart import FULL, Chart, Series
from sysid_mpc.report.drawing.text import printable

MOST_BYTES = 2_900_000
_NOTE_BYTES = 600
"""Set aside for each block, for the note that may have to take its place."""
_MOST_PANELS = 520
"""Drawing takes time in proportion to these."""
_MOST_CELLS = 20_000
_LONGEST_TEXT = 1500
_LIBRARIES = ("numpy", "scipy", "matplotlib")
_FIGURE = re.compile(r"[-+±≤]? ?(\d|inf$)|-?$|(never|unstable|unbounded)$")


def render(page: Page, command: str) -> str:
    """Blocks are written in order of need until the page is full. A note takes the place of each of the rest."""
    followers = [*page.sections[1:], Section("", [])]
    sections = [each for each, after in zip(page.sections, followers, strict=False) if each.blocks or after.detail]
    blocks = {(i, j): block for i, section in enumerate(sections) for j, block in enumerate(section.blocks)}
    frame = {"page": page, "sections": sections, "command": Markup.escape(printable(command[:32_000]))} | _assets()
    frame |= {"versions": _versions(), "made": datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %z")}
    template = _templates().get_template("page.html")
    writer = _Writer(MOST_BYTES - len(template.render(frame, html={}).encode()) - _NOTE_BYTES * len(blocks))

    def need(key: tuple[int, int]) -> tuple[bool, int]:
        """Text first, and then the sections take turns with their charts."""
        section, charted = sections[key[0]], isinstance(blocks[key], Chart)
        return section.detail, charted * sum(isinstance(each, Chart) for each in section.blocks[: key[1] + 1])

    return template.render(frame, html={key: writer.write(blocks[key]) for key in sorted(blocks, key=need)})


def block_html(block: Block) -> Markup:
    """One block as it would stand in a report, for a page that has the reports' style sheet."""
    return _Writer(MOST_BYTES).write(block)


class _Writer:
    """Turns blocks into HTML while there is `room`, in bytes."""

    def __init__(self, room: int) -> None:
        self.room, self.panels = room, 0
        self.keys: dict[Series, str] = {}
        self.macros: Any = _templates().get_template("blocks.html").module

    def write(self, block: Block) -> Markup:
        if isinstance(block, Chart):
            html = self._chart(block)
        elif isinstance(block, Table):
            html = self._table(block)
        else:
            html = getattr(self.macros, type(block).__name__.lower())(block)
        if not html or (size := len(html.encode())) > self.room:
            return Markup(self.macros.left_out(getattr(block, "title", "A part")[:60]))
        self.room -= size
        return Markup(html)

    def _chart(self, chart: Chart) -> str:
        """As many of its grids as fit in half of the room."""
        from sysid_mpc.report.drawing.svg import inline_svg

        for series in chart.legend:
            if series.switch:
                self.keys.setdefault(series, str(len(self.keys)))
        drawn, room = [], self.room // 2
        for grid in chart.grids:
            if self.panels >= _MOST_PANELS or room < 20_000:
                break
            self.panels += len(grid.panels)
            svg = inline_svg(grid, self.keys, f"f{self.panels}", printable(chart.title[:200]))
            room -= len(svg.encode())
            drawn.append((Markup(svg), grid.width))
        return self.macros.chart(chart, drawn, self.keys, FULL) if drawn else ""

    def _table(self, table: Table) -> str:
        """As many of its rows as fit in three quarters of the room."""
        rows = [[Cell(each) if isinstance(each, str) else each for each in row] for row in table.rows]
        figures = [all(_FIGURE.match(cell.text) for cell in column) for column in zip(*rows, strict=True)]
        figures[0] = False
        count = min(len(rows), _MOST_CELLS // len(table.header))
        while count:
            html = str(self.macros.table(replace(table, rows=rows[:count]), figures, len(rows) - count))
            if len(html.encode()) <= 0.75 * self.room:
                return html
            count = 2 * count // 3
        return ""


def shown(value: object) -> object:
    """Every value on its way into a page: printable, and cut short if it would swamp the page."""
    if isinstance(value, Markup) or not isinstance(value, str):
        return value
    return printable(value[:_LONGEST_TEXT]) + "…" * (len(value) > _LONGEST_TEXT)


def _relative(link: str) -> str:
    """A path as an address that can only lead to a file beside the page."""
    return quote(link.replace("\\", "/").lstrip("/"), errors="surrogateescape")


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sysid_mpc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["relative"] = _relative
    return environment


@cache
def _assets() -> dict[str, Markup]:
    """The style sheet and the script, with the hash by which the page's policy allows that script and no other."""
    folder = resources.files("sysid_mpc.report") / "templates"
    style, script = ((folder / name).read_text(encoding="utf-8") for name in ("style.css", "page.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"style": Markup(style), "script": Markup(script), "script_hash": Markup(digest)}


def _versions() -> Sequence[str]:
    libraries = (f"{name} {metadata.version(name)}" for name in _LIBRARIES)
    return [f"sysid-mpc {sysid_mpc.__version__}", f"Python {platform.python_version()}", *libraries]
