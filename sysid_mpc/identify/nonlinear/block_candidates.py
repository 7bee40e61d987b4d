"""The block-oriented candidates: one from each structure's start, cross-validated."""

from dataclasses import replace
from functools import cached_property, partial

from sysid_mpc.common.threads import in_threads
from sysid_mpc.identify.nonlinear import block_search
from sysid_mpc.identify.nonlinear.block_search import Fit
from sysid_mpc.identify.nonlinear.blocks import Blocks
from sysid_mpc.identify.nonlinear.candidates import Contender, Data, fault
from sysid_mpc.identify.nonlinear.conversion import block_model
from sysid_mpc.identify.nonlinear.training import closest, trained
from sysid_mpc.models import Model, ProcessModel
from sysid_mpc.models.block_oriented import structure_name

LINEAR = "linear"
_STRUCTURES = ("hammerstein", "wiener", "wiener-hammerstein")
_SMALL = 12_000
"""Rows times pairs, up to which every structure's start is refined. Above, only the best is."""
_ITERATIONS = 40
_WELL_DETERMINED = 30
"""Independent samples for each parameter. With fewer, a structure chosen on all the data remembers each fold."""


class BlockCandidates:
    """`fits` has the refined models by the structure that each started as, the likeliest first."""

    def __init__(self, process: ProcessModel, best: Model, data: Data) -> None:
        self._starts, self.data = partial(block_search.linear_blocks, process, best), data
        self.linear, self.fits = self._starts(data.whole), dict[str, Fit]()
        self._small = len(data.whole.y) * data.whole.knowledge.nil.size <= _SMALL
        if not self.linear[0].sound:
            return
        found = zip(_STRUCTURES, in_threads(partial(block_search.first_fits, self.linear), _STRUCTURES), strict=True)
        firsts = {name: each for name, each in found if each and each.sound}
        if firsts and not self._small:
            firsts = {name: each for name, each in firsts.items() if each is closest(list(firsts.values()))}
        fits = dict(zip(firsts, in_threads(block_search.refined, firsts.values()), strict=True))
        for name in sorted(fits, key=lambda name: -block_search.criterion(fits[name], self.linear[-1])):
            if all(fits[name].model.parts.keys() != each.model.parts.keys() for each in self.fits.values()):
                self.fits[name] = fits[name]

    @property
    def likeliest(self) -> Fit | None:
        return next(iter(self.fits.values()), None)

    def contenders(self, most: int, variant: str = "") -> list[Contender]:
        """Of the likeliest structures, and last of the linear model that they started from."""
        fits = [*list(self.fits.items())[:most], (LINEAR, self.linear[-1])]
        return [self._contender(start, fit, variant) for start, fit in fits if fit.sound]

    @cached_property
    def _linear_by_fold(self) -> list[list[Fit]]:
        return list(in_threads(self._starts, self.data.held_out))

    def _contender(self, start: str, fit: Fit, variant: str) -> Contender:
        data, model = self.data, block_model(fit, self.data.units)

        def afresh(linear: list[Fit]) -> Fit:
            first = block_search.first_fits(linear, start) if linear[0].sound else None
            return block_search.refined(first) if first and first.sound else linear[-1]

        if structure_name(model) != LINEAR and self._small and fit.excursions < _WELL_DETERMINED * fit.model.size:
            refits = list(in_threads(afresh, self._linear_by_fold))
        else:
            refits = list(in_threads(lambda each: trained(fit.model, each, _ITERATIONS), data.held_out))
        details = ", ".join(filter(None, [_shape(fit.model), variant]))
        builders = [partial(block_model, each) for each in refits]
        found = Contender(structure_name(model), details, fit.model.size, partial(block_model, fit), builders)
        return replace(found, excluded=fault(model, fit, data)).scored(data)


def _shape(blocks: Blocks) -> str:
    order = max(blocks.parts[key].order for key in blocks.keys("pair"))
    behind = max((blocks.parts[key].order for key in blocks.keys("filter")), default=0)
    knots = max((len(blocks.parts[key].knots) for key in blocks.keys("input") + blocks.keys("output")), default=0)
    return f"order {order}" + f" and {behind}" * bool(behind) + f", {knots} knots" * bool(knots)
