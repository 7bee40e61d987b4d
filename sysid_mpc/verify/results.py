"""What a verification found: all that a report needs, in engineering units and seconds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.display import Summarised, Summary
from sysid_mpc.common.plain import plain
from sysid_mpc.common.wording import number
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.mpc.prediction import Prediction
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.models import Model
from sysid_mpc.verify.settings import Scenario

NOISE_AT_REST = "noise at rest"


@dataclass(frozen=True)
class Check:
    """It passes if `value` is at most `threshold`. `where` names the worst case; `advice` is given on failure."""

    name: str
    value: float
    threshold: float
    unit: str
    passed: bool
    where: str = ""
    advice: str = ""


@dataclass(frozen=True, eq=False)
class Response:
    """The true outputs from one event to the next. Arrays have one entry per output, NaN where there is no figure.

    `settling_time` counts from the event, and is infinite if the output is still outside `band` at the end.
    `overshoot` is in percent of the step. `offset` is the final output less its set-point, of which `avoidable_offset`
    could be removed without harm to another output. `size` is the step, or its equivalent for an output that has none.
    """

    start: float
    stop: float
    size: Array
    band: Array
    settling_time: Array
    overshoot: Array
    offset: Array
    avoidable_offset: Array


@dataclass(frozen=True, eq=False)
class Metrics:
    """A whole run. `settling_time` and `overshoot` are the worst of its responses, and `offset` is the last one's.

    Travel and `input_violation` are per input, and the other arrays per output. A violation is the furthest that a
    signal, or for an input its demand, went beyond a limit. Solve times are per step.
    """

    iae: Array
    settling_time: Array
    overshoot: Array
    offset: Array
    output_violation: Array
    input_violation: Array
    input_travel: Array
    solve_time_mean: float
    solve_time_p99: float
    responses: tuple[Response, ...]


@dataclass(frozen=True, eq=False)
class Run:
    """One controller in one scenario, (samples, channels), NaN after the sample at which a run blew up.

    `y` is true and `measured` is what the controller saw. `statuses` counts the samples with each status word.
    """

    y: Array
    measured: Array
    u: Array
    statuses: dict[str, int]
    metrics: Metrics


@dataclass(frozen=True, eq=False)
class Trial:
    """One scenario, run by the controller and by the baseline. A set-point is NaN if the output has none."""

    scenario: Scenario
    times: Array
    setpoint: Array
    d: Array
    controller: Run
    baseline: Run | None


@dataclass(frozen=True, eq=False)
class Stability:
    """The linear loop around the model or the plant.

    `eigenvalues` are in the z-plane, largest first; of a large loop only the slowest. `growth_rate` is that of the
    least stable mode per second, apart from modes that stay where they are put, such as a spare input.
    """

    eigenvalues: Array
    growth_rate: float
    omega: Array
    sensitivity: Array

    @property
    def peak_sensitivity(self) -> float:
        return float(self.sensitivity.max())


@dataclass(frozen=True, eq=False)
class MonteCarlo:
    """Plausible plants under the same controller. All `runs` are tested for stability and `simulated` in time.

    `y` and `u` are (3, samples, channels): the lowest, the median and the highest of the simulated runs.
    """

    scenario: str
    runs: int
    simulated: int
    unstable: int
    unsettled: int
    draws: int
    gain_error: float
    delay_error: Array
    times: Array
    setpoint: Array
    y: Array
    u: Array


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Summarised):
    """The verdict on a controller, with the runs and the analysis behind it.

    Attributes
    ----------
    verdict : str
        "passed", "failed", or "incomplete" if nothing failed but the evidence has a gap.
    conclusion : str
        The verdict in words, with what to change.
    checks : tuple of Check
    model : Model
        The controller's. `other_models` has the further ones of a ScheduledMPC.
    plant : str or None
        None if there was no simulator.
    controller, tuning
        The settings as given, with the plant's limits; and every setting in force.
    trials : tuple of Trial
        The closed-loop runs, each beside the PI baseline's.
    stability : dict of Stability
        Under "model", and under "plant" if the plant could be linearised.
    monte_carlo : MonteCarlo or None
    iae_over_baseline : dict
        For "load" and "setpoint" events, the controller's IAE over the PI's, by output.
    limited_by : dict
        As `MPC.limited_by`.
    model_findings : dict
        What the fit and the validations found against the model.
    operating_range : dict
        The lowest and the highest steady value at which each signal was tried on a nonlinear plant. The verdict holds
        between them. It is empty if only the operating point was tried.
    plan : Prediction or None
        An MPC's plan at the start of the first set-point step.
    """

    verdict: str
    conclusion: str
    notes: tuple[str, ...]
    checks: tuple[Check, ...]
    model: Model
    plant: str | None
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    disturbances: tuple[str, ...]
    units: dict[str, str]
    dt: float
    controller: ControllerSettings
    tuning: dict[str, Any]
    baseline_tuning: dict[str, Any] | None
    limits: Limits
    trials: tuple[Trial, ...]
    stability: dict[str, Stability]
    monte_carlo: MonteCarlo | None
    iae_over_baseline: dict[str, dict[str, float]] = field(default_factory=dict)
    limited_by: dict[str, str] = field(default_factory=dict)
    model_findings: dict[str, Any] = field(default_factory=dict)
    plan: Prediction | None = None
    other_models: dict[str, Model] = field(default_factory=dict)
    operating_range: dict[str, tuple[float, float]] = field(default_factory=dict)

    def _summary(self) -> Summary:
        rows = [
            (c.name, number(c.value), number(c.threshold), c.unit or "-", "met" if c.passed else "FAILED")
            for c in self.checks
        ]
        header = ("check", "figure", "at most", "unit", "result")
        return Summary(f"Verdict: {self.verdict}", header, rows, (1, 2), (self.conclusion, *self.notes))

    @property
    def passed(self) -> bool:
        """Whether every check was made and met, so that the controller may write to a plant."""
        return self.verdict == "passed"

    @property
    def failed(self) -> bool:
        return self.verdict == "failed"

    def summary(self) -> dict[str, Any]:
        """The verdict and its figures without the series, as JSON data. A figure that is not finite is None."""
        counts = ("runs", "simulated", "unstable", "unsettled", "draws", "gain_error")
        scenarios = [
            {"name": each.scenario.name, "controller": self._figures(each.controller)}
            | {"baseline": each.baseline and self._figures(each.baseline)}
            for each in self.trials
        ]
        return plain(
            {key: getattr(self, key) for key in ("verdict", "passed", "conclusion", "notes", "plant", "checks")}
            | {
                key: getattr(self, key)
                for key in ("iae_over_baseline", "limited_by", "model_findings", "operating_range")
            }
            | {"scenarios": scenarios, "spread": self._spread()}
            | {"monte_carlo": self.monte_carlo and {key: getattr(self.monte_carlo, key) for key in counts}}
        )

    def _spread(self) -> dict[str, float]:
        """The standard deviation of each reading about its set-point, at rest under the noise that is known."""
        runs = [each.controller.measured for each in self.trials if each.scenario.name == NOISE_AT_REST]
        late = [each[len(each) // 3 :] for each in runs[-1:]]
        return {
            name: float(np.nanstd(own))
            for each in late
            for name, own in zip(self.outputs, each.T, strict=True)
            if np.isfinite(own).any()
        }

    def _figures(self, run: Run) -> dict[str, Any]:
        by_signal = dict.fromkeys(("iae", "settling_time", "overshoot", "offset", "output_violation"), self.outputs)
        by_signal |= dict.fromkeys(("input_violation", "input_travel"), self.inputs)
        return (
            {key: dict(zip(names, getattr(run.metrics, key), strict=True)) for key, names in by_signal.items()}
            | {key: getattr(run.metrics, key) for key in ("solve_time_mean", "solve_time_p99")}
            | {"statuses": run.statuses}
        )
