"""What the subspace methods share: one triangular factor, and the ways from it to a state space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.methods.hankel import Lagged, lagged
from sysid_mpc.identify.methods.state_space.innovations import Form
from sysid_mpc.identify.problem import Problem

_ILL_CONDITIONED = 1e7
_RESOLVED = 1e-11
"""Of the largest squared singular value. Noise lifts the others above this, and rounding does not."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The singular values at one horizon, and the model of any order."""

    singular_values: Array
    realize: Callable[[int], Form]


Decompose = Callable[[Problem, int], Decomposition]
"""A subspace method, given the horizon."""


class Projection:
    """The lower triangular factor R of the stack [future inputs; past inputs and outputs; future outputs].

    The past has `horizon` samples, and the future outputs one more. Their rows of R are [by_independents, by_past,
    by_noise]: what the future inputs explain, what the past adds to that, and the rest.
    """

    def __init__(self, products: Lagged, independents: int, direct: bool) -> None:
        self.horizon = horizon = products.window // 2
        self.independents, self.outputs, self.direct = independents, products.channels - independents, direct
        self._products, every = products, np.arange(products.channels)
        ahead = products.columns(every[:independents], range(horizon, 2 * horizon + direct))
        self._past = products.columns(every, range(horizon))
        columns = np.r_[ahead, self._past, products.columns(every[independents:], range(horizon, 2 * horizon + 1))]
        self.R = products.factor(columns).T
        self._row = np.zeros(products.window * products.channels, int)
        self._row[columns] = np.arange(len(columns))
        self._ahead, self._known = len(ahead), len(ahead) + len(self._past)
        self.by_independents, self.by_past, self.by_noise = np.hsplit(self.R[self._known :], [self._ahead, self._known])

    @property
    def past(self) -> Array:
        """The rows of R that stand for the past."""
        return self.R[self._ahead : self._known]

    @cached_property
    def predictor(self) -> Array:
        """The future outputs as a function of the past, with the future inputs held at zero."""
        own = self.past[:, self._ahead : self._known]
        return np.asarray(linalg.solve_triangular(own, self.by_past.T, trans="T", lower=True).T)

    @cached_property
    def _next_past(self) -> Array:
        """The rows of R that stand for the past one sample later."""
        return np.asarray(self.R[self._row[self._past + self._products.channels]])

    @cached_property
    def _input_products(self) -> tuple[Array, Array]:
        """Those of the future inputs with each other, (samples^2, inputs^2), and with the future outputs."""
        r, R11 = self.independents, self.R[: self._ahead, : self._ahead]
        own = (R11 @ R11.T).reshape(-1, r, len(R11) // r, r).transpose(0, 2, 1, 3)
        return own.reshape(-1, r * r), self.by_independents @ R11.T

    def from_states(self, to_state: Array) -> Form:
        """Regress the next state and the output on the state, which is `to_state` times the past, and the inputs."""
        order, channels = len(to_state), self._products.channels
        state, following = to_state @ self.past, to_state @ self._next_past
        size = np.linalg.norm(state, axis=1, keepdims=True) + 1e-150
        now = self.R[self._row[self.horizon * channels + np.arange(channels)]]
        regressors = np.vstack([state / size, now[: self.independents]])
        AB, moved = _regress(following / size, regressors)
        CD, e = _regress(now[self.independents :], regressors if self.direct else regressors[:order])
        D = CD[:, order:] if self.direct else np.zeros((self.outputs, self.independents))
        return Form(AB[:, :order], AB[:, order:], CD[:, :order], D, _regress(moved, e)[0], e @ e.T)

    def from_observability(self, seen: Array, A: Array) -> Form:
        """Complete the model from A and its observability matrix over `horizon` samples, with orthonormal columns."""
        m = self.outputs
        B, D = self._independent_terms(seen, A)
        F = self.by_noise[:m, :m]
        K = _regress(seen.T @ self.by_noise[m:, :m], F)[0]
        return Form(A, B, seen[:m], D, K, F @ F.T)

    def _independent_terms(self, seen: Array, A: Array) -> tuple[Array, Array]:
        """B and D from Ru+ - At Ru- = ([O B, H] - At [H, 0]) R11, where At = O A O' and H holds D, CB, CAB, ..."""
        (size, order), m, r = seen.shape, self.outputs, self.independents
        blocks, R11 = self._ahead // r, self.R[: self._ahead, : self._ahead]
        # The response over all future samples to a pulse at each of them, as a function of [B; D].
        pulse = np.zeros((m + size, order + m * self.direct))
        pulse[m:, :order], pulse[:m, order:] = seen, np.eye(m, m * self.direct)
        unknowns, (own, shared) = pulse.shape[1], self._input_products
        responses = np.zeros((len(pulse), blocks, unknowns))
        for j in range(blocks):
            responses[j * m :, j] = pulse[: len(pulse) - j * m]

        def stateless(matrix: Array) -> Array:
            return np.asarray(matrix[m:] - seen @ (A @ (seen.T @ matrix[:size])))

        terms = stateless(responses.reshape(len(pulse), -1))
        left = (terms.T @ terms).reshape(blocks, unknowns, blocks, unknowns).transpose(1, 3, 0, 2)
        normal = (left.reshape(unknowns**2, -1) @ own).reshape(unknowns, unknowns, r, r)
        normal = normal.transpose(0, 2, 1, 3).reshape(unknowns * r, -1)
        inverse, terms = inverse_gram(normal), terms.reshape(-1, unknowns)
        BD = (inverse @ (terms.T @ stateless(shared).reshape(-1, r)).ravel()).reshape(unknowns, r)
        if inverse.diagonal() @ normal.diagonal() > _ILL_CONDITIONED or np.diag(self.by_noise).min() < 1e-3:
            # A second pass wins back the digits that the normal equations lose.
            residual = stateless(self.by_independents) - (terms @ BD).reshape(size, -1) @ R11
            BD += (inverse @ (terms.T @ (residual @ R11.T).reshape(-1, r)).ravel()).reshape(BD.shape)
        return BD[:order], BD[order:] if self.direct else np.zeros((m, r))


def projection(problem: Problem, horizon: int) -> Projection:
    """The problem's factor at this horizon. It serves every order and every method."""
    if (key := ("projection", horizon)) not in problem.cache:
        products = lagged(problem, 2 * horizon + 1)
        problem.cache[key] = Projection(products, problem.runs[0].v.shape[1], problem.knowledge.direct)
    found: Projection = problem.cache[key]
    return found


def singular_vectors(matrix: Array) -> tuple[Array, Array]:
    """U and S of the thin singular value decomposition, from the quicker eigenvectors where those are as good."""
    if len(matrix) <= matrix.shape[1]:
        values, vectors = np.linalg.eigh(matrix @ matrix.T)
        if values[min(len(values) // 2, 2)] > _RESOLVED * values[-1] and values[0] > 0:
            return vectors[:, ::-1].copy(), np.sqrt(values[::-1])
    U, S, _ = np.linalg.svd(matrix, full_matrices=False)
    return U, S


def _regress(targets: Array, regressors: Array) -> Sequence[Array]:
    """The coefficients and the residuals, with signals in rows."""
    coefficients = np.linalg.lstsq(regressors.T, targets.T)[0].T
    return coefficients, targets - coefficients @ regressors
