"""Partial regression: try terms for one pair quickly, with the rest of the fit linearised.

    minimise  |M (e + own part - Phi(p) g)|^2,      M = I - J' inv(J J') J

J (parameters, rows) holds the derivatives of the prediction errors e by everything else in the fit. By the
Frisch-Waugh-Lovell theorem this equals refitting all of it, to first order.
"""

import math

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.regression import inverse_gram
from sysid_mpc.identify.least_squares import levenberg_marquardt
from sysid_mpc.identify.methods.process.regression import Fit
from sysid_mpc.identify.methods.process.term import Term


class PartialRegression:
    """`target` is what a term for this input has to explain, whitened and freed of all that the others could."""

    def __init__(self, fit: Fit, independent: int) -> None:
        self.fit, terms = fit, fit.setup.terms
        owners = [term.independent for term in terms for _ in range(1 + term.lead)]
        owners += [term.independent for term in terms for _ in term.parameters] + [-1] * 2 * fit.setup.noise.order
        others = np.array(owners, int) != independent
        tangent, gram = fit.tangent
        self._others = tangent if others.all() else tangent[others]
        self._inverse = inverse_gram(gram[others][:, others])
        own = np.concatenate([[], *fit.gains]) * ~others[: len(fit.columns)]
        self.target = self._apart((fit.residual + own @ fit.columns)[None])[0]

    def score(self, term: Term | None, iterations: int = 7) -> tuple[float, Term | None]:
        """The term once adjusted, and a score that compares it with others for this pair. None is no effect."""
        if term is None:
            return self.fit.misfit(float(self.target @ self.target)), None
        limits = np.reshape(self.fit.setup.limits(term), (-1, 3)).T
        series, start = self.fit.setup.series, np.array(term.parameters)

        def trial(x: Array) -> _Trial:
            return _Trial(self, term.moved(x.tolist()))

        def prior(x: Array) -> Array:
            return np.array([series.slowness(term.moved(x.tolist()))])

        best = levenberg_marquardt(trial, start, limits, iterations, 0.7, prior, _Trial.normal_equations)
        return self.fit.misfit(best.cost) + self.fit.penalty(best.term), best.term

    def clean(self, signals: Array) -> Array:
        return self._apart(self.fit.clean(signals))

    def whitened(self, signals: Array) -> tuple[Array, Array]:
        """Signals (count, rows) whitened, and the Gram matrix that they would have after `clean`."""
        white, gram = self.fit.whitened(signals)
        shared = white @ self._others[:, : white.shape[1]].T
        return white, gram - shared @ self._inverse @ shared.T

    def _apart(self, signals: Array) -> Array:
        signals -= (signals @ self._others.T) @ self._inverse @ self._others
        return signals


class _Trial:
    def __init__(self, partial_fit: PartialRegression, term: Term) -> None:
        self.partial_fit, self.term, self.series = partial_fit, term, partial_fit.fit.setup.series
        self.responses = self.series.responses(term)
        self.columns = partial_fit.clean(self.responses)
        gram = self.columns @ self.columns.T
        self.inverse = inverse_gram(gram) if term.lead else 1 / (gram + 1e-20)
        self.gains = self.inverse @ (self.columns @ partial_fit.target)
        self.residual = partial_fit.target - self.gains.dot(self.columns)
        self.cost = math.inf if self.series.forbids(term, self.gains[0]) else float(self.residual @ self.residual)

    def normal_equations(self) -> tuple[Array, Array]:
        """The columns and the residual are clean already, so the derivatives need only be whitened."""
        rows = len(self.series.y)
        changes = np.empty((len(self.term.parameters), rows))
        self.series.derivatives(self.term, self.gains, self.gains.dot(self.responses), None, changes)
        white, gram = self.partial_fit.whitened(changes)
        shared = white @ self.columns[:, :rows].T
        return gram - shared @ self.inverse @ shared.T, white @ self.residual[:rows]
