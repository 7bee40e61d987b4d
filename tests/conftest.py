import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from tests.commands import run_command

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

os.environ.setdefault("OMP_NUM_THREADS", "1")  # A helper process would not see what a test has patched.

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's logs and format samples, which is not part of the project."""
    if not (SHARED / "logs").is_dir():
        pytest.skip("the third-party sample logs (../shared) are absent")
    return SHARED


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in an empty folder and checks its exit code."""
    monkeypatch.chdir(tmp_path)
    return run_command


@pytest.fixture(scope="module")
def browser():
    quiet = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "chrome"))), None)
    if path is None:
        pytest.skip("no Chromium on PATH, so no page was opened in a browser")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)
