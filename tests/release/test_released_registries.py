"""A registry that a release wrote opens, whole, for ever. The files here are never made again."""

import json
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import sysid_mpc as sm
from sysid_mpc.common.plain import plain
from sysid_mpc.live.approval import find_controller

FILES = sorted(Path(__file__).parent.glob("format-*.h5"))


def contents(registry):
    """What a registry holds, with each model's arrays reduced to a few figures that depend on all of them."""
    found = {}
    for record in registry.list():
        model = registry.load(record.reference)
        noise, bands = model.noise, model.uncertainty
        found[record.reference] = {
            "record": record,
            "labels": [model.units, model.u0, model.d0, model.y0],
            "steps": model.step_response(200, disturbances=True)[[0, 3, 20, 199]],
            "noise": noise and [getattr(noise, each.name).sum() for each in fields(noise)],
            "bands": bands and [bands.times[-1], bands.step_low.sum(), bands.step_high.sum(), bands.gain_low],
            "draws": bands and [each.step_response(50).sum() for each in bands.draws],
            ("large steps"): model.simulate(
                model.u0 + 0.2 * np.ones((60, 1)) * np.abs(model.u0), np.tile(model.d0, (60, 1))
            )[-1],
            "info": model.info,
            "controllers": registry.controllers(record.reference),
            "validations": registry.validations(record.reference),
        }
    return plain(found)


def assert_holds(found, expected):
    """Later releases may add keys."""
    if isinstance(expected, dict):
        for key in expected:
            assert_holds(found[key], expected[key])
    elif isinstance(expected, list):
        for one, other in zip(found, expected, strict=True):
            assert_holds(one, other)
    else:
        assert found == (pytest.approx(expected, rel=1e-7, abs=1e-10) if isinstance(expected, float) else expected)


@pytest.fixture(params=FILES, ids=lambda path: path.name)
def released(request, tmp_path):
    expected = json.loads(request.param.with_suffix(".json").read_text(encoding="utf-8"))
    return sm.Registry(shutil.copy(request.param, tmp_path)), expected


def test_it_opens_whole_and_stays_whole_when_added_to(released):
    registry, expected = released
    assert_holds(contents(registry), expected)
    registry.save("new", sm.StateSpace(0.5, 1, 1))
    assert_holds(contents(registry), expected)


def test_its_controllers_run_and_keep_their_verdicts(released):
    registry, expected = released
    for reference in expected:
        for record in registry.controllers(reference):
            found = find_controller(registry, reference, record.tuning)
            assert (found.record.number, found.objection is None) == (record.number, record.passed)
            model, controller = found.model, found.controller
            controller.reset(model.u0, model.y0)
            moves = [controller.step(model.y0, model.y0 + 0.1).u for _ in range(5)]
            assert np.isfinite(moves).all()
            assert not np.allclose(moves, model.u0)


def test_the_samples_hold_every_kind_of_model_and_controller():
    held = [
        each for file in FILES for each in json.loads(file.with_suffix(".json").read_text(encoding="utf-8")).values()
    ]
    linear = {"state-space", "process", "arx", "step-response"}
    assert {each["record"]["kind"] for each in held} >= linear | {"block-oriented", "nonlinear-state-space"}
    assert {own["settings"]["kind"] for each in held for own in each["controllers"]} >= {
        "mpc",
        "pid",
        "lqi",
        "gpc",
        "scheduled",
    }
