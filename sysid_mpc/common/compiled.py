"""Compile a loop with numba, which loads slowly: the data and the linear models import this only where it runs."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """The function as machine code, which other threads may run beside. It is compiled at its first call.

    The code is kept on disk for later runs, unless no folder for that can be written. It is renewed only when the
    function's own file changes, so after editing one that another file calls, delete that file's `__pycache__`.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
        "no_cfunc_wrapper": True,
    }
    try:
        return cast(_Function, njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(_Function, njit(**options)(function))
