"""The jobs of the worker process. They are the stages of `sysid-mpc run`, one at a time."""

from dataclasses import replace
from pathlib import Path

from sysid_mpc.common.progress import Progress
from sysid_mpc.identify import FitSettings, run_search, validate
from sysid_mpc.identify.results import SearchResult
from sysid_mpc.identify.validation import Validation
from sysid_mpc.models import Model
from sysid_mpc.pipeline.deployment import Loop
from sysid_mpc.pipeline.settings import CaseSettings
from sysid_mpc.pipeline.stages import find_plant
from sysid_mpc.pipeline.tasks import training_data, validation_data
from sysid_mpc.registry import Registry
from sysid_mpc.verify import Verification


def fit(settings: CaseSettings, folder: Path, progress: Progress) -> SearchResult:
    return run_search(training_data(settings, folder), settings.fit or FitSettings(), progress)


def validation(settings: CaseSettings, model: Model, folder: Path, progress: Progress) -> Validation:
    horizon = settings.validation.horizon if settings.validation else None
    return validate(model, validation_data(settings, model, folder), horizon=horizon)


def verdict(loop: Loop, settings: CaseSettings, folder: Path, registry: Registry, progress: Progress) -> Verification:
    """The plant is made here, since a user's simulator may not travel between processes."""
    plant = find_plant(settings.plant, registry, folder) if settings.plant else None
    return replace(loop, plant=plant).verify(progress)
