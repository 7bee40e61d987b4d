"""The Gauss-Newton equations of an innovations form, from its analytic derivatives.

A change of [[A, B, K], [C, D, 0]] acts on the errors through the predictor, driven by the signals [x, v, e]. Every such
path is a mix of the same few filters, the orthonormal ones that have the predictor's poles. So each signal is filtered
once for all outputs, and the Jacobian itself is never formed.
"""

from collections.abc import Sequence

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.filtering import lfilter
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.arma import pulse
from sysid_mpc.identify.methods.state_space.innovations import Errors, Form
from sysid_mpc.models.recursion import observability

_PULSE_SAMPLES = 3000


def normal_equations(form: Form, errors: Sequence[Errors], weight: Array, free: Array) -> tuple[Array, Array]:
    """J'J and J'e, in the `free` entries of [[A, B, K], [C, D, 0]], for the predictions times `weight`.

    The initial states and the offsets are eliminated, since they are fitted anew at each step.
    """
    poles, used = np.linalg.eigvals(form.predictor), free.any(axis=0)
    paths = _paths(form, poles, min(max(len(each.e) for each in errors), _PULSE_SAMPLES))
    filters, outputs, rows = paths.shape
    metric, signals = weight.T @ weight, int(used.sum())
    products = np.zeros((filters * signals, filters * signals))
    explained, slope = [], np.zeros(rows * signals)
    for each in errors:
        samples, measured = len(each.e), each.run.measured
        bank = _filter_bank(poles, np.vstack([form.view @ each.x.T, each.run.v.T, each.e.T])[used]).reshape(-1, samples)
        products += bank @ bank.T
        head, e = each.free.shape[1], ((each.e * measured) @ metric * measured).T
        starts = (metric @ each.free.reshape(outputs, -1)).reshape(each.free.shape)
        shared = np.concatenate(
            [
                (e @ bank.T)[..., None],
                bank[:, :head] @ starts,
                (bank @ each.curves.T) * (metric @ each.directions)[:, None],
            ],
            axis=2,
        )
        shared = np.tensordot(paths, shared.reshape(outputs, filters, signals, -1), ((1, 0), (0, 1)))
        shared = shared.reshape(rows * signals, -1)
        by_starts = shared[:, 1:] @ inverse_gram(each.start_gram(metric))
        slope += shared[:, 0] - by_starts @ each.start_products(e)
        explained.append((by_starts, shared[:, 1:]))
    mixes = np.tensordot(paths, metric @ paths, (1, 1))
    gram = np.tensordot(mixes, products.reshape(filters, signals, filters, signals), ((0, 2), (0, 2)))
    kept = free[:, used].ravel()
    row, signal = np.divmod(np.flatnonzero(kept), signals)
    gram = gram[row[:, None], row, signal[:, None], signal]
    gram -= np.hstack([each for each, _ in explained])[kept] @ np.hstack([each for _, each in explained])[kept].T
    return gram, slope[kept]


def _paths(form: Form, poles: Array, samples: int) -> Array:
    """(filters, outputs, states + outputs): the mix of filters from each row of the matrix to each prediction."""
    (outputs, order), samples = form.C.shape, max(samples, 4 * len(poles))
    seen = observability(form.predictor, form.C, samples - 1, 1e-12)
    samples = min(samples, max(len(seen) + 1, 4 * len(poles)))
    response = np.zeros((samples, outputs, order + outputs))
    response[0, :, order:] = np.eye(outputs)
    response[1 : len(seen) + 1] = (seen.reshape(-1, order) @ np.hstack([np.eye(order), -form.K])).reshape(
        len(seen), outputs, -1
    )
    bank = _filter_bank(poles, pulse(samples)[None])[:, 0]
    mix = inverse_gram(bank @ bank.T) @ (bank @ response.reshape(samples, -1))
    return np.asarray(mix.reshape(-1, outputs, order + outputs))


def _filter_bank(poles: Array, signals: Array) -> Array:
    """(1 + poles, signals, samples): the signals, and their way down a chain of all-pass sections (Kautz filters)."""
    bank, done = np.empty((1 + len(poles), *signals.shape)), 1
    bank[0] = signals
    for pole in poles[poles.imag >= 0]:
        if pole.imag:
            a1, a2 = -2 * pole.real, abs(pole) ** 2
            newer, older = lfilter([0.0, 1.0], [1.0, a1, a2], signals), np.zeros(signals.shape)
            older[:, 1:] = newer[:, :-1]
            for sign in (-1, 1):
                bank[done], done = (newer + sign * older) * _root((1 + sign * a1 + a2) * (1 - a2) / 2), done + 1
            signals = a2 * signals + (1 - a2) * (a1 * newer + (1 + a2) * older)
        else:
            lagged = lfilter([0.0, 1.0], [1.0, -pole.real], signals)
            bank[done], done = lagged * _root(1 - pole.real**2), done + 1
            signals = (1 - pole.real**2) * lagged - pole.real * signals
    return bank


def _root(value: float) -> float:
    return float(np.sqrt(max(value, 1e-9)))
