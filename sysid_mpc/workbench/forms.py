"""What was typed into a form, as a TOML file would hold it. The settings' own checks then judge it."""

from collections.abc import Sequence
from typing import Any, TypeVar

from flask import request

from sysid_mpc.common.errors import SettingsError

_T = TypeVar("_T")


def text(name: str) -> str:
    return request.values.get(name, "").strip()


def number(name: str, what: str = "") -> float | int | None:
    """None if the field is empty."""
    if not (typed := text(name)):
        return None
    try:
        value = float(typed)
    except ValueError:
        raise SettingsError(f'{what or name}: "{typed}" is not a number. Write it with a decimal point.') from None
    if value != value:
        raise SettingsError(f'{what or name}: "{typed}" is not a number.')
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def chosen(name: str, among: Sequence[_T]) -> _T:
    """Tags travel by their positions, since a browser may alter odd text."""
    if not (typed := text(name)).isdecimal() or int(typed) >= len(among):
        raise SettingsError("This page is out of date. Load it again.")
    return among[int(typed)]


def window() -> tuple[float, float] | None:
    """The seconds that a figure is zoomed or dragged to."""
    low, high = number("from"), number("to")
    return None if low is None or high is None or not abs(low) + abs(high) < 1e11 else (min(low, high), max(low, high))


def put(table: dict[str, Any], path: Sequence[str], value: Any) -> None:
    """Set a key within tables. An empty value removes it, and the tables that this leaves empty."""
    key, *rest = path
    if rest:
        put(table.setdefault(key, {}), rest, value)
        value = table[key]
    if value is None or (isinstance(value, str | list | dict) and not value):
        table.pop(key, None)
    else:
        table[key] = value
