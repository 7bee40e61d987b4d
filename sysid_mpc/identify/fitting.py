"""`fit`: a model from data, with no options needed."""

from collections.abc import Mapping, Sequence
from typing import Literal

from sysid_mpc.common.progress import Progress, silent
from sysid_mpc.data.dataset import Dataset
from sysid_mpc.identify.search import run_search
from sysid_mpc.identify.settings import FitSettings
from sysid_mpc.models import Model


def fit(
    data: Dataset | Sequence[Dataset],
    method: str | Sequence[str] | None = None,
    *,
    order: int | None = None,
    horizon: int | None = None,
    detrend: Literal["mean", "line", "difference"] | None = None,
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
    progress: Progress = silent,
) -> Model:
    """Identify a model from a plant test.

    The methods are cross-validated on blocks of the data, and whatever is left out here is found from them. With a
    method, an order and a horizon all given, nothing is searched or cross-validated.

    Parameters
    ----------
    data : Dataset or sequence of Dataset
        One run, or several of the same signals at the same rate.
    method : str or sequence of str, optional
        One method, or several to compare: "process", "dsr", "dsr-e", "n4sid", "moesp", "cva", "pem", "arx", "fir",
        "parsim-k", "parsim-s", "parsim-p" or "armax".
    order : int, optional
        States, or the lags of an ARX model.
    horizon : int, optional
        In samples: a subspace method's horizon, or the length of a step response.
    detrend : "mean", "line" or "difference", optional
        What is taken out before fitting; the mean by default.
    operating_point : dict, optional
        ``{signal: value}``, about which the model is given.
    integrating : sequence of str, optional
        The outputs that ramp. An empty list says that none does.
    nil : dict, optional
        ``{output: [inputs that do not affect it]}``.
    gain_sign : dict, optional
        ``{output: {input: 1 or -1}}``.
    dead_time : dict, optional
        ``{output: {input: seconds}}``.
    time_to_steady_state : float, optional
        In seconds.
    feedback : bool, optional
        Whether a controller was acting during the test.
    direct_term : bool, optional
        Whether an output can answer an input within the same sample.
    keep_outliers : bool
        Fit spikes in the outputs too.
    nonlinear : bool
        Let nonlinear models compete with the best linear one, by free simulation on held-out data. The test should
        move each input to several levels.
    progress : callable, optional
        Called with the task, the steps done and the steps in all.

    Returns
    -------
    Model
        Its `info` holds the ranking, each pair's grade and any warnings, and its `uncertainty` the confidence bands.

    Examples
    --------
    >>> model = sm.fit(sm.generate("wood-berry", seed=1), "process")
    >>> pair = model.info.pairs[0]
    >>> round(pair.gain), pair.grade
    (13, 'good')
    """
    given = {
        "method": method,
        "order": order,
        "horizon": horizon,
        "detrend": detrend,
        "operating_point": operating_point,
        "integrating": integrating,
        "nil": nil,
        "gain_sign": gain_sign,
        "dead_time": dead_time,
        "time_to_steady_state": time_to_steady_state,
        "feedback": feedback,
        "direct_term": direct_term,
        "keep_outliers": keep_outliers,
        "nonlinear": nonlinear,
    }
    return run_search(data, FitSettings.parse(given), progress, alternatives=False).model
