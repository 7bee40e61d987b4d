"""Steps that the commands and the studies share, where they touch files or the registry."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import fold, quoted, suggest
from sysid_mpc.data import Dataset, read_log
from sysid_mpc.models import Model
from sysid_mpc.models.editing import Edit
from sysid_mpc.models.serialisation import same_model
from sysid_mpc.plants import PLANTS, Plant, PlantSettings, get_plant
from sysid_mpc.plants.custom import CustomPlant
from sysid_mpc.registry import Registry, check_name

_ROLES = ("inputs", "outputs", "disturbances")


def open_for_saving(path: str | os.PathLike[str], name: str) -> Registry:
    """The registry, once it is known to be readable and `name` to be usable, so that no long fit is wasted."""
    check_name(name)
    registry = Registry(path)
    registry.list()
    return registry


def load_pinned(registry: Registry, name: str) -> tuple[str, Model]:
    """A model with its "name@version", which stays true whatever is saved meanwhile."""
    reference = registry.describe(name).reference
    return reference, registry.load(reference)


def load_sources(registry: Registry, edits: Sequence[Edit]) -> dict[str, tuple[str, Model]]:
    return {each.source: load_pinned(registry, each.source) for each in edits if each.source is not None}


def versions_of(model: Model, registry: Registry) -> list[str]:
    """The references under which this very model is registered, newest first."""
    outline = model.kind, model.outputs, model.info.label
    alike = [each for each in registry.list() if (each.kind, each.outputs, each.label) == outline]
    newest = sorted(alike, key=lambda record: (record.saved, record.version), reverse=True)
    return [each.reference for each in newest if same_model(model, registry.load(each.reference))]


def find_plant(settings: PlantSettings, registry: Registry, folder: Path = Path()) -> Plant:
    """A built-in plant, or else a registered model, or else the user's own simulator."""
    name = settings.name
    if fold(name) not in PLANTS:
        records = registry.list()
        if any(name in (record.name, record.reference) for record in records):
            reference, model = load_pinned(registry, name)
            return get_plant(**dict(settings.model_copy(update={"name": reference})), model=model)
        if ":" not in name and not name.lower().endswith((".py", ".fmu")):
            known = [*PLANTS, *(record.name for record in records)]
            raise SettingsError(
                f'There is no plant "{name}", built in or registered in {registry.path}. {suggest(name, known)} '
                "A simulator of your own is named as FILE.fmu or module:Class."
            )
    return get_plant(**dict(settings), folder=folder)


def as_registry(registry: Registry | str | os.PathLike[str]) -> Registry:
    return registry if isinstance(registry, Registry) else Registry(registry)


def as_plant(plant: object, registry: Registry, **setup: Any) -> Plant:
    """The plant of a name, a model or the user's own class or object. `setup` has the other keys of PlantSettings."""
    plant = os.fspath(plant) if isinstance(plant, os.PathLike) else plant
    settings = PlantSettings.from_keywords(setup | {"name": plant if isinstance(plant, str) else "the given model"})
    if isinstance(plant, str):
        return find_plant(settings, registry)
    if isinstance(plant, Model):
        return get_plant(**dict(settings), model=plant)
    return CustomPlant(plant, settings.parameters).at(level=settings.level, u0=settings.u0)


def read_for(like: Model | Dataset | Plant, logs: Sequence[Path], reading: Mapping[str, Any]) -> list[Dataset]:
    """The logs on the grid and under the names of `like`. `reading` may name other columns for them, in order."""
    own = {role: getattr(like, role) for role in _ROLES}
    for role in _ROLES:
        if reading.get(role) and len(reading[role]) != len(own[role]):
            raise SettingsError(
                f"--{role} names {len(reading[role])}, but the model has {len(own[role])}: {quoted(own[role])}. "
                "Name one column for each, in that order."
            )
    given = {key: value for key, value in reading.items() if value not in (None, ())}
    options: dict[str, Any] = {**own, "dt": like.dt, **given}
    return [_renamed(read_log(log, **options), own) for log in logs]


def _renamed(data: Dataset, names: Mapping[str, Any]) -> Dataset:
    new = {old: name for role in _ROLES for old, name in zip(getattr(data, role), names[role], strict=True)}
    units = {new[old]: unit for old, unit in data.units.items() if old in new}
    return Dataset(data.u, data.y, data.dt, d=data.d, units=units, start=data.start, source=data.source, **names)
