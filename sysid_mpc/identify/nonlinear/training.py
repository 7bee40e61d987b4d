"""Minimise the simulation error of any parametrised model.

    minimise  sum over outputs of |whitened (y - y(x))|^2 / variance  +  |P x|^2

P holds the model's prior. The variances are estimated in turn with x. They count errors that follow each other as
fewer, so that neither a drift nor the model's own error passes for a wealth of evidence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.arma import Arma, fit_arma
from sysid_mpc.identify.least_squares import levenberg_marquardt
from sysid_mpc.identify.preparation.records import Record
from sysid_mpc.identify.problem import Knowledge

_DIVERGED = 1e3
"""In spreads of an output."""
_LEAST_VARIANCE = 1e-10
_TOLERANCE = 0.5
"""In twice the log of the likelihood, were the errors independent. A looser one ends a search on its first plateau."""


@dataclass(frozen=True, eq=False)
class Training:
    """Scaled records, laid end to end. Each output's errors are whitened by its `noise`, which may do nothing.

    `slowest` is the longest time constant allowed, in samples. A slower mode would follow a drift.
    """

    records: tuple[Record, ...]
    dt: float
    knowledge: Knowledge
    noise: tuple[Arma, ...]
    slowest: float

    @cached_property
    def v(self) -> Array:
        return np.vstack([each.v for each in self.records])

    @cached_property
    def y(self) -> Array:
        return np.vstack([each.y for each in self.records])

    @cached_property
    def rows(self) -> list[Array]:
        """For each output, the rows in which it was measured."""
        return [np.flatnonzero(each) for each in np.vstack([each.measured for each in self.records]).T]

    @cached_property
    def spans(self) -> list[slice]:
        """The rows of each record."""
        ends = np.cumsum([len(each.y) for each in self.records]).tolist()
        return [slice(start, stop) for start, stop in zip([0, *ends], ends, strict=False)]

    @property
    def longest(self) -> int:
        return max(len(each.y) for each in self.records)

    def whitened(self, signals: Array, output: int) -> Array:
        """The measured rows of signals (..., rows)."""
        rows = self.rows[output]
        return self.noise[output].whiten(signals if len(rows) == len(self.y) else signals[..., rows])


class Run(Protocol):
    """One simulation: `y` is (rows, outputs)."""

    y: Array

    def derivatives(self) -> Iterator[tuple[Array, Array]]:
        """For each output, the numbers of the parameters that it depends on, and its derivatives (those, rows)."""


class Parametrised(Protocol):
    """`limits` are as for `levenberg_marquardt`, and `prior` is P."""

    @property
    def x(self) -> Array: ...

    @property
    def limits(self) -> Array: ...

    @property
    def prior(self) -> Array: ...

    def at(self, x: Array) -> Self: ...

    def run(self, training: Training) -> Run | None:
        """None if these parameters are ruled out."""


M = TypeVar("M", bound=Parametrised)


class Fitted(Generic[M]):
    """A model beside its data, as a `Point`. The `variances` that weigh it are by default its own."""

    def __init__(self, model: M, training: Training, variances: Array | None = None) -> None:
        self.model, self.training = model, training
        with np.errstate(all="ignore"):
            self.run = run = model.run(training)
        outputs = training.y.shape[1]
        self.sound = run is not None and bool(np.abs(run.y).max() < _DIVERGED)
        self.misses = (run.y if run and self.sound else _DIVERGED) - training.y
        self.errors = [training.whitened(self.misses[:, i], i) for i in range(outputs)]
        self.variances = self.own_variances if variances is None else variances
        weighted = [each / np.sqrt(variance) for each, variance in zip(self.errors, self.variances, strict=True)]
        self.residual = np.concatenate([*weighted, model.prior @ model.x])
        self.cost = float(self.residual @ self.residual) if self.sound else np.inf

    @cached_property
    def squares(self) -> Array:
        """The mean square of each output's errors."""
        return np.array([each @ each / max(len(each), 1) + _LEAST_VARIANCE for each in self.errors])

    @cached_property
    def independent(self) -> Array:
        """How many independent samples each output's errors are worth."""
        return np.array([len(each) / _correlation_time(each) for each in self.errors])

    @property
    def excursions(self) -> float:
        """The same of the free simulation's errors, over all outputs: what the shape of a curve is judged by."""
        return sum(len(rows) / _correlation_time(self.misses[rows, i]) for i, rows in enumerate(self.training.rows))

    @property
    def own_variances(self) -> Array:
        return np.asarray(self.squares * [len(each) for each in self.errors] / self.independent.clip(min=1e-9)) + 1e-300

    @property
    def bias(self) -> Array:
        """The mean of each output's misses. A noise model that follows a drift leaves the level almost free."""
        return np.array([self.misses[rows, i].mean() for i, rows in enumerate(self.training.rows)])

    def noise(self) -> tuple[Arma, ...]:
        """The model of each output's errors: sensor noise beside a drift."""
        return tuple(fit_arma(self.misses[rows, i], 1) for i, rows in enumerate(self.training.rows))

    def information(self) -> tuple[Array, Array]:
        """J J' and J r of the data alone."""
        assert self.run is not None
        size = len(self.model.x)
        gram, slope = np.zeros((size, size)), np.zeros(size)
        for i, (own, derivatives) in enumerate(self.run.derivatives()):
            jacobian = self.training.whitened(derivatives, i)
            gram[np.ix_(own, own)] += jacobian @ jacobian.T / self.variances[i]
            slope[own] += jacobian @ self.errors[i] / self.variances[i]
        return np.nan_to_num(gram, posinf=0, neginf=0), np.nan_to_num(slope, posinf=0, neginf=0)

    def normal_equations(self) -> tuple[Array, Array]:
        (gram, slope), precision = self.information(), self.model.prior.T @ self.model.prior
        return gram + precision, slope + precision @ self.model.x


def trained(model: M, training: Training, iterations: int, rounds: int = 2, trust: float = 1.0) -> Fitted[M]:
    """The model after at most so many steps in each round. Between rounds the variances are estimated afresh.

    The data count `trust` times what they are worth, which weakens the prior.
    """
    fitted = Fitted(model, training)
    for _ in range(rounds if fitted.sound else 0):
        before, start = Fitted(fitted.model, training, fitted.variances / trust) if trust != 1 else fitted, fitted.model
        fitted = levenberg_marquardt(
            lambda x, own=before: (
                own if np.array_equal(x, own.model.x) else Fitted(own.model.at(x), training, own.variances)
            ),  # type: ignore[misc]
            start.x,
            start.limits,
            iterations,
            _TOLERANCE,
            normal_equations=Fitted.normal_equations,
        )
        fitted = Fitted(fitted.model, training)
        if np.abs(np.log(fitted.squares / before.squares)).max() < 0.02:
            break
    return fitted


def gain_in_fit(better: Fitted[M], other: Fitted[M]) -> float:
    """Twice the log of the likelihood ratio, by the fewer independent samples of the two."""
    if not (better.sound and other.sound):
        return np.inf if better.sound else -np.inf
    samples = np.sqrt(better.independent * other.independent)
    return float(samples @ np.log(other.squares / better.squares))


def closest(fits: Sequence[Fitted[M]]) -> Fitted[M]:
    return min(fits, key=lambda each: np.log(each.squares).sum())


def _correlation_time(errors: Array) -> float:
    """One plus twice the sum of the autocorrelations, until they first turn negative (Geyer, 1992)."""
    if len(errors) < 20 or not errors.std():
        return 1.0
    spectrum = np.fft.rfft(errors - errors.mean(), 2 * len(errors))
    own = np.fft.irfft(np.abs(spectrum) ** 2)[: len(errors) // 10]
    positive = np.cumprod(own[1:] > 0)
    return float(min(1 + 2 * (own[1:] @ positive) / own[0], len(errors) / 20))
