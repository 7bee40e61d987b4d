"""Test signals between -1 and +1, as little correlated with each other as their length allows."""

import math
from collections.abc import Callable

import numpy as np

from sysid_mpc.common.arrays import Array, whole
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find

_DRAWS = 24
_LEVELS = np.linspace(-1, 1, 11)
"""Of a multilevel signal. Fewer would miss a bend between them, and more take longer to visit."""


def excitation(kind: str, samples: int, channels: int, hold: tuple[int, int] = (1, 1), seed: int = 0) -> Array:
    """A (samples, channels) test signal. `hold` is the shortest and the longest time at one level, in samples.

    ===========  ==========================================================================================
    prbs         shifted copies of one maximum-length sequence, on the fastest clock that keeps the shortest
                 hold and reaches the longest within a period
    random-hold  holds drawn evenly between the two bounds
    gbn          generalised binary noise: after the shortest hold, the same chance of a switch at every
                 sample; the mean hold lies midway between the bounds
    multilevel   holds as for random-hold, at levels that cover the whole span evenly in a random order, for
                 a nonlinear model
    steps        one channel at a time goes to +1, -1 and back to 0, where the others rest; holds take
                 turns at the two bounds
    ===========  ==========================================================================================
    """
    make = _KINDS[KINDS[find(kind, KINDS, "kind of test signal")]]
    shortest = whole(hold[0], "The shortest hold")
    longest = whole(hold[1], "The longest hold")
    if longest < shortest:
        raise SettingsError(f"The shortest hold ({shortest} samples) exceeds the longest ({longest}). Swap them.")
    random = np.random.default_rng(whole(seed, "seed", least=0))
    return make(whole(samples, "samples"), whole(channels, "channels"), shortest, longest, random)


def _prbs(samples: int, channels: int, shortest: int, longest: int, random: np.random.Generator) -> Array:
    from scipy.signal import max_len_seq

    def bits(clock: int) -> int:
        return max(3, max(math.ceil(samples / clock), 2 * channels).bit_length())

    clock = next(clock for clock in range(shortest, longest + 1) if clock * bits(clock) >= longest)
    sequence = 2.0 * max_len_seq(bits(clock))[0] - 1
    period = len(sequence)
    # Every q-th term, for a q with no factor in common with the period, is another maximum-length sequence.
    stride = next(q for q in range(int(random.integers(1, period)), period) if math.gcd(q, period) == 1)
    shifts = random.integers(period) + np.arange(channels) * (period // channels)
    ticks = np.arange(samples)[:, None] // clock
    return sequence[(ticks + shifts) * stride % period]


def _random_hold(samples: int, channels: int, shortest: int, longest: int, random: np.random.Generator) -> Array:
    count = samples // shortest + 2
    return _switching(samples, channels, lambda: random.integers(shortest, longest + 1, count), random)


def _gbn(samples: int, channels: int, shortest: int, longest: int, random: np.random.Generator) -> Array:
    count, chance = samples // shortest + 2, 1 / (1 + (longest - shortest) / 2)
    return _switching(samples, channels, lambda: shortest - 1 + random.geometric(chance, count), random)


def _multilevel(samples: int, channels: int, shortest: int, longest: int, random: np.random.Generator) -> Array:
    """Each round visits every level once, so that even a short test has seen both ends."""
    count = samples // shortest + 1

    def channel() -> Array:
        rounds = [random.permutation(_LEVELS) for _ in range(count // len(_LEVELS) + 1)]
        ends = np.cumsum(random.integers(shortest, longest + 1, count))
        return np.concatenate(rounds)[np.searchsorted(ends, np.arange(samples), side="right")]

    return np.column_stack([channel() for _ in range(channels)])


def _switching(samples: int, channels: int, holds: Callable[[], Array], random: np.random.Generator) -> Array:
    """Each channel is the one of several draws that is best balanced and least like the channels before it."""

    def draw() -> Array:
        switches = np.cumsum(holds())
        switched = np.bincount(switches[switches < samples], minlength=samples)
        return 1.0 - 2.0 * ((np.cumsum(switched) + random.integers(2)) % 2)

    chosen = np.ones((channels + 1, samples))
    for channel in range(1, channels + 1):
        earlier = chosen[:channel]
        chosen[channel] = min((draw() for _ in range(_DRAWS)), key=lambda signal: np.abs(earlier @ signal).max())
    if channels > 1 and np.abs(chosen[1] @ chosen[2]) == samples:
        raise SettingsError(
            "With these holds the inputs would all switch together, so their effects could not be told apart. "
            "Widen the range of holds, or lengthen the test."
        )
    return chosen[1:].T.copy()


def _steps(samples: int, channels: int, shortest: int, longest: int, random: np.random.Generator) -> Array:
    signal = np.zeros((samples, channels))
    start, turn, sign = shortest, 0, random.choice([-1.0, 1.0])
    while start < samples:
        rounds, channel = divmod(turn, channels)
        length = shortest if rounds % 2 else longest
        signal[start : start + length, channel] = sign
        signal[start + length : start + 2 * length, channel] = -sign
        start, turn = start + 3 * length, turn + 1
    return signal


_KINDS = {"prbs": _prbs, "random-hold": _random_hold, "gbn": _gbn, "multilevel": _multilevel, "steps": _steps}
KINDS = tuple(_KINDS)
