"""Nonlinear plants written apart from the package, each a function from inputs at rest to outputs."""

import numpy as np
from scipy.signal import lfilter

import sysid_mpc as sm


def lag(v, samples, delay=0):
    pole = np.exp(-1 / samples)
    return v[0] + lfilter(np.r_[np.zeros(delay + 1), 1 - pole], [1, -pole], v - v[0])


def integrated(rates, x, u, shown, substeps=4):
    """By Euler's method, after a while at the first input."""
    x, y = np.array(x, float), []
    for each in np.vstack([np.tile(u[0], (400, 1)), u]):
        y.append(shown(x))
        for _ in range(substeps):
            x = x + np.array(rates(x, each)) / substeps
    return np.reshape(y[400:], (len(u), -1))


def quick_opening(u):
    """Hammerstein."""
    return 30 + 4 * lag(lag(np.sqrt(u[:, 0]), 14, 4), 4)[:, None]


def purity(u):
    """Wiener: a composition that saturates at both ends."""
    return 100 / (1 + np.exp(-(lag(u[:, 0], 18, 6)[:, None] - 50) / 8))


def thermowell(u):
    """Wiener-Hammerstein: a slow sensor behind a square law."""
    return lag(lag(u[:, 0], 5, 2) ** 2 / 100, 16)[:, None]


def two_valves(u):
    """Hammerstein, two by two, with one pair nil."""
    a, b = 100 * 40 ** (u[:, 0] / 100 - 1), 100 * np.sin(u[:, 1] * np.pi / 200)
    return np.c_[10 + 0.7 * lag(a, 12, 3) - 0.3 * lag(b, 20, 7), 40 + 0.5 * lag(b, 9, 1)]


def exchanger(u):
    """Bilinear: more flow is both cooler and quicker. The first input is steam, and the second flow."""

    def rates(x, v):
        return [(1.2 * v[0] - x[0]) / 6, (v[1] / 50 * (20 - x[1]) + 0.5 * (20 + x[0] - x[1])) / 25]

    return integrated(rates, [60, 40], u, lambda x: x[1])


def conical_tank(u):
    """Both the gain and the lag grow with the level."""
    return integrated(
        lambda x, v: [(v[0] / 50 - np.sqrt(x[0] / 40)) / (0.05 + (x[0] / 70) ** 2)], [30], u, lambda x: x[0], 8
    )


def van_de_vusse(u):
    """The yield peaks within the range, so the gain changes sign."""

    def rates(x, v):
        flow = v[0] / 400
        return [flow * (10 - x[0]) - 0.03 * x[0] - 0.006 * x[0] ** 2, 0.03 * x[0] - (0.06 + flow) * x[1]]

    return 50 * integrated(rates, [5, 1], u, lambda x: x[1])


def linear(u):
    return 20 + 0.6 * lag(lag(u[:, 0], 15, 3), 5)[:, None]


def levels(seed, inputs=1, samples=1500, low=10, high=90, hold=(8, 50)):
    random = np.random.default_rng(seed)
    return np.column_stack(
        [
            np.repeat(random.uniform(low, high, samples), random.integers(*hold, samples))[:samples]
            for _ in range(inputs)
        ]
    )


def log_of(plant, seed, noise=0.02, drift=0.0, **test):
    """A log that starts in motion. Noise and drift are shares of the outputs' spread."""
    u = levels(seed, 2 if plant in (two_valves, exchanger) else 1, **test)
    y, random = plant(u), np.random.default_rng([seed, 1])
    wander = lfilter([1], [1, -0.99], random.standard_normal(y.shape), axis=0) * np.sqrt(1 - 0.99**2)
    return sm.Dataset(
        u[60:], (y + y.std(axis=0) * (noise * random.standard_normal(y.shape) + drift * wander))[60:], dt=2.0
    )


def error_of(model, plant, seed=99, **test):
    """Of a free run on a new test, in percent of the true outputs' spread."""
    u = levels(seed, len(model.inputs), **{"low": 14, "high": 86} | test)
    truth = plant(u)
    simulated = model.simulate(np.vstack([np.tile(u[0], (1000, 1)), u]))[1000:]
    return float(100 * np.max(np.sqrt(np.mean((simulated - truth) ** 2, axis=0)) / truth.std(axis=0)))
