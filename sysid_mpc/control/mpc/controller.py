"""The model predictive controller as users meet it, on a linear or a nonlinear model."""

from typing import Any, Unpack

from numpy.typing import ArrayLike

from sysid_mpc.control.interface import Limits, LinearLaw, Move, Origin
from sysid_mpc.control.keywords import MpcKeywords, UpdateKeywords, spelled_out
from sysid_mpc.control.mpc.inversion import InvertingMpc, invertible
from sysid_mpc.control.mpc.linear import LinearMpc, parsed
from sysid_mpc.control.mpc.prediction import Prediction
from sysid_mpc.control.mpc.relinearisation import RelinearisingMpc
from sysid_mpc.control.mpc.targets import Targets
from sysid_mpc.models import Model, NonlinearModel


class MPC:
    """An offset-free model predictive controller. What is left out is tuned; what is given is used exactly.

    Each cycle it solves, subject to the limits,

        minimise  sum over k = 1 .. horizon          (y[k] - r[k])' Q (y[k] - r[k])
                + sum over k = 0 .. control_horizon-1  du[k]' R du[k]

    and makes the first move. Everything is in engineering units. Horizons are in samples and other times in seconds.
    A setting per signal is one number, one for each, or a mapping from some of their names.

    Of a nonlinear model, static curves that rise are inverted round the linear controller. Any other is linearised
    again as the plant moves, with R following its gains. Limits and set-points stay in engineering units.

    Parameters
    ----------
    model : Model
    dt : float, optional
        The cycle time; by default the model's.
    u_min, u_max, du_max : per input, optional
        Hard limits on the inputs, and on their moves per sample.
    u_step : per input, optional
        The distance between an actuator's levels, from `u_min`; ``u_max - u_min`` is on/off.
    y_min, y_max : per output, optional
        Soft limits, which outrank set-points.
    priority, limit_weight : per output, optional
        Which of those is given up last (1), and the weight on passing one on the way.
    setpoint_range : per output, optional
        An output is left alone within this distance of its set-point.
    u_target, input_weight : per input, optional
        Where an input should rest if the outputs allow it, and the weight on its distance from there.
    input_cost, output_cost : per signal, optional
        Prices per unit, whose sum the steady state makes least.
    speed : per output, optional
        Above 1 is faster than the default tuning, below 1 more robust.
    output_weight, move_weight : per signal, optional
        The diagonals of Q and R. An output of weight 0 has limits only.
    horizon, control_horizon : int, optional
    move_blocks : sequence of int, optional
        The lengths of blocks, within each of which all moves are equal.
    coincidence_points : int, optional
        How many samples of the horizon stand for all in the cost.
    terminal_cost : bool, optional
        Add the LQ cost of all that follows the horizon.
    reference_time : per output, optional
        The time constant of the reference trajectory r, from an output to its set-point.
    observer : "kalman", "velocity" or "bias", optional
    observer_time : per output, optional
        About how long the Kalman filter takes to see a load.
    analyser_interval, analyser_delay : per output, optional
        The seconds between an output's values, and how old one is when it comes, beyond the model's dead time.
    gain_multiplier : mapping or matrix, optional
        ``{output: {input: factor}}``: corrections to the model's gains.
    solver : str, optional
        "daqp", another qpsolvers back end, "clipped" or "unconstrained".

    References
    ----------
    J. B. Rawlings, D. Q. Mayne and M. Diehl, Model Predictive Control: Theory, Computation, and Design, chapter 1.

    Examples
    --------
    >>> mpc, y = sm.MPC(sm.StateSpace(0.9, 0.1, 1.0), u_min=0, u_max=2), 0.0
    >>> for _ in range(100):
    ...     y = 0.9 * y + 0.1 * mpc.step([y], [1.0]).u[0]
    >>> print(round(y, 3))
    1.0
    """

    @spelled_out
    def __init__(self, model: Model, **keywords: Unpack[MpcKeywords]) -> None:
        kind: Any = LinearMpc
        if isinstance(model, NonlinearModel):
            kind = InvertingMpc if invertible(model) else RelinearisingMpc
        self._core: LinearMpc | InvertingMpc = kind(model, parsed(keywords))

    def __repr__(self) -> str:
        model = self._origin.model
        return f"<MPC: {', '.join(model.inputs)} -> {', '.join(model.outputs)}, horizon {self.tuning['horizon']}>"

    @property
    def _origin(self) -> Origin:
        return self._core._origin

    @property
    def dt(self) -> float:
        """Seconds from one `step` to the next."""
        return self._core.dt

    @property
    def limits(self) -> Limits:
        """The limits in force, per channel."""
        return self._core.limits

    @property
    def tuning(self) -> dict[str, Any]:
        """Every setting in force, given or tuned. `MPC(model, **tuning)` is the same controller."""
        return self._core.tuning

    @property
    def limited_by(self) -> dict[str, str]:
        """For each output that was tuned, what keeps its loop from being faster.

        That is "dead time", "sample time", "noise", "uncertainty", "analyser", or "speed" if one was given.
        """
        return self._core.limited_by

    @property
    def targets(self) -> Targets | None:
        """The steady state, `u` and `y`, that the optimiser chose in the last cycle; None if it did not run."""
        return self._core.targets

    def reset(self, u: ArrayLike | None = None, y: ArrayLike | None = None, d: ArrayLike | None = None) -> None:
        """Start without a bump from a plant at rest at these values, with the set-points at y.

        With no arguments that is the model's operating point. Otherwise a y or d left out is its first reading.
        """
        self._core.reset(u, y, d)

    def step(
        self,
        y: ArrayLike,
        setpoint: ArrayLike | None = None,
        *,
        d: ArrayLike | None = None,
        applied: ArrayLike | None = None,
        manual: ArrayLike | None = None,
    ) -> Move:
        """The input u[k] for the measurement y[k], in which NaN is missing.

        `setpoint` is (outputs,), or a preview (steps, outputs) whose first row is the set-point now; None keeps the
        last. `d` holds the measured disturbances. `applied` is the input that really acted over the last sample.
        `manual` marks the inputs that the controller may not move; they follow `applied`.
        """
        return self._core.step(y, setpoint, d, applied, manual)

    def prediction(self) -> Prediction:
        """The plan behind the last move. It is computed now, so a step that nobody asks about costs nothing more.

        Examples
        --------
        >>> mpc = sm.MPC(sm.StateSpace(0.9, 0.1, 1.0), u_max=1.5)
        >>> move = mpc.step([0.0], [1.0])
        >>> mpc.prediction().binding
        {'u1': ('u_max',)}
        """
        return self._core.predict(None)

    @spelled_out
    def update(self, **changes: Unpack[UpdateKeywords]) -> None:
        """Change limits, weights, costs and gains between two steps, without a bump. An error changes nothing.

        All else stays as it is, also for the channels that a mapping leaves out. An infinite limit is none.
        A gain multiplier is of the model as it was given. It acts on later moves, and leaves the weights alone.
        """
        self._core.prepare_update(changes)()

    def linear_law(self) -> LinearLaw:
        """The law where the plant is now while no limit is active, for analysis. An analyser is its mean delay."""
        return self._core.linear_law()
