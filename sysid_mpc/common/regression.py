"""Small regressions on the past of signals (samples, channels)."""

import numpy as np
from scipy import special
from scipy.linalg import lapack

from sysid_mpc.common.arrays import Array

_FALSE_ALARM = 1e-4


def lagged(values: Array, lags: int) -> Array:
    """The values 1 to `lags` rows earlier, side by side. The first `lags` rows mean nothing."""
    return np.hstack([np.roll(values, lag, axis=0) for lag in range(1, lags + 1)])


def memory(values: Array, samples: float) -> Array:
    """An exponential average of the past."""
    from sysid_mpc.common.filtering import lfilter

    return lfilter([0.0, 1 / samples], [1.0, 1 / samples - 1], (values - values[0]).T).T


def last_known(values: Array, known: Array) -> Array:
    """Each value held until the next that is `known`. Unlike a straight line, this tells nothing of the future."""
    rows = np.maximum.accumulate(np.where(known, np.arange(len(values))[:, None], 0), axis=0)
    return np.take_along_axis(values, rows, axis=0)


def filled(values: Array) -> Array:
    """Each value held through the gap after it, and the first through that before it. A signal never seen is zero."""
    forwards = last_known(values, ~np.isnan(values))[::-1]
    return np.asarray(np.nan_to_num(last_known(forwards, ~np.isnan(forwards))[::-1]))


def sensor_noise(y: Array) -> Array:
    """The standard deviation of each signal's white part, from its second differences, which a response hardly has."""
    bends = [each[~np.isnan(each)] for each in np.abs(np.diff(y, 2, axis=0)).T]
    return np.array([np.mean(np.sort(each)[: 1 + 9 * len(each) // 10]) / 1.6 if len(each) else 0.0 for each in bends])


def inverse_gram(gram: Array) -> Array:
    """The pseudo-inverse of a Gram matrix, whatever the sizes of its columns."""
    root, failed = lapack.dpotrf(gram) if len(gram) else (gram, True)
    if not failed:
        root, squares = lapack.dtrtri(root, overwrite_c=True)[0], gram.diagonal()
        inverse, sizes = root @ root.T, squares.tolist()
        # With columns of unit size, the inverse's trace bounds the least eigenvalue. Nothing would be left out.
        if inverse.diagonal() @ squares < 1e10 and min(sizes) > 1e-22 * max(sizes) + 1e-290:
            return np.asarray(inverse)
    size = np.sqrt(np.diag(gram))
    size = np.where(size > 1e-12 * size.max(initial=0) + 1e-150, size, np.inf)
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    kept = values > 1e-12
    root = vectors[:, kept] / size[:, None]
    return np.asarray((root / values[kept]) @ root.T)


def unexplained(targets: Array, regressors: Array) -> Array:
    """Least-squares residuals. A second pass regains the digits that the normal equations lose."""
    inverse = inverse_gram(regressors.T @ regressors)
    for _ in range(2):
        targets = targets - regressors @ (inverse @ (regressors.T @ targets))
    return targets


def explains(regressors: Array, target: Array, least: float) -> bool:
    """Whether the regressors explain a share of the target that is both significant and more than `least`.

    The test allows for uneven variance, so a few steps among many quiet samples count as only a few observations.
    """
    total, count = float(target @ target), regressors.shape[1]
    if total < 1e-18 * len(target):
        return False
    products, weighted = regressors.T @ target, regressors * target[:, None]
    share = products @ inverse_gram(regressors.T @ regressors) @ products / total
    chance = special.chdtrc(count, products @ inverse_gram(weighted.T @ weighted) @ products)
    return bool(chance < _FALSE_ALARM and share > least + count / len(target))
