"""Verify a controller that was built in Python, and register its verdict."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from sysid_mpc.common.arrays import PerChannel
from sysid_mpc.common.errors import RegistryError, SettingsError, SysidMpcWarning, warn
from sysid_mpc.control.interface import Controller, Origin
from sysid_mpc.control.kinds import build_controller, parse_controller
from sysid_mpc.control.settings import ControllerSettings
from sysid_mpc.identify.validation import Validation
from sysid_mpc.live.approval import failed_validations, validated_inputs
from sysid_mpc.models.serialisation import same_model
from sysid_mpc.pipeline.deployment import Loop, register
from sysid_mpc.pipeline.stages import as_plant, as_registry, versions_of
from sysid_mpc.plants import Plant
from sysid_mpc.registry import ControllerRecord, Registry
from sysid_mpc.verify import Verification, VerifySettings
from sysid_mpc.verify.signal_map import connect, with_actuators


def verify_controller(
    controller: Controller,
    plant: object = None,
    *,
    level: PerChannel | None = None,
    parameters: Mapping[str, float] | None = None,
    validation: Validation | None = None,
    scenarios: Sequence[Mapping[str, Any]] | None = None,
    derived: bool | None = None,
    baseline: bool | None = None,
    monte_carlo: int | None = None,
    gain_error: float | None = None,
    delay_error: PerChannel | None = None,
    operating_range: Mapping[str, Sequence[float]] | None = None,
    seed: int | None = None,
    thresholds: Mapping[str, float] | None = None,
    registry: Registry | str | os.PathLike[str] = "models.h5",
) -> Verification:
    """Try a controller in closed loop and judge it, as `sysid-mpc deploy-controller` does.

    The runs use copies, so the controller and the plant are left as they are. Where the controller has no input limits,
    it is given the plant's.

    Parameters
    ----------
    controller : MPC, PID, LQI, GPC or ScheduledMPC
    plant : str, Model, class or object, optional
        The name of a built-in plant or of a registered model, a model, or a simulator of your own. Without one, the
        loop is closed around the controller's model, with gain and delay errors.
    level : per output, optional
        The outputs at which the plant rests.
    parameters : mapping, optional
        Changes to the plant's parameters.
    validation : Validation, optional
        Of the controller's model. If it failed, the verdict is at best incomplete.
    scenarios : sequence of mappings, optional
        Runs of your own, with the keys of [[verify.scenarios]].
    derived, baseline : bool, optional
        False leaves out the scenarios that follow from the model, or the PI to compare with.
    monte_carlo : int, optional
        The number of plausible plants to try; 24 by default.
    gain_error : float, optional
        Their gains are off by up to this share; 0.2 by default.
    delay_error : per input, optional
        And their dead times by up to this many seconds.
    operating_range : mapping, optional
        ``{signal: (lowest, highest)}``: where the verdict must hold on a nonlinear plant. By default, the tested range.
    seed : int, optional
    thresholds : mapping, optional
        The most that each check allows, with the keys of [verify.thresholds].
    registry : Registry or path
        Is only read: for a plant's name, and for the validations of the model if it is registered.

    Returns
    -------
    Verification

    Examples
    --------
    >>> model = sm.fit(sm.generate("wood-berry", seed=1), "process")
    >>> verdict = sm.verify_controller(sm.MPC(model), plant="wood-berry")
    >>> verdict.passed
    True
    """
    settings = VerifySettings.among(locals())
    origin, store = getattr(controller, "_origin", None), as_registry(registry)
    if not isinstance(origin, Origin):
        raise SettingsError(
            f"A controller is needed, such as MPC(model) or PID(model), and not a {type(controller).__name__}."
        )
    if plant is None and (level is not None or parameters is not None):
        raise SettingsError("level and parameters are those of a plant. Give one, or leave them out.")
    simulated = None if plant is None else as_plant(plant, store, level=level, parameters=parameters)
    models = {"": origin.model} | dict(origin.others)
    registered = {label: found for label, each in models.items() for found in versions_of(each, store)[:1]}
    failed, validated = failed_validations(store, registered.values()), validated_inputs(store, registered)
    if validation is not None:
        whose = [
            key
            for key, each in models.items()
            if isinstance(validation, Validation) and same_model(validation.model, each)
        ]
        if not whose:
            raise SettingsError("validation must be what validate gave for this controller's model.")
        failed |= {} if validation.passed else {"The model": list(validation.reasons)}
        validated[whose[0]] = [*validated.get(whose[0], ()), *validation.moved * validation.passed]
    own = _settings(controller, origin, simulated)
    return Loop(origin.model, own, dict(origin.others), simulated, settings, failed, validated).verify()


def register_controller(
    verdict: Verification, name: str, registry: Registry | str | os.PathLike[str] = "models.h5"
) -> ControllerRecord:
    """Keep a controller and its verdict with its model, so that `sysid-mpc deploy-controller --opcua` can run it.

    Parameters
    ----------
    verdict : Verification
        From `verify_controller`. It is kept whatever it says; `--write` accepts only one that passed.
    name : str
        The name under which the controller's model was saved, with or without "@version". It must be that very model.
        The further models of a ScheduledMPC must be in the registry too, under any name.
    registry : Registry or path

    Returns
    -------
    ControllerRecord

    Examples
    --------
    >>> model = sm.fit(sm.generate("wood-berry", seed=1), "process")
    >>> sm.Registry("column.h5").save("column", model)
    'column@1'
    >>> verdict = sm.verify_controller(sm.MPC(model, u_min=-1, u_max=1))
    >>> sm.register_controller(verdict, "column", "column.h5").passed
    True
    """
    if not isinstance(verdict, Verification):
        raise SettingsError(f"The result of verify_controller is needed, not a {type(verdict).__name__}.")
    store = as_registry(registry)
    reference = store.describe(name).reference
    if reference not in (versions := versions_of(verdict.model, store)):
        remedy = f'That is "{versions[0]}".' if versions else "Save that one first, with Registry.save."
        raise RegistryError(f"{reference} is not the model on which this controller was verified. {remedy}")
    others = []
    for label, model in verdict.other_models.items():
        if not (versions := versions_of(model, store)):
            raise RegistryError(f'The schedule\'s model "{label}" is not in {store.path}. Save it with Registry.save.')
        others.append(versions[0])
    if others:
        settings = verdict.controller.model_copy(update={"models": others})
        verdict = replace(verdict, controller=settings, tuning=verdict.tuning | {"models": others})
    if verdict.passed and (failed := failed_validations(store, [reference, *others])):
        conclusion = f"{next(iter(failed))} failed its newest validation, so the verdict is kept as incomplete."
        warn(conclusion)
        verdict = replace(verdict, verdict="incomplete", conclusion=conclusion)
    return register(store, reference, verdict)


def _settings(controller: Controller, origin: Origin, plant: Plant | None) -> ControllerSettings:
    """Those that it was built with, unless an update or the plant's limits would make them give another tuning."""
    given, in_force = origin.settings, controller.tuning
    if given is None:
        return parse_controller(in_force)
    limited = given if plant is None else with_actuators(given, origin.model, plant, connect(origin.model, plant))
    if limited == given:
        return given
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SysidMpcWarning)
        tuning = build_controller(origin.model, limited, origin.others.__getitem__).tuning
    tuned = (in_force.keys() | tuning.keys()) - ControllerSettings.model_fields.keys()
    return given if all(tuning.get(key) == in_force.get(key) for key in tuned) else parse_controller(in_force)
