"""The quick forms of the estimators' sums, against the sums written out."""

import numpy as np
import pytest
from scipy import linalg, signal

from sysid_mpc.identify.methods.fir.posterior import posterior_of
from sysid_mpc.identify.methods.fir.prior import Prior
from sysid_mpc.identify.methods.hankel import hankel_gram, windows
from sysid_mpc.identify.methods.process.sampling import add_response
from sysid_mpc.identify.methods.process.term import Term


@pytest.mark.parametrize("lags", [(4.0,), (5.0, 0.3), (5.0, 1.0), (5.0, 2.0), (5.0, 1.0, 5.0), (3.0, 0.4, 9.0)])
@pytest.mark.parametrize("power", [-1, 0, 1])
@pytest.mark.parametrize("delay", [0.0, 2.25])
def test_a_terms_samples_are_those_of_the_continuous_system(lags, power, delay):
    pair = [lags[0] ** 2, 2 * lags[1] * lags[0], 1] if len(lags) > 1 else [1]
    denominator = np.polymul(np.polymul(pair, [lags[-1], 1] if len(lags) % 2 else [1]), [1, 0] if power < 0 else [1])
    fine = signal.step(([1, 0] if power > 0 else [1], denominator), T=np.arange(240) / 4)[1]
    found = np.zeros(60)
    add_response(Term(0, lags, delay).shape, power, 1.0, np.ones(60), np.array([0, 60]), np.arange(60), found)
    np.testing.assert_allclose(found, np.r_[np.zeros(int(4 * delay)), fine][:240:4], rtol=1e-3, atol=1e-4)


def test_the_gram_matrix_of_lags_is_that_of_the_hankel_matrix():
    random = np.random.default_rng(0)
    segments, less = [random.normal(size=(rows, 3)) for rows in (200, 12, 57)], random.normal(size=(2, 36))
    H = np.vstack([windows(each, 12) for each in segments])
    np.testing.assert_allclose(hankel_gram(segments, 12, less), H.T @ H - less.T @ less, atol=1e-9)


def kernel(prior):
    """The covariance of the coefficients, as the Prior describes it."""
    k = np.arange(1, prior.taps - prior.delay + 1)
    envelope = prior.size * -np.expm1(-k / prior.rise) * np.exp((1 - k) / prior.decay)
    P, taps = np.zeros((prior.taps + 2,) * 2), slice(1 + prior.delay, -1)
    P[taps, taps] = np.outer(envelope, envelope) * np.exp(-np.abs(k - k[:, None]) / prior.smoothness)
    P[taps.start :, taps.start :] += 0.25 * prior.ramps
    P[0, 0] = 0.25 * (prior.direct and not prior.delay)
    return P


@pytest.mark.parametrize("extras", [False, True])
def test_the_posterior_and_the_evidence_are_those_of_a_gaussian_process(extras):
    random, variance = np.random.default_rng(1), 0.3
    priors = {j: Prior(10, j, extras, extras, 4.0, 0.5 + j, 4.0, 6.0, 1.0) for j in range(3)}
    X, y = random.normal(size=(80, 36)), random.normal(size=80)
    products = np.c_[X, y].T @ np.c_[X, y]
    P = linalg.block_diag(*map(kernel, priors.values()))
    covariance = X @ P @ X.T + variance * np.eye(80)
    posterior = posterior_of(products, variance, priors, 12)
    np.testing.assert_allclose(posterior.coefficients(np.zeros(3)).ravel(), P @ X.T @ np.linalg.solve(covariance, y))
    assert posterior.parameters == pytest.approx(80 - variance * np.trace(np.linalg.inv(covariance)))

    def deviance(covariance):
        return np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)

    without = covariance - X[:, :12] @ P[:12, :12] @ X[:, :12].T
    gram, shared = posterior_of(products, variance, {j: priors[j] for j in (1, 2)}, 12).left_for(0, 1)
    evidence = priors[0].cost(gram / variance, shared / variance) - priors[0]._surprise
    assert evidence == pytest.approx(deviance(covariance) - deviance(without))
