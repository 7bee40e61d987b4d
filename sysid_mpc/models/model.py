"""A model as users meet it: its responses, with its analysis, its uncertainty and its display."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from sysid_mpc.common.arrays import Array, PerChannel, columns, per_channel, seconds
from sysid_mpc.common.display import Summarised, Summary
from sysid_mpc.common.errors import ModelError
from sysid_mpc.common.names import quoted
from sysid_mpc.models import analysis, structure
from sysid_mpc.models.initial_state import Past, continued
from sysid_mpc.models.linear_system import LinearSystem
from sysid_mpc.models.noise import rescale_noise, thin_noise, white_noise
from sysid_mpc.models.steady_state import at_rest
from sysid_mpc.models.summary import summary


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """95 % confidence bands, and models that the data would support as well.

    The last axis of a band runs over the inputs and then the measured disturbances.

    Attributes
    ----------
    times : ndarray, shape (points,)
        In seconds.
    step_low, step_high : ndarray, shape (points, outputs, inputs + disturbances)
    gain_low, gain_high : ndarray, shape (outputs, inputs + disturbances)
    draws : tuple of Model
        The plants of the Monte Carlo run.
    """

    times: Array
    step_low: Array
    step_high: Array
    gain_low: Array
    gain_high: Array
    draws: tuple["Model", ...] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(LinearSystem, Summarised):
    """An immutable model in discrete time, in engineering units around an operating point.

    This is the base of all kinds. `fit`, `import_model` and a `Registry` return them, and `StateSpace` makes one
    from matrices. The columns of a model's own matrices are the inputs and then the measured disturbances.
    Of a nonlinear model, the gains, poles and responses are those for small moves about its operating point.

    Attributes
    ----------
    kind : str
        Linear: "state-space", "process", "arx", "step-response" or "transfer-function". Nonlinear: "block-oriented"
        or "nonlinear-state-space".
    dt : float
        The sample time in seconds.
    inputs, outputs, disturbances : tuple of str
    units : dict
        The engineering unit of each signal that has one.
    u0, y0, d0 : ndarray
        The operating point.
    noise : Noise or None
        What the inputs do not explain.
    uncertainty : Uncertainty or None
    info : FitInfo
        Grades, warnings and scores of the fit, and in `ranges` the range in which each signal was tested.

    Examples
    --------
    >>> model = sm.fit(sm.generate("wood-berry", seed=1), "process")
    >>> model.gain().round().tolist()
    [[13.0, -19.0], [7.0, -19.0]]
    """

    uncertainty: Uncertainty | None = None

    def _summary(self) -> Summary:
        return summary(self)

    def simulate(self, u: ArrayLike, d: ArrayLike | None = None, *, start: Past | None = None) -> Array:
        """Simulate the outputs. A nonlinear model warns if a signal leaves the range in which it was tested.

        Parameters
        ----------
        u : array_like, shape (samples, inputs)
            The inputs, in engineering units. Each row is held until the next.
        d : array_like, shape (samples, disturbances), optional
            The measured disturbances. By default they stay at `d0`, or where `start` leaves them.
        start : Dataset, optional
            What was measured up to the sample before `u` begins. The state and the outputs' offsets are estimated from
            it. Without it, the plant starts from rest at the operating point.

        Returns
        -------
        ndarray, shape (samples, outputs)

        Examples
        --------
        >>> heater = sm.StateSpace([[0.5]], [[1.0]], [[1.0]], u0=40, y0=60)
        >>> heater.simulate([41, 41, 41])[:, 0].tolist()
        [60.0, 61.0, 61.5]
        >>> heater.simulate([40, 40, 40], start=sm.Dataset([42] * 9, [64] * 9))[:, 0].round(1).tolist()
        [64.0, 62.0, 61.0]
        """
        v = _signals(u, "u", self.inputs)
        loads = np.full((len(v), len(self.d0)), np.nan) if d is None else _signals(d, "d", self.disturbances)
        if len(loads) != len(v):
            raise ModelError(f"u has {len(v)} samples and d has {len(loads)}. They need the same number.")
        if loads.size:
            v = np.hstack([v, np.where(np.isnan(loads), self.d0, loads) if start is None else loads])
        y = self._run(v) if start is None else continued(self, start, v)
        self._check_range(v, y)
        return y

    def linearize(self, at: PerChannel | None = None) -> "Model":
        """Find the linear model for small moves about a steady state.

        Parameters
        ----------
        at : mapping or array_like, optional
            ``{signal: value}`` for any inputs, disturbances and outputs, or a value for each input. The other inputs
            move as little as will give those outputs. By default, the operating point.

        Returns
        -------
        Model
            Its `u0`, `d0` and `y0` are that steady state. A linear model keeps its responses.

        Examples
        --------
        >>> sm.StateSpace([[0.5]], [[1.0]], [[1.0]]).linearize({"y1": 6}).u0.tolist()
        [3.0]
        """
        independents = self.inputs + self.disturbances
        names = independents + self.outputs
        if isinstance(at, Mapping) or at is None:
            point = per_channel(at, names, "at")
        else:
            point = np.r_[per_channel(at, self.inputs, "at"), np.full(len(names) - len(self.inputs), np.nan)]
        return self._linearized(*np.split(point, [len(independents)]))

    def _linearized(self, v: Array, y: Array) -> "Model":
        return at_rest(self, v, y)

    def _check_range(self, v: Array, y: Array) -> None:
        """A linear model is the same everywhere."""

    def zeros(self) -> Array | None:
        """The transmission zeros from the inputs, in the z-plane; None if the model is too large to find them."""
        return structure.zeros(self)

    def ranks(self) -> structure.Ranks:
        """The numbers of `states`, and of those that are `controllable` and `observable`."""
        return structure.ranks(self)

    def rga(self) -> Array:
        """Bristol's relative gain array, of shape (outputs, inputs). It is infinite if the gain matrix is singular."""
        return analysis.rga(self.gain())

    def condition_number(self) -> float:
        """The condition number of the gain matrix, scaled so that engineering units do not enter it."""
        return analysis.condition_number(self.gain())

    def resample(self, dt: float) -> "Model":
        """Give the model another sample time, with the same step response wherever old and new samples meet.

        Parameters
        ----------
        dt : float
            In seconds.

        Returns
        -------
        Model
            Process and step-response models keep their kind. The others become a state space if one of modest size
            exists at the new rate, and otherwise their own step response. The noise model is kept exactly if `dt` is
            a multiple of the old sample time; otherwise only its white part is.

        Examples
        --------
        >>> sm.StateSpace([[0.5]], [[1.0]], [[1.0]]).resample(2).poles().real.tolist()
        [0.25]
        """
        dt = seconds(dt)
        if (factor := whole_ratio(dt, self.dt)) == 1:
            return self
        shared: dict[str, Any] = common_fields(self) | {"dt": dt}
        if self.noise is not None:
            shared["noise"] = thin_noise(self.noise, factor) if factor else white_noise(self.noise.covariance)
        if self.uncertainty is not None:
            draws = tuple(each.resample(dt) for each in self.uncertainty.draws)
            shared["uncertainty"] = replace(self.uncertainty, draws=draws)
        return self._resampled(shared)

    def _resampled(self, shared: dict[str, Any]) -> "Model":
        """With the `common_fields` and `dt` given. A kind whose parameters depend on the sample time overrides this."""
        return replace(self, **shared)

    @abstractmethod
    def _rescaled_fields(self, output_scale: Array, independent_scale: Array) -> dict[str, Any]: ...


_Kind = TypeVar("_Kind", bound=Model)


def _signals(values: ArrayLike, letter: str, names: tuple[str, ...]) -> Array:
    array = columns(values, letter, ModelError)
    if array.shape[1] != len(names):
        raise ModelError(
            f"{letter} has the shape {array.shape}, but the model needs (samples, {len(names)}): {quoted(names)}."
        )
    if not np.isfinite(array).all():
        raise ModelError(f"{letter} has missing or infinite values. Fill them in, or use validate on a Dataset.")
    return array


# These are functions, because every method of a model belongs to the public interface.


def common_fields(model: Model) -> dict[str, Any]:
    """The fields that all kinds share, as keyword arguments for a model of another kind."""
    return {field.name: getattr(model, field.name) for field in fields(Model)}


def whole_ratio(dt: float, unit: float) -> int:
    """dt / unit if that is a whole number, and otherwise 0."""
    ratio = dt / unit
    return round(ratio) if abs(ratio - round(ratio)) < 1e-9 * ratio else 0


def rescale(model: _Kind, output_scale: Array, independent_scale: Array) -> _Kind:
    """The model of the signals multiplied by these factors, without its uncertainty."""
    count = len(model.inputs)
    changes: dict[str, Any] = {
        "u0": model.u0 * independent_scale[:count],
        "d0": model.d0 * independent_scale[count:],
        "y0": model.y0 * output_scale,
        "noise": model.noise and rescale_noise(model.noise, output_scale),
        "uncertainty": None,
    }
    return replace(model, **changes | model._rescaled_fields(output_scale, independent_scale))
