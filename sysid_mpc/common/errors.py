"""The errors that a user can cause. A message says what was wrong, where, and what to try."""

import inspect
import warnings


class SysidMpcError(Exception):
    """The base of every error that a user can cause. Its message names the cause.

    Examples
    --------
    >>> try:
    ...     sm.MPC(sm.StateSpace(0.9, 0.1, 1.0), u_min=1, u_max=0)
    ... except sm.SysidMpcError as cause:
    ...     print("u_min" in str(cause))
    True
    """


class SettingsError(SysidMpcError):
    """An argument, flag or TOML key is wrong."""


class DataError(SysidMpcError):
    """A log cannot be read, or its data cannot be used."""


class ModelError(SysidMpcError):
    """A model cannot be built, identified or used in this way."""


class ControllerError(SysidMpcError):
    """No controller can be built from this model with these settings."""


class RegistryError(SysidMpcError):
    """The registry cannot be read or written, or lacks what was asked for."""


class SysidMpcWarning(UserWarning):
    """The work went on, but its result needs a second look.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=sm.SysidMpcWarning):
    ...     mpc = sm.MPC(sm.StateSpace(0.9, 0.1, 1.0))
    """


def warn(message: str) -> None:
    """Give a SysidMpcWarning, at the line of the user's own code that led to it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("sysid_mpc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SysidMpcWarning, stacklevel=level)
