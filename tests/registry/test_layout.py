"""Format version 1, read with h5py and json alone. A change that breaks these tests breaks users' registries."""

import hashlib
import json

import h5py
import numpy as np
import pytest

import sysid_mpc as sm
from tests.registry.examples import full

OWN = {
    "state-space": "A B C D delays",
    "arx": "a b delays",
    "process": "gains lags second_lags leads damping dead_times integrators",
    "step-response": "coefficients spacing slopes",
    "transfer-function": "numerators sections delays integrators",
    "block-oriented": "numerators sections delays integrators input_curves output_curves z0 filter_numerators "
    "filter_sections",
    "nonlinear-state-space": "M W cubic L R centres x0 sources delays substeps",
}
SHARED = """dt u0 y0 d0 noise/A noise/K noise/C noise/covariance uncertainty/times uncertainty/step_low
uncertainty/step_high uncertainty/gain_low uncertainty/gain_high"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    registry = sm.Registry(tmp_path_factory.mktemp("layout") / "models.h5")
    for kind in OWN:
        registry.save(f"Nivå/{kind}", full(kind))
    registry.save_controller("Nivå/arx@1", {}, {"horizon": 9}, {}, True)
    registry.save_validation("Nivå/arx@1", {"fit": 91.5})
    with h5py.File(registry.path) as file:
        yield file


def document(dataset):
    assert hashlib.sha256(dataset[()]).hexdigest().encode() == dataset.attrs["sha256"]
    return json.loads(dataset[()].decode("utf-8"), parse_constant=pytest.fail)


def keys(text):
    return set(text.split())


def test_the_root_and_the_catalog(file):
    assert dict(file.attrs) == {"format": b"sysid-mpc registry", "format_version": 1}
    assert set(file) == keys("catalog crc32 models")
    catalog = document(file["catalog"])
    assert (catalog["names"][1], catalog["last_group"]) == ({"name": "Nivå/arx", "last_version": 1}, len(OWN))
    assert set(catalog["models"][1]) == keys(
        "name version group saved package_version kind method label inputs outputs disturbances dt controllers "
        "validations passed"
    )


@pytest.mark.parametrize("kind", OWN)
def test_each_kind_has_its_matrices_as_datasets(file, kind):
    group, model = file[f"models/{list(OWN).index(kind) + 1}"], full(kind)
    description = document(group["description"])
    assert set(description) == keys("name version kind inputs outputs disturbances units info draws sha256")
    assert description["outputs"] == ["LI-3/AI1/PV.CV", "Nivå °C"]
    assert set(description["sha256"]) == keys(SHARED) | keys(OWN[kind]) | {f"draws/1/{key}" for key in keys(OWN[kind])}
    for path, digest in description["sha256"].items():
        assert hashlib.sha256(group[path][...].tobytes()).hexdigest() == digest
    for name in keys(OWN[kind]):
        np.testing.assert_array_equal(group[name], getattr(model, name))
        np.testing.assert_array_equal(group["draws/1"][name][2], getattr(model.uncertainty.draws[2], name))


def test_the_record_of_the_fit(file):
    info = document(file["models/1/description"])["info"]
    assert set(info) == keys("method label settings scores sources ranges pairs ranking warnings")
    assert set(info["ranking"][0]) == keys("method label parameters error spread fold_errors chosen note")
    assert set(info["pairs"][0]) == keys(
        "output input gain gain_low gain_high time_constant dead_time integrating grade advice"
    )
    assert info["pairs"][0]["gain_low"] == {"$float": "-Infinity"}


def test_controllers_and_validations(file):
    stamp = keys("model saved package_version")
    assert set(document(file["models/2/controllers/1"])) == stamp | keys("settings tuning verdict passed plant")
    assert set(document(file["models/2/validations/1"])) == stamp | {"summary"}


def test_datasets_are_contiguous_numbers_or_fixed_length_text(file):
    def check(_, item):
        if isinstance(item, h5py.Dataset):
            assert item.chunks is None
            assert item.dtype.str in ("<f8", "<i8", "<u4") or h5py.check_string_dtype(item.dtype).length

    file.visititems(check)
    assert file.id.get_create_plist().get_version()[0] == 2  # The superblock of HDF5 1.8, which old MATLABs read.
