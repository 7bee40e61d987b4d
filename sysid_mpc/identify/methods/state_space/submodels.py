"""Give a state-space method exact nil pairs and dead times per pair, which states shared by all outputs cannot have.

Outputs of which different things are stated are identified apart, and their models are set side by side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import linalg

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError
from sysid_mpc.identify.methods.delays import stated_delays
from sysid_mpc.identify.problem import Candidate, Estimator, Problem, Run, Structure
from sysid_mpc.models import Noise, StateSpace, realize


@dataclass(frozen=True)
class _Parts(Structure):
    parts: tuple[Structure, ...] = ()


def in_parts(estimate: Estimator) -> Estimator:
    """The estimator for any stated nil pairs and dead times. A given order then holds for each part."""

    def estimate_parts(problem: Problem, structure: Structure) -> Sequence[Candidate]:
        nil = problem.knowledge.nil.astype(bool)
        stated = np.where(nil, -2, stated_delays(problem))
        if (stated == stated[0]).all() and not nil.any():
            return estimate(problem, structure)
        kinds, kind = np.unique(stated, axis=0, return_inverse=True)
        places = [
            (np.flatnonzero(kind == k), np.flatnonzero(row > -2)) for k, row in enumerate(kinds) if row.max() > -2
        ]
        if not places:
            raise ModelError("Every pair is stated to be nil, so there is nothing to identify. Leave one out of nil.")
        asked = structure.parts if isinstance(structure, _Parts) else [structure] * len(places)
        found = [estimate(_part(problem, *place), each) for place, each in zip(places, asked, strict=True)]
        ranks = range(max(len(each) for each in found))
        return [_joined(problem, places, [each[min(rank, len(each) - 1)] for each in found]) for rank in ranks]

    return estimate_parts


def _part(problem: Problem, outputs: Array, independents: Array) -> Problem:
    if (key := ("part", *outputs.tolist())) not in problem.cache:
        known, pairs = problem.knowledge, np.ix_(outputs, independents)
        per_pair = {name: getattr(known, name)[pairs] for name in ("nil", "sign", "dead_time")}
        known = replace(known, integrating=known.integrating[outputs], **per_pair)
        runs = tuple(Run(run.v[:, independents], run.y[:, outputs], run.measured[:, outputs]) for run in problem.runs)
        problem.cache[key] = replace(problem, runs=runs, knowledge=known, cache={}, records=())
    return cast(Problem, problem.cache[key])


def _joined(problem: Problem, places: list[tuple[Array, Array]], candidates: list[Candidate]) -> Candidate:
    """The delay that all parts share stays a delay. What a part has beyond that becomes states."""
    models = [cast(StateSpace, each.model) for each in candidates]
    m, r = problem.knowledge.nil.shape
    delays = np.full((len(models), r), np.inf)
    for row, model, (_, independents) in zip(delays, models, places, strict=True):
        row[independents] = model.delays
    common = np.nan_to_num(delays.min(axis=0), posinf=0).astype(int)
    D, covariance = np.zeros((m, r)), np.diag(np.vstack([run.y for run in problem.runs]).var(axis=0))
    blocks = []
    for model, (outputs, independents) in zip(models, places, strict=True):
        form = replace(realize(model), delays=model.delays - common[independents]).expand()
        to_outputs, to_independents, K = np.eye(m)[outputs], np.eye(r)[independents], np.zeros(form.C.T.shape)
        if model.noise is not None:
            K[: model.order], covariance[np.ix_(outputs, outputs)] = model.noise.K, model.noise.covariance
        blocks.append((form.A, form.B @ to_independents, to_outputs.T @ form.C, K @ to_outputs))
        D[np.ix_(outputs, independents)] = form.D
    As, Bs, Cs, Ks = zip(*blocks, strict=True)
    A, C = linalg.block_diag(*As), np.hstack(Cs)
    noise = Noise(A, np.vstack(Ks), C, covariance) if all(each.noise for each in models) else None
    joined = StateSpace(A, np.vstack(Bs), C, D, problem.dt, delays=common, noise=noise)
    parts = tuple(each.structure for each in candidates)
    structure = _Parts(max(each.order or 0 for each in parts), parts[0].horizon, parts[0].variant, parts)
    parameters, criterion = sum(each.parameters for each in candidates), sum(each.criterion for each in candidates)
    return Candidate(joined, structure, parameters, criterion, candidates[0].details)
