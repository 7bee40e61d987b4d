"""Models of every kind with every field filled, and a bit-for-bit comparison."""

import dataclasses
import math

import numpy as np

from sysid_mpc.models import (
    ArxModel,
    BlockOrientedModel,
    FitInfo,
    Noise,
    NonlinearStateSpace,
    Pair,
    ProcessModel,
    Ranked,
    StateSpace,
    StepResponseModel,
    TransferFunctionModel,
    Uncertainty,
)

KINDS = ("state-space", "arx", "process", "step-response", "transfer-function")
NONLINEAR_KINDS = ("block-oriented", "nonlinear-state-space")
LABELS = {
    "inputs": ("FC-2/PID1/OUT.CV", '=1+1, "pump"; 2'),
    "disturbances": ("外気温",),
    "outputs": ("LI-3/AI1/PV.CV", "Nivå °C"),
    "units": {"Nivå °C": "°C", "FC-2/PID1/OUT.CV": "%"},
    "u0": [50.1, 1 / 3],
    "y0": [12.4, -1e-7],
    "d0": [21.0],
    "dt": 2.5,
}


def bare(kind, seed=0, **changes):
    """A stable model with two inputs, a disturbance and two outputs."""
    rng, labels = np.random.default_rng(seed), LABELS | changes
    if kind == "state-space":
        A = rng.normal(size=(3, 3))
        A *= 0.85 / np.abs(np.linalg.eigvals(A)).max()
        return StateSpace(A, rng.normal(size=(3, 3)), *rng.normal(size=(2, 2, 3)), delays=[0, 3, 1], **labels)
    if kind == "arx":
        a, b = rng.uniform(-0.2, 0.2, (2, 2, 2)), rng.normal(size=(2, 2, 3))
        return ArxModel(a, b, delays=rng.integers(0, 4, (2, 3)), **labels)
    if kind == "process":
        gains, lags, dead_times, second_lags = rng.uniform(1, 12, (4, 2, 3))
        return ProcessModel(gains, lags, dead_times, second_lags=second_lags, leads=1.5, **labels)
    pairs = rng.normal(size=(2, 3, 2)), rng.uniform(-0.45, 0.45, (2, 3, 2, 2))
    if kind == "transfer-function":
        return TransferFunctionModel(*pairs, delays=rng.integers(1, 4, (2, 3)), **labels)
    if kind == "block-oriented":
        curve = np.c_[np.ones(4), np.arange(4), rng.uniform(size=(4, 2))]
        return BlockOrientedModel(*pairs, input_curves=curve, output_curves=curve, z0=[1, 2], **labels)
    if kind == "nonlinear-state-space":
        shapes = [(2, 3, 7), (2, 2, 5), (2, 2), (2, 3, 4), (2, 4, 5), (2, 4), (2, 1)]
        return NonlinearStateSpace(*(0.1 * rng.normal(size=each) for each in shapes), [[0, 1, 2]] * 2, **labels)
    curve = 1 - np.exp(-np.arange(12)[:, None, None] / rng.uniform(1, 3, (2, 3)))
    return StepResponseModel(curve * rng.normal(size=(2, 3)), spacing=5.0, **labels)


def full(kind, seed=0):
    """`bare` with a noise model, uncertainty and the record of a fit."""
    rng = np.random.default_rng(seed)
    noise = Noise(0.5 * np.eye(1), rng.normal(size=(1, 2)), rng.normal(size=(2, 1)), np.diag([0.1, 0.2]))
    low = rng.normal(size=(5, 2, 3))
    gain_low, gain_high = np.array([[-np.inf, np.nan, -0.0]] * 2), np.full((2, 3), np.inf)
    draws = tuple(bare(kind, seed + i) for i in (1, 2, 3))
    info = FitInfo(
        method="dsr",
        label="dsr, order 3",
        settings={"order": None, "nil": {"Nivå °C": ["外気温"]}, "feedback": False, "horizon": 20},
        scores={"held_out_error": math.nan, "worst": -math.inf, "text": "NaN", "third": 1 / 3},
        sources={"C:\\logs\\prøve.csv": "ab" * 32},
        ranges={"Nivå °C": (0.1, math.inf)},
        pairs=(Pair("Nivå °C", "外気温", 1.5, -math.inf, math.inf, math.nan, 0.0, False, "not identified", "Again."),),
        ranking=(Ranked("dsr", "order 3", 21, 4.5, math.nan, (4.0, math.inf), True),),
        warnings=("Two\nlines.",),
    )
    uncertainty = Uncertainty(np.arange(5.0), low, low + 1, gain_low, gain_high, draws)
    return dataclasses.replace(bare(kind, seed), noise=noise, uncertainty=uncertainty, info=info)


def fingerprint(value):
    """Equal only for values of the same types and the same bits."""
    if dataclasses.is_dataclass(value):
        return type(value), {field.name: fingerprint(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, repr(value.tolist())
    if isinstance(value, dict):
        return {key: fingerprint(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return type(value), [fingerprint(each) for each in value]
    return repr(value)
