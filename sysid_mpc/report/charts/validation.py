"""Models beside a log that they were not fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sysid_mpc.identify.validation import OutputScore, Validation
from sysid_mpc.report.charts.overlay import union
from sysid_mpc.report.drawing import palette
from sysid_mpc.report.drawing.chart import HALF, THIRD, Axis, Band, Chart, Curve, Grid, Panel, Series, stacks, time_axis
from sysid_mpc.report.labels import MEASURED, part_of, percent, with_unit

_WHERE = "on the validation data"
_MOST_PANELS = 40
_MOST_RESIDUALS = 12
_CHANCE = Series("within chance", palette.GREY, "area")


def simulations(
    validations: Mapping[Series, Validation], units: Mapping[str, str], where: str = _WHERE, predicted: bool = False
) -> Chart:
    """The free simulations, or else the k-step predictions."""
    first, outputs = next(iter(validations.values())), _outputs(validations)
    logs = range(min(len(first.traces), max(_MOST_PANELS // len(outputs), 1)))
    grids = []
    for log in logs:
        panels = [_panel(validations, log, output, units, predicted) for output in outputs[:_MOST_PANELS]]
        trace = first.traces[log]
        title = (trace.name or f"Log {log + 1}") * (len(first.traces) > 1)
        seen = trace.times[np.isfinite(trace.measured).any(axis=1)]
        x = replace(time_axis(trace.times[-1]), limits=(seen[0], seen[-1]) if len(seen) > 1 else (0.0, trace.times[-1]))
        grids += stacks(panels, x, height=130 if len(panels) <= 4 else 96, title=title)
    cut = part_of(len(logs), len(first.traces), "first logs") + part_of(_MOST_PANELS, len(outputs), "first outputs")
    if predicted:
        caption = "A prediction also sees earlier outputs, and so looks better than a simulation."
        return Chart(f"Measured against {first.horizon}-step prediction, {where}", caption + cut, grids)
    caption = "The model is given the inputs alone, and never sees the outputs; only its starting point is fitted."
    return Chart(f"Measured against simulated, {where}", caption + cut, grids)


def _panel(
    validations: Mapping[Series, Validation], log: int, output: str, units: Mapping[str, str], predicted: bool
) -> Panel:
    curves: list[Curve] = []
    fits = []
    for series, validation in validations.items():
        for i, score in enumerate(validation.outputs):
            if score.name == output and log < len(validation.traces):
                trace = validation.traces[log]
                curves = curves or [Curve(MEASURED, trace.times, trace.measured[:, i])]
                curves.append(
                    Curve(series, trace.times, (trace.predicted if predicted else trace.simulated)[:, i], False)
                )
                fits.append(percent(score.prediction_fit if predicted else score.fit))
    note = "fit " + ", ".join(fits) if 0 < len(fits) <= 4 else ""
    return Panel(Axis(with_unit(output, units)), curves, note=note)


def residual_tests(validations: Mapping[Series, Validation], where: str = _WHERE) -> Chart:
    """For each output, the residuals' correlation with themselves, and with the input that they follow most."""
    outputs = _outputs(validations)
    grids = []
    for output in outputs[:_MOST_RESIDUALS]:
        found = [(s, v.dt, score) for s, v in validations.items() for score in v.outputs if score.name == output]
        panels = [[_autocorrelation(found)], [_cross_correlation(found)]]
        _, dt, first = found[0]
        span = dt * max(len(first.autocorrelation), len(first.cross_correlation) - 1, 1)
        grids.append(Grid(panels, time_axis(span, "Lag"), HALF if len(outputs) in (1, 2, 4) else THIRD, 92, [output]))
    caption = (
        "Residuals that follow an input show dynamics that the model has missed. Residuals that only follow "
        "themselves are drift or coloured noise, which feedback can handle."
    )
    caption += " The band and the findings are those of the first model." * (len(validations) > 1)
    return Chart(f"Residual tests, {where}", caption + part_of(_MOST_RESIDUALS, len(outputs), "first outputs"), grids)


def _autocorrelation(found: Sequence[tuple[Series, float, OutputScore]]) -> Panel:
    curves = [Curve(s, dt * np.arange(1, len(e.autocorrelation) + 1), e.autocorrelation) for s, dt, e in found]
    first = found[0][2]
    return _correlation("With themselves", curves, first.autocorrelation_bound, "white" if first.white else "not white")


def _cross_correlation(found: Sequence[tuple[Series, float, OutputScore]]) -> Panel:
    independents = {series: list(score.gain_ratios) for series, _, score in found}
    series, _, first = found[0]
    worst = int(np.nan_to_num(np.abs(first.cross_correlation) / first.cross_correlation_bounds).max(axis=0).argmax())
    independent = independents[series][worst]
    curves = [
        Curve(
            s,
            dt * np.arange(len(each.cross_correlation)),
            each.cross_correlation[:, independents[s].index(independent)],
        )
        for s, dt, each in found
        if independent in independents[s]
    ]
    note = "independent" if first.independent else "correlated"
    return _correlation(f"With {independent}", curves, first.cross_correlation_bounds[worst], note)


def _correlation(label: str, curves: Sequence[Curve], bound: float, note: str) -> Panel:
    ends = np.array([0.0, curves[0].x.max(initial=0)])
    band = Band(_CHANCE, ends, np.full(2, -bound), np.full(2, bound))
    return Panel(Axis(label, spans=(-1.5 * bound, 1.5 * bound)), curves, [band], y_rules=[0.0], note=note)


def _outputs(validations: Mapping[Series, Validation]) -> list[str]:
    return union((score.name for score in each.outputs) for each in validations.values())
