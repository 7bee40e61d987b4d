"""From a registered model and a controller's TOML file to a registered verdict."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sysid_mpc.common.errors import SettingsError, warn
from sysid_mpc.common.names import fold, near
from sysid_mpc.common.progress import Progress, silent
from sysid_mpc.common.settings import Settings, read_toml
from sysid_mpc.control.kinds import kind_of, parse_controller
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.live.approval import failed_validations
from sysid_mpc.models import Model
from sysid_mpc.pipeline.stages import find_plant, load_pinned
from sysid_mpc.plants import PlantSettings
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
    controller, others = pin_models(file.controller, registry)
    failed = failed_validations(registry, [reference, *others])
    for each in failed:
        message = f"{each} failed its last validation, and a verdict is no better than the model behind it."
        warn(message)
    verification = verify(
        model, controller, plant, file.verify, load=others.__getitem__, failed_validations=failed, progress=progress
    )
    return Deployment(model, verification, register(registry, reference, verification))


def pin_models(controller: ControllerSettings, registry: Registry) -> tuple[ControllerSettings, dict[str, Model]]:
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
