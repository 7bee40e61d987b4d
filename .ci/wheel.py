"""Install the built wheel outside the checkout and go the whole way with it, as a new user would.

Usage: wheel.py [--git] [--extras] [PYTHON ...]

--git installs from the checkout's git URL instead of a wheel. --extras then adds each extra by itself, and uses it.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WHOLE_WAY = (
    "generate quad-tank-min -o a.csv --seed 1",
    "generate quad-tank-min -o b.csv --seed 2",
    "inspect a.csv --report data.html",
    "fit a.csv --inputs u1,u2 --outputs h1,h2 --name tanks --report fit.html",
    "validate tanks --data b.csv --report validation.html",
    "deploy-controller tanks --plant quad-tank-min --report controller.html",
)
NEEDING_EXTRAS = {
    "opcua": "serve-plant cstr --port 48400 --tags-out tags.toml",
    "dask": "run study.toml --scheduler tcp://127.0.0.1:48401",
    "parquet": "inspect log.parquet",
    "workbench": "workbench --no-browser",
}


def go_the_whole_way(command: Path, folder: Path) -> None:
    for line in WHOLE_WAY:
        subprocess.run([command, *line.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        if "--report" in line and "<svg" not in (folder / line.split()[-1]).read_text(encoding="utf-8"):
            sys.exit(f"The report of `{line}` has no figure.")


def check_types(python: Path, folder: Path) -> None:
    """The checkers come from this environment, and look at the wheel in the other."""
    script = folder / "script.py"
    names = subprocess.check_output(
        [python, "-c", "import sysid_mpc; print(*sysid_mpc.__all__)"], cwd=folder, text=True
    )
    revealed = "".join(f"reveal_type(sm.{name})\n" for name in names.split())
    script.write_text(Path(__file__).with_name("typed_script.py").read_text(encoding="utf-8") + revealed)
    for checker, *flags in (("mypy", "--strict", "--python-executable"), ("pyright", "--pythonpath")):
        line = [sys.executable, "-m", checker, *flags, python, script.name]
        result = subprocess.run(line, cwd=folder, capture_output=True, text=True)
        types = re.findall(r'(?:Revealed type|Type of "sm\.\w+") is "(.*)"', result.stdout)
        if result.returncode or len(types) != len(names.split()) or {"Any", "Unknown"} & set(types):
            sys.exit(f"{checker} does not know the public types:\n{result.stdout}{result.stderr}")


def try_extras(python: Path, folder: Path) -> None:
    def pip(*words: str) -> set[str]:
        return set(subprocess.check_output([python, "-m", "pip", *words], text=True).split())

    sys.path.append(str(ROOT))
    from tests.plants.fmu.build import description, library, packed

    packed(folder / "tank.fmu", description(3), library(3, folder))
    bare = pip("list", "--format=freeze")
    for extra in ("opcua", "dask", "fmi", "parquet", "tdms", "workbench"):
        pip("install", "-q", f"sysid-mpc[{extra}]")
        subprocess.run([python, Path(__file__).with_name("extras.py"), extra], cwd=folder, check=True)
        print(f"The extra {extra} works alone")
        pip("uninstall", "-qy", *(pip("list", "--format=freeze") - bare))


def try_install(python: str, source: str, folder: Path, extras: bool) -> None:
    scripts = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([scripts / "python", "-m", "pip", "install", "-q", source], check=True)
    go_the_whole_way(scripts / "sysid-mpc", folder)
    check_types(scripts / "python", folder)
    (folder / "log.parquet").write_bytes(b"PAR1" + bytes(64) + b"PAR1")
    for extra, line in NEEDING_EXTRAS.items():
        result = subprocess.run([scripts / "sysid-mpc", *line.split()], cwd=folder, capture_output=True, text=True)
        if result.returncode != 2 or f"sysid-mpc[{extra}]" not in result.stderr:
            sys.exit(f"`{line}` did not name the missing extra:\n{result.stderr}")
    print(f"{source} works on {python}")
    if extras:
        try_extras(scripts / "python", folder)


def main(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        source = f"git+{ROOT.as_uri()}"
        if "--git" not in arguments:
            build = [sys.executable, "-m", "build", "--outdir", scratch, ROOT]
            subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
            source = str(next(Path(scratch).glob("*.whl")))
        for python in [each for each in arguments if not each.startswith("--")] or [sys.executable]:
            try_install(python, source, Path(tempfile.mkdtemp(dir=scratch)), "--extras" in arguments)


if __name__ == "__main__":
    main(sys.argv[1:])
