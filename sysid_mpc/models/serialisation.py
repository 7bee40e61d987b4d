"""Take a model apart into plain data and arrays, and put it together again.

The keys are the models' field names, so those names are part of the registry's format and of the exported files.
"""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np

from sysid_mpc.common import strict_json
from sysid_mpc.common.arrays import Array, frozen
from sysid_mpc.common.errors import ModelError
from sysid_mpc.common.names import quoted
from sysid_mpc.models import (
    ArxModel,
    BlockOrientedModel,
    FitInfo,
    Model,
    Noise,
    NonlinearStateSpace,
    Pair,
    ProcessModel,
    Ranked,
    StateSpace,
    StepResponseModel,
    TransferFunctionModel,
    Uncertainty,
)

_LINEAR = (StateSpace, ArxModel, ProcessModel, StepResponseModel, TransferFunctionModel)
KINDS: dict[str, type[Model]] = {each.kind: each for each in (*_LINEAR, BlockOrientedModel, NonlinearStateSpace)}

Description: TypeAlias = dict[str, Any]
Arrays: TypeAlias = dict[str, Array]
"""Arrays by path, such as "A" or "noise/K"."""

_LABELS = ("inputs", "outputs", "disturbances", "units")
_INHERITED = ("dt", "u0", "y0", "d0")
_NOT_ARRAYS = {*_LABELS, "info", "noise", "uncertainty", "draws"}


def check_model(model: Model) -> None:
    """Refuse anything but a model of one of the known kinds."""
    if not isinstance(model, Model) or model.kind not in KINDS:
        raise ModelError(f"A model from fit, StateSpace or import_model is needed, not a {type(model).__name__}.")


def split(model: Model) -> tuple[Description, Arrays]:
    """Everything that `model` holds."""
    check_model(model)
    description = {"kind": model.kind, **{name: getattr(model, name) for name in _LABELS}, "info": asdict(model.info)}
    arrays = _arrays_of(model)
    if model.noise is not None:
        arrays |= _under("noise/", _arrays_of(model.noise))
    if model.uncertainty is not None:
        arrays |= _under("uncertainty/", _arrays_of(model.uncertainty))
        draws = [_differences(split(draw), description, arrays) for draw in model.uncertainty.draws]
        description["draws"] = []
        for number, (batch, stacked) in enumerate(_batches(draws), 1):
            description["draws"].append(batch)
            arrays |= _under(f"draws/{number}/", stacked)
    return description, arrays


def join(description: Mapping[str, Any], arrays: Arrays) -> Model:
    """The inverse of `split`."""
    kind = KINDS.get(description["kind"])
    if kind is None:
        raise _newer(f'is of the kind "{description["kind"]}"')
    own: dict[str, Any] = {path: array for path, array in arrays.items() if "/" not in path}
    if unknown := own.keys() - set(array_names(kind)):
        raise _newer(f"has {quoted(sorted(unknown))}")
    if noise := _within("noise/", arrays):
        own["noise"] = Noise(**_known(Noise, noise))
    if bands := _known(Uncertainty, _within("uncertainty/", arrays)):
        bands = {name: frozen(band, name, ModelError) for name, band in bands.items()}
        own["uncertainty"] = Uncertainty(**bands, draws=tuple(_draws(description, arrays)))
    return kind(**own, **{name: description[name] for name in _LABELS}, info=_info(description["info"]))


def array_names(kind: Any) -> list[str]:
    """The numeric fields of a kind of model, of Noise or of Uncertainty."""
    return [field.name for field in fields(kind) if field.name not in _NOT_ARRAYS]


def _arrays_of(owner: Any) -> Arrays:
    return {name: np.asarray(getattr(owner, name)) for name in array_names(owner)}


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {prefix + path: array for path, array in arrays.items()}


def _within(prefix: str, arrays: Arrays) -> Arrays:
    return {path.removeprefix(prefix): array for path, array in arrays.items() if path.startswith(prefix)}


def _differences(
    draw: tuple[Description, Arrays], description: Description, arrays: Arrays
) -> tuple[Description, Arrays]:
    """A draw without the names, sample time and operating point that it shares with its model."""
    own, numbers = draw
    return (
        {key: value for key, value in own.items() if key not in _LABELS or value != description[key]},
        {path: a for path, a in numbers.items() if path not in _INHERITED or a.tobytes() != arrays[path].tobytes()},
    )


def _batches(draws: list[tuple[Description, Arrays]]) -> Iterator[tuple[Description, Arrays]]:
    """Neighbours that differ only in their numbers, stacked along a new first axis."""

    def form(draw: tuple[Description, Arrays]) -> Any:
        return strict_json.dumps(draw[0]), {path: array.shape for path, array in draw[1].items()}

    for _, alike in groupby(draws, form):
        descriptions, arrays = zip(*alike, strict=True)
        stacked = {path: np.stack([each[path] for each in arrays]) for path in arrays[0]}
        yield {"count": len(arrays), **descriptions[0]}, stacked


def _draws(description: Mapping[str, Any], arrays: Arrays) -> Iterator[Model]:
    labels, inherited = {name: description[name] for name in _LABELS}, {name: arrays[name] for name in _INHERITED}
    for number, batch in enumerate(description.get("draws", ()), 1):
        stacked = _within(f"draws/{number}/", arrays)
        for i in range(batch["count"]):
            yield join(labels | batch, inherited | {path: array[i] for path, array in stacked.items()})


def _info(table: Mapping[str, Any]) -> FitInfo:
    given = _known(FitInfo, table)
    given["ranges"] = {name: tuple(ends) for name, ends in table.get("ranges", {}).items()}
    for name, row in (("pairs", Pair), ("ranking", Ranked)):
        given[name] = tuple(row(**_known(row, each)) for each in table.get(name, ()))
    return FitInfo(**given)


def _known(kind: Any, table: Mapping[str, Any]) -> dict[str, Any]:
    """The entries that are fields of `kind`. A later release may record more about a fit than this one shows."""
    given = {field.name: table[field.name] for field in fields(kind) if field.name in table}
    return {name: tuple(value) if isinstance(value, list) else value for name, value in given.items()}


def _newer(what: str) -> ModelError:
    return ModelError(f"The model {what}, which this release does not know. Upgrade sysid-mpc to use it.")


def same_model(one: Model, other: Model) -> bool:
    """Whether two models would be stored alike, bit for bit."""
    (first, ours), (second, theirs) = split(one), split(other)
    return (
        strict_json.dumps(first) == strict_json.dumps(second)
        and ours.keys() == theirs.keys()
        and all(np.array_equal(ours[path], theirs[path], equal_nan=True) for path in ours)
    )
