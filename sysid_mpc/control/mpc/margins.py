"""How robust a tuning is and how well it rejects loads, from the loop that it closes on its own model."""

from typing import NamedTuple

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.control.blocks.analysers import Analysers
from sysid_mpc.control.blocks.pairwise import dead_times
from sysid_mpc.control.blocks.scales import Scales, input_steps, noise_level, storage_intervals
from sysid_mpc.control.interface import Limits
from sysid_mpc.control.mpc.frequency import FrequencyResponse
from sysid_mpc.control.mpc.spectra import diagonal_bound, eigenvalues, largest_gain, radius_bound
from sysid_mpc.models import Model

_PEAK_AT_OUTPUTS, _PEAK_AT_INPUTS = 1.95, 2.3
"""Peak sensitivities. Textbooks ask for at most 2, and the verdict allows 2.5 on the plant."""
_GAIN_ERROR, _DELAY_ERROR = 0.3, 0.3
"""The loop must bear these shares of error in gain and dead time together, and a sample of delay in any case. They are
one and a half times what the verdict tries, which adds the fit's uncertainty to them."""
_CORNER_SHARE, _DRAW_SHARE = 0.85, 0.6
"""How much of the way to instability those errors may take the loop, and the models that the data would support as
well. The second leaves room for the verdict's errors on top."""
_STORAGE_SHARE = 0.85
"""The same for the delay errors of a slow archive or analyser. The verdict tries those in full, and the loop must then
settle, not merely be stable."""
_NOISE_SHARE, _MOVE_SHARE = 0.15, 0.06
"""Sensor noise may move an input by the first share, root mean square, of its amplitude in the plant test, and from one
sample to the next by the second. Without a test, a quarter of its span stands in. More would reject loads sooner, and
wear the valve."""
_SHARE_OF_PID = 0.8
"""The noise in the moves, beside that of a SIMC PID, so that the MPC wears the valve less than the PID it replaces.
Without this limit, a model that states no noise would be tuned for a perfect sensor."""
_COUPLED = 0.03
"""A pair below this share of its input's largest effect does not count towards that input's dead time."""
_DRAW_ENTRIES, _LEAST_DRAWS, _MOST_DRAWS = 200_000, 2, 48
"""Large models are tried on fewer draws, to keep the time to tune within bounds."""


class Shares(NamedTuple):
    """How much of each allowance a tuning takes; above 1 is too much."""

    sensitivity: float
    model_error: float
    travel: float
    noise: float
    storage: float
    draws: float

    @property
    def excess(self) -> float:
        """The product of the factors by which allowances are exceeded."""
        return float(np.maximum(self, 1.0).prod())


class Margins:
    """The allowances, for the Youla parameter Q of `FrequencyResponse`. They mean nothing unless the loop is stable.

    sensitivity  the peaks of I + G Q and I + Q G
    model_error  mu(Q G W) < 1 for errors W of gain and delay on the inputs; and Q E clear of 1 for the errors E that
                 stretch or shrink every dead time at once
    travel       the noise in the moves, beside a PID's
    noise        the noise on the inputs, from that of the sensors
    storage      mu < 1 for the delay errors that slow archives and analysers leave, on inputs and outputs
    draws        Q E clear of 1 for the models drawn from the fit's uncertainty
    """

    def __init__(
        self,
        model: Model,
        loop: FrequencyResponse,
        scales: Scales,
        limits: Limits,
        analysers: Analysers,
        pid_noise: Array,
    ) -> None:
        self._loop, self._pid_noise, plant, angles = loop, pid_noise, loop.plant, loop.angles[:, None]
        self._weights = np.convolve(np.diff(loop.angles), [0.5, 0.5]) / np.pi
        self._noise = noise_level(model) / scales.y * np.sqrt(analysers.period)
        span = np.where(limits.u_max > limits.u_min, limits.u_max - limits.u_min, np.inf)
        self._tolerated = _NOISE_SHARE * (1.0 if scales.absolute else span / 4 / scales.u)

        steps = input_steps(model) / scales.y[:, None]
        dead_time, size = np.minimum(dead_times(steps), _longest(model, scales)), np.abs(steps).max(axis=0)
        earliest = np.where(size >= _COUPLED * size.max(axis=0), dead_time, np.inf).min(axis=0)
        self._input_error = _error_bound(np.maximum(_DELAY_ERROR * earliest, 1.0) * angles)
        stretched = (np.exp(sign * 1j * _DELAY_ERROR * dead_time * angles[:, None]) for sign in (-1, 1))
        self._corners = np.array([plant * ((1 + _GAIN_ERROR) * each - 1) for each in stretched])

        on_inputs, on_outputs = (storage_intervals(model, names) / model.dt for names in (model.inputs, model.outputs))
        on_outputs = np.maximum(on_outputs, analysers.period // 2)
        self._stored = [_error_bound(late * angles) * (late > 0) for late in (on_inputs, on_outputs)]
        draws = () if model.uncertainty is None else model.uncertainty.draws
        affordable = int(np.clip(_DRAW_ENTRIES // (size.size * min(len(steps), 100)), _LEAST_DRAWS, _MOST_DRAWS))
        errors = [loop.response(draw) - plant for draw in draws[:affordable]]
        # At rest, integral action inverts the model at any speed, so a draw that fails there cannot be helped.
        at_rest = -np.linalg.pinv(plant[0])
        self._errors = np.array([each for each in errors if _nearness(at_rest @ each[:1], _DRAW_SHARE) < 1])

    def load_error(self, Q: Array) -> Array:
        """For each output, the peak of |S G / w|: a lower bound on its IAE after a step at the inputs, in samples.

        It is close unless the loop rings (Kristiansson and Lennartson's criterion for PID).
        """
        plant = self._loop.plant
        return np.asarray(
            (np.linalg.norm(plant + plant @ (Q @ plant), axis=2) / self._loop.angles[:, None]).max(axis=0)
        )

    def shares(self, Q: Array, held: Array) -> Shares:
        """`held` marks the outputs that have a set-point."""
        plant, power, inputs = self._loop.plant, np.abs(Q) ** 2, Q.shape[1]
        at_inputs, at_outputs = Q @ plant, plant @ Q
        peak = largest_gain((np.eye(len(held)) + at_outputs)[:, held][:, :, held]) / _PEAK_AT_OUTPUTS
        if inputs <= held.sum():
            peak = max(peak, diagonal_bound(np.eye(inputs) + at_inputs) / _PEAK_AT_INPUTS)
        errors = diagonal_bound(at_inputs * self._input_error), _nearness(_looped(Q, self._corners), _CORNER_SHARE)
        of_moves = self._weights * np.abs(1 - 1 / self._loop.z.ravel()) ** 2
        moves, noisy = of_moves @ power.sum(axis=1), power @ self._noise**2
        variance = np.maximum(self._weights @ noisy, of_moves @ noisy * (_NOISE_SHARE / _MOVE_SHARE) ** 2)
        stored = [diagonal_bound(T * W) for T, W in zip((at_inputs, at_outputs), self._stored, strict=True) if W.any()]
        return Shares(
            sensitivity=peak,
            model_error=max(errors),
            travel=float((np.sqrt(moves) / self._pid_noise).max() / _SHARE_OF_PID),
            noise=float((np.sqrt(variance) / self._tolerated).max()),
            storage=max(stored, default=0.0) / _STORAGE_SHARE,
            draws=_nearness(_looped(Q, self._errors), _DRAW_SHARE) if len(self._errors) else 0.0,
        )

    def quietest_time(self) -> Array:
        """For each output, about the least time in samples at which its noise alone leaves the inputs in peace."""
        angles = self._loop.angles[:, None]
        reach = np.linalg.norm(self._loop.plant * np.minimum(self._tolerated, 1e30), axis=2)
        drowned = reach < self._noise * np.sqrt(angles)
        return np.where(drowned.any(axis=0), 1 / self._loop.angles[drowned.argmax(axis=0)], 0.0)


def _longest(model: Model, scales: Scales) -> Array | float:
    """Beside what an unstable response grows to, its start would pass for dead time."""
    return scales.dead_time[:, None] if model.unstable else np.inf


def _error_bound(phase: Array) -> Array:
    """(points, 1, channels): the largest relative error from more gain together with up to this much phase."""
    return np.abs((1 + _GAIN_ERROR) * np.exp(-1j * np.minimum(phase, np.pi)) - 1)[:, None, :]


def _looped(Q: Array, errors: Array) -> Array:
    """Q E or E Q, whichever is smaller: their eigenvalues differ only by zeros."""
    return np.asarray(Q @ errors if Q.shape[1] <= Q.shape[2] else errors @ Q)


def _nearness(loops: Array, share: float) -> float:
    """At most one while the eigenvalues of Q E keep clear of the real axis beyond 1, where the loop turns unstable.

    Their size alone would not do: a plant with far more gain at rest than its model is no danger.
    """
    # Eigenvalues are dear, and those of a small matrix cannot come near.
    near = loops[np.linalg.norm(loops, axis=(-2, -1)) > 0.8 * share]
    values = eigenvalues(near[radius_bound(near) > 0.8 * share] if near.shape[1] > 3 else near)
    clearance = np.hypot(np.minimum(values.real - 1, 0), values.imag) / np.maximum(values.real, 1)
    return float(np.minimum(values.real / share, (1 - share) / (clearance + 1e-12)).max(initial=0.0))
