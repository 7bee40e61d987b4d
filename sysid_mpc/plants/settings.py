"""A plant and its test, as TOML tables."""

from typing import Annotated

from pydantic import Field

from sysid_mpc.common.settings import Numbers, Settings

Span = Annotated[list[float], Field(min_length=2, max_length=2)]


class PlantSettings(Settings):
    """The arguments of `get_plant`."""

    name: str
    parameters: dict[str, float] | None = None
    level: Numbers | None = None
    u0: Numbers | None = None
    dt: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    disturbances: list[str] | None = None


class GenerateSettings(Settings):
    """The keywords of `generate`. What is left out comes from the plant's default test."""

    dt: float | None = None
    samples: int | None = None
    signal: str | None = None
    amplitude: Numbers | None = None
    hold: Span | dict[str, Span] | None = None
    noise: Numbers | None = None
    state: Numbers | None = None
    gauges: bool = False
    seed: int = 0
