"""What a model says of the plant: interaction, frequency response, poles and zeros, and where it holds."""

from collections.abc import Sequence

import numpy as np

from sysid_mpc.common.wording import duration, durations, number
from sysid_mpc.models import Model, NonlinearModel, realize
from sysid_mpc.models.analysis import condition_number, rga, singular
from sysid_mpc.models.structure import continuous, ranks
from sysid_mpc.report.blocks import Block, Cell, Facts, Table, present, table_of
from sysid_mpc.report.charts.dynamics import frequency_responses, poles_and_zeros
from sysid_mpc.report.charts.overlay import Drawn

_MOST_ROOTS = 30
_MOST_STATES = 600
_LARGE_RGA = 5.0


def blocks(overlay: Sequence[Drawn], peers: int = 1) -> list[Block]:
    """The first `peers` models get their own relative gains."""
    first = overlay[0]
    return present(
        _facts(first),
        *(_relative_gains(each, peers > 1, each is first) for each in overlay[: min(peers, 4)]),
        frequency_responses(overlay),
        poles_and_zeros(overlay),
        _roots(first),
        _signals(first.model),
    )


def _facts(drawn: Drawn) -> Facts:
    model = drawn.model
    items = {"Time to steady state": "never: unstable" if model.unstable else duration(drawn.settling_time)}
    if min(len(model.inputs), len(model.outputs)) > 1:
        items["Condition number"] = number(condition_number(model.gain()))
    if 0 < len(realize(model).A) <= _MOST_STATES:
        found = ranks(model)
        items |= {"Controllable states": f"{found.controllable} of {found.states}"}
        items |= {"Observable states": f"{found.observable} of {found.states}"}
    return Facts(items)


def _relative_gains(drawn: Drawn, named: bool, explained: bool) -> Table | None:
    model = drawn.model
    if min(len(model.inputs), len(model.outputs)) < 2:
        return None
    rows = []
    for output, row in zip(model.outputs, np.round(rga(model.gain()), 2) + 0.0, strict=True):
        best = np.argmin(np.abs(np.log(np.maximum(row, 1e-9))))
        cells = [
            Cell(f"{value:.2f}", "warning" if abs(value) > _LARGE_RGA else "plain", strong=j == best and value > 0)
            for j, value in enumerate(row)
        ]
        rows.append([Cell(output), *cells])
    caption = (
        "The input nearest to 1 (bold) suits an output best. A negative entry reverses its loop when the others "
        f"close, and entries beyond ±{_LARGE_RGA:g} make control very sensitive to model error."
    )
    if singular(model.gain()):
        caption = "The gain matrix is singular: no inputs move these outputs separately, and the array is infinite."
    title = "Relative gain array (RGA)" + f" of {drawn.label}" * named
    return Table(title, ["", *model.inputs], rows, caption * explained, matrix=True)


def _roots(drawn: Drawn) -> Table:
    listed, found, dt = [], drawn.zeros, drawn.model.dt
    for kind, roots in (("pole", drawn.model.poles()), ("zero", np.empty(0) if found is None else found)):
        upper = [complex(root) for root in continuous(roots, dt) if root.imag >= 0]
        listed += [(kind, 0j if abs(root) * dt < 1e-7 else root) for root in sorted(upper, key=abs)[:_MOST_ROOTS]]
    times = durations(1 / abs(root) if root else None for _, root in listed)
    rows = [_root_row(kind, root, time) for (kind, root), time in zip(listed, times, strict=True)]
    caption = f"In continuous time, slowest first; at most {_MOST_ROOTS} of each."
    caption += " The zeros of this model were not computed." * (found is None)
    return table_of(f"The poles and zeros of {drawn.label} in figures", rows, caption, folded=True)


def _root_row(kind: str, root: complex, time: str) -> dict[str, str | Cell]:
    at_origin = not root
    note: str | Cell = "integrator" * (at_origin and kind == "pole")
    if root.real > 0 and not at_origin:
        note = Cell("unstable" if kind == "pole" else "non-minimum phase", "warning", badge=True)
    return {
        "Kind": kind,
        "s (1/s)": "0" if at_origin else number(root.real) + f" ± {number(root.imag)}i" * bool(root.imag),
        "Time constant": "" if at_origin else time,
        "Damping": number(-root.real / abs(root), 2) if root.imag and not at_origin else "",
        "Note": note,
    }


def _signals(model: Model) -> Table:
    roles = (
        ("input", model.inputs, model.u0),
        ("disturbance", model.disturbances, model.d0),
        ("output", model.outputs, model.y0),
    )
    rows = []
    for role, names, levels in roles:
        for name, level in zip(names, levels, strict=True):
            low, high = model.info.ranges.get(name, (None, None))
            rows.append(
                {"Signal": name, "Role": role, "Unit": model.units.get(name, ""), "Operating point": number(level, 4)}
                | {"Tested from": number(low, 4), "to": number(high, 4)}
            )
    caption = "A linear model holds near its operating point, and has been tested only over these ranges."
    if isinstance(model, NonlinearModel):
        caption = "The model was tested over these ranges. Beyond them it goes on as a linear one would."
    return table_of("Where the model holds", rows, caption * bool(model.info.ranges), folded=len(rows) > 12)
