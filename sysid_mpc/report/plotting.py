"""The reports' charts as matplotlib Figures."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.names import find
from sysid_mpc.control.mpc.prediction import Prediction
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.data.inspection import Inspection
from sysid_mpc.identify.validation import Validation
from sysid_mpc.models import Model
from sysid_mpc.report.charts import curves, dynamics, loops, plan, search, steps, trends, validation
from sysid_mpc.report.charts.overlay import Drawn, overlay_of
from sysid_mpc.report.drawing.chart import Chart
from sysid_mpc.report.drawing.palette import model_series
from sysid_mpc.report.sections.controller import name_of
from sysid_mpc.verify.results import Verification

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plottable = Dataset | Inspection | Model | list[Model] | dict[str, Model] | Validation | Verification | Prediction
_Kinds = dict[str, Callable[[], Chart]]


def plot(result: Plottable, kind: str | None = None) -> "Figure":
    """Draw one of the reports' figures.

    Parameters
    ----------
    result : Dataset, Inspection, Model, Validation, Verification or Prediction
        Or a list or dict of models, to overlay them.
    kind : str, optional
        For models "steps" (the default), "frequency", "poles" or "ranking", and for a nonlinear one also "curves" or
        "gains". For a validation "simulation" (the default), "prediction" or "residuals". For a verdict the name of a
        scenario (by default the first), "monte-carlo" or "stability". Data have only "trends", and a prediction only
        "plan".

    Returns
    -------
    matplotlib.figure.Figure
        It is made without pyplot: save it with `savefig`, or let a notebook show it.

    Examples
    --------
    >>> sm.plot(sm.StateSpace(0.9, 0.2, 1.0), "frequency").savefig("bode.png")
    """
    from sysid_mpc.report.drawing.figure import chart_figure

    kinds = _kinds(result)
    name = list(kinds)[0 if kind is None else find(str(kind), list(kinds), "kind of plot")]
    chart = kinds[name]()
    if not chart.grids:
        raise SettingsError(f'This result has nothing to show as "{name}". Choose another kind of plot.')
    return chart_figure(chart)


def _kinds(result: Any) -> _Kinds:
    if isinstance(result, Dataset):
        return {"trends": lambda: trends.of_dataset(result)}
    if isinstance(result, Inspection):
        return {"trends": lambda: trends.of_inspection(result)}
    if isinstance(result, Validation):
        drawn = {model_series("model", 0): result}
        return {
            "simulation": lambda: validation.simulations(drawn, result.units),
            "prediction": lambda: validation.simulations(drawn, result.units, predicted=True),
            "residuals": lambda: validation.residual_tests(drawn),
        }
    if isinstance(result, Prediction):
        return {"plan": lambda: plan.plan(result)}
    if isinstance(result, Verification):
        runs: _Kinds = {t.scenario.name: partial(loops.scenario, result, t, name_of(result)) for t in result.trials}
        return runs | {"monte-carlo": lambda: loops.envelope(result), "stability": lambda: loops.linear_loop(result)}
    overlay = _overlay(result)
    return {
        "steps": lambda: steps.step_matrix(overlay),
        "frequency": lambda: dynamics.frequency_responses(overlay),
        "poles": lambda: dynamics.poles_and_zeros(overlay),
        "ranking": lambda: search.ranking(overlay[0].model),
        "curves": lambda: curves.static_curves(overlay[0].model),
        "gains": lambda: curves.gains_over_range(overlay[0].model),
    }


def _overlay(result: Any) -> list[Drawn]:
    models = list(
        result.values() if isinstance(result, dict) else result if isinstance(result, list | tuple) else [result]
    )
    if not models or not all(isinstance(each, Model) for each in models):
        raise SettingsError(
            f"This {type(result).__name__} cannot be plotted. Give a Dataset, an Inspection, a Model, a list or dict "
            "of Models, a Validation, a Verification or a Prediction."
        )
    labels = (
        [str(key) for key in result] if isinstance(result, dict) else [each.info.label or each.kind for each in models]
    )
    if len(set(labels)) < len(labels):
        labels = [f"{k}: {label}" for k, label in enumerate(labels, 1)]
    return overlay_of(dict(zip(labels, models, strict=True)))
