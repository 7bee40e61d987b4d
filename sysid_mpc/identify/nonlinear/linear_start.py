"""Linear blocks to start from: the process model's lags, and the poles of the best linear model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.nonlinear.blocks import Blocks, Constants, Key
from sysid_mpc.identify.nonlinear.filters import Filter, in_powers
from sysid_mpc.identify.nonlinear.training import Training
from sysid_mpc.models import Model, ProcessModel
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.transfer_function import through

_HANKEL = 150
"""Rows and columns. A slower response is left to the process model."""


def delay_range(training: Training, i: int, j: int) -> tuple[float, float]:
    """In samples. A held input shows one sample later than its dead time, and with two lags half a sample more."""
    stated = training.knowledge.dead_time[i, j] / training.dt
    least = 0.0 if training.knowledge.direct and not stated > 0 else 1.0
    return (least, training.longest / 4) if np.isnan(stated) else (least + stated, 1.5 + stated)


def from_process(model: ProcessModel, training: Training) -> Blocks:
    """A pair that the linear fit missed starts faintly, like the strongest: an even curve has no mean slope."""
    parts: dict[Key, object] = {}
    records, dt = len(training.records), training.dt
    for i, ramps in enumerate(training.knowledge.integrating):
        strongest = int(np.abs(model.gains[i]).argmax())
        rate = (np.abs(model.gains[i]).max() * dt or 1 / training.longest) if ramps else 0.0
        for j in np.flatnonzero(~training.knowledge.nil[i]).tolist():
            like = (i, j if model.gains[i, j] else strongest)
            poles = _poles(model, like) if model.gains[like] else np.array([0.9])
            poles = poles * np.minimum(1.0, np.exp(-1.5 / training.slowest) / np.abs(poles))
            gain = model.gains[i, j] * (dt / rate if ramps else 1.0) or 0.01
            numerator = [gain, gain * model.leads[i, j] / dt][: 1 + bool(model.leads[i, j])]
            delay = 1 + model.dead_times[like] / dt + 0.5 * max(len(poles) + ramps - len(numerator), 0)
            found = Filter.of(poles, np.array(numerator), delay, delay_range(training, i, j), records)
            parts["pair", i, j] = replace(found, rate=rate)
        parts["offset", i] = Constants(np.zeros(1))
        if ramps:
            parts["ramp", i] = Constants(np.r_[0.0, [each.y[0, i] for each in training.records]])
    return Blocks(parts)


def of_higher_orders(model: Model, like: Filter, i: int, j: int, highest: int) -> Iterator[Filter]:
    """One pair of a linear model, at each order from 2, by the singular vectors of its Hankel matrix (Kung, 1978)."""
    if like.rate or model.unstable or settling_time(model) > 4 * _HANKEL * model.dt:
        return
    pulses = np.diff(model.step_response(4 * _HANKEL)[:, i, j], prepend=0.0)
    if not pulses.any():
        return
    delay = int(np.clip(np.argmax(np.abs(pulses) > 0.02 * np.abs(pulses).max()) - 1, np.ceil(like.delays[0]), _HANKEL))
    later = pulses[delay + 1 :]
    U = np.linalg.svd(linalg.hankel(later[:_HANKEL], later[_HANKEL - 1 : 2 * _HANKEL - 1]))[0]
    for order in range(2, highest + 1):
        poles = np.linalg.eigvals(np.linalg.lstsq(U[:-1, :order], U[1:, :order])[0])
        sections = like.rebuilt(poles, np.ones(1), delay).sections
        columns = through(sections, np.eye(order + 1, len(pulses) - delay))
        yield like.rebuilt(poles, in_powers(np.linalg.lstsq(columns.T, pulses[delay:])[0]), delay)


def _poles(model: ProcessModel, pair: tuple[int, int]) -> Array:
    lag, damping = model.lags[pair], model.damping[pair]
    roots = np.roots([lag**2, 2 * damping * lag, 1.0] if damping else [lag, 1.0])
    roots = np.r_[roots, np.roots([model.second_lags[pair], 1.0])]
    return np.exp(roots * model.dt) + 1e-9 if len(roots) else np.array([0.05])
