"""The reports. Each is one HTML file as text, and `command` is the command line that makes it again."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from sysid_mpc.common.wording import duration
from sysid_mpc.control.interface import Limits
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.data.inspection import Inspection
from sysid_mpc.identify.results import SearchResult
from sysid_mpc.identify.validation import Validation
from sysid_mpc.models import Model
from sysid_mpc.monitor.assessment import Findings
from sysid_mpc.monitor.conclusion import Conclusion
from sysid_mpc.report.blocks import Page, Section
from sysid_mpc.report.page import render
from sysid_mpc.report.sections import controller, data, index, operation, trust
from sysid_mpc.report.sections import model as model_sections
from sysid_mpc.report.sections import study as study_sections
from sysid_mpc.report.views import IndexEntry, StudyView
from sysid_mpc.verify.results import Verification


def data_report(inspection: Inspection, *, command: str) -> str:
    page = Page(
        "Data report",
        inspection.source.name or "Log",
        data.conclusion(inspection),
        data.sections(inspection),
        data.facts(inspection),
        _sources(inspections=[inspection]),
    )
    return render(page, command)


def model_report(
    models: Mapping[str, Model],
    *,
    search: SearchResult | None = None,
    validations: Mapping[str, Validation] | None = None,
    training: Validation | None = None,
    command: str,
) -> str:
    """One model with the `search` that chose it, or several with their `validations`, by the same labels.

    `training` holds the one model against the data that it was fitted to, which gives its residual tests.
    """
    found = dict(sorted((validations or {}).items(), key=lambda item: (not item[1].passed, -item[1].fit)))
    models = {label: models[label] for label in (*found, *models)}
    label, first = next(iter(models.items()))
    several = len(found) > 1
    page = Page(
        "Model report",
        ", ".join(models) if len(models) <= 4 else f"{len(models)} models",
        trust.of_several(models, found) if several else trust.of_model(label, first, found.get(label)),
        model_sections.sections(models, search, found, training),
        ({"Best": label} if several else {}) | trust.facts(first, found.get(label)),
        _sources(models.values(), found.values()),
    )
    return render(page, command)


def controller_report(label: str, model: Model, verification: Verification, *, command: str) -> str:
    """`label` is that of the model on which the controller was built."""
    name = controller.name_of(verification)
    built_on = Section("The model behind it", model_sections.at_a_glance(label, model))
    page = Page(
        "Controller report",
        f"{name} from {label}",
        controller.conclusion(verification),
        [*controller.sections(verification, name), built_on],
        controller.facts(verification),
        _sources([model]),
    )
    return render(page, command)


def step_test_report(label: str, model: Model, test: Dataset, limits: Limits, needed: float, *, command: str) -> str:
    """`needed` is the plant time that the test still lacks."""
    found = trust.of_model(label, model)
    if needed:
        left = f" It needs about {duration(needed)} more." * math.isfinite(needed)
        found = replace(found, grounds=[f"The test was stopped before its end.{left}", *found.grounds])
    sections = [
        Section("The test", [operation.course(test, limits)]),
        *model_sections.sections({label: model}, None, {}),
    ]
    facts = {"Length": duration(len(test) * test.dt)} | trust.facts(model)
    return render(Page("Step test report", label, found, sections, facts), command)


def monitor_report(label: str, findings: Findings, conclusion: Conclusion, retest: str | None, *, command: str) -> str:
    """`retest` is the command of the test that is proposed."""
    found, sources = operation.conclusion(conclusion, retest), findings.operation.sources
    return render(
        Page("Monitor report", label, found, operation.sections(findings), operation.facts(findings), sources), command
    )


def study_report(study: StudyView, *, command: str) -> str:
    views = study.models
    validations = [view.validation for view in views if view.validation]
    page = Page(
        "Study report",
        study.title,
        study_sections.conclusion(study),
        study_sections.sections(study),
        study_sections.facts(study),
        _sources([view.model for view in views], validations, [each for view in views for each in view.inspections]),
        study.description,
    )
    return render(page, command)


def index_report(entries: Sequence[IndexEntry], *, command: str) -> str:
    page = Page("Index", "Studies", index.conclusion(entries), index.sections(entries), index.facts(entries))
    return render(page, command)


def _sources(
    models: Iterable[Model] = (), validations: Iterable[Validation] = (), inspections: Iterable[Inspection] = ()
) -> list[tuple[str, str]]:
    """The name and the checksum of each log, once."""
    found = [(each.source.name, each.source.sha256) for each in inspections]
    found += [item for model in models for item in model.info.sources.items()]
    found += [(trace.name, trace.sha256) for each in validations for trace in each.traces]
    return [(name, checksum) for name, checksum in dict.fromkeys(found) if name]
