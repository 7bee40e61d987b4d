"""The work as a pipeline's TOML file, and back."""

import os
from collections.abc import Callable
from copy import deepcopy
from pathlib import Path
from typing import Any

import tomli_w

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.files import write_text
from sysid_mpc.common.settings import read_toml
from sysid_mpc.pipeline.cases import Table
from sysid_mpc.pipeline.study import read_studies
from sysid_mpc.workbench.folder import Folder


def runnable(table: Table) -> Table:
    """Without what is empty, and without the log and its fit while a registered model stands in their place."""
    table = {key: each for key, each in deepcopy(table).items() if each or key in ("controller", "must_pass")}
    if "model" in table:
        table = {key: each for key, each in table.items() if key not in ("data", "fit")}
    if "data" not in table:
        table.get("validate", {}).pop("stretch", None)
    if not {"logs", "stretch"} & set(table.get("validate", ())):
        table.pop("validate", None)
    return table


def save_study(table: Table, folder: Folder, name: str, replace: bool) -> str:
    """Returns the file's name."""
    path = folder.path(name if name.lower().endswith(".toml") or not name.strip() else f"{name}.toml")
    if path.exists() and not replace:
        raise SettingsError(f'{name} exists. Give another name, or tick "Replace".')

    def from_there(kept: str) -> str:
        return kept if Path(kept).is_absolute() else Path(os.path.relpath(folder.root / kept, path.parent)).as_posix()

    write_text(path, tomli_w.dumps(_with_paths(runnable(table), from_there)))
    return folder.allowed(path)


def open_study(folder: Folder, name: str) -> Table:
    table = read_toml(path := folder.path(name))
    data, model, controller = (table.get(key, {}) for key in ("data", "model", "controller"))
    several = {"sweep", "case"} & set(table) or (isinstance(data, dict) and "each_log" in data)
    if several or (isinstance(controller, list) and len(controller) > 1):
        raise SettingsError(f"{name} has several cases or controllers, and the workbench holds one. Use sysid-mpc run.")
    (study,) = read_studies(path)
    if not data and "registered" not in model:
        raise SettingsError(f"{name} has no log under [data] and no registered [model]. Use sysid-mpc run.")
    for key in ("data", "validate"):
        for inner in ("logs", "inputs", "outputs", "disturbances", "exclude"):
            if not isinstance(table.get(key, {}).get(inner, []), list):
                table[key][inner] = [table[key][inner]]
    if isinstance(table.get("edit"), dict):
        table["edit"] = [table["edit"]]
    if isinstance(controller, list):
        table["controller"] = controller[0] if controller else {}
    return _with_paths({"name": study.name} | table, lambda given: folder.allowed(path.parent / given))


def plant_with_path(name: str, changed: Callable[[str], str]) -> str:
    """A plant's name, with its file changed if it has one. A module by name could be anywhere, so it is refused."""
    if name.lower().endswith((".fmu", ".py")):
        return changed(name)
    module, colon, own = name.rpartition(":")
    if colon and not module.lower().endswith(".py"):
        raise SettingsError(f'The workbench imports no module by name. Give "{name}" as FILE.py:Class, in its folder.')
    return f"{changed(module)}:{own}" if colon else name


def _with_paths(table: dict[str, Any], changed: Callable[[str], str]) -> Table:
    for key in ("data", "validate"):
        if "logs" in table.get(key, ()):
            table[key]["logs"] = [changed(each) for each in table[key]["logs"]]
    if "plant" in table:
        table["plant"]["name"] = plant_with_path(table["plant"]["name"], changed)
    return table
