"""A model of any kind with another gain or dead time for each pair."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.models import Model, NonlinearModel, ProcessModel, Realization, common_fields, realize

_RESPONDING = 0.03
"""A response has begun at this share of its size. Less would take the ripple of a fitted dead time for its end."""


def adjust_pairs(model: Model, gains: Array | float = 1.0, delays: Array | float = 0.0) -> Model:
    """G'[i, j](z) = gains[i, j] z^-delays[i, j] G[i, j](z), without the model's uncertainty.

    Both are (outputs, independents). A delay is in samples, and may be a fraction or negative; what it would move to
    before the step comes with the step. Outputs that are changed differently no longer share their states.
    """
    shape = len(model.outputs), len(model.inputs + model.disturbances)
    gains, delays = np.broadcast_to(gains, shape), np.broadcast_to(delays, shape)
    if isinstance(model, NonlinearModel):
        assert (gains == 1).all(), "only the dead times of a nonlinear model can be adjusted"
        return replace(model._later(delays), uncertainty=None)
    if isinstance(model, ProcessModel):
        dead_times = np.maximum(model.dead_times + delays * model.dt, 0.0)
        return replace(model, gains=model.gains * gains, dead_times=dead_times, uncertainty=None)
    form, factors = realize(model), np.where(gains.any(axis=1), np.abs(gains).max(axis=1), 1.0)
    patterns, group = np.unique(np.hstack([gains / factors[:, None], delays]).round(12), axis=0, return_inverse=True)
    parts = [_part(form, factors * (group == k), *np.split(pattern, 2)) for k, pattern in enumerate(patterns)]
    A, B = (linalg.block_diag(*(getattr(part, key) for part in parts)) for key in "AB")
    C, D, sources, ages = (np.hstack([getattr(part, key) for part in parts]) for key in ("C", "D", "sources", "delays"))
    taps, which = np.unique([sources, ages], axis=1, return_inverse=True)
    merged = np.zeros((taps.shape[1], len(A) + len(C)))
    np.add.at(merged, which, np.vstack([B, D]).T)
    used = merged.any(axis=1)
    B, D = np.vsplit(merged[used].T, [len(A)])
    joined = Realization(A, B, C, D, taps[0, used], taps[1, used], form.independents)
    return replace(_Realized(joined, model.dt, **common_fields(model)), uncertainty=None)


def dead_times(steps: Array) -> Array:
    """The samples before each of these step responses, (samples, ...), begins, beyond the one that always passes.

    A response begins when it reaches a small share of its size, or half of its steepest slope. The second keeps the
    slow start of a long lag or an integrator from passing for dead time.
    """
    size, slope = np.abs(steps), np.abs(np.diff(steps, axis=0))
    begun = (size[1:] > _RESPONDING * size.max(axis=0)) | (slope > 0.5 * slope.max(axis=0))
    return np.asarray(begun.argmax(axis=0))


def _part(form: Realization, rows: Array, gains: Array, delays: Array) -> Realization:
    """The outputs times `rows`, with the states that they show, behind one gain and delay for each input."""
    shown = form.C[rows != 0].any(axis=0)
    while (more := form.A[shown].any(axis=0) & ~shown).any():
        shown |= more
    A, C = form.A[np.ix_(shown, shown)], rows[:, None] * form.C[:, shown]
    own = form.B[shown].any(axis=0) | form.D[rows != 0].any(axis=0)
    sources = form.sources[own]
    whole, fraction = np.divmod(form.delays[own] + delays[sources], 1.0)
    weights = np.concatenate([1 - fraction, fraction]) * np.tile(gains[sources], 2)
    B, D = (np.tile(each[:, own], 2) * weights for each in (form.B[shown], rows[:, None] * form.D))
    ages = np.concatenate([whole, whole + 1]).astype(int)
    while (early := ages < 0).any():
        D[:, early], B[:, early] = D[:, early] + C @ B[:, early], A @ B[:, early]
        ages += early
    return Realization(A, B, C, D, np.tile(sources, 2), ages, form.independents)


@dataclass(frozen=True, eq=False, repr=False)
class _Realized(Model):
    """A model given by its realization. It lives inside a controller or a simulation, and is never registered."""

    kind: ClassVar[str] = "realization"

    form: Realization
    dt: float

    def _check(self) -> tuple[int, int]:
        return len(self.form.C), self.form.independents

    def _realize(self) -> Realization:
        return self.form

    def _rescaled_fields(self, output_scale: Array, independent_scale: Array) -> dict[str, Any]:
        form, rows, columns = self.form, output_scale[:, None], independent_scale[self.form.sources]
        return {"form": replace(form, B=form.B / columns, C=rows * form.C, D=rows * form.D / columns)}
