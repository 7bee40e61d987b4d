"""Does the monitor find a changed gain, and does it keep from blaming the model for a load? Seeded random loops."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from scipy.signal import lfilter

import sysid_mpc as sm
from benchmarks.harness import Figure
from sysid_mpc.common.arrays import Array
from sysid_mpc.models import FitInfo, ProcessModel, white_noise
from sysid_mpc.monitor.assessment import Findings, assess
from sysid_mpc.monitor.conclusion import conclude
from sysid_mpc.monitor.operation import of_log
from sysid_mpc.plants import get_plant

SEEDS = range(100)
LOADS = ("input step", "output step", "slow step", "ramp", "wander", "cycle", "steps")


def random_model(random: np.random.Generator) -> ProcessModel:
    """Of one to three loops, with interaction. One in six has a level."""
    count = random.choice([1, 1, 2, 2, 2, 3])
    shape = (count, count)
    gains = np.where(np.eye(count), 1.0, random.uniform(0.3, 0.6, shape) / max(count - 1, 1) ** 0.5) * random.choice(
        [-1, 1], shape
    )
    lags, ramps = random.uniform(8, 30, shape), np.zeros(shape)
    if random.random() < 1 / 6:
        gains[0], lags[0], ramps[0] = gains[0] / 30, lags[0] / 5, 1
    second = lags * random.uniform(0, 0.4, shape) * (random.random(shape) < 0.5) * (1 - ramps)
    info = FitInfo(ranges={f"u{j + 1}": (-1.0, 1.0) for j in range(count)})
    noise = white_noise(random.uniform(0.01, 0.05) ** 2 * np.eye(count))
    return ProcessModel(
        gains, lags, random.uniform(1, 10, shape), second_lags=second, integrators=ramps, noise=noise, info=info
    )


def load_of(kind: str, random: np.random.Generator, samples: int) -> Array:
    time, at = np.arange(samples), random.integers(samples // 10, 9 * samples // 10)
    if kind == "wander":
        return np.asarray(lfilter([0.1], [1, -0.99], random.standard_normal(samples)) * (time > at / 2))
    if kind == "steps":
        return np.cumsum(random.standard_normal(samples) * (random.random(samples) < 6 / samples))
    shapes = {"slow step": -np.expm1(-np.maximum(time - at, 0) / 60), "ramp": np.clip((time - at) / 300, 0, 1)}
    shapes["cycle"] = np.sin(time / random.uniform(8, 40)) * (time > at / 2) / 2
    return np.asarray(shapes.get(kind, time >= at) * random.choice([-1, 1]))


def operate(
    seed: int, factor: float, load: str | None, moving: bool, logged: bool = True
) -> tuple[Findings, tuple[str, str]]:
    """The findings, and the pair whose gain was multiplied by `factor`, from the start or from a third of the way.

    Every parameter of the model is about 5 % off besides. Set-points that are `moving` make three steps each.
    """
    random = np.random.default_rng([seed, 18])
    model = random_model(random)
    count, samples = len(model.inputs), 600 + 600 * len(model.inputs)
    off = {key: getattr(model, key) * random.normal(1, 0.05, (count, count)) for key in ("gains", "lags", "dead_times")}
    (i, j), start = random.integers(count, size=2), random.choice([0, samples // 3])
    truth = replace(model, **off)
    change = replace(truth, gains=truth.gains * (factor - 1) * np.outer(np.eye(count)[i], np.eye(count)[j]))
    plant, extra = (get_plant("plant", model=each).dynamics(1.0) for each in (truth, change))
    setpoint = np.zeros((samples, count))
    for own in setpoint.T if moving else ():
        for at in (np.arange(3) + random.uniform(0.1, 0.8, 3)) * samples / 3:
            own[int(at) :] = own[int(at)] + random.uniform(0.5, 1.0) * (
                -np.sign(own[int(at)]) or random.choice([-1, 1])
            )
    loads = (
        np.outer(load_of(load, random, samples), random.uniform(0.3, 1.5) * np.eye(count)[random.integers(count)])
        if load
        else 0 * setpoint
    )
    at_input = load in ("input step", "steps")
    noise = random.standard_normal((samples, count)) * np.sqrt(model.noise.covariance[0, 0] if model.noise else 0)
    mpc, u, y = sm.MPC(model, u_min=-5, u_max=5, du_max=1), np.zeros((samples, count)), np.zeros((samples, count))
    for k in range(samples):
        y[k] = np.add(plant.values(), extra.values()) + noise[k] + loads[k] * (not at_input)
        u[k] = mpc.step(y[k], setpoint[k]).u
        plant.advance((u[k] + loads[k] * at_input).tolist())
        extra.advance(((u[k] - u[max(start - 1, 0)] * bool(start)) * (k >= start)).tolist())
    operation = of_log(sm.Dataset(u, y), setpoint if logged else np.nan * setpoint, mpc.limits)
    return assess(model, operation, mpc.tuning, {}), (model.outputs[i], model.inputs[j])


def finds(seed: int, logged: bool = True) -> tuple[bool, bool, bool]:
    """Whether the right pair is named; alone; and with its gain within a quarter. Half of the loops have a load."""
    factor = (0.5, 2.0)[seed % 2]
    findings, pair = operate(seed, factor, LOADS[seed % len(LOADS)] if seed % 4 > 1 else None, True, logged)
    named = {(each.output, each.input): each.ratio for each in findings.pairs if each.finding == "changed"}
    return pair in named, list(named) == [pair], abs(named.get(pair, 0.0) / factor - 1) < 0.25


def blames(seed: int, logged: bool = True) -> bool:
    """Set-points move in two loops of three."""
    return not conclude(operate(seed, 1.0, LOADS[seed % len(LOADS)], bool(seed % 3), logged)[0]).passed


def measure() -> Iterator[Figure]:
    for logged, which in ((True, ""), (False, ", set-points not logged")):
        found, alone, sized = np.mean(Parallel(-1)(delayed(finds)(seed, logged) for seed in SEEDS), axis=0)
        yield Figure(
            f"Halved or doubled gains named{which}",
            found,
            0.9,
            True,
            (f"{alone:.2f} alone, {sized:.2f} within a quarter"),
        )
        blamed = Parallel(-1)(delayed(blames)(seed, logged) for seed in SEEDS)
        yield Figure(f"Loads blamed on the model{which}", float(np.mean(blamed)), 0.05, False, f"{len(blamed)} loops")
