"""Leave out the time ranges that the user names."""

import math
from datetime import datetime, timedelta

import numpy as np

from sysid_mpc.common.errors import DataError, SettingsError
from sysid_mpc.common.wording import duration
from sysid_mpc.data.grid import Grid
from sysid_mpc.data.options import Moment, ReadSettings
from sysid_mpc.data.parsing.clock_changes import zone_called
from sysid_mpc.data.parsing.dates import day_numbers
from sysid_mpc.data.parsing.numbers import split_number
from sysid_mpc.data.parsing.rollover import DAY
from sysid_mpc.data.parsing.stamps import NO_DATE, date_fields, split_stamps
from sysid_mpc.data.parsing.words import SECONDS_IN
from sysid_mpc.data.request import Request
from sysid_mpc.data.sampling import Sampled
from sysid_mpc.data.tag import Flag


def excluding(grid: Grid, request: Request) -> tuple[Sampled, ...]:
    """The grid's series, with every row in an excluded range, ends included, made NaN."""
    if not request.settings.exclude:
        return grid.series
    times = np.arange(grid.rows) * grid.dt
    excluded = np.zeros(grid.rows, dtype=bool)
    for begin, end in request.settings.exclude:
        low, high = range_in_seconds(begin, end, grid, request.settings)
        excluded |= (times >= low - 1e-6 * grid.dt) & (times <= high + 1e-6 * grid.dt)
    if excluded.all():
        raise DataError("the excluded ranges cover the whole log. Narrow them.")
    return tuple(
        Sampled(
            np.where(excluded, np.nan, each.values), each.raw, np.where(excluded, np.uint8(Flag.EXCLUDED), each.flags)
        )
        for each in grid.series
    )


def range_in_seconds(begin: Moment, end: Moment, grid: Grid, settings: ReadSettings) -> tuple[float, float]:
    """From the first row. An open end is infinite."""
    low, high = _seconds(begin, -math.inf, grid, settings), _seconds(end, math.inf, grid, settings)
    if high < low:
        raise SettingsError(f"The excluded range {begin}..{end} ends before it begins. Swap its ends.")
    if high < 0 or low > (length := (grid.rows - 1) * grid.dt) + 1e-6 * grid.dt:
        since = f"from {grid.start:%Y-%m-%d %H:%M:%S} " if grid.start else ""
        raise DataError(
            f"the excluded range {begin or ''}..{end or ''} lies outside the log, which runs {since}for "
            f"{duration(length)}. Numbers are seconds from its start; for dates, check --date-order."
        )
    return low, high


def _seconds(moment: Moment, open_end: float, grid: Grid, settings: ReadSettings) -> float:
    """Seconds from the first row."""
    text = "" if moment is None else str(moment).strip()
    if not text or text.lstrip("-") == "inf":
        return float(text or open_end)
    if (number := split_number(text)) and number[1] in ("", *SECONDS_IN) and "," not in text and text.count(".") < 2:
        return float(number[0]) * SECONDS_IN[number[1] or "s"]
    stamps = split_stamps(np.array([text], dtype=object))
    code, seconds, offset = int(stamps.dates[0]), float(stamps.seconds[0]), float(stamps.offsets[0])
    if code == NO_DATE:
        return _time_of_day(seconds, text, grid)
    order = "ymd" if date_fields(code)[0] else settings.date_order
    if order is None or math.isnan(day := day_numbers(stamps.dates, order)[0]):
        raise SettingsError(
            f'"{text}" in --exclude is not a clear time. Give seconds from the start of the log, such as 600 or 10min, '
            "or a date such as 2024-03-01 14:05."
        )
    if grid.start is None:
        raise DataError(
            f'it has no dates, so "{text}" cannot be found in it. Give --exclude in seconds from its start.'
        )
    return _since(grid.start, datetime.fromordinal(int(day)), seconds, offset, settings)


def _time_of_day(seconds: float, text: str, grid: Grid) -> float:
    length = grid.rows * grid.dt
    if length > DAY:
        raise DataError(f'it runs for more than a day, so "{text}" in --exclude needs its date.')
    first = grid.first if grid.start is None else (grid.start - grid.start.replace(hour=0, minute=0, second=0)).seconds
    spare = (DAY - length) / 2
    return (seconds - first + spare) % DAY - spare


def _since(start: datetime, midnight: datetime, seconds: float, offset: float, settings: ReadSettings) -> float:
    """A time without an offset is on the log's own clock."""
    elapsed = (midnight - start.replace(tzinfo=None)).total_seconds() + seconds
    if (own := start.utcoffset()) is None:
        if not math.isnan(offset):
            raise DataError("its times have no offset from UTC, but --exclude gives one. Drop it, or give --timezone.")
        return elapsed
    if math.isnan(offset) and settings.timezone:
        local = zone_called(settings.timezone).utcoffset(midnight + timedelta(seconds=seconds))
        offset = (local or timedelta()).total_seconds()
    return elapsed if math.isnan(offset) else elapsed + own.total_seconds() - offset
