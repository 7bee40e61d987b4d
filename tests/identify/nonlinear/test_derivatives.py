"""The derivatives that the fits use, beside finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from sysid_mpc.identify.arma import Arma
from sysid_mpc.identify.nonlinear.blocks import Blocks, Constants
from sysid_mpc.identify.nonlinear.filters import Filter
from sysid_mpc.identify.nonlinear.network_start import linear_network
from sysid_mpc.identify.nonlinear.splines import Spline
from sysid_mpc.identify.nonlinear.training import Training
from sysid_mpc.identify.preparation.records import Record
from sysid_mpc.identify.problem import Knowledge

RANDOM = np.random.default_rng(0)


def training():
    records = tuple(Record(*RANDOM.standard_normal((2, rows, 2)), np.ones((rows, 2), bool)) for rows in (70, 50))
    return Training(
        records,
        1.0,
        Knowledge(np.zeros(2, bool), np.zeros((2, 2), bool), np.zeros((2, 2)), np.full((2, 2), np.nan)),
        (Arma(),) * 2,
        100.0,
    )


def blocks(integrating):
    def lag(poles, numerator, delay):
        return Filter.of(np.array(poles), np.array(numerator), delay, (0.0, 9.0), 2)

    return Blocks(
        {
            ("pair", 0, 0): lag([0.8, 0.5 + 0.3j, 0.5 - 0.3j], [1, 0.4], 2.3),
            ("pair", 0, 1): lag([0.6], [-0.5], 1.6),
            ("pair", 1, 1): replace(lag([0.7], [0.8], 3.4), rate=0.1 * integrating),
            ("input", 1): Spline.straight(np.linspace(-2, 2, 99), 3),
            ("output", 0): Spline.straight(np.linspace(-1, 1, 99), 4),
            ("filter", 0): lag([0.5], [1.0, 0.2], 0.2),
            **{("offset", i): Constants(np.zeros(1)) for i in (0, 1)},
            **({("ramp", 1): Constants(np.zeros(3))} if integrating else {}),
        }
    )


@pytest.mark.parametrize("kind", ["blocks", "integrating", "tanh", "cubic"])
def test_they_equal_finite_differences(kind):
    data, model = training(), blocks(kind == "integrating")
    if kind in ("tanh", "cubic"):
        model = linear_network(model, data, 3, True).with_units(6, kind == "cubic", data, RANDOM)
    model = model.at(model.x + (0.002 if kind == "cubic" else 0.02) * RANDOM.standard_normal(len(model.x)))
    nudged = [[model.at(model.x + sign * step).run(data).y for step in 1e-6 * np.eye(len(model.x))] for sign in (1, -1)]
    expected = np.subtract(*nudged) / 2e-6
    for i, (own, derivatives) in enumerate(model.run(data).derivatives()):
        found = np.zeros(expected.shape[:2])
        found[own] = derivatives
        assert np.allclose(found, expected[..., i], atol=1e-5 * np.abs(expected).max())
