"""Give an imported model the names, roles and operating point that its source lacks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import per_channel
from sysid_mpc.common.errors import ModelError
from sysid_mpc.common.names import find, quoted
from sysid_mpc.exchange.options import ImportSettings
from sysid_mpc.models import Model, NonlinearModel
from sysid_mpc.models.serialisation import array_names

_NOT_PER_INDEPENDENT = {"dt", "spacing", "u0", "d0", "y0", "A", "C", "a", "times"}
_BY_PAIR_FIRST = {"numerators", "sections"}


def relabelled(model: Model, settings: ImportSettings) -> Model:
    """Names that the model has are matched by name. Other names replace its own, in order."""
    own = model.inputs + model.disturbances
    disturbances = model.disturbances if settings.disturbances is None else settings.disturbances
    inputs = settings.inputs
    if inputs is None:
        disturbances = tuple(own[find(name, own, "input", ModelError)] for name in disturbances)
        inputs = tuple(name for name in own if name not in disturbances)
    independents = inputs + disturbances
    by_name = sorted(independents) == sorted(own)
    names = _renaming(model.outputs, settings.outputs or model.outputs, "outputs")
    names |= {} if by_name else _renaming(own, independents, "inputs and disturbances")
    order = [own.index(name) for name in independents] if by_name else list(range(len(own)))
    point = {}
    for name, value in (settings.operating_point or {}).items():
        signals = independents + tuple(names[output] for output in model.outputs)
        point[signals[find(name, signals, "signal", ModelError)]] = value
    return _rebuilt(model, names, order, len(inputs), point)


def _renaming(own: tuple[str, ...], given: tuple[str, ...], what: str) -> dict[str, str]:
    if len(given) != len(own):
        raise ModelError(f"The model's {what} are {quoted(own)}, but {quoted(given)} were given. Give one name each.")
    if moved := [new for old, new in zip(own, given, strict=True) if new != old and new in own]:
        raise ModelError(f'"{moved[0]}" would become the name of another signal. Keep the order of {quoted(own)}.')
    return dict(zip(own, given, strict=True))


def _rebuilt(model: Model, names: dict[str, str], order: list[int], inputs: int, point: dict[str, float]) -> Model:
    """The model with its inputs in `order`, of which the first `inputs` are manipulated."""
    own = model.inputs + model.disturbances
    independents = tuple(names.get(own[j], own[j]) for j in order)
    outputs = tuple(names.get(name, name) for name in model.outputs)
    centre = per_channel(
        point, independents + outputs, "operating_point", np.r_[np.r_[model.u0, model.d0][order], model.y0]
    )
    u0, d0, y0 = np.split(centre, [inputs, len(independents)])
    if isinstance(model, NonlinearModel) and (point or order != sorted(order)):
        raise ModelError("A nonlinear model keeps the order of its inputs and its operating point. Only rename them.")
    changes = {} if isinstance(model, NonlinearModel) else _reordered(model, order)
    if (bands := model.uncertainty) is not None:
        draws = tuple(_rebuilt(draw, names, order, inputs, point) for draw in bands.draws)
        changes["uncertainty"] = replace(bands, draws=draws, **_reordered(bands, order))
    info = model.info
    pairs = (replace(p, input=names.get(p.input, p.input), output=names.get(p.output, p.output)) for p in info.pairs)
    scores = {key: _renamed(each, names) if isinstance(each, Mapping) else each for key, each in info.scores.items()}
    changes["info"] = replace(info, pairs=tuple(pairs), ranges=_renamed(info.ranges, names), scores=scores)
    changes |= {"inputs": independents[:inputs], "disturbances": independents[inputs:], "outputs": outputs}
    return replace(model, u0=u0, d0=d0, y0=y0, units=_renamed(model.units, names), **changes)


def _reordered(owner: Any, order: list[int]) -> dict[str, Any]:
    names = (name for name in array_names(owner) if name not in _NOT_PER_INDEPENDENT)
    return {name: np.take(getattr(owner, name), order, axis=1 if name in _BY_PAIR_FIRST else -1) for name in names}


def _renamed(table: Mapping[str, Any], names: dict[str, str]) -> dict[str, Any]:
    return {names.get(name, name): value for name, value in table.items()}
