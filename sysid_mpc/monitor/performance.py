"""The time in control, the time at each limit, and the spread of each output."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import Model
from sysid_mpc.monitor.operation import Operation

_AT_LIMIT = 1e-3
"""Of an input's range, or of its largest move."""
_STILL = 30
"""Samples. An input that rests for longer, and not at a limit, is taken to be in manual."""


@dataclass(frozen=True)
class AtLimit:
    """`share` is of the time in control. An output counts when it is at its limit or beyond."""

    signal: str
    limit: str
    value: float
    share: float


@dataclass(frozen=True)
class Spread:
    """The standard deviation about the set-point, while in control and settled; `promised` is NaN if nothing was."""

    output: str
    spread: float
    promised: float


def at_limits(operation: Operation) -> dict[str, Array]:
    """For each kind of limit, a mask (rows, signals)."""
    u, y, limits = operation.u, operation.y, operation.limits
    near = _AT_LIMIT * np.nan_to_num(limits.u_max - limits.u_min, posinf=0.0)
    return {
        "u_min": u <= limits.u_min + near,
        "u_max": u >= limits.u_max - near,
        "du_max": np.abs(np.diff(u, axis=0, prepend=u[:1])) >= (1 - _AT_LIMIT) * limits.du_max,
        "y_min": y <= limits.y_min,
        "y_max": y >= limits.y_max,
    }


def in_control(operation: Operation) -> Array:
    """A mask of rows. Where no journal tells it, those in which every input keeps moving or is at a limit."""
    found, u = at_limits(operation), operation.u
    active = (np.abs(np.diff(u, axis=0, prepend=u[:1])) > 0) | found["u_min"] | found["u_max"]
    guess = ndimage.binary_closing(np.pad(active, ((_STILL, _STILL), (0, 0)), mode="edge"), np.ones((_STILL, 1)))
    return np.asarray(
        np.where(np.isnan(operation.in_control), guess[_STILL:-_STILL].all(axis=1), operation.in_control > 0)
    )


def time_at_limits(operation: Operation, model: Model, controlled: Array) -> list[AtLimit]:
    """Of the limits that exist. One that the operator has changed is given at its last value."""
    return [
        AtLimit(name, key, float(values[-1]), float(marked[controlled, k].mean()) if controlled.any() else np.nan)
        for key, marked in at_limits(operation).items()
        for k, name in enumerate(model.outputs if key[0] == "y" else model.inputs)
        if np.isfinite(values := getattr(operation.limits, key)[:, k]).any()
    ]


def spreads(errors: Array, setpoint: Array, controlled: Array, settling: int) -> Array:
    """Of each output, without the samples after any set-point's move if that leaves a fifth of them."""
    moved = (np.diff(setpoint, axis=0, prepend=setpoint[:1]) != 0).any(axis=1) | ~controlled
    for wait in (settling, settling // 3, 0):
        rows = ~(ndimage.maximum_filter1d(moved, wait + 1, origin=wait // 2) > 0) & controlled
        if rows.sum() >= controlled.sum() / 5:
            break
    seen = ~np.isnan(errors[rows])
    with np.errstate(invalid="ignore"):
        return np.asarray(np.sqrt(np.nansum(errors[rows] ** 2, axis=0) / seen.sum(axis=0)))
