"""Held-out errors over the horizons that a controller plans for, and the test that compares two models by them.

A model's free-run error n = y - G u is predicted h samples ahead from its own past, by a regression that is fitted on
the training rows and is of the same kind for every model:

    e_h[k] = n[k] - E(n[k] | n[k - h], n[k - h - 1], ...)        score = mean over h and outputs of log rms(e_h)

One step ahead the errors are nearly white, so they tell models apart best, but they hardly show a wrong gain. A free
simulation shows the gain, but also every drift. The score spans both.
"""

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram, memory

SIMULATION = 0
"""In place of a horizon: no output is seen at all."""
_SPANS = (4, 16, 64)
"""Time constants, in samples, of the moving averages by which the regression follows a drift."""
_NARROWEST_TIE, _WIDEST_TIE = 0.003, 0.3
"""In the score. Less is of no use to anyone; more is no tie, however erratic the errors are."""


def predictors(residual: Array) -> Array:
    """(count, samples): what is known of one output's `residual` at each measured sample."""
    spans = [span for span in _SPANS if span < len(residual) / 6]
    past = np.ones((4 + len(spans), len(residual)))
    for lag in range(3):
        past[lag, lag:] = residual[: max(len(residual) - lag, 0)]
    for row, span in enumerate(spans, 3):
        past[row] = memory(residual, span)
    return past


def errors_ahead(past: Array, target: Array, training: Array, horizon: int) -> Array:
    """What one output's `predictors` leave of the `target`, this many measured samples ahead."""
    if horizon == SIMULATION:
        return target
    errors, begun = np.zeros(len(target)), slice(horizon + 2, None)
    past = past[:, 2 : 2 + len(errors[begun])]
    known = past * training[begun]
    errors[begun] = target[begun] - inverse_gram(known @ past.T) @ (known @ target[begun]) @ past
    return errors


def output_scores(squares: Array) -> Array:
    """The score of each output, from sums of squared errors (horizons, parts of the log, outputs)."""
    return np.asarray(np.log(squares.sum(axis=1)).mean(axis=0) / 2)


def standard_error(squares: Array, other: Array) -> float:
    """Of the difference between two models' scores.

    Both saw the same noise, so it comes from their difference in each part of the log (Diebold and Mariano).
    """
    shares = [each / each.sum(axis=1, keepdims=True) for each in (squares, other)]
    by_part = (shares[0] - shares[1]).mean(axis=(0, 2)) / 2
    return float(by_part.std(ddof=1) * np.sqrt(len(by_part)))


def ties(squares: Array, best: Array, standard_errors: float) -> bool:
    """Whether a model's score is within so many standard errors of another's."""
    margin = min(standard_errors * standard_error(squares, best), _WIDEST_TIE)
    return bool(np.mean(output_scores(squares) - output_scores(best)) <= margin + _NARROWEST_TIE)
