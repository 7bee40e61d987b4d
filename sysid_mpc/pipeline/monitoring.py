"""From a registered model and the logs of its operation to the monitor's conclusion."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import RegistryError, SettingsError, SysidMpcError, warn
from sysid_mpc.common.names import find, fold
from sysid_mpc.common.wording import command
from sysid_mpc.control.blocks.limits import resolve_limits
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.settings import MpcSettings
from sysid_mpc.data import inspect_log, read_log
from sysid_mpc.live.journal import column
from sysid_mpc.live.journal_reading import read_journal
from sysid_mpc.models import Model
from sysid_mpc.monitor.assessment import Findings, assess
from sysid_mpc.monitor.conclusion import Conclusion, conclude, summary
from sysid_mpc.monitor.operation import Operation, joined, of_journal, of_log
from sysid_mpc.pipeline.stages import load_pinned, read_for
from sysid_mpc.registry import Registry


@dataclass(frozen=True, eq=False)
class Monitoring:
    """`retest` is the command that runs the proposed test."""

    reference: str
    findings: Findings
    conclusion: Conclusion
    retest: str | None

    def summary(self) -> dict[str, Any]:
        found: dict[str, Any] = {"model": self.reference} | summary(self.findings, self.conclusion)
        return found | {"retest": found["retest"] and found["retest"] | {"command": self.retest}}


def monitor(
    registry: Registry, name: str, logs: Sequence[Path], reading: Mapping[str, Any], setpoints: Sequence[str] | None
) -> Monitoring:
    """A model that no longer fits is recorded as having failed a validation. `setpoints` names columns of the logs."""
    reference, model = load_pinned(registry, name)
    record = next(iter(registry.controllers(reference)), None)
    tuning, verdict = (record.tuning, record.verdict) if record else ({}, {})
    settings = MpcSettings.parse(
        {key: tuning[key] for key in ("u_min", "u_max", "du_max", "y_min", "y_max") if key in tuning}
    )
    limits = resolve_limits(model, settings, settings.y_min, settings.y_max)
    findings = assess(model, joined([_read(log, model, limits, reading, setpoints) for log in logs]), tuning, verdict)
    conclusion = conclude(findings)
    result = Monitoring(reference, findings, conclusion, _retest(reference, conclusion, bool(record and record.passed)))
    if not conclusion.passed:
        try:
            registry.save_validation(
                reference, result.summary() | {"reasons": [conclusion.headline, *conclusion.grounds]}
            )
        except RegistryError as cause:
            warn(f"The result is not kept in the registry. {cause}")
    return result


def _read(
    log: Path, model: Model, limits: Limits, reading: Mapping[str, Any], setpoints: Sequence[str] | None
) -> Operation:
    if not (reading or setpoints) and (rows := read_journal(log)):
        return of_journal(log.name, rows, model, limits)
    data = read_for(model, [log], reading)[0]
    return of_log(data, _setpoints(log, model, reading, setpoints, len(data)), limits)


def _setpoints(log: Path, model: Model, reading: Mapping[str, Any], given: Sequence[str] | None, rows: int) -> Array:
    """From the columns that are named, as OUTPUT=COLUMN or one for each output; or else from a journal's."""
    names = {i: column("setpoint", name) for i, name in enumerate(model.outputs)}
    if given and all("=" in each for each in given):
        names = {
            find(output.strip(), model.outputs, "output"): own.strip()
            for output, _, own in (each.partition("=") for each in given)
        }
    elif given and len(given) != len(names):
        raise SettingsError(
            "--setpoints needs one column for each output, in the model's order, or OUTPUT=COLUMN for some."
        )
    elif given:
        names = dict(enumerate(given))
    roles = {role: list(reading.get(role) or getattr(model, role)) for role in ("inputs", "outputs", "disturbances")}
    found = np.full((rows, len(model.outputs)), np.nan)
    with suppress(*() if given else (SysidMpcError,)):
        if not given:
            every: dict[str, Any] = {key: each for key, each in reading.items() if key not in roles}
            logged = {fold(tag.name) for tag in inspect_log(log, **every).tags if tag.bad_share < 1}
            if not (names := {i: name for i, name in names.items() if fold(name) in logged}):
                return found
        # A set-point is held like an input, and is rightly constant.
        options: dict[str, Any] = {"dt": model.dt, **reading, **roles, "inputs": [*roles["inputs"], *names.values()]}
        values = read_log(log, **options).u[:, -len(names) :]
        if len(values) != rows:
            raise SettingsError(
                f"The set-points in {log.name} cover another time than the other signals. Export them together."
            )
        found[:, list(names)] = values
    return found


def _retest(reference: str, conclusion: Conclusion, closed_loop: bool) -> str | None:
    if (retest := conclusion.retest) is None:
        return None
    names = ",".join(f'"{name}"' if "," in name else name for name in retest.amplitudes)
    loop = ("--model", reference) if closed_loop else ("--dt", "SECONDS", "--u-min", "LOW", "--u-max", "HIGH")
    amplitudes = ",".join(f"{each:g}" for each in retest.amplitudes.values())
    own = (
        "--inputs",
        names,
        "--amplitude",
        amplitudes,
        "--journal",
        "retest.csv",
        "--name",
        reference.rpartition("@")[0],
    )
    return command("step-test", "--opcua", "TAGS.toml", *loop, *own)
