"""The nonlinear state space, for dynamics that change with the operating point."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array, frozen
from sysid_mpc.common.errors import ModelError
from sysid_mpc.models.linear_system import UNSET, independents_at_rest
from sysid_mpc.models.model import Model
from sysid_mpc.models.nonlinear import NonlinearModel
from sysid_mpc.models.realization import Realization
from sysid_mpc.models.reduction import truncated
from sysid_mpc.models.state_space import StateSpace, real_power

_SETTLING_RUNS, _SETTLING_STEPS = 40, 250
_NEARLY_AT_REST, _AT_REST = 1e-6, 1e-10
"""Changes of the states per step: the first hands over from simulation to Newton's method, the second ends that."""
_EQUATIONS = ("M", "W", "cubic", "L", "R", "centres")


@dataclass(frozen=True, eq=False, repr=False)
class NonlinearStateSpace(NonlinearModel):
    """The mean of a few state spaces, each with one layer of units that are tanh(s) or s^3.

        [x[k+1]; h[k]] = M [q; 1; units(W [q; 1])],    q = [x[k]; w[k]],    y[k] = y0 + mean of (h[k] - h at rest)

    Tap w[k, t] is the independent `sources[t]` as it was `delays[t]` steps before; a fraction interpolates. There are
    `substeps` steps in a sample. That equation holds within the ellipsoid |R [q; 1]| <= 1 about its centre, which
    encloses what the test visited. Whatever goes beyond it acts through the stable linear model L alone, so bounded
    inputs give bounded outputs.

    ===========  ===========================================================
    M            (members, states + outputs, states + taps + 1 + units)
    W, cubic     (members, units, states + taps + 1); (members, units)
    L            (members, states + outputs, states + taps)
    R, centres   (members, states + taps, that + 1); (members, states + taps)
    x0           (members, states): at the operating point
    sources      (members, taps)
    delays       (members, taps)
    ===========  ===========================================================
    """

    kind: ClassVar[str] = "nonlinear-state-space"

    M: Array
    W: Array
    cubic: Array
    L: Array
    R: Array
    centres: Array
    x0: Array
    sources: Array
    dt: float = 1.0
    delays: Array = field(default=UNSET, kw_only=True)
    substeps: int = field(default=1, kw_only=True)

    def _check(self) -> tuple[int, int]:
        M, W, x0 = (frozen(getattr(self, name), name, ModelError).shape for name in ("M", "W", "x0"))
        if (len(M), len(W), len(x0)) != (3, 3, 2) or np.ndim(self.sources) != 2 or not all(x0):
            raise ModelError("M and W need a matrix for each member, and x0 and sources a row for each.")
        (members, rows, _), units, taps = M, W[1], np.shape(self.sources)[1]
        size = x0[1] + taps
        shapes = [
            (rows, size + 1 + units),
            (units, size + 1),
            (units,),
            (rows, size),
            (size, size + 1),
            (size,),
            x0[1:],
        ]
        for name, shape in zip((*_EQUATIONS, "x0"), shapes, strict=True):
            self._array(name, (members, *shape))
        self._array("delays", (members, taps), least=0)
        self._array("sources", (members, taps), least=0)
        self._array("substeps", (), least=1)
        if (self.sources % 1).any() or self.substeps % 1:
            raise ModelError("sources and substeps must be whole numbers.")
        self._set(sources=self.sources.astype(int), substeps=int(self.substeps))
        self.sources.flags.writeable = False
        return max(rows - x0[1], 0), int(self.sources.max()) + 1

    @cached_property
    def _members(self) -> list[Any]:
        from sysid_mpc.models.network import Equations

        return [Equations(*(getattr(self, name)[m].copy() for name in _EQUATIONS)) for m in range(len(self.M))]

    @cached_property
    def _at_rest(self) -> tuple[Array, Array]:
        """Each member's [x[k+1]; h[k]] at the operating point, and its derivatives by q."""
        from sysid_mpc.models.network import linearised

        w = independents_at_rest(self)[self.sources]
        found = [linearised(*each) for each in zip(self._members, self.x0, w, strict=True)]
        return np.array([each[0] for each in found]), np.array([each[1] for each in found])

    @cached_property
    def _offset(self) -> Array:
        return np.asarray(self.y0 - self._at_rest[0][:, self.x0.shape[1] :].mean(axis=0))

    def _run(self, v: Array) -> Array:
        from sysid_mpc.models.network import simulate

        v, rest = np.repeat(v, self.substeps, axis=0), independents_at_rest(self)
        runs = (
            simulate(member, tapped(v, sources, delays, rest), x)[1][:: self.substeps]
            for member, sources, delays, x in zip(self._members, self.sources, self.delays, self.x0, strict=True)
        )
        return np.asarray(sum(runs) / len(self.M) + self._offset)

    def _moved(self, v: Array, levels: Array) -> Self:
        found = np.array([_settled(*each) for each in zip(self._members, self.x0, v[self.sources], strict=True)])
        (x0, shown), (u, d) = np.hsplit(found, [self.x0.shape[1]]), np.split(v, [len(self.inputs)])
        return replace(self, u0=u, d0=d, x0=x0, y0=shown.mean(axis=0) + self._offset)

    def _tangent_of(self, shared: dict[str, Any]) -> Model:
        """The shortest dead time of each input stays one, and the rest become states. The members share most modes."""
        (members, states), independents = self.x0.shape, len(self.inputs + self.disturbances)
        derivatives, (whole, fraction) = self._at_rest[1], np.divmod(self.delays.ravel(), 1)
        on_states, on_taps = (
            np.vstack([linalg.block_diag(*each[:, :states]), np.hstack(list(each[:, states:])) / members])
            for each in np.split(derivatives, [states], axis=2)
        )
        used = np.r_[np.ones(len(whole), bool), fraction > 0]
        on_taps = (np.tile(on_taps, 2) * np.r_[1 - fraction, fraction])[:, used]
        sources, ages = np.tile(self.sources.ravel(), 2)[used], np.r_[whole, whole + 1].astype(int)[used]
        shortest = np.array([ages[sources == j].min(initial=ages.max()) for j in range(independents)])
        shortest -= shortest % self.substeps
        (A, C), (B, D) = (np.vsplit(each, [members * states]) for each in (on_states, on_taps))
        form = Realization(A, B, C, D, sources, ages - shortest[sources], independents).expand()
        held = np.block([[form.A, form.B], [np.zeros((independents, len(form.A))), np.eye(independents)]])
        A, B = np.hsplit(np.linalg.matrix_power(held, self.substeps)[: len(form.A)], [len(form.A)])
        C = form.C
        if members > 1 and B.any() and C.any() and np.abs(np.linalg.eigvals(A)).max() < 1:
            A, B, C = truncated(A, B, C, len(A))
        return StateSpace(A, B, C, form.D, delays=shortest // self.substeps, **shared)

    def _resampled(self, shared: dict[str, Any]) -> Model:
        """Steps are never made longer. Shorter ones, by a ratio r, take the share (A^r - I) / (A - I) of each change.

        That keeps every steady state, and is exact for small moves about the operating point, where A is taken.
        """
        step, states = self.dt / self.substeps, self.x0.shape[1]
        substeps = math.ceil(shared["dt"] / step - 1e-9)
        ratio, M, L, unit = shared["dt"] / substeps / step, self.M.copy(), self.L.copy(), np.eye(states)
        for m, derivatives in enumerate(self._at_rest[1] if abs(ratio - 1) > 1e-9 else ()):
            for matrix, A in ((M[m], derivatives[:states, :states]), (L[m], self.L[m, :states, :states])):
                power, kept = real_power(A, ratio), np.eye(states, matrix.shape[1])
                share = ratio * unit if power is None else np.linalg.solve(A - unit, power - unit)
                matrix[:states] = kept + share @ (matrix[:states] - kept)
        return replace(self, M=M, L=L, delays=self.delays / ratio, substeps=substeps, **shared)

    def _later(self, samples: Array) -> Self:
        """The outputs share their states, so each input gets the mean of its pairs' changes."""
        return replace(self, delays=np.maximum(self.delays + self.substeps * samples.mean(axis=0)[self.sources], 0))

    def _stepper(self) -> "_Stepper":
        return _Stepper(self)


def tapped(v: Array, sources: Array, delays: Array, before: Array) -> Array:
    """The taps (samples, taps) of v (samples, independents), which were at `before` until it began."""
    times, w = np.arange(-1.0, len(v)), np.empty((len(v), len(sources)))
    for tap, (j, delay) in enumerate(zip(sources, delays, strict=True)):
        w[:, tap] = np.interp(times[1:] - delay, times, np.concatenate([before[j : j + 1], v[:, j]]))
    return w


def _settled(member: Any, x: Array, w: Array) -> Array:
    """[x; h] at rest. Simulation finds the steady state that the plant would come to, where there are several."""
    from sysid_mpc.models.network import linearised, simulate

    for _ in range(_SETTLING_RUNS):
        before, x = simulate(member, np.tile(w, (_SETTLING_STEPS, 1)), x)[0][-2:]
        if not np.abs(x - before).max() > _NEARLY_AT_REST:
            break
    for _ in range(30 if np.isfinite(x).all() else 0):
        result, derivatives = linearised(member, x, w)
        if np.abs(change := result[: len(x)] - x).max() < _AT_REST * (1 + np.abs(x).max()):
            return result
        step = np.linalg.lstsq(np.eye(len(x)) - derivatives[: len(x), : len(x)], change)[0]
        x = x + step / max(1.0, np.abs(step).max())
    raise ModelError("The model does not come to rest there. Stay within the range in which it was tested.")


class _Stepper:
    """Each sample runs its steps, and one more with the inputs still held, for the outputs that then show."""

    def __init__(self, model: NonlinearStateSpace) -> None:
        from sysid_mpc.models.network import simulate

        self._model, self._simulate, self._x, self._y = model, simulate, list(model.x0), model.y0.tolist()
        whole, self._fraction = np.divmod(model.delays[:, None], 1.0)
        self._past = np.tile(independents_at_rest(model), (int(whole.max()) + model.substeps + 2, 1))
        self._rows = len(self._past) - 1 - model.substeps + np.arange(model.substeps + 1)[:, None] - whole.astype(int)

    def values(self) -> list[float]:
        return self._y

    def advance(self, v: list[float]) -> None:
        model, past, total = self._model, self._past, 0.0
        past[: -model.substeps] = past[model.substeps :].copy()
        past[-1 - model.substeps :] = v
        newer, older = (past[self._rows - age, model.sources[:, None]] for age in (0, 1))
        for m, w in enumerate(newer + self._fraction * (older - newer)):
            x, y = self._simulate(model._members[m], w, self._x[m])
            self._x[m], total = x[-2], total + y[-1]
        self._y = (total / len(self._x) + model._offset).tolist()
