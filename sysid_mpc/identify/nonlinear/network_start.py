"""A linear state space for a network to start from, by balanced truncation of the linear blocks."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.nonlinear.blocks import Blocks
from sysid_mpc.identify.nonlinear.filters import in_powers
from sysid_mpc.identify.nonlinear.networks import Network, NetworkRun
from sysid_mpc.identify.nonlinear.training import Training
from sysid_mpc.models import TransferFunctionModel, realize
from sysid_mpc.models.reduction import truncated

_SAME_DELAY = 1.5
"""Samples within which the dead times of one input's pairs start as one."""


def linear_network(blocks: Blocks, training: Training, order: int, direct: bool) -> Network:
    """Of this order, with states of unit spread. States that the blocks cannot supply start as idle lags."""
    sources, delays, limits, (A, B, C) = _with_taps(blocks, training)
    A, B, C = truncated(A, B, C, order)
    if idle := order - len(A):
        lag = np.abs(np.linalg.eigvals(A)).max() ** np.arange(2, 2 + idle)
        A, C = linalg.block_diag(A, np.diag(lag)), np.pad(C, ((0, 0), (0, idle)))
        B = np.vstack([B, (1 - lag[:, None]) * np.cos(np.outer(np.arange(idle), np.arange(len(sources))))])
    offsets = np.array([blocks.parts["offset", i].x[0] for i in range(len(C))])
    M = np.block([[A, B, np.zeros((order, 1))], [C, np.zeros((len(C), len(sources))), offsets[:, None]]])
    free = np.ones(M.shape, bool)
    free[order:, order:-1] = direct
    starts = np.array([np.linalg.solve(np.eye(order) - A, B @ each.v[0, sources]) for each in training.records])
    none = np.empty((0, M.shape[1]))
    network = Network(M, none, np.empty(0), sources, delays, limits, starts, free, none > 0, np.ones(len(M)), M)
    return normalised(network, training)


def normalised(network: Network, training: Training) -> Network:
    """A network without units, with its states scaled to unit spread and its `pace` taken from a run."""
    order, x = network.states, NetworkRun(network, training).features()[:, : network.states]
    spread, M = x.std(axis=0) + 1e-9, network.M.copy()
    M[:order] /= spread[:, None]
    M[:, :order] *= spread
    pace = np.r_[np.diff(x, axis=0).std(axis=0) / spread + 1e-6, np.ones(len(M) - order)]
    return replace(network, M=M, centre=M, starts=network.starts / spread, pace=pace)


def _with_taps(blocks: Blocks, training: Training) -> tuple[Array, Array, Array, tuple[Array, Array, Array]]:
    """The taps' sources, delays and their limits, and (A, B, C) behind them. A state takes one sample of each delay."""
    outputs, independents = training.knowledge.nil.shape
    taps: list[tuple[int, float, tuple[float, float]]] = []
    parts = []
    for key in sorted(blocks.keys("pair"), key=lambda key: blocks.parts[key].delay):
        own, delay = blocks.parts[key], max(blocks.parts[key].delay - 1, 0.0)
        tap = next((t for t, each in enumerate(taps) if each[0] == key[2] and delay - each[1] < _SAME_DELAY), len(taps))
        taps += [(key[2], delay, (max(own.delays[0] - 1, 0.0), max(own.delays[1] - 1, 0.0)))] * (tap == len(taps))
        pair = TransferFunctionModel(in_powers(own.numerator)[None, None], own.sections[None, None], delays=np.ones(1))
        parts.append((key[1], tap, realize(pair).expand()))
    taps += [(j, 0.0, (0.0, 0.0)) for j in range(independents) if all(each[0] != j for each in taps)]
    A = linalg.block_diag(*(form.A for _, _, form in parts))
    B = np.vstack([form.B * np.eye(len(taps))[tap] for _, tap, form in parts])
    C = np.hstack([form.C * np.eye(outputs)[:, i, None] for i, _, form in parts])
    sources, delays, limits = (np.array(each) for each in zip(*taps, strict=True))
    return sources, np.clip(delays, *limits.T), limits.T, (A, B, C)
