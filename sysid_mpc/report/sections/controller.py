"""A verified controller: its checks, its scenarios beside the baseline, its robustness and its tuning."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.wording import counted, duration, in_one_unit, number
from sysid_mpc.control.kinds import kind_of
from sysid_mpc.report.blocks import Block, Cell, Conclusion, Facts, Notes, Section, Table, present, table_of
from sysid_mpc.report.charts import loops, plan
from sysid_mpc.report.labels import VERDICTS, first_sentence, percent, quantity, verdict_cell
from sysid_mpc.verify.advice import figure
from sysid_mpc.verify.comparison import in_words
from sysid_mpc.verify.results import Run, Trial, Verification

_MOST_SCENARIOS = 24
_KINDS = {"scheduled": "Scheduled MPC"}


def name_of(verification: Verification) -> str:
    kind = kind_of(verification.controller)
    return _KINDS.get(kind, kind.upper())


def conclusion(verification: Verification) -> Conclusion:
    headline, rest = first_sentence(verification.conclusion)
    if verification.passed:
        grounds, _, step = rest.rpartition(". ")
        return Conclusion("good", "passed", headline, [f"{grounds}."] * bool(grounds), [step])
    advice = list(dict.fromkeys(check.advice for check in verification.checks if check.advice))
    grounds = rest.replace(f" {advice[0]}", "") if advice else rest
    return Conclusion(VERDICTS[verification.verdict], verification.verdict, headline, [grounds], advice)


def facts(verification: Verification) -> dict[str, str]:
    checks, runs = verification.checks, verification.monte_carlo
    items = {
        "Controller": name_of(verification),
        "Tested on": verification.plant or "its own model",
        "Cycle": duration(verification.dt),
        "Checks passed": f"{sum(check.passed for check in checks)} of {len(checks)}",
    }
    if runs is not None:
        items["Plausible plants held"] = f"{runs.runs - runs.unstable - runs.unsettled} of {runs.runs}"
    return items


def sections(verification: Verification, label: str) -> list[Section]:
    """`label` names the controller in the legends."""
    scenarios: list[Block | None] = [
        overview(verification),
        Notes("Beside the PI baseline", in_words(verification.iae_over_baseline, {})),
    ]
    for trial in verification.trials[:_MOST_SCENARIOS]:
        scenarios += [loops.scenario(verification, trial, label), _figures(verification, trial)]
    robustness = [_monte_carlo(verification), loops.envelope(verification), loops.linear_loop(verification)]
    baseline = _settings_table("Tuning of the PI baseline", verification.baseline_tuning or {})
    limits = Notes("What limits the speed", in_words({}, verification.limited_by))
    if verification.plan is not None:
        scenarios.append(
            plan.plan(
                verification.plan, "What the controller intends and expects as its first derived scenario begins."
            )
        )
    return [
        Section("Checks", present(checks(verification), _range(verification), Notes("Notes", verification.notes))),
        Section("Scenarios", present(*scenarios)),
        Section("Robustness", present(*robustness)),
        Section("Tuning", present(limits, *tuning(verification), baseline)),
    ]


def checks(verification: Verification) -> Table:
    rows: list[dict[str, str | Cell]] = [
        {
            "Result": verdict_cell("passed" if check.passed else "failed"),
            "Check": check.name[:1].upper() + check.name[1:],
            "Figure": Cell(figure(check.value, check.unit), strong=not check.passed),
            "At most": figure(check.threshold, check.unit),
            "Worst case": Cell(check.where, detail=check.advice),
        }
        for check in verification.checks
    ]
    return table_of("", rows)


def _range(verification: Verification) -> Table:
    rows = [
        {"Signal": name, "From": number(low, 4), "To": number(high, 4), "Unit": verification.units.get(name, "")}
        for name, (low, high) in verification.operating_range.items()
    ]
    return table_of("The range that was tried", rows, "Steady states at its ends, and the way between them.")


def worst(values: Array) -> float | None:
    """The entry that is furthest from zero, if there is any."""
    return None if np.isnan(values).all() else float(np.nanmax(np.abs(values)))


def offsets(run: Run) -> Array:
    """Without the rounding errors that are left of an offset that is gone."""
    metrics = run.metrics
    least = 1e-4 * metrics.responses[-1].size if metrics.responses else 0.0
    return np.where(np.abs(metrics.offset) < least, 0.0, metrics.offset)


def overview(verification: Verification) -> Table:
    time = in_one_unit(trial.times[-1] for trial in verification.trials)

    def cells(run: Run | None, prefix: str) -> dict[str, str]:
        if run is None:
            return {}
        found = {"settling time": time(worst(run.metrics.settling_time))}
        found["overshoot"] = percent(worst(run.metrics.overshoot))
        return {f"{prefix}{key}" if prefix else key.capitalize(): value for key, value in found.items()}

    rows = [
        {"Scenario": trial.scenario.name, "Length": time(trial.times[-1])}
        | cells(trial.controller, "")
        | cells(trial.baseline, "PI ")
        for trial in verification.trials
    ]
    caption = "The worst output of each. The plots show true values, without the sensors' noise."
    caption += f" The first {_MOST_SCENARIOS} are plotted." * (len(rows) > _MOST_SCENARIOS)
    return table_of("At a glance", rows, caption)


def _figures(verification: Verification, trial: Trial) -> Table:
    """Of the signals in its chart."""
    outputs, inputs = loops.liveliest(verification, trial, 20)
    runs = {name_of(verification): trial.controller} | ({"PI baseline": trial.baseline} if trial.baseline else {})
    rows, time = [], in_one_unit(each for run in runs.values() for each in run.metrics.settling_time)
    for i in outputs:
        name = verification.outputs[i]
        for k, (label, run) in enumerate(runs.items()):
            metrics, unit = run.metrics, verification.units.get(name, "")
            rows.append(
                {"Signal": name * (not k), "Controller": label, "IAE": quantity(metrics.iae[i], unit and f"{unit}·s")}
                | {"Settling time": time(metrics.settling_time[i]), "Overshoot": percent(metrics.overshoot[i])}
                | {"Offset": quantity(offsets(run)[i], unit)}
                | {"Beyond a limit": quantity(metrics.output_violation[i] or None, unit)}
            )
    for j in inputs:
        name = verification.inputs[j]
        for k, (label, run) in enumerate(runs.items()):
            metrics, unit = run.metrics, verification.units.get(name, "")
            rows.append(
                {"Signal": name * (not k), "Controller": label, "Travel": quantity(metrics.input_travel[j], unit)}
                | {"Beyond a limit": quantity(metrics.input_violation[j] or None, unit)}
            )
    own = trial.controller
    caption = f"A step took {number(1000 * own.metrics.solve_time_mean, 2)} ms on average, and "
    caption += f"{number(1000 * own.metrics.solve_time_p99, 2)} ms at the 99th percentile."
    if told := [f"{status} in {counted(count, 'cycle')}" for status, count in own.statuses.items() if status != "ok"]:
        caption += f" The controller reported {', '.join(told)}."
    return table_of("Figures for this scenario", rows, caption, folded=True)


def _monte_carlo(verification: Verification) -> Block:
    if (runs := verification.monte_carlo) is None:
        return Notes(
            "Monte Carlo", ["There was no run: it was switched off, or the loop is unstable on its own model."]
        )
    return Facts(
        {
            "Monte Carlo runs": str(runs.runs),
            "Unstable": str(runs.unstable),
            "Unsettled": str(runs.unsettled),
            "Models from the fit's uncertainty": str(runs.draws),
            "Gain errors up to": f"{number(100 * runs.gain_error)} %",
            "Dead time errors up to": duration(float(np.max(runs.delay_error))),
        }
    )


def tuning(verification: Verification) -> list[Block]:
    """Under the names that the controller's TOML file uses: first what holds for all, then signal by signal."""
    given = {"kind", *verification.controller.model_dump(exclude_defaults=True)}
    tables = {key: value for key, value in verification.tuning.items() if isinstance(value, Mapping) and value}
    blocks: list[Block] = []
    for role, names in (("Input", verification.inputs), ("Output", verification.outputs)):
        own = {key: tables.pop(key) for key in list(tables) if set(tables[key]) <= set(names)}
        rows = [{role: name} | {key: _setting(own[key].get(name, "")) for key in own} for name in names if own]
        blocks.append(table_of(f"Settings of each {role.lower()}", rows))
    plain = {key: value for key, value in verification.tuning.items() if not isinstance(value, Mapping)} | tables
    rows = [
        {"Setting": k, "Value": _setting(v), "Origin": "given" if k in given else "automatic"} for k, v in plain.items()
    ]
    caption = "Under their names in the controller's TOML file. Horizons are in samples, and times in seconds."
    return present(table_of("The tuning that was used", rows, caption), *blocks)


def _settings_table(title: str, settings: Mapping[str, Any]) -> Table:
    return table_of(title, [{"Setting": key, "Value": _setting(value)} for key, value in settings.items()], folded=True)


def _setting(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {_setting(each)}" for key, each in value.items())
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_setting, value))}]"
    return (
        number(value, 4) if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    )
