"""From the newest model to a plan: the moves for the next two settling times, and what the outputs should then do."""

from dataclasses import dataclass

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import filled
from sysid_mpc.models import Model
from sysid_mpc.models.analysis import settling_samples
from sysid_mpc.step_test.design import Room, best_moves, criterion_of
from sysid_mpc.step_test.posterior import Blocks, Posterior, convolved
from sysid_mpc.step_test.specification import Specification

_BLOCKS = 48
_MOST_ROWS = 20_000
"""Of the past. Older ones are left out of the plan, though not of the fit."""
_DRAWS, _WIDTH = 8, 1.7
"""Plants on which the limits must hold, and how much further from the model they are than chance would put them."""
_MARGIN, _MOST_MARGIN = 3.0, 0.4
"""Outputs keep this many spreads of their noise from a limit, but no more than this share of the way between both."""
_SUSPECT = 2.0
"""In closed loop, until there is a new fit, the limits must hold on a plant with this many times the model's gains."""
_RAMP = 0.25
"""An integrating output with no limit may go as far as one amplitude takes it in this share of the settling time."""


@dataclass(frozen=True, eq=False)
class Situation:
    """The test as a review finds it. The arrays are those of `History`.

    `committed` holds the moves that will be made while the review runs: the inputs, or in closed loop what is added to
    them. A plan may use `shares` of the amplitudes about `center`, and must leave alone the inputs that are not `free`.
    """

    specification: Specification
    u: Array
    d: Array
    y: Array
    added: Array
    committed: Array
    center: Array
    shares: Array
    free: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """It begins at row `start`, with the moves at `before`. In closed loop they are what is added to the inputs.

    ======  ================================  ===========================================================
    u       (samples, inputs)
    y       (samples, outputs)                expected
    steps   (samples, outputs, independents)  behind that expectation
    d       (disturbances,)                   the same
    margin  (outputs,)                        kept from the limits
    ramps   (outputs,)                        a mask of those that integrate
    ======  ================================  ===========================================================
    """

    start: int
    before: Array
    u: Array
    y: Array
    steps: Array
    d: Array
    margin: Array
    ramps: Array


def make_plan(situation: Situation, model: Model, unfinished: Array, known: Array) -> Plan:
    """`model` is of the tested inputs and perhaps of disturbances. `known` is what other signals did to the outputs."""
    specification, rows = situation.specification, len(situation.y) + len(situation.committed)
    signals, tested, closed = specification.signals, specification.tested, specification.closed_loop
    amplitude = specification.amplitude[tested]
    settling = settling_samples(model, amplitude, _MOST_ROWS if closed and rows < 50 else 2 * rows)
    length = max(round(2 * settling / _BLOCKS), 1)
    blocks = Blocks(length, min(2 * settling // length, _BLOCKS + 12))

    def extended(past: Array, committed: Array | None = None) -> Array:
        """To whole blocks before the plan's start, and held over its horizon."""
        whole = np.vstack([past, np.repeat(past[-1:], rows - len(past), axis=0) if committed is None else committed])
        whole = whole[-_MOST_ROWS:]
        return np.pad(whole, ((-len(whole) % length, blocks.samples), (0, 0)), mode="edge")

    u, added = filled(situation.u), np.nan_to_num(situation.added)
    u = extended(u, situation.committed + closed * (u - added)[-1])
    v, own = np.hstack([u, extended(filled(situation.d))]), extended(added, situation.committed) if closed else u
    y = extended(situation.y, np.full((len(situation.committed), len(signals.outputs)), np.nan))[: -blocks.samples]
    independents, rest = signals.inputs + signals.disturbances, y - extended(known)[: len(y)]
    columns = [independents.index(name) for name in model.inputs + model.disturbances]
    responses = model.step_response(len(v), disturbances=True).transpose(1, 2, 0)
    posteriors = [
        Posterior(model, i, steps, v[:, columns], rest[:, i], amplitude, blocks) for i, steps in enumerate(responses)
    ]

    random, steps = np.random.default_rng(rows), np.zeros((len(posteriors), len(independents), blocks.samples))
    spreads = np.array([each.spread for each in posteriors])
    if closed:  # the controller makes the outputs follow its own model's answer to what is added, though not at once
        whole = signals.step_response(len(v), disturbances=True).transpose(1, 2, 0)
        both = np.array([whole[:, tested], responses if model.uncertainty else _SUSPECT * responses])
        answers = np.array([convolved(each, np.diff(own[:, tested].T, prepend=0.0)[None]).sum(axis=1) for each in both])
        recent = slice(max(len(y) - len(situation.committed) - settling, 0), len(y) - len(situation.committed))
        strays = filled(y[recent] - answers[0, :, recent].T)
        frees, spreads = answers[..., len(y) :] + np.median(strays, axis=0)[:, None], spreads + strays.std(axis=0) / 3
        free, steps = frees[0], whole[..., : blocks.samples]
        paths = [list(zip(frees[:, i], both[:, i, :, : blocks.samples], strict=True)) for i in range(len(free))]
    else:
        free, steps[:, columns] = (
            np.array(each) for each in zip(*(each.forecast(each.mean) for each in posteriors), strict=True)
        )
        deviates = _WIDTH * random.standard_normal((_DRAWS // 2, len(posteriors[0].mean)))
        paths = [
            [each.forecast(weights) for weights in each.drawn(np.vstack([deviates, -deviates]))] for each in posteriors
        ]

    limits, ramps = specification.limits, (signals if closed else model).integrating
    margin = np.minimum(_MARGIN * spreads, _MOST_MARGIN * (limits.y_max - limits.y_min) / 2)
    strongest = np.array([each.strongest for each in posteriors])
    # Ramps are kept near where they began, and a missing limit is put out of reach.
    home, away = np.where(ramps, filled(situation.y)[0], free[:, 0]), strongest * np.where(ramps, _RAMP, 100.0)
    low = np.where(np.isfinite(limits.y_min), limits.y_min + margin, np.minimum(home, limits.y_max - margin) - away)
    high = np.where(np.isfinite(limits.y_max), limits.y_max - margin, np.maximum(home, limits.y_min + margin) + away)
    middle, half = (low + high) / 2, (high - low) / 2
    watched = [(i, *path) for i in np.flatnonzero(specification.limited | ramps) for path in paths[i]]
    # A lost link leaves the inputs where they are, so each of their values must be one that could be held for good.
    watched += [(i, path[-1] + 0 * path, own[:, -1:] + 0 * own) for i, path, own in watched if not (ramps[i] or closed)]
    sharpness = np.maximum(half / strongest, 1.0)
    room = Room(
        np.reshape([(blocks.means(path) - middle[i]) / half[i] for i, path, _ in watched], (-1, blocks.count)),
        np.reshape(
            [blocks.toeplitz(blocks.means(each[: len(tested)])).swapaxes(0, 1) / half[i] for i, _, each in watched],
            (-1, blocks.count, len(tested) * blocks.count),
        ),
        np.array([sharpness[i] for i, _, _ in watched]),
    )

    before = own[len(y) - 1]
    ends = (each - closed * situation.center for each in specification.reach(situation.center, situation.shares))
    lowest, highest = (np.where(situation.free, each, before)[tested] for each in ends)
    criterion = criterion_of(posteriors, amplitude, unfinished, blocks)
    planned = np.tile(before, (blocks.count, 1))
    planned[:, tested] = best_moves(posteriors, criterion, room, before[tested], (lowest, highest), amplitude, random)
    planned = np.repeat(planned if closed else _on_levels(planned, situation), length, axis=0)
    effect = convolved(steps[:, : len(before)], np.diff(planned.T, prepend=before[:, None])[None]).sum(axis=1)
    return Plan(rows, before, planned, (free + effect).T, steps.transpose(2, 0, 1), v[-1, len(before) :], margin, ramps)


def _on_levels(planned: Array, situation: Situation) -> Array:
    """What a stepped actuator misses in one block is made up in the next, so that a ramp still ends where planned."""
    missed, rows = 0.0 * planned[0], []
    for wanted in planned:
        rows.append(
            np.where(situation.free, situation.specification.on_levels(wanted + missed, situation.center), wanted)
        )
        missed += wanted - rows[-1]
    return np.array(rows)
