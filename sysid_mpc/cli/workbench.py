"""sysid-mpc workbench"""

import signal
import threading
from contextlib import suppress
from pathlib import Path

import click

from sysid_mpc.cli import options, terminal


@click.command("workbench", short_help="Do the whole way in the browser, from the trends to the running controller.")
@click.argument("log", required=False, type=options.FILE)
@options.registry
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="By default a free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def workbench(log: Path | None, registry: Path, port: int, no_browser: bool) -> None:
    """Open the workbench on a LOG, or on a study that it saved. Ctrl-C stops it.

    It serves this machine alone, and opens no file outside the current folder but those named here. It never writes to
    a plant.
    """
    import webbrowser

    from sysid_mpc.common.extras import require

    for module in ("flask", "plotly", "tomli_w"):
        require(module, "workbench", "The workbench")
    from sysid_mpc.workbench.app import serving

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with serving(Path.cwd(), log, registry, port) as (server, address), suppress(KeyboardInterrupt):
        click.echo(address)
        terminal.say("Keep this address to yourself: its token is the key. Ctrl-C stops the workbench.", err=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()
        server.serve_forever()
