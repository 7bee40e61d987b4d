"""The plants by name."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from sysid_mpc.common.arrays import PerChannel
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find
from sysid_mpc.models import Model
from sysid_mpc.plants.columns import ShellFractionator, WoodBerry
from sysid_mpc.plants.cstr import Cstr
from sysid_mpc.plants.custom import CustomPlant
from sysid_mpc.plants.from_model import ModelPlant
from sysid_mpc.plants.heater import SteamHeater
from sysid_mpc.plants.plant import Plant
from sysid_mpc.plants.quad_tank import QuadTankMin, QuadTankNonmin
from sysid_mpc.plants.rig import QuadTankRig
from sysid_mpc.plants.three_tank import ThreeTank
from sysid_mpc.plants.two_tank import TwoTank

_BUILT_IN = (
    QuadTankMin,
    QuadTankNonmin,
    QuadTankRig,
    TwoTank,
    ThreeTank,
    Cstr,
    SteamHeater,
    WoodBerry,
    ShellFractionator,
)
PLANTS = {each.name: each for each in _BUILT_IN}


def get_plant(
    name: str,
    parameters: Mapping[str, float] | None = None,
    *,
    level: PerChannel | None = None,
    u0: PerChannel | None = None,
    dt: float | None = None,
    disturbances: Sequence[str] | None = None,
    model: Model | None = None,
    folder: str | os.PathLike[str] = ".",
) -> Plant:
    """A built-in plant, the user's FMU or `module:Class`, or `model` under this name, at rest.

    It rests at its nominal inputs, at `u0`, or at the outputs in `level`. A file or a module is looked for in `folder`
    first. `dt` is an FMU's step, and `disturbances` are those of its inputs that cannot be manipulated.
    """
    if (dt or disturbances) and not name.lower().endswith(".fmu"):
        raise SettingsError(f"{name} has its own dt and disturbances. Those keys are for an FMU.")
    plant: Plant
    if model is not None:
        plant = ModelPlant(model, name)
        plant.checked(parameters or {})
    elif name.lower().endswith(".fmu"):
        from sysid_mpc.plants.fmu import FmuPlant

        plant = FmuPlant(name, parameters, Path(folder), dt, disturbances)
    elif ":" in name:
        plant = CustomPlant(name, parameters, Path(folder))
    elif name.endswith(".py"):
        raise SettingsError(f"Name the class as well as the file: {name}:MyPlant")
    else:
        plant = _BUILT_IN[find(name, list(PLANTS), "plant")](parameters)
    return plant.at(level=level, u0=u0)
