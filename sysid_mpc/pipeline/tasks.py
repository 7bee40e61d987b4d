"""The work of a study, in pieces that need neither the user's files nor the registry, so that they run anywhere."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sysid_mpc.data import Dataset, Inspection, inspect_log, read_log
from sysid_mpc.data.writing import write_log
from sysid_mpc.identify import FitSettings, run_search, validate
from sysid_mpc.models import Model
from sysid_mpc.models.editing import described, edited
from sysid_mpc.pipeline.settings import CaseSettings, ValidateSettings
from sysid_mpc.pipeline.stages import find_plant, load_pinned, load_sources, read_for
from sysid_mpc.plants import GenerateSettings, Plant, generate
from sysid_mpc.registry import Registry
from sysid_mpc.report.views import ModelView


@dataclass(frozen=True)
class ModelTask:
    """Fit `training`, or a test on `plant`, unless `model` is given; edit; validate on `checking`, or a second test."""

    settings: CaseSettings
    plant: Plant | None
    model: Model | None
    reference: str
    training: tuple[Dataset, ...]
    inspections: tuple[Inspection, ...]
    checking: tuple[Dataset, ...]
    sources: dict[str, tuple[str, Model]]

    @classmethod
    def prepare(cls, settings: CaseSettings, folder: Path, registry: Registry) -> "ModelTask":
        """Read all that the task needs."""
        plant = find_plant(settings.plant, registry, folder) if settings.plant else None
        reference, model = "", None
        if settings.model and settings.model.registered is not None:
            reference, model = load_pinned(registry, settings.model.registered)
        elif settings.model and plant:
            model = plant.linearize(settings.model.dt)
        logs = [folder / log for log in (settings.data and settings.data.logs) or ()]
        training = training_data(settings, folder)
        inspections = tuple(inspect_log(log, **_for_fitting(settings)) for log in logs)
        like = model or (training[0] if training else plant)
        assert like is not None
        checking, sources = tuple(validation_data(settings, like, folder)), load_sources(registry, settings.edit)
        return cls(settings, plant, model, reference, training, inspections, checking, sources)

    def __call__(self) -> ModelView:
        settings, check = self.settings, self.settings.validation or ValidateSettings()
        model, search = self.model, None
        training, inspections, checking = self.training, self.inspections, self.checking
        if settings.generates and self.plant:
            test = settings.generate or GenerateSettings()
            data, inspection = _logged_test(self.plant, test)
            training, inspections = (data,), (inspection,)
            second = test.model_copy(update={"seed": test.seed + 1 if check.seed is None else check.seed})
            checking = checking or (_logged_test(self.plant, second)[0],)
        if model is None:
            search = run_search(training, settings.fit or FitSettings())
            model = search.model
        if settings.edit:
            model, search = edited(model, self.reference or described(model), settings.edit, self.sources), None
        validation = validate(model, list(checking), horizon=check.horizon) if checking else None
        return ModelView("" if settings.edit else self.reference, "", model, inspections, search, validation)


def training_data(settings: CaseSettings, folder: Path) -> tuple[Dataset, ...]:
    return tuple(
        read_log(folder / log, **_for_fitting(settings)) for log in (settings.data and settings.data.logs) or ()
    )


def _for_fitting(settings: CaseSettings) -> dict[str, Any]:
    """The keywords of `read_log`, with the stretch for validation held out."""
    assert settings.data is not None
    stretch = settings.validation and settings.validation.stretch
    return settings.data.reading | {"exclude": [*settings.data.exclude, *[stretch] * bool(stretch)]}


def validation_data(settings: CaseSettings, like: Model | Dataset | Plant, folder: Path) -> list[Dataset]:
    """The logs and the stretch that the case names. What is excluded from the fit is excluded from the stretch too."""
    check, data = settings.validation or ValidateSettings(), settings.data
    reading = data.reading if data else {}
    found = read_for(like, [folder / log for log in check.logs or ()], reading | {"exclude": None})
    if data and check.stretch:
        begin, end = check.stretch.split("..")
        outside = [each for each in ((None, begin), (end, None)) if any(each)]
        for own in read_for(
            like, [folder / log for log in data.logs or ()], reading | {"exclude": [*data.exclude, *outside]}
        ):
            own.source = replace(own.source, name=f"{own.source.name}, {check.stretch}", sha256="")
            found.append(own)
    return found


def _logged_test(plant: Plant, test: GenerateSettings) -> tuple[Dataset, Inspection]:
    """A test written and read back, so that it is cleaned and checksummed as the file of `generate` would be."""
    made = generate(plant, **dict(test))
    roles = (made.inputs, made.outputs, made.disturbances)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "test.csv"
        write_log(made, path)
        data, inspection = read_log(path, *roles), inspect_log(path, *roles)
    data.units, data.source = made.units, replace(data.source, name=made.source.name)
    tags = tuple(replace(tag, unit=made.units.get(tag.name, "")) for tag in inspection.tags)
    return data, replace(inspection, source=data.source, tags=tags)
