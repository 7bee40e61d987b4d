"""Time scales and interaction of a model."""

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.models.linear_system import LinearSystem, realize
from sysid_mpc.models.realization import INTEGRATOR_TOLERANCE

_MOST_ENTRIES = 20_000_000
_SETTLED = 0.05
_SINGULAR = 1e8
"""A condition number that only rounding keeps finite."""


def settling_time(model: LinearSystem, band: float = 0.02) -> float:
    """Seconds until every step response is within `band` of its own size from its final value or ramp.

    An unstable model never settles; it gets the time that its modes would take if the unstable ones were mirrored.
    """
    form = realize(model)
    radii = np.abs(form.poles[np.abs(form.poles - 1) >= INTEGRATOR_TOLERANCE])
    slowest = np.abs(np.log(radii[radii > 0])).min(initial=np.inf)
    reach = int(form.delays.max(initial=0)) + len(form.A) + 2
    modal = -np.log(band) / max(slowest, 1e-7)
    if model.unstable:
        return float((reach + modal) * model.dt)
    offset, slope = form.asymptote
    n = int(min(reach + 3 * modal, max(reach, _MOST_ENTRIES // offset.size), 1_000_000))
    rest = np.abs(model.step_response(n, disturbances=True) - offset - slope * np.arange(n)[:, None, None])
    size = rest.max(axis=0)
    outside = np.flatnonzero((rest > band * size + 1e-12 * size.max(axis=1, keepdims=True)).any(axis=(1, 2)))
    return float((outside[-1] + 1 if len(outside) else 1) * model.dt)


def settling_samples(model: LinearSystem, amplitude: Array, longest: int) -> int:
    """Until every response is level, or a ramp, beside its output's strongest. A ramp is given longer."""
    offset, slope = (each[:, : len(amplitude)] for each in realize(model).asymptote)
    steps = model.step_response(longest)
    rest = np.abs(steps - offset - slope * np.arange(longest)[:, None, None]) * amplitude
    moving = rest > _SETTLED * rest.max(axis=(0, 2), keepdims=True) + 1e-300
    last = np.where(moving.any(axis=(0, 2)), longest - moving.any(axis=2)[::-1].argmax(axis=0), 0)
    wanted = np.where(model.integrating, np.maximum(3 * last, 50), last).max() if steps.any() else longest / 4
    return int(np.clip(wanted, 12, max(longest, 12)))


def balance(gain: Array) -> tuple[Array, Array]:
    """Factors (rows, columns) that give every row and column of `gain` about unit size, whatever its units.

    Least squares on the logarithms removes the units exactly. Rows and columns are then evened out in turn, a bounded
    number of times, since with nil pairs that need not converge.
    """
    present = gain != 0
    logs = np.log(np.abs(gain), where=present, out=np.zeros(gain.shape))
    normal = np.block([[np.diag(present.sum(axis=1)), present], [present.T, np.diag(present.sum(axis=0))]])
    sums = np.concatenate([logs.sum(axis=1), logs.sum(axis=0)])
    rows, columns = np.split(np.exp(-np.linalg.lstsq(normal, sums, rcond=1e-10)[0]), [len(gain)])
    squares = gain**2
    for _ in range(30):
        size = rows * np.sqrt(squares @ columns**2 / len(columns))
        rows /= np.where(size > 0, size, 1.0)
        size = columns * np.sqrt(rows**2 @ squares / len(rows))
        columns /= np.where(size > 0, size, 1.0)
        if np.abs(size - 1).max() < 1e-12:
            break
    return rows, columns


def rga(gain: Array) -> Array:
    """Bristol's relative gain array (outputs, inputs); by the pseudo-inverse if `gain` is not square.

    A matrix without full rank has none, and gets infinity for every pair with an effect.
    """
    if singular(gain):
        return np.where(gain != 0, np.inf, 0.0)
    rows, columns = balance(gain)
    scaled = rows[:, None] * gain * columns
    return scaled * np.linalg.pinv(scaled).T


def singular(gain: Array) -> bool:
    """Whether the outputs that move cannot be moved separately, though there are inputs enough, or the reverse."""
    acting = gain[np.ix_(gain.any(axis=1), gain.any(axis=0))]
    return min(acting.shape) > 1 and condition_number(acting) > _SINGULAR


def condition_number(gain: Array) -> float:
    """The condition number of `gain` once balanced, so that engineering units do not enter it."""
    rows, columns = balance(gain)
    singular = np.linalg.svd(rows[:, None] * gain * columns, compute_uv=False)
    return float(singular[0] / singular[-1]) if singular[-1] > 0 else np.inf
