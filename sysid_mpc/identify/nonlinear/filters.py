"""A stable linear block with a dead time, and its derivatives.

    out = (b_0 + b_1 D + b_2 D^2 + ...) q^-delay / F(q) in,      D = 1 - q^-1

F is a chain of sections with unit gain, so b_0 is the gain. Each section is given by the inverse tanh of its reflection
coefficients, so any value is stable. The delay interpolates between samples, and so has a derivative too.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.transfer_function import through

_STEEPEST = 9.0
"""The bound on a section's parameters. There, a double pole is within 2e-4 of the unit circle."""


@dataclass(frozen=True, eq=False)
class Filter:
    """`starts` (records, 1 + order) holds each record's initial state: an earlier level that ends after the delay, one
    that ends at once, then a pulse and its differences.

    The delay is in samples and stays within `delays`. An integrating filter sums its output, times `rate`.
    """

    reflections: Array
    numerator: Array
    delay: float
    delays: tuple[float, float]
    starts: Array
    rate: float = 0.0

    @classmethod
    def of(cls, poles: Array, numerator: Array, delay: float, delays: tuple[float, float], records: int) -> "Filter":
        """From poles, among which complex ones come in pairs, and which are moved inside the unit circle."""
        poles = np.asarray(poles, complex)
        poles = poles * np.minimum(1.0, 0.9995 / np.maximum(np.abs(poles), 1e-9))
        real = np.sort(poles[np.abs(poles.imag) < 1e-9].real)[::-1]
        pairs = [(each, each.conj()) for each in poles[poles.imag >= 1e-9]] + list(
            zip(real[::2], real[1::2], strict=False)
        )
        found = [k for p, q in pairs for k in ((p + q).real / (1 + (p * q).real), (p * q).real)]
        found += list(real[len(real) // 2 * 2 :])
        delay = float(np.clip(delay, *delays))
        return cls(
            np.arctanh(np.array(found)), np.array(numerator, float), delay, delays, np.zeros((records, 1 + len(found)))
        )

    @property
    def order(self) -> int:
        return len(self.reflections)

    @property
    def size(self) -> int:
        """The parameters that describe the plant."""
        return self.order + len(self.numerator) + (self.delays[1] > self.delays[0])

    @cached_property
    def sections(self) -> Array:
        """(count, 2): a1 and a2 of each."""
        k = np.tanh(np.r_[self.reflections, [0.0] * (self.order % 2)]).reshape(-1, 2)
        return np.column_stack([-k[:, 0] * (1 + k[:, 1]), k[:, 1]])

    @cached_property
    def poles(self) -> Array:
        half, product = -self.sections[:, 0] / 2, self.sections[:, 1]
        root = np.sqrt(half**2 - product + 0j) * np.where(half < 0, -1, 1)
        return np.asarray(np.column_stack([half + root, half - root]).ravel()[: self.order])

    @property
    def lag(self) -> float:
        """The longest time constant, in samples."""
        return float(-1 / np.log(np.abs(self.poles).max(initial=0.01).clip(0.01, 1 - 1e-12)))

    def coefficients(self) -> tuple[int, Array]:
        """The whole samples of the delay, and the numerator in powers of q^-1 from there."""
        whole, fraction = divmod(self.delay, 1.0)
        return int(whole), np.convolve(in_powers(self.numerator), [1 - fraction, fraction]) * (self.rate or 1.0)

    @property
    def x(self) -> Array:
        return np.concatenate([self.reflections, self.numerator, [self.delay], self.starts.ravel()])

    def at(self, x: Array) -> "Filter":
        delay = self.order + len(self.numerator)
        starts = x[delay + 1 :].reshape(self.starts.shape)
        return Filter(x[: self.order], x[self.order : delay], float(x[delay]), self.delays, starts, self.rate)

    @property
    def limits(self) -> Array:
        free = [[-np.inf, np.inf, 1e4]]
        rows = [[-_STEEPEST, _STEEPEST, 1.0]] * self.order + free * len(self.numerator)
        return np.transpose([*rows, [*self.delays, 2.0 + 0.2 * self.delay], *free * self.starts.size])

    @property
    def prior(self) -> Array:
        """The diagonal of P. A start lies within a few spreads of the first input."""
        reach = 3 * np.minimum(self.lag, 50.0) ** np.r_[0, np.arange(self.order)]
        return np.r_[np.zeros(self.order + len(self.numerator) + 1), np.tile(1 / reach, len(self.starts))]

    def with_pole(self, pole: complex) -> "Filter":
        """With one more pole, or a complex pair, and zeros that cancel them: the same filter with more freedom."""
        added = np.array([pole, np.conj(pole)] if np.imag(pole) else [pole])
        zeros = np.real(np.poly(added))
        numerator = in_powers(np.convolve(in_powers(self.numerator), zeros / zeros.sum()))
        return self.rebuilt(np.r_[self.poles, added], numerator, self.delay)

    def rebuilt(self, poles: Array, numerator: Array, delay: float) -> "Filter":
        """Other dynamics, from the same earlier level."""
        other = replace(Filter.of(poles, numerator, delay, self.delays, len(self.starts)), rate=self.rate)
        other.starts[:, 0] = self.starts[:, :2].sum(axis=1)
        return other

    def passed(self, signals: Array, spans: list[slice]) -> Array:
        """Signals (..., rows) through the filter, with each record at rest before it began."""
        return self._summed(self._moving(self._late(signals, spans), signals, spans), spans)

    def output(self, signal: Array, spans: list[slice]) -> Array:
        """The same with the starts."""
        return self._summed(self._moving(self._late(signal, spans), signal, spans) + self._transient(spans), spans)

    def derivatives(self, signal: Array, spans: list[slice]) -> Array:
        """Of the output by `x`, (parameters, rows)."""
        result, late = np.zeros((len(self.x), len(signal))), self._late(signal, spans)
        first = self.order + len(self.numerator) + 1
        whole = replace(self, delay=self.delay // 1)
        by_delay = replace(whole, delay=whole.delay + 1)._late(signal, spans) - whole._late(signal, spans)
        for r, span in enumerate(spans):
            terms = _differences(through(self.sections, late[span]), len(self.numerator))
            starts = self._start_shapes(span.stop - span.start)
            moved = self.numerator @ terms + self.starts[r] @ starts - self.starts[r, :2].sum()
            result[: self.order, span] = self._by_reflections(moved)
            result[self.order : first - 1, span] = terms
            result[self.order, span] += signal[span.start]
            result[first - 1, span] = self.numerator @ _differences(through(self.sections, by_delay[span]), len(terms))
            pulse = through(self.sections, np.eye(1, self._lasting(len(moved)), int(self.delay))[0])
            result[first - 1, span.start : span.start + len(pulse)] += self.starts[r, 0] * pulse
            result[first + r * len(starts) : first + (r + 1) * len(starts), span] = starts
        return self._summed(result, spans)

    def _by_reflections(self, moved: Array) -> Array:
        rows, k = [], np.tanh(self.reflections)
        for s, (a1, a2) in enumerate(self.sections):
            again = through(self.sections[s : s + 1], moved)
            by_a1, by_a2 = ((moved - np.r_[np.zeros(lag), again[:-lag]]) / (1 + a1 + a2) for lag in (1, 2))
            rows += [-(1 + a2) * by_a1, by_a2 - k[2 * s] * by_a1]
        return np.reshape(rows[: self.order], (self.order, len(moved))) * (1 - k[:, None] ** 2)

    def _late(self, signals: Array, spans: list[slice]) -> Array:
        """The delayed departures from each record's first value."""
        late, (whole, fraction) = np.zeros(signals.shape), divmod(self.delay, 1.0)
        for span in spans:
            moves = signals[..., span] - signals[..., span.start, None]
            for lag, share in ((int(whole), 1 - fraction), (int(whole) + 1, fraction)):
                if share and lag < moves.shape[-1]:
                    late[..., span.start + lag : span.stop] += share * moves[..., : moves.shape[-1] - lag]
        return late

    def _moving(self, late: Array, signals: Array, spans: list[slice]) -> Array:
        from scipy.signal import lfilter

        for span in spans:
            led = (
                lfilter(in_powers(self.numerator), [1.0, 0.0], late[..., span])
                if len(self.numerator) > 1
                else self.numerator[0] * late[..., span]
            )
            late[..., span] = through(self.sections, led) + self.numerator[0] * signals[..., span.start, None]
        return late

    def _transient(self, spans: list[slice]) -> Array:
        return np.concatenate(
            [own @ self._start_shapes(s.stop - s.start) for own, s in zip(self.starts, spans, strict=True)]
        )

    def _start_shapes(self, samples: int) -> Array:
        """(1 + order, samples). They are cut off once they have died away, short of the slow denormal numbers."""
        shapes, length = np.zeros((1 + self.order, samples)), self._lasting(samples)
        shapes[0, :length] = through(self.sections, np.clip(np.arange(length) + 1 - self.delay, 0, 1))
        shapes[1:, :length] = _differences(through(self.sections, np.ones(length)), max(self.order, 1))[: self.order]
        shapes[:2, :length] = 1 - shapes[:2, :length]
        return shapes

    def _lasting(self, samples: int) -> int:
        return min(samples, int(30 * self.lag + self.delay) + 4 * self.order + 2)

    def _summed(self, signals: Array, spans: list[slice]) -> Array:
        for span in spans if self.rate else ():
            signals[..., span] = self.rate * np.cumsum(signals[..., span], axis=-1)
        return signals


def in_powers(numerator: Array) -> Array:
    """A polynomial in D as one in q^-1, or the reverse: each of the two is 1 less the other."""
    result = np.array(numerator[-1:], float)
    for each in numerator[-2::-1]:
        result = np.convolve(result, [1.0, -1.0])
        result[0] += each
    return result


def _differences(signal: Array, count: int) -> Array:
    """(count, samples): the signal, its differences, theirs, and so on."""
    rows = np.empty((count, len(signal)))
    rows[0] = signal
    for m in range(1, count):
        rows[m, 0], rows[m, 1:] = rows[m - 1, 0], rows[m - 1, 1:] - rows[m - 1, :-1]
    return rows
