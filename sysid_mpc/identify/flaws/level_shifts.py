"""A load that changes once and stays: an intervention in the sense of Box and Tiao (1975).

    y = G(q) u + sum of F_i(q) step(k - k_i) + H(q) e

Each step is an extra input of the process model, with lags and a delay of its own.
"""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.filtering import lfilter
from sysid_mpc.identify.flaws.regression import OutputFit
from sysid_mpc.identify.methods.process.estimator import term_model
from sysid_mpc.identify.methods.process.partial_regression import PartialRegression
from sysid_mpc.identify.preparation.records import Record
from sysid_mpc.models import ProcessModel

_MOST = 6
"""Shifts in one output. More than a few are a wandering load, which the noise model describes better."""
_PROMISING = 12.0
"""A chi-square in the scan. The best of many starts reaches about 10 by chance."""
_LEAST_SIZE = 0.2
"""Of the output's spread. Smaller shifts do little harm, and a mild nonlinearity feigns them at the inputs' moves."""
_MOST_LEFT = 0.5
"""Of the residual's spread. Shifts that leave more are only the larger turns of a wandering load."""


@dataclass(frozen=True, eq=False)
class LevelShift:
    """The step response `load` is added to one output from row `start` of dataset `source`, up to row `stop`."""

    output: int
    source: int
    start: int
    stop: int
    load: ProcessModel

    def apply(self, record: Record) -> Record:
        ages = record.first + np.arange(len(record.y)) - self.start
        if record.source != self.source or record.first >= self.stop or ages[-1] < 0:
            return record
        y = record.y.copy()
        y[:, self.output] -= (ages >= 0) * self.load.step_response(int(ages[-1]) + 1)[np.maximum(ages, 0), 0, 0]
        return replace(record, y=y)

    def nudged(self) -> list["LevelShift"]:
        load = self.load
        changes = {"gains": 1.01 * load.gains, "lags": 1.01 * load.lags, "dead_times": load.dead_times + 0.1 * load.dt}
        return [replace(self, load=replace(load, **{key: value})) for key, value in changes.items()]  # type: ignore[arg-type]


def with_level_shifts(output: OutputFit) -> OutputFit:
    """The fit with the steps that the data support, which may be none.

    While one shift is left the noise model stays a random walk and hides the worth of the others, so steps are added
    on a lenient test and judged together.
    """
    trial, tried = output, [output]
    while len(trial.steps) < _MOST:
        worth, *place = max(_scan(trial), default=(0.0, 0, 0, 0.0))
        if worth < _PROMISING:
            break
        trial = trial.with_step(int(place[0]), int(place[1]), place[2])
        if abs(_size(trial)) < _LEAST_SIZE:
            break
        tried.append(trial)
    # A step is picked from among all rows, which takes more evidence than the criterion asks of a parameter.
    search = math.log(len(output.series.y))
    best = min(tried, key=lambda each: each.fit.score + search * len(each.steps))
    return best.regrown() if best.fit.errors.std() < _MOST_LEFT * output.fit.errors.std() else output


def level_shifts(output: OutputFit, stops: list[int], dt: float) -> Iterator[LevelShift]:
    """The fit's steps at the log's sample time. Each lasts until the row in `stops` for its record."""
    independents, factor = output.records[0].v.shape[1], output.prepared.factor
    for term, gains in zip(output.fit.setup.terms, output.fit.gains, strict=True):
        if term.independent >= independents:
            k, row = output.steps[term.independent - independents]
            record, load = output.records[k], replace(term_model(term, gains, dt * factor), dt=dt)
            yield LevelShift(output.series.output, record.source, record.first + row * factor, stops[k], load)


def _size(output: OutputFit) -> float:
    """How far the newest step has moved the output by the end of its record."""
    term, gains = output.fit.setup.terms[-1], output.fit.gains[-1]
    return float(np.abs(gains @ output.series.responses(term)).max())


def _scan(output: OutputFit) -> Iterator[tuple[float, int, int, float]]:
    """(chi-square, record, row, lag) of the best start for each lag. Filtering backwards correlates with all starts."""
    series, noise = output.series, output.fit.setup.noise
    # The copy takes the derivatives with it, which would otherwise be kept for every output.
    target, variance = PartialRegression(copy(output.fit), -2).target, output.fit.cost / len(series.y) + 1e-300

    def response(signals: Array, lag: float) -> Array:
        pole = math.exp(-1 / lag)
        summed = signals.cumsum(axis=-1).cumsum(axis=-1) if series.integrating else signals.cumsum(axis=-1)
        return noise.whiten(lfilter([0.0, 1 - pole], [1.0, -pole], summed))

    for k, piece, span in zip(series.used, series.pieces, series.spans, strict=True):
        rows = series.rows[piece] - span.start
        if len(rows) < 20:
            continue
        levels = np.linalg.qr(noise.whiten(series.levels[:, piece]).T)[0].T
        for lag in 0.3 * 3.0 ** np.arange(math.log(len(rows) / 6, 3) + 0.01):
            products, *shared = response(np.vstack([target[piece], levels])[:, ::-1], lag)[:, ::-1]
            energy = np.cumsum(response(np.eye(1, len(rows))[0], lag) ** 2)[::-1]
            worth = (products**2 / np.maximum(energy - np.sum(np.square(shared), axis=0), 1e-3 * energy + 1e-300))[3:-5]
            best = int(worth.argmax())
            yield worth[best] / variance, k, int(rows[best + 3]), lag * (rows[-1] - rows[0]) / len(rows)
