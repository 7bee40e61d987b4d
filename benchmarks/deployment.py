"""The whole of `deploy-controller` on the fractionator, report included, beside release 1.0.0."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import ROOT, first_release, run
from benchmarks.harness import Figure

LOG = ROOT.parent / "shared" / "logs" / "fractionator.csv"
_SIGNALS = ("--inputs", "FIC-2001,FIC-2002,TIC-2003,FIC-2004,FI-2005", "--outputs", "AI-2020,AI-2021,AI-2022")


def measure() -> Iterator[Figure]:
    """Both control the model that release 1.0.0 fits, so that they have the same work."""
    if not LOG.exists():
        print("deploy-controller was not timed: the third-party sample logs (../shared) are absent.")
        return
    with first_release() as old, tempfile.TemporaryDirectory() as folder:
        registry = ("--registry", Path(folder, "models.h5"))
        fit = ("-m", "sysid_mpc", "fit", LOG, *_SIGNALS, *registry, "--name")
        theirs, ours = run(*fit, "old", source=old).seconds, run(*fit, "new").seconds
        yield Figure("fit of the fractionator, time / release 1.0.0's", ours / theirs, 1, False, _both(ours, theirs))
        deploy = ("-m", "sysid_mpc", "deploy-controller", "old", *registry, "--report", Path(folder, "report.html"))
        runs = [(run(*deploy).seconds, run(*deploy, source=old).seconds) for _ in range(5)]
        ours, theirs = map(min, zip(*runs, strict=True))
        yield Figure(
            ("deploy-controller on it, time / release 1.0.0's"), ours / theirs, 1 / 3, False, _both(ours, theirs)
        )


def _both(ours: float, theirs: float) -> str:
    return f"{ours:.1f} s against {theirs:.1f} s"
