"""Fit every output, and assemble the terms into a ProcessModel."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.arma import Arma
from sysid_mpc.identify.methods.process.regression import Fit, Setup, optimise
from sysid_mpc.identify.methods.process.series import Series
from sysid_mpc.identify.methods.process.stepwise import explain, finish, renoise, stepwise
from sysid_mpc.identify.methods.process.term import Term
from sysid_mpc.identify.problem import Candidate, Problem, Structure
from sysid_mpc.models import ProcessModel

PREDICTION_ERROR, _PLAIN, _OUTPUT_ERROR = "prediction error", "plain lags", "output error"
_MOST_REGROWN = 30_000
"""Rows up to which the final fit repeats the stepwise selection; above them it only adjusts the terms."""


class _Selection(NamedTuple):
    """A Setup without its data."""

    output: int
    integrating: bool
    skip: int
    terms: tuple[Term, ...]
    noise: Arma
    at_rest: bool
    floor: float
    plain: bool

    @classmethod
    def of(cls, setup: Setup) -> "_Selection":
        rows = setup.series.output, setup.series.integrating, setup.series.skip
        return cls(*rows, setup.terms, setup.noise, setup.at_rest, setup.floor, setup.plain)

    def setup(self, problem: Problem) -> Setup:
        series = replace(_series(problem, self.output, self.integrating), skip=self.skip)
        return Setup(series, self.terms, self.noise, self.at_rest, self.floor, self.plain)


class _Row(NamedTuple):
    """One output's row in each of the `fields` of a ProcessModel."""

    fields: dict[str, Array]
    parameters: int
    criterion: float

    @classmethod
    def of(cls, fit: Fit, dt: float) -> "_Row":
        fields, parameters = {name: np.zeros(len(fit.setup.series.sign)) for name in _FIELDS}, 0
        for term, gains in zip(fit.setup.terms, fit.gains, strict=True):
            for name, value in _fields(term, gains, dt).items():
                fields[name][term.independent] = value
            parameters += len(gains) + len(term.lags) + (term.delay > 0 or not term.pinned)
        return cls(fields, parameters, fit.score)


def estimate(problem: Problem, structure: Structure) -> Sequence[Candidate]:
    """Up to three fits: terms of any shape, plain lags alone, and in open loop the first by output error.

    The first is the most precise where the plant is linear. Where it is not, a rich shape may trace what will not come
    again, and prediction error may spend its accuracy on the highest frequencies.
    """
    ramps = problem.knowledge.integrating.astype(bool).tolist()
    plain, rich = zip(*(_selected(problem, i, each) for i, each in enumerate(ramps)), strict=True)
    variants = [structure.variant] if structure.variant else [PREDICTION_ERROR]
    if not structure.variant:
        variants += [_PLAIN] * (plain != rich)
        variants += [_OUTPUT_ERROR] * (not problem.knowledge.feedback and any(setup.noise.order for setup in rich))
    return [
        _candidate((finished(problem, i, own, each) for i, own in enumerate(ramps)), problem.dt, each)
        for each in variants
    ]


def finished(problem: Problem, output: int, integrating: bool, variant: str = PREDICTION_ERROR) -> _Row:
    """One output's part of a candidate."""
    known, chosen = findings(problem, output), _selected(problem, output, integrating)[variant != _PLAIN]
    weighting = _OUTPUT_ERROR if variant == _OUTPUT_ERROR else PREDICTION_ERROR
    if chosen not in known:
        fit = finish(Fit(chosen.setup(problem)))
        known[chosen], known[chosen, PREDICTION_ERROR] = _Selection.of(fit.setup), _Row.of(fit, problem.dt)
    if (chosen, weighting) not in known:
        known[chosen, weighting] = _Row.of(_weighted(known[chosen].setup(problem), variant), problem.dt)
    row: _Row = known[chosen, weighting]
    return row


def findings(problem: Problem, output: int) -> dict[Any, Any]:
    """What has been worked out for one output. It holds no signals, so it may come from a copy of the Problem."""
    known: dict[Any, Any] = problem.cache.setdefault(("process", output), {})
    return known


def refine(problem: Problem, found: Candidate) -> Candidate:
    """A candidate of an excerpt, or of averaged data, carried on to all the data at their own rate."""
    assert isinstance(found.model, ProcessModel)
    model, variant = found.model, found.structure.variant

    def refined(output: int) -> Fit:
        series = _series(problem, output, bool(problem.knowledge.integrating[output]))
        terms = (_term(model, output, j, problem.dt) for j in np.flatnonzero(model.gains[output]).tolist())
        fit = renoise(Fit(Setup(series, tuple(series.constrained(term) for term in terms), plain=variant == _PLAIN)))
        return _weighted(finish(stepwise(fit) if len(series.y) <= _MOST_REGROWN else fit).setup, variant)

    return _candidate((_Row.of(refined(i), problem.dt) for i in range(len(model.gains))), problem.dt, variant)


def _series(problem: Problem, output: int, integrating: bool) -> Series:
    return Series(problem, problem.records or problem.runs, output, integrating)


def selected_terms(problem: Problem, output: int, integrating: bool) -> tuple[Setup, Setup]:
    """One output's plain terms and its terms of any shape, found once for each Problem."""
    plain, rich = _selected(problem, output, integrating)
    return plain.setup(problem), rich.setup(problem)


def _selected(problem: Problem, output: int, integrating: bool) -> tuple[_Selection, ...]:
    known = findings(problem, output)
    if integrating not in known:
        known[integrating] = tuple(map(_Selection.of, explain(_series(problem, output, integrating))))
    return tuple(known[integrating])


def _weighted(setup: Setup, variant: str) -> Fit:
    if variant == _OUTPUT_ERROR and setup.noise.order:
        fit = optimise(replace(setup, noise=Arma(), floor=0.0), 20, 1.0)
        if np.isfinite(fit.cost):
            return fit
    return Fit(setup)


def output_model(fit: Fit, dt: float) -> ProcessModel:
    """The model of one output."""
    model = _candidate([_Row.of(fit, dt)], dt, "").model
    assert isinstance(model, ProcessModel)
    return model


def term_model(term: Term, gains: Array, dt: float) -> ProcessModel:
    """The model of one pair."""
    return ProcessModel(**_fields(term, gains, dt), dt=dt)  # type: ignore[arg-type]


def _candidate(fits: Iterable[_Row], dt: float, variant: str) -> Candidate:
    rows, parameters, criteria = zip(*fits, strict=True)
    model = ProcessModel(**{name: np.array([row[name] for row in rows]) for name in _FIELDS}, dt=dt)  # type: ignore[arg-type]
    return Candidate(model, Structure(variant=variant), sum(parameters), sum(criteria))


_FIELDS = ("gains", "leads", "lags", "second_lags", "damping", "dead_times", "integrators")


def _fields(term: Term, gains: Array, dt: float) -> dict[str, float]:
    """A term in seconds. An overdamped pair of poles is given as two lags."""
    lag, damping, second = (*term.lags, 0.0, 0.0, 0.0)[:3]
    if len(term.lags) == 2 and damping >= 1:
        (lag, second), damping = (-1 / pole.real for pole in term.poles), 0.0
    lead = gains[1] / gains[0] if term.lead and gains[0] else 0.0
    values = (gains[0] / dt**term.integrator, lead * dt, lag * dt, second * dt, damping, term.delay * dt)
    return dict(zip(_FIELDS, (*values, term.integrator), strict=True))


def _term(model: ProcessModel, i: int, j: int, dt: float) -> Term:
    lag, second, damping = model.lags[i, j] / dt, model.second_lags[i, j] / dt, model.damping[i, j]
    term = Term(j, (), model.dead_times[i, j] / dt, integrator=bool(model.integrators[i, j]))
    if damping:
        term = replace(term, lags=(lag, damping, second)[: 2 + (second > 0)])
    else:
        term = term.with_lags(*(each for each in (lag, second) if each))
    return replace(term, lead=bool(model.leads[i, j]))
