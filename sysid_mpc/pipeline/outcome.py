"""What became of a study, and the record of it that lets a rerun skip it."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from sysid_mpc import __version__
from sysid_mpc.common.errors import SysidMpcError
from sysid_mpc.common.files import write_text
from sysid_mpc.common.plain import plain
from sysid_mpc.common.wording import counted
from sysid_mpc.live.approval import failed_validations
from sysid_mpc.pipeline.stages import find_plant
from sysid_mpc.pipeline.study import Study
from sysid_mpc.registry import Registry
from sysid_mpc.report.views import StudyView
from sysid_mpc.verify import Verification

Status = Literal["passed", "failed", "compared", "error"]


@dataclass(frozen=True)
class Outcome:
    """`models` and `loops` hold the figures as plain data. `skipped` marks the result of an earlier run."""

    name: str
    status: Status
    conclusion: str
    report: Path | None = None
    skipped: bool = False
    models: list[dict[str, Any]] = field(default_factory=list)
    loops: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, view: StudyView, report: Path) -> "Outcome":
        models = [
            {"model": each.label, "case": each.case, "method": each.model.info.method, "label": each.model.info.label}
            | {"validation": each.validation and each.validation.summary()}
            for each in view.models
        ]
        loops = [
            {"controller": each.label, "case": each.case, "model": each.model}
            | {"headline": _headline(each.verification)}
            | each.verification.summary()
            for each in view.loops
        ]
        return cls(name, *_judge(view), report, False, plain(models), plain(loops))


def _headline(verification: Verification) -> dict[str, Any]:
    """The worst output's figures in the first scenario."""
    trial = verification.trials[0]
    worst = {
        key: np.fmax.reduce(np.abs(getattr(trial.controller.metrics, key)))
        for key in ("settling_time", "overshoot", "offset")
    }
    return {"scenario": trial.scenario.name, "settled": not np.isinf(worst["settling_time"])} | worst


def _judge(view: StudyView) -> tuple[Status, str]:
    counts = counted(len(view.models), "model") + f" and {counted(len(view.loops), 'loop')}" * bool(view.loops)
    if not view.must_pass:
        return "compared", f"Compared {counts}."
    faults = [
        f"{each.label} is not fit for control. {' '.join(each.validation.reasons)}"
        for each in view.models
        if each.validation and not each.validation.passed
    ]
    faults += [
        f"{each.label}{f' ({each.case})' * bool(each.case)}: {each.verification.conclusion}"
        for each in view.loops
        if not each.verification.passed
    ]
    if faults:
        return "failed", faults[0] + f" {len(faults) - 1} more did not pass." * (len(faults) > 1)
    unchecked = " No second log was there to validate on." * any(
        each.validation is None and each.search is not None for each in view.models
    )
    return "passed", (
        view.loops[0].verification.conclusion if len(view.loops) == 1 else f"No check failed on {counts}."
    ) + unchecked


def fingerprint(study: Study, registry: Registry) -> str:
    """Changes with what bears on the result: settings, logs, registered models, a plant's code, our version."""
    folder, digest = study.file.parent, hashlib.sha256(f"{__version__} {study!r}".encode(errors="replace"))
    files: set[Path] = set()
    names: set[str] = set()
    for case in study.cases:
        stages = case.settings
        files |= {folder / log for each in (stages.data, stages.validation) if each for log in each.logs or ()}
        names |= {name for each in case.controllers.values() for name in getattr(each, "models", ())}
        names |= {each.source for each in stages.edit if each.source is not None}
        if stages.model and stages.model.registered is not None:
            names.add(stages.model.registered)
        if stages.plant:
            digest.update(find_plant(stages.plant, registry, folder).name.encode(errors="replace"))
            module = stages.plant.name.rpartition(":")[0]
            source = module if module.endswith(".py") else module.replace(".", "/") + ".py"
            files |= {folder / source, folder / stages.plant.name}  # a class's module, or an FMU
    for path in sorted(filter(Path.is_file, files)):
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    digest.update(repr([_stamp(registry, name) for name in sorted(names)]).encode(errors="replace"))
    return digest.hexdigest()


def keep(outcome: Outcome, report: Path, mark: str, registry: Registry) -> None:
    """Write the outcome beside its report."""
    stamps = [_stamp(registry, each["model"]) for each in outcome.models]
    write_text(_record(report), json.dumps({"fingerprint": mark, "registered": stamps} | plain(outcome), indent=1))


def recall(report: Path, mark: str, registry: Registry) -> Outcome | None:
    """The outcome of an earlier run with this fingerprint, if its report and its models are still there."""
    try:
        kept = json.loads(_record(report).read_text(encoding="utf-8"))
        stamps = [_stamp(registry, each["model"]) for each in kept["models"]]
        if kept["fingerprint"] == mark and kept["registered"] == stamps and report.is_file():
            return Outcome(
                kept["name"], kept["status"], kept["conclusion"], report, True, kept["models"], kept["loops"]
            )
    except (OSError, ValueError, LookupError, TypeError, SysidMpcError):
        pass
    return None


def _record(report: Path) -> Path:
    return report.with_suffix(".result.json")


def _stamp(registry: Registry, name: str) -> str:
    """A validation that fails later overturns a verdict, so it must end the recall of one too."""
    record = registry.describe(name)
    failed = bool(failed_validations(registry, [record.reference]))
    return f"{record.reference} {record.saved.isoformat()}" + " failed" * failed
