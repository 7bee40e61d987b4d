"""sysid-mpc step-test"""

from pathlib import Path
from typing import Any

import click

from sysid_mpc.cli import options


@click.command("step-test", short_help="Test a plant automatically, until its model is good.")
@click.option("--opcua", type=options.FILE, metavar="TAGS.toml", help="The live plant.")
@click.option("--plant", help="In place of --opcua: rehearse at full speed on a simulated plant, as for generate.")
@click.option("--name", required=True, help="The name to register the model under.")
@click.option("--journal", type=options.FILE, required=True, metavar="FILE.csv", help="A stopped test goes on from it.")
@options.gathered(
    "test",
    options.seconds("--dt", "The cycle: about a fiftieth of the time to steady state."),
    options.per_signal("--amplitude", "How far each input may move either side of where it is found.", required=True),
    options.per_signal("--u-min", "Lower input limits."),
    options.per_signal("--u-max", "Upper input limits."),
    options.per_signal("--du-max", "The largest move in one cycle."),
    options.per_signal("--u-step", "The distance between the levels of a stepped actuator."),
    options.per_signal("--y-min", "Lower output limits."),
    options.per_signal("--y-max", "Upper output limits."),
    options.name_list("--inputs", "The inputs to move; by default all."),
    options.name_list("--outputs", "The outputs to model; by default all."),
    options.name_list("--disturbances", 'The measured disturbances; by default all, and "" for none.'),
)
@click.option("--model", metavar="NAME", help="Test in closed loop, under this model's passed controller.")
@click.option("--write", is_flag=True, help="Move the live plant. Without it the test only shows what it would do.")
@click.option("--cycles", type=click.IntRange(min=1), metavar="N", help="Stop after this many cycles.")
@options.registry
@options.report
@options.as_json
def step_test(opcua: Path | None, plant: str | None, test: dict[str, Any], model: str | None, **more: Any) -> None:
    """Step the inputs, fit as the data come, and stop when every pair is good or plainly nil.

    It needs no model to begin, keeps the outputs within their limits, returns the inputs to where it found them, and
    registers the model. Ctrl-C returns the inputs and stops; a second Ctrl-C stops at once.
    """
    from sysid_mpc.cli.step_test_view import run_test
    from sysid_mpc.pipeline.stages import open_for_saving
    from sysid_mpc.pipeline.step_testing import StepTest

    if (where := opcua or plant) is None or (opcua and plant):
        raise click.UsageError("Give --opcua TAGS.toml for a live plant, or --plant NAME for a rehearsal.")
    options.protect_registry(more["journal"], more["registry"], "--journal")
    store = open_for_saving(more["registry"], more["name"])
    run_test(StepTest(store, where, test, model), store, **more)
