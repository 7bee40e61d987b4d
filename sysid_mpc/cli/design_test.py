"""sysid-mpc design-test"""

from pathlib import Path
from typing import Any

import click

from sysid_mpc.cli import options, terminal
from sysid_mpc.common.wording import counted, duration, number


@click.command("design-test", short_help="Plan a plant test and write its schedule.")
@click.option("-o", "--output", type=options.FILE, required=True, help="The CSV file to write.")
@options.gathered(
    "design",
    options.name_list("--inputs", "The inputs to move.", required=True),
    options.seconds("--time-to-steady-state", "Roughly how long the slowest response takes.", required=True),
    options.per_signal("--amplitude", "How far each input moves either side of its centre.", required=True),
    options.option(
        "--signal", "prbs (the default), gbn, random-hold, steps, or multilevel for a nonlinear model.", metavar="KIND"
    ),
    options.per_signal("--center", "The inputs' usual values; by default midway between the limits, or 0."),
    options.per_signal("--u-min", "Lower limits."),
    options.per_signal("--u-max", "Upper limits."),
    options.seconds("--dt", "The time between rows."),
    options.seconds("--duration", "The length of the test, if it is fixed."),
    options.option("--seed", "Gives another test of the same kind.  [default: 0]", type=int, metavar="N"),
)
@options.as_json
def design_test(output: Path, design: dict[str, Any], as_json: bool) -> None:
    """Write a schedule of input moves that will identify the plant, and say how long it takes."""
    from sysid_mpc import data

    options.protect_registry(output)
    schedule = data.design_test(**design)
    schedule.write(output)
    if as_json:
        moves = dict(zip(schedule.inputs, schedule.moves, strict=True))
        kept = {key: getattr(schedule, key) for key in ("signal", "dt", "duration", "notes")}
        terminal.print_json({"file": output, "rows": len(schedule.u), "moves": moves} | kept)
        return
    rows = f"{counted(len(schedule.u), 'row')}, {schedule.dt:g} s apart"
    terminal.say(f"Wrote {output}: a {schedule.signal} test with a duration of {duration(schedule.duration)} ({rows}).")
    terminal.table(
        ("input", "low", "high", "moves"),
        [
            (name, number(u.min(), 6), number(u.max(), 6), str(moves))
            for name, u, moves in zip(schedule.inputs, schedule.u.T, schedule.moves, strict=True)
        ],
    )
    for note in schedule.notes:
        terminal.paragraph(note)
    terminal.next_step("sysid-mpc inspect LOG, on the log of the test")
