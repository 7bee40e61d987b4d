"""Keep linear algebra to one thread, and spread independent work over the cores instead.

A fit makes thousands of small calls, between which the idle threads of numpy's and scipy's two BLAS libraries spin
against each other. One thread is faster, and its rounding does not depend on the number of cores.
"""

import multiprocessing
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  The controller sees only the libraries that are loaded.
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
ONLY_WORKER = "sysid-mpc worker"
"""The name of a child process that does all its parent's work, and so may use the cores."""
_MOST_CORES = 4
"""More gain little, since threads take turns at Python and each process needs memory of its own."""
_libraries = cache(ThreadpoolController)
_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, until the last of any overlapping blocks ends."""
    global _users
    with _lock:
        if not _users:
            _limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


def cores() -> int:
    """How many to use: one within a pool of processes or a parallel study, and no more than OMP_NUM_THREADS."""
    from joblib import cpu_count
    from joblib.parallel import get_active_backend

    pooled = multiprocessing.parent_process() and multiprocessing.current_process().name != ONLY_WORKER
    nested = getattr(get_active_backend()[0], "nesting_level", 0)
    if pooled or nested:
        return 1
    allowed = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return max(min(int(cpu_count()), _MOST_CORES, int(allowed) if allowed.isdecimal() else _MOST_CORES), 1)


def in_threads(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """The results in the order of the items. This suits work that is mostly compiled."""
    if (threads := cores()) == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
