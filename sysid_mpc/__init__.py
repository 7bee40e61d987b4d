"""From a plant test to a verified model predictive controller.

The names in ``__all__`` are the public interface; subpackages are internal. Each name is imported on first use, so
that the command line starts without loading a numerical library. ``__init__.pyi`` lists them for type checkers.
"""

from importlib import import_module
from typing import Any

__version__ = "1.1.0"

_HOMES = {
    "Dataset": "data",
    "read_log": "data",
    "inspect_log": "data",
    "design_test": "data",
    "Model": "models",
    "StateSpace": "models",
    "edit_model": "models.editing",
    "fit": "identify",
    "validate": "identify",
    "Regressor": "identify.regressor",
    "Registry": "registry",
    "export_model": "exchange",
    "import_model": "exchange",
    "to_control": "exchange",
    "to_scipy": "exchange",
    "MPC": "control",
    "PID": "control",
    "LQI": "control",
    "GPC": "control",
    "ScheduledMPC": "control",
    "generate": "pipeline.generation",
    "verify_controller": "pipeline.verification",
    "register_controller": "pipeline.verification",
    "run_study": "pipeline.runner",
    "plot": "report",
    "write_report": "report",
    "SysidMpcError": "common.errors",
    "SysidMpcWarning": "common.errors",
}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
