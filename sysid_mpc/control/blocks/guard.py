"""What every controller does before and after its own sums: read the cycle's signals, and keep the hard limits."""

from collections.abc import Mapping, Sequence
from math import hypot
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find, quoted
from sysid_mpc.control.blocks.quantisation import Stepper
from sysid_mpc.control.interface import Limits, Move
from sysid_mpc.models import Model

HUGE = 1e30
"""No measurement is this large; such a value is a fault code."""

_DOUBLE = np.dtype(float)
_READBACK_TOLERANCE = 1e-5
"""A read-back this close to the move, for their size, differs only by the rounding of a 32-bit value."""


class Guard:
    """One cycle is `begin`, the controller's own sums, then `finish`. In between these hold:

    ==========  ===========================================================================================
    u           the input over the last sample; for a stepped input, the demand that its levels follow
    sent        the same as the actuators got it
    moved       by how much that differed from the input before it
    d, d_moved  the measured disturbances, with the last good value where one is bad; their change, or None
    setpoint    the set-point now, with the last good value where one is bad
    preview     (steps, outputs) from now on, or None
    missing     a mask of the outputs with no measurement, or None
    fresh       a mask of the outputs whose level was unknown so far and should be taken from y, or None
    manual      a mask of the inputs that may not move, or None
    outside     whether `u` lies outside its limits
    routine     whether there is none of those five
    notes       the words of the status, to which the controller adds its own
    ==========  ===========================================================================================

    A controller clears `tracked` for the outputs whose set-points it ignores, and sets `intermittent` for those that
    are not expected in every cycle.
    """

    notes: list[str]
    manual: Array | None
    missing: Array | None
    fresh: Array | None
    d_moved: Array | None

    def __init__(self, model: Model, limits: Limits, steps: Array) -> None:
        self._model, self._shape = model, (len(model.outputs),)
        self._stepper = Stepper(model, steps) if steps.any() else None
        self.tracked, self.intermittent = np.ones(self._shape, bool), np.zeros(self._shape, bool)
        self.u = model.u0
        self.set_limits(limits)
        self.reset(model.u0)
        self._started = False

    def set_limits(self, limits: Limits) -> None:
        self.limits = limits
        self._rate_limited = bool(np.isfinite(limits.du_max).any())
        self.outside = self._is_outside(self.u)

    def reset(self, u: ArrayLike | None = None, y: ArrayLike | None = None, d: ArrayLike | None = None) -> Array:
        """Start from rest, with the set-points at the outputs, which are returned.

        With nothing given, that is the operating point. Otherwise y and d, where unknown, are their first readings.
        """
        model = self._model
        if u is None and y is None and d is None:
            y, d = model.y0, model.d0
        inputs = model.u0 if u is None else _signal(u, "u", model.inputs)
        outputs, loads = _signal(y, "y", model.outputs), _signal(d, "d", model.disturbances)
        if np.isnan(inputs).any():
            raise SettingsError("reset needs a finite u: a bumpless start is impossible from an unknown input.")
        self.u = self._before = self.sent = inputs
        self.setpoint, self.d = _filled(outputs, model.y0), _filled(loads, model.d0)
        self._unseen = np.isnan(outputs) if np.isnan(outputs).any() else None
        self._unset, self._d_unseen = np.isnan(outputs), np.isnan(loads)
        self.preview: Array | None = None
        self.outside, self._started = self._is_outside(inputs), True
        if self._stepper:
            self._stepper.reset()
        return self.setpoint

    def begin(self, y: Any, setpoint: Any, d: Any, applied: Any, manual: Any) -> Array:
        """Take in the arguments of `step`, and return y with NaN where it is missing. An error changes nothing."""
        if d is applied is manual is self._unseen is None and self._are_sound(y, setpoint):
            self.manual = self.missing = self.preview = self.d_moved = self.fresh = None
            self.notes, self.setpoint, self.routine = [], setpoint.copy(), not self.outside
            self.moved, self._before, self._started = self.u - self._before, self.u, True
            return y.copy()
        model = self._model
        outputs, target = _clean(y, self._shape), _clean(setpoint, self._shape)
        measured = _signal(y, "y", model.outputs) if outputs is None else outputs
        rows = _setpoints(setpoint, model.outputs) if target is None and setpoint is not None else None
        loads = None if d is None else _signal(d, "d", model.disturbances)
        readback = None if applied is None else _signal(applied, "applied", model.inputs)
        self.manual = None if manual is None else _mask(manual, model.inputs)

        self.notes = [] if self.manual is None else ["manual"]
        self.missing = None
        if outputs is None and np.isnan(measured).any():
            self.missing = np.isnan(measured)
            if (self.missing & ~self.intermittent).any():
                self.notes.append("missing-measurement")
        if target is not None:
            self.setpoint, self.preview = target, None
        elif rows is not None or self.preview is not None:
            self._follow(rows)
        self.d_moved = None if loads is None else self._load(loads)
        if readback is not None:
            self._read_back(readback)
        self.moved, self._before, self._started = self.u - self._before, self.u, True
        self.fresh = self._unseen
        if self._unseen is not None:
            given = np.full(self._shape, target is not None) if rows is None else ~np.isnan(rows).all(axis=0)
            self._first_readings(measured, self._unseen, np.asarray(given))
        self.routine = not self.outside and self.manual is self.missing is self.preview is self.fresh is None
        return measured

    def finish(self, u: Array, prediction_error: Array | None = None) -> Move:
        """The move nearest to `u` that the actuators allow. Where the two limits conflict, the rate limit wins."""
        limits, last = self.limits, self.u
        if not hypot(*u.tolist()) < HUGE:
            u = last
            self.note("solver-failed")
        u = np.minimum(np.maximum(u, limits.u_min), limits.u_max)
        if self._rate_limited:
            u = np.minimum(np.maximum(u, last - limits.du_max), last + limits.du_max)
        sent = self._stepper.levels(u, self.sent, limits) if self._stepper else u
        if self.manual is not None:
            u, sent = np.where(self.manual, self.sent, u), np.where(self.manual, self.sent, sent)
        self.u, self.sent = u, sent
        if self.outside:
            beyond = (sent < limits.u_min) | (sent > limits.u_max)
            self.outside = bool(beyond.any()) or self._is_outside(u)
            if (beyond if self.manual is None else beyond & ~self.manual).any():
                self.note("outside-limits")
        return Move(sent.copy(), ", ".join(self.notes) or "ok", prediction_error)

    @property
    def known_d(self) -> Array:
        """`d`, with NaN for those that have not been read yet."""
        return np.where(self._d_unseen, np.nan, self.d)

    def adopt(self, status: str) -> None:
        """Add the status of a controller within this one, which is always told what was applied."""
        for word in status.split(", "):
            if word not in ("ok", "applied-differs"):
                self.note(word)

    def note(self, word: str) -> None:
        """Add a word to this cycle's status."""
        if word not in self.notes:
            self.notes.append(word)

    def _are_sound(self, y: Any, setpoint: Any) -> bool:
        """Whether both are arrays that need neither converting nor mending, as in most cycles."""
        return (
            type(y) is type(setpoint) is np.ndarray
            and y.dtype is setpoint.dtype is _DOUBLE
            and y.shape == setpoint.shape == self._shape
            and hypot(*y.tolist(), *setpoint.tolist()) < HUGE
        )

    def _is_outside(self, u: Array) -> bool:
        return bool(np.count_nonzero((u < self.limits.u_min) | (u > self.limits.u_max)))

    def _follow(self, rows: Array | None) -> None:
        """Take new set-points, each bad one replaced by the one before it; without any, go on along the preview."""
        if rows is None:
            assert self.preview is not None
            rows = self.preview[1:]
        elif (bad := np.isnan(rows)).any():
            if bad[:, self.tracked].any():
                self.notes.append("bad-setpoint")
            latest = np.maximum.accumulate(np.where(bad, 0, np.arange(1, len(rows) + 1)[:, None]), axis=0)
            rows = np.take_along_axis(np.vstack([self.setpoint, rows]), latest, axis=0)
        self.setpoint, self.preview = rows[0], rows if len(rows) > 1 else None

    def _load(self, loads: Array) -> Array:
        bad = np.isnan(loads)
        if bad.any():
            self.notes.append("missing-disturbance")
        change = np.where(bad | self._d_unseen, 0.0, loads - self.d)
        self.d, self._d_unseen = _filled(loads, self.d), self._d_unseen & bad
        return change

    def _read_back(self, readback: Array) -> None:
        if np.isnan(readback).any():
            self.notes.append("missing-readback")
            readback = _filled(readback, self.sent)
        if not self._started:
            self.u = self._before = self.sent = readback
        size = np.abs(readback) + np.abs(self.sent)
        differs = np.abs(readback - self.sent) > _READBACK_TOLERANCE * size
        if np.count_nonzero(differs if self.manual is None else differs & ~self.manual):
            self.notes.append("applied-differs")
        self.u = np.where(differs | (self.u == self.sent), readback, self.u)
        self.sent, self.outside = readback, self._is_outside(readback) or self._is_outside(self.u)

    def _first_readings(self, y: Array, unseen: Array, given: Array) -> None:
        """An output that has never had a set-point is held where it is first seen."""
        self._unset = self._unset & ~given
        self.setpoint = np.where(unseen & self._unset, _filled(y, self.setpoint), self.setpoint)
        self._unseen = unseen & np.isnan(y) if (unseen & np.isnan(y)).any() else None


def _clean(value: Any, shape: tuple[int]) -> Array | None:
    """A copy of `value` if it is an array or list of this shape with nothing wrong in it, which is quickly known."""
    numbers = value.tolist() if type(value) is np.ndarray and value.shape == shape else value
    try:
        if type(numbers) is list and len(numbers) == shape[0] and hypot(*numbers) < HUGE:
            array = np.array(value, dtype=float)
            return array if array.shape == shape else None
    except (TypeError, ValueError, OverflowError):
        pass
    return None


def _numbers(value: Any, what: str, names: Sequence[str]) -> Array:
    """`value` as numbers, with NaN for all that are unusable or, in a mapping by name, left out."""
    try:
        if isinstance(value, Mapping):
            array = np.full(len(names), np.nan)
            array[[find(name, names, f"signal for {what} called") for name in value]] = list(value.values())
        elif np.iscomplexobj(value):
            raise TypeError("it is complex")
        else:
            array = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError) as cause:
        raise SettingsError(f"{what} must hold real numbers, with NaN for a missing one: {cause}.") from None
    return np.where(np.abs(array) < HUGE, array, np.nan)


def _signal(value: Any, what: str, names: Sequence[str]) -> Array:
    if (array := _clean(value, (len(names),))) is not None:
        return array
    array = np.full(len(names), np.nan) if value is None else _numbers(value, what, names)
    if array.shape != (len(names),):
        wanted = f"one value for each of {quoted(names)}" if names else "no values, as the model has no such signals"
        raise SettingsError(f"{what} needs {wanted}; it has the shape {array.shape}.")
    return array


def _setpoints(value: Any, names: Sequence[str]) -> Array:
    array = _numbers(value, "setpoint", names)
    rows = np.full((1, len(names)), array) if not isinstance(value, Mapping) and np.ndim(value) == 0 else array
    rows = np.atleast_2d(rows)
    if rows.shape[1:] != (len(names),) or not len(rows):
        raise SettingsError(
            f"setpoint has the shape {array.shape}. It needs one value for each of {quoted(names)}, "
            f"or a preview of the shape (steps, {len(names)})."
        )
    return rows


def _mask(value: Any, names: Sequence[str]) -> Array | None:
    flags = _numbers(value, "manual", names)
    if flags.shape != (len(names),) and not isinstance(value, bool | np.bool_):
        raise SettingsError(f"manual needs True or False for each of {quoted(names)}; it has the shape {flags.shape}.")
    mask = np.broadcast_to(flags > 0 if isinstance(value, Mapping) else flags != 0, len(names))
    return mask if mask.any() else None


def _filled(values: Array, fallback: Array) -> Array:
    return np.where(np.isnan(values), fallback, values)
