"""Which model, whether to trust it, and what to do next, from what the fit and the validation found."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from sysid_mpc.common.wording import duration
from sysid_mpc.identify.validation import Validation
from sysid_mpc.models import Model
from sysid_mpc.models.assembly import BY_HAND
from sysid_mpc.models.summary import leaders, shape
from sysid_mpc.report.blocks import Conclusion
from sysid_mpc.report.labels import GRADES, percent

_MOST_ADVICE = 3
DEPLOY = "Build a controller and verify it with sysid-mpc deploy-controller."
_VALIDATE = "Check the model on a second test with sysid-mpc validate."


def of_model(label: str, model: Model, validation: Validation | None = None) -> Conclusion:
    info, grades = model.info, Counter(pair.grade for pair in model.info.pairs if pair.grade)
    grounds = [" ".join(_evidence(model, validation)), *(validation.reasons if validation else ()), *info.warnings]
    grounds = list(filter(None, grounds))
    retest = _retest(model, validation.moved if validation and validation.passed else ())
    if validation is not None and not validation.passed:
        again = "Fit again, with the validation log among the data or after a new test, and validate on fresh data."
        return Conclusion("bad", "Do not trust", f"{label} is not fit for control.", grounds, [*retest, again])
    if (
        info.scores.get("unrelated_outputs")
        or info.scores.get("unidentified")
        or (grades and grades["not identified"] == grades.total())
    ):
        return Conclusion("bad", "Do not trust", f"{label} is not supported by the data.", grounds, retest)
    following = _VALIDATE if validation is None else DEPLOY
    if retest or info.warnings:
        headline = f"{label} is fit for control, with warnings." if validation else f"{label} needs a second look."
        return Conclusion("warning", "Use with care", headline, grounds, [*retest, following])
    if validation is not None:
        return Conclusion("good", "Validated", f"{label} is fit for control.", grounds, [following])
    if not grades:
        return Conclusion("plain", "Not tested", f"{label} has not been held against data.", grounds, [following])
    return Conclusion(
        "good", "Well identified", f"{label} is well supported by the test.", grounds, [following, DEPLOY]
    )


def of_several(models: Mapping[str, Model], validations: Mapping[str, Validation]) -> Conclusion:
    """`validations` has the best first."""
    best, first = next(iter(validations.items()))
    failed = {label: " ".join(each.reasons) for label, each in validations.items() if not each.passed}
    reasons = [f"{label} is not fit for control. {why}" for label, why in failed.items()]
    own = of_model(best, models[best], first)
    if not first.passed:
        headline = f"None of the {len(validations)} models is fit for control."
        return replace(own, headline=headline, grounds=reasons)
    passing = len(validations) - len(failed)
    headline = f"Use {best}: it follows the data best of the {passing} models that are fit for control."
    headline = headline if passing > 1 else f"Use {best}: it is the only one that is fit for control."
    return replace(own, headline=headline, grounds=[*own.grounds, *reasons])


def facts(model: Model, validation: Validation | None = None) -> dict[str, str]:
    scores, grades = model.info.scores, [pair.grade for pair in model.info.pairs]
    found = {
        "Method": model.info.method,
        "Signals": shape(model),
        "Sample time": duration(model.dt),
        "One-step held-out error" if scores.get("criterion") == "prediction" else "Held-out error": percent(
            scores.get("held_out_error")
        ),
        "Validation fit": percent(validation.fit if validation else None),
        "Good pairs": f"{grades.count('good')} of {len(grades)}" if grades else "-",
    }
    return {name: value for name, value in found.items() if value != "-"}


def _retest(model: Model, validated: Collection[str]) -> list[str]:
    """The advice on the worst pair of each of the worst inputs."""
    advice: dict[str, str] = {}
    for pair in sorted(model.info.pairs, key=lambda each: each.grade != "not identified"):
        if pair.grade not in ("good", "") and not (pair.grade == BY_HAND and pair.input in validated):
            advice.setdefault(pair.input, pair.advice)
    return list(advice.values())[:_MOST_ADVICE]


def _evidence(model: Model, validation: Validation | None) -> Iterator[str]:
    info, error = model.info, model.info.scores.get("held_out_error")
    if info.method == "assembled":
        yield f"It was {info.label}."
    elif info.label:
        among = f", chosen from {len(info.ranking)} candidates" * (len(info.ranking) > 1)
        yield f"The method is {info.label}{among}."
    if error is not None:
        how = "one-step prediction" if info.scores.get("criterion") == "prediction" else "free simulation"
        yield f"On held-out data its {how} is off by {percent(error)} of the outputs' spread."
        if (linear := info.scores.get("linear_error")) is not None:
            yield f"The best linear model's is off by {percent(linear)}."
        alternatives = [each for each in leaders(info.ranking)[1:] if not each.note]
        if alternatives and round(alternatives[0].error, 1) < round(error, 1):
            best = alternatives[0]
            yield f"{best.label} has {percent(best.error)}, but is not clearly better over all horizons."
    if validation is not None:
        yield f"It fits the validation data to {percent(validation.fit)}."
    grades = Counter(pair.grade or "by no fit" for pair in info.pairs)
    if len(grades) == 1:
        yield f"{'Every' if len(info.pairs) > 1 else 'Its'} input-output pair is graded {info.pairs[0].grade}."
    elif grades:
        found = ", ".join(f"{grades[grade]} {grade}" for grade in (*GRADES, "by no fit") if grades[grade])
        yield f"Its {len(info.pairs)} input-output pairs are graded {found}."
