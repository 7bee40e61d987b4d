"""What a validation gives back."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.display import Summarised, Summary
from sysid_mpc.common.plain import plain
from sysid_mpc.common.wording import number
from sysid_mpc.models import Model


@dataclass(frozen=True, eq=False)
class OutputScore:
    """One output's figures. Fits are in percent: 100 is perfect, and 0 no better than the output's mean.

    Attributes
    ----------
    name : str
    fit, rmse : float
        Of the free simulation, which sees the inputs alone.
    explained : float
        Its fit to what the offset and the initial state leave.
    prediction_fit, prediction_rmse : float
        Of the prediction `horizon` samples ahead, which also sees earlier outputs.
    innovation_rms : float
        Of the prediction one sample ahead.
    model_error : float
        The error that the inputs account for beyond chance, in percent of the response.
    gain_ratios : dict
        For each input, its effect in the data over that in the model; NaN if the data do not show it.
    white, independent : bool
        Whether the correlations of the one-step errors, with themselves and with the inputs, stay within their
        bounds. Those of a perfect model do so at all lags together in 99 logs of 100.
    autocorrelation : ndarray, shape (lags,)
        From lag 1.
    cross_correlation : ndarray, shape (lags + 1, inputs + disturbances)
        With the signals 0, 1, ... samples earlier.
    """

    name: str
    fit: float
    rmse: float
    explained: float
    prediction_fit: float
    prediction_rmse: float
    innovation_rms: float
    model_error: float
    gain_ratios: dict[str, float]
    white: bool
    independent: bool
    autocorrelation: Array
    autocorrelation_bound: float
    cross_correlation: Array
    cross_correlation_bounds: Array


@dataclass(frozen=True, eq=False)
class Trace:
    """One dataset beside the model. Times are in seconds, columns in the model's order, and NaN is missing."""

    name: str
    sha256: str
    times: Array
    drivers: Array
    measured: Array
    simulated: Array
    predicted: Array


@dataclass(frozen=True, eq=False, repr=False)
class Validation(Summarised):
    """A model held against data.

    Attributes
    ----------
    reasons : tuple of str
        Why the model is not fit for control; empty if it is.
    notes : tuple of str
        What else to know.
    outputs : tuple of OutputScore
    horizon : int
        Of the predictions, in samples.
    dt : float
    samples : int
    units : dict
    traces : tuple of Trace
        The measured, simulated and predicted series of each dataset.
    model : Model
        The model that was validated.
    moved : tuple of str
        The inputs and disturbances that moved in the data, and whose pairs were therefore tested.
    """

    reasons: tuple[str, ...]
    notes: tuple[str, ...]
    outputs: tuple[OutputScore, ...]
    horizon: int
    dt: float
    samples: int
    units: dict[str, str]
    traces: tuple[Trace, ...]
    model: Model
    moved: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        """Whether the model is fit for control."""
        return not self.reasons

    @property
    def fit(self) -> float:
        """The free simulation's fit in percent, averaged over the outputs."""
        return float(np.mean([each.fit for each in self.outputs]))

    def summary(self) -> dict[str, Any]:
        """The verdict and the figures as plain data, without the series."""
        names = [each.name for each in fields(OutputScore) if "correlation" not in each.name]
        outputs = [{name: getattr(each, name) for name in names} for each in self.outputs]
        top = {name: getattr(self, name) for name in ("passed", "reasons", "notes", "fit", "horizon", "dt", "samples")}
        return dict(plain(top | {"moved": self.moved, "outputs": outputs}))

    def _summary(self) -> Summary:
        header = ("output", "free-simulation fit", "RMSE", f"{self.horizon}-step prediction fit")
        rows = [(o.name, f"{o.fit:.1f} %", number(o.rmse), f"{o.prediction_fit:.1f} %") for o in self.outputs]
        heading = "Fit for control." if self.passed else "Not fit for control."
        return Summary(heading, header, rows, range(1, 4), self.reasons + self.notes)
