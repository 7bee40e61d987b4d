"""The table of methods. A new method is one module with an Estimator, and one line here."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from sysid_mpc.identify.problem import Estimator


@dataclass(frozen=True)
class Method:
    """An estimator, named as "module:function" so that it is imported on first use.

    ===========  ================================================================================================
    takes        the fields of a Structure that a user may set
    searched     when it joins a search unasked
    feedback     whether it is unbiased on data taken in closed loop
    refiner      a function (problem, candidate) -> candidate that carries a result on to the log's own rate
    relearns     whether its Structure holds so much of the data that each fold must start afresh
    sparse       whether it can use outputs that are measured only now and then
    weight       what one of its parameters counts for when the simpler of two models is sought
    single_run   the most rows that it takes, if it takes only one run
    cost         its time beside a subspace method's, so that the slowest can be started first
    starts_from  a method whose results it reuses
    ===========  ================================================================================================
    """

    where: str
    summary: str
    takes: tuple[str, ...] = ("order", "horizon")
    searched: Literal["always", "under feedback", "never"] = "always"
    feedback: bool = False
    refiner: str = ""
    relearns: bool = False
    sparse: bool = False
    weight: float = 1.0
    single_run: int = 0
    cost: int = 1
    starts_from: str = ""

    @property
    def estimate(self) -> Estimator:
        return load(self.where)


def load(where: str) -> Any:
    """The function "module:function" of this package."""
    module, function = where.split(":")
    return getattr(import_module(f"{__name__}.{module}"), function)


METHODS = {
    "process": Method(
        "process:estimate",
        "lags and a dead time for each pair",
        (),
        feedback=True,
        refiner="process:refine",
        sparse=True,
        weight=0.5,
        cost=7,
    ),
    "dsr": Method("dsr:estimate", "state space by Di Ruscio's subspace method"),
    "dsr-e": Method("dsr_e:estimate", "DSR for data taken under feedback", searched="under feedback", feedback=True),
    "n4sid": Method("n4sid:estimate", "state space from estimated state sequences"),
    "moesp": Method("moesp:estimate", "state space from the observability matrix"),
    "cva": Method("cva:estimate", "state space by canonical variates"),
    "arx": Method("arx:estimate", "difference equations with dead times", ("order",), feedback=True),
    "fir": Method("fir:estimate", "smooth step responses", ("horizon",), feedback=True, relearns=True, cost=8),
    "pem": Method(
        "pem:estimate", "state space refined by prediction error", feedback=True, cost=2, starts_from="n4sid"
    ),
    "parsim-k": Method("sippy:parsim_k", "SIPPY's PARSIM-K", searched="never", single_run=10_000, feedback=True),
    "parsim-s": Method("sippy:parsim_s", "SIPPY's PARSIM-S", searched="never", single_run=10_000),
    "parsim-p": Method("sippy:parsim_p", "SIPPY's PARSIM-P", searched="never", single_run=10_000),
    "armax": Method("sippy:armax", "SIPPY's ARMAX", ("order",), searched="never", single_run=10_000, feedback=True),
}
