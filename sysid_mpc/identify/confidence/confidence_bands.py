"""Confidence bands on step responses and gains, and other plants that the data would support."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.confidence.model_error import model_errors
from sysid_mpc.identify.confidence.perturbed_models import perturbed
from sysid_mpc.identify.confidence.posterior import Evidence
from sysid_mpc.models import Model, ProcessModel, Uncertainty, realize
from sysid_mpc.models.bands import band_points, banded, jackknife, responses

DRAWS = 12
"""Plants for the Monte Carlo run. Each is stored with the model, and costs every verdict a simulation."""
_SAMPLES = 1000
"""From the posterior. They place the end of a 95 % band to within about 3 % of its width."""
_ROUNDING = 1e-6
_MOST_OTHERS = 4
"""Draws that may be other methods' models; the rest stay with the posterior."""


def from_residuals(
    model: Model, evidence: Evidence, others: Sequence[Model], finished: Callable[[Model], Model], factor: Array
) -> tuple[Uncertainty, Array]:
    """For a stable or integrating model: the bands, and samples (count, outputs, independents) of the gains.

    The bands hold 95 % of the posterior, the model itself, and the `others` that fit as well. `finished` takes a
    model to engineering units, in which the results are; `factor` (outputs, independents) takes responses there.
    """
    steps = model.step_response(max(len(record.y) for record in evidence.records), disturbances=True)
    at = band_points(_settling_rows(model, steps))
    others = [each for each in others if (each.integrating == model.integrating).all()]
    parametric = [each for each in others if isinstance(each, ProcessModel) and not isinstance(model, ProcessModel)]
    nominal = responses(model, at)
    low, high, changes = np.zeros(nominal.shape), np.zeros(nominal.shape), np.zeros((DRAWS, *nominal.shape))
    gains = np.tile(nominal[-1], (_SAMPLES, 1, 1))
    for i, error in enumerate(model_errors(model, steps, parametric, evidence, _SAMPLES)):
        picked = _spanning(error.weights @ (error.gains[:, None] * (error.owners[:, None] == range(len(factor.T)))), i)
        for j in np.unique(error.owners):
            own = error.owners == j
            samples = np.vstack([error.shapes[own][:, at].T, error.gains[own]]) @ error.weights[:, own].T
            changes[:, :, i, j], gains[:, i, j] = samples[:, picked].T, gains[:, i, j] + samples[-1]
            samples.sort(axis=1)
            low[:, i, j], high[:, i, j] = samples[:, _SAMPLES // 40], samples[:, -1 - _SAMPLES // 40]
    least = (high - low) / 8 + _ROUNDING * np.abs(nominal).max(axis=0)
    low, high = nominal + np.minimum(low, -least), nominal + np.maximum(high, least)
    beyond = {}
    for each in others:
        theirs = responses(each, at)
        beyond[each] = float(np.maximum(low - theirs, theirs - high)[-1].max() / (np.abs(nominal[-1]).max() + 1e-300))
    for each in others:
        low, high = np.minimum(low, responses(each, at)), np.maximum(high, responses(each, at))
    # The draws already stand for the others that lie within the posterior's band.
    outside = sorted((each for each in others if beyond[each] > 0.02), key=lambda each: -beyond[each])[:_MOST_OTHERS]
    draws = perturbed(finished(model), steps[: at[-1] + 1] * factor, at, changes[len(outside) :] * factor, factor)
    draws += tuple(finished(replace(each, noise=None)) for each in outside)
    return banded(at * model.dt, low * factor, high * factor, draws), gains * factor


def _spanning(gains: Array, seed: int) -> Array:
    """Samples spread evenly over the 95 % range of the gains' least certain combination, in no order."""
    centred = gains - gains.mean(axis=0)
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1], kind="stable")
    return np.random.default_rng(seed).permutation(order[(np.linspace(0.025, 0.975, DRAWS) * len(order)).astype(int)])


def from_refits(model: Model, refits: Sequence[Model]) -> Uncertainty | None:
    """For an unstable model: the jackknife over models that each missed one block of the data, if there are enough."""
    if len(refits) < 2:
        return None
    growth = np.log(np.abs(model.poles()).max())
    return jackknife(model, refits, int(np.clip(3 / max(growth, 1e-9), 10, 2000)))


def _settling_rows(model: Model, steps: Array) -> int:
    """Samples that show every response settle, as far as `steps` goes."""
    offset, slope = realize(model).asymptote
    stride = 1 + len(steps) // 2000
    rest = np.abs(steps[::stride] - offset - slope * np.arange(0, len(steps), stride)[:, None, None])
    size = rest.max(axis=0)
    outside = np.flatnonzero((rest > 0.01 * size + 1e-3 * size.max(axis=1, keepdims=True) + 1e-12).any(axis=(1, 2)))
    return min(len(steps), max(20, int(1.3 * stride * (outside[-1] + 1)) if len(outside) else 0))
