"""Put a linear model together from the pairs of others, each with its bands, its grade and a record of its origin."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.analysis import settling_time
from sysid_mpc.models.bands import band_points
from sysid_mpc.models.fit_info import FitInfo, Pair
from sysid_mpc.models.linear_system import realize
from sysid_mpc.models.model import Model, Uncertainty, common_fields
from sysid_mpc.models.nonlinear import NonlinearModel
from sysid_mpc.models.pairs import pairs
from sysid_mpc.models.process import ProcessModel
from sysid_mpc.models.step_response import StepResponseModel

BY_HAND = "set by hand"
"""The grade of a pair that no fit has judged."""
_PROCESS_FIELDS = ("lags", "dead_times", "second_lags", "leads", "damping", "integrators")
_MOST_COEFFICIENTS = 2000
_OF_THE_TEST = ("unidentified", "untested", "unrelated_outputs", "storage_intervals", "valves")
"""Findings that hold for a signal whichever model its pairs go into."""


@dataclass(frozen=True, eq=False)
class Piece:
    """One pair of a model, times a factor. `origin` says where it came from, if not from the model that it was in."""

    model: Model
    output: int
    independent: int
    origin: str = ""
    factor: float = 1.0
    by_hand: bool = False

    @property
    def at(self) -> tuple[int, int]:
        return self.output, self.independent

    def earlier_origin(self, label: str) -> str:
        """What its model records, or else that model's `label`."""
        model = self.model
        pair = model.outputs[self.output], (model.inputs + model.disturbances)[self.independent]
        return origins(model).get(pair, label)


_Pieces = list[list[Piece]]


def assembled(base: Model, label: str, changes: Mapping[tuple[int, int], Piece]) -> Model:
    """`base`, which is known as `label`, with other pieces at these (output, independent).

    It is a process model if all the pieces are, and otherwise a table of step responses.
    """
    independents = base.inputs + base.disturbances
    pieces = [
        [changes.get((i, j), Piece(base, i, j)) for j in range(len(independents))] for i in range(len(base.outputs))
    ]
    for model in (each.model for row in pieces for each in row):
        if isinstance(model, NonlinearModel) or model.unstable:
            what = "An unstable model's pairs share their poles" if model.unstable else "A nonlinear model has curves"
            raise ModelError(f"{what}, so it cannot be taken apart into pairs. Fit it again, or use a linear model.")
    plain = _joined(pieces, common_fields(base) | {"dt": base.dt, "uncertainty": None, "info": FitInfo()})
    bands = _uncertainty(plain, pieces)
    graded = tuple(
        _graded(own, pieces[i][j], bands, i, j)
        for own, (i, j) in zip(pairs(plain), np.ndindex(plain.gain(disturbances=True).shape), strict=True)
    )
    return replace(plain, uncertainty=bands, info=_record(base, label, pieces, graded))


def origins(model: Model) -> dict[tuple[str, str], str]:
    """Where each (output, independent) of an assembled model came from."""
    return {(each["output"], each["input"]): each["origin"] for each in model.info.scores.get("origins", ())}


def _joined(pieces: _Pieces, shared: dict[str, Any]) -> Model:
    models = {each.model for row in pieces for each in row if each.factor}

    def table(value: Any) -> Array:
        return np.array([[value(each) if each.factor else 0.0 for each in row] for row in pieces], dtype=float)

    if all(isinstance(each, ProcessModel) for each in models):
        own: dict[str, Any] = {
            name: table(lambda each, name=name: getattr(each.model, name)[each.at]) for name in _PROCESS_FIELDS
        }
        return ProcessModel(table(lambda each: each.factor * each.model.gains[each.at]), **own, **shared)
    samples = math.ceil(max(settling_time(each, 1e-4) for each in models) / shared["dt"]) + 1
    spacing = shared["dt"] * math.ceil(samples / _MOST_COEFFICIENTS)
    times = spacing * np.arange(math.ceil(samples * shared["dt"] / spacing) + 1)
    steps = {each: _steps_at(each, times) for each in models}
    coefficients = [
        [each.factor * steps[each.model][:, *each.at] if each.factor else 0 * times for each in row] for row in pieces
    ]
    slopes = table(lambda each: each.factor * realize(each.model).asymptote[1][each.at] / each.model.dt)
    return StepResponseModel(np.transpose(coefficients, (2, 0, 1)), spacing=spacing, slopes=slopes, **shared)


def _steps_at(model: Model, times: Array) -> Array:
    whole, fraction = np.divmod(times / model.dt + 1e-9, 1.0)
    steps, rows = model.step_response(int(whole[-1]) + 2, disturbances=True), whole.astype(int)
    return np.asarray(steps[rows] + fraction[:, None, None] * (steps[rows + 1] - steps[rows]))


def _uncertainty(model: Model, pieces: _Pieces) -> Uncertainty | None:
    """Each piece keeps the width of its own band. One without a band gets none."""
    known = {each.model: bands for row in pieces for each in row if (bands := each.model.uncertainty) and each.factor}
    if not known:
        return None
    times = model.dt * band_points(int(max(each.times[-1] for each in known.values()) / model.dt) + 2)
    steps, gain = _steps_at(model, times), model.gain(disturbances=True)
    step_ends, gain_ends = np.array([steps, steps]), np.array([gain, gain])
    nominal = {source: (_steps_at(source, own.times), source.gain(disturbances=True)) for source, own in known.items()}
    for i, j in np.ndindex(gain.shape):
        piece = pieces[i][j]
        if piece.factor and (own := known.get(piece.model)):
            (their_steps, their_gain), sides = nominal[piece.model], (0, 1) if piece.factor > 0 else (1, 0)
            for side, of_steps, of_gain in zip(
                sides, (own.step_low, own.step_high), (own.gain_low, own.gain_high), strict=True
            ):
                away = (of_steps - their_steps)[:, *piece.at]
                step_ends[side, :, i, j] += piece.factor * (
                    np.interp(times, own.times, away) if np.isfinite(away).all() else away[-1]
                )
                if piece.model.integrating[piece.output] == model.integrating[i]:
                    gain_ends[side, i, j] += piece.factor * (of_gain - their_gain)[piece.at]

    def drawn(piece: Piece, k: int) -> Piece:
        draws = known[piece.model].draws if piece.model in known else ()
        return replace(piece, model=draws[k % len(draws)]) if draws else piece

    shared = common_fields(model) | {"dt": model.dt, "noise": None}
    count = max(len(each.draws) for each in known.values())
    draws = tuple(_joined([[drawn(each, k) for each in row] for row in pieces], shared) for k in range(count))
    return Uncertainty(times, step_ends[0], step_ends[1], gain_ends[0], gain_ends[1], draws)


def _graded(own: Pair, piece: Piece, bands: Uncertainty | None, i: int, j: int) -> Pair:
    source = piece.model
    theirs = (
        source.info.pairs
        and source.info.pairs[piece.output * len(source.inputs + source.disturbances) + piece.independent]
    )
    if piece.by_hand or (theirs and theirs.grade == BY_HAND):
        return replace(
            own,
            grade=BY_HAND,
            advice="No fit has judged this pair. Validate the model on a log in which its input moves.",
        )
    if not theirs:
        return own
    band = (float(bands.gain_low[i, j]), float(bands.gain_high[i, j])) if bands else (math.nan, math.nan)
    times: dict[str, Any] = {"time_constant": theirs.time_constant, "dead_time": theirs.dead_time}
    return replace(own, gain_low=band[0], gain_high=band[1], grade=theirs.grade, advice=theirs.advice, **times)


def _record(base: Model, label: str, pieces: _Pieces, graded: tuple[Pair, ...]) -> FitInfo:
    flat = [each for row in pieces for each in row]
    scores: dict[str, Any] = {
        "origins": [
            {
                "output": pair.output,
                "input": pair.input,
                "origin": piece.origin or piece.earlier_origin(label),
            }
            for pair, piece in zip(graded, flat, strict=True)
        ]
    }
    used: dict[Model, set[str]] = {}
    for pair, piece in zip(graded, flat, strict=True):
        if piece.factor:
            used.setdefault(piece.model, set()).update((pair.input, pair.output))
    for source, names in used.items():
        for key in _OF_THE_TEST:
            if isinstance(found := source.info.scores.get(key) or (), Mapping):
                scores[key] = scores.get(key, {}) | {name: each for name, each in found.items() if name in names}
            elif found:
                scores[key] = [*scores.get(key, ()), *_still_true(found, source, names)]
    # No assembly shows a direction that its sources' tests did not.
    directions = [
        found for each in used if each.inputs == base.inputs and (found := each.info.scores.get("weak_direction"))
    ]
    scores["weak_direction"] = min(
        (each for each in directions if each["grade"] != "good"), key=itemgetter("grade"), default=None
    )
    warnings = [each for source, names in used.items() for each in _still_true(source.info.warnings, source, names)]
    sources = {log: checksum for each in flat for log, checksum in each.model.info.sources.items()}
    ranges = {name: ends for each in reversed(flat) for name, ends in each.model.info.ranges.items()} | base.info.ranges
    label = label if base.info.method != "assembled" else label.removeprefix("assembled from ")
    return FitInfo(
        "assembled",
        f"assembled from {label}",
        scores={key: value for key, value in scores.items() if value},
        sources=sources,
        ranges={name: ranges[name] for name in base.inputs + base.disturbances + base.outputs if name in ranges},
        pairs=graded,
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _still_true(findings: Iterable[str], source: Model, used: set[str]) -> list[str]:
    """Each is a signal's name or a sentence. It lapses only if it names signals, and no pair of theirs is `used`."""
    signals = source.inputs + source.disturbances + source.outputs
    about = {each: {name for name in signals if name == each or f'"{name}"' in each} for each in findings}
    return [each for each, names in about.items() if not names or names & used]
