import numpy as np
import pytest
from scipy import signal

from sysid_mpc.common.convolution import convolved
from sysid_mpc.common.filtering import lfilter
from sysid_mpc.common.regression import inverse_gram


@pytest.mark.parametrize("poles", range(6))
@pytest.mark.parametrize("taps", [1, 2, 5, 7])
def test_the_compiled_filter_is_scipys(poles, taps):
    random = np.random.default_rng([poles, taps])
    b, a = random.normal(size=taps), np.atleast_1d(np.poly(random.uniform(-0.95, 0.95, poles)))
    x = random.normal(size=(2, 400, 3)).transpose(0, 2, 1)[..., ::-1]
    np.testing.assert_allclose(lfilter(b, a, x), signal.lfilter(b, a, x), rtol=1e-9, atol=1e-9)


def test_it_takes_frozen_whole_and_empty_signals():
    x = np.ones(3)
    x.flags.writeable = False
    assert lfilter([1], [1, -1], x).tolist() == lfilter([1], [1, -1], np.ones(3, int)).tolist() == [1, 2, 3]
    assert lfilter([1], [1, -1], np.empty((2, 0))).shape == (2, 0)


@pytest.mark.parametrize(("samples", "taps"), [(1, 1), (5, 30), (300, 40), (9001, 1), (9001, 120), (20_000, 2500)])
def test_convolution_in_blocks_is_the_direct_sum(samples, taps):
    random = np.random.default_rng(taps)
    pulses, v = random.normal(size=(taps, 2, 3)), random.normal(size=(samples, 3))
    direct = [sum(np.convolve(v[:, j], pulses[:, i, j])[:samples] for j in range(3)) for i in range(2)]
    np.testing.assert_allclose(convolved(pulses, v).T, direct, atol=1e-9)


@pytest.mark.parametrize("own_part", [1.0, 1e-3, 1e-8, 0.0])
def test_the_inverse_of_a_gram_matrix_projects_whether_or_not_columns_depend_on_each_other(own_part):
    x = np.random.default_rng(0).normal(size=(200, 4))
    x[:, 3] = x[:, 0] + own_part * x[:, 3]
    x *= [1e-4, 1, 1e3, 5]
    projector = x @ inverse_gram(x.T @ x) @ x.T
    assert np.trace(projector) == pytest.approx(4 if own_part > 1e-6 else 3)
    np.testing.assert_allclose(projector @ x / x.std(axis=0), x / x.std(axis=0), atol=1e-6)
