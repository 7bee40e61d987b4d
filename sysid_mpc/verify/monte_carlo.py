"""The controller on many plausible plants: draws from the model's uncertainty, behind gain and delay errors."""

from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.progress import Progress
from sysid_mpc.control.blocks.pairwise import adjust_pairs, dead_times
from sysid_mpc.control.blocks.scales import input_steps
from sysid_mpc.models import Model
from sysid_mpc.plants.from_model import ModelPlant
from sysid_mpc.verify.controller_factory import ControllerFactory
from sysid_mpc.verify.delay_margin import feasible_delays, storage_delays
from sysid_mpc.verify.loop import Loop
from sysid_mpc.verify.metrics import measure
from sysid_mpc.verify.results import MonteCarlo
from sysid_mpc.verify.robustness import FrequencyLoop
from sysid_mpc.verify.settings import VerifySettings
from sysid_mpc.verify.setup import Setup, resting_at
from sysid_mpc.verify.signal_map import connect
from sysid_mpc.verify.timeline import Timeline

_RUNS_PER_TASK = 6
"""A task in another process has to build its controller, which several runs then share."""
_SAMPLES_PER_RUN = 800
"""Where runs are longer than this, only the least robust are simulated, to about the same total."""
_LEAST_SIMULATED = 6
_CORNERS = ((1, 1), (-1, 1), (1, -1), (-1, -1))
"""The first runs take the errors of gain and delay to their ends, in these directions."""


@dataclass(frozen=True, eq=False)
class _Case:
    """`gain` is (inputs,), and `delay` (outputs, inputs) in samples."""

    draw: Model
    gain: Array
    delay: Array


def monte_carlo(
    timeline: Timeline,
    factory: ControllerFactory,
    frequency: FrequencyLoop,
    settings: VerifySettings,
    progress: Progress,
) -> MonteCarlo:
    """The nominal loop must be stable."""
    from joblib import Parallel, delayed

    setup = timeline.setup
    draws = setup.model.uncertainty.draws if setup.model.uncertainty else ()
    plants = [_centred(draw, setup) for draw in draws[: settings.monte_carlo] or [setup.model]]
    timed = [(plant, dead_times(input_steps(plant))) for plant in plants]
    delay_error = np.maximum(setup.delay_error, storage_delays(setup.model)) / setup.dt
    cases = [_case(run, *timed[run % len(timed)], settings, delay_error) for run in range(settings.monte_carlo)]
    stable, peaks = _margins(cases, frequency)

    samples = timeline.stages[-1].start + setup.sizes.time_scale
    chosen = np.argsort(-np.where(stable, peaks, 0.0), kind="stable")
    chosen = np.sort(chosen[: max(len(cases) * _SAMPLES_PER_RUN // samples, _LEAST_SIMULATED)])
    light = replace(setup, model=replace(setup.model, uncertainty=None))
    timelines = [_scripted(timeline, light, cases[run]) for run in chosen]
    tasks = (
        delayed(_simulate)(factory, timelines[i : i + _RUNS_PER_TASK]) for i in range(0, len(timelines), _RUNS_PER_TASK)
    )
    progress("Monte Carlo", 0, 1)
    y, u, settled = zip(*(each for batch in Parallel()(tasks) for each in batch), strict=True)
    progress("Monte Carlo", 1, 1)
    length = max(map(len, y))
    return MonteCarlo(
        scenario=timeline.scenario.name,
        runs=len(cases),
        simulated=len(chosen),
        unstable=int((~stable).sum()),
        unsettled=int((stable[chosen] & ~np.array(settled)).sum()),
        draws=len(draws[: len(cases)]),
        gain_error=settings.gain_error,
        delay_error=delay_error.max(axis=0) * setup.dt,
        times=np.arange(length) * setup.dt,
        setpoint=np.where(setup.specification.tracked, timeline.setpoints(length), np.nan),
        y=_envelope(y, length),
        u=_envelope(u, length),
    )


def _centred(draw: Model, setup: Setup) -> Model:
    """The draw's dynamics, at rest where the set-up's plant is."""
    return replace(resting_at(draw, setup.u0, setup.y0), noise=None, uncertainty=None)


def _case(run: int, plant: Model, dead_time: Array, settings: VerifySettings, delay_error: Array) -> _Case:
    """Each input gets a share of the errors, from -1 to 1."""
    gain, share = np.random.default_rng([settings.seed, run]).uniform(-1, 1, (2, len(plant.inputs)))
    if run < len(_CORNERS):
        gain[:], share[:] = _CORNERS[run]
    return _Case(plant, 1 + settings.gain_error * gain, feasible_delays(plant, dead_time, delay_error, share))


def _margins(cases: list[_Case], frequency: FrequencyLoop) -> tuple[Array, Array]:
    """Whether each loop is stable, and its peak sensitivity."""
    responses = {draw: frequency.response(draw) for draw in {case.draw for case in cases}}
    stable, peaks = np.empty(len(cases), bool), np.empty(len(cases))
    for run, case in enumerate(cases):
        response = frequency.with_errors(responses[case.draw], case.gain, case.delay)
        stable[run], peaks[run] = frequency.stable(case.draw, response), frequency.sensitivity(response).max()
    return stable, peaks


def _scripted(timeline: Timeline, setup: Setup, case: _Case) -> Timeline:
    """What all outputs share of an added delay is the simulator's. Any rest goes into the model."""
    shared = np.maximum(case.delay.min(axis=0), 0.0)
    rest = np.pad(case.delay - shared, ((0, 0), (0, len(case.draw.disturbances))))
    plant = ModelPlant(adjust_pairs(case.draw, delays=rest) if rest.any() else case.draw)
    setup = replace(setup, plant=plant, signal_map=connect(setup.model, plant), gain=case.gain, delay=shared * setup.dt)
    stages = tuple(replace(stage, d=plant.d0) for stage in timeline.stages)
    return replace(timeline, setup=setup, stages=stages, noise=plant.noise)


def _simulate(factory: ControllerFactory, timelines: list[Timeline]) -> list[tuple[Array, Array, bool]]:
    """For each run, the outputs, the inputs and whether it settled."""
    results = []
    for timeline in timelines:
        loop = Loop(factory.controller(), timeline, seed=0)
        loop.finish()
        run = measure(loop, loop.length)
        results.append((run.y, run.u, not np.isinf(run.metrics.responses[-1].settling_time).any()))
    return results


def _envelope(series: tuple[Array, ...], length: int) -> Array:
    """A run that came to rest early stays there. One that blew up counts until it did."""
    padded = np.array([np.pad(each, ((0, length - len(each)), (0, 0)), mode="edge") for each in series])
    padded.sort(axis=0)
    last = np.maximum((~np.isnan(padded)).sum(axis=0) - 1, 0)
    return np.take_along_axis(padded, np.array([0 * last, last // 2, last]), axis=0)
