"""Words and looks that several parts of a report share."""

import re
from collections.abc import Mapping

from sysid_mpc.common.wording import number
from sysid_mpc.models.assembly import BY_HAND
from sysid_mpc.report.blocks import Cell, Tone
from sysid_mpc.report.drawing.chart import Series

MEASURED = Series("measured", "#9aa3ae", width=3.0, layer=-2)

GRADES: dict[str, Tone] = {"good": "good", "questionable": "warning", "not identified": "bad", BY_HAND: "plain"}
VERDICTS: dict[str, Tone] = {"passed": "good", "incomplete": "warning", "failed": "bad", "error": "bad"}


def with_unit(name: str, units: Mapping[str, str]) -> str:
    return f"{name} ({unit})" if (unit := units.get(name)) else name


def quantity(value: float | None, unit: str = "") -> str:
    """A figure and its unit; "-" if there is none."""
    text = number(value)
    return text if text == "-" else f"{text} {unit}".rstrip()


def percent(value: float | None) -> str:
    """To a tenth, so that a column of them lines up."""
    return quantity(value, "%") if value is None or not abs(value) < 1000 else f"{round(value, 1) + 0.0:.1f} %"


def verdict_cell(verdict: str) -> Cell:
    return Cell(verdict, VERDICTS.get(verdict, "plain"), badge=True)


def part_of(shown: int, total: int, which: str) -> str:
    """A sentence to add to a caption if not all are shown. `which` is such as "outputs that move most"."""
    return f" Only the {shown} {which} are shown, of {total}." * (shown < total)


def first_sentence(text: str) -> tuple[str, str]:
    """The first sentence, and the rest. A full stop inside quotes belongs to a tag."""
    found = re.fullmatch(r'((?:[^".]|"[^"]*"|\.(?! ))*\.) (.*)', text, re.DOTALL)
    return (found[1], found[2]) if found else (text, "")
