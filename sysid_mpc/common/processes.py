"""Share independent tasks with helper processes, where threads would only take turns at the interpreter.

This process works through the tasks itself, and a helper joins in once it has loaded its libraries. So nobody waits for
a helper to start, and a task that a helper fails is simply done here. Every task sees a pickled copy of its data,
wherever it runs, which makes the results the same to the last bit on any number of cores.

The helpers are plain subprocesses. Unlike the pools of multiprocessing and joblib, they neither import the user's
script nor hold up its exit.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from pathlib import Path
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

from sysid_mpc.common.threads import cores

_Data = TypeVar("_Data")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_WORTH_STARTING = 0.5
"""Seconds of tasks that this process does alone first. A helper takes about two to start."""
_IDLE = 300.0
"""Seconds without a task after which a helper ends, and frees its memory."""
_numbers = count(1)


class Shared(Generic[_Data]):
    """Data for many tasks. Each process keeps its copy between them, with whatever they cache on it."""

    def __init__(self, data: _Data) -> None:
        self.number, self.pickled = next(_numbers), _pickled(data)

    @cached_property
    def copy(self) -> _Data:
        data: _Data = pickle.loads(self.pickled)
        return data


def in_processes(
    function: Callable[[_Data, _Item], _Result], shared: Shared[_Data], items: Sequence[_Item]
) -> Iterator[tuple[int, _Result]]:
    """Each item's place and result, as they finish. They are begun in order, so the longest should be first."""
    batch = _Batch(
        shared.number, shared.pickled, deque((k, _pickled((function, item))) for k, item in enumerate(items))
    )
    _helpers.offer(batch)
    try:
        for _ in items:
            own = _helpers.take(batch) if batch.finished.empty() else None
            k, task, result = (*own, b"") if own else batch.finished.get()
            if not result:
                start = time.perf_counter()
                result = _pickled(perform(task, shared.copy))
                _helpers.note(time.perf_counter() - start)
            yield k, pickle.loads(result)
    finally:
        _helpers.withdraw(batch)


def prepare_helpers(rehearsal: Callable[[], object]) -> None:
    """Have each new helper call this before it takes a task, to load what the tasks will need."""
    _helpers.rehearsal = rehearsal


def perform(task: bytes, data: Any) -> Any:
    function, item = pickle.loads(task)
    return function(data, item)


def _pickled(value: object) -> bytes:
    return pickle.dumps(value, pickle.HIGHEST_PROTOCOL)


@dataclass(eq=False)
class _Batch:
    """Tasks with their places. The result of one that is `finished` is empty if the helper failed."""

    number: int
    data: bytes
    waiting: deque[tuple[int, bytes]]
    finished: SimpleQueue[tuple[int, bytes, bytes]] = field(default_factory=SimpleQueue)


class _Helpers:
    """Each has a thread here that feeds it. `working` tells the batch that each is working on."""

    def __init__(self) -> None:
        self.working: dict[subprocess.Popen[bytes], _Batch | None] = {}
        self.rehearsal: Callable[[], object] = int
        self._changed, self._batches = threading.Condition(), list[_Batch]()
        self._seconds, self._broken = 0.0, not Path(sys.executable or "").name.lower().startswith("python")

    def offer(self, batch: _Batch) -> None:
        if cores() > 1:
            with self._changed:
                self._batches.append(batch)
                self._changed.notify_all()

    def take(self, batch: _Batch) -> tuple[int, bytes] | None:
        with self._changed:
            return batch.waiting.popleft() if batch.waiting else None

    def withdraw(self, batch: _Batch) -> None:
        """Helpers that are still at it, as after Ctrl-C, are stopped."""
        with self._changed:
            self._batches = [each for each in self._batches if each is not batch]
            for process in (process for process, own in self.working.items() if own is batch):
                process.kill()

    def note(self, seconds: float) -> None:
        """Count work that was done here, and start the helpers that are missing once there has been enough."""
        with self._changed:
            self._seconds += seconds
            while self._batches and self._seconds > _WORTH_STARTING and len(self.working) < cores() - 1:
                if self._broken or not self._start():
                    break

    def stop(self) -> None:
        with self._changed:
            processes = list(self.working)
            self._batches.clear()
        for process in processes:
            process.kill()
            process.wait()

    def _start(self) -> bool:
        paths = os.pathsep.join(str(Path(each).absolute()) for each in sys.path)
        try:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sysid_mpc.common.helper"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                cwd=sys.prefix,  # Windows cannot delete a folder in which a process runs.
                env=os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # With the flag below, this keeps Ctrl-C and console windows away from it.
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
        except OSError:
            self._broken = True
            return False
        self.working[process] = None
        threading.Thread(target=self._feed, args=(process,), daemon=True).start()
        return True

    def _feed(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdin and process.stdout
        ready, sent = False, 0
        with suppress(Exception), process:
            pickle.dump(self.rehearsal, process.stdin)
            process.stdin.flush()
            ready = pickle.load(process.stdout)
            while found := self._next(process):
                (batch, k, task), result = found, b""
                try:
                    pickle.dump(
                        (b"" if batch.number == sent else batch.data, task), process.stdin, pickle.HIGHEST_PROTOCOL
                    )
                    process.stdin.flush()
                    sent, result = batch.number, pickle.load(process.stdout)
                finally:
                    self.working[process] = None
                    batch.finished.put((k, task, result))
                del batch, found
        with self._changed:
            del self.working[process]
            self._seconds, self._broken = 0.0, self._broken or not ready

    def _next(self, process: "subprocess.Popen[bytes]") -> tuple[_Batch, int, bytes] | None:
        with self._changed:
            batch = self._changed.wait_for(lambda: next((each for each in self._batches if each.waiting), None), _IDLE)
            self.working[process] = batch
            return (batch, *batch.waiting.popleft()) if batch else None


_helpers = _Helpers()
atexit.register(_helpers.stop)
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_helpers.__init__)  # type: ignore[misc]
