"""Where reviews run: at once for a rehearsal, or in a process of their own, so that they never hold up a live cycle."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace

from sysid_mpc.step_test.planning import Situation
from sysid_mpc.step_test.review import Review, review


class Reviewer:
    """Reviews at once. `submit` starts one, and `result` gives it once, when it is there."""

    def __init__(self) -> None:
        self._found: Review | None = None

    def submit(self, situation: Situation, last: Review) -> None:
        self._found = review(situation, last)

    def result(self) -> Review | None:
        found, self._found = self._found, None
        return found

    def close(self) -> None:
        """Nothing is left running."""


class BackgroundReviewer(Reviewer):
    """A review that fails, or whose process dies, leaves the last model standing and says why."""

    def __init__(self) -> None:
        self._pool, self._last = _started(), Review()
        self._running: Future[Review] | None = None

    def submit(self, situation: Situation, last: Review) -> None:
        self._last = replace(last, plan=None)
        with suppress(BrokenProcessPool):
            self._running = self._pool.submit(review, situation, self._last)
            return
        self._pool = _started()
        self._running = self._pool.submit(review, situation, self._last)

    def result(self) -> Review | None:
        if not ((running := self._running) and running.done()):
            return None
        self._running = None
        if cause := running.exception():
            return replace(self._last, trouble=f"The fit beside the test failed: {type(cause).__name__}: {cause}")
        return running.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _started() -> ProcessPoolExecutor:
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _prepare)
    pool.submit(int)  # so that it loads its libraries during the pretest
    return pool


def _prepare() -> None:
    """Ctrl-C is the parent's to act on, and this process must not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(0)

    threading.Thread(target=end_with_parent, daemon=True).start()
