"""N4SID: the states first, and the matrices by regression on them.

    Y = L_w W + L_v V + noise            least squares of the future outputs on the past and the future inputs
    L_w W = U S V'                       the oblique projection; keep n singular values
    X = U' L_w W                         (n, starting times)
    [X+; y] = [A B; C D] [X; v] + [K e; e]

L_w is ((L + 1) m, L (m + r)), in the notation of `dsr`.

P. Van Overschee and B. De Moor (1994), N4SID: subspace algorithms for the identification of combined
deterministic-stochastic systems. Automatica 30(1).
"""

from sysid_mpc.identify.methods.state_space.orders import subspace_estimator
from sysid_mpc.identify.methods.state_space.subspace import Decomposition, projection, singular_vectors
from sysid_mpc.identify.problem import Problem


def decompose(problem: Problem, horizon: int) -> Decomposition:
    """The states are the principal components of the future outputs' oblique projection onto the past."""
    factor = projection(problem, horizon)
    U, S = singular_vectors(factor.predictor @ factor.past)
    return Decomposition(S, lambda order: factor.from_states(U[:, :order].T @ factor.predictor))


estimate = subspace_estimator(decompose)
