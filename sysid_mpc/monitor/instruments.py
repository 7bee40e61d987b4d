"""Regress one output's model error on the inputs, through the set-points and nothing else.

    y - G u = X w + loads + H e          two-stage least squares, with instruments Z

Under feedback the inputs follow every load, so a plain regression blames the model for them. Set-points and measured
disturbances do not, so only the part of X that they explain counts as evidence (Söderström and Stoica, 1983,
Instrumental Variable Methods for System Identification; Badwe et al., 2009, Journal of Process Control 19(8)). A step
of load that happens to fall near a set-point move is looked for, and taken out, so that it cannot pass for that move's
doing.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.filtering import lfilter
from sysid_mpc.identify.arma import Arma, fit_arma
from sysid_mpc.identify.simulation import correlation_time

_LAGS = 7
"""Time constants through which each external signal becomes an instrument."""
_MOST_LOADS = 12
_BEYOND_CHANCE = 10.0
"""The chi-square that a load must bring, beyond that of the largest among so many by chance."""
_FLOOR = 0.005
"""Of the modelled response: white noise that stands for the error of every model's form."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The log of it is w' products - w' information w / 2, for the rows from `start` on."""

    start: int
    information: Array
    products: Array


def through_lag(signals: Array, samples: float) -> Array:
    pole = np.exp(-1 / samples)
    return lfilter([1 - pole], [1.0, -pole], signals)


class Regression:
    """Signals are (count, rows). Their changes are used, in the rows that are `known`.

    `shapes` are the step responses that a load might have; on an output that `ramps` they go on for ever. `loads` lists
    those found, as (row, effect by the settling time).
    """

    def __init__(
        self, error: Array, X: Array, external: Array, known: Array, shapes: Array, settling: int, ramps: bool
    ) -> None:
        def changes(signals: Array) -> Array:
            return np.asarray(np.diff(signals, prepend=signals[..., :1]) * known)

        self._error, self._X, self._known, self._settling = changes(error), changes(X), known, settling
        self._moves, self._ends = np.diff(external, prepend=external[:, :1]), shapes[:, settling]
        pulses = np.pad(np.diff(shapes, prepend=0.0), ((0, 0), (0, len(error))), "edge" if ramps else "constant")
        self._pulses = pulses[:, : len(error)]
        self._dither = changes(_FLOOR * X.std(axis=1).max() * np.random.default_rng(0).standard_normal(len(error)))
        self.loads: list[tuple[int, float]] = []
        self.weigh(np.zeros(len(X)), 0, find_loads=False)

    def weigh(self, w: Array, start: int, find_loads: bool = True) -> None:
        """Take the noise model and the loads from what is left, if the model is wrong by w from row `start` on."""
        left = self._error - (w @ self._X) * (np.arange(len(self._error)) >= start) + self._dither
        self._noise, self._steps, self.loads = fit_arma(left), self._at(0), []  # the log may begin in motion
        for _ in range(2 * find_loads):
            self._find_loads(left)
            self._noise = fit_arma(left - self._sizes(left) @ self._steps)
        white = self._white(left[None], 0, self._noise)[0]
        self._variance = (white @ white) / max(self._known.sum(), 1) * correlation_time(white) + 1e-300
        self.remainder = np.cumsum(left)

    def likelihood(self, start: int) -> Likelihood:
        if not len(Z := self._instruments(start)):
            return Likelihood(start, np.zeros((len(self._X),) * 2), np.zeros(len(self._X)))
        white = self._white(np.vstack([Z, self._X[:, start:], self._error[start:]]), start, self._noise)
        Z, signals = _basis(white[: len(Z)]), white[len(Z) :]
        seen = signals @ Z.T
        # The instruments also catch their share of the inputs' noise, which would make weak ones look strong.
        gram = seen @ seen.T - (signals @ signals.T - seen @ seen.T) * len(Z) / max(signals.shape[1] - len(Z), len(Z))
        values, vectors = linalg.eigh(gram[:-1, :-1] / self._variance)
        kept = vectors[:, values > 0]
        return Likelihood(start, (kept * values[values > 0]) @ kept.T, kept @ (kept.T @ gram[:-1, -1]) / self._variance)

    def chance(self, start: int) -> float:
        """That the error would follow the instruments so closely if the model were right (Anderson and Rubin, 1949).

        It holds however weak they are. The likelihood does not: an output that stays put is also explained by no gain.
        """
        Z, error, noise = self._instruments(start), (self._error + self._dither)[start:], self._noise
        both = np.vstack([Z, self._steps[:, start:]])
        for _ in range(2):
            noise = fit_arma(error - np.linalg.lstsq(noise.whiten(both).T, noise.whiten(error), 1e-8)[0] @ both)
        white = self._white(np.vstack([Z, error]), start, noise)
        seen = _basis(white[:-1]) @ white[-1]
        variance = (white[-1] @ white[-1] - seen @ seen) / max(self._known[start:].sum() - len(both), 1) + 1e-300
        return float(special.chdtrc(max(len(seen), 1), seen @ seen / variance))

    def _white(self, signals: Array, start: int, noise: Arma) -> Array:
        """Signals from this row on, whitened, and freed of what the loads and the noise before it could explain."""
        unwanted = _basis(np.vstack([noise.whiten(self._steps[:, start:]), noise.start_effects(signals.shape[1])]))
        white = noise.whiten(signals)
        return np.asarray(white - (white @ unwanted.T) @ unwanted)

    def _instruments(self, start: int) -> Array:
        moves = self._moves[:, start:]
        if not len(moves := moves[moves.any(axis=1)]):
            return moves
        lags = np.geomspace(0.7, max(self._settling / 2, 2), _LAGS).tolist()
        lagged = (through_lag(through_lag(moves, each), each / 3) for each in lags)
        return np.asarray(np.vstack([moves, *lagged]) * self._known[start:])

    def _sizes(self, left: Array) -> Array:
        """Of the loads."""
        return np.asarray(np.linalg.lstsq(self._noise.whiten(self._steps).T, self._noise.whiten(left))[0])

    def _find_loads(self, left: Array) -> None:
        """One at a time, by matched filters. None is taken to begin just as a set-point moves."""
        from scipy.signal import fftconvolve

        found, self._steps, templates = [], self._at(0), self._noise.whiten(self._pulses)

        def matched(signals: Array) -> Array:
            """(signals, shapes, rows): their products with a load that begins in each row."""
            return np.asarray(fftconvolve(signals[:, None], templates[None, :, ::-1], axes=2)[..., len(left) - 1 :])

        stepped = np.abs(self._moves) > 0.05 * np.abs(self._moves).max(axis=1, keepdims=True, initial=0)
        allowed = np.convolve(stepped[stepped.mean(axis=1) < 0.05].any(axis=0), np.ones(5), "same") == 0
        whole = np.cumsum(templates**2, axis=1)[:, ::-1]
        least = 0.1 * whole[:, -min(self._settling, len(left)), None] + 1e-300
        for _ in range(_MOST_LOADS):
            white, earlier = self._white(left[None], 0, self._noise), _basis(self._noise.whiten(self._steps))
            energy = np.maximum(whole - np.sum(matched(earlier) ** 2, axis=0), least)
            matches = matched(white)[0] ** 2 / energy * allowed
            if matches.max() < (2 * np.log(len(left)) + _BEYOND_CHANCE) * white.var() * min(
                correlation_time(white[0]), 2
            ):
                break
            found.append(int(matches.max(axis=0).argmax()))
            self._steps = np.vstack([self._steps, self._at(found[-1])])
        sizes = self._sizes(left).reshape(-1, len(templates))[1:] @ self._ends
        self.loads = sorted(zip(found, sizes.tolist(), strict=True))

    def _at(self, row: int) -> Array:
        """The loads that begin in this row."""
        return np.asarray(np.pad(self._pulses[:, : len(self._known) - row], ((0, 0), (row, 0))) * self._known)


def _basis(signals: Array) -> Array:
    """Orthonormal rows that span the same."""
    size = np.linalg.norm(signals, axis=1)
    signals = signals[size > 0] / size[size > 0, None]
    values, vectors = np.linalg.eigh(signals @ signals.T)
    return np.asarray((vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])).T @ signals)
