"""Find a block-oriented model's structure: which curves it has, how many knots, and the orders of its filters.

Each structure starts from the linear model, and then grows and is pruned step by step. A step is taken if it lowers the
Bayesian information criterion.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from sysid_mpc.identify.nonlinear.blocks import BlockRun, Blocks, Constants, Key
from sysid_mpc.identify.nonlinear.filters import Filter
from sysid_mpc.identify.nonlinear.linear_start import from_process, of_higher_orders
from sysid_mpc.identify.nonlinear.splines import Spline
from sysid_mpc.identify.nonlinear.splitting import splits
from sysid_mpc.identify.nonlinear.training import Fitted, Training, closest, gain_in_fit, trained
from sysid_mpc.models import Model, ProcessModel

Fit: TypeAlias = Fitted[Blocks]

_FIRST_INTERVALS, _MOST_INTERVALS = 3, 48
_HIGHEST_ORDER = 6
_GLANCE, _FULL = 8, 40
"""Iterations that show whether a start or a step is promising, and those that finish it."""
_SPLITS = 4
_FEW_PAIRS = 6
"""With more, the filters keep the orders that the process model found: trying others costs a fit for each."""
_NEARLY_MONOTONE = 0.1
"""A curve that goes back by less than this share of its travel is tried as a monotone one."""
_FEWEST_LEVELS = 3


def linear_blocks(process: ProcessModel, best: Model, training: Training) -> list[Fit]:
    """The process model refitted by output error and then, if it is clearly better, a model of higher order."""
    found = [fit := trained(from_process(process, training), training, _FULL)]
    for key in (pairs := fit.model.keys("pair"))[: len(pairs) * (len(pairs) <= 2)]:
        for each in of_higher_orders(best, fit.model.parts[key], key[1], key[2], _HIGHEST_ORDER):
            fit = _better(fit, [fit.model.with_parts({key: each})])
    return found + [fit] * (fit is not found[0])


def first_fits(linear: list[Fit], structure: str) -> Fit | None:
    """The best of the starts for "hammerstein", "wiener" or "wiener-hammerstein"; None if there is none."""
    training, starts = linear[0].training, []
    for fit in linear:
        if structure == "wiener-hammerstein":
            outputs = range(training.y.shape[1])
            starts += [each for i in outputs if len(outputs) == 1 for each in splits(fit.model, training, i, _SPLITS)]
        elif (start := _with_curves(fit, "input" if structure == "hammerstein" else "output")) is not None:
            starts += [start, *_with_other_delays(start)]
    if not starts:
        return None
    return trained(closest([trained(each, training, 2 * _GLANCE, 1) for each in starts]).model, training, _FULL)


def refined(fit: Fit) -> Fit:
    """Grown until no step helps, then pruned, with its curves made monotone where they nearly are."""
    for _ in range(8):
        before = fit
        for role in ("input", "output"):
            fit = _better(fit, [_reknotted(fit, role, 2)] if fit.model.keys(role) else [])
        if fit is before or fit.model.size > before.model.size:
            for key in (keys := fit.model.keys("pair") + fit.model.keys("filter"))[
                : len(keys) * (len(keys) <= _FEW_PAIRS)
            ]:
                fit = _better(fit, (fit.model.with_parts({key: each}) for each in _larger(fit.model.parts[key])))
        if fit is before:
            for role in ("input", "output"):
                fit = _better(fit, [] if fit.model.keys(role) else [_with_curves(fit, role)])
        if fit is before and not fit.model.keys("filter"):
            fit = _better(fit, _with_filters(fit))
        if fit is before:
            break
    for role in ("input", "output"):
        fit = _better(fit, [_reknotted(fit, role, 1)] if fit.model.keys(role) else [])
    for key in [key for role in ("pair", "filter", "input", "output") for key in fit.model.keys(role)]:
        fit = _better(fit, _without(fit, key))
    return _monotone(fit)


def criterion(fit: Fit, other: Fit) -> float:
    """By how much the Bayesian information criterion prefers the first."""
    samples = np.sqrt(fit.independent.sum() * other.independent.sum())
    return gain_in_fit(fit, other) - (fit.model.size - other.model.size) * np.log(max(samples, 8.0))


def _better(fit: Fit, trials: Iterable[Blocks | None]) -> Fit:
    glanced = [trained(each, fit.training, _GLANCE, 1) for each in trials if each is not None]
    if not glanced or criterion(best := max(glanced, key=lambda each: criterion(each, fit)), fit) <= 0:
        return fit
    return trained(best.model, fit.training, _FULL)


def _signal(fit: Fit, key: Key) -> np.ndarray:
    """The values that a curve is given, in the rows that were measured."""
    assert isinstance(fit.run, BlockRun)
    return fit.training.v[:, key[1]] if key[0] == "input" else fit.run.z[fit.training.rows[key[1]], key[1]]


def _with_curves(fit: Fit, role: str) -> Blocks | None:
    """With a straight curve on every signal of this role that takes enough values to show one."""
    numbers = sorted({key[2 if role == "input" else 1] for key in fit.model.keys("pair")}) if fit.sound else []
    keys = [(role, k) for k in numbers if len(np.unique(_signal(fit, (role, k)).round(6))) >= _FEWEST_LEVELS]
    curves: dict[Key, object] = {key: Spline.straight(_signal(fit, key), _FIRST_INTERVALS) for key in keys}
    return _exchanged(fit, curves) if curves else None


def _reknotted(fit: Fit, role: str, factor: int) -> Blocks:
    curves = {key: fit.model.parts[key] for key in fit.model.keys(role)}
    counts = {key: min(factor * (len(each.knots) - 1), _MOST_INTERVALS) for key, each in curves.items()}
    return _exchanged(fit, {key: each.reknotted(_signal(fit, key), counts[key]) for key, each in curves.items()})


def _exchanged(fit: Fit, curves: Mapping[Key, object]) -> Blocks:
    """With other curves, and the constants behind them moved so that the outputs stay where they were."""
    assert isinstance(fit.run, BlockRun)
    blocks, training = fit.model.with_parts(curves), fit.training
    run = BlockRun(blocks, training)
    changes: dict[Key, object] = {}
    for _, i in blocks.keys("offset"):
        shift = fit.run.z[:, i] - run.z[:, i]
        if ("ramp", i) in blocks.parts:
            span = training.spans[0]
            drift = shift[span.stop - 1] * training.longest / (span.stop - span.start)
            changes["ramp", i] = Constants(blocks.parts["ramp", i].x + drift * np.eye(1 + len(training.spans))[0])
        elif curve := blocks.parts.get(("output", i)):
            changes["output", i] = Spline(curve.knots - shift.mean(), curve.slopes, curve.rising)
    blocks = blocks.with_parts(changes)
    shifts = (fit.run.y - BlockRun(blocks, training).y).mean(axis=0)
    return blocks.with_parts({key: Constants(blocks.parts[key].x + shifts[key[1]]) for key in blocks.keys("offset")})


def _with_other_delays(blocks: Blocks) -> Iterator[Blocks]:
    """A curve makes a linear fit misjudge the dead times, and the error has many minima in them."""
    for factor, more in ((0.5, -1.0), (1.3, 2.0)):
        pairs = {key: blocks.parts[key] for key in blocks.keys("pair")}
        delays = {key: float(np.clip(each.delay * factor + more, *each.delays)) for key, each in pairs.items()}
        yield blocks.with_parts({key: replace(each, delay=delays[key]) for key, each in pairs.items()})


def _larger(own: Filter) -> Iterator[Filter]:
    """With one more zero; with a lag in place of some dead time; with a pole or two that zeros cancel at first."""
    if len(own.numerator) <= own.order:
        yield own.rebuilt(own.poles, np.r_[own.numerator, 0.0], own.delay)
    if own.order < _HIGHEST_ORDER:
        lag = float(np.clip((own.delay - own.delays[0]) / 2, 0.3, own.lag))
        yield own.rebuilt(np.r_[own.poles, lag / (1 + lag)], own.numerator, own.delay - lag)
        yield own.with_pole(np.exp(-1 / (3 * own.lag)))
    if own.order + 1 < _HIGHEST_ORDER:
        yield own.with_pole(np.exp((-1 + 1j) * min(2 / own.lag, 1.0)))


def _with_filters(fit: Fit) -> Iterator[Blocks]:
    """With a lag behind each output curve, such as a sensor has, taken out of the dead times and the quickest lags."""
    blocks, records = fit.model, len(fit.training.records)
    for moves_pole in (False, True) if blocks.keys("output") else ():
        changes: dict[Key, Filter] = {}
        for _, i in blocks.keys("output"):
            pairs = {key: blocks.parts[key] for key in blocks.keys("pair") if key[1] == i}
            quickest = {key: int(np.abs(each.poles).argmin()) for key, each in pairs.items() if each.order > 1}
            quickest = {key: k for key, k in quickest.items() if moves_pole and not pairs[key].poles[k].imag}
            pole = np.mean([pairs[key].poles[k].real for key, k in quickest.items()] or [0.5])
            changes["filter", i] = Filter.of(np.array([pole]), np.ones(1), 0.0, (0.0, 0.0), records)
            for key, each in pairs.items():
                poles = np.delete(each.poles, quickest[key]) if key in quickest else each.poles
                changes[key] = each.rebuilt(poles, each.numerator, each.delay - (key not in quickest))
        yield blocks.with_parts(changes)


def _without(fit: Fit, key: Key) -> Iterator[Blocks]:
    """The model without one part, if that could be as good. A curve is left straight, as steep as it was on average."""
    blocks = fit.model
    if key not in blocks.parts or not isinstance(fit.run, BlockRun):
        return
    if key[0] == "filter":
        yield blocks.with_parts({key: None})
    elif key[0] == "pair":
        others = [each for each in blocks.keys("pair") if each != key]
        effect = blocks.parts[key].passed(fit.run.w[:, key[2]], fit.training.spans).std() / fit.run.z[:, key[1]].std()
        if any(each[1] == key[1] for each in others) and effect < 2 * np.sqrt(fit.squares[key[1]]) + 0.02:
            unused: dict[Key, None] = {("input", key[2]): None} if all(each[2] != key[2] for each in others) else {}
            yield _exchanged(fit, {key: None} | unused)
    elif ("filter", key[1]) not in blocks.parts or key[0] == "input":
        x = _signal(fit, key)
        slope = np.polyfit(x, blocks.parts[key](x), 1)[0]
        yield _exchanged(fit, {key: None} | _scaled_pairs(blocks, key, slope))


def _scaled_pairs(blocks: Blocks, curve: Key, factor: float) -> dict[Key, object]:
    """The parts that carry a curve's signal, times a factor."""
    place, changes = (2 if curve[0] == "input" else 1), {}
    for key in (key for key in blocks.keys("pair") if key[place] == curve[1]):
        own = blocks.parts[key]
        changes[key] = replace(own, numerator=factor * own.numerator, starts=own.starts * (factor if place == 1 else 1))
    if place == 1 and (ramp := blocks.parts.get(("ramp", curve[1]))):
        changes["ramp", curve[1]] = Constants(factor * ramp.x)
    return changes


def _monotone(fit: Fit) -> Fit:
    """Each curve made to rise, unless the data clearly show that it turns. A controller can then invert it."""
    for key in fit.model.keys("input") + fit.model.keys("output"):
        curve, changes = fit.model.parts[key], {}
        forced = key[0] == "output" and ("ramp", key[1]) in fit.model.parts
        if curve.reversal > _NEARLY_MONOTONE and not forced:
            continue
        if np.diff(curve(curve.knots[[0, -1]])) < 0:
            changes = _scaled_pairs(fit.model, key, -1.0)
            mirrored = key[0] == "output"
            curve = Spline(-curve.knots[::-1], -curve.slopes[::-1]) if mirrored else curve.at(-curve.slopes)
        rising = Spline(curve.knots, curve.slopes.clip(min=0), True)
        start = fit.model.with_parts(changes | {key: rising}) if changes else _exchanged(fit, {key: rising})
        trial = trained(start, fit.training, _FULL)
        if forced or gain_in_fit(fit, trial) < 2 * len(curve.slopes):
            fit = trial
    return fit
