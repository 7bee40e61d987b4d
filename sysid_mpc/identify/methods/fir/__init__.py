"""Finite impulse responses by kernel-regularised least squares.

    y = Phi g + H e,      g ~ N(0, P)
    g = inv(Phi' Phi / s2 + inv(P)) Phi' y / s2          after Phi and y are filtered by 1 / H

For each output, Phi is (samples, independents x coefficients) and s2 is the variance of e. The kernel P makes each
pair's response smooth and decaying (`prior`), and its hyperparameters maximise the marginal likelihood (`posterior`).

T. Chen, H. Ohlsson and L. Ljung (2012), On the estimation of transfer functions, regularizations and Gaussian
processes, revisited. Automatica 48(8).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError
from sysid_mpc.identify.arma import Arma
from sysid_mpc.identify.methods.excerpt import excerpt
from sysid_mpc.identify.methods.fir.posterior import Beliefs, learn, posterior_of, squared_error
from sysid_mpc.identify.methods.fir.regression import Regression
from sysid_mpc.identify.problem import Candidate, Problem, Structure
from sysid_mpc.identify.simulation import correlation_time
from sysid_mpc.models import StepResponseModel

_COEFFICIENTS = 120
"""As in industrial step-response controllers. More resolve quick dynamics, at a cost that grows with their cube."""
_MOST_UNKNOWNS = 6000
"""For one output. Its Gram matrix then takes 300 MB."""
_LEARNING_ROWS = 400_000
"""Shared among the pairs, to choose the priors. The coefficients then come from all rows."""
_FEW_PAIRS = 30
"""Up to this many, it is affordable to cross-validate three variants and not one."""
_OUTPUT_ERROR = "output error"


@dataclass(frozen=True)
class _Learnt(Structure):
    """With the samples between coefficients, and what has been chosen for each output."""

    spacing: int = 1
    beliefs: tuple[Beliefs, ...] = ()


def estimate(problem: Problem, structure: Structure) -> Sequence[Candidate]:
    """The fit with a noise model, and the fit of the free simulation. The span grows until the responses settle."""
    if isinstance(structure, _Learnt):
        return [_candidate(problem, structure)]
    count, known = structure.horizon or _COEFFICIENTS, problem.knowledge
    outputs, independents = known.nil.shape
    if not 2 <= count <= max(_MOST_UNKNOWNS // independents, _COEFFICIENTS):
        raise ModelError(
            f"A step response needs a horizon of 2 to {max(_MOST_UNKNOWNS // independents, _COEFFICIENTS)} "
            f"coefficients, not {count}. For a slow plant give time_to_steady_state, which spaces them out."
        )
    records = excerpt(problem.records or problem.runs, int(np.clip(_LEARNING_ROWS / known.nil.size, 5000, 40_000)))
    longest = max(len(each.y) for each in records) / (count - 1)
    span = known.time_to_steady_state or min(1.2 * problem.time_scale, longest * (count - 1) * problem.dt)
    span = max(span, 1.5 * np.nanmax(known.dead_time, initial=0))
    spacing = max(math.ceil(span / problem.dt / (count - 1) - 1e-9), 1)
    found: list[_Learnt] = []
    for _ in range(3):
        learnt = [learn(problem, records, i, count - 1, spacing) for i in range(outputs)]
        found.insert(0, _Learnt(None, count, "", spacing, tuple(beliefs for beliefs, _ in learnt)))
        if known.time_to_steady_state or 2 * spacing > longest or np.mean([_settles(c) for _, c in learnt]) > 0.75:
            break
        spacing *= 2
    found[1:] = [replace(each, variant=f"1/{2**k} of the span") for k, each in enumerate(found[1:], 1)]
    if not known.feedback and known.nil.size <= _FEW_PAIRS:
        plain = [
            _output_error(Regression(problem, records, i, count - 1, found[0].spacing, each[0].start), *each)
            for i, each in enumerate(learnt)
        ]
        found.insert(1, replace(found[0], variant=_OUTPUT_ERROR, beliefs=tuple(plain)))
    return [_candidate(problem, each) for each in found[: 3 if known.nil.size <= _FEW_PAIRS else 1]]


def _settles(coefficients: Array) -> bool:
    """Whether one output's responses move little in the last quarter of their span."""
    steps = np.cumsum(coefficients[:, 1:-1] - coefficients[:, -1:], axis=1)
    late = np.ptp(steps[:, -max(steps.shape[1] // 4, 1) :], axis=1)
    return bool(late.max() <= 0.015 * np.abs(coefficients.cumsum(axis=1)).max() + 0.005)


def _output_error(regression: Regression, beliefs: Beliefs, coefficients: Array) -> Beliefs:
    """The same priors against white noise that is as strong as the true noise is at low frequency."""
    residual = np.concatenate(regression.residuals(coefficients))
    variance = max(float(np.mean(residual**2)) * math.sqrt(correlation_time(residual)), beliefs.variance)
    return replace(beliefs, noise=Arma(), variance=variance)


def _candidate(problem: Problem, structure: _Learnt) -> Candidate:
    taps, spacing = (structure.horizon or _COEFFICIENTS) - 1, structure.spacing
    solved, parameters, criterion = np.zeros((*problem.knowledge.nil.shape, taps + 2)), 0.0, 0.0
    for output, beliefs in enumerate(structure.beliefs):
        acting = [independent for independent, _ in beliefs.priors] or [0]
        records = [replace(each, v=each.v[:, acting]) for each in problem.records or problem.runs]
        regression = Regression(problem, records, output, taps, spacing, beliefs.start)
        holes = any(not each.measured[start:stop, output].all() for each, start, stop in regression.stretches)
        coefficients, priors = np.zeros((len(acting), taps + 2)), dict(enumerate(each for _, each in beliefs.priors))
        for _ in range(1 + holes):
            products, rows = regression.products(beliefs.noise, coefficients)
            posterior = posterior_of(products, beliefs.variance, priors, taps + 2)
            coefficients = posterior.coefficients(problem.knowledge.sign[output, acting])
        solved[output, acting] = coefficients
        parameters += posterior.parameters
        criterion += rows * math.log(max(squared_error(products, coefficients) / rows, 1e-16))
    every = solved.transpose(2, 0, 1)
    seconds = spacing * problem.dt
    model = StepResponseModel(every[:-1].cumsum(axis=0), problem.dt, spacing=seconds, slopes=every[-1] / seconds)
    return Candidate(model, structure, round(parameters), criterion + 2 * parameters)
