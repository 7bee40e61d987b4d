"""Tell a wrong model from a noisy plant: only the error of a wrong model follows from the inputs.

    y - G u = sum over j of (ratio_j - 1) G_j u_j + (lags of u) w + noise

The part of the residual that this regression explains, less what chance would, is the model's error.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram, memory
from sysid_mpc.identify.arma import Arma, fit_arma
from sysid_mpc.identify.preparation.records import Record
from sysid_mpc.identify.simulation import correlation_time, effects
from sysid_mpc.models import Model, recursion

_LAGS = 5
"""Time constants in the regression. More can show more kinds of error, but chance then explains more."""


@dataclass(frozen=True, eq=False)
class Mismatch:
    """What the data say of one output's modelled response.

    `error` is the share of the true response that the model gets wrong, beyond what chance could feign. `ratio` is the
    factor by which the response would fit best, and `ratios` those of each input's part in it, which has the size
    `shares`. A `standard_error` is a standard error.
    """

    error: float
    ratio: float
    standard_error: float
    ratios: Array
    standard_errors: Array
    shares: Array


def mismatches(model: Model, records: Sequence[Record], residuals: Sequence[Array], feedback: bool) -> list[Mismatch]:
    """One for each output. The residuals are whitened first where feedback or an integrator would mislead."""
    moves = [each.v - each.v[0] for each in records]
    parts = [effects(model, each.v) for each in records]
    longest = max(len(v) for v in moves)
    lags = np.unique(np.geomspace(2, max(longest / 10, 2), _LAGS).astype(int))
    clues = [np.hstack([recursion.delayed(v, 1), *(memory(v, lag) for lag in lags)]).T for v in moves]
    found = []
    for i, ramps in enumerate(model.integrating):
        errors = [each[:, i] for each in residuals]
        noise = fit_arma(np.concatenate(errors), 2) if feedback or ramps else Arma()
        tables = []
        for record, error, part, clue, v in zip(records, errors, parts, clues, moves, strict=True):
            table = np.vstack([error, part[..., i], clue, *[v.cumsum(axis=0).T] * int(ramps)])
            tables.append(_beyond_start(noise.whiten(table), record.measured[:, i], bool(ramps)))
        table = np.hstack(tables)
        found.append(_regressed(table[0], table[1:], len(parts[0])))
    return found


def _beyond_start(table: Array, measured: Array, ramps: bool) -> Array:
    """The measured rows, less whatever an offset or the stretch's initial state might have put in them."""
    times = np.flatnonzero(measured)
    curves = [np.ones(len(times)), times / len(measured)][: 1 + ramps]
    curves += [np.exp(-np.minimum(times / lag, 100)) for lag in np.geomspace(2, len(measured) / 8 + 2, 3)]
    loose, rows = linalg.orth(np.transpose(curves), 1e-8), table[:, times]
    return np.asarray(rows - rows @ loose @ loose.T)


def _regressed(error: Array, regressors: Array, independents: int) -> Mismatch:
    """The first regressors are the inputs' parts in the modelled response; the rest may stand for any other."""
    gram, products = regressors @ regressors.T, regressors @ error
    inverse = inverse_gram(gram)
    correction = inverse @ products @ regressors
    left, count = error - correction, round(float(np.sum(inverse * gram)))
    # The slowest regressors take their share of the noise with them, so the rest looks shorter-lived than it is.
    independent = len(left) / correlation_time(left)
    noise = float(left @ left) / max(independent - count, independent / 2)
    response = regressors[:independents].sum(axis=0)
    size = float(response @ response) + 1e-300
    beyond_chance = max(float(correction @ correction) - noise * (count + 2 * np.sqrt(2 * count)), 0.0)
    wrong = np.sqrt(beyond_chance / (np.sum((response + correction) ** 2) + 1e-4 * size))
    own = inverse_gram(gram[:independents, :independents])
    standard_errors = np.where(np.diag(own) > 0, np.sqrt(noise * np.diag(own)), np.inf)
    ratio, shares = 1 + float(response @ error) / size, np.sqrt(np.diag(gram)[:independents] / size)
    standard_error = float(np.sqrt(noise) / np.sqrt(size)) if size > 1e-200 else np.inf
    return Mismatch(float(wrong), ratio, standard_error, 1 + own @ products[:independents], standard_errors, shares)
