"""The routes, over HTTP: who is refused, which files are, and that an error loses nothing."""

import http.client
import io
import json
import socket
import tomllib
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import numpy as np
import pandas as pd
import pytest

import sysid_mpc as sm
from sysid_mpc.plants import get_plant
from sysid_mpc.workbench.folder import Folder
from tests.commands import WINDOWS, process, run_command


class Client:
    def __init__(self, address):
        parts = urlsplit(address)
        self.port, self.headers = parts.port, {}
        self.headers = {"Cookie": self.send(f"/?{parts.query}")[2]["Set-Cookie"].partition(";")[0]}

    def send(self, path, form=None, **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port)
        headers = self.headers | {"Content-Type": "application/x-www-form-urlencoded"} | headers
        connection.request("GET" if form is None else "POST", path, form and urlencode(form), headers)
        response = connection.getresponse()
        return response.status, response.read().decode(), response.headers

    def post(self, path, **form):
        """The error, if there is one."""
        return self.send(path, form)[1]


def test_only_the_token_s_holder_is_answered_and_only_from_its_own_pages(serve):
    client = Client(serve("tanks.csv"))
    port, paths = client.port, ("/data", "/part/data", "/static/workbench.css", "/library/plotly.js", "/job")
    assert {client.send(each)[0] for each in paths} == {200}
    for headers in (
        {"Cookie": ""},
        {"Cookie": f"sysid-mpc-{port}=é"},
        {"Host": f"rebound.test:{port}"},
        {"Host": f"localhost:{port}"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert {client.send(each, **headers)[0] for each in (*paths, "/none", "/?token=wrong")} == {403}
        assert client.send("/guess", {}, **headers)[0] == 403
    assert 'value="inputs" selected' not in client.send("/part/data")[1]


def test_it_opens_and_writes_nothing_outside_its_folder_but_what_the_command_named(serve, tmp_path):
    for name in ("named.csv", "other.csv"):
        (tmp_path / name).write_bytes(Path("tanks.csv").read_bytes())
    data = '[data]\nlogs = "{}"\ninputs = "u1"\noutputs = "h1"\n'
    Path("far.toml").write_text(data.format("../other.csv"))
    Path("check.toml").write_text(data.format("tanks.csv") + '[validate]\nlogs = "../other.csv"')
    Path("code.toml").write_text(data.format("tanks.csv") + '[plant]\nname = "../plant.py:Plant"')
    Path("module.toml").write_text(data.format("tanks.csv") + '[plant]\nname = "elsewhere:Plant"')
    links = [] if WINDOWS else [Path("link.csv").symlink_to(tmp_path / "other.csv") or "link.csv"]
    client = Client(serve(tmp_path / "named.csv"))
    for name in ("../other.csv", str(tmp_path / "other.csv"), "far.toml", "check.toml", "code.toml", *links):
        assert "is outside" in client.post("/open", file=name)
    assert "imports no module" in client.post("/open", file="module.toml") and not client.post("/guess")
    for route in ("/validate", "/follow", "/save"):
        assert "is outside" in client.post(route, file="../other.csv")
    page = client.send("/part/data")[1]
    assert "named.csv" in page and "link.csv" not in page and "2,000" in page
    assert client.send("/static-script/../app.py")[0] == 404


def test_a_dropped_file_stays_in_the_folder_and_replaces_none(tmp_path):
    folder = Folder(tmp_path)
    names = [folder.receive("..\\../a.csv", io.BytesIO(content)) for content in (b"1", b"2", b"1")]
    assert names == ["a.csv", "a-2.csv", "a.csv"] and (tmp_path / "a.csv").read_bytes() == b"1"
    with pytest.raises(sm.SysidMpcError, match="is a program"):
        folder.receive("plant.py", io.BytesIO())


def test_an_error_has_the_command_s_words_and_leaves_the_work_as_it_was(serve):
    sm.Registry("models.h5").save("given", get_plant("quad-tank-min").linearize())
    client = Client(serve("tanks.csv"))
    assert "mark at least one input" in client.post("/fit")
    assert not client.post("/guess") + client.post("/range", range="10..20") + client.post("/save", file="a")
    told = run_command("inspect tanks.csv --exclude 9000..9100", 2).stderr
    assert client.post("/range", range="9000..9100") in " ".join(told.split())
    assert "exists" in client.post("/save", file="b") + client.post("/save", file="a")
    assert not client.post("/use", use="given") + client.post("/tune", **{"u_max.1": "5"})
    assert "from 0.01 to 100" in client.post("/tune", speed="0", **{"u_max.1": "4"})
    assert "crossed" in client.post("/tune", **{"u_min.0": "4", "u_max.0": "1"})
    assert "give a number" in client.post("/pair/edit", output=0, input=0, kind="scale")
    assert "out of date" in client.post("/pair/edit", output=7, input=0, kind="nil")
    assert "no verdict" in client.post("/register") and not client.post("/save", file="in/c.toml")
    assert tomllib.loads(Path("a.toml").read_text())["data"]["exclude"] == ["10..20"]
    expected = {"name": "tanks", "model": {"registered": "given@1"}, "controller": {"u_max": {"u2": 5}}}
    assert tomllib.loads(Path("in/c.toml").read_text()) == expected


def test_the_reader_s_question_marks_the_field_that_answers_it(serve):
    Path("q.csv").write_text(
        "time,a\n" + "".join((f"0{day}/03/2024 09:{k:02},{k % 7}\n") for day in (4, 5) for k in range(60))
    )
    client = Client(serve("q.csv"))
    assert 'class="asked">Date order' in client.send("/part/data")[1] and not client.post("/reading", date_order="dmy")
    assert "asked" not in (page := client.send("/part/data")[1]) and "2024-03-04 09:00" in page


def test_a_thinned_trend_keeps_a_single_spike_and_a_zoomed_one_every_sample(serve):
    values = np.sin(np.arange(60_000) / 500).round(5)
    values[41_234] = 1.02
    pd.DataFrame({"time (s)": np.arange(60_000), "a": values}).to_csv("long.csv", index=False)
    client = Client(serve("long.csv"))
    assert not client.post("/reading", keep="all")
    whole, part = (json.loads(client.send(f"/figure/trends{each}")[1])["data"][-1] for each in ("", "?from=100&to=200"))
    assert max(whole["y"]) == 1.02 and len(whole["y"]) < 1500 and part["y"][:300] == values[:300].tolist()


@pytest.mark.slow
def test_the_command_prints_its_address_on_loopback_and_refuses_a_port_in_use(serve):
    with process("workbench", "tanks.csv", "--no-browser") as running:
        address = running.stdout.readline().strip()
        assert address.startswith("http://127.0.0.1:") and Client(address).send("/data")[0] == 200
        assert address.partition("token=")[2] != serve().partition("token=")[2]
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "cannot be used" in run_command(f"workbench --no-browser --port {taken.getsockname()[1]}", 2).stderr
