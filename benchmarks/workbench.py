"""The workbench in Chromium: a log of a million rows, and the slider's answer. Needs the dev extra and a Chromium."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

import sysid_mpc as sm
from benchmarks.harness import Figure
from sysid_mpc.plants import get_plant
from tests.commands import process
from tests.workbench.tab import Tab, opened

ROWS, TAGS = 1_000_000, 20
_WATCH = """() => {
    window.stalls = [0];
    new PerformanceObserver((found) => stalls.push(...found.getEntries().map((each) => each.duration)))
        .observe({ entryTypes: ["longtask"] });
}"""
_TIMED = """([id, action]) => new Promise((done) => {
    const start = performance.now(), element = document.getElementById(id);
    new MutationObserver(() => element.ariaBusy === "false" && done(performance.now() - start))
        .observe(element, { attributeFilter: ["aria-busy"] });
    if (action.range) return Plotly.relayout(element, action.range);
    const slider = document.querySelector("[data-logarithm-of]");
    slider.value = action.speed;
    for (const name of ["input", "change"]) slider.dispatchEvent(new Event(name, { bubbles: true }));
})"""


def long_log(path: Path) -> None:
    random = np.random.default_rng(0)
    steps = np.repeat(random.choice([40.0, 60.0], (ROWS // 2000, TAGS // 4)), 2000, axis=0)
    walks = 50 + random.normal(0, 0.02, (ROWS, 3 * TAGS // 4)).cumsum(axis=0) + random.normal(0, 0.1, (ROWS, 1))
    times = pd.date_range("2024-03-14", periods=ROWS, freq="s", name="time")
    pd.DataFrame(np.c_[steps, walks].round(3), times, [f"TI-{101 + k}" for k in range(TAGS)]).to_csv(path)


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _panning(tab: Tab, opening: str) -> Iterator[Figure]:
    tab.page.evaluate(_WATCH)
    start, waits = pd.Timestamp("2024-03-14"), []
    for first, last in ((0, 0.9), (0.1, 1), (0.2, 0.6), (0.3, 0.7), (0.4, 0.5), (0.45, 0.46), (0.45, 0.4501)):
        ends = {
            f"xaxis.range[{k}]": str(start + pd.Timedelta(seconds=int(each * ROWS)))
            for k, each in enumerate((first, last))
        }
        waits.append(tab.page.evaluate(_TIMED, ["trends", {"range": ends}]) / 1000)
    yield Figure(
        ("Seconds until a zoom has its detail, at worst"), max(waits), 1.0, False, f"median {np.median(waits):.2f}"
    )
    for use in ("Zoom", "Pan", "Pan"):
        tab.press("Show all") if use == "Zoom" else None
        tab.drag(use, 0.3, 0.6)
    yield Figure(
        ("Seconds for which the page does not answer, at worst"),
        max(tab.page.evaluate("stalls")) / 1000,
        0.5,
        False,
        opening,
    )


def _sliding(tab: Tab, name: str) -> Figure:
    tab.go("Model")
    tab.page.locator(f'button[value="{name}@1"]').click()
    tab.idle()
    tab.go("Controller")
    waits = [tab.page.evaluate(_TIMED, ["preview", {"speed": each}]) / 1000 for each in (-0.4, -0.2, 0.1, 0.3, 0)]
    return Figure(
        (f"Seconds from the slider to the curves: {name}"),
        float(np.median(waits)),
        1.0,
        False,
        f"worst {max(waits):.2f}",
    )


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, chdir(folder), sync_playwright() as playwright:
        long_log(Path("long.csv"))
        peer = _seconds(lambda: pd.read_csv("long.csv", parse_dates=["time"]))
        for name in (plants := ("quad-tank-min", "wood-berry", "shell-fractionator")):
            sm.Registry().save(name, get_plant(name).linearize())
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with (
            process("workbench", "--no-browser") as server,
            opened(browser, server.stdout.readline().strip(), 1920, 1080) as tab,
        ):
            own = _seconds(lambda: tab.press("Open"))
            yield from _panning(tab, f"opened in {own:.1f} s, {own / peer:.1f} times pandas' reading")
            yield from (_sliding(tab, name) for name in plants)
