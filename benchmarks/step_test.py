"""The adaptive test beside our own fixed PRBS at equal amplitude: the plant time for one model error."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from joblib import Parallel, delayed

import sysid_mpc as sm
from benchmarks.harness import Figure
from sysid_mpc.common.arrays import Array
from sysid_mpc.models import ProcessModel
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.plants import Plant, Simulator, get_plant
from sysid_mpc.step_test.pretest import REST
from sysid_mpc.step_test.rehearsal import rehearse
from sysid_mpc.step_test.reviewers import Reviewer
from sysid_mpc.step_test.specification import nil_model, specify
from sysid_mpc.step_test.tester import Tester

SEEDS = range(6)
PLANTS = (
    "quad-tank-min",
    "quad-tank-nonmin",
    "quad-tank-rig",
    "three-tank",
    "cstr",
    "steam-heater",
    "wood-berry",
    "shell-fractionator",
    "lv-column",
)
"""The level of two-tank is left out of the comparison: a PRBS on its one-sided actuators would empty it."""
NOISE, LOAD = 0.1, 0.1
"""Of the largest effect of one amplitude on each output: white noise, and a load that wanders as fast as the plant."""
LONGEST = 10
"""Settling times, after which a test that has not ended is cut off."""


def plant_of(name: str) -> tuple[Plant, Array]:
    """With its amplitudes. The column is Skogestad's, with two time constants and a relative gain of 35."""
    if name != "lv-column":
        plant = get_plant(name)
        return plant, np.array([5.0]) if name == "steam-heater" else plant.amplitudes[: len(plant.inputs)]
    gains, lags = np.array([[87.8, -86.4], [108.2, -109.6]]), np.full((2, 2), 194 * 60.0)
    leads = np.array([[0, 87.8 * 15 - 1.4 * 194], [0, 108.2 * 15 + 1.4 * 194]]) * 60 / np.abs(gains)
    second = np.array([[0, 900.0], [0, 900.0]])
    model = ProcessModel(gains, lags, np.full((2, 2), 300.0), 300.0, second_lags=second, leads=leads)
    return get_plant(name, model=model), np.full(2, 0.01)


class Disturbed(Simulator):
    """`loads` keeps what was added to each reading."""

    def __init__(self, case: "Case", seed: int) -> None:
        super().__init__(case.plant, noise=0.0)
        self._case, self._random, self.loads = case, np.random.default_rng([seed, 7]), list[Array]()
        self._load = self._random.standard_normal(len(case.effect))

    def measure(self) -> list[float]:
        case, (white, push) = self._case, self._random.standard_normal((2, len(self._load)))
        pole = np.exp(-4 / case.settling)
        self._load = pole * self._load + np.sqrt(1 - pole**2) * push
        self.loads.append(case.noise * case.effect * (NOISE * white + LOAD * self._load))
        readings = super().measure()
        return [*(readings[: len(white)] + self.loads[-1]).tolist(), *readings[len(white) :]]


@dataclass(frozen=True, eq=False)
class Case:
    """`settling` is in samples. `noise` scales the noise and the load."""

    plant: Plant
    amplitude: Array
    settling: int
    steps: Array
    noise: float = 1.0

    @classmethod
    def of(cls, name: str) -> "Case":
        plant, amplitude = plant_of(name)
        settling = max(round(settling_time(truth := plant.linearize()) / plant.dt), 100 * int(truth.integrating.any()))
        return cls(plant, amplitude, settling, truth.step_response(settling) * amplitude)

    @property
    def effect(self) -> Array:
        return np.asarray(np.abs(self.steps).max(axis=(0, 2)))

    def errors(self, model: sm.Model) -> tuple[float, float]:
        """The model error, and its first part alone.

        That is the rms error of the step responses until they settle, beside each output's largest. The second is the
        error of the gain matrix G times its inverse, on which a controller's stability rests.
        """
        true, wrong = (
            each / self.effect[:, None]
            for each in (self.steps, model.step_response(self.settling) * self.amplitude - self.steps)
        )
        of_steps, of_gains = np.mean(wrong**2), np.sum((wrong[-1] @ np.linalg.pinv(true[-1])) ** 2) / len(true[-1])
        return float(np.sqrt(of_steps + of_gains)), float(np.sqrt(of_steps))

    def tester(self, room: float = np.inf) -> Tester:
        """The outputs may move by `room` times the effect of one amplitude."""
        plant, reach = self.plant, 10 * self.amplitude
        limits = {
            "u_min": np.maximum(plant.u_min, plant.u0 - reach),
            "u_max": np.minimum(plant.u_max, plant.u0 + reach),
        }
        limits |= {
            "y_min": plant.y0 - room * self.effect,
            "y_max": plant.y0 + room * self.effect,
            "u_step": plant.input_step,
        }
        signals = nil_model(plant.inputs, plant.outputs, (), plant.dt, {})
        return Tester(
            specify(signals, self.amplitude, {key: each.tolist() for key, each in limits.items()}), Reviewer()
        )


def adaptive(case: Case, seed: int, room: float = np.inf) -> tuple[Tester, Disturbed]:
    tester, simulator = case.tester(room), Disturbed(case, seed)
    for _ in rehearse(tester, simulator, lambda: tester.ended or len(tester.history) >= LONGEST * case.settling):
        pass
    return tester, simulator


def prbs(case: Case, seed: int, samples: int) -> tuple[Array, Array]:
    """The schedule is told the true time to steady state, and pays for no pretest."""
    plant, simulator, y = case.plant, Disturbed(case, seed), []
    keys = {"center": plant.u0, "dt": plant.dt, "duration": 2 * LONGEST * case.settling * plant.dt, "seed": seed}
    u = sm.design_test(plant.inputs, case.settling * plant.dt, case.amplitude, **keys).u
    u = np.vstack([np.tile(plant.u0, (REST, 1)), u])[:samples]
    for each in u.tolist():
        y.append(simulator.measure()[: len(plant.outputs)])
        simulator.advance(each)
    return u, np.array(y)


def one_run(name: str, seed: int) -> list[tuple[float, float]]:
    """The errors of one method's fits: at three points of the adaptive test, and of a PRBS up to twice as long."""
    case = Case.of(name)
    ours = adaptive(case, seed)[0].history
    lengths = (len(ours) * 2 ** np.linspace(-1, 1, 5)).astype(int)
    theirs = prbs(case, seed, lengths[-1])
    logs = [(ours.u[:n], ours.y[:n]) for n in lengths[:3]] + [(theirs[0][:n], theirs[1][:n]) for n in lengths]
    with warnings.catch_warnings(action="ignore", category=sm.SysidMpcWarning):
        return [case.errors(sm.fit(sm.Dataset(*each, case.plant.dt), "process", feedback=False)) for each in logs]


def overrun(name: str, seed: int) -> float:
    """How far an output passed a limit, beyond noise and load, in its room: half of an amplitude's effect."""
    case = replace(Case.of(name), noise=0.3)
    tester, simulator = adaptive(case, seed, 0.5)
    passed = np.abs(tester.history.y - case.plant.y0) - 0.5 * case.effect
    return float(((passed - np.abs(simulator.loads).max(axis=0)) / (0.5 * case.effect)).max())


def time_ratios(seeds: range) -> Array:
    """(plants, 2), by each of the two errors. That of a PRBS falls with the root of its length, or faster at first."""
    runs = Parallel(-1)(delayed(one_run)(name, seed) for name in PLANTS for seed in seeds)
    ours, theirs = np.split(np.log(runs).reshape(len(PLANTS), len(seeds), -1, 2).mean(axis=1), [3], axis=1)
    per_doubling = np.maximum(-np.polyfit(np.linspace(-1, 1, 5), theirs.mean(axis=0), 1)[0], np.log(2) / 2)
    return np.asarray(2 ** -(0.5 + (theirs.mean(axis=1) - ours.mean(axis=1)) / per_doubling))


def measure() -> Iterator[Figure]:
    ratios = time_ratios(SEEDS)
    mean, by_steps = np.exp(np.log(ratios).mean(axis=0))
    detail = ", ".join(f"{name} {each:.2f}" for name, each in zip(PLANTS, ratios[:, 0], strict=True))
    detail += f"; by the step responses alone {by_steps:.2f}"
    yield Figure("Plant time of the adaptive test over the PRBS's", mean, 0.6, False, detail)
    passed = Parallel(-1)(delayed(overrun)(name, seed) for name in (*PLANTS, "two-tank") for seed in SEEDS[:3])
    yield Figure(
        "Worst passing of a limit beyond noise and load, in its room", max(passed), 0.0, False, f"{len(passed)} tests"
    )
