"""The engineer's work: the tables of one study, and the results that they have given so far."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.wording import command
from sysid_mpc.control.kinds import parse_controller
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.identify.results import SearchResult
from sysid_mpc.identify.validation import Validation
from sysid_mpc.models import Model
from sysid_mpc.models.editing import Edit, edited
from sysid_mpc.pipeline.cases import Table
from sysid_mpc.pipeline.deployment import Loop, register
from sysid_mpc.pipeline.settings import CaseSettings, PipelineSettings
from sysid_mpc.pipeline.stages import load_pinned, load_sources, open_for_saving, versions_of
from sysid_mpc.registry import ControllerRecord, Registry, check_name
from sysid_mpc.report.views import ModelView
from sysid_mpc.verify import Verification, VerifySettings
from sysid_mpc.workbench import tasks
from sysid_mpc.workbench.folder import Folder
from sysid_mpc.workbench.jobs import Job, Worker
from sysid_mpc.workbench.study_file import runnable


class Work:
    """`table` is the study as its TOML file would hold it. It is replaced, never changed in place, and under `lock`.

    `base` is the fitted or registered model, and `current` that with the edits. `compared` names versions to overlay.
    """

    def __init__(self, folder: Folder, registry: Registry) -> None:
        self.folder, self.registry, self.lock = folder, registry, threading.RLock()
        self.worker = Worker(self.lock)
        self.journal = ""
        self.begin({})

    def begin(self, table: Table, file: str = "") -> None:
        """Start afresh from a study."""
        self.worker.require_idle()
        self.table, self.file, self.saved, self.compared = table, file, table, list[str]()
        self.base: ModelView | None = None
        self.current: ModelView | None = None
        self.verdict: Verification | None = None
        self.record: ControllerRecord | None = None
        self._fitted_with: Any = None
        self._judged_with: Any = None
        self.worker.errors.clear()

    @contextmanager
    def changing(self) -> Iterator[Table]:
        """The table to change. An error within the block leaves the work as it was."""
        before = self.table, self.base, self.current, self._fitted_with
        self.table = deepcopy(self.table)
        try:
            yield self.table
        except Exception:
            self.table, self.base, self.current, self._fitted_with = before
            raise

    @property
    def name(self) -> str:
        return str(self.table.get("name", "model"))

    @property
    def settings(self) -> CaseSettings:
        if not (self.table.get("model") or {"inputs", "outputs"} <= set(self.table.get("data", ()))):
            raise SettingsError("Open a log in the Data view, and mark at least one input and one output.")
        left_out = {*PipelineSettings.model_fields, "controller", "verify"}
        return CaseSettings.parse({key: each for key, each in runnable(self.table).items() if key not in left_out})

    @property
    def model(self) -> ModelView:
        if self.current is None:
            raise SettingsError("There is no model yet. Fit one, or choose a registered one.")
        return self.current

    @property
    def fit_is_stale(self) -> bool:
        return bool(self.base and self._fitted_with != self._fit_key())

    @property
    def verdict_is_stale(self) -> bool:
        return bool(self.verdict and (self._judged_with != self._verdict_key() or self.fit_is_stale))

    def command(self, *words: str) -> str:
        """As it would be typed in the folder, for this registry."""
        elsewhere = self.registry.path != self.folder.root / "models.h5"
        return command(*words, *["--registry", str(self.registry.path)] * elsewhere)

    def check(self) -> None:
        """Refuse a study that could not be run or opened again."""
        check_name(self.name)
        if self.settings and "controller" in self.table:
            self._controller()

    def fit(self) -> None:
        with self.changing() as table:
            table.pop("model", None)
            open_for_saving(self.registry.path, self.name)
            task, key, name = partial(tasks.fit, self.settings, self.folder.root), self._fit_key(), self.name
            self.worker.start(Job("fit", "Reading"), task, partial(self._fitted, key, name))

    def use_registered(self, name: str) -> None:
        reference, model = load_pinned(self.registry, name)
        self.table["model"] = {"registered": reference}
        self.base, self._fitted_with = ModelView(reference, "", model), self._fit_key()
        self.assemble()

    def assemble(self) -> None:
        """Apply the edits, register the result, and validate it if there are data for that."""
        self.worker.require_idle()
        assert self.base is not None
        edits = [Edit.parse(each) for each in self.table.get("edit", ())]
        self.current = self.base
        if edits:
            model = edited(self.base.model, self.base.label, edits, load_sources(self.registry, edits))
            self.current = ModelView(self._registered(self.name, model), "", model)
        self.worker.errors.pop("validation", None)
        # A stale fit may have seen the stretch that is now held out.
        if "validate" in runnable(self.table) and not self.fit_is_stale:
            self.validate()

    def validate(self) -> None:
        view, settings = self.model, self.settings
        if settings.validation is None:
            raise SettingsError("Choose a log to validate on, or hold out a stretch in the Data view.")

        def finish(found: Validation) -> None:
            self.registry.save_validation(view.label, found.summary())
            self.current = replace(view, validation=found)

        task = partial(tasks.validation, settings, view.model, self.folder.root)
        self.worker.start(Job("validation", "Validating"), task, finish)

    def loop(self) -> Loop:
        """The controller on the current model, without a plant."""
        verify = VerifySettings.parse(self.table.get("verify", {}), "verify")
        return Loop.prepare(self.registry, self.model.label, self.model.model, self._controller(), None, verify)

    def judge(self) -> None:
        if self.fit_is_stale:
            raise SettingsError("The data or the fit's settings have changed since this model was fitted. Fit again.")
        if self.table.get("edit") and self.current is self.base:
            raise SettingsError("The edits could not be applied to this model. Remove those that no longer fit it.")
        key = self._verdict_key()

        def finish(found: Verification) -> None:
            self.verdict, self.record, self._judged_with = found, None, key

        task = partial(tasks.verdict, self.loop(), self.settings, self.folder.root, self.registry)
        self.worker.start(Job("verdict", "Tuning"), task, finish)

    def register(self) -> None:
        if self.verdict is None or self.verdict_is_stale:
            raise SettingsError("There is no verdict on these settings. Run it first.")
        self.record = self.record or register(self.registry, self.model.label, self.verdict)

    def _controller(self) -> ControllerSettings:
        return parse_controller({key: each for key, each in self.table.get("controller", {}).items() if key != "label"})

    def _fitted(self, key: Any, name: str, search: SearchResult) -> None:
        self.base = self.current = ModelView(self._registered(name, search.model), "", search.model, search=search)
        self._fitted_with = key
        self.assemble()

    def _registered(self, name: str, model: Model) -> str:
        """A model that is registered under this name already gets no second version."""
        same = [each for each in versions_of(model, self.registry) if each.rpartition("@")[0] == name]
        return same[0] if same else self.registry.save(name, model)

    def _fit_key(self) -> Any:
        table = runnable(self.table)
        return [*map(table.get, ("data", "fit", "model")), table.get("validate", {}).get("stretch")]

    def _verdict_key(self) -> Any:
        label = self.current and self.current.label
        checked = label and [each.number for each in self.registry.validations(label)]
        return [label, checked, *(self.table.get(key) or {} for key in ("controller", "plant", "verify"))]
