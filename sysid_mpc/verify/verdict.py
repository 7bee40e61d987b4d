"""From a model and a controller's settings to a verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.common.names import quoted
from sysid_mpc.common.progress import Progress, silent
from sysid_mpc.common.threads import one_thread
from sysid_mpc.common.wording import counted
from sysid_mpc.control import kinds
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.models import Model, NonlinearModel
from sysid_mpc.plants import Plant
from sysid_mpc.verify import advice, checks, comparison, model_findings, operating_range, stability
from sysid_mpc.verify.controller_factory import ControllerFactory
from sysid_mpc.verify.delay_margin import delay_margin_deficit
from sysid_mpc.verify.monte_carlo import monte_carlo
from sysid_mpc.verify.results import Check, Verification
from sysid_mpc.verify.robustness import FrequencyLoop
from sysid_mpc.verify.settings import VerifySettings
from sysid_mpc.verify.setup import Setup, build_setup
from sysid_mpc.verify.signal_map import connect, with_actuators
from sysid_mpc.verify.steady_state import Steady
from sysid_mpc.verify.trials import Trials

_SETTLING_FACTOR = 2.0
"""A loop may take this many times the plant's own time scale to settle."""
_OVERSHOOT, _OVERSHOOT_OF_PID = 20.0, 32.0
"""In percent. Without a set-point weight, a SIMC PI overshoots an integrator by 28 %, and is none the less sound."""
_SHARE_OF_CYCLE = 0.5
"""The rest of a cycle is left for reading and writing."""
_LEAST_RUNS = 12
"""The four extremes of gain and delay, and twice as many random plants."""


@one_thread()
def verify(
    model: Model,
    controller: ControllerSettings,
    plant: Plant | None = None,
    settings: VerifySettings | None = None,
    *,
    load: Callable[[str], Model] | None = None,
    failed_validations: Mapping[str, Sequence[str]] | None = None,
    validated: Mapping[str, Sequence[str]] | None = None,
    preview: bool = False,
    progress: Progress = silent,
) -> Verification:
    """Run the controller in closed loop and judge it. `load` gives the registered models of a scheduled MPC.

    Without a plant, the scenarios run on the model with half the gain and delay errors of the Monte Carlo run.
    `failed_validations` has the reasons for each of the models whose newest validation failed, by its name.
    `validated` has the inputs that moved in validations that passed, by the same names or "" for the main model.
    A `preview` runs only the set-point steps and the load, and is never complete.
    """
    settings, failed_validations = settings or VerifySettings(), failed_validations or {}
    if preview:
        settings = settings.model_copy(update={"monte_carlo": 0, "derived": False, "scenarios": [], "baseline": True})
    if plant is not None:
        plant = plant.with_disturbances(model.disturbances)
        controller = with_actuators(controller, model, plant, connect(model, plant))
    factory = ControllerFactory(model, controller, load)
    setup = build_setup(factory, model, plant, settings)
    usual = _thresholds(setup, factory.first.tuning)
    thresholds = usual | settings.thresholds.model_dump(exclude_none=True)
    settling_limit = max(usual["settling_time"], thresholds["settling_time"])
    models = {"": model} | factory.loaded
    warned = model_findings.model_warnings(models, failed_validations)
    notes = warned + _notes(setup, plant is not None)
    remarks = model_findings.valve_remarks(models)
    remarks += [f"The model comes with {counted(len(warned), 'warning')}: read the notes."] * bool(warned)
    baseline = _baseline(model, controller, notes) if settings.baseline else None

    trials = Trials(setup, factory, baseline, settings, settling_limit, preview)
    law = trials.law()
    frequency = FrequencyLoop(setup.model, law, setup.sizes)
    linear = {"model": stability.around_model(setup, law, frequency)}
    if plant is not None:
        if isinstance(found := stability.around_plant(setup, law, frequency), str):
            notes.append(found)
        else:
            linear["plant"] = found
    for end in trials.ends if not factory.learns else ():
        there = trials.law(end.setup)
        if not isinstance(
            found := stability.around_plant(end.setup, there, FrequencyLoop(setup.model, there, setup.sizes)), str
        ):
            linear[f"plant at the {end.name}"] = found
    ran, evidence = trials.run(progress)
    figures = [
        *model_findings.figures(models, setup),
        *checks.of_model(setup.model if isinstance(model, NonlinearModel) else model, setup),
        *checks.of_linear_loop(linear),
    ]
    figures += [figure for each in evidence for figure in checks.of_scenario(each, settling_limit)]
    runs = None
    if linear["model"].growth_rate <= 0:
        figures += delay_margin_deficit(setup.model, frequency)
        if settings.monte_carlo:
            runs = monte_carlo(trials.probe, factory, frequency, settings, progress)
            figures += checks.of_monte_carlo(runs)

    judged = _judge(figures, thresholds, advice.advise(controller, setup, linear, runs) | model_findings.advice(models))
    judged = operating_range.advised(judged, figures, thresholds, isinstance(model, NonlinearModel))
    gaps = model_findings.gaps(models, failed_validations, validated or {}) | dict.fromkeys(_gaps(settings, trials), ())
    ratios, plan = comparison.iae_ratios(ran, evidence, setup), trials.plan()
    worse = comparison.clearly_worse(ratios)
    name, visited = plant.name if plant else None, operating_range.visited(setup, trials.ends)
    remarks = operating_range.in_words(visited, setup, _units(setup)) + remarks
    return Verification(
        verdict="failed" if not all(check.passed for check in judged) else "incomplete" if gaps else "passed",
        conclusion=advice.conclude(judged, gaps, name, runs, worse, remarks),
        notes=tuple(notes),
        checks=judged,
        model=model,
        other_models=factory.loaded,
        plant=name,
        inputs=model.inputs,
        outputs=model.outputs,
        disturbances=model.disturbances,
        units=_units(setup),
        dt=setup.dt,
        controller=controller,
        tuning=factory.first.tuning,
        baseline_tuning=baseline.first.tuning if baseline else None,
        limits=setup.specification.limits,
        trials=ran,
        stability=linear,
        monte_carlo=runs,
        iae_over_baseline=ratios,
        limited_by=getattr(factory.first, "limited_by", {}),
        model_findings=model_findings.findings(models, failed_validations),
        operating_range=visited,
        plan=plan and replace(plan, units=_units(setup)),
    )


def _thresholds(setup: Setup, tuning: dict[str, Any]) -> dict[str, float]:
    """The defaults that depend on the plant. A gain put too high on purpose adds its own share to the overshoot."""
    unweighted = tuning.get("kind") == "pid" and len(tuning.get("setpoint_weight", ())) < len(tuning["pairs"])
    overshoot = _OVERSHOOT_OF_PID if unweighted else _OVERSHOOT
    return {
        "unidentified": 0,
        "weak_direction": 0,
        "delay_margin_deficit": 0,
        "settling_time": _SETTLING_FACTOR * setup.sizes.time_scale * setup.dt,
        "overshoot": round(overshoot + 100 * float(setup.gain.max() - 1), 6),
        "solve_time": _SHARE_OF_CYCLE * setup.dt,
    }


def _baseline(model: Model, settings: ControllerSettings, notes: list[str]) -> ControllerFactory | None:
    try:
        return ControllerFactory(model, kinds.baseline(model, settings))
    except SysidMpcError as cause:
        notes.append(f"There is no PI baseline. {cause}")
        return None


def _notes(setup: Setup, simulated: bool) -> list[str]:
    model, notes = setup.model, list(setup.signal_map.notes)
    if not simulated:
        notes.append("There was no simulator: every run is on the model itself, with its uncertainty and added errors.")
    if model.uncertainty is None:
        notes.append("The model carries no uncertainty, so its gains are taken on trust.")
    steady = Steady(setup)
    if steady.into_limits()[0].any():
        notes.append("The plant rests on or outside the controller's limits, so the derived scenarios first move it.")
    if not steady.holds_all:
        notes.append(
            "The inputs cannot hold every output at any set-point. Only the offset that they could remove is judged."
        )
    rest = zip(model.outputs, setup.y0, strict=True)
    ranges = model.info.ranges
    untested = [name for name, y in rest if name in ranges and not ranges[name][0] <= y <= ranges[name][1]]
    if simulated and untested:
        notes.append(f"The plant rests outside the range in which {quoted(untested)} was tested.")
    return notes


def _units(setup: Setup) -> dict[str, str]:
    """The model's, and else the plant's: a CSV log often has none."""
    names = setup.model.inputs + setup.model.disturbances + setup.model.outputs
    return {name: unit for name, unit in setup.plant.units.items() if name in names} | setup.model.units


def _judge(figures: list[checks.Figure], thresholds: dict[str, float], remedies: dict[str, str]) -> tuple[Check, ...]:
    found, judged = checks.worst(figures), []
    for key, (name, unit) in advice.CHECKS.items():
        if key in found:
            value, where = found[key]
            passed = value <= thresholds[key]
            judged.append(Check(name, value, thresholds[key], unit, passed, where, "" if passed else remedies[key]))
    return tuple(judged)


def _gaps(settings: VerifySettings, trials: Trials) -> list[str]:
    """What is missing that a full verdict needs."""
    gaps = []
    if settings.monte_carlo < _LEAST_RUNS:
        gaps.append(f"the Monte Carlo run was switched off or had under {_LEAST_RUNS} runs")
    if not settings.derived:
        gaps.append("the derived scenarios were switched off")
    if trials.no_room:
        gaps.append("the limits leave no room for any set-point step")
    return gaps
