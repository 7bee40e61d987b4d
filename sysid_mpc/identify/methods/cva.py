"""Canonical variate analysis: N4SID with the future outputs whitened.

    T T' = R_w R_w' + R_e R_e'           the covariance of the future outputs, given the future inputs
    inv(T) R_w = U S V'                  S holds the canonical correlations of past and future; keep n
    X = U' inv(T) L_w W                  (n, starting times)

The matrices follow by regression on X, as in `n4sid`. The notation is that of `dsr`.

W. E. Larimore (1990), Canonical variate analysis in identification, filtering, and adaptive control. 29th IEEE
Conference on Decision and Control.
"""

import numpy as np
from scipy import linalg

from sysid_mpc.identify.methods.state_space.orders import subspace_estimator
from sysid_mpc.identify.methods.state_space.subspace import Decomposition, projection, singular_vectors
from sysid_mpc.identify.problem import Problem

_LEAST_NOISE = 1e-5
"""Without it, rounding in noise-free data would correlate as perfectly as the states do."""


def decompose(problem: Problem, horizon: int) -> Decomposition:
    """The states are the combinations of the past that correlate best with the future, given the future inputs."""
    factor = projection(problem, horizon)
    future = np.hstack([factor.by_past, factor.by_noise, _LEAST_NOISE * np.eye(len(factor.by_past))])
    root = np.linalg.qr(future.T, mode="r")
    U, S = singular_vectors(linalg.solve_triangular(root, factor.by_past, trans="T"))
    weights = linalg.solve_triangular(root, U).T
    return Decomposition(S, lambda order: factor.from_states(weights[:order] @ factor.predictor))


estimate = subspace_estimator(decompose)
