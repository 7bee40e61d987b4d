"""Use one extra as its user would, in the current folder, where wheel.py has gone the whole way.

Usage: extras.py EXTRA     The Python that runs this is the one on trial.
"""

import subprocess
import sys
from pathlib import Path
from urllib.parse import urljoin
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pandas as pd
from lowest import run_live

COMMAND = Path(sys.executable).with_name("sysid-mpc")


def run(line: str) -> None:
    subprocess.run([COMMAND, *line.split()], check=True, stdout=subprocess.DEVNULL)


def opcua() -> None:
    run_live(COMMAND, Path.cwd())


def dask() -> None:
    from distributed import LocalCluster

    Path("study.toml").write_text('[plant]\nname = "quad-tank-min"\n[generate]\n[fit]\nmethod = "arx"\n')
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address=None) as cluster:
        run(f"run study.toml --scheduler {cluster.scheduler_address}")


def fmi() -> None:
    run("generate tank.fmu -o tank.csv --samples 200")


def parquet() -> None:
    pd.read_csv("a.csv").to_parquet("a.parquet")
    run("fit a.parquet --inputs u1,u2 --outputs h1,h2 --method arx --name parquet")


def tdms() -> None:
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter("a.tdms") as writer:
        writer.write_segment([ChannelObject("rig", k, each.to_numpy()) for k, each in pd.read_csv("a.csv").items()])
    run("fit a.tdms --inputs u1,u2 --outputs h1,h2 --method arx --name tdms")


def workbench() -> None:
    with subprocess.Popen([COMMAND, "workbench", "a.csv", "--no-browser"], stdout=subprocess.PIPE, text=True) as server:
        try:
            address, browser = server.stdout.readline().strip(), build_opener(ProxyHandler({}), HTTPCookieProcessor())
            for path in ("", "part/data", "library/plotly.js", "static-script/workbench.js", "static/workbench.css"):
                if not browser.open(urljoin(address, path)).read():
                    sys.exit(f"The workbench has nothing at /{path}.")
        finally:
            server.terminate()


if __name__ == "__main__":
    {each.__name__: each for each in (opcua, dask, fmi, parquet, tdms, workbench)}[sys.argv[1]]()
