"""sysid-mpc deploy-controller"""

from pathlib import Path
from typing import Any

import click

from sysid_mpc.cli import options, terminal, values


@click.command("deploy-controller", short_help="Build a controller and verify it, or run it on a live plant.")
@click.argument("name")
@click.option("--plant", help="What to verify against: a built-in plant, a registered model, FILE.fmu or module:Class.")
@click.option("--config", type=options.FILE, metavar="FILE.toml", help="The controller's settings and scenarios.")
@options.gathered(
    "tuning",
    options.option("--horizon", "The prediction horizon, in samples.", type=int, metavar="N"),
    options.option("--control-horizon", "The number of moves planned.", type=int, metavar="N"),
    options.per_signal("--output-weight", "Q, the weight on squared errors."),
    options.per_signal("--move-weight", "R, the weight on squared moves."),
    options.option("--speed", "Above 1 is quicker, below 1 more robust.", type=float, metavar="X"),
    options.seconds("--dt", "The controller's cycle, if not the model's sample time."),
    options.per_signal("--u-min", "Lower input limits."),
    options.per_signal("--u-max", "Upper input limits."),
    options.per_signal("--du-max", "The largest move in one cycle."),
    options.per_signal("--y-min", "Lower output limits."),
    options.per_signal("--y-max", "Upper output limits."),
)
@click.option("--opcua", type=options.FILE, metavar="TAGS.toml", help="Run the registered controller on a live plant.")
@click.option("--write", is_flag=True, help="With --opcua: move the plant. Without it the controller only advises.")
@click.option("--cycles", type=click.IntRange(min=1), metavar="N", help="With --opcua: stop after this many cycles.")
@click.option("--journal", type=options.FILE, metavar="FILE.csv", help="With --opcua: log every cycle.")
@options.registry
@options.report
@options.as_json
def deploy_controller(
    name: str,
    plant: str | None,
    config: Path | None,
    tuning: dict[str, Any],
    opcua: Path | None,
    write: bool,
    cycles: int | None,
    journal: Path | None,
    registry: Path,
    report: Path | None,
    as_json: bool,
) -> None:
    """Build a controller from the model NAME, try it in closed loop, and register it with its verdict.

    What is not given is tuned from the model; flags override --config. Without --plant, the loop is closed around the
    model with gain and delay errors. With --opcua nothing is simulated: the registered controller runs.
    """
    from sysid_mpc.pipeline.deployment import read_controller_file

    if opcua:
        _refuse({"plant": plant, "report": report}, "belongs to verification. Verify first, then run with --opcua.")
        from sysid_mpc.cli.online import run_online

        overrides = read_controller_file(config, tuning).table if config or tuning else None
        run_online(registry, name, overrides, opcua, write=write, cycles=cycles, journal=journal, as_json=as_json)
        return
    _refuse({"write": write or None, "cycles": cycles, "journal": journal}, "needs --opcua TAGS.toml.")

    from sysid_mpc.cli import verdict_view
    from sysid_mpc.pipeline.deployment import deploy
    from sysid_mpc.registry import Registry

    with terminal.progress_bar() as progress:
        done = deploy(Registry(registry), name, read_controller_file(config, tuning, plant), progress)
    verification, record = done.verification, done.record
    if as_json:
        registered = {"model": record.model, "controller": record.number, "tuning": record.tuning}
        terminal.print_json(registered | verification.summary())
    else:
        verdict_view.show(verification)
        terminal.say(f"Registered as controller {record.number} of {record.model} in {registry}.")
    if report:
        from sysid_mpc.report import controller_report

        page = controller_report(record.model, done.model, verification, command=options.typed_command())
        terminal.write_report(report, page, as_json)
    if verification.failed:
        click.get_current_context().exit(1)
    if verification.passed and not as_json:
        terminal.next_step(options.next_command(registry, "deploy-controller", record.model, "--opcua", "TAGS.toml"))


def _refuse(flags: dict[str, Any], reason: str) -> None:
    for flag in values.given(flags):
        raise click.UsageError(f"--{flag} {reason}")
