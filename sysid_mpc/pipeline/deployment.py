"""From a registered model and a controller's TOML file to a registered verdict."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sysid_mpc.common.errors import SettingsError, SysidMpcWarning, warn
from sysid_mpc.common.names import fold, near
from sysid_mpc.common.progress import Progress, silent
from sysid_mpc.common.settings import Settings, read_toml
from sysid_mpc.control.kinds import kind_of, parse_controller
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.live.approval import failed_validations, validated_inputs
from sysid_mpc.models import Model
from sysid_mpc.pipeline.stages import find_plant, load_pinned
from sysid_mpc.plants import Plant, PlantSettings
from sysid_mpc.registry import ControllerRecord, Registry
from sysid_mpc.verify import Verification, VerifySettings, verify


class _Tables(Settings):
    """What a controller's file holds beside the controller's own keys."""

    plant: PlantSettings | None = None
    verify: VerifySettings = VerifySettings()


@dataclass(frozen=True)
class ControllerFile:
    """A controller's settings, with the plant and the scenarios to verify it on. `folder` is where the file lies."""

    controller: ControllerSettings
    plant: PlantSettings | None
    verify: VerifySettings
    folder: Path

    @property
    def table(self) -> dict[str, Any]:
        return as_table(self.controller)


@dataclass(frozen=True)
class Deployment:
    model: Model
    verification: Verification
    record: ControllerRecord


@dataclass(frozen=True)
class Loop:
    """All that a verdict needs, so that it can be found anywhere. `others` are the further models of a schedule."""

    model: Model
    controller: ControllerSettings
    others: dict[str, Model]
    plant: Plant | None
    settings: VerifySettings | None
    failed_validations: dict[str, list[str]]
    validated: dict[str, list[str]]

    @classmethod
    def prepare(
        cls,
        registry: Registry,
        reference: str,
        model: Model,
        controller: ControllerSettings,
        plant: Plant | None,
        settings: VerifySettings | None,
    ) -> "Loop":
        controller, others = _pin_models(controller, registry)
        validated = validated_inputs(registry, {"": reference} | {name: name for name in others})
        failed = failed_validations(registry, [reference, *others])
        return cls(model, controller, others, plant, settings, failed, validated)

    def verify(self, progress: Progress = silent, preview: bool = False) -> Verification:
        known: dict[str, Any] = {"failed_validations": self.failed_validations, "validated": self.validated}
        given = self.model, self.controller, self.plant, self.settings
        return verify(*given, load=self.others.__getitem__, preview=preview, progress=progress, **known)

    def verify_quietly(self, progress: Progress = silent) -> Verification:
        """Without warnings, which the verdict repeats."""
        with warnings.catch_warnings(action="ignore", category=SysidMpcWarning):
            return self.verify(progress)


def read_controller_file(path: Path | None, flags: Mapping[str, Any], plant: str | None = None) -> ControllerFile:
    """The file's settings, if there is a file, overridden by `flags` and by the name of a `plant`."""
    keys, where = (read_toml(path), str(path)) if path else ({}, "")
    if "controller" in keys:
        raise SettingsError(f"{where}: the controller's keys stand at the top of its file. Remove [controller].")
    tables = {key: keys.pop(key) for key in list(keys) if near(key, _Tables.model_fields)}
    if isinstance(setup := tables.get("plant", {}), str):
        tables["plant"] = setup = {"name": setup}
    if plant and isinstance(setup, dict):
        tables["plant"] = (setup if fold(str(setup.get("name", plant))) == fold(plant) else {}) | {"name": plant}
    parsed = _Tables.parse(tables, where)
    controller = parse_controller(keys | dict(flags), where + " or a flag" * bool(path and flags))
    return ControllerFile(controller, parsed.plant, parsed.verify, path.parent if path and not plant else Path())


def deploy(registry: Registry, name: str, file: ControllerFile, progress: Progress = silent) -> Deployment:
    """Verify a controller of the model `name`, and register it whatever the verdict."""
    reference, model = load_pinned(registry, name)
    plant = find_plant(file.plant, registry, file.folder) if file.plant else None
    loop = Loop.prepare(registry, reference, model, file.controller, plant, file.verify)
    for each in loop.failed_validations:
        warn(f"{each} failed its last validation, and a verdict is no better than the model behind it.")
    verification = loop.verify(progress)
    return Deployment(model, verification, register(registry, reference, verification))


def _pin_models(controller: ControllerSettings, registry: Registry) -> tuple[ControllerSettings, dict[str, Model]]:
    """The settings with the further models that they name tied to versions, and those models."""
    models = dict(load_pinned(registry, name) for name in getattr(controller, "models", ()))
    return (controller.model_copy(update={"models": list(models)}) if models else controller), models


def register(registry: Registry, reference: str, verification: Verification) -> ControllerRecord:
    """Keep a controller and its verdict with the model version that it was verified on."""
    settings, summary = as_table(verification.controller), verification.summary()
    return registry.save_controller(
        reference, settings, verification.tuning, summary, verification.passed, plant=verification.plant
    )


def as_table(controller: ControllerSettings) -> dict[str, Any]:
    """The settings as a TOML file would hold them."""
    return {"kind": kind_of(controller)} | controller.keywords()
