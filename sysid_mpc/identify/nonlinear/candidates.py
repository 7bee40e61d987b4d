"""What the nonlinear families share: their folds, and a candidate with its held-out errors."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError
from sysid_mpc.common.regression import memory
from sysid_mpc.identify.arma import Arma
from sysid_mpc.identify.nonlinear.conversion import Units
from sysid_mpc.identify.nonlinear.training import Fitted, Training
from sysid_mpc.identify.preparation.records import Record, excerpt
from sysid_mpc.identify.selection.folds import Folds
from sysid_mpc.identify.selection.scores import SIMULATION, output_scores
from sysid_mpc.models import Model, NonlinearModel

_MOST_RECORDS = 12
"""Each record brings parameters for its start, so only the longest are used."""
_CHECKED_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
"""Quantiles of the inputs at which a model must come to rest."""
_RESTLESS = "does not come to rest everywhere in the tested range"
_SLOW = 0.05
"""A time constant may be this share of the longest record, or half of the linear model's time to steady state."""
_SLOWER_AT_ENDS = 3.0
"""How much longer that may be away from the middle of the range."""
_STILL_TO_COME = 0.15
"""Of an output's largest step response, after three such time constants."""
_FORGETFUL, _UNNOTICED = 1.25, 0.005
"""When a model starts from where the log ends, its error may grow by this factor, and by this share of a spread."""


@dataclass(frozen=True, eq=False)
class Data:
    """The folds' records as they were measured, without any detrending: a curve acts on levels."""

    folds: Folds
    noise: tuple[Arma, ...]

    @cached_property
    def units(self) -> Units:
        return Units.scaled(*self.folds.prepared.problem.knowledge.nil.shape[::-1])

    @cached_property
    def whole(self) -> Training:
        return self._training(self._longest(self.folds.prepared.records))

    @cached_property
    def held_out(self) -> list[Training]:
        """For each fold, the same rows with the outputs of its blocks hidden."""
        records, labels = self.folds.prepared.records, self.folds.labels
        shown = ([~np.isin(each, fold.held_out)[:, None] for each in labels] for fold in self.folds.folds)
        hidden = (
            [replace(r, measured=r.measured & rows) for r, rows in zip(records, each, strict=True)] for each in shown
        )
        return [self._training(self._longest(each)) for each in hidden]

    def squares(self, models: Sequence[Model | None]) -> Array:
        """The free simulation's, of one model for each fold."""
        by_fold = zip(models, self.folds.folds, strict=True)
        return np.asarray(np.sum([self.folds.squares(model, fold, [SIMULATION]) for model, fold in by_fold], axis=0))

    def _training(self, records: Sequence[Record]) -> Training:
        problem = self.folds.prepared.problem
        longest = max(len(each.y) for each in records)
        slowest = min(max(_SLOW * longest, problem.time_scale / problem.dt / 2), longest / 2)
        return Training(tuple(records), problem.dt, problem.knowledge, self.noise, slowest)

    @staticmethod
    def _longest(records: Sequence[Record]) -> list[Record]:
        kept = np.sort(np.argsort([-len(each.y) for each in records], kind="stable")[:_MOST_RECORDS])
        return [records[k] for k in kept]


def shortened(training: Training, rows: int) -> Training:
    return replace(training, records=excerpt(training.records, rows))


@dataclass(eq=False)
class Contender:
    """`build` gives the model of all the data in any units, and `refits` those of the folds."""

    method: str
    details: str
    parameters: int
    build: Callable[[Units], NonlinearModel]
    refits: Sequence[Callable[[Units], NonlinearModel]]
    squares: Array = field(default_factory=lambda: np.empty(0))
    models: list[Model | None] = field(default_factory=list)
    excluded: str = ""

    @property
    def score(self) -> float:
        return float(output_scores(self.squares).mean())

    def scored(self, data: Data) -> "Contender":
        models: list[Model | None] = [built(each, data.units) for each in self.refits]
        return replace(self, models=models, squares=data.squares(models))


def built(build: Callable[[Units], NonlinearModel], units: Units) -> NonlinearModel | None:
    with suppress(ModelError, np.linalg.LinAlgError):
        return build(units)
    return None


def fault(model: NonlinearModel | None, fit: Fitted[Any], data: Data) -> str:
    """Why a model of the scaled signals cannot stand for a stable plant, if it cannot.

    It must forget its start, or else a slow state may be keeping time and tracing a drift. And it must have a stable
    steady state wherever the inputs dwelt.
    """
    if model is None:
        return _RESTLESS
    if model.integrating.any():
        return ""
    training, time_scale = fit.training, data.folds.prepared.problem.time_scale / fit.training.dt
    record, span = max(zip(training.records, training.spans, strict=True), key=lambda each: len(each[0].y))
    rows, later = len(record.y), slice(int(min(1.5 * time_scale, len(record.y) / 3)), None)
    assert fit.run is not None
    runs = model._run(np.vstack([record.v, record.v]))[rows:], fit.run.y[span] - fit.bias
    again, fitted = (np.sum(((each - record.y) * record.measured)[later] ** 2, axis=0) for each in runs)
    if not (again < _FORGETFUL**2 * fitted + _UNNOTICED**2 * rows).all():
        return "does not forget its start"
    dwelt = training.v[0] + memory(training.v, max(time_scale / 5, 1.0))
    levels = dwelt[np.argsort(dwelt[:, 0], kind="stable")[(np.array(_CHECKED_LEVELS) * len(dwelt)).astype(int)]]
    with suppress(ModelError):
        moved = [model._moved(v, model.y0) for v in (0 * levels[0], *levels)]
        if not any(each.unstable for each in moved):
            rows = (3 * training.slowest * np.r_[1.0, np.full(len(levels), _SLOWER_AT_ENDS)]).astype(int)
            return "settles too slowly for this log to show" * any(map(_creeps, moved, rows))
    return _RESTLESS


def _creeps(model: Model, rows: int) -> bool:
    steps = model.step_response(rows + 2)
    return bool((np.abs(model.gain() - steps[-1]) > _STILL_TO_COME * np.abs(steps).max(axis=(0, 2))[:, None]).any())
