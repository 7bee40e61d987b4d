"""Keep linear algebra to one thread, and spread independent work over the cores instead.

A fit makes thousands of small calls, between which the idle threads of numpy's and scipy's two BLAS libraries spin
against each other. One thread is faster, and its rounding does not depend on the number of cores.
"""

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
_MOST_THREADS = 4
"""The parts of a fit that run in Python take turns, so more threads gain little."""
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


def in_threads(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """The results in the order of the items. Within a parallel study, whose workers have the cores, it uses one."""
    from joblib import cpu_count
    from joblib.parallel import get_active_backend

    nested = getattr(get_active_backend()[0], "nesting_level", 0)
    if (threads := 1 if nested else min(cpu_count(), _MOST_THREADS)) == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
