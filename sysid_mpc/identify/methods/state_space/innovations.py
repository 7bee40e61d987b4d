"""The state space in innovations form, as the subspace and prediction-error methods work on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.compiled import compiled
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.problem import Run
from sysid_mpc.models import Noise, StateSpace, recursion

VARIANCE_FLOOR = 1e-16
"""Smaller variances of unit-sized signals are rounding, and must not decide between models."""
_FEW_STATES = 8
_FADED = 1e-11
"""What is left of an initial state when it no longer counts: its square is far below that floor."""


@dataclass(frozen=True, eq=False)
class Form:
    """x[k+1] = A x[k] + B v[k] + K e[k], y[k] = C x[k] + D v[k] + e[k], where e has this `covariance`.

    The first `ramps` states are exact integrators, each seen by one output and apart from the other states.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    covariance: Array
    ramps: int = 0

    @cached_property
    def predictor(self) -> Array:
        """The state matrix of the one-step predictor."""
        return self.A - self.K @ self.C

    @cached_property
    def view(self) -> Array:
        """(signals, states): any small change of the dynamics is a change of A and C by some multiple of this.

        What the outputs see of the states is enough for that, and with many states it saves most of the work.
        """
        lags = np.eye(len(self.A))[self.ramps :]
        return np.asarray(np.linalg.svd(self.C @ lags.T, full_matrices=False)[2] @ lags)

    @property
    def exact(self) -> bool:
        """Whether the errors are mere rounding."""
        return bool(np.diag(self.covariance).max() < VARIANCE_FLOOR)

    def parameters(self) -> int:
        """The number of free parameters in the response to the inputs."""
        (order, independents), outputs = self.B.shape, len(self.C)
        return order * (independents + outputs) - self.ramps * outputs + int(np.count_nonzero(self.D))

    def without_noise(self) -> "Form":
        """The same plant, with a predictor that is its free simulation."""
        return replace(self, K=np.zeros_like(self.K))

    def with_stable_predictor(self) -> "Form":
        """The same plant and the same noise spectrum, with the gain that makes the predictor stable."""
        if radius(self.predictor) < 1:
            return self
        size = np.trace(self.covariance) / len(self.C) + VARIANCE_FLOOR
        R = self.covariance / size + 1e-8 * np.eye(len(self.C))
        Q = self.K @ R @ self.K.T + 1e-8 * np.eye(len(self.A))
        try:
            P = linalg.solve_discrete_are(self.A.T, self.C.T, (Q + Q.T) / 2, (R + R.T) / 2, s=self.K @ R)
        except (linalg.LinAlgError, ValueError):
            return self.without_noise()
        covariance = self.C @ P @ self.C.T + R
        K = np.linalg.solve(covariance, (self.A @ P @ self.C.T + self.K @ R).T).T
        return replace(self, K=K, covariance=covariance * size)

    def with_integrators(self, integrating: Array, horizon: int) -> "Form":
        """The nearest form in which just these outputs ramp.

        The states whose free response stays most nearly level over `horizon` samples become the integrators.
        """
        ramps, outputs = int(integrating.sum()), np.eye(len(self.C))[:, integrating]
        seen = recursion.observability(self.A / max(radius(self.A), 1.0), self.C, horizon).reshape(-1, len(self.A))
        level = np.linalg.lstsq(seen, np.tile(outputs, (horizon, 1)))[0]
        basis = np.hstack([level, np.linalg.svd(level)[0][:, ramps:]])
        inverse = np.linalg.pinv(basis)
        A = inverse @ self.A @ basis
        coupling = A[:ramps, ramps:] @ np.linalg.pinv(A[ramps:, ramps:] - np.eye(len(A) - ramps))
        inverse[:ramps] -= coupling @ inverse[ramps:]
        C = np.hstack([outputs, self.C @ basis[:, ramps:] + outputs @ coupling])
        A = linalg.block_diag(np.eye(ramps), A[ramps:, ramps:])
        return Form(A, inverse @ self.B, C, self.D, inverse @ self.K, self.covariance, ramps)

    def model(self, dt: float, delays: Array) -> StateSpace:
        noise = Noise(self.A, self.K, self.C, self.covariance)
        return StateSpace(self.A, self.B, self.C, self.D, dt, delays=delays, noise=noise)


class Errors:
    """A form's one-step prediction errors on one run, with the initial state and the offsets fitted.

    ==========  ========================  ==========================================================
    e           (samples, outputs)        the errors
    x           (samples, states)         the predictor's states, up to a constant
    free        (outputs, head, states)   how the initial state changes the errors, until that fades
    curves      (offsets, samples)        the course of each offset: a constant, or a slope
    directions  (outputs, offsets)        the outputs that it moves
    ==========  ========================  ==========================================================
    """

    def __init__(self, form: Form, run: Run, weight: Array | None = None) -> None:
        (samples, outputs), order = run.y.shape, len(form.A)
        self.run, self._form = run, form
        direct = run.y - run.v @ form.D.T if form.D.any() else run.y
        push, slopes = run.v @ form.B.T, form.ramps
        if form.K.any():
            push, slopes = push + direct @ form.K.T, 0
        self._forced = _states(form.predictor, push)
        e = direct.T - form.C @ self._forced.T
        self.free = recursion.observability(form.predictor, form.C, samples, _FADED).transpose(1, 0, 2).copy()
        self.curves, self.directions = np.ones((outputs + slopes, samples)), np.eye(outputs)
        if slopes:
            self.curves[outputs:] = np.linspace(-1, 1, samples)
            self.directions = np.hstack([self.directions, form.C[:, :slopes]])
        metric, mask = None if weight is None else weight.T @ weight, None if run.measured.all() else run.measured.T
        self._start = inverse_gram(self.start_gram(metric, mask)) @ self.start_products(_weighted(e, metric, mask))
        e -= (self.directions * self._start[order:]) @ self.curves
        e[:, : self.free.shape[1]] -= self.free @ self._start[:order]
        self.e = e.T

    def start_products(self, signals: Array) -> Array:
        """(unknowns,): of signals (outputs, samples) with the effects of the initial state and of the offsets."""
        head, order = self.free.shape[1:]
        by_state = signals[:, :head].ravel() @ self.free.reshape(-1, order)
        return np.concatenate([by_state, (signals @ self.curves.T * self.directions).sum(axis=0)])

    def start_gram(self, metric: Array | None, mask: Array | None = None) -> Array:
        """Those effects' products with each other, in a `metric` between the outputs, where the `mask` is set."""
        outputs, head, order = self.free.shape
        weighted = _weighted(self.free, metric, None if mask is None else mask[:, :head, None])
        gram = np.empty((order + len(self.curves),) * 2)
        gram[:order, :order] = self.free.reshape(-1, order).T @ weighted.reshape(-1, order)
        gram[order:, :order] = (self.curves[:, :head] @ weighted * self.directions[..., None]).sum(axis=0)
        gram[:order, order:] = gram[order:, :order].T
        metric = np.eye(outputs) if metric is None else metric
        if mask is None:
            gram[order:, order:] = self.directions.T @ metric @ self.directions * (self.curves @ self.curves.T)
        else:
            which, offset = np.nonzero(self.directions)
            seen, sums = self.curves[offset] * mask[which], np.eye(len(self.curves))[offset]
            sums *= self.directions[which, offset, None]
            gram[order:, order:] = sums.T @ (seen @ seen.T * metric[which][:, which]) @ sums
        return gram

    @property
    def offsets(self) -> Array:
        """(samples, outputs): the part of the errors that was put down to constants, and to slopes."""
        return np.asarray((self.directions * self._start[len(self._form.A) :]) @ self.curves).T

    @property
    def x(self) -> Array:
        start = self._start[None, : len(self._form.A)]
        free, x = recursion.observability(self._form.predictor.T, start, len(self.e), _FADED), self._forced.copy()
        x[: len(free)] += free[:, 0]
        return x


def _states(A: Array, push: Array) -> Array:
    """(samples, order), from rest. With many states, products of whole matrices are quicker than the compiled loop."""
    if len(A) > _FEW_STATES:
        return recursion.states(A, push)
    x = np.zeros(push.shape)
    x[1:] = push[:-1]
    _run(np.array(A, float, order="C"), x)
    return x


@compiled
def _run(A: Array, x: Array) -> None:
    """Each row of x holds the push before it, and becomes the state."""
    for k in range(1, len(x)):
        for i in range(len(A)):
            total = x[k, i]
            for j in range(len(A)):
                total += A[i, j] * x[k - 1, j]
            x[k, i] = total


def _weighted(signals: Array, metric: Array | None, mask: Array | None) -> Array:
    """Signals (outputs, ...) times the metric, with what was not measured left out before and after."""
    signals = signals if mask is None else signals * mask
    if metric is None:
        return signals
    signals = (metric @ signals.reshape(len(metric), -1)).reshape(signals.shape)
    return signals if mask is None else signals * mask


def radius(A: Array) -> float:
    """The largest magnitude of an eigenvalue; infinite if A is not finite."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0)) if np.isfinite(A).all() else np.inf
