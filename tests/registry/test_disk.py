"""Killed writers, full disks, races and readers lose no stored model."""

import errno
import os
import random
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import h5py
import pytest

import sysid_mpc as sm
from sysid_mpc.common.errors import RegistryError
from sysid_mpc.registry import disk
from tests.registry.writer import numbered

posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX limits, links or permissions")


@pytest.fixture
def registry(tmp_path):
    registry = sm.Registry(tmp_path / "Nivå [1].h5")
    registry.save("m", numbered(0))
    return registry


@pytest.fixture
def writer(registry):
    """Starts a process, which begins to save when `go` is called."""

    def start(*arguments):
        command = [sys.executable, "-X", "utf8", "-m", "tests.registry.writer", *map(str, (registry.path, *arguments))]
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8", cwd=Path(__file__).parents[2]
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        assert process.stdout.readline() == "ready\n"
        return process

    with ExitStack() as stack:
        yield start


def go(process):
    process.stdin.close()
    return process


def stored(registry):
    return {record.reference: registry.load(record.reference).B[0, 0] for record in registry.list()}


def acknowledged(lines):
    return {line.split()[0]: int(line.split()[1]) for line in lines if line.endswith("\n")}


def leftovers(registry):
    return list(registry.path.parent.glob("*.tmp"))


@pytest.mark.parametrize("stage", ["fsync", "replace"])
@pytest.mark.slow
def test_a_writer_killed_before_the_swap_leaves_the_file_and_frees_the_lock(registry, writer, stage):
    before, process = registry.path.read_bytes(), go(writer(1, 1, stage))
    assert process.stdout.readline() == "stalled\n"
    assert stored(registry) == {"m@1": 0}
    process.kill()
    process.wait()
    assert registry.path.read_bytes() == before
    assert leftovers(registry)
    assert registry.save("m", numbered(2)) == "m@2"
    assert not leftovers(registry)


@pytest.mark.parametrize("kills", [3, pytest.param(40, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_writers_killed_at_random_moments_lose_nothing(registry, writer, kills):
    rng, expected = random.Random(kills), {"m@1": 0}
    for turn in range(kills):
        process = go(writer(1000 * turn, 1000))
        lines = [process.stdout.readline()]
        time.sleep(rng.uniform(0, 0.06))
        process.kill()
        expected |= acknowledged(lines + process.stdout.readlines())
    assert len(expected) > kills
    assert expected.items() <= stored(registry).items()


@pytest.mark.slow
def test_racing_writers_get_distinct_versions_while_a_reader_reads(registry, writer):
    processes = [go(process) for process in [writer(100, 12), writer(200, 12)]]
    while any(process.poll() is None for process in processes):
        assert registry.load("m@1").B[0, 0] == 0
        time.sleep(0.005)
    expected = {"m@1": 0} | acknowledged(line for process in processes for line in process.stdout)
    assert len(expected) == 25
    assert stored(registry) == expected


def test_threads_racing_to_create_the_file_all_succeed(tmp_path):
    registry = sm.Registry(tmp_path / "new" / "models.h5")
    with ThreadPoolExecutor(4) as pool:
        references = list(pool.map(lambda number: registry.save("m", numbered(number)), range(8)))
    assert stored(registry) == dict(zip(references, range(8), strict=True))


@posix
def test_a_write_that_runs_out_of_room_changes_nothing(registry, writer):
    before = registry.path.read_bytes()
    assert "cannot be written, and is unchanged" in go(writer(1, 1, len(before) + 5000)).stdout.read()
    assert registry.path.read_bytes() == before
    assert not leftovers(registry)


def test_a_disk_that_turns_out_full_on_syncing_changes_nothing(registry, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RegistryError, match="No space left"):
        registry.remove("m")
    assert stored(registry) == {"m@1": 0}
    assert not leftovers(registry)


def test_a_writer_waits_for_a_reader_as_on_windows(registry, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(errno.EACCES, "Access is denied")] * 4

    def refusing(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    monkeypatch.setattr(disk, "BUSY_SECONDS", 0.0)
    with pytest.raises(RegistryError, match="Close programs that have it open"):
        registry.save("m", numbered(1))
    monkeypatch.setattr(disk, "BUSY_SECONDS", 60.0)
    registry.save("m", numbered(2))
    assert stored(registry) == {"m@1": 0, "m@2": 2}


def test_a_lock_that_is_never_freed_times_out(registry, monkeypatch):
    monkeypatch.setattr(disk, "LOCK_SECONDS", 0.05)
    with disk.locked(registry.path), ThreadPoolExecutor(1) as pool:
        with pytest.raises(RegistryError, match="Another program has been writing"):
            pool.submit(registry.save, "m", numbered(1)).result()
        assert stored(registry) == {"m@1": 0}


@posix
def test_a_file_that_is_open_in_h5py_can_be_read_and_replaced(registry):
    with h5py.File(registry.path) as file:
        registry.save("m", numbered(1))
        assert stored(registry) == {"m@1": 0, "m@2": 1}
        assert list(file["models"]) == ["1"]


@posix
def test_saving_follows_a_link_and_keeps_permissions(registry, tmp_path):
    link = tmp_path / "link.h5"
    link.symlink_to(registry.path)
    registry.path.chmod(0o660)
    os.utime(registry.path, (0, 0))
    sm.Registry(link).save("m", numbered(1))
    assert link.is_symlink()
    assert stat.S_IMODE(registry.path.stat().st_mode) == 0o660
    assert registry.path.stat().st_mtime > 0
    assert stored(registry) == {"m@1": 0, "m@2": 1}


def test_a_read_only_file_is_not_replaced(registry):
    registry.path.chmod(0o444)
    with pytest.raises(RegistryError, match="read-only"):
        registry.save("m", numbered(1))
    assert stored(registry) == {"m@1": 0}
