"""Take several studies through the stages together. Workers compute; this process alone writes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from sysid_mpc.common.files import write_text
from sysid_mpc.common.progress import Progress
from sysid_mpc.pipeline.cases import Case, named_case
from sysid_mpc.pipeline.deployment import Loop, register
from sysid_mpc.pipeline.outcome import Outcome, keep
from sysid_mpc.pipeline.stages import find_plant
from sysid_mpc.pipeline.study import Study
from sysid_mpc.pipeline.tasks import ModelTask
from sysid_mpc.pipeline.workers import Failure, attempt, run_all, run_here
from sysid_mpc.plants import get_plant
from sysid_mpc.registry import Registry
from sysid_mpc.report import study_report
from sysid_mpc.report.views import LoopView, ModelView, StudyView
from sysid_mpc.verify import Verification


@dataclass
class Job:
    """A study on its way. `failure` stops it at whatever stage it has reached."""

    study: Study
    report: Path
    fingerprint: str
    command: str
    models: dict[str, ModelView] = field(default_factory=dict)
    loops: list[LoopView] = field(default_factory=list)
    outcome: Outcome | None = None
    failure: str = ""

    @property
    def view(self) -> StudyView:
        study = self.study
        return StudyView(study.title, study.description, (*self.models.values(),), (*self.loops,), study.must_pass)


@dataclass(frozen=True)
class _Step:
    """One piece of a job: `prepare` makes its task here, and `finish` takes the task's result here."""

    job: Job
    label: str
    prepare: Callable[[], Callable[[], Any]]
    finish: Callable[[Any], None]

    def accepts(self, result: Any) -> bool:
        """Whether the job goes on after this result."""
        if isinstance(result, Failure) and not self.job.failure:
            self.job.failure = f"{self.label}: " * bool(self.label) + result.message
        return not self.job.failure


def run_batch(jobs: Sequence[Job], registry: Registry, progress: Progress) -> list[Outcome]:
    """Models, then loops, then reports, each stage in parallel over all the jobs."""
    _run([step for job in jobs for step in _model_steps(job, registry)], "Identifying", progress)
    loops = [step for job in jobs if not job.failure for step in _loop_steps(job, registry)]
    _run(loops, "Closing the loops", progress, here=len(loops) == 1)
    _run([_report_step(job, registry) for job in jobs if not job.failure], "Drawing", progress, here=len(jobs) == 1)
    return [job.outcome or Outcome(job.study.name, "error", job.failure) for job in jobs]


def _run(steps: Sequence[_Step], doing: str, progress: Progress, here: bool = False) -> None:
    progress(doing, 0, len(steps))
    ready = [(step, task) for step in steps if step.accepts(task := attempt(step.prepare))]
    tasks = [task for _, task in ready if not isinstance(task, Failure)]
    results = [run_here(task) for task in tasks] if here else run_all(tasks, doing, progress)
    for (step, _), result in zip(ready, results, strict=True):
        if step.accepts(result):
            step.accepts(attempt(partial(step.finish, result)))


def _model_steps(job: Job, registry: Registry) -> list[_Step]:
    distinct: dict[str, Case] = {}
    for case in job.study.cases:
        distinct.setdefault(case.model_key, case)

    def finish(case: Case, view: ModelView) -> None:
        label = case.model_label * (len(distinct) > 1)
        reference = view.label or registry.save(job.study.name + f" ({label})" * bool(label), view.model)
        if view.validation:
            registry.save_validation(reference, view.validation.summary())
        job.models[case.model_key] = replace(view, label=reference, case=label)

    prepare = partial(ModelTask.prepare, folder=job.study.file.parent, registry=registry)
    return [
        _Step(job, case.model_label, partial(prepare, case.settings), partial(finish, case))
        for case in distinct.values()
    ]


def _loop_steps(job: Job, registry: Registry) -> list[_Step]:
    def prepare(case: Case, label: str) -> Callable[[], Verification]:
        plant = find_plant(case.settings.plant, registry, job.study.file.parent) if case.settings.plant else None
        if case.settings.verify_on:
            learned = job.models[named_case(job.study.cases, case.settings.verify_on).model_key]
            rest = case.settings.plant.model_dump(include={"level", "u0"}) if case.settings.plant else {}
            plant = get_plant(learned.label, model=learned.model, **rest)
        view, controller = job.models[case.model_key], case.controllers[label]
        return Loop.prepare(registry, view.label, view.model, controller, plant, case.settings.verify).verify_quietly

    def finish(case: Case, label: str, verification: Verification) -> None:
        reference = job.models[case.model_key].label
        register(registry, reference, verification)
        job.loops.append(LoopView(label, case.label, reference, verification))

    return [
        _Step(
            job,
            ", ".join(filter(None, (label, case.label))),
            partial(prepare, case, label),
            partial(finish, case, label),
        )
        for case in job.study.cases
        for label in case.controllers
    ]


def _report_step(job: Job, registry: Registry) -> _Step:
    def finish(page: str) -> None:
        outcome = Outcome.of(job.study.name, job.view, job.report)
        write_text(job.report, page)
        keep(outcome, job.report, job.fingerprint, registry)
        job.outcome = outcome

    return _Step(job, "", lambda: partial(study_report, job.view, command=job.command), finish)
