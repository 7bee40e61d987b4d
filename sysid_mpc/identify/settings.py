"""The options of a fit."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from sysid_mpc.common.settings import Settings

_Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class FitSettings(Settings):
    """The keywords of `fit`, which describes them, as a TOML table."""

    method: str | list[str] | None = None
    order: int | None = Field(default=None, ge=1)
    horizon: int | None = Field(default=None, ge=1)
    detrend: Literal["mean", "line", "difference"] | None = None
    operating_point: dict[str, Annotated[float, Field(allow_inf_nan=False)]] | None = None
    integrating: list[str] | None = None
    nil: dict[str, list[str]] | None = None
    gain_sign: dict[str, dict[str, Literal[-1, 1]]] | None = None
    dead_time: dict[str, dict[str, _Seconds]] | None = None
    time_to_steady_state: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    feedback: bool | None = None
    direct_term: bool | None = None
    keep_outliers: bool = False
    nonlinear: bool = False

    @field_validator("integrating", mode="before")
    @classmethod
    def _one_output(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @field_validator("nil", mode="before")
    @classmethod
    def _one_input(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        return {output: [each] if isinstance(each, str) else each for output, each in given.items()}
