"""From the options of a step test to its registered model."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import seconds
from sysid_mpc.common.errors import ControllerError, SettingsError
from sysid_mpc.common.names import find
from sysid_mpc.common.wording import command
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.live.approval import Candidate, find_controller
from sysid_mpc.live.journal import Cycle
from sysid_mpc.live.tags import Tags, read_tags
from sysid_mpc.models import Model
from sysid_mpc.pipeline.stages import find_plant
from sysid_mpc.plants import Plant, PlantSettings, Simulator
from sysid_mpc.registry import Registry
from sysid_mpc.step_test.journalling import StepJournal, sole_writer
from sysid_mpc.step_test.rehearsal import rehearse
from sysid_mpc.step_test.review import fitted, whole_model
from sysid_mpc.step_test.reviewers import BackgroundReviewer, Reviewer
from sysid_mpc.step_test.session import StepSession
from sysid_mpc.step_test.specification import Specification, nil_model, specify
from sysid_mpc.step_test.tester import Tester

_ROLES = ("inputs", "outputs", "disturbances")
_LIMITS = ("u_min", "u_max", "du_max", "u_step", "y_min", "y_max")


@dataclass(frozen=True, eq=False)
class Result:
    """`model` is None if the data gave none, and `trouble` then says why. `needed` is the plant time still to go."""

    model: Model | None
    data: Dataset | None
    finished: bool
    needed: float
    trouble: str


class StepTest:
    """One test, on the server of a tags file or on a simulated plant. `options` has the flags that were given."""

    def __init__(self, registry: Registry, where: Path | str, options: Mapping[str, Any], model: str | None) -> None:
        self.candidate = _passed_controller(registry, model) if model else None
        self._plant: Plant | None = None
        self._tags: Tags | None = None
        source: Plant | Tags
        if isinstance(where, Path):
            source = read_tags(where, self.candidate.model if self.candidate else None)
        else:
            source = self._plant = find_plant(PlantSettings(name=where), registry)
        self.specification = _specified(source, options, self.candidate)
        self._tags = source.of(self.specification.signals) if isinstance(source, Tags) else None
        self.session: StepSession | None = None
        self.earlier = 0

    @property
    def place(self) -> str:
        return self._tags.endpoint if self._tags else f"the simulated {self._plant and self._plant.name}"

    @contextmanager
    def started(self, journal: Path, write: bool) -> Iterator[Tester]:
        """The tester, with the rows of any earlier run of this journal."""
        reviewer = BackgroundReviewer() if self._tags and write else Reviewer()
        with closing(reviewer), sole_writer(journal):
            acting = write or not self._tags
            self.tester = Tester(
                self.specification, reviewer, self.candidate.controller if self.candidate else None, acting
            )
            self.session = StepSession(self.tester, self._tags, write, journal) if self._tags else None
            self._journal = self.session.journal if self.session else StepJournal(journal, self.tester)
            self.earlier = self._journal.earlier
            yield self.tester

    def cycles(
        self, stopped: Callable[[], bool], connected: Callable[[], None], seed: int = 0
    ) -> Generator[Cycle, None, None]:
        if self.session:
            yield from self.session.run(stopped, connected=connected)
            return
        assert self._plant is not None
        simulator = Simulator(self._plant, self.tester.dt, seed=seed + self._journal.first)
        with closing(self._journal.open()) as journal:
            for cycle in rehearse(self.tester, simulator, stopped, self._journal.first):
                journal.add(self._journal.row(cycle))
                yield cycle

    def result(self) -> Result:
        """The model that ended the test, or else the best that its data give."""
        tester, signals = self.tester, self.specification.signals
        situation = tester.situation()
        found = tester.review if tester.review.finished else fitted(situation)
        if found.model is None or found.progress is None:
            return Result(None, None, False, np.inf, found.trouble)
        model = whole_model(found.model, situation, self.candidate.reference if self.candidate else "")
        record = {"journal": self._journal.path.name, "rows": found.rows, "finished": found.finished}
        model = replace(model, info=replace(model.info, settings=model.info.settings | {"step_test": record}))
        roles: dict[str, Any] = {role: getattr(signals, role) for role in (*_ROLES, "units")}
        data = Dataset(situation.u, situation.y, signals.dt, d=situation.d, **roles)
        return Result(model, data, found.finished, found.progress.needed, "")


def _passed_controller(registry: Registry, name: str) -> Candidate:
    """A failed validation is no objection here: it is the usual reason for the test."""
    candidate = find_controller(registry, name, None)
    if objection := replace(candidate, failed_validations={}).objection:
        raise ControllerError(f"A test in closed loop needs a passed controller. {objection}")
    if candidate.model.unstable:
        again = command("fit", "JOURNAL", "--feedback")
        raise ControllerError(
            f"{candidate.reference} is unstable, so its step responses never end. Move its set-points "
            f"instead, and then: {again}"
        )
    return candidate


def _specified(source: Plant | Tags, options: Mapping[str, Any], candidate: Candidate | None) -> Specification:
    limits = {key: options[key] for key in _LIMITS if key in options}
    if candidate:
        controller = candidate.controller
        for key in ("outputs", "disturbances", "u_step"):
            if key in options:
                raise SettingsError(
                    f"With --model, {key} comes from the controller. Leave out --{key.replace('_', '-')}."
                )
        if abs(options.get("dt", controller.dt) / controller.dt - 1) > 1e-9:
            raise SettingsError(
                f"The controller of {candidate.reference} runs every {controller.dt:g} s. Leave out --dt."
            )
        limits |= {"u_step": controller.tuning.get("u_step")}
        signals = candidate.model.resample(controller.dt)
        return specify(signals, options["amplitude"], limits, options.get("inputs"), controller.limits)
    if isinstance(source, Tags) and "dt" not in options:
        raise SettingsError(
            "Give --dt, the seconds from one cycle to the next: about a fiftieth of the time to steady state."
        )
    names = {role: _chosen(list(getattr(source, role)), options.get(role), role) for role in _ROLES}
    dt = seconds(options.get("dt", getattr(source, "dt", None)), "--dt")
    signals = nil_model(**names, dt=dt, units=getattr(source, "units", {}))
    if isinstance(source, Plant):
        own = [source.inputs.index(name) for name in signals.inputs]
        of_plant = {
            "u_min": source.u_min,
            "u_max": source.u_max,
            "du_max": source.input_rate * dt,
            "u_step": source.input_step,
        }
        for key, values in of_plant.items():
            given = limits.get(key, {})
            limits[key] = (
                dict(zip(signals.inputs, values[own].tolist(), strict=True)) | dict(given)
                if isinstance(given, Mapping)
                else given
            )
    return specify(signals, options["amplitude"], limits)


def _chosen(known: list[str], wanted: list[str] | None, role: str) -> list[str]:
    return known if wanted is None else [known[find(name, known, role[:-1])] for name in wanted]
