"""Balanced truncation: keep the states that the inputs reach, and the outputs show, most.

B. C. Moore (1981), Principal component analysis in linear systems. IEEE Transactions on Automatic Control 26(1).
"""

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array

_NEGLIGIBLE = 1e-5
"""A Hankel singular value, as a share of the largest. Twice the sum of those dropped bounds the error."""


def truncated(A: Array, B: Array, C: Array, most: int) -> tuple[Array, Array, Array]:
    """A stable system with at most this many states; fewer if the rest carry nothing. Units do not enter it."""
    inputs, outputs = np.linalg.norm(B, axis=0) + 1e-300, np.linalg.norm(C, axis=1, keepdims=True) + 1e-300
    roots = []
    for matrix, columns in ((A, B / inputs), (A.T, (C / outputs).T)):
        values, vectors = np.linalg.eigh(linalg.solve_discrete_lyapunov(matrix, columns @ columns.T))
        roots.append(vectors * np.sqrt(values.clip(min=0)))
    U, S, Vt = np.linalg.svd(roots[1].T @ roots[0])
    kept = slice(min(most, int((_NEGLIGIBLE * S[0] < S).sum())))
    into, back = (U[:, kept] / np.sqrt(S[kept])).T @ roots[1].T, roots[0] @ Vt[kept].T / np.sqrt(S[kept])
    return into @ A @ back, into @ B, C @ back
