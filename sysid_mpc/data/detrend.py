"""Take levels and drifts out of signals before a fit."""

from typing import Literal, TypeAlias

import numpy as np

from sysid_mpc.common.arrays import Array

Detrend: TypeAlias = Literal["mean", "line", "difference"]


def trend(values: Array, known: Array, *, sloping: bool) -> Array:
    """Each column's mean, or its least-squares line, judged from the rows that are `known` and drawn through all.

    `values` and `known` are (samples, channels); the result broadcasts against them.
    """
    if not sloping and len(values) and known.all():
        return np.asarray(np.einsum("ij->j", values) / len(values))
    weights = known.astype(float)
    count = np.maximum(np.einsum("ij->j", weights), 1.0)
    mean = np.einsum("ij,ij->j", weights, values) / count
    if not sloping:
        return np.asarray(mean)
    time = np.arange(len(values), dtype=float)
    offsets = time[:, None] - time @ weights / count
    weights *= offsets
    slope = np.einsum("ij,ij->j", weights, values) / np.maximum(np.einsum("ij,ij->j", weights, offsets), 1e-12)
    return np.asarray(mean + slope * offsets)


def detrend(values: Array, known: Array, how: Detrend) -> tuple[Array, Array]:
    """The signals without their trend, and which of their rows are then known. Unknown rows shape no trend.

    A difference is known where both of its samples are; the first is zero and unknown.
    """
    if how == "difference":
        both = np.zeros(known.shape, bool)
        both[1:] = known[1:] & known[:-1]
        return np.diff(values, axis=0, prepend=values[:1]), both
    return values - trend(values, known, sloping=how == "line"), known
