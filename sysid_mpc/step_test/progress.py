"""Whether a model is good enough to end the test, and if not, about how long that will take."""

import math
from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import Model
from sysid_mpc.models.analysis import settling_samples

_SHORTEST, _SHORTEST_IF_UNRELATED = 3.0, 10.0
"""Settling times for which a test must run; longer if an output has not answered at all, as its answer may be late."""
_NIL = 0.5
"""A pair is plainly nil once its amplitude cannot move the output by more than this share of the output's own spread.
"""
_GOOD_GAIN, _NEGLIGIBLE, _GOOD_DIRECTION = 0.2, 0.12, 0.3
"""A little within what the grades ask for. They serve only to estimate the time."""
_PATIENCE = 3.0
"""A weak direction is given up if it would take this many times the test so far. It may be nil."""


@dataclass(frozen=True, eq=False)
class Progress:
    """`unfinished` (outputs, tested inputs) marks the pairs that are neither good nor plainly nil.

    `needed` is in seconds: zero when the test is done, and infinite if there is no telling yet.
    """

    unfinished: Array
    needed: float


def progress_of(model: Model, amplitude: Array, u: Array, y: Array) -> Progress:
    """For a model of the tested inputs u. A band narrows with the root of the time for which its input has moved."""
    rows, shape = int((~np.isnan(u).any(axis=1)).sum()), (len(model.outputs), len(amplitude))
    if (bands := model.uncertainty) is None:
        return Progress(np.ones(shape, bool), math.inf)
    own = np.s_[..., : len(amplitude)]
    good = np.reshape([each.grade == "good" for each in model.info.pairs], (shape[0], -1))[own]
    unrelated = np.isin(model.outputs, model.info.scores["unrelated_outputs"])
    largest = np.maximum(np.abs(bands.step_low), np.abs(bands.step_high)).max(axis=0)[own] * amplitude
    spread = np.array([[np.nanstd(each) if np.isfinite(each).any() else 0.0] for each in y.T])
    effects, width = np.abs(model.gain()) * amplitude, (bands.gain_high - bands.gain_low)[own] / 2 * amplitude
    with np.errstate(all="ignore"):
        allowed = np.maximum(_GOOD_GAIN * effects, _NEGLIGIBLE * effects.max(axis=1, keepdims=True) - effects)
        excess = np.nan_to_num(np.where(unrelated[:, None], largest / (_NIL * spread), width / allowed), posinf=np.inf)
    unfinished = ~good & ~(unrelated[:, None] & (excess < 1))
    moved = rows * np.nanvar(u, axis=0) / amplitude**2
    more = np.where(unfinished, np.maximum((excess**2 - 1) * moved, 0.1 * rows), 0.0).max()
    if (weak := model.info.scores.get("weak_direction")) and weak["grade"] != "good" and weak["gain"] < 0.2:
        reach = (weak["gain_high"] - weak["gain_low"]) / 2 / (_GOOD_DIRECTION * weak["gain"] + 1e-300)
        if (wanted := max((min(reach, 1e3) ** 2 - 1) * moved.mean(), 0.1 * rows)) < _PATIENCE * rows or more:
            more = max(more, min(wanted, _PATIENCE * rows))
    shortest = settling_samples(model, amplitude, 2 * rows) * (_SHORTEST_IF_UNRELATED if unrelated.any() else _SHORTEST)
    return Progress(unfinished, math.inf if unrelated.all() else float(max(more, shortest - rows, 0.0) * model.dt))
