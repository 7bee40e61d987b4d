"""A nonlinear state space while it is being fitted, in scaled signals. `models.network` has its equations.

It starts as a linear model, beside units that do nothing yet. The prior on the units' weights is Gaussian, and its
width is the one that the data make likeliest, so a plant that needs no units gets none.

D. J. C. MacKay (1992), A practical Bayesian framework for backpropagation networks. Neural Computation 4(3).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.nonlinear.sensitivities import sensitivities
from sysid_mpc.identify.nonlinear.training import Fitted, Training, trained
from sysid_mpc.models.network import Equations, simulate
from sysid_mpc.models.nonlinear_state_space import tapped

_START = 3.0
"""The likely size of a record's first state, in spreads."""
_NARROWEST, _WIDEST = 1e-4, 10.0
"""Bounds on the width of the prior."""
_TRUST = (10.0, 3.0, 1.0, 1.0, 1.0, 1.0)
"""How far the prior is weakened in each round. At full strength it would silence the units before they had found
their use, since the errors of a linear start are large and follow each other."""


@dataclass(frozen=True, eq=False)
class Network:
    """`free_M` and `free_W` mark the entries that are estimated. `starts` is (records, states).

    `pace` is the usual size of a change in each row of M. The prior's `widths` are those of the weights out of the
    units, of those into them, and of the linear part's departure from `centre`; for M, they count in that pace.
    """

    M: Array
    W: Array
    cubic: Array
    sources: Array
    delays: Array
    delay_limits: Array
    starts: Array
    free_M: Array
    free_W: Array
    pace: Array
    centre: Array
    widths: tuple[float, ...] = (0.3, 1.0, 0.3)

    @property
    def states(self) -> int:
        return self.starts.shape[1]

    @cached_property
    def x(self) -> Array:
        return np.concatenate(
            [(self.M - self.centre)[self.free_M], self.W[self.free_W], self.delays, self.starts.ravel()]
        )

    def at(self, x: Array) -> "Network":
        of_M, of_W, delays, starts = np.split(x, np.cumsum([self.free_M.sum(), self.free_W.sum(), len(self.delays)]))
        M, W = self.M.copy(), self.W.copy()
        M[self.free_M], W[self.free_W] = self.centre[self.free_M] + of_M, of_W
        return replace(self, M=M, W=W, delays=delays, starts=starts.reshape(self.starts.shape))

    @property
    def limits(self) -> Array:
        longest = np.r_[
            np.broadcast_to(3 * self.pace[:, None], self.M.shape)[self.free_M], np.full(self.free_W.sum(), 2.0)
        ]
        weights = np.array([-np.inf + longest, np.inf + longest, longest])
        delays = np.vstack([self.delay_limits, np.full(len(self.delays), 2.0)])
        return np.hstack([weights, delays, np.repeat([[-np.inf], [np.inf], [_START]], self.starts.size, axis=1)])

    @cached_property
    def groups(self) -> Array:
        """For each parameter: the number of its width, or -1."""
        from_units = np.broadcast_to(np.arange(self.M.shape[1]) >= self.W.shape[1], self.M.shape)[self.free_M]
        return np.r_[
            np.where(from_units, 0, 2 if len(self.W) else -1),
            np.ones(self.free_W.sum(), int),
            np.full(len(self.delays) + self.starts.size, -1),
        ]

    @cached_property
    def prior(self) -> Array:
        paces = np.broadcast_to(self.pace[:, None], self.M.shape)[self.free_M]
        scale = np.r_[paces, np.ones(len(self.x) - len(paces))]
        weights = np.where(self.groups < 0, 0.0, 1 / (np.take(self.widths, self.groups) * scale))
        weights[len(weights) - self.starts.size :] = 1 / _START
        return np.diag(weights)[weights > 0]

    @property
    def radius(self) -> float:
        """The spectral radius of the linear part."""
        return float(np.abs(np.linalg.eigvals(self.M[: self.states, : self.states])).max())

    def run(self, training: Training) -> "NetworkRun | None":
        """Without units it must settle within the log, as it is all that will be left beyond the tested range."""
        return NetworkRun(self, training) if len(self.W) or self.radius < 1 - 1 / (3 * training.slowest) else None

    def with_units(self, count: int, cubic: bool, training: Training, random: np.random.Generator) -> "Network":
        """With more units, of which a third shape the outputs. Each bends at some point that the data pass through."""
        states, size, seen = self.states, self.W.shape[1], NetworkRun(self, training).features()
        of_outputs = np.arange(count) % 3 == 2
        free_W = np.ones((count, size), bool)
        free_W[of_outputs, states:-1] = False
        W = random.standard_normal((count, size)) * free_W
        W /= (seen @ W.T).std(axis=0)[:, None] * (2.0 if cubic else 1.0)
        W[:, -1] -= np.sum(W * seen[random.integers(len(seen), size=count)], axis=1)
        free_M = (np.arange(len(self.M)) >= states)[:, None] == of_outputs
        faint = 1e-3 * self.pace[:, None] * random.standard_normal(free_M.shape) * free_M
        return replace(
            self,
            M=np.hstack([self.M, faint]),
            centre=np.hstack([self.M, 0 * faint]),
            W=np.vstack([self.W, W]),
            cubic=np.r_[self.cubic, np.full(count, float(cubic))],
            free_M=np.hstack([self.free_M, free_M]),
            free_W=np.vstack([self.free_W, free_W]),
        )


class NetworkRun:
    """The taps, the states and the outputs of each record."""

    def __init__(self, network: Network, training: Training) -> None:
        self._network, self._training = network, training
        self._w = [tapped(each.v, network.sources, network.delays, each.v[0]) for each in training.records]
        unbounded = Equations(network.M, network.W, network.cubic, np.empty((0, 0)), np.empty((0, 0)), np.empty(0))
        runs = [simulate(unbounded, *each) for each in zip(self._w, network.starts, strict=True)]
        self._x, self.y = [x for x, _ in runs], np.vstack([y for _, y in runs])

    def features(self) -> Array:
        """[x; w; 1] in every row."""
        return np.vstack([np.c_[x[:-1], w, np.ones(len(w))] for x, w in zip(self._x, self._w, strict=True)])

    def derivatives(self) -> Iterator[tuple[Array, Array]]:
        network, training = self._network, self._training
        shared, whole = len(network.x) - network.starts.size, network.delays // 1
        of_M, of_W = [np.ascontiguousarray(np.argwhere(each)) for each in (network.free_M, network.free_W)]
        found = np.zeros((self.y.shape[1], len(self.y), len(network.x))) if len(self._w) > 1 else None
        for r, (record, span) in enumerate(zip(training.records, training.spans, strict=True)):
            later, now = (tapped(record.v, network.sources, each, record.v[0]) for each in (whole + 1, whole))
            own = np.empty((self.y.shape[1], len(now), shared + network.states))
            sensitivities(network.M, network.W, network.cubic, self._w[r], later - now, self._x[r], of_M, of_W, own)
            if found is not None:
                first = shared + r * network.states
                found[:, span, :shared], found[:, span, first : first + network.states] = np.split(own, [shared], 2)
        for each in own if found is None else found:
            yield np.arange(len(network.x)), each.T


def restarted(network: Network, before: Training, training: Training) -> Network:
    """The network of some records, with a start for each of others: the state that it had where it was most alike."""
    seen = NetworkRun(network, before).features()[:, : network.states]
    signals, found = np.hstack([before.v, before.y]), []
    for record in training.records:
        same = [
            k for k, each in enumerate(before.records) if (each.source, each.first) == (record.source, record.first)
        ]
        nearest = np.abs(signals - np.r_[record.v[0], record.y[0]]).sum(axis=1).argmin()
        found.append(network.starts[same[0]] if same else seen[nearest])
    return replace(network, starts=np.array(found))


def regularised(
    network: Network, training: Training, whitened: bool, trusts: Sequence[float] = _TRUST, iterations: int = 25
) -> tuple[Fitted[Network], float]:
    """The network fitted in rounds, between which its prior is widened or narrowed; and its effective parameters.

    If `whitened`, each round also takes a new noise model from the errors, which makes it a prediction-error fit.
    """
    fit, effective = Fitted(network, training), float(len(network.x))
    for trust in trusts if fit.sound else ():
        if whitened:
            training = replace(training, noise=fit.noise())
        before, fit = Fitted(network, training), trained(network, training, iterations, 1, trust)
        network, precision = fit.model, np.sum(fit.model.prior**2, axis=0)
        gram = fit.information()[0]
        posterior = gram + np.diag(precision + 1e-9 * np.diag(gram) + 1e-12)
        determined = np.clip(np.diag(np.linalg.solve(posterior, gram)), 0.0, 1.0)
        widths = [
            width
            * np.sqrt(
                (precision * network.x**2)[network.groups == k].sum() / (determined[network.groups == k].sum() + 1e-9)
            )
            for k, width in enumerate(network.widths)
        ]
        widths = np.clip(widths, np.maximum(np.divide(network.widths, 2), _NARROWEST), _WIDEST)
        network, effective = replace(network, widths=tuple(widths)) if trust == 1 else network, float(determined.sum())
        if trust == 1 and np.abs(np.log(fit.squares / before.squares)).max() < 0.01:
            break
    return fit, effective
