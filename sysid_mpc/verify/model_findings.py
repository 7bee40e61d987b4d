"""What the fit and the validations found against a model, carried into the verdict on its controller."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sysid_mpc.common.wording import duration, number
from sysid_mpc.control.blocks.scales import storage_intervals
from sysid_mpc.models import Model
from sysid_mpc.models.assembly import BY_HAND
from sysid_mpc.verify.checks import Figure
from sysid_mpc.verify.setup import Setup

_MOST_PAIRS = 8
_FINDINGS = ("unidentified", "untested", "storage_intervals", "valves", "level_shifts", "weak_direction")
"""The keys of `model.info.scores` under which a fit records the flaws of its log."""


def findings(models: Mapping[str, Model], failed_validations: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """The main model's findings as data, with those of a schedule's other models by name under "other_models"."""
    found = {
        label: {key: model.info.scores[key] for key in _FINDINGS if model.info.scores.get(key)}
        for label, model in models.items()
    }
    others = {label: each for label, each in found.items() if label and each}
    rest = {"other_models": others, "failed_validations": dict(failed_validations)}
    return found[""] | {key: value for key, value in rest.items() if value}


def valve_remarks(models: Mapping[str, Model]) -> list[str]:
    """The model is that of the plant behind a faulty valve, so no run on it shows what the valve does to the loop."""
    bands = {
        name: f"{number(valve['dead_band'], 2)} {model.units.get(name, '')}".strip()
        for model in models.values()
        for name, valve in (model.info.scores.get("valves") or {}).items()
    }
    return [
        f'The valve behind "{name}" has a dead band of about {band}, which the model leaves out: the loop may cycle '
        "by that much."
        for name, band in bands.items()
    ]


def model_warnings(models: Mapping[str, Model], failed_validations: Mapping[str, Sequence[str]]) -> list[str]:
    """Every warning in a sentence or two. The keys of `models` name them; that of the main one is empty."""
    found = [" ".join([f"{name} failed its newest validation.", *why]) for name, why in failed_validations.items()]
    for label, model in models.items():
        found += [f"{label}: " * bool(label) + text for text in dict.fromkeys(_of_fit(model))]
    return found


def figures(models: Mapping[str, Model], setup: Setup) -> Iterator[Figure]:
    """The findings that no tuning can make up for. Each is a check only where it fails."""
    holds_all = bool((setup.specification.tracked & (setup.specification.slack == 0)).all())
    for label, model in models.items():
        if _unidentified(model):
            yield "unidentified", 1.0, label or "the log"
        if holds_all and _weak_direction(model).get("grade") == "not identified":
            yield "weak_direction", 1.0, label or "the gain matrix"


def gaps(
    models: Mapping[str, Model], failed_validations: Mapping[str, Sequence[str]], validated: Mapping[str, Sequence[str]]
) -> dict[str, list[str]]:
    """What keeps a verdict from being complete, each with the sentences that explain it."""
    found = {f"{name} failed its newest validation": list(why) for name, why in failed_validations.items()}
    if untested := [text for model in models.values() for text in _untested(model)]:
        found["not every input was moved by a test"] = untested
    if by_hand := [
        f'Validate {label or "the model"} on a log in which "{pair.input}" moves.'
        for label, model in models.items()
        for pair in model.info.pairs
        if pair.grade == BY_HAND and pair.input not in validated.get(label, ())
    ]:
        found["a pair that was set by hand has not been validated"] = list(dict.fromkeys(by_hand))
    return found


def advice(models: Mapping[str, Model]) -> dict[str, str]:
    """What to do about those findings, in the fit's own words."""
    weak = [_weak_direction(model).get("advice", "") for model in models.values()]
    release = "Or give one of the outputs that move together a setpoint_range, or an output_weight of 0."
    return {
        "unidentified": " ".join(dict.fromkeys(text for model in models.values() for text in _unidentified(model))),
        "weak_direction": " ".join(
            [
                "The test does not show the plant's weak direction, which holding every output needs.",
                *dict.fromkeys(filter(None, weak)),
                release,
            ]
        ),
    }


def _of_fit(model: Model) -> Iterator[str]:
    yield from (*_unidentified(model), *_untested(model), *model.info.warnings)
    weak = _weak_direction(model)
    if weak.get("grade", "good") != "good":
        advised = weak.get("advice", "")
        repeated = any(advised in text for text in model.info.warnings)
        yield f"The weak direction of the gain matrix is {weak['grade']}. {advised * (not repeated)}".strip()
    pairs = sorted((pair for pair in model.info.pairs if pair.grade not in ("good", "")), key=lambda pair: pair.grade)
    for pair in pairs[:_MOST_PAIRS]:
        yield (
            f'The effect of "{pair.input}" on "{pair.output}" is {pair.grade}. {pair.advice * (pair.grade != BY_HAND)}'
        ).strip()
    if rest := pairs[_MOST_PAIRS:]:
        yield "Also graded below good: " + ", ".join(f'"{pair.input}" on "{pair.output}"' for pair in rest) + "."
    for names in (model.inputs, model.outputs):
        for name, seconds in zip(names, storage_intervals(model, names), strict=True):
            if seconds:
                yield (
                    f'"{name}" was stored every {duration(seconds)}, so its dead times are tried that much shorter '
                    "and longer."
                )


def _unidentified(model: Model) -> list[str]:
    return list(model.info.scores.get("unidentified") or ())


def _untested(model: Model) -> list[str]:
    return list(model.info.scores.get("untested") or ())


def _weak_direction(model: Model) -> dict[str, str]:
    return dict(model.info.scores.get("weak_direction") or {})
