"""The findings in words and as plain data, with the smallest retest that would settle them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from sysid_mpc.common.names import quoted
from sysid_mpc.common.plain import plain
from sysid_mpc.common.wording import duration, number
from sysid_mpc.models.linear_system import tested_ranges
from sysid_mpc.monitor.assessment import Cycling, Disturbance, Findings
from sysid_mpc.monitor.changes import PairFinding

_MOST_NAMED = 6
_SETTLINGS = 3
"""For each input of a retest."""
_LIKELY = 0.9


@dataclass(frozen=True)
class Retest:
    """The `amplitudes` are those of the model's own test, by input. `duration` is a rough guess in seconds."""

    amplitudes: dict[str, float]
    duration: float


@dataclass(frozen=True)
class Conclusion:
    """`finding` is "changed", "disturbance", "fits" or "cannot tell"."""

    finding: str
    headline: str
    grounds: list[str]
    retest: Retest | None

    @property
    def passed(self) -> bool:
        return self.finding != "changed"


def conclude(findings: Findings) -> Conclusion:
    changed = [each for each in findings.pairs if each.finding == "changed"]
    unknown = [each for each in findings.pairs if each.finding == "cannot tell" and each.input in findings.model.inputs]
    cycling = [each for each in findings.oscillations if not each.valve]
    loads, oscillations = (
        list(map(_of_load, findings.disturbances[:_MOST_NAMED])),
        list(map(_of_cycling, findings.oscillations)),
    )
    if changed:
        log, time = findings.since or ("", 0.0)
        since = [f"It shows from {duration(time)} into {log}."] * bool(
            time > findings.operation.times[0] or log != findings.operation.sources[0][0]
        )
        grounds = [*map(_of_change, changed), *since, *oscillations]
        return Conclusion(
            "changed", "The plant has changed, and the model no longer fits.", grounds, _retest(findings, changed)
        )
    retest, doubt = _retest(findings, unknown), []
    if len(cycling) < len(findings.oscillations):
        retest, doubt = None, ["The model cannot be judged behind a valve that sticks."]
    elif unknown and findings.excited:
        names = ", ".join(f'"{each.input}" on "{each.output}"' for each in unknown[:_MOST_NAMED])
        doubt = [f"The set-points moved too little to tell whether the effect of {names} has changed."]
    elif unknown:
        doubt = [
            "No set-point moved, so the data cannot tell whether the plant has changed: under "
            "control, a load looks the same."
        ]
    if findings.disturbances and not findings.oscillations:
        state = "Nothing shows that the plant has changed." if unknown else "The model still fits."
        return Conclusion("disturbance", f"A disturbance has acted. {state}", [*loads, *doubt], retest)
    if unknown:
        doubt += [("A changed plant and a load that cycles could each cause such an oscillation.")] * bool(
            cycling and retest
        )
        return Conclusion(
            "cannot tell", "These data cannot tell whether the model still fits.", [*oscillations, *doubt], retest
        )
    return Conclusion("fits", "The model still fits.", oscillations, None)


def summary(findings: Findings, conclusion: Conclusion) -> dict[str, Any]:
    """As JSON data."""
    own = ("in_control", "at_limits", "spreads", "oscillations", "disturbances")
    found = {
        "passed": conclusion.passed,
        "finding": conclusion.finding,
        "conclusion": " ".join([conclusion.headline, *conclusion.grounds]),
        "pairs": [vars(each) | {"ratio": each.ratio} for each in findings.pairs],
        "since": findings.since and dict(zip(("log", "time"), findings.since, strict=True)),
        "retest": conclusion.retest,
        "sources": dict(findings.operation.sources),
    }
    return dict(plain(found | {key: getattr(findings, key) for key in own}))


def _of_change(pair: PairFinding) -> str:
    parts = []
    if not pair.model_gain:
        parts.append(f"has a gain of about {number(pair.gain, 2)}, where the model has none")
    elif abs(pair.ratio - 1) > 0.2 or math.isnan(pair.later):
        band = sorted(each / pair.model_gain for each in (pair.gain_low, pair.gain_high))
        parts.append(
            f"has about {number(pair.ratio, 2)} times the model's gain ({number(band[0], 2)} to {number(band[1], 2)})"
        )
    if not math.isnan(pair.later):
        parts.append(
            f"comes about {duration(float(f'{abs(pair.later):.2g}'))} {'later' if pair.later > 0 else 'sooner'}"
        )
    doubt = " It may be another input's effect on that output instead." * (pair.probability < _LIKELY)
    return f'The effect of "{pair.input}" on "{pair.output}" {", and ".join(parts)}.{doubt}'


def _of_load(load: Disturbance) -> str:
    if load.time is None:
        return f'A load moves "{load.output}" by about ±{number(load.size, 2)}, which is more than in the test.'
    return (
        f'At {duration(load.time)} into {load.log}, a load would have moved "{load.output}" by about '
        f"{number(load.size, 2)}."
    )


def _of_cycling(found: Cycling) -> str:
    cause = (
        f" The valve behind {quoted([found.valve])} sticks, with a dead band of about "
        f"{number(found.dead_band, 2)}. Have it serviced."
        if found.valve
        else ""
    )
    return (
        f'"{found.output}" oscillates by ±{number(found.amplitude, 2)}, with a period of '
        f"{duration(found.period)}.{cause}"
    )


def _retest(findings: Findings, pairs: list[PairFinding]) -> Retest | None:
    model, u = findings.model, findings.operation.u
    sizes = np.ptp(tested_ranges(model, model.inputs), axis=0) / 2
    sizes = np.where(sizes > 0, sizes, (np.fmax.reduce(u) - np.fmin.reduce(u)) / 2)
    wanted = {each.input for each in pairs}
    amplitudes = {name: float(f"{size:.2g}") for name, size in zip(model.inputs, sizes, strict=True) if name in wanted}
    return Retest(amplitudes, (1 + _SETTLINGS * len(amplitudes)) * findings.settling) if amplitudes else None
