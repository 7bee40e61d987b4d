"""The command group, and how errors and warnings end up on the terminal."""

import atexit
import gc
import io
import sys
import traceback
import warnings
from typing import Any

import click

from sysid_mpc import __version__
from sysid_mpc.cli import (
    deploy,
    design_test,
    fit,
    generate,
    inspect,
    models,
    monitor,
    run,
    serve_plant,
    step_test,
    terminal,
    validate,
    workbench,
)
from sysid_mpc.common.errors import SysidMpcError

BAD_INPUT, BUG, INTERRUPTED = 2, 3, 130
_NEW_OBJECTS = 1_000_000
"""Between two garbage collections. At Python's 700, they take a fifth of a command's time."""
_UNENDING = ("--opcua", "serve-plant", "workbench")
"""Commands with these words keep to frequent, short collections."""
atexit.register(gc.freeze)  # Python would otherwise search all the libraries for garbage as it exits.


class _Commands(click.Group):
    """Keeps exit 1 for a model or controller that failed its checks."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        thresholds = gc.get_threshold()
        if not any(word.startswith(_UNENDING) for word in ctx.meta["words"]):
            gc.set_threshold(_NEW_OBJECTS)
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *where, **more: terminal.warn(str(message))
                return super().invoke(ctx)
        except SysidMpcError as error:
            terminal.say(f"Error: {error}", err=True)
            ctx.exit(BAD_INPUT)
        except MemoryError:
            terminal.say(
                "Error: out of memory. Use fewer rows or signals, a longer --dt or a shorter horizon.", err=True
            )
            ctx.exit(BAD_INPUT)
        except KeyboardInterrupt:
            terminal.say("Interrupted.", err=True)
            ctx.exit(INTERRUPTED)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception:
            terminal.say(f"{traceback.format_exc()}\nThis is a fault in sysid-mpc {__version__}.", err=True)
            ctx.exit(BUG)
        finally:
            gc.set_threshold(*thresholds)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["words"] = tuple(args)
        return super().parse_args(ctx, args)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="sysid-mpc")
def main() -> None:
    """From a plant test to a verified model predictive controller.

    The usual way is inspect, fit, validate, deploy-controller. Exit 0: done; 1: a model or controller failed its
    checks; 2: bad input.
    """


for each in (
    workbench.workbench,
    design_test.design_test,
    step_test.step_test,
    generate.generate,
    inspect.inspect,
    fit.fit,
    validate.validate,
    deploy.deploy_controller,
    monitor.monitor,
    serve_plant.serve_plant,
    models.models,
    run.run,
):
    main.add_command(each)
