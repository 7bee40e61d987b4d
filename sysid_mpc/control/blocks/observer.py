"""The offset-free observer: a stationary Kalman filter on the model with integrating loads.

    x[k+1] = F x[k] + w[k],   y[k] = H x[k] + v[k],   cov w = W,   cov v = R
    P = F (P - K H P) F' + W,   K = P H' inv(H P H' + R)
    z <- z + gain (y - the outputs now in z)

x is (outputs + states,): the scaled outputs and the change of the model's state. It holds changes, so white noise in w
is a load that wanders. `gain` (size of z, outputs) is K carried along the predictor's free response. W is scaled so
that the filter follows a load in about the observer's time.

Pannocchia and Rawlings (2003), Disturbance models for offset-free model-predictive control, AIChE Journal 49.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ControllerError
from sysid_mpc.control.blocks.guard import HUGE, Guard
from sysid_mpc.control.blocks.predictor import Predictor
from sysid_mpc.control.blocks.riccati import riccati
from sysid_mpc.control.blocks.scales import Scales, noise_level
from sysid_mpc.models import StateSpace, realize
from sysid_mpc.models.realization import INTEGRATOR_TOLERANCE, balance

DIVERGED = HUGE**2.5
"""The observer restarts when the sum of the squares of its state reaches this."""

_AT_INPUTS, _THROUGH_LAGS, _AT_OUTPUTS = 0.1, 0.05, 1.0
"""How strong the Kalman filter takes the loads to be, by where they enter. More at the inputs rejects loads a little
sooner, and passes more noise. They give a registered `observer_time` its meaning, so they must not change."""
_NOISY = 0.03
"""A sensor whose noise is this share of its output's scale counts half."""
_ROTATION_LAGS = 0.25
"""Where no time is asked for, a wrong slope is corrected within this share of the outputs' time constant."""
_MOST_REMEMBERED = 16


class Observer:
    """Corrects z after each shift of the predictor, in one of three ways.

    "kalman" is the stationary filter for loads that wander at the inputs, behind a lag and at the outputs, as strongly
    as makes it follow them within about `time` samples, which is one number or one for each output. "velocity" takes
    y as measured and corrects the change of the state, with the model's own Kalman gain if it has one. "bias" takes y
    as measured and corrects nothing else but the slope of an integrator.

    `ages` says how many samples late each output is read. The Kalman filter then also estimates its past values,
    newest first and output by output, with `past_gain`. Only `MultirateObserver` can run such a filter.
    """

    def __init__(
        self,
        predictor: Predictor,
        scales: Scales,
        kind: str = "kalman",
        time: Array | float | None = None,
        ages: Array | None = None,
    ) -> None:
        if kind == "bias" and predictor.model.unstable:
            raise ControllerError('observer = "bias" cannot follow an unstable model. Use "kalman" or "velocity".')
        self.predictor, self._scales, self._kind = predictor, scales, kind
        self.ages = np.zeros(predictor.outputs, int) if ages is None else ages
        usual = max(_ROTATION_LAGS * float(np.median(scales.lag)), 2.0)
        self._rate = 1 / np.broadcast_to(usual if time is None else time, predictor.outputs)
        self.gain, self.past_gain, self._covariance = self._design(np.ones(predictor.outputs, bool))
        self._partial: dict[bytes, Array] = {}
        self.reset(predictor.model.y0)

    def reset(self, y: Array) -> None:
        """Take the plant to be at rest at y."""
        self.z = self.predictor.levels @ y

    def update(self, y: Array, guard: Guard) -> Array:
        """Go on by one sample, and return the prediction error."""
        z = self._ahead(y, guard)
        error = y - z[: len(y)]
        if guard.missing is None:
            z += self.gain.dot(error)
        elif not guard.missing.all():
            z += self._gain_without(guard.missing).dot(error[~guard.missing])
        self.z = z
        return error

    def take_over(self, other: "Observer") -> None:
        """Go on from where an observer of another model is, with the same free response."""
        self.z = self.predictor.matching(other.predictor, other.z)

    def _ahead(self, y: Array, guard: Guard) -> Array:
        """z one sample on, before any correction."""
        predictor = self.predictor
        z = predictor.shift.dot(self.z)
        z += predictor.push.dot(guard.moved)
        if guard.d_moved is not None:
            z += predictor.load_push.dot(guard.d_moved)
        if not z.dot(z) < DIVERGED:
            z = predictor.levels @ np.where(np.isnan(y), guard.setpoint, y)
            guard.note("restarted")
        if guard.fresh is not None:
            z += predictor.levels @ ((np.where(np.isnan(y), guard.setpoint, y) - z[: len(y)]) * guard.fresh)
        return np.asarray(z)

    def _gain_without(self, missing: Array) -> Array:
        """The gain for the sensors that are left: those columns of the full gain need not be stable on their own."""
        if not len(realize(self.predictor.model).A):
            return self.gain[:, ~missing]
        if (key := missing.tobytes()) not in self._partial:
            if len(self._partial) >= _MOST_REMEMBERED:
                del self._partial[next(iter(self._partial))]
            self._partial[key] = self._design(~missing)[0]
        return self._partial[key]

    def _design(self, seen: Array) -> tuple[Array, Array, Array]:
        """The gains on z and on the past outputs, with a column for each output seen; and the filter's covariance."""
        predictor, scale = self.predictor, self._scales.y
        C, outputs = predictor.C / scale[:, None], predictor.outputs
        on_outputs, on_past, covariance = np.eye(outputs)[:, seen], np.empty((0, seen.sum())), np.empty((0, 0))
        if self._kind == "kalman":
            F, W, R = self._model
            H, noise = np.eye(len(F))[self._sensors(self.ages)[seen]], np.diag(R[seen])
            P, _ = riccati(F.T, H.T, W, noise)
            K = np.linalg.solve(H @ P @ H.T + noise, H @ P).T
            on_outputs, on_states, on_past = np.vsplit(K, [outputs, outputs + len(predictor.A)])
            covariance = P - K @ H @ P
        elif self._kind == "velocity":
            on_states = self._velocity(C, seen)
        else:
            on_states = (self._slopes(C * seen[:, None]) * self._rate)[:, seen]
        gain = predictor.spread(scale[:, None] * on_outputs, on_states)
        return gain / scale[seen], np.repeat(scale, self.ages)[:, None] * on_past / scale[seen], covariance

    @cached_property
    def _model(self) -> tuple[Array, Array, Array]:
        """(F, W, R) of x[k+1] = F x[k] + w[k], for x = [scaled outputs; change of the state; past scaled outputs].

        W is the covariance of w, and R holds the variances of the sensors.
        """
        A, rate, scale = self.predictor.A, self._rate, self._scales.y
        C, past = self.predictor.C / scale[:, None], int(self.ages.sum())
        outputs, order = C.shape
        columns, rates = self._state_loads(C)
        loads = _AT_INPUTS * (columns * rates**2) @ columns.T
        lagged = np.arange(len(realize(self.predictor.model).A), order)
        if len(lagged):
            reach = np.abs(np.exp(1j * rate) - A[lagged, lagged]) * scale
            loads[lagged, lagged] += _THROUGH_LAGS * (rate * reach) ** 2
        F = np.eye(outputs + order + past, k=-1)
        F[: outputs + order] = np.pad(np.block([[np.eye(outputs), C], [0 * C.T, A]]), ((0, 0), (0, past)))
        late = np.flatnonzero(self.ages)
        F[self._sensors(np.ones(outputs, int))[late]] = np.eye(len(F))[late]
        W = linalg.block_diag(np.diag(_AT_OUTPUTS * rate**2), loads, np.zeros((past, past)))
        noise = noise_level(self.predictor.model) / scale * self._scales.absolute
        return F, W, 1 + (noise / _NOISY) ** 2

    def _sensors(self, ages: Array) -> Array:
        """Where in x each output is, as it was this many samples ago."""
        first = self.predictor.outputs + len(self.predictor.A) + np.cumsum(self.ages) - self.ages
        return np.where(ages > 0, first + ages - 1, np.arange(len(ages)))

    def _velocity(self, C: Array, seen: Array) -> Array:
        model, A = self.predictor.model, self.predictor.A
        K = model.K if isinstance(model, StateSpace) and seen.all() else None
        if K is not None and np.abs(np.linalg.eigvals(A - K @ realize(model).C)).max(initial=0) < 1 - 1e-3:
            return K * self._scales.y
        loads, _ = self._state_loads(C)
        return riccati(A.T, C[seen].T, loads @ loads.T, np.eye(seen.sum()))[1].T

    def _state_loads(self, C: Array) -> tuple[Array, Array]:
        """Columns by which loads push the state, each of about unit effect on the scaled outputs; and their rates.

        They enter with the inputs, and straight into each integrator, which the inputs may not reach one by one.
        Each output counts at its own rate, and an input's rate is the mean of those of the outputs that it moves.
        """
        A, form, rate = self.predictor.A, realize(self.predictor.model), self._rate
        B = np.zeros((len(A), form.independents))
        np.add.at(B[: len(form.A)].T, form.sources, form.B.T)
        B = B[:, : self.predictor.inputs] * self._scales.u
        power = np.zeros((len(C), B.shape[1]))
        for each in np.unique(rate):
            power[rate == each] = (
                np.abs(C[rate == each] @ np.linalg.solve(np.exp(1j * each) * np.eye(len(A)) - A, B)) ** 2
            )
        with_inputs = B * np.sqrt(min(B.shape[1], len(C)) / power.sum()) if power.any() else B
        shares = power / (power.sum(axis=1, keepdims=True) + 1e-300) + 1e-30
        of_inputs = np.exp(np.log(rate) @ shares / shares.sum(axis=0))
        return np.hstack([with_inputs, self._slopes(C) * rate]), np.concatenate([of_inputs, rate])

    def _slopes(self, C: Array) -> Array:
        """(states, outputs): the change of the integrators that gives the scaled outputs these slopes."""
        A = self.predictor.A
        if not len(A):
            return C.T
        balanced, scale = balance(A)
        _, Z, count = linalg.schur(balanced, sort=lambda re, im: abs(complex(re, im) - 1) < INTEGRATOR_TOLERANCE)
        ramps = scale[:, None] * Z[:, :count]
        seen = C @ ramps
        size = np.linalg.norm(np.abs(C) @ np.abs(ramps), axis=0)
        size = np.where(size > 0, size, 1.0)
        return ramps / size @ linalg.pinv(seen / size, atol=1e-9)
