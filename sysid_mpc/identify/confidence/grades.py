"""Describe each pair in a process engineer's terms, grade it, and say what to test again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.wording import duration, number
from sysid_mpc.data.advice import remedy
from sysid_mpc.data.excitation import Excitation
from sysid_mpc.identify.confidence.posterior import Evidence
from sysid_mpc.identify.confidence.weak_direction import WeakDirection
from sysid_mpc.identify.preparation.diagnosis import hold_times
from sysid_mpc.models import Model, Pair, Uncertainty
from sysid_mpc.models.pairs import lag_and_dead_time

_GOOD_GAIN, _GOOD_SHAPE = 0.25, 0.35
"""The widest band of a good pair: a factor of 1.25 either way on the gain, and 35 % of the response's peak."""
_NEGLIGIBLE = 0.15
"""Of the output's strongest pair, each weighed by its input's movement in the test."""
_AIM = 0.1
"""The relative error in a gain that the advised retest would reach."""


@dataclass(frozen=True, eq=False)
class Grades:
    """`unrelated` flags the outputs on which no input was shown to act."""

    pairs: tuple[Pair, ...]
    unrelated: Array
    direction: WeakDirection | None = None


def unidentified(model: Model, excitation: Sequence[Excitation]) -> Array:
    """(outputs, independents): the pairs of an input that only a controller moved, and all of the outputs that it is
    taken to act on, since the controller's inverse then leaves nothing for the other inputs to explain.
    """
    gain = model.gain(disturbances=True)
    columns = np.pad([each is Excitation.NONE for each in excitation], (0, gain.shape[1] - len(excitation))).astype(
        bool
    )
    acting = model.step_response(200, disturbances=True).any(axis=0) | (gain != 0) if columns.any() else gain != 0
    return np.asarray(columns | (acting & columns).any(axis=1, keepdims=True))


def unknown_where(bands: Uncertainty | None, model: Model, excitation: Sequence[Excitation]) -> Uncertainty | None:
    """The bands, made endless for the pairs that are `unidentified`."""
    if bands is None or not (unknown := unidentified(model, excitation)).any():
        return bands
    limits = {"step_low": -np.inf, "step_high": np.inf, "gain_low": -np.inf, "gain_high": np.inf}
    return replace(bands, **{k: np.where(unknown, end, getattr(bands, k)) for k, end in limits.items()})  # type: ignore[arg-type]


def grade(
    model: Model,
    uncertainty: Uncertainty | None,
    evidence: Evidence,
    factor: Array,
    excitation: Sequence[Excitation],
    problems: Mapping[str, str],
) -> Grades:
    """For a model in engineering units; `factor` (outputs, independents) took its responses there from scaled signals.

    `problems` are those of each input's movement.
    """
    gain, names = model.gain(disturbances=True), model.inputs + model.disturbances
    bands = uncertainty or _unknown(gain, model.dt)
    at = np.round(bands.times / model.dt).astype(int)
    steps = model.step_response(int(at[-1]) + 1, disturbances=True)
    peak = np.abs(steps).max(axis=0)
    error = np.maximum(bands.step_high - steps[at], steps[at] - bands.step_low).max(axis=0)
    up, down = bands.gain_high - gain, gain - bands.gain_low
    gain_error = np.maximum(np.where(gain < 0, down, up), np.where(gain < 0, up, down) * (1 + _GOOD_GAIN))
    # Clear of zero by a band's width more, since each output has many points at which to be so by chance.
    width = bands.step_high - bands.step_low
    with np.errstate(invalid="ignore"):
        shown = (np.abs(bands.step_high + bands.step_low) > 2 * width + 1e-9 * factor).any(axis=0) & (peak > 0)
    unknown = unidentified(model, excitation)
    remedies = {j: remedy(names[j], kind) for j, kind in enumerate(excitation) if kind is not Excitation.TEST}
    strongest = (shown * peak / factor).max(axis=1)
    advisor, pairs = _Advisor(evidence, model, problems), []
    for i, j in np.ndindex(gain.shape):
        ramps = bool(model.integrating[i])
        lag, dead_time = lag_and_dead_time(model, steps[:, i, j], i, j) if peak[i, j] else (0.0, 0.0)
        # A response that comes back towards zero is judged by its largest value.
        size = abs(gain[i, j]) if ramps else max(abs(gain[i, j]), peak[i, j] / 3)
        relative_error = gain_error[i, j] / size if size else math.inf
        if evidence.knowledge.nil[i, j] and not peak[i, j] > 1e-6 * factor[i, j]:
            verdict = "good", "Stated to be nil."
        elif unknown[i, j]:
            verdict = "not identified", remedies.get(j) or remedies[excitation.index(Excitation.NONE)]
        elif j in remedies:
            verdict = "questionable" if shown[i, j] else "not identified", remedies[j]
        elif relative_error < _GOOD_GAIN and error[i, j] < _GOOD_SHAPE * peak[i, j]:
            verdict = "good", ""
        elif (peak[i, j] + error[i, j]) / factor[i, j] < _NEGLIGIBLE * strongest[i]:
            verdict = "good", "Little or no effect, beside that of the other inputs."
        else:
            known = shown[i, j] or bands.gain_low[i, j] * bands.gain_high[i, j] > 0
            verdict = (
                "questionable" if known and peak[i, j] and strongest[i] else "not identified",
                advisor.advice(j, relative_error, dead_time + 4 * lag, bool(known)),
            )
        own, low, high = (float(each[i, j]) for each in (gain, bands.gain_low, bands.gain_high))
        pairs.append(Pair(model.outputs[i], names[j], own, low, high, lag, dead_time, ramps, *verdict))
    return Grades(tuple(pairs), (strongest == 0) & ~unknown.any(axis=1) & (uncertainty is not None))


class _Advisor:
    """Names what the test lacked for one input."""

    def __init__(self, evidence: Evidence, model: Model, problems: Mapping[str, str]) -> None:
        self.model, self.feedback, self.problems = model, evidence.knowledge.feedback, problems
        self.holds = hold_times(evidence.records) * model.dt

    def advice(self, independent: int, relative_error: float, settling: float, exists: bool) -> str:
        name, hold = (self.model.inputs + self.model.disturbances)[independent], self.holds[independent]
        or_nil = ", or state that it has no effect" * (not exists)
        if independent >= len(self.model.inputs):
            return f'Add a log in which "{name}" changes more{or_nil}.'
        if name in self.problems:
            return self.problems[name]
        if self.feedback:
            return f'Make larger set-point changes, or step "{name}" with its loop in manual.'
        if settling > 8 * hold:
            return f'Hold some steps of "{name}" for {duration(settling)}: they lasted about {duration(hold)}.'
        if relative_error > 1:
            return f'Step "{name}" in larger moves{or_nil}.'
        more = max(relative_error / _AIM, 1.5)
        return f'Step "{name}" {number(more, 2)} times as far, or for {number(more**2, 2)} times as long.'


def _unknown(gain: Array, dt: float) -> Uncertainty:
    wide = np.full((20, *gain.shape), 1e150)
    return Uncertainty(np.arange(20) * dt, -wide, wide, np.full(gain.shape, -np.inf), np.full(gain.shape, np.inf))
