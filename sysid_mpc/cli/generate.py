"""sysid-mpc generate"""

from pathlib import Path
from typing import Any

import click

from sysid_mpc.cli import options, terminal, values
from sysid_mpc.common.wording import command, counted, duration


@click.command("generate", short_help="Run a test on a simulated plant and write its log.")
@click.argument("plant")
@click.option("-o", "--output", type=options.FILE, required=True, help="The CSV file to write.")
@options.gathered(
    "test",
    options.option("--seed", "Makes the test and its noise repeatable.  [default: 0]", type=int, metavar="N"),
    options.option("--samples", "The length of the test.", type=int, metavar="N"),
    options.seconds("--dt", "The sample time."),
    options.option("--signal", "prbs, random-hold, gbn, multilevel or steps.", metavar="KIND"),
    options.per_signal("--amplitude", "How far the inputs move either side of the operating point."),
    options.per_signal("--hold", "The shortest and the longest time at one level, in seconds."),
    options.per_signal("--noise", "The standard deviation of the sensor noise."),
    options.per_signal("--state", "The state to start from; 0 is empty tanks."),
    options.option("--gauges", "Also log the plant's further sensors.", is_flag=True),
)
@options.gathered(
    "setup",
    options.per_signal("--level", "Test around these outputs."),
    options.per_signal("--parameters", "Change parameters of the plant.", by_name_only=True),
)
@click.option(
    "--format", "layout", type=click.Choice(["csv", "deltav"]), default="csv", help="Plain, or as DeltaV Reporter's."
)
@options.registry
@options.as_json
def generate(
    plant: str, output: Path, test: dict[str, Any], setup: dict[str, Any], layout: str, registry: Path, as_json: bool
) -> None:
    """Run a test on PLANT and write its log. What is not given comes from the plant's own default test.

    \b
    PLANT is a registered model, your own module:Class, a FILE.fmu, or one of
      quad-tank-min  quad-tank-nonmin  quad-tank-rig  two-tank    three-tank
      cstr           steam-heater      wood-berry     shell-fractionator
    """
    from sysid_mpc import plants
    from sysid_mpc.data.writing import write_log
    from sysid_mpc.pipeline.generation import run_test
    from sysid_mpc.registry import Registry

    options.protect_registry(output, registry)
    simulated, data = run_test(plant, Registry(registry), setup, test)
    (plants.write_deltav if layout == "deltav" else write_log)(data, output)
    roles = {"inputs": data.inputs, "outputs": data.outputs, "disturbances": data.disturbances}
    if as_json:
        terminal.print_json({"file": output, "plant": simulated.name, "rows": len(data), "dt": data.dt} | roles)
        return
    length = duration(len(data) * data.dt)
    terminal.say(f"Wrote {output}: {counted(len(data), 'row')} of {simulated.name}, {data.dt:g} s apart over {length}.")
    flags = values.as_flags({role: list(names) for role, names in roles.items() if names})
    terminal.next_step(command("fit", output, *flags, "--name", output.stem))
