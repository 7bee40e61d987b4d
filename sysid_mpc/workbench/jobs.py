"""Long work in a second process, so that the pages stay quick and a job can be stopped at any moment."""

import multiprocessing
import signal
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

from sysid_mpc.common.errors import SysidMpcError, SysidMpcWarning
from sysid_mpc.common.progress import Progress
from sysid_mpc.common.threads import ONLY_WORKER

_Result = TypeVar("_Result")
OUT_OF_MEMORY = "Out of memory. Use fewer rows or signals, a longer dt or a shorter horizon."


@dataclass
class Job:
    """`kind` names the button that started it."""

    kind: str
    doing: str
    done: int = 0
    total: int = 0


class Worker:
    """One job at a time. `errors` has the last failure of each kind, and `ended` counts the jobs that are over."""

    def __init__(self, lock: "threading.RLock") -> None:
        self.job: Job | None = None
        self.errors: dict[str, str] = {}
        self.ended, self._lock = 0, lock
        self._spawn()

    def start(self, job: Job, task: Callable[[Progress], _Result], finish: Callable[[_Result], None]) -> None:
        """`finish` takes the result, under the lock. It may start another job."""
        self.require_idle()
        if not self._process.is_alive():
            self._spawn()
        self.job = job
        self.errors.pop(job.kind, None)
        threading.Thread(target=self._follow, args=(job, self._pipe, task, finish), daemon=True).start()

    def require_idle(self) -> None:
        if self.job:
            raise SysidMpcError(f"The {self.job.kind} is still running. Wait for it, or cancel it.")

    def cancel(self) -> None:
        if self.job:
            self.job, self.ended = None, self.ended + 1
            self.close()
            self._spawn()

    def close(self) -> None:
        self._process.kill()
        self._process.join()

    def _spawn(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, name=ONLY_WORKER, args=(theirs,), daemon=True)
        self._process.start()
        theirs.close()

    def _follow(self, job: Job, pipe: Any, task: Any, finish: Callable[[Any], None]) -> None:
        try:
            pipe.send(task)
            while (message := pipe.recv())[0] == "progress":
                job.doing, job.done, job.total = message[1]
        except (EOFError, OSError):
            message = "error", "The process that did the work has ended, perhaps for lack of memory. Try again."
        except Exception as error:
            message = "error", explained(error)
        with self._lock:
            if self.job is not job:
                return
            self.job = None
            try:
                if message[0] == "error":
                    raise SysidMpcError(message[1])
                finish(message[1])
            except Exception as error:
                self.errors[job.kind] = explained(error)
            self.ended += 1


def explained(error: Exception) -> str:
    """In the command line's words. A fault of ours also leaves its traceback on the terminal."""
    if isinstance(error, SysidMpcError | MemoryError):
        return OUT_OF_MEMORY if isinstance(error, MemoryError) else str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}. This is a fault in sysid-mpc; the terminal has its traceback."


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore", SysidMpcWarning)  # the results repeat them
    import_module("sysid_mpc.workbench.tasks")
    with suppress(EOFError, OSError):
        while task := pipe.recv():
            try:
                pipe.send(("result", task(lambda *told: pipe.send(("progress", told)))))
            except Exception as error:
                pipe.send(("error", explained(error)))
