"""A workbench on a folder of its own, served beside the test."""

import shutil
import threading
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.commands import ROOT

pytest.importorskip("flask")


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Starts one in the current folder, and gives its address."""
    from sysid_mpc.workbench.app import serving

    (folder := tmp_path / "folder").mkdir()
    monkeypatch.chdir(folder)
    for name in ("tanks.csv", "tanks-validation.csv"):
        shutil.copy(ROOT / "datasets" / name, name)
    with ExitStack() as stack:

        def start(file=None):
            server, address = stack.enter_context(serving(folder, file and Path(file), Path("models.h5"), 0))
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            stack.callback(server.shutdown)
            return address

        yield start
