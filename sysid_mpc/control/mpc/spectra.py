"""Eigenvalues and singular values of many small matrices, one for each frequency."""

import numpy as np

from sysid_mpc.common.arrays import Array


def largest_gain(matrices: Array) -> float:
    """The largest singular value at any frequency."""
    return float(np.sqrt(np.linalg.eigvalsh(matrices.conj().mT @ matrices).max(initial=0.0)))


def diagonal_bound(matrices: Array) -> float:
    """The peak of the lesser of two bounds on the structured singular value, for one error per channel."""
    sizes, gram = np.abs(matrices), matrices.conj().mT @ matrices

    def exact(which: Array | slice) -> float:
        perron = np.abs(eigenvalues(sizes[which])).max(axis=1)
        return float(np.minimum(np.sqrt(np.linalg.eigvalsh(gram[which])[:, -1]), perron).max())

    if matrices.shape[1] <= 2:
        return exact(slice(None))
    # Only where cheaper bounds pass the value at their own peak can the true peak be.
    bounds = np.minimum(np.sqrt(radius_bound(gram)), radius_bound(sizes))
    return exact(~(bounds < (1 - 1e-9) * exact(np.array([bounds.argmax()]))))


def radius_bound(matrices: Array) -> Array:
    """For each of (count, n, n), a little more than its largest eigenvalue: a root of the norm of its 16th power."""
    size = np.linalg.norm(matrices, axis=(1, 2)) + 1e-300
    power = matrices / size[:, None, None]
    for _ in range(4):
        power = power @ power
    return np.asarray(size * np.linalg.norm(power, axis=(1, 2)) ** (1 / 16))


def eigenvalues(matrices: Array) -> Array:
    """Of (count, n, n). Up to n = 3 the formulas are many times as fast as LAPACK, and good to five digits or more."""
    if matrices.shape[1] == 1:
        return matrices[:, 0]
    if matrices.shape[1] > 3:
        return np.linalg.eigvals(matrices)
    if matrices.shape[1] == 3:
        return _cardano(matrices)
    a, b, c, d = matrices.reshape(-1, 4).T
    root = np.sqrt(((a - d) / 2) ** 2 + b * c)
    return np.column_stack([(a + d) / 2 + root, (a + d) / 2 - root])


def _cardano(matrices: Array) -> Array:
    """Less its mean eigenvalue, a matrix of three rows has the characteristic polynomial x^3 - 3 p x - 2 q."""
    mean = np.trace(matrices, axis1=1, axis2=2) / 3
    a, b, c, d, e, f, g, h, i = (matrices - mean[:, None, None] * np.eye(3)).reshape(-1, 9).T
    p = (a * a + e * e + i * i) / 6 + (b * d + c * g + f * h) / 3
    q = (a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)) / 2
    root = np.sqrt(q * q - p * p * p + 0j)
    cube = np.where((q.conj() * root).real < 0, q - root, q + root) + 1e-300
    turned = np.outer(np.cbrt(np.abs(cube)) * np.exp(1j * np.angle(cube) / 3), np.exp(2j * np.pi / 3 * np.arange(3)))
    return np.asarray(mean[:, None] + turned + p[:, None] / turned)
