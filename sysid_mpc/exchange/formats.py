"""The table of file formats, and import and export through it."""

import hashlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sysid_mpc.common.errors import DataError, ModelError
from sysid_mpc.common.files import replacing
from sysid_mpc.common.names import find, quoted
from sysid_mpc.exchange import aspen, json_file, matlab, step_table, systems
from sysid_mpc.exchange.options import IMPORTED, ImportSettings
from sysid_mpc.exchange.relabel import relabelled
from sysid_mpc.models import Model, StepResponseModel
from sysid_mpc.models.serialisation import check_model


@dataclass(frozen=True)
class Format:
    """How to read one kind of file, and how to write it if that is offered."""

    read: Callable[[Path, ImportSettings], Model]
    write: Callable[[Model, Path], None] | None = None
    text_options: tuple[str, ...] = ()


FORMATS = {
    ".mat": Format(matlab.read, matlab.write),
    ".json": Format(json_file.read, json_file.write, ("encoding",)),
    ".csv": Format(step_table.read, step_table.write, ("encoding", "decimal")),
    ".mdl": Format(aspen.read, None, ("encoding",)),
}

_UNSETTLED = 0.05
"""A step response has not settled if its last tenth still covers this share of its size."""


def export_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model for another program.

    Parameters
    ----------
    model : Model
    path : path
        Its suffix chooses the format: MATLAB .mat, .json, or a table of step responses as .csv. Only .json holds a
        nonlinear model; the others get its linearisation at the operating point, with a warning.

    Examples
    --------
    >>> sm.export_model(sm.StateSpace(0.9, 0.2, 1.0), "heater.mat")
    >>> sm.import_model("heater.mat").gain().round(3)
    array([[2.]])
    """
    check_model(model)
    writers = {suffix: each.write for suffix, each in FORMATS.items() if each.write}
    write = _by_suffix(Path(path), writers, "exported to")
    with replacing(path) as aside:
        write(model if write is json_file.write else systems.linear(model), aside)


def import_model(
    source: str | os.PathLike[str] | Any,
    *,
    dt: float | None = None,
    time_unit: str | None = None,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    disturbances: Sequence[str] | None = None,
    integrating: Sequence[str] | None = None,
    operating_point: Mapping[str, float] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Model:
    """Read a model that was made elsewhere.

    Parameters
    ----------
    source : path or system
        A .mat, .json, .csv or Aspen .mdl file, or a python-control or scipy.signal system.
    dt : float, optional
        In seconds: the sample time for a continuous model, or a new one for a discrete model.
    time_unit : "ms", "s", "min", "h" or "d", optional
        The source's unit of time, if it does not state one.
    inputs, outputs : sequence of str, optional
        Names for the signals, in the source's order.
    disturbances : sequence of str, optional
        The source's inputs that are measured but not manipulated.
    integrating : sequence of str, optional
        The outputs of a step-response table that go on ramping after its last row.
    operating_point : mapping, optional
        Values by signal name. The others keep the source's, or else zero.
    encoding : str, optional
        Of a text file that is neither Unicode nor Windows-1252.
    decimal : "." or ",", optional
        A table's decimal mark, if its numbers leave that open.

    Returns
    -------
    Model
        What had to be assumed is listed in its `info.warnings`.

    Examples
    --------
    >>> from scipy import signal
    >>> sm.import_model(signal.lti([2], [30, 1]), dt=1).gain().round(3)
    array([[2.]])
    """
    roles = {"inputs": inputs, "outputs": outputs, "disturbances": disturbances, "integrating": integrating}
    text = {"encoding": encoding, "decimal": decimal}
    settings = ImportSettings.parse(
        {"dt": dt, "time_unit": time_unit, "operating_point": operating_point} | roles | text
    )
    if not isinstance(source, str | os.PathLike):
        _refuse_unused(text, ())
        return _finished(systems.read(source, settings), settings)
    path = Path(source)
    form = _by_suffix(path, FORMATS, "imported from")
    _refuse_unused(text, form.text_options)
    try:
        checksum = hashlib.sha256(path.read_bytes()).hexdigest()
        model = _finished(form.read(path, settings), settings)
    except OSError as cause:
        raise ModelError(f"{path} cannot be read: {cause.strerror or cause}. Check the path.") from None
    except (ModelError, DataError) as cause:
        raise ModelError(f"{path}: {cause}") from None
    if model.info.method != IMPORTED or model.info.sources:
        return model
    return replace(model, info=replace(model.info, sources={path.name: checksum}))


def _by_suffix(path: Path, table: Mapping[str, Any], what: str) -> Any:
    if path.suffix.lower() not in table:
        raise ModelError(f"{path}: a model can be {what} a file whose name ends in one of {quoted(table)}.")
    return table[path.suffix.lower()]


def _refuse_unused(options: Mapping[str, Any], used: tuple[str, ...]) -> None:
    for name, value in options.items():
        if value is not None and name not in used:
            raise ModelError(f"--{name} does not apply to this kind of source. Leave it out.")


def _finished(model: Model, settings: ImportSettings) -> Model:
    model = relabelled(model, settings)
    if isinstance(model, StepResponseModel):
        model = _with_ramps(model, settings.integrating)
    elif settings.integrating is not None:
        raise ModelError(f"--integrating is for step responses, and this is a {model.kind} model. Leave it out.")
    return model if settings.dt is None else model.resample(settings.dt)


def _with_ramps(model: StepResponseModel, integrating: Sequence[str] | None) -> Model:
    """Let the named outputs go on at the slope of their last tenth, and warn of others that are still moving there."""
    curves, slopes = model.coefficients, model.slopes.copy()
    tenth = max(1, len(curves) // 10)
    rise = curves[-1] - curves[-1 - tenth]
    for name in integrating or ():
        if not slopes[i := find(name, model.outputs, "output", ModelError)].any():
            slopes[i] = rise[i] / (tenth * model.spacing)
    moving = (np.abs(rise) > _UNSETTLED * np.abs(curves).max(axis=0)).any(axis=1) & ~slopes.any(axis=1)
    warnings = model.info.warnings
    if moving.any() and model.info.method == IMPORTED and not model.info.sources:
        warnings += (
            f"The response of {quoted(np.array(model.outputs)[moving])} is still moving at its end, and is held there. "
            "Give a longer response, or name an output that ramps with --integrating.",
        )
    return replace(model, slopes=slopes, info=replace(model.info, warnings=warnings))
