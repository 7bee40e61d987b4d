"""The base of all models: named signals, an operating point, and the responses in time and frequency.

As in DMC, the `independents` are the independent variables: the inputs, followed by the measured disturbances. Where
the two need not be told apart, as in the estimators, the text calls them all inputs, and the equations call them v.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from sysid_mpc.common.arrays import Array, frozen, per_channel, seconds, whole
from sysid_mpc.common.errors import ModelError
from sysid_mpc.common.names import channel_names, require_distinct
from sysid_mpc.models.fit_info import FitInfo
from sysid_mpc.models.noise import Noise
from sysid_mpc.models.realization import INTEGRATOR_TOLERANCE, Realization

UNSET: Any = None
"""Default of an array field that `__post_init__` fills in."""


class _Sampled(ABC):
    """Declares `dt` outside the dataclass, so that each kind places it after its own matrices."""

    dt: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearSystem(_Sampled):
    """What the analysis of a model rests on. `Model` adds that analysis, and describes the fields."""

    kind: ClassVar[str]

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    disturbances: tuple[str, ...] = ()
    units: dict[str, str] = field(default_factory=dict)
    u0: Array = UNSET
    y0: Array = UNSET
    d0: Array = UNSET
    noise: Noise | None = None
    info: FitInfo = field(default_factory=FitInfo)

    def __post_init__(self) -> None:
        self._set(dt=seconds(self.dt, "dt", ModelError), units=dict(self.units))
        outputs, independents = self._check()
        disturbances = (self.disturbances,) if isinstance(self.disturbances, str) else tuple(self.disturbances)
        if not outputs or independents <= len(disturbances):
            raise ModelError("A model needs at least one output, and one input that is not a disturbance.")
        self._set(
            inputs=channel_names(self.inputs, independents - len(disturbances), "u", "inputs", ModelError),
            outputs=channel_names(self.outputs, outputs, "y", "outputs", ModelError),
            disturbances=disturbances,
        )
        require_distinct(self.inputs + self.disturbances + self.outputs, ModelError)
        for name, signals in (("u0", self.inputs), ("y0", self.outputs), ("d0", self.disturbances)):
            self._set(**{name: per_channel(getattr(self, name), signals, name, 0.0)})
            self._array(name, (len(signals),))
        if self.noise is not None and len(self.noise.covariance) != outputs:
            raise ModelError(f"The noise model has {len(self.noise.covariance)} outputs, and the model {outputs}.")

    def step_response(self, n: int, *, disturbances: bool = False) -> Array:
        """Find the response of each output to a unit step in each input.

        Parameters
        ----------
        n : int
            The number of samples.
        disturbances : bool
            Add a column for each measured disturbance, after those of the inputs.

        Returns
        -------
        ndarray, shape (n, outputs, inputs)
            Row k is k samples after the step, so row 0 is the direct term.

        Examples
        --------
        >>> sm.StateSpace([[0.5]], [[1.0]], [[1.0]], delays=[1]).step_response(4)[:, 0, 0].tolist()
        [0.0, 0.0, 1.0, 1.5]
        """
        return self._columns(self._steps(whole(n, "n")), disturbances)

    def frequency_response(self, omega: ArrayLike, *, disturbances: bool = False) -> Array:
        """Evaluate the transfer matrix at z = exp(j omega dt).

        Parameters
        ----------
        omega : array_like
            Frequencies in rad/s.
        disturbances : bool
            Add a column for each measured disturbance.

        Returns
        -------
        ndarray of complex, shape (frequencies, outputs, inputs)

        Examples
        --------
        >>> abs(sm.StateSpace([[0.5]], [[1.0]], [[1.0]]).frequency_response([0, np.pi])).round(2).ravel().tolist()
        [2.0, 0.67]
        """
        z = np.exp(1j * self.dt * np.atleast_1d(frozen(omega, "omega")))
        return self._columns(self._transfer(z), disturbances)

    def gain(self, *, disturbances: bool = False) -> Array:
        """Find the steady-state gains.

        Parameters
        ----------
        disturbances : bool
            Add a column for each measured disturbance.

        Returns
        -------
        ndarray, shape (outputs, inputs)
            The row of an integrating output holds its slopes, per second.

        Examples
        --------
        >>> sm.StateSpace([[0.5]], [[1.0]], [[1.0]]).gain().tolist()
        [[2.0]]
        """
        offset, slope = self._form.asymptote
        return self._columns(np.where(self.integrating[:, None], slope / self.dt, offset), disturbances)

    def poles(self) -> Array:
        """The poles in the z-plane, without those that dead times put at the origin."""
        return self._form.poles.copy()

    @property
    def integrating(self) -> Array:
        """For each output, whether a step makes it ramp."""
        return np.asarray(self._form.asymptote[1].any(axis=1))

    @property
    def unstable(self) -> bool:
        """Whether a pole lies outside the unit circle. An integrator does not."""
        return bool((np.abs(self._form.poles) > 1 + INTEGRATOR_TOLERANCE).any())

    @cached_property
    def _form(self) -> Realization:
        return self._realize()

    @abstractmethod
    def _check(self) -> tuple[int, int]:
        """Check and freeze the kind's own fields; return the numbers of outputs and inputs."""

    @abstractmethod
    def _realize(self) -> Realization: ...

    def _stated_times(self, i: int, j: int) -> tuple[float | None, float | None]:
        """The time constant and the dead time of a pair, as far as the kind has them as parameters."""
        return None, None

    def _run(self, v: Array) -> Array:
        """The outputs from rest at the operating point, for the independents themselves and not their deviations."""
        return np.asarray(self._respond(v - independents_at_rest(self)) + self.y0)

    def _moved(self, v: Array, levels: Array) -> Self:
        """The same model about the steady state of v. Integrating outputs rest at `levels`."""
        y = self.y0 + self.gain(disturbances=True) @ (v - independents_at_rest(self))
        u, d = np.split(v, [len(self.inputs)])
        return replace(self, u0=u, d0=d, y0=np.where(self.integrating, levels, y))

    def _ramps(self, v: Array) -> Array:
        """The slope per second that v gives each integrating output."""
        return np.asarray(self.gain(disturbances=True) @ (v - independents_at_rest(self)))

    def _respond(self, v: Array) -> Array:
        return self._form.respond(v)

    def _transfer(self, z: Array) -> Array:
        return self._form.transfer(z)

    def _steps(self, n: int) -> Array:
        return self._form.steps(n)

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _array(self, name: str, shape: tuple[int, ...], least: float = -np.inf) -> None:
        """Freeze a field as a finite array of this shape. None is zeros, and one number fills it."""
        given = getattr(self, name)
        array = frozen(0.0 if given is None else given, name, ModelError)
        if array.ndim == 0 or (array.size == np.prod(shape) and array.ndim == 1 and max(shape) >= array.size):
            array = frozen(np.full(shape, array) if array.ndim == 0 else array.reshape(shape), name)
        if array.shape != shape:
            raise ModelError(f"{name} has the shape {array.shape}, but the rest of the model needs {shape}.")
        if not np.isfinite(array).all() or (array < least).any():
            raise ModelError(f"{name} must hold finite numbers" + (f", {least:g} or more." if least > -np.inf else "."))
        self._set(**{name: array})

    def _delays(self, shape: tuple[int, ...]) -> None:
        """Freeze the field `delays` as whole samples."""
        self._array("delays", shape, least=0)
        given = self.__dict__["delays"]
        if (given % 1).any():
            raise ModelError("delays must be whole numbers of samples.")
        delays = given.astype(int)
        delays.flags.writeable = False
        self._set(delays=delays)

    def _columns(self, array: Array, disturbances: bool) -> Array:
        return array if disturbances else array[..., : len(self.inputs)]


def realize(model: LinearSystem) -> Realization:
    """The dynamics in the form that all kinds share. It is built once for each model.

    This is a function, because every method of a model belongs to the public interface.
    """
    return model._form


def independents_at_rest(model: LinearSystem) -> Array:
    """u0, and then d0."""
    return np.concatenate([model.u0, model.d0])


def tested_ranges(model: LinearSystem, names: tuple[str, ...]) -> Array:
    """(2, signals): the lowest and the highest value in the model's logs; NaN where it records none."""
    return np.array([model.info.ranges.get(name, (np.nan, np.nan)) for name in names], dtype=float).reshape(-1, 2).T
