"""What a log holds, and whether it is fit for identification."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.display import MOST_ROWS, Summary
from sysid_mpc.common.names import quoted
from sysid_mpc.common.plain import plain
from sysid_mpc.common.wording import counted, duration, number
from sysid_mpc.data.advice import of_inputs, of_measurements
from sysid_mpc.data.dataset import Dataset, Source
from sysid_mpc.data.excitation import Excitation
from sysid_mpc.data.input_excitation import input_excitation
from sysid_mpc.data.measurements import measurements
from sysid_mpc.data.movement import Movement, judge_inputs
from sysid_mpc.data.options import DateOrder, LogSource, Names, Ranges, ReadSettings, TimeUnit, Where
from sysid_mpc.data.preprocessing import Preprocessed, preprocess
from sysid_mpc.data.reading import dataset_of
from sysid_mpc.data.sampling import Sampled
from sysid_mpc.data.tag import Flag, Label, Role

_LEAST_ROWS = 50
_MOST_BAD = 0.3
_MOST_CORRELATED = 40
_MOST_PROBLEMS_TOLD = 3


@dataclass(frozen=True)
class TagSummary:
    """One tag over its good samples. `role` is empty unless the tag was named.

    `bad_share` is the part of the rows, excluded ones aside, that have no usable value. `counts` gives the rows of
    each kind of finding.
    """

    name: str
    column: int
    role: Role
    unit: str
    description: str
    minimum: float
    maximum: float
    mean: float
    bad_share: float
    counts: dict[str, int]


@dataclass(frozen=True, eq=False)
class Inspection:
    """A log as it was read, and a judgement of it.

    ===========  ==========================================================================================
    source       the file's name and checksum, the notes on reading it, and the findings by row
    values       (rows, tags) on the grid, NaN where bad or excluded
    raw          (rows, tags) as logged, so with the values of flagged samples; NaN where there was none
    movements    one for each input and disturbance; if none is named, for each tag that moves in steps
    correlation  square, between the tags in `correlated`: those of `movements`, or else any that move
    problems     what stands in the way of a good model, a sentence each
    passed       whether there is no problem; None if no input was named or could be guessed
    ===========  ==========================================================================================
    """

    source: Source
    dt: float
    start: datetime | None
    tags: tuple[TagSummary, ...]
    values: Array
    raw: Array
    movements: tuple[Movement, ...]
    correlated: tuple[str, ...]
    correlation: Array
    problems: tuple[str, ...]
    passed: bool | None
    conclusion: str

    @property
    def rows(self) -> int:
        return len(self.values)

    def summary(self) -> dict[str, Any]:
        """Everything but the series, as plain data for JSON."""
        return plain(
            {"rows": self.rows} | {key: each for key, each in vars(self).items() if key not in ("values", "raw")}
        )

    def __repr__(self) -> str:
        return f"<Inspection of {self.source.name}: {self.conclusion}>"

    def _repr_html_(self) -> str:
        header = ("tag", "role", "unit", "minimum", "mean", "maximum", "bad samples")
        rows = [
            (t.name, t.role or "-", t.unit or "-", *map(number, (t.minimum, t.mean, t.maximum)), f"{t.bad_share:.1%}")
            for t in self.tags[:MOST_ROWS]
        ]
        heading = f"{self.source.name}: {counted(len(self.tags), 'tag')}, {self.rows:,} rows every {duration(self.dt)}"
        return Summary(heading, header, rows, range(3, 7), (self.conclusion,)).html()


def inspect_log(
    source: LogSource,
    inputs: Names = (),
    outputs: Names = (),
    disturbances: Names = (),
    dt: float | None = None,
    *,
    time_column: str | int | None = None,
    time_unit: TimeUnit | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    signals_in_rows: bool | None = None,
    max_gap: float | None = None,
    exclude: Ranges = (),
    keep: Iterable[str] = (),
    where: Where = None,
) -> Inspection:
    """Read a log as `read_log` does, and judge whether it is fit for identification.

    Parameters
    ----------
    source, inputs, outputs, disturbances, dt
        As for `read_log`, and so are the keywords. Every tag is covered, unless both inputs and outputs are named.

    Returns
    -------
    Inspection
        With `passed`, `conclusion`, `problems`, and the range and bad share of each of its `tags`.

    Examples
    --------
    >>> sm.inspect_log("datasets/tanks.csv", inputs=["u1", "u2"], outputs=["h1", "h2"]).passed
    True
    """
    settings = ReadSettings.of_call(locals())
    return inspection_of(preprocess(source, settings), settings)


def inspection_of(found: Preprocessed, settings: ReadSettings) -> Inspection:
    """Of a log that has been read with these settings."""
    grid = found.grid
    tags = tuple(map(_summary, grid.labels, grid.series))
    values = np.array([series.values for series in grid.series]).T
    moving = [i for i, tag in enumerate(tags) if tag.maximum > tag.minimum]
    judged = [i for i, tag in enumerate(tags) if tag.role in ("input", "disturbance")]
    if not settings.inputs:
        judged = sorted({*judged, *(i for i in moving if found.held[i])})
    shown = judged or moving[:_MOST_CORRELATED]
    movements, correlation = judge_inputs([tags[i].name for i in shown], values[:, shown], grid.dt)
    movements = movements if judged else ()
    fittable = (
        settings.inputs and settings.outputs and len(moving) == len(tags) and _good_rows(tags, values) >= _LEAST_ROWS
    )
    advice = _advice(dataset_of(found)) if fittable else _Advice()
    problems = advice.unidentified + _problems(tags, movements, values)
    return Inspection(
        source=replace(found.source, notes=found.source.notes + advice.storage),
        dt=grid.dt,
        start=grid.start,
        tags=tags,
        values=values,
        raw=np.array([series.raw for series in grid.series]).T,
        movements=movements,
        correlated=tuple(tags[i].name for i in shown),
        correlation=correlation,
        problems=problems,
        passed=not problems if problems or movements else None,
        conclusion=" ".join(_conclusion(tags, movements, problems, advice.untested, grid.rows, grid.dt)),
    )


class _Advice(NamedTuple):
    """What a fit would say of inputs that feedback alone moved, of those that no test moved, and of the archive."""

    unidentified: tuple[str, ...] = ()
    untested: tuple[str, ...] = ()
    storage: tuple[str, ...] = ()


def _advice(data: Dataset) -> _Advice:
    kept = measurements(data)
    kinds = input_excitation(data, kept.y)
    return _Advice(
        tuple(of_inputs(data.inputs, kinds, Excitation.NONE)),
        tuple(of_inputs(data.inputs, kinds, Excitation.ROUTINE)),
        tuple(of_measurements(data, kept)),
    )


def _good_rows(tags: Sequence[TagSummary], values: Array) -> int:
    return int(np.isfinite(values[:, [bool(tag.role) for tag in tags]]).all(axis=1).sum())


def _summary(label: Label, series: Sampled) -> TagSummary:
    good = series.values[np.isfinite(series.values)]
    counts = np.bincount(series.flags, minlength=len(Flag))
    low, high, mean = (float(each(good)) if len(good) else np.nan for each in (np.min, np.max, np.mean))
    bad_share = 1 - len(good) / int(len(series.values) - counts[Flag.EXCLUDED])
    found = {flag.kind: int(counts[flag]) for flag in Flag if flag and counts[flag]}
    return TagSummary(
        label.name, label.column, label.role, label.unit, label.description, low, high, mean, bad_share, found
    )


def _problems(tags: Sequence[TagSummary], movements: Sequence[Movement], values: Array) -> tuple[str, ...]:
    problems = [movement.problem for movement in movements if movement.problem]
    for tag in tags:
        if tag.role and tag.bad_share > _MOST_BAD:
            problems.append(f'"{tag.name}" is bad or missing for {tag.bad_share:.0%} of the time.')
        elif tag.role == "output" and tag.minimum == tag.maximum:
            problems.append(f'"{tag.name}" never moves ({tag.minimum:g} throughout), so there is nothing to model.')
    if (whole := _good_rows(tags, values)) < _LEAST_ROWS:
        problems.append(f"There are only {counted(whole, 'good row')}, too few for a model.")
    return tuple(dict.fromkeys(problems))


def _conclusion(
    tags: Sequence[TagSummary],
    movements: Sequence[Movement],
    problems: Sequence[str],
    untested: Sequence[str],
    rows: int,
    dt: float,
) -> Iterable[str]:
    guessed = not any(tag.role == "input" for tag in tags)
    if problems:
        yield f"This log {'may' if guessed else 'will'} not give a model that can be trusted."
        yield from problems[:_MOST_PROBLEMS_TOLD]
        if len(problems) > _MOST_PROBLEMS_TOLD:
            yield f"There are {len(problems)} such problems in all."
        yield "Leave those signals out, or plan a test with sysid-mpc design-test."
    elif untested:
        yield "This log can be fitted, but the model may be biased."
    elif movements:
        apart = ", and independently of each other" if len(movements) > 1 else ""
        yield f"This log can be fitted: the {'inputs move' if apart else 'input moves'} often enough{apart}."
    else:
        yield "No tag moves in steps as a test input does. Name the inputs with --inputs to have their movement judged."
    yield from untested
    if guessed and movements:
        yield f"The inputs are guessed to be {quoted(each.name for each in movements)}; --inputs names the true ones."
    worst = max(tags, key=lambda tag: tag.bad_share)
    spoilt = (
        f'"{worst.name}" has the most bad samples, {worst.bad_share:.2%}' if worst.bad_share else "no sample is bad"
    )
    size = f"{counted(rows, 'row')} of {counted(len(tags), 'tag')}"
    yield f"It has {size}, {dt:g} s apart over {duration(rows * dt)}; {spoilt}."
    if saturated := [tag.name for tag in tags if "saturated" in tag.counts]:
        yield f"Saturation in {quoted(saturated)} may bend a linear model."
