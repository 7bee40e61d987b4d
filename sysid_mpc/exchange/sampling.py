"""A discrete StateSpace from matrices or transfer functions in another program's time base."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array, frozen
from sysid_mpc.common.errors import ModelError
from sysid_mpc.exchange.options import ImportSettings
from sysid_mpc.models import Realization, StateSpace
from sysid_mpc.models.realization import balance

_LASTING = 1 - 1e-7
"""A pole of at least this size does not die out."""
_NEGLIGIBLE = 1e-10


def in_seconds(
    system: StateSpace, step: float | None, scale: float, settings: ImportSettings, delays: Array | float = 0.0
) -> StateSpace:
    """The model whose matrices `system` holds, given its sample time `step` in units of `scale` seconds.

    A step of 0 is continuous time, in which `delays` are times and not samples. None is discrete, with no time stated.
    """
    if step:
        return replace(system, dt=step * scale, delays=np.asarray(delays))
    if settings.dt is None:
        fault = "is in continuous time" if step == 0 else "is discrete but does not state its sample time"
        raise ModelError(f"The model {fault}. Give the sample time in seconds with --dt.")
    if step is None:
        return replace(system, dt=settings.dt, delays=np.asarray(delays))
    return replace(_held(system, settings.dt / scale, delays), dt=settings.dt)


def _held(system: StateSpace, step: float, delays: Array | float) -> StateSpace:
    """Exact sampling with inputs held. A delay that ends between samples costs a state, which holds the older input."""
    order, independents = system.B.shape
    samples = np.round(np.ravel(delays) / step, 9)
    whole = replace(system, delays=np.floor(samples).squeeze()).delays
    fractions = samples - whole
    generator = np.zeros((order + independents, order + independents))
    generator[:order] = np.hstack([system.A, system.B]) * step
    with np.errstate(over="ignore", invalid="ignore"):
        A, B = np.hsplit(linalg.expm(generator)[:order], [order])
    split, newer = np.flatnonzero(fractions), B.copy()
    for j in split:
        newer[:, j] = linalg.expm(generator * (1 - fractions[j]))[:order, order + j]
    return replace(
        system,
        A=np.vstack([np.hstack([A, (B - newer)[:, split]]), np.zeros((len(split), order + len(split)))]),
        B=np.vstack([newer, np.eye(independents)[split]]),
        C=np.hstack([system.C, system.D[:, split]]),
        D=np.where(fractions > 0, 0.0, system.D),
        delays=whole,
    )


def realized(numerators: Sequence[Sequence[Array]], denominators: Sequence[Sequence[Array]]) -> StateSpace:
    """The matrices of transfer functions [output][input], given in falling powers of s or z, side by side."""
    outputs, independents = len(numerators), len(numerators[0])
    places = list(product(range(outputs), range(independents)))
    pairs = [_companion(numerators[i][j], denominators[i][j]) for i, j in places]
    A = linalg.block_diag(*(pair.A for pair in pairs))
    B = np.vstack([pair.B @ np.eye(independents)[[j]] for pair, (_, j) in zip(pairs, places, strict=True)])
    C = np.hstack([np.eye(outputs)[:, [i]] @ pair.C for pair, (i, _) in zip(pairs, places, strict=True)])
    return StateSpace(A, B, C, np.reshape([pair.D for pair in pairs], (outputs, independents)))


def _companion(numerator: Array, denominator: Array) -> Realization:
    """The controllable form. scipy's would drop small leading coefficients, and give a plain gain an idle state."""
    num, den = (
        np.trim_zeros(frozen(each, "A polynomial", ModelError).ravel(), "f") for each in (numerator, denominator)
    )
    if not len(den) or len(num) > len(den):
        raise ModelError("A transfer function has more zeros than poles, so it cannot be simulated. Add a lag to it.")
    den = den if len(num) else den[:1]
    order = len(den) - 1
    num, den = np.pad(num, (len(den) - len(num), 0)) / den[0], den / den[0]
    A = np.eye(order, k=-1)
    A[:1] = -den[1:]
    return Realization.undelayed(A, np.eye(order, 1), (num - num[0] * den)[None, 1:], num[None, :1])


def without_spare_modes(model: StateSpace) -> StateSpace:
    """The same response with each integrating or unstable mode once.

    Transfer functions side by side repeat the poles that they share. A stable copy is harmless, but no observer can
    follow, and no controller can move, the difference between two copies of a mode that lasts.
    """
    if (np.abs(model.poles()) >= _LASTING).sum() < 2:
        return model
    balanced, scale = balance(model.A)
    T, Z, count = linalg.schur(balanced, sort=lambda re, im: abs(complex(re, im)) >= _LASTING)
    B, C = Z.T @ (model.B / scale[:, None]), (model.C * scale) @ Z
    own, rest = slice(count), slice(count, None)
    X = np.zeros((count, len(T) - count))
    if X.size:
        X = linalg.solve_sylvester(T[own, own], -T[rest, rest], -T[own, rest])
    A1, B1, C1 = T[own, own], B[own] - X @ B[rest], C[:, own]
    reached = _spanned(A1, B1, np.linalg.norm(B, axis=0))
    kept = reached @ _spanned(reached.T @ A1.T @ reached, (C1 @ reached).T, np.linalg.norm(C, axis=1))
    if kept.shape[1] == count:
        return model
    return replace(
        model,
        A=linalg.block_diag(kept.T @ A1 @ kept, T[rest, rest]),
        B=np.vstack([kept.T @ B1, B[rest]]),
        C=np.hstack([C1 @ kept, C1 @ X + C[:, rest]]),
    )


def _spanned(A: Array, B: Array, sizes: Array) -> Array:
    """An orthonormal basis of B, A B, A A B, ..., where column j of B is judged against sizes[j]."""
    basis, fresh = np.empty((len(A), 0)), B / np.where(sizes > 0, sizes, 1.0)
    while fresh.size and basis.shape[1] < len(A):
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, lengths, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, lengths > _NEGLIGIBLE]
        basis, fresh = np.hstack([basis, directions]), A @ directions
    return basis
