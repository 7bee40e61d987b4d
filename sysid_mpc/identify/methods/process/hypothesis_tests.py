"""Hypothesis tests on one output: whether it integrates, and whether the stated gain signs can be right."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np

from sysid_mpc.common.processes import Shared, in_processes
from sysid_mpc.common.regression import memory
from sysid_mpc.identify.arma import Arma
from sysid_mpc.identify.methods.process.estimator import findings, finished, selected_terms
from sysid_mpc.identify.methods.process.regression import Fit, Setup, optimise
from sysid_mpc.identify.methods.process.stepwise import advantage
from sysid_mpc.identify.methods.process.term import Term
from sysid_mpc.identify.preparation.diagnosis import hold_times
from sysid_mpc.identify.problem import Problem

_MOST = 0.6
"""The share of an output's movement that must come from ramps: more than half, with a margin for drift."""
_HOLDS = 10
"""Movement slower than this many holds of the test signal counts as drift."""
_REFUTING = 15.0
"""A loss in the information criterion, that of a gain about four standard errors off."""
_BARELY = 0.25
"""Of the free gain. A lead lets a response go the wrong way and then creep back to just past nought."""
_CLOSE = 0.01
"""A loss in the information criterion per row: 1 % of the variance, which a load in the log can easily outweigh."""


Behaviour: TypeAlias = Literal["ramps", "may ramp", "settles"]


def study(problem: Problem, *, detect: bool) -> Iterator[tuple[int, Behaviour]]:
    """Find each output's terms, which `estimate` will reuse, and say whether it ramps. They come in any order."""
    outputs = range(len(problem.knowledge.nil))
    for output, (behaviour, known) in in_processes(partial(_studied, detect=detect), Shared(problem), outputs):
        findings(problem, output).update(known)
        yield output, behaviour


def _studied(problem: Problem, output: int, detect: bool) -> tuple[Behaviour, dict[Any, Any]]:
    behaviour = _behaviour(problem, output, detect)
    finished(problem, output, behaviour == "ramps")
    return behaviour, findings(problem, output)


def _behaviour(problem: Problem, output: int, detect: bool) -> Behaviour:
    """Whether one output ramps.

    If that is to be detected, the work must be done by lags far longer than the records, which no test can tell from
    ramps; or by lags slower than the test signal, in whose place integrators fit at least as well.
    """
    if not detect:
        stated = bool(problem.knowledge.integrating[output])
        return "ramps" if selected_terms(problem, output, stated)[1].series.integrating else "settles"
    settling = _by_likelihood(selected_terms(problem, output, False)[1])
    records = settling.series.records
    length = max(len(record.y) for record in records)
    slow = np.minimum(length / 2, 5 * hold_times(records))
    if not any(term.mean_lag > slow[term.independent] for term in settling.terms):
        return "settles"
    ramping = _by_likelihood(selected_terms(problem, output, True)[1])
    if _share(settling, lambda term, _: term.mean_lag > 1.5 * length) > _MOST:
        return "ramps" if any(term.integrator for term in ramping.terms) else "settles"
    if _share(ramping, lambda term, lead: term.integrator and not lead) <= _MOST:
        return "settles"
    margin = advantage(ramping, settling)
    return "ramps" if margin > 0 else "may ramp" if margin > -_CLOSE * len(settling.series.y) else "settles"


def refuted_signs(signed: Problem, free: Problem, output: int) -> list[int]:
    """The inputs whose stated sign costs the fit dearly, or is reached only barely, or long after the records end.

    Held to such a sign, a term would contort itself and the other pairs. `free` is the Problem with no sign stated.
    """
    ramps, sign = bool(signed.knowledge.integrating[output]), signed.knowledge.sign[output]
    found = Fit(selected_terms(free, output, ramps)[1])
    pairs = zip(found.setup.terms, found.gains, strict=True)
    against = {term.independent: abs(gains[0]) for term, gains in pairs if gains[0] * sign[term.independent] < 0}
    if not against:
        return []
    held = selected_terms(signed, output, ramps)[1]
    if advantage(found.setup, held) > _REFUTING:
        return list(against)
    return [
        term.independent
        for term, gains in zip(held.terms, Fit(held).gains, strict=True)
        if term.independent in against
        and (not held.series.shows(term) or (term.lead and abs(gains[0]) < _BARELY * against[term.independent]))
    ]


def _by_likelihood(setup: Setup) -> Setup:
    """Without the prior on lags, which holds a slow lag back and so would make an integrator look better."""
    free = replace(setup, series=replace(setup.series, lag_prior=False))
    return optimise(free, 25).setup if any(setup.series.slowness(term) for term in setup.terms) else free


def _share(setup: Setup, counts: Callable[[Term, int], bool]) -> float:
    """The part of the modelled movement that comes from the gains (0) and leads (1) that `counts` picks.

    What is far slower than the test signal is left out, since a drift would pass for it.
    """
    columns = Fit(replace(setup, noise=Arma(), at_rest=True)).columns[:, : len(setup.series.y)].T
    if columns.size:
        columns = columns - columns[0] - memory(columns, _HOLDS * hold_times(setup.series.records).max() + 1)
    sizes = np.concatenate([[], *Fit(setup).gains]) ** 2 * (columns**2).sum(axis=0)
    counted = [counts(term, lead) for term in setup.terms for lead in range(1 + term.lead)]
    return float(sizes @ counted / (sizes.sum() + 1e-300))
