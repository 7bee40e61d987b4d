"""Models to and from python-control and scipy.signal."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ModelError, warn
from sysid_mpc.exchange import sampling
from sysid_mpc.exchange.options import ImportSettings, imported
from sysid_mpc.models import Model, NonlinearModel, StateSpace, realize, tangent
from sysid_mpc.models.serialisation import check_model

_MOST_STATES = 5000
_UNNAMED = re.compile(r"[uy]\[\d+\]")


def to_control(model: Model) -> Any:
    """A discrete `control.StateSpace` of deviations from the operating point; disturbances follow the inputs.

    python-control allows no full stop in a signal's name, so each becomes an underscore.

    Parameters
    ----------
    model : Model

    Returns
    -------
    control.StateSpace

    Examples
    --------
    >>> print(sm.to_control(sm.StateSpace(0.9, 0.2, 1.0, dt=5)).dcgain().round(3))
    2.0
    """
    import control

    system = matrices(model)
    roles = {"inputs": model.inputs + model.disturbances, "outputs": model.outputs}
    names = {role: [name.replace(".", "_") for name in given] for role, given in roles.items()}
    distinct = {role: given for role, given in names.items() if len(set(given)) == len(given)}
    return control.ss(*system, model.dt, **distinct)


def to_scipy(model: Model) -> Any:
    """A discrete `scipy.signal.StateSpace` of deviations from the operating point; disturbances follow the inputs.

    Parameters
    ----------
    model : Model

    Returns
    -------
    scipy.signal.StateSpace

    Examples
    --------
    >>> print(sm.to_scipy(sm.StateSpace(0.9, 0.2, 1.0, dt=5)).dt)
    5.0
    """
    from scipy import signal

    return signal.StateSpace(*matrices(model), dt=model.dt)


def linear(model: Model) -> Model:
    """For a format that holds only linear models."""
    if isinstance(model, NonlinearModel):
        message = "Only the linearisation at the operating point is exported. A .json file holds the nonlinear model."
        warn(message)
    return tangent(model)


def matrices(model: Model) -> tuple[Array, Array, Array, Array]:
    """A, B, C and D of any kind of model, with its dead times and past inputs as states."""
    check_model(model)
    model = linear(model)
    if (order := realize(model).expanded_order) > _MOST_STATES:
        raise ModelError(
            f"As plain matrices this model needs {order:,} states, one for each past input that it remembers. "
            "Export it as JSON or CSV, or resample it to a longer sample time first."
        )
    form = realize(model).expand()
    return form.A.copy(), form.B.copy(), form.C.copy(), form.D.copy()


def read(system: Any, settings: ImportSettings) -> Model:
    """The model of a python-control or scipy.signal system, continuous or discrete."""
    if hasattr(system, "to_tf") and hasattr(system, "gain"):  # scipy's zeros, poles and gain
        system = system.to_tf()
    transfer = not hasattr(system, "A")
    if not hasattr(system, "dt") or isinstance(system, Model) or (transfer and not hasattr(system, "num")):
        raise ModelError(
            "import_model takes a file's path, or a linear system from python-control or scipy.signal, "
            f"not a {type(system).__name__}. Bare matrices go to StateSpace(A, B, C, D, dt)."
        )
    unsampled = (
        sampling.realized(*_polynomials(system)) if transfer else StateSpace(*(getattr(system, m) for m in "ABCD"))
    )
    model = sampling.in_seconds(unsampled, _step(system, unsampled), settings.time_scale(), settings)
    return replace(
        sampling.without_spare_modes(model) if transfer else model,
        inputs=_names(system, "input_labels"),
        outputs=_names(system, "output_labels"),
        info=imported("transfer function" if transfer else "state space"),
    )


def _is_control(system: Any) -> bool:
    return hasattr(system, "input_labels")


def _polynomials(system: Any) -> tuple[Any, Any]:
    if _is_control(system):
        return system.num, system.den
    numerators = np.atleast_2d(system.num)  # scipy has one input, and one denominator for all outputs
    return [[row] for row in numerators], [[system.den]] * len(numerators)


def _step(system: Any, unsampled: StateSpace) -> float | None:
    """Both libraries write True for "discrete". None is "continuous" in scipy, and "either" in python-control."""
    if system.dt is None and _is_control(system) and unsampled.order:
        raise ModelError(
            "The system's dt is None, so it could be continuous or discrete. Build it with dt=0 or a time."
        )
    return None if system.dt is True else float(system.dt or 0)


def _names(system: Any, attribute: str) -> tuple[str, ...]:
    names = tuple(getattr(system, attribute, ()))
    return () if all(_UNNAMED.fullmatch(name) for name in names) else names
