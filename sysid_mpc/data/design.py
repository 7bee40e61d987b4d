"""Plan a plant test from a rough time to steady state."""

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.arrays import Array, PerChannel, per_channel, seconds
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find, require_distinct
from sysid_mpc.common.wording import counted
from sysid_mpc.common.wording import duration as spelt
from sysid_mpc.data.movement import judge_inputs
from sysid_mpc.data.request import MAX_ROWS
from sysid_mpc.data.signals import KINDS, excitation
from sysid_mpc.data.writing import write_series

_ROUND_TIMES = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600)
_SAMPLES_TO_SETTLE = 60
_SETTLINGS_PER_INPUT = 6
_LEAST_SETTLINGS = 10


@dataclass(frozen=True, eq=False)
class Schedule:
    """Row k of `u`, (samples, inputs), is held for `dt` seconds from k dt. `moves` counts each input's changes."""

    signal: str
    inputs: tuple[str, ...]
    u: Array
    dt: float
    duration: float
    moves: tuple[int, ...]
    notes: tuple[str, ...]

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the schedule as CSV: time in seconds, then a column for each input."""
        write_series(path, self.inputs, self.u, self.dt)


def design_test(
    inputs: Iterable[str],
    time_to_steady_state: float,
    amplitude: PerChannel,
    *,
    signal: str = "prbs",
    center: PerChannel | None = None,
    u_min: PerChannel | None = None,
    u_max: PerChannel | None = None,
    dt: float | None = None,
    duration: float | None = None,
    seed: int = 0,
) -> Schedule:
    """Plan the input moves of a plant test. Times are in seconds.

    Parameters
    ----------
    inputs : sequence of str
    time_to_steady_state : float
        How long the slowest output takes to settle after a step. If unsure, guess long.
    amplitude : per input
        How far each input moves on either side of `center`.
    signal : "prbs", "gbn", "random-hold", "multilevel" or "steps"
    center : per input, optional
        By default midway between the limits, or else 0.
    u_min, u_max : per input, optional
    dt : float, optional
        By default a round time near a sixtieth of the time to steady state.
    duration : float, optional
        By default about six times the time to steady state for each input.
    seed : int

    Returns
    -------
    Schedule
        With `u` (samples, inputs), `dt`, `duration` and `write(path)`.

    Examples
    --------
    >>> test = sm.design_test(["steam"], 600, 2, center=50)
    >>> print(test.u.min(), test.u.max())
    48.0 52.0
    """
    names = (inputs,) if isinstance(inputs, str) else tuple(map(str, inputs))
    if not names:
        raise SettingsError("Name at least one input to test.")
    require_distinct(("time", *names), SettingsError)
    kind = KINDS[find(signal, KINDS, "kind of test signal")]
    settling = seconds(time_to_steady_state, "time_to_steady_state")
    step = _round_time(settling / _SAMPLES_TO_SETTLE) if dt is None else seconds(dt)
    if step > settling / 4:
        raise SettingsError(
            f"A sample time of {step:g} s is too long to show a response that settles in {settling:g} s. Give a dt of "
            f"{settling / 20:.3g} s or less; the time to steady state is in seconds too."
        )
    notes: list[str] = []
    levels = _levels(names, amplitude, center, u_min, u_max, notes)
    hold, advised = _holds_and_length(kind, math.ceil(settling / step - 1e-9), len(names))
    samples = advised if duration is None else _samples(seconds(duration, "duration"), step, advised, notes)
    if samples * len(names) > MAX_ROWS:
        raise SettingsError(f"The schedule would have {samples:,} rows. Give a longer dt or a shorter duration.")
    pattern = excitation(kind, samples, len(names), hold, seed)
    notes += dict.fromkeys(each.problem for each in judge_inputs(names, pattern, step)[0] if each.problem)
    u = np.column_stack([np.interp(own, (-1, 0, 1), each) for own, each in zip(pattern.T, levels.T, strict=True)])
    u = u if kind != "multilevel" else np.array([[float(f"{each:.12g}") for each in row] for row in u.tolist()])
    moves = np.count_nonzero(np.diff(pattern, axis=0, prepend=0), axis=0)
    return Schedule(kind, names, u, step, samples * step, tuple(moves.tolist()), tuple(notes))


def _round_time(most: float) -> float:
    """The longest time that a historian might use, up to `most`."""
    if most >= 1:
        return float(max(time for time in _ROUND_TIMES if time <= most))
    decade = math.floor(math.log10(most))
    return max(time for digit in (1, 2, 5) if (time := float(f"{digit}e{decade}")) <= most * (1 + 1e-9))


def _levels(
    names: tuple[str, ...],
    amplitude: PerChannel,
    center: PerChannel | None,
    u_min: PerChannel | None,
    u_max: PerChannel | None,
    notes: list[str],
) -> Array:
    """The low, middle and high level of each input, as three rows."""
    low, high = per_channel(u_min, names, "u_min", -np.inf), per_channel(u_max, names, "u_max", np.inf)
    midway = [(a + b) / 2 if math.isfinite(b - a) else 0.0 for a, b in zip(low.tolist(), high.tolist(), strict=True)]
    middle, size = per_channel(center, names, "center", midway), per_channel(amplitude, names, "amplitude")
    for i, name in enumerate(names):
        if not 0 < size[i] < np.inf:
            raise SettingsError(f'"{name}" needs an amplitude: a positive number in its own units.')
        if low[i] >= high[i]:
            raise SettingsError(f'The limits of "{name}" are crossed: u_min {low[i]:g} is not below u_max {high[i]:g}.')
        if not (low[i] <= middle[i] <= high[i] and np.isfinite(middle[i])):
            raise SettingsError(
                f'The center of "{name}", {middle[i]:g}, is outside its limits ({low[i]:g} to {high[i]:g}). '
                "Give its present value as center."
            )
    # Rounding keeps 0.1 + 0.2 from reaching the operator as 0.30000000000000004.
    wanted = np.array([[float(f"{level:.14g}") for level in middle + side * size] for side in (-1, 0, 1)])
    levels = wanted.clip(low, high)
    for i in np.flatnonzero((levels != wanted).any(axis=0)).tolist():
        notes.append(f'"{names[i]}" is cut by its limits, and moves between {levels[0, i]:g} and {levels[2, i]:g}.')
    return levels


def _holds_and_length(kind: str, settling: int, inputs: int) -> tuple[tuple[int, int], int]:
    """The shortest and longest hold and the length of the test, in samples, for a plant that settles in `settling`."""
    enough = max(_SETTLINGS_PER_INPUT * inputs, _LEAST_SETTLINGS) * settling
    if kind == "steps":
        short = math.ceil(settling / 2)
        return (short, settling), short + 3 * inputs * (settling + short)
    if kind == "prbs":
        # One whole period of the shortest register that is long enough. Its longest hold, `bits` ticks, lets the
        # plant settle, and the inputs are copies shifted by several times as much.
        clocks = ((math.ceil(settling / bits), 2**bits - 1) for bits in range(6, 40))
        clock, period = next((clock, period) for clock, period in clocks if clock * period >= enough)
        return (clock, clock), clock * period
    shortest, enough = math.ceil(settling / 10), enough * (2 if kind == "multilevel" else 1)
    return (shortest, max(settling if kind != "gbn" else 2 * settling // 3 - shortest, shortest + 1)), enough


def _samples(length: float, step: float, advised: int, notes: list[str]) -> int:
    samples = int(length / step + 1e-9)
    if samples < advised / 6:
        raise SettingsError(
            f"A test of {spelt(length)} is too short for this plant. Give a duration of "
            f"at least {math.ceil(advised / 6) * step:g} s; {advised * step:g} s is advised."
        )
    if samples < 0.6 * advised:
        notes.append(f"The test has {counted(samples, 'sample')}; {spelt(advised * step)} would give a surer model.")
    return samples
