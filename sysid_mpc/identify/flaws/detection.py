"""Try each kind of flaw in turn, and keep those that the data support."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sysid_mpc.identify.flaws.archives import held_inputs
from sysid_mpc.identify.flaws.censoring import Censored, expected
from sysid_mpc.identify.flaws.level_shifts import level_shifts, with_level_shifts
from sysid_mpc.identify.flaws.regression import OutputFit
from sysid_mpc.identify.flaws.valves import Valve, likeliest_valve
from sysid_mpc.identify.methods.process.estimator import output_model
from sysid_mpc.identify.preliminary import SEARCH_ROWS, PreparedData
from sysid_mpc.identify.preparation.records import Correction, Record, corrected, excerpt
from sysid_mpc.identify.preparation.scaling import Scaled

_EVIDENCE = 3.0
"""What a change of an input must gain in the criterion, in units of log(rows): two parameters and the search."""
_PROMISING = 10.0
"""A chi-square in the scan for valves, whose linearisation understates the gain."""
_EM_STEPS, _LOOKS = 2, 5
"""Rounds for censored samples, and for valves. Each costs a refit of the process model."""


def find_flaws(scaled: Scaled, prepared: PreparedData) -> tuple[Correction, ...]:
    """The corrections to the records, in the order in which they apply."""
    parts = excerpt(scaled.records, SEARCH_ROWS * prepared.factor)
    parts = tuple(each for each in parts if len(each.y) >= 3 * prepared.factor and each.measured.any())
    search = _Search(scaled, OutputFit.of_all(prepared, parts))
    search.held_inputs()
    search.censoring()
    # A shift can hide a valve, and a stuck move can pass for a shift. The simpler account goes first.
    search.valves()
    shifted = [with_level_shifts(each) for each in search.fits]
    if any(each.steps for each in shifted):
        search.fits = shifted
        search.valves()
    stops = [_end(scaled.records, part) for part in parts]
    return (*search.found, *(each for fit in search.fits for each in level_shifts(fit, stops, scaled.data.dt)))


class _Search:
    def __init__(self, scaled: Scaled, fits: list[OutputFit]) -> None:
        self.scaled, self.fits, self.logged = scaled, fits, fits[0].records
        self.found: list[Correction] = []
        self.needed = _EVIDENCE * math.log(sum(len(each.series.y) for each in fits) / len(fits))

    def held_inputs(self) -> None:
        """All at once, since one archive treats its tags alike and one wrong input spoils the fit of the others."""
        held = held_inputs(self.scaled.data.inputs, self.scaled.measurements)
        if held:
            self._keep_if_better(held, self.needed, afresh=True)
        for each in held if len(held) > 1 else ():
            flipped = [other for other in held if (other in self.found) != (other is each)]
            self._keep_if_better(flipped, self.needed, afresh=True)

    def censoring(self) -> None:
        plain, before = corrected(self.logged, self.found), self.found
        for _ in range(_EM_STEPS):
            if values := list(self._expected(plain)):
                self.found = [*before, *values]
                records, clipped = corrected(self.logged, self.found), {each.output for each in values}
                self.fits = [
                    fit.on(records) if i in clipped else replace(fit, records=records)
                    for i, fit in enumerate(self.fits)
                ]

    def valves(self) -> None:
        """Each further look at a valve starts from dynamics and a noise model that it bends less."""
        for independent in range(len(self.scaled.data.inputs)):
            for _ in range(_LOOKS):
                rest = [
                    each for each in self.found if not (isinstance(each, Valve) and each.independent == independent)
                ]
                best = likeliest_valve(self.fits, corrected(self.logged, rest), independent)
                needed = self.needed if len(rest) == len(self.found) else 1.0
                if best is None or best[1] < _PROMISING or not self._keep_if_better([*rest, best[0]], needed):
                    break

    def _keep_if_better(self, found: Sequence[Correction], needed: float, afresh: bool = False) -> bool:
        records = corrected(self.logged, found)
        fits = [each.on(records, afresh=afresh) for each in self.fits]
        gained = sum(old.fit.score - new.fit.score for old, new in zip(self.fits, fits, strict=True))
        if better := gained > needed:
            self.found, self.fits = list(found), fits
        return better

    def _expected(self, records: Sequence[Record]) -> Iterator[Censored]:
        scaled = self.scaled
        for record in records:
            kept, rows = scaled.measurements[record.source], slice(record.first, record.first + len(record.y))
            for i in np.flatnonzero(np.isfinite(kept.limits).any(axis=0)).tolist():
                logged = scaled.datasets[record.source].y[rows, i]
                sides = (logged >= kept.limits[1, i]).astype(int) - (logged <= kept.limits[0, i])
                if sides.any() and record.measured[:, i].sum() > 10 and scaled.data.outputs[i] not in kept.storage:
                    model = replace(output_model(self.fits[i].fit, self.fits[i].series.problem.dt), dt=scaled.data.dt)
                    limits = (kept.limits[:, i] - scaled.centre[scaled.outputs][i]) / scaled.spread[scaled.outputs][i]
                    yield expected(model, record, i, sides, limits)


def _end(records: Sequence[Record], part: Record) -> int:
    """The row at which the record that holds this part ends."""
    ends = (each.first + len(each.y) for each in records if each.source == part.source)
    return min(end for end in ends if end > part.first)
