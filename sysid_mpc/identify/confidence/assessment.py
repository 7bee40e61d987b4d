"""Turn a winning candidate into the model that the user gets, with all that is known about it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from sysid_mpc.common.arrays import Array
from sysid_mpc.common.plain import plain
from sysid_mpc.data.movement import judge_inputs
from sysid_mpc.identify.arma import noise_model
from sysid_mpc.identify.confidence import confidence_bands
from sysid_mpc.identify.confidence.grades import Grades, grade, unidentified, unknown_where
from sysid_mpc.identify.confidence.posterior import Evidence
from sysid_mpc.identify.confidence.weak_direction import weak_direction
from sysid_mpc.identify.preliminary import PreparedData
from sysid_mpc.identify.preparation.operating_point import in_units, stated_point, steady_state
from sysid_mpc.identify.preparation.records import Record, corrected, excerpt, levelled
from sysid_mpc.identify.preparation.sample_time import at_sample_time
from sysid_mpc.identify.preparation.scaling import Scaled
from sysid_mpc.identify.selection.folds import residual
from sysid_mpc.identify.settings import FitSettings
from sysid_mpc.identify.simulation import respond
from sysid_mpc.models import FitInfo, Model, Uncertainty

_QUICK_ROWS, _ROWS = 4000, 40_000
"""Rows behind the bands of a fit without a search, and with one. Fewer are quicker, and err on the wide side."""
_MOST_ENTRIES = 3_000_000
"""Rows times pairs, which bounds the memory."""


class Assessment:
    """A model of the scaled signals, at the log's rate, and run beside the data or an excerpt of them."""

    def __init__(
        self, model: Model, scaled: Scaled, prepared: PreparedData, settings: FitSettings, quick: bool = False
    ) -> None:
        self.scaled, self.prepared, self.settings = scaled, prepared, settings
        pairs = len(model.inputs) * len(model.outputs)
        rows = _QUICK_ROWS if quick else max(min(_ROWS * prepared.factor, _MOST_ENTRIES // pairs), _ROWS // 2)
        records = excerpt([levelled(each) if prepared.how == "line" else each for each in scaled.records], rows)
        keeps_noise = model.noise is not None and model.dt == scaled.data.dt and prepared.how != "difference"
        self.model = at_sample_time(model, scaled.data.dt)
        residuals = [residual(self.model, each) for each in records]
        self.evidence = Evidence(records, residuals, prepared.problem.knowledge, quick)
        self.errors = np.vstack(self.evidence.residuals)
        self.runs = bool(np.isfinite(self.errors).all())
        if self.runs and not keeps_noise:
            complete = np.concatenate([each.measured.all(axis=1) for each in records])
            self.model = replace(self.model, noise=noise_model(self.errors[complete if complete.mean() > 0.5 else ...]))
        self.stated = stated_point(settings.operating_point, scaled)
        self.found = steady_state(self.model, records, self.evidence.residuals, self.stated[scaled.independents])
        self.point = np.where(np.isnan(self.stated), self.found, self.stated)

    def plain_model(self, info: FitInfo) -> Model:
        """In engineering units, without uncertainty."""
        return replace(in_units(self.model, self.scaled, self.point), info=info)

    def full_model(
        self, refits: Sequence[Model], others: Sequence[Model] = ()
    ) -> tuple[Model, Uncertainty | None, Grades]:
        """In engineering units, with its bands, which span the `others` that fit as well.

        Only an unstable model needs `refits`: itself, less one block each.
        """
        scaled, dt = self.scaled, self.model.dt
        model = in_units(self.model, scaled, self.point)
        factor = scaled.spread[scaled.outputs, None] / scaled.spread[scaled.independents]
        finished, gains = partial(in_units, scaled=scaled, point=self.point), None
        if self.model.unstable or not self.runs:
            bands = confidence_bands.from_refits(model, [finished(at_sample_time(each, dt)) for each in refits])
        else:
            others = [at_sample_time(each, dt) for each in others]
            evidence = replace(
                self.evidence, sensitivities=[self._sensitivities(each) for each in self.evidence.records]
            )
            bands, gains = confidence_bands.from_residuals(self.model, evidence, others, finished, factor)
        bands = unknown_where(bands, model, self.prepared.excitation)
        grades = grade(model, bands, self.evidence, factor, self.prepared.excitation, self.problems)
        if gains is not None and not unidentified(model, self.prepared.excitation).any():
            alternatives = [each.gain(disturbances=True) * factor for each in others]
            grades = replace(grades, direction=weak_direction(model, gains, alternatives))
        return model, bands, grades

    @cached_property
    def problems(self) -> dict[str, str]:
        """What `inspect_log` would hold against each input's movement."""
        names, dt = self.scaled.names[self.scaled.independents], self.scaled.data.dt
        centre, spread = self.scaled.centre[self.scaled.independents], self.scaled.spread[self.scaled.independents]
        found: dict[str, str] = {}
        # A long log is judged whole only if its excerpt falls short.
        for records in (self.evidence.records, self.scaled.logged or self.scaled.records):
            movements = judge_inputs(names, centre + spread * np.vstack([each.v for each in records]), dt)[0]
            if not (found := {each.name: each.problem for each in movements if each.problem}):
                break
        return found

    def _sensitivities(self, part: Record) -> Array:
        corrections, changes = self.scaled.corrections, []
        nudged = [
            (*corrections[:k], each, *corrections[k + 1 :])
            for k, own in enumerate(corrections)
            for each in own.nudged()
        ]
        for record in self.scaled.logged if nudged else ():
            if record.source == part.source and 0 <= (start := part.first - record.first) < len(record.y):
                logged = [record.cut(start, start + len(part.y))]
                versions = [corrected(logged, each)[0] for each in (corrections, *nudged)]
                base = versions[0]
                for each in versions[1:]:
                    moved = each.v - base.v
                    changes.append(each.y - base.y - (respond(self.model, moved) if moved.any() else 0.0))
        return np.reshape(changes, (-1, *part.y.shape))

    def info(self, method: str, label: str, scores: dict[str, Any]) -> FitInfo:
        """What every model of this fit records."""
        scaled, knowledge, outputs = self.scaled, self.evidence.knowledge, self.scaled.data.outputs
        found = {
            "feedback": knowledge.feedback,
            "direct_term": knowledge.direct,
            "integrating": [name for name, ramps in zip(outputs, self.model.integrating, strict=True) if ramps],
            "averaged_over": self.prepared.factor,
            "time_to_steady_state": None if self.evidence.quick else self.prepared.problem.time_scale,
            "outliers": scaled.outliers,
        }
        spread = np.vstack([each.y - each.y.mean(axis=0) for each in self.evidence.records]).std(axis=0)
        fits = 100 * (1 - self.errors.std(axis=0) / np.maximum(spread, 1e-12))
        return FitInfo(
            method,
            label,
            settings=plain(self.settings.model_dump(exclude_defaults=True) | {"found": found}),
            scores=plain(scores | {"training_fit": dict(zip(outputs, fits, strict=True)), "samples": scaled.rows}),
            sources={each.source.name: each.source.sha256 for each in scaled.datasets if each.source.name},
            ranges={
                name: (float(low), float(high))
                for name, low, high in zip(scaled.names, scaled.low, scaled.high, strict=True)
            },
        )
