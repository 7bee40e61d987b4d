"""Fitted parameters of the scaled signals as models in the units that are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.nonlinear.blocks import BlockRun, Blocks
from sysid_mpc.identify.nonlinear.networks import Network, NetworkRun
from sysid_mpc.identify.nonlinear.training import Fitted
from sysid_mpc.models import BlockOrientedModel, NonlinearStateSpace
from sysid_mpc.models.curve import Curve, applied, as_table
from sysid_mpc.models.network import Equations, linearised
from sysid_mpc.models.transfer_function import stacked

_BEYOND = 2.0
"""A network's equations hold out to this many times the furthest that the test went."""
_ROUNDNESS = 0.02
"""Added to the covariance, so that the ellipsoid is nowhere so thin that a slow step would leave it."""


@dataclass(frozen=True, eq=False)
class Units:
    """A signal is centre + spread times the scaled one."""

    v_centre: Array
    v_spread: Array
    y_centre: Array
    y_spread: Array

    @classmethod
    def scaled(cls, independents: int, outputs: int) -> "Units":
        return cls(np.zeros(independents), np.ones(independents), np.zeros(outputs), np.ones(outputs))


def block_model(fit: Fitted[Blocks], units: Units) -> BlockOrientedModel:
    """All independents are inputs. It rests at their centres, or as near as will balance its integrating outputs."""
    blocks, training, run = fit.model, fit.training, fit.run
    assert isinstance(run, BlockRun)
    parts, (independents, outputs) = blocks.parts, (len(units.v_centre), len(units.y_centre))
    f = {j: parts["input", j].curve() for _, j in blocks.keys("input")}
    g = {i: parts["output", i].curve() for _, i in blocks.keys("output")}
    w_spread, z_centre, z_spread = units.v_spread.copy(), units.y_centre.copy(), units.y_spread.copy()
    gains, ramps = np.zeros((outputs, independents)), np.array([("ramp", i) in parts for i in range(outputs)])
    for _, i, j in blocks.keys("pair"):
        gains[i, j] = parts["pair", i, j].numerator[0] * (parts["pair", i, j].rate or 1.0)
    drift = np.array([parts["ramp", i].x[0] / training.longest if ramps[i] else 0.0 for i in range(outputs)])
    v = _balanced(f, gains[ramps], drift[ramps])
    z = np.where(ramps, run.z[0], gains @ applied(f, v))
    offsets = np.array([parts["offset", i].x[0] for i in range(outputs)]) - fit.bias
    y = units.y_centre + units.y_spread * (applied(g, z) + offsets)

    for j, curve in f.items():
        x, (low, high) = units.v_centre[j] + units.v_spread[j] * curve.x, _extremes(curve)
        w_spread[j] = np.ptp(x) / (high - low)
        f[j] = Curve(x, x[0] + w_spread[j] * (curve.y - low), curve.slopes * w_spread[j] / units.v_spread[j])
    for i, curve in g.items():
        shown, (low, high) = units.y_centre[i] + units.y_spread[i] * (curve.y + offsets[i]), _extremes(curve)
        z_spread[i] = units.y_spread[i] * (high - low) / np.ptp(curve.x)
        z_centre[i] = units.y_centre[i] + units.y_spread[i] * (low + offsets[i]) - z_spread[i] * curve.x[0]
        g[i] = Curve(z_centre[i] + z_spread[i] * curve.x, shown, curve.slopes * units.y_spread[i] / z_spread[i])

    pairs = [[parts.get(("pair", i, j)) for j in range(independents)] for i in range(outputs)]
    behind = [parts.get(("filter", i)) for i in range(outputs)]
    numerators = stacked([[each.coefficients()[1] if each else np.zeros(1) for each in row] for row in pairs])
    return BlockOrientedModel(
        numerators * (z_spread[:, None] / w_spread)[..., None],
        stacked([[each.sections if each else np.zeros((1, 2)) for each in row] for row in pairs], (2,)),
        training.dt,
        delays=np.array([[each.coefficients()[0] if each else 0 for each in row] for row in pairs]),
        integrators=np.array([[bool(each and each.rate) for each in row] for row in pairs]),
        input_curves=as_table(f),
        output_curves=as_table(g),
        z0=np.where([i in g for i in range(outputs)], z_centre + z_spread * z, y),
        filter_numerators=stacked([[each.coefficients()[1][:-1] if each else np.ones(1) for each in behind]])[0],
        filter_sections=stacked([[each.sections if each else np.zeros((1, 2)) for each in behind]], (2,))[0],
        u0=units.v_centre + units.v_spread * v,
        y0=y,
    )


def network_model(fits: Sequence[Fitted[Network]], units: Units) -> NonlinearStateSpace:
    """The mean of these networks, padded to the largest. All independents are inputs, and rest at their centres."""
    networks = [each.model for each in fits]
    states, taps = max(each.states for each in networks), max(len(each.sources) for each in networks)
    members = [_padded(_equations(each, units), each.model.states, states, taps) for each in fits]
    sources, delays = (
        np.array([np.pad(getattr(each, name), (0, taps - len(each.sources)), mode="edge") for each in networks])
        for name in ("sources", "delays")
    )
    M, W, cubic, L, R, centres = map(np.array, zip(*members, strict=True))
    x0, w = centres[:, :states], units.v_centre[sources]
    shown = np.mean([linearised(*each)[0][states:] for each in zip(members, x0, w, strict=True)], axis=0)
    others = {"delays": delays, "u0": units.v_centre, "y0": shown}
    model = NonlinearStateSpace(M, W, cubic, L, R, centres, x0, sources, fits[0].training.dt, **others)
    return model._moved(units.v_centre, shown)


def _padded(equations: Equations, own: int, states: int, taps: int) -> Equations:
    """With further states and taps that do nothing."""
    size = len(equations.centre)
    added = np.repeat([own, size], [states - own, taps - size + own])

    def wider(matrix: Array) -> Array:
        return np.insert(matrix, added, 0.0, axis=-1)

    M, L = (np.insert(wider(each), added[: states - own], 0.0, axis=0) for each in (equations.M, equations.L))
    R = np.insert(wider(equations.R), added, 0.0, axis=0)
    return Equations(M, wider(equations.W), equations.cubic, L, R, wider(equations.centre))


def _equations(fit: Fitted[Network], units: Units) -> Equations:
    assert isinstance(fit.run, NetworkRun)
    network, q = fit.model, fit.run.features()[:, :-1]
    states, size, centre = network.states, q.shape[1], q.mean(axis=0)
    covariance = np.cov(q.T)
    R = np.linalg.inv(np.linalg.cholesky(covariance + np.diag(_ROUNDNESS * np.diag(covariance) + 1e-12)))
    R /= _BEYOND * np.linalg.norm((q - centre) @ R.T, axis=1).max()
    M, W, L, R = network.M.copy(), network.W.copy(), network.centre[:, : size + 1].copy(), np.c_[R, -R @ centre]
    spread, shift = units.v_spread[network.sources], units.v_centre[network.sources]
    for matrix in (M, L):
        matrix[states:] *= units.y_spread[:, None]
    M[states:, size] += units.y_centre - units.y_spread * fit.bias
    for matrix in (M, W, L, R):
        matrix[:, states:size] /= spread
        matrix[:, size] -= matrix[:, states:size] @ shift
    centre[states:] = shift + spread * centre[states:]
    return Equations(M, W, network.cubic, L[:, :size].copy(), R, centre)


def _extremes(curve: Curve) -> tuple[float, float]:
    low = float(curve.table[1].min())
    return low, max(float(curve.table[1].max()), low + 1e-12)


def _balanced(curves: dict[int, Curve], slopes: Array, drift: Array) -> Array:
    """The scaled inputs nearest to zero at which slopes f(v) + drift is nil."""
    from scipy.optimize import least_squares

    if not len(drift):
        return np.zeros(slopes.shape[1])
    size = np.abs(slopes).max(axis=1) + 1e-300
    found = least_squares(
        lambda v: np.r_[(slopes @ applied(curves, v) + drift) / size, 1e-4 * v], np.zeros(slopes.shape[1])
    )
    return np.asarray(found.x)
