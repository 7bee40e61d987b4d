"""Cross-validation on contiguous blocks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.data.detrend import trend
from sysid_mpc.identify.preliminary import PreparedData
from sysid_mpc.identify.preparation.records import Record, bridged
from sysid_mpc.identify.problem import Problem
from sysid_mpc.identify.selection.scores import SIMULATION, errors_ahead, predictors
from sysid_mpc.identify.simulation import free_run, uncorrected
from sysid_mpc.models import Model

BLOCKS = 4
"""More blocks train on more of the log, but each costs a fit of every candidate and holds fewer moves."""
_LARGE = 250_000
"""Rows times pairs, above which two fits on half the data each stand in for four on three quarters."""
_PARTS = 4
"""Of each block. Sixteen parts give a usable standard error, and are still long beside most noise."""
_START = 25
"""One in this many of a record's rows."""
_WORST, _NO_ERROR = 9.99, 1e-5
"""Shares of an output's spread."""


@dataclass(frozen=True, eq=False)
class Fold:
    """A Problem that has seen no output in the blocks `held_out`."""

    problem: Problem
    held_out: tuple[int, ...]


class _Rows(NamedTuple):
    """Where an output is `measured`, and which of those rows a fold has for `training` and has `held` out.

    Each held-out row lies in one of the `parts`, and in one of the `stretches`, which have these `lengths`.
    """

    measured: Array | slice
    training: Array
    held: Array
    parts: Array
    stretches: Array
    lengths: Array


@dataclass(frozen=True, eq=False)
class Folds:
    """`labels` gives the block of each row of each of the prepared data's records.

    Unless they are `interleaved`, each stretch of a block has an offset of its own. Short stretches would lose most of
    a slow plant's response to theirs. And the first rows of a record are then not scored: they tell of its start.
    """

    prepared: PreparedData
    labels: tuple[Array, ...]
    folds: tuple[Fold, ...]
    interleaved: bool = False

    @property
    def by_prediction(self) -> bool:
        """Whether models are judged one step ahead, not by simulation.

        Under feedback the inputs carry the noise, so a free run rewards a model for imitating the controller. Data
        without noise may come from an unstable plant, and data that need differencing drift too much for a free run.
        """
        return self.prepared.problem.knowledge.feedback or self.prepared.exact or self.prepared.how == "difference"

    def residuals(self, model: Model, fold: Fold) -> list[Array]:
        """The errors of a fold's model on every record. It is given all the inputs, so it enters each block in motion.

        Its start is estimated from training rows, or a slow model could trace a held-out block with it. Only the first
        tenth of a record always takes part, as nothing else can show a start far from rest.
        """
        errors = []
        for record, labels in zip(self.prepared.records, self.labels, strict=True):
            shown = np.array([block not in fold.held_out for block in range(BLOCKS)])[labels]
            shown[: max(len(labels) // 10, 5)] = True
            errors.append(residual(model, record, shown[:, None] if shown.mean() > 0.3 else True))
        if self.prepared.how != "line":
            return errors
        return [
            e - trend(e, each.measured, sloping=True) for e, each in zip(errors, self.prepared.records, strict=True)
        ]

    @property
    def horizons(self) -> tuple[int, ...]:
        """In samples: one step, then unless `by_prediction` a tenth and a half of the settling time, and a free run."""
        if self.by_prediction:
            return (1,)
        rows, settling = sum(map(len, self.labels)), self.prepared.problem.time_scale / self.prepared.problem.dt
        return 1, int(min(max(settling / 10, 2), rows / 40 + 2)), int(min(max(settling / 2, 5), rows / 16)), SIMULATION

    @cached_property
    def parts(self) -> Array:
        """The part of the log that each row is in. Part p lies in block p // _PARTS."""
        labels = np.concatenate(self.labels)
        parts = labels * _PARTS
        for block in range(BLOCKS):
            rows = np.flatnonzero(labels == block)
            parts[rows] += np.arange(len(rows)) * _PARTS // max(len(rows), 1)
        return parts

    @cached_property
    def counts(self) -> Array:
        """(parts, outputs): the measured samples."""
        measured = np.vstack([record.measured for record in self.prepared.records])
        return np.array([np.bincount(self.parts, each, BLOCKS * _PARTS) for each in measured.T]).T

    def squares(self, model: Model | None, fold: Fold, horizons: Sequence[int]) -> Array:
        """(horizons, parts, outputs): sums of squared errors, which are nought outside the held-out blocks.

        A fit that failed, which is None, predicts nothing.
        """
        records = self.prepared.records
        parts = [record.y for record in records] if model is None else self.residuals(model, fold)
        errors, result = np.vstack(parts), np.zeros((len(horizons), *self.counts.shape))
        if not np.abs(errors).max() < 1e6:
            return (
                result
                + _WORST**2 * self.counts * np.isin(np.arange(len(self.counts)) // _PARTS, fold.held_out)[:, None]
            )
        unstable = model is not None and model.unstable
        targets = [uncorrected(model, errors, each) if model and unstable else errors for each in horizons]
        for i, rows in enumerate(self._scored(fold)):
            past = predictors(errors[rows.measured, i])
            for h, horizon in enumerate(horizons):
                ahead = errors_ahead(past, targets[h][rows.measured, i], rows.training, horizon)[rows.held]
                if not self.interleaved:
                    ahead = ahead - (np.bincount(rows.stretches, ahead) / rows.lengths)[rows.stretches]
                squares = np.minimum(ahead**2, _WORST**2) + _NO_ERROR**2
                result[h, :, i] = np.bincount(rows.parts, squares, len(self.counts))
        return result

    def _scored(self, fold: Fold) -> list[_Rows]:
        """Those of each output."""
        if fold.held_out not in self._rows:
            held = np.isin(self.parts // _PARTS, fold.held_out)
            if self.interleaved:
                held &= np.concatenate([np.arange(len(each)) >= len(each) // _START for each in self.labels])
            stretch = np.concatenate([np.diff(each, prepend=-1) != 0 for each in self.labels]).cumsum()

            def rows(measured: Array | slice) -> _Rows:
                own = np.flatnonzero(held[measured])
                stretches, training = stretch[measured][own], 1.0 - held[measured]
                lengths = np.maximum(np.bincount(stretches), 1)
                return _Rows(measured, training, own, self.parts[measured][own], stretches, lengths)

            every, measured = rows(slice(None)), np.vstack([record.measured for record in self.prepared.records])
            self._rows[fold.held_out] = [every if each.all() else rows(np.flatnonzero(each)) for each in measured.T]
        return self._rows[fold.held_out]

    @cached_property
    def _rows(self) -> dict[tuple[int, ...], list[_Rows]]:
        return {}

    def block_errors(self, squares: Array) -> Array:
        """(blocks, outputs) from (parts, outputs): in percent of each output's spread; NaN where unmeasured."""
        sums, counts = (each.reshape(BLOCKS, _PARTS, -1).sum(axis=1) for each in (squares, self.counts))
        return np.asarray(100 * np.sqrt(sums / np.where(counts > 1, counts, np.nan)))


def residual(model: Model, record: Record, shown: Array | bool = True) -> Array:
    """(samples, outputs): the error of a free run that is aligned on the rows `shown`; NaN if the model diverges.

    It is bridged where nothing was measured.
    """
    aligned = record.measured & shown
    aligned |= record.measured & [not each.any() for each in aligned.T]
    return bridged(record.y - free_run(model, record.v, record.y, aligned, baseline=False).simulated, record.measured)


def make_folds(prepared: PreparedData, interleaved: bool = False) -> Folds:
    """Four blocks in a row. If `interleaved`, or if an input moves in only one, each becomes several, taken in turn."""
    records = prepared.records
    pairs = records[0].v.shape[1] * records[0].y.shape[1]
    large = pairs * sum(len(record.y) for record in records) > _LARGE
    groups = [(0, 2), (1, 3)] if large else [(block,) for block in range(BLOCKS)]
    moves = np.vstack([np.diff(record.v, axis=0, prepend=record.v[:1]) ** 2 for record in records])
    for turns in (3,) if interleaved else (1, 3):
        labels = _labels(records, turns)
        held = [moves[np.isin(np.concatenate(labels), group)].sum(axis=0) for group in groups]
        if (np.max(held, axis=0) <= 0.9 * moves.sum(axis=0)).all():
            break
    folds = tuple(Fold(_training(prepared, labels, group), group) for group in groups)
    return Folds(prepared, labels, folds, interleaved)


def _labels(records: Sequence[Record], turns: int) -> tuple[Array, ...]:
    seen = np.concatenate([record.measured.any(axis=1) for record in records]).cumsum()
    labels = np.maximum(seen - 1, 0) * BLOCKS * turns // seen[-1] % BLOCKS
    return tuple(np.split(labels, np.cumsum([len(record.y) for record in records[:-1]])))


def _training(prepared: PreparedData, labels: Sequence[Array], held_out: tuple[int, ...]) -> Problem:
    hidden = [np.isin(each, held_out)[:, None] for each in labels]
    pairs = zip(prepared.records, hidden, strict=True)
    return prepared.pose([replace(each, y=each.y * ~rows, measured=each.measured & ~rows) for each, rows in pairs])
