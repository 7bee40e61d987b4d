"""Choose the horizon, the order and the delays of a subspace method."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import DataError, ModelError
from sysid_mpc.identify.methods.delays import common_delays, shifted, stated_delays
from sysid_mpc.identify.methods.excerpt import excerpt
from sysid_mpc.identify.methods.hankel import longest_window
from sysid_mpc.identify.methods.state_space.innovations import VARIANCE_FLOOR, Form, radius
from sysid_mpc.identify.methods.state_space.refinement import Fit, gains_of, refit_independents, usable
from sysid_mpc.identify.methods.state_space.submodels import in_parts
from sysid_mpc.identify.methods.state_space.subspace import Decompose
from sysid_mpc.identify.problem import Candidate, Estimator, Problem, Run, Structure

_ORDERS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 30, 40)
"""Spaced geometrically, since neighbouring high orders fit alike."""
_ORDERS_WITHOUT_GAIN = 3
"""Orders in a row that may bring nothing. A resonance needs two states before it helps."""
_NOISE_LAGS = 8
"""Of the autoregression that whitens the errors for BIC."""
_MOST_COLUMNS = 800
"""Of the Hankel matrix, whose factorisation grows with their cube. Fewer shorten the horizon of a large plant."""


@dataclass(frozen=True)
class Delayed(Structure):
    """A state space's structure, with each input's delay in samples."""

    delays: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Trial:
    """One form. `cost` is as in Fit, on errors that are worth `rows` independent rows."""

    form: Form
    structure: Delayed
    singular_values: Array
    cost: float
    rows: float
    whitened: float = 0.0
    """Minus twice the log-likelihood, once each output's errors have an autoregressive model of their own."""

    def criterion(self, penalty: float = 2.0) -> float:
        """Akaike's information criterion, or that with another penalty per parameter."""
        return self.rows * self.cost + penalty * self.form.parameters()

    def candidate(self, dt: float) -> Candidate:
        model = self.form.with_stable_predictor().model(dt, np.array(self.structure.delays))
        details = {"singular_values": self.singular_values}
        return Candidate(model, self.structure, self.form.parameters(), self.criterion(), details)


def subspace_estimator(decompose: Decompose, breadth: float = 1.0) -> Estimator:
    """The estimator of a subspace method, which needs `breadth` times the usual window."""

    def estimate(problem: Problem, structure: Structure) -> Sequence[Candidate]:
        return [each.candidate(problem.dt) for each in shortlist(problem, structure, decompose, breadth)]

    return in_parts(estimate)


def shortlist(
    problem: Problem, structure: Structure, decompose: Decompose, breadth: float = 1.0, most: float = np.inf
) -> list[Trial]:
    """The best trials by several information criteria, and that at the gap in the singular values.

    An order that is not given stays at or below `most`, if any there gives a usable model.
    """
    if isinstance(structure, Delayed):
        delays = np.array(structure.delays)
    else:
        delays = np.maximum(stated_delays(problem).min(axis=0), 0)
    if structure.order is not None and structure.horizon is not None:
        return list(_trials(problem, structure.order, structure.horizon, delays, decompose, judge=False))
    if (key := ("trials", decompose, structure)) not in problem.cache:
        choices = np.unique([delays, common_delays(problem)], axis=0)
        problem.cache[key] = [
            trial
            for each in choices
            for horizon in _horizons(shifted(problem, each), structure, breadth)
            for trial in _trials(problem, structure.order, horizon, each, decompose, judge=True)
        ]
    modest = [each for each in problem.cache[key] if len(each.form.A) <= most and np.isfinite(each.cost)]
    return _best(modest or problem.cache[key], sum(len(run.y) for run in _excerpt(problem)))


def _best(trials: list[Trial], samples: int) -> list[Trial]:
    bounded = [each for each in trials if np.isfinite(each.cost)] or trials[:1]
    rows = min(bounded, key=lambda each: each.cost).rows
    # Errors that are far from white tell more of the quick dynamics than their independent rows suggest.
    lenient = 1 + 1.5 * rows / samples
    ranked = sorted((replace(each, rows=rows) for each in bounded), key=lambda each: each.criterion(lenient))
    first = ranked[0]
    values = first.singular_values[: max(len(each.form.A) for each in ranked) + 1] + 1e-8 * first.singular_values[0]
    gap = 1 + int(np.argmax(values[:-1] / values[1:])) if len(values) > 1 and values[0] else 1
    near = [each for each in ranked if each.cost <= first.cost + 0.25 * len(first.form.C)]
    chosen = [
        first,
        min(near, key=lambda each: samples * each.whitened + np.log(samples) * each.form.parameters()),
        min(ranked, key=lambda each: each.criterion(np.log(rows))),
    ]
    chosen += [each for each in near if each.structure.order == gap][:1]
    chosen += [each for each in near if each.structure.order not in {one.structure.order for one in chosen}][:1]
    return list(dict.fromkeys(chosen))[:3]


def _horizons(problem: Problem, structure: Structure, breadth: float) -> list[int]:
    """Up to three, the longest about half the time to steady state."""
    if structure.horizon is not None:
        return [structure.horizon]
    outputs, independents = problem.knowledge.nil.shape
    least = -(-(structure.order or max(int(problem.knowledge.integrating.sum()), 1)) // outputs)
    wanted = int(
        min(np.clip(0.5 * problem.time_scale / problem.dt, 16, 40), _MOST_COLUMNS / 2 / (outputs + independents))
    )
    window = longest_window(problem, (outputs + independents) / np.sqrt(breadth), int(breadth * (2 * wanted + 1)))
    longest = int(window / breadth - 1) // 2
    return sorted({max(longest // share, least + (longest > least), min(longest, 3)) for share in (1, 2, 4)})


def _trials(
    problem: Problem, order: int | None, horizon: int, delays: Array, decompose: Decompose, *, judge: bool
) -> Iterator[Trial]:
    """The given order, or rising orders until several in a row have brought nothing."""
    problem = shifted(problem, delays)
    orders, best, idle = _orders(problem, order, horizon), np.inf, 0
    if max(len(run.y) for run in problem.runs) <= 2 * horizon + 1:
        raise DataError(
            f"A horizon of {horizon} needs an unbroken run of more than {2 * horizon + 1 + delays.max()} rows. "
            "Lower the horizon or the order, or use a longer log."
        )
    if (key := ("decomposition", decompose, horizon)) not in problem.cache:
        problem.cache[key] = decompose(problem, horizon)
    found = problem.cache[key]
    for each in orders:
        form = constrained(problem, found.realize(each), horizon)
        if judge:
            cost, rows, whitened = _judged(problem, form)
        else:
            cost = whitened = float(np.log(np.diag(form.covariance) + VARIANCE_FLOOR).sum())
            rows = sum(len(run.y) for run in problem.runs)
        trial = Trial(
            form, Delayed(each, horizon, delays=tuple(delays.tolist())), found.singular_values, cost, rows, whitened
        )
        yield trial
        idle = 0 if cost < best - form.parameters() / each / rows else idle + np.isfinite(best)
        best = min(best, cost)
        if (idle >= _ORDERS_WITHOUT_GAIN and each >= len(form.C) + 2) or cost < len(form.C) * np.log(
            2 * VARIANCE_FLOOR
        ):
            return


def _orders(problem: Problem, order: int | None, horizon: int) -> list[int]:
    outputs, ramps = len(problem.knowledge.nil), int(problem.knowledge.integrating.sum())
    if order is None:
        return [each for each in sorted({*_ORDERS, max(ramps, 1)}) if ramps <= each <= horizon * outputs]
    if order > horizon * outputs:
        raise ModelError(
            f"Order {order} needs a horizon of at least {-(-order // outputs)}, not {horizon}. "
            "Raise the horizon, or lower the order."
        )
    if order < ramps:
        raise ModelError(f"{ramps} outputs integrate, and each needs a state. Raise the order to {ramps} or more.")
    return [order]


def constrained(problem: Problem, form: Form, horizon: int, *, refit: bool = False) -> Form:
    """The form with exact integrators and the stated signs. B and D are fitted anew for that, or if asked."""
    known = problem.knowledge
    if form.exact:
        form = form.without_noise()
    if known.integrating.any():
        form = form.with_integrators(known.integrating.astype(bool), 4 * horizon)
    if refit or form.ramps or (known.sign.any() and (known.sign * gains_of(form) < 0).any()):
        stable = form if form.exact and usable(form) else form.with_stable_predictor()
        if usable(stable):
            return refit_independents(stable, _excerpt(problem), known)
    return form


def _judged(problem: Problem, form: Form) -> tuple[float, float, float]:
    """Free simulation judges, unless feedback would bias it."""
    form = form.with_stable_predictor() if problem.knowledge.feedback else form.without_noise()
    if not usable(form) or radius(form.A) > 2:
        return np.inf, 2.0, np.inf
    fit = Fit(form, _excerpt(problem))
    return fit.cost, max(fit.independent_rows, 2.0), sum(_whitened_cost(each) for each in fit.e.T)


def _whitened_cost(errors: Array) -> float:
    products = np.array([errors[lag:] @ errors[: len(errors) - lag] for lag in range(min(_NOISE_LAGS, len(errors)))])
    products[0] = products[0] * (1 + 1e-9) + VARIANCE_FLOOR * len(errors)
    return -float(np.log(linalg.solve_toeplitz(products, np.eye(len(products))[0], check_finite=False)[0]))


def _excerpt(problem: Problem) -> list[Run]:
    if "excerpt" not in problem.cache:
        problem.cache["excerpt"] = excerpt(problem.runs, max(40_000 // len(problem.knowledge.nil), 3000))
    return list(problem.cache["excerpt"])
