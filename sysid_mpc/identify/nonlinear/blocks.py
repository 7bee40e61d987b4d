"""A block-oriented model while it is being fitted, in scaled signals.

    z_i = level + drift k + sum over j of G_ij f_j(v_j),      y_i = H_i g_i(z_i) + offset_i

The level, one for each record, and the drift belong to integrating outputs alone.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.nonlinear.filters import Filter
from sysid_mpc.identify.nonlinear.splines import Spline
from sysid_mpc.identify.nonlinear.training import Training

Key: TypeAlias = tuple[Any, ...]
"""("pair", output, independent), ("input", independent), or "output", "filter", "offset" or "ramp" and an output."""


@dataclass(frozen=True, eq=False)
class Constants:
    """An output's offset; or an integrating output's drift over the longest record, and its level in each record."""

    x: Array

    def at(self, x: Array) -> "Constants":
        return Constants(x)

    @property
    def limits(self) -> Array:
        return np.repeat([[-np.inf], [np.inf], [1e4]], len(self.x), axis=1)

    @property
    def prior(self) -> Array:
        return np.zeros(len(self.x))


@dataclass(frozen=True, eq=False)
class Blocks:
    """`shared` keeps what does not change while the parameters do."""

    parts: Mapping[Key, Any]
    shared: dict[Any, Any] = field(default_factory=dict)

    def with_parts(self, changes: Mapping[Key, Any]) -> "Blocks":
        """A part that is None is removed."""
        return Blocks({key: part for key, part in {**self.parts, **changes}.items() if part is not None})

    def keys(self, role: str) -> list[Key]:
        return [key for key in self.parts if key[0] == role]

    @property
    def size(self) -> int:
        """The parameters that describe the plant. A curve's scale is not one of them."""
        filters = sum(part.size - (key[0] == "filter") for key, part in self.parts.items() if isinstance(part, Filter))
        return int(filters + sum(len(part.x) - 1 for part in self.parts.values() if isinstance(part, Spline)))

    @cached_property
    def x(self) -> Array:
        return np.concatenate([part.x for part in self.parts.values()])

    @property
    def places(self) -> dict[Key, Array]:
        if "places" not in self.shared:
            ends = np.cumsum([len(part.x) for part in self.parts.values()])
            self.shared["places"] = dict(zip(self.parts, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        return dict(self.shared["places"])

    def at(self, x: Array) -> "Blocks":
        places = self.places
        return replace(self, parts={key: part.at(x[places[key]]) for key, part in self.parts.items()})

    @property
    def limits(self) -> Array:
        limits, places = np.hstack([part.limits for part in self.parts.values()]), self.places
        for key in self.keys("filter"):
            limits[:2, places[key][self.parts[key].order]] = 1.0  # the curve before it carries the gain
        return limits

    @property
    def prior(self) -> Array:
        if "prior" not in self.shared:
            priors = (part.prior for part in self.parts.values())
            rows = linalg.block_diag(*(np.diag(each) if each.ndim == 1 else each for each in priors))
            self.shared["prior"] = rows[rows.any(axis=1)]
        return np.asarray(self.shared["prior"])

    def run(self, training: Training) -> "BlockRun | None":
        slowest = max((part.lag for part in self.parts.values() if isinstance(part, Filter)), default=0.0)
        return BlockRun(self, training) if slowest < training.slowest else None


class BlockRun:
    """The signals w = f(v), z and y, each (rows, count)."""

    def __init__(self, blocks: Blocks, training: Training) -> None:
        self._blocks, self._training, parts, spans = blocks, training, blocks.parts, training.spans
        self.w = training.v.T.copy().T
        for _, j in blocks.keys("input"):
            self.w[:, j] = parts["input", j].slopes @ self._input_basis(j)
        self.z = np.zeros(training.y.shape, order="F")
        for _, i, j in blocks.keys("pair"):
            self.z[:, i] += parts["pair", i, j].output(self.w[:, j], spans)
        for _, i in blocks.keys("ramp"):
            self.z[:, i] += parts["ramp", i].x @ self._ramps()
        self._shown = self.z.copy(order="F")
        for _, i in blocks.keys("output"):
            self._shown[:, i] = parts["output", i](self.z[:, i])
        self.y = self._shown.copy(order="F")
        for _, i in blocks.keys("filter"):
            self.y[:, i] = parts["filter", i].output(self._shown[:, i], spans)
        for _, i in blocks.keys("offset"):
            self.y[:, i] += parts["offset", i].x

    def derivatives(self) -> Iterator[tuple[Array, Array]]:
        parts, spans, places = self._blocks.parts, self._training.spans, self._blocks.places
        for i in range(len(self.y.T)):
            found: dict[Key, Array] = {}
            for j in (j for j in range(self.w.shape[1]) if ("pair", i, j) in parts):
                found["pair", i, j] = parts["pair", i, j].derivatives(self.w[:, j], spans)
                if ("input", j) in parts:
                    found["input", j] = parts["pair", i, j].passed(self._input_basis(j), spans)
            if ("ramp", i) in parts:
                found["ramp", i] = self._ramps()
            rows = np.vstack([np.empty((0, len(self.y))), *found.values()])
            keys = list(found)
            if curve := parts.get(("output", i)):
                rows *= curve.slope(self.z[:, i])
                rows, keys = np.vstack([rows, curve.basis(self.z[:, i])]), [*keys, ("output", i)]
            if behind := parts.get(("filter", i)):
                rows = np.vstack([behind.passed(rows, spans), behind.derivatives(self._shown[:, i], spans)])
                keys.append(("filter", i))
            yield (
                np.concatenate([places[key] for key in (*keys, ("offset", i))]),
                np.vstack([rows, np.ones(len(self.y))]),
            )

    def _input_basis(self, j: int) -> Array:
        shared, training = self._blocks.shared, self._training
        if (training, j) not in shared:
            shared[training, j] = self._blocks.parts["input", j].basis(training.v[:, j])
        return np.asarray(shared[training, j])

    def _ramps(self) -> Array:
        spans = self._training.spans
        rows = np.zeros((1 + len(spans), len(self.z)))
        for r, span in enumerate(spans, 1):
            rows[0, span], rows[r, span] = np.arange(1, span.stop - span.start + 1) / self._training.longest, 1.0
        return rows
