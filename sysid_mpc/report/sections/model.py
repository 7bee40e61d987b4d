"""A model beside its alternatives: how it was chosen, how it follows data, and what it says of the plant."""

from collections.abc import Mapping, Sequence

from sysid_mpc.common.wording import number
from sysid_mpc.identify.results import SearchResult
from sysid_mpc.identify.validation import OutputScore, Validation
from sysid_mpc.models import Model, Ranked
from sysid_mpc.models.assembly import BY_HAND, origins
from sysid_mpc.models.summary import PAIR_HEADER, error_name, pair_rows
from sysid_mpc.report.blocks import Block, Cell, Notes, Section, Table, present, table_of
from sysid_mpc.report.charts import search as search_charts
from sysid_mpc.report.charts import validation as validation_charts
from sysid_mpc.report.charts.curves import gains_over_range, static_curves
from sysid_mpc.report.charts.overlay import Drawn, overlay_of, units_of
from sysid_mpc.report.charts.steps import step_matrix
from sysid_mpc.report.labels import GRADES, percent, quantity, verdict_cell
from sysid_mpc.report.sections import structure

_ALTERNATIVES_SHOWN = 2
_MOST_LISTED = 12
_MOST_DRAWN = 12


def sections(
    models: Mapping[str, Model],
    search: SearchResult | None,
    validations: Mapping[str, Validation],
    training: Validation | None = None,
) -> list[Section]:
    """The first model leads. The alternatives of its `search` follow the models."""
    overlay = overlay_of(dict(list(models.items())[:_MOST_DRAWN]))
    first, chosen = overlay[0], []
    if search is not None:
        alternatives = {method: model for method, model in search.best.items() if method != first.model.info.method}
        overlay = overlay_of(dict(models) | alternatives, len(models) + _ALTERNATIVES_SHOWN)
        first, looks = overlay[0], {each.model.info.method: each.series for each in reversed(overlay)}
        chosen = [search_charts.held_out(search, looks), search_charts.orders(search, looks)]
    ranking: list[Block] = [search_charts.ranking(first.model), ranking_table(first.model)] if len(models) == 1 else []
    return [
        Section("Validation", _validation(overlay, validations)),
        Section("Nonlinearity", present(static_curves(first.model), gains_over_range(first.model))),
        Section("Step responses", present(_gains(first), step_matrix(overlay), pair_table(first))),
        Section("Ranking and order", present(*ranking, *chosen)),
        Section("Residuals", _own_data(first, training, not (search and search.held_out)) if training else []),
        Section("Dynamics and interaction", structure.blocks(overlay, len(models))),
    ]


def _own_data(drawn: Drawn, training: Validation, simulated: bool) -> list[Block]:
    where, found = "on the data that it was fitted to", {drawn.series: training}
    runs = validation_charts.simulations(found, drawn.model.units, where) if simulated else None
    return present(runs, validation_charts.residual_tests(found, where))


def _validation(overlay: Sequence[Drawn], validations: Mapping[str, Validation]) -> list[Block]:
    drawn = {each.series: validations[each.label] for each in overlay if each.label in validations}
    if not drawn:
        return []
    units = units_of(overlay)
    notes = [f"{label}: " * (len(drawn) > 1) + note for label, each in validations.items() for note in each.notes]
    return present(
        scores(validations, units),
        Notes("Notes", notes),
        validation_charts.simulations(drawn, units),
        validation_charts.residual_tests(drawn),
    )


def scores(validations: Mapping[str, Validation], units: Mapping[str, str]) -> Table:
    rows = []
    for label, validation in validations.items():
        verdict = verdict_cell("passed" if validation.passed else "failed")
        lead: dict[str, str | Cell] = {"Model": label, "Verdict": verdict} if len(validations) > 1 else {}
        for i, score in enumerate(validation.outputs):
            rows.append((dict.fromkeys(lead, "") if i else lead) | _score_row(score, validation.horizon, units))
    caption = (
        "The free simulation is the test that counts: 100 % is a perfect fit, and 0 % no better than a flat line. "
        "Model error is the part of the response that the inputs show to be wrong."
    )
    return table_of("Scores", rows, caption)


def _score_row(score: OutputScore, horizon: int, units: Mapping[str, str]) -> dict[str, str | Cell]:
    def test(passed: bool) -> Cell:
        return Cell("yes", "good", badge=True) if passed else Cell("no", "warning", badge=True)

    bar = min(score.fit / 100, 1.0) if score.fit > 0 else 0.0
    return {
        "Output": score.name,
        "Simulation fit": Cell(percent(score.fit), bar=bar, strong=True),
        "RMSE": quantity(score.rmse, units.get(score.name, "")),
        f"{horizon}-step prediction fit": percent(score.prediction_fit),
        "Model error": percent(score.model_error),
        "Residuals white": test(score.white),
        "Independent of inputs": test(score.independent),
    }


def pair_table(drawn: Drawn) -> Table:
    """Each pair, with what to test again. A long one is folded."""
    rows, came_from = [], origins(drawn.model)
    for pair, texts in zip(drawn.pairs.values(), pair_rows(drawn.pairs.values()), strict=True):
        row: dict[str, str | Cell] = dict(zip(map(str.capitalize, PAIR_HEADER), texts, strict=True))
        grade = Cell(pair.grade, GRADES[pair.grade], badge=True) if pair.grade in GRADES else ""
        rows.append(
            row | {"Grade": grade, "Origin": came_from.get((pair.output, pair.input), ""), "Advice": pair.advice}
        )
    caption = "Gains are in output units per input unit. Unless the model has its own, the time constant and the dead "
    caption += "time are those of the nearest first-order lag."
    return table_of(f"The pairs of {drawn.label}", rows, caption, folded=len(rows) > _MOST_LISTED)


def at_a_glance(label: str, model: Model) -> list[Block]:
    """The step responses of a small model, or the gains of a large one."""
    overlay = overlay_of({label: model})
    return present(_gains(overlay[0]) or step_matrix(overlay), gains_over_range(model))


def _gains(drawn: Drawn) -> Table | None:
    """A large matrix at a glance."""
    if len(drawn.pairs) <= 2 * _MOST_LISTED:
        return None

    def cell(output: str, independent: str) -> Cell:
        pair = drawn.pairs[output, independent]
        return Cell(
            pair_rows([pair])[0][2] + " (by hand)" * (pair.grade == BY_HAND),
            GRADES.get(pair.grade, "plain") if pair.grade != "good" else "plain",
        )

    rows = [
        [Cell(output), *(cell(output, independent) for independent in drawn.independents)]
        for output in drawn.model.outputs
    ]
    caption = "A gain marked ! is questionable, and one marked ✕ was not identified." * bool(drawn.model.info.pairs)
    return Table("Gains at a glance", ["", *drawn.independents], rows, caption, matrix=True)


def ranking_table(model: Model) -> Table:
    def row(each: Ranked) -> dict[str, str | Cell]:
        return {
            "Candidate": Cell(each.label, strong=each.chosen),
            f"Held-out {error_name(model.info)}": percent(each.error),
            "Spread": f"± {number(each.spread, 2)}",
            "Parameters": f"{each.parameters:,}",
            "Note": "chosen" if each.chosen else each.note,
        }

    rows = [row(each) for each in model.info.ranking]
    rows += [
        {"Candidate": method, "Note": str(why)}
        for method, why in dict(model.info.scores.get("failed_methods") or {}).items()
    ]
    return table_of(f"All {len(model.info.ranking)} candidates", rows, folded=True)
