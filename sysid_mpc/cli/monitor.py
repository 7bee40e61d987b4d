"""sysid-mpc monitor"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sysid_mpc.cli import options, terminal
from sysid_mpc.common.wording import duration, number

if TYPE_CHECKING:
    from sysid_mpc.pipeline.monitoring import Monitoring


@click.command("monitor", short_help="Tell from operating data whether a model has gone stale.")
@click.argument("name")
@click.argument("more", metavar="", nargs=-1, type=options.FILE)
@click.option(
    "--data",
    "logs",
    type=options.FILE,
    multiple=True,
    required=True,
    metavar="LOG...",
    help="Journals or historian exports, oldest first.",
)
@options.name_list("--setpoints", "An export's set-point columns: one for each output, or OUTPUT=COLUMN.")
@options.reading()
@options.registry
@options.report
@options.as_json
def monitor(
    name: str,
    more: tuple[Path, ...],
    logs: tuple[Path, ...],
    setpoints: list[str] | None,
    reading: dict[str, Any],
    registry: Path,
    report: Path | None,
    as_json: bool,
) -> None:
    """Judge the controller of the model NAME by its operation, and tell a changed plant from a new disturbance.

    Exit 1 if the model no longer fits, which counts as a failed validation. Set-point moves are the evidence; if a log
    has no columns for them, they are inferred.
    """
    from sysid_mpc.pipeline import monitoring
    from sysid_mpc.registry import Registry

    result = monitoring.monitor(Registry(registry), name, (*logs, *more), reading, setpoints)
    if as_json:
        terminal.print_json(result.summary())
    else:
        _show(result)
    if report:
        from sysid_mpc.report import monitor_report

        page = monitor_report(
            result.reference, result.findings, result.conclusion, result.retest, command=options.typed_command()
        )
        terminal.write_report(report, page, as_json)
    if not result.conclusion.passed:
        click.get_current_context().exit(1)


def _show(result: Monitoring) -> None:
    findings, conclusion = result.findings, result.conclusion
    length, how = (
        len(findings.controlled) * findings.operation.dt,
        ", judged from the inputs' movement" * findings.estimated,
    )
    terminal.say(
        f"{result.reference} over {duration(length)}: in control "
        f"{terminal.percent(100 * findings.in_control)} of the time{how}."
    )
    if findings.at_limits:
        terminal.heading("Time at each limit")
        rows = [
            (each.signal, each.limit, number(each.value, 5), terminal.percent(100 * each.share))
            for each in findings.at_limits
        ]
        terminal.table(("signal", "limit", "value", "time"), rows)
    terminal.heading("Spread about the set-point, once settled")
    terminal.table(
        ("output", "standard deviation", "in the verdict"),
        [(each.output, number(each.spread), number(each.promised)) for each in findings.spreads],
    )
    terminal.heading("The plant beside the model")
    terminal.table(
        ("output", "input", "model's gain", "gain now", "95 % band", "finding"),
        [
            (
                each.output,
                each.input,
                number(each.model_gain),
                number(each.gain),
                "-" if math.isnan(each.gain) else f"{number(each.gain_low)} to {number(each.gain_high)}",
                each.finding,
            )
            for each in findings.pairs
        ],
    )
    terminal.say()
    terminal.verdict(None if conclusion.finding == "cannot tell" else conclusion.passed, conclusion.headline)
    for sentence in conclusion.grounds:
        terminal.paragraph(sentence, indent=2)
    if conclusion.retest and result.retest:
        lead = (
            "The smallest retest"
            if not conclusion.passed
            else "To find out, move some set-points, or run this test. It"
        )
        terminal.say(f"{lead} takes about {duration(float(f'{conclusion.retest.duration:.2g}'))}:\n  {result.retest}")
