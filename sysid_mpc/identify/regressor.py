"""`fit` as a scikit-learn estimator, for GridSearchCV with TimeSeriesSplit."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from sysid_mpc.common.arrays import Array, columns
from sysid_mpc.common.errors import DataError
from sysid_mpc.common.names import find
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.identify.fitting import fit
from sysid_mpc.identify.preparation.records import bridged
from sysid_mpc.identify.validation import validate


class Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """`fit` as a scikit-learn estimator.

    X holds the inputs and y the outputs. Rows are consecutive samples, so never shuffle them. The parameters not listed
    here are those of `fit`.

    Parameters
    ----------
    dt : float
        The sample time in seconds.
    disturbances : sequence of str
        The columns of X that are measured but not manipulated. Those of an array are "u1", "u2" and so on.

    Attributes
    ----------
    model_ : Model

    Examples
    --------
    >>> data = sm.generate("wood-berry", seed=1)
    >>> sm.Regressor("arx", dt=data.dt).fit(data.u, data.y).score(data.u, data.y) > 0.9
    True
    """

    def __init__(
        self,
        method: str | Sequence[str] | None = None,
        *,
        dt: float = 1.0,
        disturbances: Sequence[str] = (),
        order: int | None = None,
        horizon: int | None = None,
        detrend: str | None = None,
        operating_point: Mapping[str, float] | None = None,
        integrating: Sequence[str] | None = None,
        nil: Mapping[str, Sequence[str]] | None = None,
        gain_sign: Mapping[str, Mapping[str, int]] | None = None,
        dead_time: Mapping[str, Mapping[str, float]] | None = None,
        time_to_steady_state: float | None = None,
        feedback: bool | None = None,
        direct_term: bool | None = None,
        keep_outliers: bool = False,
        nonlinear: bool = False,
    ) -> None:
        self.method = method
        self.dt = dt
        self.disturbances = disturbances
        self.order = order
        self.horizon = horizon
        self.detrend = detrend
        self.operating_point = operating_point
        self.integrating = integrating
        self.nil = nil
        self.gain_sign = gain_sign
        self.dead_time = dead_time
        self.time_to_steady_state = time_to_steady_state
        self.feedback = feedback
        self.direct_term = direct_term
        self.keep_outliers = keep_outliers
        self.nonlinear = nonlinear

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Identify the model. Signals take their names from pandas columns, and NaN is missing."""
        v = self._independents(X, reset=True)
        names = list(getattr(self, "feature_names_in_", [f"u{j + 1}" for j in range(v.shape[1])]))
        loads = [self.disturbances] if isinstance(self.disturbances, str) else self.disturbances
        at_d = [find(name, names, "column of X", DataError) for name in loads]
        at_u = [j for j in range(len(names)) if j not in at_d]
        self._columns, self._flat = (at_u, at_d), np.ndim(y) == 1
        data = self._dataset(v, y, self.dt, [names[j] for j in at_u], [names[j] for j in at_d], _names(y))
        options = {name: value for name, value in self.get_params().items() if name not in ("dt", "disturbances")}
        self.model_ = fit(data, **options)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """The free simulation from rest at the operating point, shaped like the y of `fit`."""
        check_is_fitted(self, "model_")
        v, (at_u, at_d) = self._independents(X), self._columns
        if np.isnan(v).all(axis=0).any():
            raise DataError("A column of X holds no numbers at all. The simulation needs every input.")
        v = bridged(v, ~np.isnan(v))
        y = self.model_.simulate(v[:, at_u], v[:, at_d])
        return y[:, 0] if self._flat else y

    def score(self, X: ArrayLike, y: ArrayLike) -> float:
        """R² of the free simulation, averaged over the outputs.

        A test fold starts in mid-run, so its initial state and offsets are estimated, as `validate` does. A scorer
        that is built on `predict` cannot do that.
        """
        check_is_fitted(self, "model_")
        model = self.model_
        data = self._dataset(self._independents(X), y, model.dt, model.inputs, model.disturbances, model.outputs)
        return float(np.mean([1 - (1 - output.fit / 100) ** 2 for output in validate(model, data).outputs]))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _independents(self, X: ArrayLike, reset: bool = False) -> Array:
        v = columns(X, "X", DataError)
        try:
            validate_data(self, X if np.ndim(X) == 2 else v, reset=reset, skip_check_array=True)
        except (TypeError, ValueError) as cause:
            raise DataError(str(cause)) from None
        return v

    def _dataset(
        self, v: Array, y: ArrayLike, dt: float, inputs: Sequence[str], loads: Sequence[str], outputs: Sequence[str]
    ) -> Dataset:
        at_u, at_d = self._columns
        return Dataset(v[:, at_u], y, dt, d=v[:, at_d], inputs=inputs, disturbances=loads, outputs=outputs)


def _names(y: Any) -> list[str]:
    """The names of a pandas frame's columns or of a series, if they are text."""
    names = list(getattr(y, "columns", [getattr(y, "name", None)]))
    return names if all(isinstance(name, str) for name in names) else []
