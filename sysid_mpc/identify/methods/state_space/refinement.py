"""Minimise the prediction errors of an innovations form, by Levenberg-Marquardt.

    (J' J + damping I) step = J' e

in the entries of [[A, B, K], [C, D, 0]], each scaled to unit sensitivity. `sensitivity` gives J' J and J' e.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.methods.signs import signed
from sysid_mpc.identify.methods.state_space.innovations import VARIANCE_FLOOR, Errors, Form, radius
from sysid_mpc.identify.methods.state_space.sensitivity import normal_equations
from sysid_mpc.identify.problem import Knowledge, Run
from sysid_mpc.identify.simulation import correlation_time

_RETRIES = 7


class Fit:
    """A form with its errors on some runs. `cost` is minus twice the log-likelihood of one row, but for a constant.

    With no Kalman gain the errors are those of a free simulation. They are far from white, so their correlation
    between outputs is not used.
    """

    def __init__(self, form: Form, runs: Sequence[Run], weight: Array | None = None) -> None:
        self.errors = [Errors(form, run, weight) for run in runs]
        self.e = np.concatenate([each.e.T for each in self.errors], axis=1).T
        counts = np.full(len(form.C), np.sqrt(len(self.e)))
        if not all(run.measured.all() for run in runs):
            measured = np.vstack([run.measured for run in runs])
            self.e, counts = self.e * measured, np.sqrt(np.maximum(measured.sum(axis=0), 1))
        covariance = self.e.T @ self.e / np.outer(counts, counts)
        self.form = replace(form, covariance=covariance)
        # The share added to the diagonal keeps outputs that copy each other from deciding the cost alone.
        weighed = covariance * bool(form.K.any()) + np.diag(np.diag(covariance) * 1e-3 + VARIANCE_FLOOR)
        root = np.linalg.cholesky(weighed if form.K.any() else np.diag(np.diag(covariance) + VARIANCE_FLOOR))
        self.weight, self.cost = np.linalg.inv(root), float(2 * np.log(np.diag(root)).sum())

    @property
    def independent_rows(self) -> float:
        """How many rows of white errors would tell as much."""
        return len(self.e) / float(np.mean([correlation_time(each) for each in self.e.T]))

    def moved(self, free: Array, step: Array) -> Form:
        """The form after a step in the `free` entries of [[A, B, K], [C, D, 0]]."""
        form, change = self.form, np.zeros(free.shape)
        change[free] = step
        by_state, by_independent, by_error = np.hsplit(change, np.cumsum([len(form.view), form.B.shape[1]]))
        A, C = np.vsplit(np.vstack([form.A, form.C]) + by_state @ form.view, [len(form.A)])
        B, D = np.vsplit(np.vstack([form.B, form.D]) + by_independent, [len(A)])
        return replace(form, A=A, B=B, C=C, D=D, K=form.K + by_error[: len(A)])


def usable(form: Form) -> bool:
    """Whether the form's errors stay bounded."""
    A = form.predictor if form.K.any() else form.A[form.ramps :, form.ramps :]
    # Rounding makes the powers of a matrix with huge entries grow, whatever its eigenvalues are.
    return radius(A) < 1 and np.abs(A).max(initial=0) < 1e4


def refine(form: Form, runs: Sequence[Run], knowledge: Knowledge, iterations: int) -> Fit:
    """Levenberg-Marquardt steps in all matrices, until a step gains less than chance would.

    The predictor stays stable and integrators stay exact. Without feedback, a stable plant stays stable too.
    """
    free, lags = _free(form, knowledge.direct, dynamics=True), slice(form.ramps, None)
    keep_stable = not knowledge.feedback and radius(form.A[lags, lags]) < 1
    fit, damping = Fit(form, runs), 1e-4
    for _ in range(0 if fit.form.exact else iterations):
        gram, slope = normal_equations(fit.form, fit.errors, fit.weight, free)
        size = np.sqrt(np.maximum(np.diag(gram), 1e-12 * np.diag(gram).max() + 1e-300))
        gram, slope = gram / size / size[:, None], slope / size
        for _ in range(_RETRIES):
            _, step, failed = linalg.lapack.dposv(gram + damping * np.eye(len(gram)), slope)
            moved = fit.moved(free, step / size)
            allowed = not failed and usable(moved) and not (keep_stable and radius(moved.A[lags, lags]) >= 1)
            if allowed and (trial := Fit(moved, runs, fit.weight)).cost < fit.cost:
                break
            damping *= 8
        else:
            break
        fit, gained, damping = trial, fit.cost - trial.cost, max(damping / 10, 1e-11)
        if gained * fit.independent_rows < 0.5:
            break
    return fit


def refit_independents(form: Form, runs: Sequence[Run], knowledge: Knowledge) -> Form:
    """The form with the B and D that predict best, and that give the gains their stated signs."""
    fit, free = Fit(form, runs), _free(form, knowledge.direct, dynamics=False)
    gram, slope = normal_equations(fit.form, fit.errors, fit.weight, free)
    inverse, to_gain = inverse_gram(gram), _gain_map(form)
    gains = np.kron(to_gain[:, free.any(axis=1)], np.eye(form.B.shape[1]))
    step = signed(inverse @ slope, inverse, gains, knowledge.sign.ravel(), gains_of(form).ravel())
    return replace(fit.moved(free, step), covariance=form.covariance)


def gains_of(form: Form) -> Array:
    """(outputs, independents): the steady-state gains, or the slopes of an output that ramps."""
    return _gain_map(form) @ np.vstack([form.B, form.D])


def _gain_map(form: Form) -> Array:
    """The gains are this matrix times [B; D]."""
    q = form.ramps
    settles = ~form.C[:, :q].any(axis=1, keepdims=True)
    lags = form.C[:, q:] @ np.linalg.pinv(np.eye(len(form.A) - q) - form.A[q:, q:])
    return np.hstack([form.C[:, :q], settles * lags, settles * np.eye(len(form.C))])


def _free(form: Form, direct: bool, *, dynamics: bool) -> Array:
    (n, independents), outputs, seen = form.B.shape, len(form.C), len(form.view)
    free = np.zeros((n + outputs, seen + independents + outputs), bool)
    free[: n + outputs * direct, seen : seen + independents] = True
    free[form.ramps :, :seen] = dynamics
    free[:n, seen + independents :] = dynamics and form.K.any()
    return free
