"""sysid-mpc models"""

import sys
from pathlib import Path
from typing import Any

import click

from sysid_mpc.cli import options, terminal
from sysid_mpc.common.wording import counted, durations

_VERDICTS = {True: "passed", False: "not passed", None: ""}
_WHEN = "%Y-%m-%d %H:%M"
_EDITS = {
    "take_output": ("output", "source"),
    "take": ("output", "input", "source"),
    "first_order": ("output", "input", "gain", "time_constant", "dead_time"),
    "scale": ("output", "input", "scale"),
    "nil": ("output", "input"),
}


@click.group("models", short_help="List, show, edit, export, import or remove registered models.")
def models() -> None:
    """Work with the registry. NAME is a model's newest version, and NAME@2 its second."""


@models.command("list")
@options.registry
@options.as_json
def list_models(registry: Path, as_json: bool) -> None:
    """List every version of every model."""
    from sysid_mpc.registry import Registry

    records = Registry(registry).list()
    if as_json:
        terminal.print_json([{"model": record.reference} | vars(record) for record in records])
    elif not records:
        terminal.say(f"{registry} {'holds no model' if registry.exists() else 'does not exist yet'}.")
        terminal.next_step("sysid-mpc fit --help")
    else:
        terminal.table(
            ("model", "method", "outputs x inputs", "dt", "saved", "last controller"),
            [
                (
                    *(each.reference, each.label or each.method, f"{len(each.outputs)} x {len(each.inputs)}"),
                    *(dt, each.saved.astimezone().strftime(_WHEN), _VERDICTS[each.passed]),
                )
                for each, dt in zip(records, durations(each.dt for each in records), strict=True)
            ],
        )


@models.command("show")
@click.argument("name")
@options.registry
@options.as_json
def show(name: str, registry: Path, as_json: bool) -> None:
    """Show a model: gains and grades, poles, zeros, RGA, sources, validations and controllers."""
    from sysid_mpc.cli import model_view
    from sysid_mpc.pipeline.stages import load_pinned
    from sysid_mpc.registry import Registry

    store = Registry(registry)
    reference, model = load_pinned(store, name)
    validations, controllers = store.validations(reference), store.controllers(reference)
    if as_json:
        kept = {"validations": validations, "controllers": controllers}
        terminal.print_json(model_view.as_data(reference, model) | kept)
        return
    terminal.say(f"{reference}, saved {store.describe(reference).saved.astimezone():{_WHEN}}")
    model_view.show_fit(model)
    model_view.show_structure(model)
    history = [
        ("source", source, f"SHA-256 {checksum}" * bool(checksum)) for source, checksum in model.info.sources.items()
    ]
    history += [(f"validation {each.number}", "", _VERDICTS[each.summary.get("passed")]) for each in validations]
    history += [
        (
            f"controller {each.number}",
            f"{each.settings.get('kind')} on {each.plant or 'the model'}",
            _VERDICTS[each.passed],
        )
        for each in controllers
    ]
    if history:
        terminal.heading("Record")
        terminal.table(None, history)


@models.command("edit")
@click.argument("name")
@click.option("--take-output", nargs=2, multiple=True, metavar="OUTPUT MODEL", help="Its pairs, from another model.")
@click.option("--take", nargs=3, multiple=True, metavar="OUTPUT INPUT MODEL", help="One pair, from another model.")
@click.option(
    "--first-order",
    type=(str, str, float, float, float),
    multiple=True,
    metavar="OUTPUT INPUT GAIN TIME_CONSTANT DEAD_TIME",
    help="Type in a curve. Times are in seconds.",
)
@click.option("--scale", type=(str, str, float), multiple=True, metavar="OUTPUT INPUT FACTOR", help="Scale a gain.")
@click.option("--nil", nargs=2, multiple=True, metavar="OUTPUT INPUT", help="Set a pair to zero.")
@click.option("--name", "new_name", help="The name to register it under; by default the same.")
@options.registry
@options.as_json
def edit(name: str, new_name: str | None, registry: Path, as_json: bool, **flags: Any) -> None:
    """Replace pairs of the model NAME, and register the result as a new version.

    Every option may be repeated, and they act in the order in which they are listed here. A pair that was typed in,
    scaled or made nil is graded "set by hand", and must be validated before a controller can pass.
    """
    from sysid_mpc.cli import model_view
    from sysid_mpc.models.editing import Edit, edited
    from sysid_mpc.pipeline.stages import load_pinned, load_sources
    from sysid_mpc.registry import Registry

    edits = [
        Edit.parse(dict(zip(keys, values, strict=True)) | {"nil": flag == "nil"}, "--" + flag.replace("_", "-"))
        for flag, keys in _EDITS.items()
        for values in flags[flag]
    ]
    if not edits:
        raise click.UsageError("Give a change: --take-output, --take, --first-order, --scale or --nil.")
    store = Registry(registry)
    reference, model = load_pinned(store, name)
    model = edited(model, reference, edits, load_sources(store, edits))
    reference = store.save(reference.rpartition("@")[0] if new_name is None else new_name, model)
    if as_json:
        terminal.print_json(model_view.as_data(reference, model))
        return
    terminal.say(f"{model}\n\nRegistered {reference} in {registry}.")
    terminal.next_step(options.next_command(registry, "validate", reference, "--data", "LOG"))


@models.command("export")
@click.argument("name")
@click.option(
    "-o", "--output", type=options.FILE, required=True, help="FILE.mat, FILE.json, or FILE.csv for step responses."
)
@options.registry
@options.as_json
def export(name: str, output: Path, registry: Path, as_json: bool) -> None:
    """Write a model for MATLAB, as JSON, or as a table of step responses."""
    from sysid_mpc.exchange import export_model
    from sysid_mpc.pipeline.stages import load_pinned
    from sysid_mpc.registry import Registry

    reference, model = load_pinned(Registry(registry), name)
    options.protect_registry(output, registry)
    export_model(model, output)
    if as_json:
        terminal.print_json({"model": reference, "file": output})
    else:
        terminal.say(f"Wrote {reference} to {output}.")


@models.command("import")
@click.argument("file", type=options.FILE)
@click.option("--name", help="The name to register it under; by default the file's.")
@options.gathered(
    "settings",
    options.seconds("--dt", "The sample time for a continuous model, or a new one."),
    options.option("--time-unit", "The file's unit of time, if it states none.", type=options.TIME_UNITS),
    options.name_list("--inputs", "Names for the inputs, in the file's order."),
    options.name_list("--outputs", "Names for the outputs."),
    options.name_list("--disturbances", "The inputs that are measured but not manipulated."),
    options.name_list("--integrating", "The outputs of a step-response table that go on ramping."),
    options.per_signal("--operating-point", "The values around which the model holds.", by_name_only=True),
    options.option("--encoding", "The code page of a text file, such as cp1251.", metavar="NAME"),
    options.option("--decimal", "A table's decimal mark.", type=click.Choice([".", ","])),
)
@options.registry
@options.as_json
def import_(file: Path, name: str | None, settings: dict[str, Any], registry: Path, as_json: bool) -> None:
    """Register the model in a .mat, .json, step-response .csv or Aspen .mdl FILE."""
    from sysid_mpc.cli import model_view
    from sysid_mpc.exchange import import_model
    from sysid_mpc.pipeline.stages import open_for_saving

    name = file.stem if name is None else name
    store = open_for_saving(registry, name)
    model = import_model(file, **settings)
    reference = store.save(name, model)
    if as_json:
        terminal.print_json(model_view.as_data(reference, model))
        return
    terminal.say(f"{model}\n\nRegistered {reference} in {registry}.")
    terminal.next_step(options.next_command(registry, "deploy-controller", name))


@models.command("remove")
@click.argument("name")
@click.option("--yes", is_flag=True, help="Do not ask before removing several versions.")
@options.registry
@options.as_json
def remove(name: str, yes: bool, registry: Path, as_json: bool) -> None:
    """Delete NAME@VERSION, or every version of NAME, with the controllers verified on them."""
    from sysid_mpc.registry import Registry

    store = Registry(registry)
    versions = sum(record.name == name for record in store.list())
    if (
        versions > 1
        and not yes
        and sys.stdin.isatty()
        and not click.confirm(f"Remove all {counted(versions, 'version')}?", err=True)
    ):
        return
    removed = store.remove(name)
    if as_json:
        terminal.print_json({"removed": removed})
    else:
        terminal.say(f"Removed {', '.join(removed)} from {registry}.")
