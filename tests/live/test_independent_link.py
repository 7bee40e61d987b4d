"""Restarts, states, limits, sessions and log-ins of a server that shares no code with the client."""

import time

import numpy as np
import pytest
from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import serialization as form

from sysid_mpc.common.errors import SysidMpcWarning
from sysid_mpc.live.failures import LinkError
from sysid_mpc.live.tags import PASSWORD
from tests.live.independent import H1, OTHER_UNIT, UNIT, tags_table, unit
from tests.live.rehearsal import statuses

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sysid_mpc.common.errors.SysidMpcWarning")]


@pytest.mark.parametrize("namespace", ["ns=2", f"nsu={UNIT}"])
def test_a_restart_that_reorders_the_namespaces_does_not_change_the_unit(plant, namespace):
    plant.table = tags_table(plant.table["endpoint"], namespace)
    plant.serve().start().run(3)
    plant.serve(restart=True, namespaces=[OTHER_UNIT, UNIT])
    cycles = plant.run(6)
    assert cycles[0].status == "disconnected" and cycles[-1].status == "ok"
    assert {name for name, _ in plant.look()["writes"]} == {"u1.in", "u2.in", "beat"}


def test_if_its_namespace_is_gone_nothing_is_written_and_no_session_is_left(plant):
    plant.table = tags_table(plant.table["endpoint"], "ns=2")
    plant.serve().start().run(3)
    plant.moving, plant.variables = False, unit(OTHER_UNIT)
    plant.serve(namespaces=[OTHER_UNIT])
    with pytest.warns(SysidMpcWarning, match=f'no namespace "{UNIT}"'):
        assert set(statuses(plant.run(12))) == {"disconnected"}
    assert plant.look()["writes"] == [] and plant.look()["sessions"] == 0


def test_two_spellings_of_one_node_are_refused(plant):
    plant.table["heartbeat"] = "ns=2;s=u1.in"
    with pytest.raises(LinkError, match="stands for two signals"):
        plant.serve().start().run(1)
    assert plant.look()["sessions"] == 0


@pytest.mark.parametrize("state", ["Failed", "Suspended", "Test", "CommunicationFault"])
def test_a_server_that_is_not_running_gets_no_write(plant, state):
    plant.serve().start().run(3)
    plant.server.ask("state", name=state)
    before = plant.look()["writes"]
    with pytest.warns(SysidMpcWarning, match=f"state is {state}"):
        assert set(statuses(plant.run(5))) == {"server-not-running"}
    assert plant.look()["writes"] == before
    plant.server.ask("state", name="Running")
    assert statuses(plant.run(2)) == ["taking-over", "ok"]
    plant.check_writes()


@pytest.mark.parametrize(("reads", "writes"), [(8, 2), (1, 1)])
def test_requests_keep_to_the_operation_limits(plant, reads, writes):
    limits = {"maxNodesPerRead": reads, "maxNodesPerWrite": writes, "maxNodesPerTranslateBrowsePathsToNodeIds": writes}
    plant.variables["h2.pv"]["euRange"] = {"low": 0, "high": 20}
    assert statuses(plant.serve(operationLimits=limits).start().run(5))[1:] == ["ok"] * 4
    assert plant.session.process.ranges["h2"].source == "EURange"
    plant.stop()
    seen = plant.look()
    assert (seen["mostRead"], seen["mostWritten"], seen["sessionsCreated"], seen["sessions"]) == (reads, writes, 1, 0)
    assert len(seen["writes"]) == 15


@pytest.mark.parametrize("room", [10, 1])
def test_sessions_whose_sockets_were_cut_are_closed(plant, room):
    plant.serve(maxSessions=room).start().run(2)
    for _ in range(12):
        plant.server.ask("cut")
        cycles = plant.run(4)
        assert cycles[0].status == "disconnected" and cycles[-1].status == "ok" and plant.look()["sessions"] == 1
    plant.server.ask("cut")
    plant.run(1)
    plant.stop()
    assert plant.look()["sessions"] == 0


def test_a_value_too_large_for_one_node_affects_only_that_input(plant):
    plant.moving, plant.variables["u1.in"]["type"] = False, "Int16"
    plant.serve().set("u1.out", value=40000)
    with pytest.warns(SysidMpcWarning, match='"u1" is not written: 40000 does not fit its Int16 node'):
        cycles = plant.start(u_max={"u1": 50000, "u2": 5}, du_max={"u1": 100, "u2": 0.3}).run(6)
    assert all("write-refused" in cycle.status and "disconnected" not in cycle.status for cycle in cycles)
    assert plant.written("u1.in") == [] and len(plant.written("u2.in")) == 6 and plant.session.in_control == 5


def test_an_input_stops_at_the_largest_value_of_its_node(plant):
    plant.moving, plant.variables["u1.in"]["type"] = False, "SByte"
    plant.serve().set("h1.sp", value=H1 + 4)
    plant.set("u1.out", value=120)
    with pytest.warns(SysidMpcWarning, match='"u1" are 0 to 500, but its SByte node allows only -128 to 127'):
        cycles = plant.start(u_max={"u1": 500, "u2": 5}, du_max={"u1": 20, "u2": 0.3}).run(90)
    assert max(plant.written("u1.in")) == 127 and np.abs(np.diff(plant.written("u1.in"))).max() <= 20
    assert not any("refused" in cycle.status for cycle in cycles)


def test_one_refused_write_does_not_stop_the_other_input(plant):
    plant.serve().start().run(3)
    plant.set("u1.in", refuses="BadOutOfRange")
    with pytest.warns(SysidMpcWarning, match='of "u1" refuses its write: BadOutOfRange'):
        plant.run(4)
    assert (len(plant.written("u1.in")), len(plant.written("u2.in"))) == (3, 7)


@pytest.mark.slow
def test_a_session_and_its_channel_outlive_cycles_longer_than_their_revised_time_outs(plant):
    plant.serve(sessionTimeout=6000, channelLifetime=8000).start().run(1)
    time.sleep(12)
    assert statuses(plant.run(1)) == ["ok"] and plant.look()["sessionsCreated"] == 1


@pytest.fixture
def secured(plant, tmp_path, monkeypatch):
    monkeypatch.setenv(PASSWORD, "first")
    key, uri = cert_gen.generate_private_key(), x509.UniformResourceIdentifier("urn:test:client")
    uses = [x509.oid.ExtendedKeyUsageOID.CLIENT_AUTH]
    certificate = cert_gen.generate_self_signed_app_certificate(key, "client", {}, [uri], uses)
    (tmp_path / "key.pem").write_bytes(
        key.private_bytes(form.Encoding.PEM, form.PrivateFormat.PKCS8, form.NoEncryption())
    )
    (tmp_path / "own.der").write_bytes(certificate.public_bytes(form.Encoding.DER))
    files = {"certificate": tmp_path / "own.der", "private_key": tmp_path / "key.pem", "user": "apc"}
    plant.serve(password="first").table["security"] = files | {
        "server_certificate": plant.server.started["certificate"]
    }
    return plant


def test_a_changed_password_is_named_and_tried_too_seldom_to_lock_the_account(secured):
    assert secured.start().run(2)[-1].status == "ok"
    secured.moving = False
    secured.server.ask("configure", password="second")
    secured.server.ask("cut")
    with pytest.warns(SysidMpcWarning) as caught:
        cycles = secured.run(30)
    assert set(statuses(cycles[1:])) == {"disconnected, login-refused"} and secured.look()["failedLogins"] == 2
    said = " ".join(str(each.message) for each in caught)
    assert "password" in said and "certificate" not in said and "first" not in said
    secured.run(900)  # half an hour
    assert secured.look()["failedLogins"] == 3
    secured.server.ask("configure", password="first")
    secured.now += 600
    assert secured.run(3)[-1].status == "ok"


def test_a_server_that_wants_a_user_says_so(secured):
    del secured.table["security"]
    with pytest.raises(LinkError, match=r"anonymous.*\[security\]"):
        secured.start().run(1)
