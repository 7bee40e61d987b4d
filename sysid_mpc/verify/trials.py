"""Run the scenarios, each with the controller and with the baseline."""

from dataclasses import replace

import numpy as np

from sysid_mpc.common.progress import Progress
from sysid_mpc.control import MPC, LinearLaw, Prediction, ScheduledMPC
from sysid_mpc.verify.checks import Evidence
from sysid_mpc.verify.controller_factory import ControllerFactory
from sysid_mpc.verify.default_scenarios import DefaultScenarios
from sysid_mpc.verify.loop import Loop
from sysid_mpc.verify.metrics import measure
from sysid_mpc.verify.operating_range import find_ends, visits
from sysid_mpc.verify.results import Trial
from sysid_mpc.verify.settings import VerifySettings
from sysid_mpc.verify.setup import Setup, Specification
from sysid_mpc.verify.timeline import Timeline, compile_scenario

_MOVED = 0.02
_BASELINE_WAIT = 500
"""The baseline may draw a run out to twice what the controller needed, but by no more than this many samples."""


class Trials:
    """The scenarios of one verification. `probe` is that of the Monte Carlo run.

    `no_room` says that there are set-points, but no room to step any. `ends` are those of the range that are visited.
    """

    def __init__(
        self,
        setup: Setup,
        controller: ControllerFactory,
        baseline: ControllerFactory | None,
        settings: VerifySettings,
        settling_limit: float,
        preview: bool = False,
    ) -> None:
        self._controller, self._baseline, self._seed = controller, baseline, settings.seed
        self._baseline_specification = baseline and Specification.of(baseline, setup.model)
        self._timelines = [compile_scenario(each, setup, settling_limit) for each in settings.scenarios]
        defaults, derived = DefaultScenarios(setup), []
        start = self._finished(compile_scenario(defaults.start_up(), setup, settling_limit))
        if (np.abs(start.u[: start.done] - setup.u0) > _MOVED * setup.sizes.u).any():
            defaults.lead, derived = start.done * setup.dt, [defaults.start_up()]
        self._noise = defaults.noise()
        self.ends = find_ends(setup, settings.operating_range) if settings.derived else []
        if settings.derived:
            derived += defaults.scenarios() + ([self._noise] if self._noise else [])
            self._timelines += [compile_scenario(each, setup, settling_limit) for each in derived]
        if preview:
            self._timelines += [compile_scenario(each, setup, settling_limit) for each in defaults.steps_and_load()]
        self._timelines += visits(setup, self.ends, defaults.lead, settling_limit)
        self.no_room = setup.specification.tracked.any() and next(defaults.steps(), None) is None
        self.probe = compile_scenario(defaults.probe(), setup, settling_limit)

    def law(self, setup: Setup | None = None) -> LinearLaw:
        """The controller's linear law where the plant rests, or where it does in another set-up.

        That of a controller that learns is taken after it has run the probe.
        """
        controller = self._controller.controller()
        loop = Loop(controller, replace(self.probe, setup=setup or self.probe.setup), self._seed)
        if self._controller.learns:
            loop.finish()
        return controller.linear_law()

    def plan(self) -> Prediction | None:
        """What an MPC plans as the probe's event strikes or, if that is a load, once it has shown."""
        controller, stage = self._controller.controller(), self.probe.stages[-1]
        if not isinstance(controller, MPC | ScheduledMPC):
            return None
        Loop(controller, self.probe, self._seed).advance(
            stage.start + 1 + stage.upset * (self.probe.setup.sizes.memory + 3)
        )
        return controller.prediction()

    def run(self, progress: Progress) -> tuple[tuple[Trial, ...], list[Evidence]]:
        """What the report shows, and what the checks judge."""
        results = []
        for done, timeline in enumerate(self._timelines):
            progress("Scenarios", done, len(self._timelines))
            results.append(self._trial(timeline))
        progress("Scenarios", len(results), len(results))
        return tuple(trial for trial, _ in results), [evidence for _, evidence in results]

    def _trial(self, timeline: Timeline) -> tuple[Trial, Evidence]:
        setup = timeline.setup
        # A noisy loop never comes to rest, so its quiet twin sets the length.
        twinned = timeline.noise.any() and timeline.scenario is not self._noise
        first = self._finished(replace(timeline, noise=0 * timeline.noise) if twinned else timeline)
        quiet, samples, baseline = measure(first, first.length), first.length, None
        if self._baseline and self._baseline_specification:
            alternative = Loop(
                self._baseline.first,
                replace(timeline, setup=replace(setup, specification=self._baseline_specification)),
                self._seed,
            )
            alternative.finish(samples + min(samples, _BASELINE_WAIT))
            samples = max(samples, alternative.length)
            alternative.advance(samples)
            baseline = measure(alternative, samples)
        shown = Loop(self._controller.controller(), timeline, self._seed) if twinned else first
        shown.advance(samples)
        run = measure(shown, samples)
        setpoint = np.where(setup.specification.tracked, timeline.setpoints(samples), np.nan)
        trial = Trial(
            timeline.scenario, np.arange(samples) * setup.dt, setpoint, shown.d[:samples].copy(), run, baseline
        )
        return trial, Evidence(timeline, run, None if timeline.scenario is self._noise else quiet)

    def _finished(self, timeline: Timeline) -> Loop:
        loop = Loop(self._controller.controller(), timeline, self._seed)
        loop.finish()
        return loop
