"""Which registered controller runs, and whether it may move the plant."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sysid_mpc.common.errors import ControllerError
from sysid_mpc.common.wording import command
from sysid_mpc.control.interface import Controller
from sysid_mpc.control.kinds import build_controller, parse_controller
from sysid_mpc.control.settings import ControllerSettings, named
from sysid_mpc.models import Model
from sysid_mpc.registry import ControllerRecord, Registry

_ACTUATORS = ("u_min", "u_max", "du_max", "u_step")


@dataclass(frozen=True, eq=False)
class Candidate:
    """A controller, and the newest record of that very model version and tuning, if there is one."""

    reference: str
    model: Model
    controller: Controller
    record: ControllerRecord | None
    validation: dict[str, Any] | None
    failed_validations: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def objection(self) -> str | None:
        """Why it may not write, with the remedy."""
        verify, limits = command("deploy-controller", self.reference), self.controller.limits
        for reference, reasons in self.failed_validations.items():
            again = command("validate", reference, "--data", "LOG")
            return " ".join(
                [
                    f"{reference} failed its newest validation.",
                    *reasons,
                    f"Fit a better model, or pass a new one: {again}",
                ]
            )
        if self.record is None:
            return f"This tuning has no verdict on {self.reference}. Get one with the same settings: {verify} ..."
        if not self.record.passed:
            return (
                f"Controller {self.record.number} of {self.reference} did not pass its verification. Verify one that "
                f"does, or give the settings of one that did: {verify} ..."
            )
        if (unlimited := np.isinf(limits.u_min) | np.isinf(limits.u_max)).any():
            return (
                f"Controller {self.record.number} of {self.reference} has no limits for "
                f"{named(self.model.inputs, unlimited)}. Verify it with them: {verify} --u-min ... --u-max ..."
            )
        return None


def find_controller(registry: Registry, name: str, overrides: Mapping[str, Any] | None) -> Candidate:
    """The controller with these settings; without any, the one that was registered last for this model version."""
    reference = registry.describe(name).reference
    model, records = registry.load(reference), registry.controllers(reference)
    validation = next((each.summary for each in registry.validations(reference)), None)
    if overrides is None and not records:
        raise ControllerError(
            f"{reference} has no controller yet. Build and verify one: {command('deploy-controller', reference)}"
        )
    for table in [records[0].tuning] if overrides is None else _completions(overrides, records):
        settings = _pinned(table, registry)
        # Another release may tune the same settings differently. What runs is what was verified.
        same = (each.tuning for each in records if _pinned(each.settings, None).keywords() == settings.keywords())
        settings = _pinned(next(same, table), registry)
        controller = build_controller(model, settings, registry.load)
        if record := next((each for each in records if _alike(each.tuning, controller.tuning)), None):
            break
    failed = failed_validations(registry, [reference, *getattr(settings, "models", ())])
    return Candidate(reference, model, controller, record, validation, failed)


def failed_validations(registry: Registry, references: Iterable[str]) -> dict[str, list[str]]:
    """The reasons, for each of these model versions whose newest validation failed. It may follow any verdict."""
    newest = {each: found.summary for each in references for found in registry.validations(each)[:1]}
    return {each: list(found.get("reasons", ())) for each, found in newest.items() if found.get("passed") is False}


def validated_inputs(registry: Registry, references: Mapping[str, str]) -> dict[str, list[str]]:
    """For each of these model versions, under the same key: the inputs that moved in validations that it passed."""
    return {
        key: [
            name
            for each in registry.validations(own)
            if each.summary.get("passed")
            for name in each.summary.get("moved", ())
        ]
        for key, own in references.items()
    }


def _pinned(table: Mapping[str, Any], registry: Registry | None) -> ControllerSettings:
    """The settings; given a registry, with any further models tied to their versions."""
    settings = parse_controller(table)
    if registry and (others := getattr(settings, "models", None)):
        return settings.model_copy(update={"models": [registry.describe(each).reference for each in others]})
    return settings


def _completions(given: Mapping[str, Any], records: tuple[ControllerRecord, ...]) -> Iterator[dict[str, Any]]:
    """Verification adds a plant's actuator limits to the settings, so try those of each record, and at last none."""
    tried: list[dict[str, Any]] = []
    for tuning in (*(record.tuning for record in records), {}):
        table = dict(given)
        for key in _ACTUATORS:
            if key in tuning and isinstance(own := given.get(key, {}), Mapping):
                table[key] = tuning[key] | dict(own)
        if table not in tried or not tuning:
            tried.append(table)
            yield table


def _alike(one: Any, other: Any) -> bool:
    """Equal, but for the rounding in which two machines may differ."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_alike(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_alike, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return bool(one == other)
