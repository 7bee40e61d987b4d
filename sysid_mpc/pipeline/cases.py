"""Expand a pipeline's sweeps and cases into the settings of each run."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import fold, suggest
from sysid_mpc.control.kinds import KINDS, parse_controller
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.pipeline.settings import CaseSettings, PipelineSettings

Table = dict[str, Any]

MODEL_STAGES = ("plant", "generate", "data", "model", "fit", "edit", "validate")
_MOST_CASES = 1000


@dataclass(frozen=True)
class Case:
    """One combination of settings. `model_label` names only what bears on the model, which cases may share."""

    label: str
    model_label: str
    settings: CaseSettings
    controllers: dict[str, ControllerSettings]

    @property
    def model_key(self) -> str:
        """Equal for cases that have the same model."""
        plant = self.settings.plant if self.settings.generates or self.settings.model else None
        shared = self.settings.model_copy(update={"plant": plant, "controller": [], "verify": None, "verify_on": None})
        return repr(shared)


def expand(stages: Table, top: PipelineSettings, where: str) -> tuple[Case, ...]:
    """Every [[case]] with every combination of the [sweep]'s values."""
    axes = [_cases(top.case, where), *(_axis(path, values, where) for path, values in _leaves(top.sweep))]
    if (count := math.prod(map(len, axes))) > _MOST_CASES:
        raise SettingsError(
            f"{where}: the sweep has {count:,} combinations, past the limit of {_MOST_CASES:,}. Split it."
        )
    cases = []
    for choices in itertools.product(*axes):
        label = ", ".join(text for text, _ in choices if text)
        model_label = ", ".join(text for text, change in choices if text and set(change) & set(MODEL_STAGES))
        merged, place = stages, where + f" ({label})" * bool(label)
        for _, change in choices:
            merged = _changed(merged, change)
        settings = CaseSettings.parse(merged, place)
        cases.append(Case(label, model_label, settings, _controllers(settings.controller, place)))
    if len({case.label for case in cases}) < len(cases):
        raise SettingsError(
            f"{where}: two cases are alike. Give each [[case]] its own label, and sweep each value once."
        )
    for name in filter(None, (case.settings.verify_on for case in cases)):
        named_case(cases, name, where)
    return tuple(cases)


def named_case(cases: Sequence[Case], name: str, where: str = "") -> Case:
    """The first case with this label, whatever a sweep adds to it."""
    if found := next((each for each in cases if f"{each.label}, ".startswith(f"{name}, ")), None):
        return found
    raise SettingsError(f'{where}: verify_on names no case: "{name}". {suggest(name, (each.label for each in cases))}')


def _cases(tables: list[Table], where: str) -> list[tuple[str, Table]]:
    if not all(isinstance(table.get("label"), str) and table["label"].strip() for table in tables):
        raise SettingsError(f'{where}: each [[case]] needs a label, such as label = "long delay".')
    return [(table["label"], {key: table[key] for key in table if key != "label"}) for table in tables] or [("", {})]


def _leaves(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Dotted keys may be quoted whole. Further down, a dot is part of a tag."""
    for key, value in table.items():
        here = (*path, key) if path else tuple(key.split("."))
        yield from _leaves(value, here) if isinstance(value, Mapping) else [(here, value)]


def _axis(path: tuple[str, ...], values: Any, where: str) -> list[tuple[str, Table]]:
    if len(path) < 2 or not isinstance(values, list) or not values:
        raise SettingsError(
            f"{where}: sweep.{'.'.join(path)} must name a key of a table and list its values, "
            "as in controller.horizon = [10, 20]."
        )
    name = "plant" if path == ("plant", "name") else path[-1]
    choices = []
    for value in values:
        change = value
        for key in reversed(path):
            change = {key: change}
        choices.append((f"{name} = {value if isinstance(value, str) else json.dumps(value, default=str)}", change))
    return choices


def _changed(stages: Table, change: Table) -> Table:
    """Tables merge and all else is replaced. One `controller` table changes every controller that has those keys."""
    merged = _merged(stages, change)
    controllers, update = stages.get("controller"), change.get("controller")
    if isinstance(controllers, list) and isinstance(update, dict) and all(isinstance(c, dict) for c in controllers):
        unknown = {key for key in update if not any(_takes(each, key) for each in controllers)}
        merged["controller"] = [
            _merged(each, {key: value for key, value in update.items() if key in unknown or _takes(each, key)})
            for each in controllers
        ]
    return merged


def _merged(base: Table, change: Table) -> Table:
    both = {key for key in change if isinstance(base.get(key), dict) and isinstance(change[key], dict)}
    return base | {key: _merged(base[key], value) if key in both else value for key, value in change.items()}


def _takes(controller: Table, key: str) -> bool:
    kind = KINDS.get(fold(str(controller.get("kind", "mpc"))))
    return kind is not None and key in kind[0].model_fields


def _controllers(tables: list[Table], where: str) -> dict[str, ControllerSettings]:
    controllers = {}
    for table in tables:
        label = str(table.get("label", str(table.get("kind", "mpc")).upper()))
        if label in controllers:
            raise SettingsError(f'{where}: two controllers are called "{label}". Give each its own label.')
        keys = {key: value for key, value in table.items() if key != "label"}
        controllers[label] = parse_controller(keys, f'{where}: controller "{label}"')
    return controllers
