"""Compile tank.c into a Functional Mock-up Unit."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import pytest

VARIABLES = [
    ("pump", 'causality="input"', 'start="3.5" min="0" max="8" unit="L/s"'),
    ("rain", 'causality="input"', 'start="0.5"'),
    ("level", 'causality="output"', 'unit="cm"'),
    ("area", 'causality="parameter" variability="fixed"', 'start="10"'),
    ("outlet", 'causality="parameter" variability="tunable"', 'start="1"'),
]


def description(version, variable_steps=True, interface="CoSimulation"):
    line = '<Float64 name="{}" valueReference="{k}" {} {}/>'
    identity, structure = 'instantiationToken="tank"', '<Output valueReference="2"/>'
    if version == 2:
        line = '<ScalarVariable name="{}" valueReference="{k}" {}><Real {}/></ScalarVariable>'
        identity, structure = 'guid="tank"', '<Outputs><Unknown index="3"/></Outputs>'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="tank" {identity}>
  <{interface} modelIdentifier="tank" canHandleVariableCommunicationStepSize="{str(variable_steps).lower()}"/>
  <DefaultExperiment stepSize="2"/>
  <ModelVariables>{"".join(line.format(*each, k=k) for k, each in enumerate(VARIABLES))}</ModelVariables>
  <ModelStructure>{structure}</ModelStructure>
</fmiModelDescription>"""


def library(version, folder):
    """The standard has a unit export every function. Those that the tank has no use for just succeed."""
    fmpy = pytest.importorskip("fmpy")
    if not (compiler := shutil.which("gcc") or shutil.which("cc")):
        pytest.skip("there is no C compiler to build an FMU with")
    headers, source = Path(fmpy.__file__).with_name("c-code"), Path(__file__).with_name("tank.c")
    names = re.findall(r"#define (fmi\d\w+)\s+fmi\dFullName", (headers / f"fmi{version}Functions.h").read_text())
    unused = [name for name in names if f" {name}(" not in source.read_text()]
    (folder / "unused.c").write_text("".join(f"int {name}(void) {{ return 0; }}\n" for name in unused))
    built = folder / f"tank{fmpy.sharedLibraryExtension}"
    flags = ["-shared", "-fPIC", f"-DFMI={version}", f"-I{headers}", "-o", built]
    subprocess.run([compiler, *flags, source, folder / "unused.c", "-lm"], check=True)
    return f"binaries/{fmpy.platform if version == 2 else fmpy.platform_tuple}/{built.name}", built.read_bytes()


def packed(path, xml, *binaries):
    with zipfile.ZipFile(path, "w") as unit:
        for name, content in [("modelDescription.xml", xml), *binaries]:
            unit.writestr(name, content)
    return str(path)
