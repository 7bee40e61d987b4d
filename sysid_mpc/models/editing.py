"""Finish a model by hand: take pairs from another, make one nil, scale a gain, or type in a first-order curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from sysid_mpc.common.errors import ModelError, SettingsError
from sysid_mpc.common.names import find
from sysid_mpc.common.settings import Settings
from sysid_mpc.models.assembly import Piece, assembled
from sysid_mpc.models.model import Model
from sysid_mpc.models.process import ProcessModel

_Finite = Annotated[float, Field(allow_inf_nan=False)]
_Seconds = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_LONGEST = 1e6
"""Samples in a typed lag or dead time. More is a slip of the unit, and would fill the memory."""


class Edit(Settings):
    """The keywords of `edit_model`, which describes them. `source` is the name of a model."""

    output: str
    input: str | None = None
    source: str | None = None
    nil: bool = False
    scale: _Finite | None = None
    gain: _Finite | None = None
    time_constant: _Seconds | None = None
    dead_time: _Seconds | None = None

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if self.nil + sum(each is not None for each in (self.source, self.scale, self.gain)) != 1:
            raise ValueError("give one of source, nil, scale and gain.")
        if (self.gain is None) != (self.time_constant is None) or (self.gain is None and self.dead_time is not None):
            raise ValueError("a first-order curve needs a gain and a time_constant, and may have a dead_time.")
        if self.input is None and self.source is None:
            raise ValueError("name the input. Only a source can replace a whole output.")
        return self

    @property
    def in_words(self) -> str:
        if self.gain is not None:
            return f"typed in: gain {self.gain:g}, lag {self.time_constant:g} s, dead time {self.dead_time or 0:g} s"
        return "set to nil" if self.nil else f"taken from {self.source}" if self.source else f"scaled by {self.scale:g}"


def edit_model(
    model: Model,
    output: str,
    input: str | None = None,
    *,
    source: Model | None = None,
    nil: bool = False,
    scale: float | None = None,
    gain: float | None = None,
    time_constant: float | None = None,
    dead_time: float | None = None,
) -> Model:
    """A copy of a stable linear model with one pair, or one output, replaced. Give one kind of change in each call.

    A pair that is nil, scaled or typed in is graded "set by hand". No controller of that model passes until the model
    has passed a validation in which the pair's input moves.

    Parameters
    ----------
    model : Model
    output : str
    input : str, optional
        An input or a measured disturbance. Leave it out to take all of the output's pairs that `source` has.
    source : Model, optional
        Another fit or test, with the same names and units. Its pairs keep their bands and grades.
    nil : bool
        The input has no effect on the output.
    scale : float, optional
        A factor on the pair's response.
    gain, time_constant, dead_time : float, optional
        A first-order curve, with times in seconds. For an integrating output the gain is the slope per second.

    Returns
    -------
    Model
        Its ``info.scores["origins"]`` say where each pair came from.

    Examples
    --------
    >>> model = sm.StateSpace(0.9, [[0.1, 0.02]], 1.0)
    >>> edited = sm.edit_model(model, "y1", "u2", gain=-0.5, time_constant=30)
    >>> edited.gain().round(2).tolist(), edited.info.pairs[1].grade
    ([[1.0, -0.5]], 'set by hand')
    """
    for each in (model, source or model):
        if not isinstance(each, Model):
            raise SettingsError(
                f"A model is needed, such as one from fit or Registry.load, not a {type(each).__name__}."
            )
    sources = {described(source): source} if source else {}
    edit = Edit.among(locals() | {"source": next(iter(sources), None)})
    return edited(model, described(model), [edit], {name: (name, each) for name, each in sources.items()})


def described(model: Model) -> str:
    """Stands for the name of a model that is not registered."""
    logs = ", ".join(filter(None, model.info.sources))
    return (model.info.label or "a given model") + f" on {logs}" * bool(logs and model.info.method != "assembled")


def edited(model: Model, label: str, edits: Sequence[Edit], sources: Mapping[str, tuple[str, Model]]) -> Model:
    """The edits act in order. `sources` has each source's exact reference and its model, by the name in the edit."""
    independents, changes = model.inputs + model.disturbances, dict[tuple[int, int], Piece]()
    for edit in edits:
        i = find(edit.output, model.outputs, "output")
        columns = None if edit.input is None else [find(edit.input, independents, "input")]
        if edit.source is not None:
            changes |= _taken(model, i, columns, *sources[edit.source])
            continue
        j = find(edit.input or "", independents, "input")
        if edit.gain is not None:
            changes[i, j] = Piece(_first_order(model, i, edit), 0, 0, edit.in_words, by_hand=True)
        elif edit.nil:
            changes[i, j] = Piece(model, i, j, edit.in_words, 0.0, by_hand=True)
        else:
            own, factor = changes.get((i, j), Piece(model, i, j)), edit.scale or 0.0
            origin = f"{own.origin or own.earlier_origin(label)}, {edit.in_words}"
            changes[i, j] = replace(own, origin=origin, factor=own.factor * factor, by_hand=True)
    return assembled(model, label, changes) if changes else model


def _taken(model: Model, i: int, columns: list[int] | None, label: str, source: Model) -> dict[tuple[int, int], Piece]:
    ours, theirs = model.inputs + model.disturbances, source.inputs + source.disturbances
    try:
        row = find(model.outputs[i], source.outputs, "output")
        columns = columns or [j for j, name in enumerate(ours) if name in theirs] or [0]
        places = {j: find(ours[j], theirs, "input") for j in columns}
    except SettingsError as cause:
        raise SettingsError(f"{label}: {cause}") from None
    for name, other in ((model.outputs[i], source.outputs[row]), *((ours[j], theirs[k]) for j, k in places.items())):
        if (unit := model.units.get(name)) and source.units.get(other, unit) not in (unit, ""):
            raise ModelError(f'"{name}" is in {unit} here, but in {source.units[other]} in {label}. Use one unit.')
    pieces = {(i, j): Piece(source, row, k) for j, k in places.items()}
    return {at: replace(each, origin=each.earlier_origin(label)) for at, each in pieces.items()}


def _first_order(model: Model, i: int, edit: Edit) -> Model:
    values = (edit.gain, edit.time_constant, edit.dead_time, float(model.integrating[i]))
    gain, lag, dead_time, ramps = (np.full((1, 1), each or 0.0) for each in values)
    if max(lag, dead_time) > _LONGEST * model.dt:
        raise SettingsError(f"A time of over {_LONGEST:,.0f} samples cannot be simulated. Times are in seconds.")
    return ProcessModel(gain, lag, dead_time, model.dt, integrators=ramps)
