"""sysid-mpc fit"""

from contextlib import suppress
from pathlib import Path
from typing import Any

import click

from sysid_mpc.cli import options, terminal
from sysid_mpc.common.errors import DataError
from sysid_mpc.common.wording import counted

_SIGNS = {"+": 1, "+1": 1, "1": 1, "-": -1, "-1": -1}


@click.command("fit", short_help="Identify a model from logs and register it.")
@click.argument("logs", metavar="LOG...", nargs=-1, required=True, type=options.FILE)
@click.option("--name", required=True, help="The name to register the model under; a name in use gets a new version.")
@options.reading(signals_required=True)
@options.gathered(
    "fitting",
    options.name_list(
        "--method",
        "process, dsr, dsr-e, n4sid, moesp, cva, pem, arx, fir, parsim-k, parsim-s, parsim-p or armax. "
        "Several are compared; by default all of our own are.",
    ),
    options.option("--order", "The number of states, or of ARX lags.", type=int, metavar="N"),
    options.option("--horizon", "The subspace horizon, or the length of a step response.", type=int, metavar="N"),
    options.option("--detrend", "What is taken out first.", type=click.Choice(["mean", "line", "difference"])),
    options.per_signal("--operating-point", "The values to centre the model on.", by_name_only=True),
    options.name_list("--integrating", 'The outputs that ramp; "" says that none does.'),
    options.option("--nil", "A pair with no effect. Repeatable.", nargs=2, multiple=True, metavar="OUTPUT INPUT"),
    options.option(
        "--gain-sign",
        "A gain's known sign. Repeatable.",
        type=(str, str, click.Choice(list(_SIGNS))),
        multiple=True,
        metavar="OUTPUT INPUT +|-",
    ),
    options.option(
        "--dead-time",
        "A known dead time. Repeatable.",
        type=(str, str, float),
        multiple=True,
        metavar="OUTPUT INPUT SECONDS",
    ),
    options.seconds("--time-to-steady-state", "How long the slowest response takes."),
    options.option("--feedback/--no-feedback", "Whether a controller acted during the test."),
    options.option("--direct-term/--no-direct-term", "Whether an output answers within the same sample."),
    options.option("--keep-outliers", "Fit samples that lie far from the rest too.", is_flag=True),
    options.option("--nonlinear", "Let nonlinear models compete with the best linear one.", is_flag=True),
)
@options.registry
@options.report
@options.as_json
def fit(
    logs: tuple[Path, ...],
    name: str,
    reading: dict[str, Any],
    fitting: dict[str, Any],
    registry: Path,
    report: Path | None,
    as_json: bool,
) -> None:
    """Identify a model from one LOG or several, and register it.

    Method, orders and dead times are chosen by cross-validation, and feedback and integrating outputs are detected.
    Options state what you know.
    """
    from sysid_mpc.cli import model_view
    from sysid_mpc.data import read_log
    from sysid_mpc.identify import FitSettings, run_search
    from sysid_mpc.pipeline.stages import open_for_saving

    settings = FitSettings.parse(_by_pair(fitting))
    store = open_for_saving(registry, name)
    datasets = [read_log(log, **reading) for log in logs]
    for data in datasets:
        terminal.say(f"Read {data.source.name}: {counted(len(data), 'row')}, {data.dt:g} s apart.", err=as_json)
        for note in data.source.notes:
            terminal.paragraph(note, indent=2, err=as_json)
    with terminal.progress_bar() as progress:
        search = run_search(datasets, settings, progress, alternatives=report is not None)
    reference = store.save(name, search.model)
    if as_json:
        terminal.print_json(model_view.as_data(reference, search.model))
    else:
        model_view.show_fit(search.model)
        terminal.say(f"\nRegistered {reference} in {registry}: {search.model.info.label}.")
    if report:
        from sysid_mpc.identify.validation import validate
        from sysid_mpc.report import model_report

        training = None
        with suppress(DataError):  # A log can be long enough for a fit, yet too short for residual tests.
            training = validate(search.model, datasets)
        page = model_report(
            {reference: search.model}, search=search, training=training, command=options.typed_command()
        )
        terminal.write_report(report, page, as_json)
    if not as_json:
        terminal.next_step(options.next_command(registry, "validate", name, "--data", "ANOTHER_LOG"))


def _by_pair(flags: dict[str, Any]) -> dict[str, Any]:
    """The flags that name pairs, as the tables that FitSettings takes."""
    tables: dict[str, dict[str, Any]] = {"nil": {}, "gain_sign": {}, "dead_time": {}}
    for output, independent in flags.get("nil", ()):
        tables["nil"].setdefault(output, []).append(independent)
    for output, independent, sign in flags.get("gain_sign", ()):
        tables["gain_sign"].setdefault(output, {})[independent] = _SIGNS[sign]
    for output, independent, seconds in flags.get("dead_time", ()):
        tables["dead_time"].setdefault(output, {})[independent] = seconds
    return flags | {key: table for key, table in tables.items() if table}
