import dataclasses
import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sysid_mpc as sm
from sysid_mpc.common.errors import RegistryError
from sysid_mpc.models import ArxModel, FitInfo, Model, serialisation, white_noise
from sysid_mpc.registry import layout
from tests.registry.examples import KINDS, NONLINEAR_KINDS, bare, fingerprint, full

TEXT = st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from("/.@\0\udce5"), max_size=8)
PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)


@pytest.fixture
def registry(tmp_path):
    return sm.Registry(tmp_path / "models.h5")


def test_every_kind_of_model_can_be_stored():
    def kinds(base):
        own = {base.kind} if "kind" in vars(base) and base.__module__.startswith("sysid_mpc.models") else set()
        return own.union(*map(kinds, base.__subclasses__()))

    assert kinds(Model) == set(serialisation.KINDS) == {*KINDS, *NONLINEAR_KINDS}


@pytest.mark.parametrize("kind", KINDS + NONLINEAR_KINDS)
@pytest.mark.parametrize("make", [bare, full])
def test_a_model_loads_back_bit_for_bit(registry, make, kind):
    model = make(kind)
    registry.save("tanks", model)
    assert fingerprint(sm.Registry(registry.path).load("tanks")) == fingerprint(model)


def test_models_without_states_load_back(registry):
    static = sm.StateSpace(np.empty((0, 0)), np.empty((0, 2)), np.empty((1, 0)), [[1, 2]], noise=white_noise(np.eye(1)))
    for model in (static, ArxModel(np.empty((0, 1, 1)), np.ones((3, 1, 1)))):
        assert fingerprint(registry.load(registry.save("gain", model))) == fingerprint(model)


def test_draws_of_mixed_kinds_and_labels_keep_their_order(registry):
    model = full("arx")
    draws = (bare("process", 1), bare("process", 2), full("arx"), bare("process", 3, dt=7, u0=0, inputs=("a", "b")))
    model = dataclasses.replace(model, uncertainty=dataclasses.replace(model.uncertainty, draws=draws))
    assert fingerprint(registry.load(registry.save("m", model))) == fingerprint(model)


@settings(max_examples=40)
@given(
    TEXT, st.lists(TEXT, min_size=2, max_size=2, unique=True), PLAIN, st.floats(allow_nan=False, allow_infinity=False)
)
def test_any_text_and_any_numbers_load_back(tmp_path_factory, name, tags, scores, entry):
    registry = sm.Registry(tmp_path_factory.mktemp("any") / "models.h5")
    info = FitInfo(label=name, scores={name: scores})
    model = sm.StateSpace(0.5, entry, 1, inputs=tags[:1], outputs=tags[1:], units={tags[0]: name}, info=info)
    assert fingerprint(registry.load(registry.save(name + "x", model))) == fingerprint(model)
    assert [(record.name, record.inputs) for record in registry.list()] == [(name + "x", (tags[0],))]


@settings(max_examples=15)
@given(st.lists(st.tuples(st.sampled_from(["save", "save", "newest", "all"]), st.sampled_from("aA")), max_size=10))
def test_any_history_of_saves_and_removals_matches_a_dict(tmp_path_factory, history):
    registry, expected, last = sm.Registry(tmp_path_factory.mktemp("history") / "models.h5"), {}, {"a": 0, "A": 0}
    for gain, (action, name) in enumerate(history):
        held = [reference for reference in expected if reference[0] == name]
        if action == "save":
            last[name] += 1
            assert registry.save(name, sm.StateSpace(0, gain, 1)) == f"{name}@{last[name]}"
            expected[f"{name}@{last[name]}"] = gain
        elif held:
            gone = held if action == "all" else held[-1:]
            assert registry.remove(name if action == "all" else held[-1]) == tuple(gone)
            expected = {reference: each for reference, each in expected.items() if reference not in gone}
    assert {record.reference: registry.load(record.reference).B.item() for record in registry.list()} == expected


def test_a_bare_name_means_the_newest_version(registry):
    assert [registry.save("tanks", bare(kind)) for kind in ("arx", "process")] == ["tanks@1", "tanks@2"]
    assert (registry.load("tanks").kind, registry.load("tanks@1").kind) == ("process", "arx")
    assert registry.describe("tanks").reference == "tanks@2"


def test_listing_reads_no_matrices(registry, monkeypatch):
    registry.save("b", full("arx"))
    registry.save("a", bare("process"))
    monkeypatch.delattr(layout, "read_model")
    first, second = registry.list()
    assert (first.reference, first.kind, first.dt, first.passed) == ("a@1", "process", 2.5, None)
    assert (second.method, second.outputs, second.package_version) == ("dsr", full("arx").outputs, sm.__version__)
    assert abs(datetime.now(UTC) - second.saved) < timedelta(hours=1)


def test_a_miss_names_what_there_is(registry):
    for _ in range(3):
        registry.save("tanks", bare("arx"))
    registry.remove("tanks@2")
    for reference, message in [
        ("Tanks", 'Did you mean "tanks"'),
        ("tanks@2", 'version 2 of "tanks" any more. Choose from 1, 3'),
        ("tanks@0", 'version 0 of "tanks". Choose'),
    ]:
        for action in (registry.load, registry.remove):
            with pytest.raises(RegistryError, match=message):
                action(reference)


@pytest.mark.parametrize(
    ("name", "model", "message"),
    [
        ("tanks@2", bare("arx"), 'means version 2 of "tanks"'),
        (" ", bare("arx"), "must be text"),
        (bare("arx"), "tanks", "must be text"),
        ("tanks", np.eye(2), "not a ndarray"),
        ("tanks", bare("arx", info=FitInfo(settings={"f": print})), "only text, numbers"),
    ],
)
def test_a_bad_save_is_refused_and_leaves_nothing(registry, tmp_path, name, model, message):
    with pytest.raises(sm.SysidMpcError, match=message):
        registry.save(name, model)
    assert not list(tmp_path.iterdir())


def test_reading_and_removing_create_nothing(registry, tmp_path):
    assert registry.list() == ()
    for action in (registry.load, registry.describe, registry.controllers, registry.validations, registry.remove):
        with pytest.raises(RegistryError, match="There is no registry"):
            action("tanks")
    assert not list(tmp_path.iterdir())


def test_controllers_belong_to_one_version_and_come_newest_first(registry):
    first = registry.save("tanks", bare("arx"))
    tuning = {"u_max": {"LI-3/AI1/PV.CV": math.inf}, "move_weight": np.array([0.1, 1 / 3]), "horizon": np.int64(9)}
    saved = registry.save_controller(first, {"horizon": 9}, tuning, {"offset": 0.0}, np.True_, plant="quad-tank-min")
    registry.save_controller(first, {}, tuning, {}, False)
    registry.save("tanks", bare("arx"))
    newest, oldest = registry.controllers(first)
    assert oldest == saved
    assert (oldest.model, oldest.number, oldest.passed, oldest.plant) == (first, 1, True, "quad-tank-min")
    assert newest.tuning == {"u_max": {"LI-3/AI1/PV.CV": math.inf}, "move_weight": [0.1, 1 / 3], "horizon": 9}
    assert (newest.passed, registry.describe(first).passed, registry.describe(first).controllers) == (False, False, 2)
    assert registry.controllers("tanks") == ()


def test_a_verdict_cannot_pass_to_another_model(registry):
    reference = registry.save("tanks", bare("arx"))
    registry.save_controller(reference, {}, {}, {}, True)
    with pytest.raises(RegistryError, match="Name the version"):
        registry.save_controller("tanks", {}, {}, {}, True)
    with pytest.raises(RegistryError, match="True or False"):
        registry.save_controller(reference, {}, {}, {}, "failed")
    registry.remove("tanks")
    assert registry.save("tanks", bare("process")) == "tanks@2"
    assert registry.controllers("tanks") == ()
    with pytest.raises(RegistryError, match="any more"):
        registry.save_controller(reference, {}, {}, {}, True)


def test_validations_are_kept_through_other_changes(registry):
    reference = registry.save("tanks", bare("arx"))
    registry.save_controller(reference, {}, {}, {}, True)
    for rmse in (0.1, 0.2):
        registry.save_validation(reference, {"rmse": {"Nivå °C": rmse}, "passed": False})
    registry.remove(registry.save("other", bare("arx")))
    assert [each.summary["rmse"]["Nivå °C"] for each in registry.validations("tanks")] == [0.2, 0.1]
    assert registry.describe("tanks").passed is True


def test_removal_frees_the_space_and_leaves_no_remains(registry):
    registry.save("kept", bare("arx"))
    registry.save("large", sm.StateSpace(np.eye(200) / 2, np.ones(200), np.ones(200), inputs=["confidential"]))
    registry.remove("large")
    assert registry.path.stat().st_size < 50_000
    assert b"confidential" not in registry.path.read_bytes()


def test_the_file_grows_in_step_with_its_models(registry):
    sizes, model = [], bare("arx")
    for _ in range(60):
        registry.save("m", model)
        sizes.append(registry.path.stat().st_size)
    assert sizes[59] - sizes[39] < 1.5 * sizes[19]
