"""Run a registered controller on a live plant, and watch whether it is still within what was verified."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.errors import ControllerError
from sysid_mpc.common.wording import number
from sysid_mpc.live.alarms import warn
from sysid_mpc.live.approval import Candidate
from sysid_mpc.live.drift import Drift
from sysid_mpc.live.journal import require_new
from sysid_mpc.live.runner import Runner
from sysid_mpc.live.supervisor import Decision
from sysid_mpc.live.tags import Tags

_BEYOND = 0.1
"""The share of the verified range by which a set-point may leave it unremarked."""


class Session(Runner):
    """Only a candidate without an objection may `write`."""

    def __init__(self, candidate: Candidate, tags: Tags, *, write: bool = False, journal: Path | None = None) -> None:
        if write and (objection := candidate.objection):
            raise ControllerError(f"--write needs a passed verdict and input limits. {objection}")
        if journal:
            require_new(journal)
        super().__init__(candidate.model, candidate.controller, tags, write, journal)
        self._drift = Drift(self._model, candidate.validation)
        self._verified = dict(candidate.record.verdict.get("operating_range") or {}) if candidate.record else {}
        if not self._drift.watching:
            warn("The model has not been validated and has no noise level, so its drift cannot be watched.")

    def _watch(self, decision: Decision) -> None:
        for message in (*self._drift.watch(decision.prediction_error), *self._beyond_verdict(decision.setpoint)):
            warn(message)
        for i in np.flatnonzero(self._drift.drifting):
            self._alarms.add("model-drift", self._model.outputs[i])

    def _beyond_verdict(self, setpoint: Array) -> Iterator[str]:
        """A warning, once for each output, when its set-point leaves the range in which the verdict holds."""
        for name, value, tracked in zip(self._model.outputs, setpoint, self._supervisor.tracked, strict=True):
            low, high = self._verified.get(name, (-np.inf, np.inf))
            if tracked and max(low - value, value - high) > _BEYOND * (high - low):
                del self._verified[name]
                yield (
                    f'The set-point of "{name}" is {number(value, 4)}, and the controller was verified only from '
                    f"{number(low, 4)} to {number(high, 4)}. Verify it again with a wider operating_range."
                )
