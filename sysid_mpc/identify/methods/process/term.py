"""The shape of one pair's response. Times are in samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sysid_mpc.identify.methods.process.sampling import Shape, poles_of

NUDGE = 1e-5
"""The step of the forward differences."""
_SHORTEST_LAG = 0.05
"""A shorter lag dies out within a sample, and cannot be told from dead time."""
_SHORTEST_PERIOD = 1 / math.pi
"""That of a resonance at the Nyquist frequency."""
_DAMPING = (0.01, 100.0)


@dataclass(frozen=True)
class Term:
    """(gain + lead_gain s) exp(-delay s) / D(s), also divided by s if it is an `integrator`.

    The two gains enter linearly and are solved for, so a term holds only what remains:

    ==============  ==================================
    lags            D(s)
    ==============  ==================================
    ()              1
    (tau,)          tau s + 1
    (T, zeta)       T^2 s^2 + 2 zeta T s + 1
    (T, zeta, tau)  the product of the two above
    ==============  ==================================

    A `pinned` delay is not estimated.
    """

    independent: int
    lags: tuple[float, ...]
    delay: float
    lead: bool = False
    integrator: bool = False
    pinned: bool = False

    @property
    def jumps(self) -> bool:
        """Whether a step passes straight through. Samples then show only the whole part of the delay."""
        return len(self.lags) + self.integrator == self.lead

    @property
    def plain(self) -> bool:
        """Whether it has at most two lags, and a lead only as a direct term."""
        return len(self.lags) <= 2 and (not self.lead or (self.jumps and self.delay == 0))

    @property
    def complexity(self) -> float:
        """The evidence that the term must bring, in units of the logarithm of the number of samples."""
        return (1.0 + len(self.lags) if self.lags else 1.5) + self.lead

    @property
    def parameters(self) -> list[float]:
        """What the optimiser moves."""
        return [math.log(each) for each in self.lags] + [self.delay] * self._moves_delay

    def moved(self, parameters: Sequence[float]) -> "Term":
        """This shape with other parameters."""
        lags = tuple(map(math.exp, parameters[: len(self.lags)]))
        delay = float(parameters[-1]) if self._moves_delay else self.delay
        return Term(self.independent, lags, delay, self.lead, self.integrator, self.pinned)

    def nudged(self) -> list[Shape]:
        """The shape with each parameter in turn larger by NUDGE, for derivatives."""
        order, first, damping, third, delay = self.shape
        more = math.exp(NUDGE)
        shapes = [
            (order, first * more, damping, third, delay),
            (order, first, damping * more, third, delay),
            (order, first, damping, third * more, delay),
        ]
        return shapes[: len(self.lags)] + [(order, first, damping, third, delay + NUDGE)] * self._moves_delay

    def limits(self, longest_lag: float, longest_delay: float, damped: bool) -> list[tuple[float, float, float]]:
        """The lowest value, highest value and longest step of each parameter."""
        lag, pair = (
            (_SHORTEST_LAG, longest_lag),
            [(_SHORTEST_PERIOD, longest_lag), (1.0 if damped else _DAMPING[0], _DAMPING[1])],
        )
        ranges = ([], [lag], pair, [*pair, lag])[len(self.lags)]
        delay = (0.0, longest_delay, 2 + 0.3 * min(self.mean_lag, longest_delay) + 0.3 * self.delay)
        return [(math.log(low), math.log(high), 1.5) for low, high in ranges] + [delay] * self._moves_delay

    def with_lags(self, *constants: float, delay: float | None = None, lead: bool = False) -> "Term":
        """A term of the same input with these real time constants."""
        lags = constants
        if len(constants) > 1:
            period = math.sqrt(constants[0] * constants[1])
            lags = (period, (constants[0] + constants[1]) / (2 * period), *constants[2:])
        return replace(self, lags=lags, delay=self.delay if delay is None else max(delay, 0.0), lead=lead)

    @property
    def shape(self) -> Shape:
        """As the compiled functions take it."""
        first, damping, third = (*self.lags, 1.0, 1.0, 1.0)[:3]
        return float(len(self.lags)), float(first), float(damping), float(third), float(self.delay)

    @property
    def poles(self) -> tuple[complex, ...]:
        """The roots of D(s)."""
        return poles_of(self.shape)[: len(self.lags)]

    @property
    def mean_lag(self) -> float:
        """The sum of the time constants; for a resonance, at least its own time scale."""
        if len(self.lags) < 2:
            return sum(self.lags)
        return self.lags[0] * max(2 * self.lags[1], 1.0) + sum(self.lags[2:])

    @property
    def _moves_delay(self) -> bool:
        return not (self.pinned or self.jumps)
