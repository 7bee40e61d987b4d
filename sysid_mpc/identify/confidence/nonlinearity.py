"""Whether a linear model's residuals follow the squares and products of its own signals.

    residual = curves of the inputs, through the model  +  a curve of the output  +  products, through a lag

Those are the first terms by which a Hammerstein, a Wiener and a bilinear plant depart from a linear one. They are
fitted on alternate stretches of the log and tried on the others, so that a drift cannot pass for them.

S. A. Billings and W. S. F. Voon (1986), Correlation based model validity tests for non-linear models. International
Journal of Control 44(1).
"""

from collections.abc import Iterator

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.names import quoted
from sysid_mpc.common.regression import inverse_gram, memory
from sysid_mpc.identify.confidence.assessment import Assessment
from sysid_mpc.identify.simulation import effects

_ROWS, _STRETCHES = 6000, 8
_EXPLAINED = 0.3
"""Of the residual's variance, on stretches that were not fitted."""
_MATERIAL = 0.05
"""Of the output's spread. Nearly every plant is a little nonlinear, and feedback makes up for that much."""


def signs_of_nonlinearity(assessment: Assessment) -> Iterator[str]:
    """A sentence, if there are any."""
    model, evidence = assessment.model, assessment.evidence
    if model.unstable or not assessment.runs:
        return
    k = int(np.argmax([len(each.y) for each in evidence.records]))
    rows = slice(_ROWS * assessment.prepared.factor)
    record, residuals = evidence.records[k].cut(0, rows.stop), evidence.residuals[k][rows]
    if (residuals.std(axis=0) < _MATERIAL).all():
        return
    v, simulated = record.v, record.y - residuals
    bent = np.concatenate([effects(model, v**power) for power in (2, 3)])
    lag, names = max(assessment.prepared.problem.time_scale / model.dt / 5, 1.0), []
    for i, (name, own) in enumerate(zip(assessment.scaled.data.outputs, simulated.T, strict=True)):
        products = memory(np.c_[v * own[:, None], own**2], lag)
        terms = np.c_[bent[..., i].T, own**2, own**3, products]
        seen = record.measured[:, i]
        found = _explained(terms[seen], np.c_[np.ones(len(own)), own, v][seen], residuals[seen, i])
        if found > max(_EXPLAINED * residuals[seen, i].var(), _MATERIAL**2):
            names.append(name)
    if names:
        yield (
            f"The errors of {quoted(names)} follow the level of the signals, as those of a nonlinear plant do. The "
            "gains are averages over the tested range. Try --nonlinear."
        )


def _explained(terms: Array, linear: Array, residual: Array) -> float:
    """The variance that the terms take off the residual beyond the linear ones, in the half of the log where least."""
    if len(residual) < 20 * _STRETCHES:
        return 0.0
    odd = np.arange(len(residual)) * _STRETCHES // len(residual) % 2 == 1

    def left(columns: Array, fitted: Array) -> float:
        known = columns[fitted]
        return float(
            np.var((residual - columns @ (inverse_gram(known.T @ known) @ (residual[fitted] @ known)))[~fitted])
        )

    return min(
        min(left(linear, half), residual[~half].var()) - left(np.c_[linear, terms], half) for half in (odd, ~odd)
    )
