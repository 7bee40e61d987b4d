"""Run Python in a process of its own, on this checkout or on release 1.0.0, and take its time and memory."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil

ROOT = Path(__file__).resolve().parents[1]
_FIRST_RELEASE = "429705f"


class Run(NamedTuple):
    """`megabytes` is the peak of the memory that the process and its helpers hold at one time."""

    seconds: float
    megabytes: float
    output: str


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder with its source, from the repository's history."""
    archive = subprocess.check_output(["git", "archive", _FIRST_RELEASE, "sysid_mpc"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def run(*arguments: object, source: Path = ROOT, **variables: str) -> Run:
    """Byte code is kept, as it is after an install."""
    environment = os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""} | variables
    line, peak, start = [sys.executable, *map(str, arguments)], 0, time.perf_counter()
    with tempfile.TemporaryFile("w+", encoding="utf-8") as output:
        process = psutil.Popen(line, cwd=source, env=environment, stdout=output, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children())))
            time.sleep(0.05)
        if process.returncode not in (0, 1):
            raise subprocess.CalledProcessError(process.returncode, line)
        output.seek(0)
        return Run(time.perf_counter() - start, peak / 1e6, output.read())
