"""Nonlinear models whose equations are written out beside them."""

import numpy as np
from scipy.signal import lfilter

from sysid_mpc.models import BlockOrientedModel, FitInfo, NonlinearStateSpace


def knots(function, slope, low, high, signal=0):
    x = np.linspace(low, high, 25)
    return np.column_stack([np.full(len(x), signal), x, function(x), slope(x)])


def valve(u):
    return 100 * 30 ** (u / 100 - 1)


def sigmoid(z):
    return 10 + 5 * np.tanh((z - 40) / 30)


def lagged(v, pole, delay=0):
    return v[0] + lfilter(np.r_[np.zeros(delay), 1 - pole], [1, -pole], v - v[0])


def info_of(**ranges):
    return FitInfo(ranges=ranges)


VALVE = knots(valve, lambda u: valve(u) * np.log(30) / 100, 0, 100)
SIGMOID = knots(sigmoid, lambda z: (1 - np.tanh((z - 40) / 30) ** 2) / 6, 0, 100)
LAG = {"numerators": [[[1.0]]], "sections": [[[[-0.9, 0.0]]]], "delays": [[3]], "u0": 60}


def hammerstein():
    info = info_of(u1=(10, 95), y1=(valve(10), valve(95)))
    return BlockOrientedModel(**LAG, input_curves=VALVE, y0=valve(60), info=info)


def wiener():
    info = info_of(u1=(5, 80), y1=(sigmoid(5), sigmoid(80)))
    return BlockOrientedModel(**LAG, output_curves=SIGMOID, z0=[60], y0=sigmoid(60), info=info)


def sandwich():
    """Both curves, and a sensor's lag behind them."""
    curves = {"input_curves": VALVE, "output_curves": SIGMOID, "z0": [valve(60)], "y0": sigmoid(valve(60))}
    info = info_of(u1=(10, 85), y1=(sigmoid(valve(10)), sigmoid(valve(85))))
    return BlockOrientedModel(**LAG, **curves, filter_sections=[[[-0.6, 0.0]]], info=info)


def network():
    """x' = 0.95 x + 0.05 u[k - 2] - 0.002 x^3 and y = x: it is both quicker and weaker away from zero."""
    M, W, L = [[0.95, 0.05, 0, -0.002], [1, 0, 0, 0]], [[1.0, 0, 0]], [[0.9, 0.05], [1, 0]]
    R, info = np.eye(2, 3) / [[9], [18]], info_of(u1=(-10, 10), y1=(-5, 5))
    return NonlinearStateSpace([M], [W], [[1]], [L], [R], [[0, 0]], [[0]], [[0]], delays=[[2]], info=info)


def network_equation(u):
    x = [0.0]
    for each in np.r_[0, 0, u][: len(u) - 1]:
        x.append(0.95 * x[-1] + 0.05 * each - 0.002 * x[-1] ** 3)
    return np.array(x)


EQUATIONS = {
    hammerstein: lambda u: lagged(valve(u), 0.9, 3),
    wiener: lambda u: sigmoid(lagged(u, 0.9, 3)),
    sandwich: lambda u: lagged(sigmoid(lagged(valve(u), 0.9, 3)), 0.6),
    network: network_equation,
}


def moves(model, seed=0, samples=400):
    """Within the tested range, and starting at rest."""
    u = np.repeat(np.random.default_rng(seed).uniform(*model.info.ranges["u1"], samples // 20), 20)
    u[0] = model.u0[0]
    return u
