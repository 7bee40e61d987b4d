"""Options that several commands share. Nothing here imports a numerical library."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sysid_mpc.cli import values
from sysid_mpc.common.wording import command

Command = Callable[..., Any]
Decorator = Callable[[Command], Command]

FILE = click.Path(dir_okay=False, path_type=Path)
DEFAULT_REGISTRY = Path("models.h5")
TIME_UNITS = click.Choice(["us", "ms", "s", "min", "h", "d"], case_sensitive=False)
_DATE_ORDERS = click.Choice(["dmy", "mdy", "ymd"], case_sensitive=False)

registry = click.option(
    "--registry", type=FILE, default=DEFAULT_REGISTRY, show_default=True, help="The file of models and controllers."
)
report = click.option(
    "--report", type=FILE, metavar="FILE.html", callback=values.html_file, help="Write an HTML report."
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print the result alone, as JSON.")


def option(flag: str, text: str, **more: Any) -> Decorator:
    """An option that is None unless it is given."""
    return click.option(
        flag, help=text, **({} if more.get("multiple") or more.get("required") else {"default": None}) | more
    )


def name_list(flag: str, text: str, required: bool = False) -> Decorator:
    return option(flag, text, multiple=True, callback=values.names, metavar="A,B", required=required)


def per_signal(flag: str, text: str, by_name_only: bool = False, required: bool = False) -> Decorator:
    return option(flag, text, type=values.PerSignal(by_name_only), required=required)


def seconds(flag: str, text: str, required: bool = False) -> Decorator:
    return option(flag, text, type=float, metavar="SECONDS", required=required)


def gathered(name: str, *decorators: Decorator) -> Decorator:
    """Add options to a command, and hand it those that were set as one table in the argument `name`."""

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def gather(**arguments: Any) -> Any:
            table = values.given({key: arguments.pop(key) for key in keys})
            return function(**arguments, **{name: table})

        known = len(getattr(function, "__click_params__", ()))
        for decorator in reversed(decorators):
            decorator(gather)
        keys = [param.name for param in vars(gather)["__click_params__"][known:]]
        return gather

    return decorate


def reading(signals_required: bool = False) -> Decorator:
    """The options of `read_log`, as the argument `reading`."""
    return gathered(
        "reading",
        name_list("--inputs", "The manipulated inputs, by name or column number.", signals_required),
        name_list("--outputs", "The outputs.", signals_required),
        name_list("--disturbances", "The measured disturbances."),
        seconds("--dt", "The sample time of a log without times, or a new one for a log with times."),
        option("--time-column", "The column that holds time.", metavar="NAME"),
        option("--time-unit", "The unit of a time column of bare numbers.", type=TIME_UNITS),
        option("--date-order", "The order of day, month and year.", type=_DATE_ORDERS),
        option("--timezone", "For local times that pass a change of the clock: Europe/Oslo.", metavar="ZONE"),
        option("--decimal", "The decimal mark.", type=click.Choice([".", ","])),
        option("--encoding", "For text that is neither Unicode nor Windows-1252: cp1251.", metavar="NAME"),
        option("--sheet", "A workbook's sheet, by name or number.", metavar="NAME"),
        option("--signals-in-rows/--signals-in-columns", "How a MATLAB matrix is laid out."),
        seconds("--max-gap", "The longest step between two samples that is bridged."),
        option("--exclude", "Leave out a time range, in seconds or dates. Repeatable.", multiple=True, metavar="A..B"),
        name_list("--keep", "Keep what was flagged: bad-status, uncertain, drop-out, spike, frozen or all."),
        option("--where", "Read only these rows: Reactor=R1. Repeatable.", multiple=True, metavar="COLUMN=VALUE"),
    )


def typed_command() -> str:
    """The command line that is running."""
    return command(*click.get_current_context().meta["words"])


def next_command(registry: Path, *words: object) -> str:
    """A command on the same registry."""
    return command(*words, *(() if registry == DEFAULT_REGISTRY else ("--registry", registry)))


def protect_registry(output: Path, registry: Path = DEFAULT_REGISTRY, flag: str = "-o") -> None:
    """Refuse to write a log or a schedule over a registry."""
    if output.suffix.lower() in (".h5", ".hdf5") or output.resolve() == registry.resolve():
        raise click.BadParameter(
            f'this would be CSV text under a registry\'s name. Call it "{output.stem}.csv".', param_hint=flag
        )
