"""PO-MOESP: the observability matrix first, with the past inputs and outputs as instruments.

    R_w = U S V'                         keep n singular values; O = U is ((L + 1) m, n)
    O+ = O- A                            least squares; C is the first m rows of O

B, D and K follow as in `dsr`, whose notation this is.

M. Verhaegen (1994), Identification of the deterministic part of MIMO state space models given in innovations form
from input-output data. Automatica 30(1).
"""

import numpy as np

from sysid_mpc.identify.methods.state_space.innovations import Form
from sysid_mpc.identify.methods.state_space.orders import subspace_estimator
from sysid_mpc.identify.methods.state_space.subspace import Decomposition, projection, singular_vectors
from sysid_mpc.identify.problem import Problem


def decompose(problem: Problem, horizon: int) -> Decomposition:
    """What the past explains beyond the future inputs spans the observability matrix, whose shift gives A."""
    factor = projection(problem, horizon)
    U, S = singular_vectors(factor.by_past)

    def realize(order: int) -> Form:
        seen, triangle = np.linalg.qr(U[: -factor.outputs, :order])
        return factor.from_observability(seen, seen.T @ U[factor.outputs :, :order] @ np.linalg.pinv(triangle))

    return Decomposition(S, realize)


estimate = subspace_estimator(decompose)
