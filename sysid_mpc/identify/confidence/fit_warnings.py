"""The sentences that tell a user why a fitted model needs a second look."""

from collections.abc import Iterator

import numpy as np

from sysid_mpc.common.names import quoted
from sysid_mpc.common.wording import counted, duration, number
from sysid_mpc.data.advice import of_inputs
from sysid_mpc.identify.confidence.assessment import Assessment
from sysid_mpc.identify.confidence.findings import of_flaws
from sysid_mpc.identify.confidence.grades import Grades
from sysid_mpc.identify.confidence.nonlinearity import signs_of_nonlinearity
from sysid_mpc.identify.methods import METHODS
from sysid_mpc.models import FitInfo, Model, NonlinearModel

_POOR = 60.0
"""A held-out error, in percent."""
_OFF_POINT = 0.5
"""Standard deviations of an output by which a stated operating point may miss the data unremarked."""


def fit_warnings(
    model: Model, info: FitInfo, assessment: Assessment, grades: Grades, contradicted_knowledge: str
) -> Iterator[str]:
    """`contradicted_knowledge` is how the model contradicts what the user stated, if it does."""
    yield from of_inputs(model.inputs, assessment.prepared.excitation)
    yield from dict.fromkeys(assessment.problems.values())
    yield from of_flaws(assessment.scaled)
    if grades.direction and grades.direction.matters:
        yield grades.direction.advice
    yield from _of_data(model, info.method, assessment)
    if contradicted_knowledge:
        yield f'In this model {contradicted_knowledge}. The method "process" keeps to everything that is stated.'
    if model.unstable:
        yield (
            "The model is unstable. That is right only if the plant runs away without its controller."
            if assessment.evidence.knowledge.feedback
            else "The model is unstable, though the plant ran without a controller. Try another order or method."
        )
    if not (assessment.settings.nonlinear or assessment.evidence.quick):
        yield from signs_of_nonlinearity(assessment)
    held_out = info.scores.get("held_out_errors", {})
    for name, unrelated in zip(model.outputs, grades.unrelated, strict=True):
        if unrelated:
            yield (
                f'"{name}" shows no relation to the inputs, so it cannot be controlled with this model. Check the '
                "tags, test with larger moves, or drop it from --outputs."
            )
        elif info.scores.get("criterion") == "simulation" and (held_out.get(name) or 0) > _POOR:
            yield (
                f'"{name}" is poorly explained: the held-out error is {number(held_out[name], 2)} % of its spread. '
                "Look for a disturbance that is measured, or test with larger moves."
            )


def _of_data(model: Model, method: str, assessment: Assessment) -> Iterator[str]:
    scaled, prepared = assessment.scaled, assessment.prepared
    known = METHODS.get(method)
    if prepared.problem.knowledge.feedback and known and not known.feedback:
        suited = quoted(name for name, each in METHODS.items() if each.feedback)
        yield f"A controller was acting during the test, which can bias {method}. These allow for it: {suited}."
    for i, j in prepared.problem.knowledge.refuted:
        yield (
            f'The data plainly show "{(model.inputs + model.disturbances)[j]}" -> "{model.outputs[i]}" with a gain of '
            "the other sign than was stated, and the model may not follow them. Check the statement and the tags."
        )
    for i in prepared.may_ramp:
        yield (
            f'"{model.outputs[i]}" is modelled as settling slowly, but fits almost as well as an integrator. If it '
            "ramps, as a level does, name it and any others that do in --integrating."
        )
    most = known.single_run if known else 0
    if most and (len(prepared.problem.runs) > 1 or len(prepared.problem.runs[0].y) > most):
        yield f"{method} takes its dynamics from one unbroken run of at most {most:,} rows. Other methods use them all."
    if scaled.outliers:
        yield f"{counted(scaled.outliers, 'spike')} in the outputs took no part in the fit; keep_outliers keeps them."
    longest = max(len(record.y) for record in scaled.records) * scaled.data.dt
    if not assessment.evidence.quick and prepared.problem.time_scale > 0.9 * longest:
        yield (
            f"The plant seems to need longer to settle than the longest unbroken run ({duration(longest)}), "
            "so its gains are extrapolated. Test for longer, or state that an output integrates."
        )
    # A nonlinear model has been moved to the steady state that was stated.
    off = np.abs(assessment.point - assessment.found)[scaled.outputs] * ~model.integrating
    off *= not isinstance(model, NonlinearModel)
    for i in np.flatnonzero(off > _OFF_POINT).tolist():
        steady = (scaled.centre + scaled.spread * assessment.found)[scaled.outputs][i]
        yield (
            f'The operating point gives "{model.outputs[i]}" as {number(model.y0[i], 4)}, but the data show it '
            f"settling at {number(steady, 4)} for those inputs. Simulations will be off by the difference."
        )
