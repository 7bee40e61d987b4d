"""A model in a few lines, for a terminal or a notebook."""

import math
from collections.abc import Collection, Iterator, Sequence

from sysid_mpc.common.display import MOST_ROWS, Summary
from sysid_mpc.common.wording import counted, durations, number
from sysid_mpc.models.fit_info import FitInfo, Pair, Ranked
from sysid_mpc.models.linear_system import LinearSystem
from sysid_mpc.models.pairs import pairs

PAIR_HEADER = ("output", "input", "gain", "95 % band", "time constant", "dead time", "grade")


def pair_rows(found: Collection[Pair]) -> list[tuple[str, ...]]:
    """A row of text for each pair, under PAIR_HEADER. A gain that ends in "/s" is the slope of a ramp."""
    acting = [bool(pair.gain or pair.time_constant or pair.dead_time) for pair in found]
    times = [
        (pair.time_constant, pair.dead_time) if acts else (None, None) for pair, acts in zip(found, acting, strict=True)
    ]
    texts = iter(durations(each for both in times for each in both))
    rows: list[tuple[str, ...]] = []
    for pair, acts in zip(found, acting, strict=True):
        band = f"{number(pair.gain_low)} to {number(pair.gain_high)}" if math.isfinite(pair.gain_low) else "-"
        lag, dead_time = next(texts), next(texts)
        gain = number(pair.gain) + " /s" * (pair.integrating and acts)
        rows.append(
            (
                pair.output,
                pair.input,
                gain,
                band,
                "unstable" if pair.time_constant < 0 else lag,
                dead_time,
                pair.grade or "-",
            )
        )
    return rows


def error_name(info: FitInfo) -> str:
    """What the held-out errors of a fit are."""
    return "one-step prediction error" if info.scores.get("criterion") == "prediction" else "free-simulation error"


def leaders(ranking: Sequence[Ranked]) -> list[Ranked]:
    """Each method's first entry, or all entries if only one method ran."""
    first = {each.method: each for each in reversed(ranking)}
    return [each for each in ranking if len(first) == 1 or first[each.method] is each]


def shape(model: LinearSystem) -> str:
    """Such as "2 inputs, 1 disturbance, 2 outputs"."""
    roles = (("input", model.inputs), ("disturbance", model.disturbances), ("output", model.outputs))
    return ", ".join(counted(len(names), role) for role, names in roles if names)


def summary(model: LinearSystem) -> Summary:
    origin = f"{',' if model.info.method == 'assembled' else ' from'} {model.info.label}" * bool(model.info.label)
    heading = f"{type(model).__name__}{origin}: {shape(model)}, sampled every {model.dt:g} s"
    return Summary(heading, PAIR_HEADER, pair_rows(pairs(model)[:MOST_ROWS]), range(2, 6), list(_remarks(model)))


def _remarks(model: LinearSystem) -> Iterator[str]:
    names = model.inputs + model.disturbances + model.outputs
    if (rest := len(model.outputs) * (len(names) - len(model.outputs)) - MOST_ROWS) > 0:
        yield f"And {counted(rest, 'more pair')}."
    levels = zip(names, (*model.u0, *model.d0, *model.y0), strict=True)
    point = [f"{name} = {number(level, 4)} {model.units.get(name, '')}".rstrip() for name, level in levels]
    yield "Operating point: " + ", ".join(point[:MOST_ROWS]) + ", ..." * (len(point) > MOST_ROWS)
    if (error := model.info.scores.get("held_out_error")) is not None:
        yield f"Error on held-out data: {number(error)} % of the outputs' spread ({error_name(model.info)})"
    by_origin: dict[str, list[str]] = {}
    for each in model.info.scores.get("origins", ()):
        by_origin.setdefault(each["origin"], []).append(f'"{each["input"]}" on "{each["output"]}"')
    for origin, own in by_origin.items():
        yield f"Origin of {', '.join(own) if len(own) < 5 else counted(len(own), 'pair')}: {origin}"
    if model.unstable and not any("unstable" in each for each in model.info.warnings):
        yield "The model is unstable."
    yield from (f"Warning: {each}" for each in model.info.warnings)
