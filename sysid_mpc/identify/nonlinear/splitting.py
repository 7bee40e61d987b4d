"""Starts for a Wiener-Hammerstein model: every way to share one filter's poles and zeros between two.

The best linear approximation of such a plant is about the product of its two filters. For each split the curve between
them is a linear regression, and the splits that fit best are refined.

J. Sjöberg and J. Schoukens (2012), Initializing Wiener-Hammerstein models based on partitioning of the best linear
approximation. Automatica 48(2).
"""

from itertools import product

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.nonlinear.blocks import Blocks, Constants
from sysid_mpc.identify.nonlinear.filters import Filter, in_powers
from sysid_mpc.identify.nonlinear.splines import Spline
from sysid_mpc.identify.nonlinear.training import Training

_ROWS = 4000
_INTERVALS = 4
_MOST_ZEROS = 4
"""Groups of zeros that are tried on both sides: those nearest to the unit circle, which shape the response most."""


def splits(blocks: Blocks, training: Training, output: int, count: int) -> list[Blocks]:
    """The best `count` splits of an output that one input acts on; none if several do."""
    keys = [key for key in blocks.keys("pair") if key[1] == output]
    run = blocks.run(training)
    if len(keys) != 1 or run is None or (whole := blocks.parts[keys[0]]).rate:
        return []
    span = max(training.spans, key=lambda each: each.stop - each.start)
    rows = training.rows[output]
    rows = rows[(rows >= span.start + min(3 * whole.lag, (span.stop - span.start) / 10)) & (rows < span.stop)][:_ROWS]
    if len(rows) < 50:
        return []
    w, spans = run.w[span.start : rows[-1] + 1, keys[0][2]], [slice(0, rows[-1] + 1 - span.start)]
    y, found = training.y[rows, output], []
    for first, second in _shared(whole):
        z = first.passed(w, spans)
        size = z.std() + 1e-12
        curve = Spline.straight(z / size, _INTERVALS)
        columns = np.vstack([second.passed(curve.basis(z / size), spans)[:, rows - span.start], np.ones(len(rows))])
        *slopes, offset = weights = inverse_gram(columns @ columns.T) @ (columns @ y)
        parts = {
            keys[0]: first.rebuilt(first.poles, first.numerator / size, first.delay),
            ("output", output): curve.at(np.array(slopes)),
            ("filter", output): second,
            ("offset", output): Constants(np.array([offset])),
        }
        found.append((float(np.var(y - weights @ columns)), parts))
    return [blocks.with_parts(parts) for _, parts in sorted(found, key=lambda each: each[0])[:count]]


def _shared(whole: Filter) -> list[tuple[Filter, Filter]]:
    """Both filters get poles. The second has unit gain and no dead time."""
    powers = in_powers(whole.numerator)
    zeros = sorted(_groups(np.roots(powers)), key=lambda each: abs(np.log(abs(each[0]) + 1e-12)))
    zeros = [each for each in zeros if abs(each[0] - 1) > 1e-3][:_MOST_ZEROS]
    poles, found = _groups(whole.poles), []
    for sides in product((False, True), repeat=len(poles) + len(zeros)):
        first, second = (_joined(poles, sides, side) for side in (False, True))
        moved = _joined(zeros, sides[len(poles) :], True)
        if len(first) and len(second) and len(moved) <= len(second):
            behind = np.atleast_1d(np.real(np.poly(moved)))
            rest = [each for each in np.roots(powers) if not np.isclose(each, moved).any()]
            before = np.atleast_1d(np.real(np.poly(rest)))
            before = before * np.sign(before.sum()) / np.abs(before).sum()
            second_filter = Filter.of(second, in_powers(behind / behind.sum()), 0.0, (0.0, 0.0), len(whole.starts))
            found.append((whole.rebuilt(first, in_powers(before), whole.delay), second_filter))
    return found


def _groups(roots: Array) -> list[Array]:
    """Real roots alone, and complex ones in pairs."""
    return [
        np.array([each] if abs(each.imag) < 1e-9 else [each, each.conj()]) for each in roots + 0j if each.imag > -1e-9
    ]


def _joined(groups: list[Array], sides: tuple[bool, ...], side: bool) -> Array:
    return np.concatenate([np.empty(0), *(each for each, own in zip(groups, sides, strict=False) if own == side)])
