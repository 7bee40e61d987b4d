"""deploy-controller --opcua as a user runs it, against a server that shares no code with the client."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

from sysid_mpc.live.tags import Tags
from sysid_mpc.registry import Registry
from tests.commands import WINDOWS
from tests.live.independent import LIMITS, MANUAL, UNIT, tags_table
from tests.live.rehearsal import MODEL, PATIENT, eventually, tuning_of

pytestmark = pytest.mark.slow

DEPLOY = "deploy-controller tanks --opcua tags.toml"
CYCLES = 30


@pytest.fixture
def ready(plant, cli):
    registry = Registry()
    registry.save_controller(registry.save("tanks", MODEL), LIMITS, tuning_of("mpc", LIMITS), {}, True)
    table = tags_table(plant.table["endpoint"], "ns=2") | {"time_scale": 50}
    Path("tags.toml").write_text(Tags.parse(table).as_toml(), encoding="utf-8")
    plant.variables["h1.pv"]["euRange"] = {"low": 0, "high": 20}
    return plant.serve()


def test_the_ranges_and_the_namespaces_are_printed_at_the_start(ready, cli):
    lines = [line.split() for line in cli(f"{DEPLOY} --cycles 1").stdout.splitlines()]
    assert lines[2] == ["u1", "-5", "10", "default", "0.3"] and lines[4][:4] == ["h1", "0", "20", "EURange"]
    assert lines[6][:3] == ["ns=2", "is", f"{UNIT}."]


@pytest.mark.parametrize("cause", ["manual", "server-not-running", "write-refused", "blind"])
def test_a_run_that_was_to_write_and_never_controlled_exits_1(ready, cli, cause):
    changes = {"manual": ("mode", {"value": MANUAL}), "write-refused": ("in", {"refuses": "BadUserAccessDenied"})}
    for name in MODEL.inputs if cause in changes else ():
        ready.set(f"{name}.{changes[cause][0]}", **changes[cause][1])
    ready.set("h1.pv", forced=-9999 if cause == "blind" else None)
    ready.server.ask("state", name="Failed" if cause == "server-not-running" else "Running")
    result = cli(f"{DEPLOY} --write --cycles 5 --json", code=1)
    assert json.loads(result.stdout)["events"][cause] == 5 and cause in result.stderr.splitlines()[-1]
    cli(f"{DEPLOY} --cycles 2")


def full_pipe(stack):
    """The two ends of a pipe that takes no more, as when its reader has paused."""
    reading, writing = os.pipe()
    stack.callback(os.close, writing)
    os.set_blocking(writing, False)
    with suppress(BlockingIOError):
        while True:
            os.write(writing, b"\n")
    os.set_blocking(writing, True)
    return stack.enter_context(os.fdopen(reading, "rb")), writing


def start(stack, output):
    words = [sys.executable, *f"-m sysid_mpc {DEPLOY} --write --cycles {CYCLES} --journal j.csv".split()]
    running = stack.enter_context(subprocess.Popen(words, stdout=output, stderr=output))
    stack.callback(running.kill)
    return running


@pytest.mark.skipif(WINDOWS, reason="the test breaks the output by POSIX calls")
@pytest.mark.parametrize("fault", ["ctrl-s", "closed pipe", "full disk", "unread pipe"])
def test_control_never_waits_for_the_terminal(ready, fault):
    with ExitStack() as stack:
        if fault == "ctrl-s":
            import termios

            keyboard, output = os.openpty()
            stack.callback(os.close, keyboard)
            stack.callback(os.close, output)
            termios.tcflow(output, termios.TCOOFF)
        elif fault == "full disk":
            output = stack.enter_context(Path("/dev/full").open("wb")) if Path("/dev/full").exists() else pytest.skip()
        else:
            reading, output = full_pipe(stack)
            if fault == "closed pipe":
                reading.close()
        assert start(stack, output).wait(2 * PATIENT) == 0
    assert len(ready.written("u1.in")) == CYCLES and len(Path("j.csv").read_text().splitlines()) == CYCLES + 1


@pytest.mark.skipif(WINDOWS, reason="the test fills a pipe by POSIX calls")
def test_what_a_paused_terminal_missed_is_shown_when_it_goes_on(ready):
    with ExitStack() as stack:
        reading, output = full_pipe(stack)
        start(stack, output)
        eventually(lambda: ready.written("u1.in"))
        said = []
        while not said or not said[-1].startswith(b"Stopped after"):
            said += filter(None, [reading.readline().strip()])
    assert any(b"WRITES" in line for line in said) and any(line.endswith(b"taking-over") for line in said)
