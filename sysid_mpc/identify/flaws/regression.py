"""The process model of each output, fitted again as the records are corrected."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.identify.methods.process.estimator import selected_terms
from sysid_mpc.identify.methods.process.regression import Fit, Setup, optimise
from sysid_mpc.identify.methods.process.series import Series
from sysid_mpc.identify.methods.process.stepwise import explain, renoise, stepwise
from sysid_mpc.identify.methods.process.term import Term
from sysid_mpc.identify.preliminary import PreparedData
from sysid_mpc.identify.preparation.records import Record, averaged, pose
from sysid_mpc.identify.problem import Problem


@dataclass(frozen=True, eq=False)
class OutputFit:
    """One output's fit to `records`, which are at the log's rate and are averaged like those of the `prepared`.

    Each of the `steps` (record, averaged row) is an input after the real ones: a unit step that stands for a load.
    """

    prepared: PreparedData
    records: tuple[Record, ...]
    fit: Fit
    steps: tuple[tuple[int, int], ...] = ()

    @classmethod
    def of_all(cls, prepared: PreparedData, records: Sequence[Record]) -> list["OutputFit"]:
        """The first fit of each output."""
        problem, ramps = _posed(prepared, records, ()), prepared.problem.knowledge.integrating
        setups = (selected_terms(prepared.problem, i, bool(each))[1] for i, each in enumerate(ramps))
        return [cls(prepared, tuple(records), Fit(_moved(each, problem))) for each in setups]

    @property
    def series(self) -> Series:
        return self.fit.setup.series

    def on(self, records: Sequence[Record], *, afresh: bool = False) -> "OutputFit":
        """Fitted to other versions of the records, from the present terms or `afresh`."""
        setup = _moved(self.fit.setup, _posed(self.prepared, records, self.steps))
        if afresh:
            setup = replace(explain(setup.series)[1], series=setup.series, floor=setup.floor)
        return replace(self, records=tuple(records), fit=stepwise(renoise(optimise(setup), setup.floor)))

    def with_step(self, record: int, row: int, lag: float) -> "OutputFit":
        """With a load that starts near this averaged row. Its step is put earlier, so that a delay can place it."""
        margin = min(row - 1, int(lag) + 5)
        steps, independent = (*self.steps, (record, row - margin)), self.records[0].v.shape[1] + len(self.steps)
        setup = _moved(self.fit.setup, _posed(self.prepared, self.records, steps))
        setup = setup.including(Term(independent, (lag,), float(margin), integrator=self.series.integrating))
        return replace(self, steps=steps, fit=renoise(optimise(setup), setup.floor))

    def regrown(self) -> "OutputFit":
        return replace(self, fit=stepwise(self.fit))

    def on_grid(self, signals: Sequence[Array]) -> Array:
        """Other versions (count, samples) of one input in each record, as the series would hold them."""
        factor, parts = self.prepared.factor, []
        for k in self.series.used:
            rows = signals[k].shape[1] // factor
            part = signals[k][:, : rows * factor].reshape(-1, rows, factor).mean(axis=2)
            parts.append(part - part[:, :1])
        return np.hstack(parts)


def _moved(setup: Setup, problem: Problem) -> Setup:
    """The same terms and noise on other records."""
    return replace(setup, series=replace(setup.series, problem=problem, records=problem.records))


def _posed(prepared: PreparedData, records: Sequence[Record], steps: Sequence[tuple[int, int]]) -> Problem:
    extended = []
    for k, record in enumerate(averaged(each, prepared.factor) for each in records):
        loads = [(np.arange(len(record.y)) >= row) * float(k == own) for own, row in steps]
        extended.append(replace(record, v=np.column_stack([record.v, *loads])))
    known, more = prepared.problem.knowledge, ((0, 0), (0, len(steps)))
    known = replace(
        known,
        nil=np.pad(known.nil, more),
        sign=np.pad(known.sign, more),
        dead_time=np.pad(known.dead_time, more, constant_values=np.nan),
    )
    return pose(extended, prepared.problem.dt, known, prepared.problem.time_scale, prepared.how)
