"""Real FMI 2 and FMI 3 units, compiled here, beside SciPy's solution of their equation."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sysid_mpc as sm
from sysid_mpc.plants import get_plant
from tests.plants.fmu.build import description, library, packed


@pytest.fixture(scope="module", params=[2, 3])
def built(request, tmp_path_factory):
    return request.param, library(request.param, tmp_path_factory.mktemp("fmu"))


@pytest.fixture
def tank(built, tmp_path):
    return packed(tmp_path / "tank.fmu", description(built[0]), built[1])


def test_it_rests_where_its_equation_does_and_has_its_limits_and_units(tank):
    plant = get_plant(tank, {"outlet": 2.0})
    assert (plant.inputs, plant.outputs, plant.dt) == (("pump", "rain"), ("level",), 2.0)
    assert plant.y0 == pytest.approx([4.0], rel=1e-5)
    assert plant.u_max.tolist() == [8, np.inf] and plant.units == {"pump": "L/s", "level": "cm"}
    assert get_plant(tank, level=25, disturbances=["rain"]).u0 == pytest.approx([4.5], rel=1e-3)
    assert plant.linearize(2.0).gain()[0] == pytest.approx([2, 2], rel=0.01)


@pytest.mark.parametrize("dt", [0.5, 2.0, 7.0])
def test_a_test_follows_its_equation(tank, dt):
    data = sm.generate(tank, dt=dt, samples=200, amplitude=[2, 0.3], hold=(10, 60), noise=0)
    levels = [16.0]
    for inflow in data.u.sum(axis=1)[:-1]:
        levels.append(solve_ivp(lambda t, h, q=inflow: (q - np.sqrt(h)) / 10, (0, dt), levels[-1:], rtol=1e-9).y[0, -1])
    assert np.ptp(levels) > 3 and np.allclose(data.y[:, 0], levels, atol=0.02)


@pytest.mark.slow
def test_the_commands_test_it_and_verify_on_it(cli, tank, tmp_path):
    cli("generate tank.fmu -o log.csv --samples 800 --amplitude 0.4,0.2 --noise 0.01")
    cli("fit log.csv --inputs pump --disturbances rain --outputs level --method process --name tank")
    (tmp_path / "c.toml").write_text(
        '[[verify.scenarios]]\nname = "clogged"\nevents = [{at = 10, parameters = {outlet = 0.9}}]'
    )
    result = json.loads(cli("deploy-controller tank --plant tank.fmu --config c.toml --json").stdout)
    assert result["passed"] and result["tuning"]["u_max"] == {"pump": 8}
    assert {"clogged", "step at the low end"} <= {each["name"] for each in result["scenarios"]}


@pytest.mark.slow
def test_a_study_runs_it_in_other_processes_and_again_once_it_changes(cli, tank, built, tmp_path):
    study = '[plant]\nname = "tank.fmu"\ndisturbances = ["rain"]\n[generate]\nsamples = 600\n[fit]\nmethod = "arx"'
    (tmp_path / "s.toml").write_text(study)
    skipped = [json.loads(cli("run s.toml --jobs 2 --json").stdout)["studies"][0]["skipped"] for _ in range(2)]
    packed(tank, description(built[0]).replace('max="8"', 'max="9"'), built[1])
    assert [*skipped, json.loads(cli("run s.toml --json").stdout)["studies"][0]["skipped"]] == [False, True, False]


def test_a_fault_while_it_runs_says_when(tank):
    with pytest.raises(sm.SysidMpcError, match=r"tank\.fmu: at \d+ s, fmi\dDoStep failed"):
        get_plant(tank, {"outlet": 0.1})
    with pytest.raises(sm.SysidMpcError, match='"area" is not tunable'):
        get_plant(tank).dynamics(2.0).change({"area": 5.0})


def test_a_unit_that_cannot_run_is_refused_with_the_cause(built, tmp_path):
    (version, (place, binary)), path = built, tmp_path / "bad.fmu"
    for xml, binaries, cause in [
        (description(version, interface="ModelExchange"), [(place, binary)], "not a co-simulation unit"),
        (description(version), [("binaries/win32/tank.dll", binary)], "no binary for this machine"),
        (description(version), [(place, b"not a library")], "failed while starting"),
        (description(version)[:300], [], "cannot be read as an FMU"),
    ]:
        with pytest.raises(sm.SysidMpcError, match=cause):
            get_plant(packed(path.with_stem(cause), xml, *binaries))
    with pytest.raises(sm.SysidMpcError, match="only steps of 2 s"):
        sm.generate(packed(path, description(version, variable_steps=False), (place, binary)), dt=3.0)
    path.write_text("text")
    with pytest.raises(sm.SysidMpcError, match="is not an FMU"):
        get_plant(str(path))
    with pytest.raises(sm.SysidMpcError, match="Check the path"):
        get_plant(str(tmp_path / "absent.fmu"))
