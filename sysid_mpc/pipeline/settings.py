"""The keys of a pipeline's TOML file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from sysid_mpc.common.settings import Settings
from sysid_mpc.data import ReadSettings
from sysid_mpc.identify import FitSettings
from sysid_mpc.models.editing import Edit
from sysid_mpc.plants import GenerateSettings, PlantSettings
from sysid_mpc.verify import VerifySettings

_Logs = Annotated[list[str], Field(min_length=1)]


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | dict) else given


class DataSettings(ReadSettings):
    """The logs of one fit, or a pattern whose every match is a study of its own; and how to read them."""

    logs: _Logs | None = None
    each_log: str | None = None

    _one_or_more = field_validator("logs", mode="before")(_listed)

    @model_validator(mode="after")
    def _check_logs(self) -> Self:
        if (self.logs is None) == (self.each_log is None):
            raise ValueError("give either logs, for one fit, or each_log, for a study of every log that matches.")
        if not (self.inputs and self.outputs):
            raise ValueError("name the inputs and the outputs.")
        return self

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords of `read_log`."""
        return {key: getattr(self, key) for key in ReadSettings.model_fields}


class ModelSettings(Settings):
    """A model that is not fitted: the plant's linearisation, or a registered one."""

    linearize: Literal[True] | None = None
    dt: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None
    registered: str | None = None

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if (self.linearize is None) == (self.registered is None):
            raise ValueError('give either linearize = true or registered = "NAME".')
        if self.registered is not None and self.dt is not None:
            raise ValueError(
                "dt is for a linearisation. To run a registered model at another rate, give [controller] a dt."
            )
        return self


class ValidateSettings(Settings):
    """Logs to validate on, a `stretch` of the fit's own that is held out, or the seed of a second generated test."""

    logs: _Logs | None = None
    stretch: str | None = None
    seed: NonNegativeInt | None = None
    horizon: PositiveInt | None = None

    @field_validator("stretch")
    @classmethod
    def _check_range(cls, given: str | None) -> str | None:
        if given is not None and (given.count("..") != 1 or given.strip() == ".."):
            raise ValueError('give a range as "FROM..TO", such as "3000..4000" or "3000..".')
        return given

    _one_or_more = field_validator("logs", mode="before")(_listed)


class CaseSettings(Settings):
    """The stages of one case. Each controller's table is checked by its own kind.

    `verify_on` is the label of a case, whose model then stands in for the plant in this one's loops.
    """

    plant: PlantSettings | None = None
    generate: GenerateSettings | None = None
    data: DataSettings | None = None
    model: ModelSettings | None = None
    fit: FitSettings | None = None
    edit: list[Edit] = []  # noqa: RUF012
    validation: ValidateSettings | None = Field(default=None, alias="validate")
    controller: list[dict[str, Any]] = []  # noqa: RUF012
    verify: VerifySettings | None = None
    verify_on: str | None = None

    _one_or_more = field_validator("controller", "edit", mode="before")(_listed)

    @property
    def generates(self) -> bool:
        """Whether the model is fitted to a test on the plant."""
        return self.data is None and self.model is None

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        check = self.validation or ValidateSettings()
        if sum(each is not None for each in (self.generate, self.data, self.model)) > 1:
            raise ValueError("the model comes from one of [generate], [data] and [model]. Remove the others.")
        if self.plant is None and (self.generates or (self.model and self.model.linearize)):
            raise ValueError("name a [plant] to test or linearise, logs under [data], or a registered [model].")
        if self.model and self.fit:
            raise ValueError("[model] is not fitted, so [fit] has no effect. Remove one of them.")
        if self.verify and not self.controller:
            raise ValueError("[verify] has no controller to verify. Add [controller]; an empty one is the default MPC.")
        if check.seed is not None and (check.logs or not self.generates):
            raise ValueError("validate.seed is for a second generated test. Remove it, or validate.logs.")
        if check.stretch and not self.data:
            raise ValueError("validate.stretch is part of the logs under [data], and there are none.")
        if self.validation and not (check.logs or check.stretch or self.generates):
            raise ValueError("[validate] needs logs that the model was not fitted to.")
        return self


class PipelineSettings(Settings):
    """The top of the file. The stages' tables are merged with each case before they are checked."""

    name: str | None = None
    title: str | None = None
    description: str = ""
    must_pass: bool = True
    sweep: dict[str, Any] = {}  # noqa: RUF012
    case: list[dict[str, Any]] = []  # noqa: RUF012
