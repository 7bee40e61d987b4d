"""The [verify] table: scenarios, thresholds and the Monte Carlo run. Times are in seconds."""

from typing import Annotated, Self

from pydantic import Field, NonNegativeInt, model_validator

from sysid_mpc.common.settings import Numbers, Settings

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class Event(Settings):
    """What changes at one time. Everything stays as it is set until a later event sets it again.

    `step` adds to the set-points. `load` is added to the inputs behind the controller's back. `failed` lists the
    outputs without a measurement and `stuck` the inputs that do not move; an empty list ends the fault.
    """

    at: NotNegative
    setpoint: Numbers | None = None
    step: Numbers | None = None
    load: Numbers | None = None
    disturbance: Numbers | None = None
    parameters: dict[str, float] | None = None
    failed: list[str] | None = None
    stuck: list[str] | None = None


class Scenario(Settings):
    """One closed-loop run. Without a `duration` it goes on until the loop is at rest, or should long have been.

    `noise` is true for the plant's own, or a standard deviation. `band` is the settling band in engineering units,
    and `relative_band` its share of the step where no band is given.
    """

    name: str
    duration: Positive | None = None
    events: list[Event] = []  # noqa: RUF012
    level: Numbers | None = None
    u0: Numbers | None = None
    state: Numbers | None = None
    noise: bool | Numbers = False
    delay: Numbers | None = None
    preview: bool = False
    band: Numbers | None = None
    relative_band: Annotated[float, Field(gt=0, lt=1)] = 0.05

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if late := [event.at for event in self.events if self.duration is not None and event.at >= self.duration]:
            raise ValueError(f'the event at {late[0]:g} s comes after the end of "{self.name}". Lengthen its duration.')
        return self


class Thresholds(Settings):
    """The most that each check allows. Percentages are of the size of the step, unless they say otherwise."""

    gain_uncertainty: Positive = 50.0
    rank_deficit: NonNegativeInt = 0
    growth_rate: Annotated[float, Field(le=0, allow_inf_nan=False)] = 0.0
    peak_sensitivity: Annotated[float, Field(ge=1, allow_inf_nan=False)] = 2.5
    offset: NotNegative = 2.0
    settling_time: Positive | None = None
    overshoot: NotNegative | None = None
    swings: NonNegativeInt = 4
    input_drift: NotNegative = 10.0
    limit_violation: NotNegative = 5.0
    input_noise: NotNegative = 5.0
    solve_time: Positive | None = None
    monte_carlo_failures: Annotated[float, Field(ge=0, lt=100)] = 5.0


class VerifySettings(Settings):
    """`scenarios` are run before those that are `derived` from the model.

    On a nonlinear plant those visit the ends of the `operating_range`, which is by default the range that was tested.
    `monte_carlo` is the number of runs, with gains off by up to `gain_error` and delays by up to `delay_error`.
    Without the derived scenarios or the Monte Carlo run, a verdict is at best incomplete.
    """

    scenarios: list[Scenario] = []  # noqa: RUF012
    derived: bool = True
    baseline: bool = True
    monte_carlo: Annotated[int, Field(ge=0, le=100_000)] = 24
    gain_error: Annotated[float, Field(ge=0, lt=1)] = 0.2
    delay_error: Numbers | None = None
    operating_range: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]] = {}  # noqa: RUF012
    seed: NonNegativeInt = 0
    thresholds: Thresholds = Thresholds()

    @model_validator(mode="after")
    def _check_scenarios(self) -> Self:
        if not (self.scenarios or self.derived):
            raise ValueError("with derived = false there is nothing to run. Give scenarios.")
        if crossed := [name for name, (low, high) in self.operating_range.items() if not low < high]:
            raise ValueError(f'the operating_range of "{crossed[0]}" needs its lowest value, and then a higher one.')
        names = [each.name for each in self.scenarios]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'two scenarios are called "{repeated[0]}". Give each its own name.')
        return self
