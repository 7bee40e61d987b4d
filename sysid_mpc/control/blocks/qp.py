"""Solve one quadratic programme again and again, and trust no answer unchecked."""

import warnings
from typing import Any

import daqp
import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import suggest

CHEAP_MODES = ("clipped", "unconstrained")
GAP = 1e-8
"""Keep a row's bounds this far apart: DAQP takes equal ones for an equality, and keeps it so when they part."""

_SOFT = 8
_TOLERANCE = 1e-5
_FIRST_ORDER = {"eps_abs": 1e-8, "eps_rel": 1e-8}
_OPTIONS: dict[str, dict[str, Any]] = dict.fromkeys(("piqp", "proxqp", "qpalm", "scs"), _FIRST_ORDER) | {
    "osqp": _FIRST_ORDER | {"max_iter": 50_000}
}
"""First-order methods stop, by default, far short of what the check accepts."""


def check_solver(name: str) -> None:
    """Refuse a solver that is not installed."""
    if name not in ("daqp", *CHEAP_MODES):
        import qpsolvers

        if name not in qpsolvers.available_solvers:
            known = [*qpsolvers.available_solvers, *CHEAP_MODES]
            raise SettingsError(f'No solver "{name}" is installed. {suggest(name, known)}')


class Workspace:
    """min x'Hx / 2 + f'x + sum of soft_weights * violation^2 / 2, subject to lower <= [x; A x] <= upper.

    The bounds cover either the variables and then the rows of A, or the rows alone. A row is hard where its weight is
    zero. Variables and hard rows should be scaled to about one, and no row may be all zeros.
    """

    def __init__(self, H: Array, A: Array, soft_weights: Array | None = None, solver: str = "daqp") -> None:
        self._H, self._A, self._solver = np.ascontiguousarray(H), np.ascontiguousarray(A), solver
        self._row_weights = np.zeros(len(A)) if soft_weights is None else soft_weights
        self._model: Any = None
        self._hard: Any = None
        self._zero, self._was_zero = np.zeros(len(H)), False

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts cold, as DAQP's memory cannot be copied."""
        return self.__dict__ | {"_model": None}

    def solve(self, f: Array | None, lower: Array, upper: Array) -> Array | None:
        """The solution, or None if there is none that keeps the hard bounds. A warm start that fails is tried cold.

        An `f` of None is zero.
        """
        if self._hard is None:
            self._lay_out(len(lower))
        unchanged, self._was_zero = f is None and self._was_zero, f is None
        f = self._zero if f is None else f
        if self._solver != "daqp":
            return self._checked(self._by_name(f, lower, upper), lower, upper)
        if self._model is not None and self._model.update(None, None if unchanged else f, None, upper, lower) >= 0:
            x, _, flag, _ = self._model.solve()
            if flag > 0 and self._checked(x, lower, upper) is not None:
                return x
        x = self._checked(self._cold(f, lower, upper), lower, upper)
        if x is None:
            self._model = None
        return x

    def _lay_out(self, bounds: int) -> None:
        self._rows = np.vstack([np.eye(bounds - len(self._A), len(self._H)), self._A])
        self._weights = np.concatenate([np.zeros(bounds - len(self._A)), self._row_weights])
        self._hard, self._has_soft = np.flatnonzero(self._weights == 0), bool(self._weights.any())
        self._hard_rows = self._rows[self._hard]

    def _checked(self, x: Array | None, lower: Array, upper: Array) -> Array | None:
        if x is None or not len(self._hard_rows):
            return x if x is not None and np.isfinite(x).all() else None
        values = self._hard_rows.dot(x)
        if self._has_soft:
            lower, upper = lower[self._hard], upper[self._hard]
        excess = np.maximum(values - upper, lower - values)
        return x if excess[excess.argmax()] <= _TOLERANCE else None  # argmax finds a NaN first

    def _cold(self, f: Array, lower: Array, upper: Array) -> Array | None:
        self._model = model = daqp.Model()
        soft = self._weights > 0
        if model.setup(self._H, f, self._A, upper, lower, (_SOFT * soft).astype(np.intc))[0] < 0:
            return None
        model.settings = {"primal_tol": 1e-9}
        if soft.any():
            give = np.divide(1.0, self._weights, out=np.zeros(len(soft)), where=soft)
            model.soft_weights(give, give)
        x, _, flag, _ = model.solve()
        return x if flag > 0 else None

    def _by_name(self, f: Array, lower: Array, upper: Array) -> Array | None:
        """Through qpsolvers, with a slack variable for each soft row."""
        import qpsolvers
        from scipy import sparse

        soft = self._weights > 0
        rows = np.hstack([self._rows, -np.eye(len(soft))[:, soft] / np.sqrt(self._weights[soft])])
        G, h = np.vstack([rows, -rows]), np.concatenate([upper, -lower])
        P, q = linalg.block_diag(self._H, np.eye(soft.sum())), np.concatenate([f, np.zeros(soft.sum())])
        G, h = G[np.isfinite(h)], h[np.isfinite(h)]
        if not len(h):
            return np.linalg.solve(self._H, -f)
        if self._solver not in qpsolvers.dense_solvers:
            P, G = sparse.csc_matrix(P), sparse.csc_matrix(G)
        try:
            with warnings.catch_warnings(action="ignore"):
                x = qpsolvers.solve_qp(P, q, G, h, solver=self._solver, **_OPTIONS.get(self._solver, {}))
        except Exception:  # each back end fails in its own way, and the plant must go on
            return None
        return None if x is None else np.asarray(x[: len(f)])
