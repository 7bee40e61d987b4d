"""Use the workbench on our own data, and keep its four views as one picture. Needs the dev extra and a Chromium."""

import io
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.commands import ROOT, process, run_command
from tests.live.rehearsal import eventually
from tests.workbench.tab import Tab, opened

TEST = "step-test --opcua tags.toml --dt 4 --amplitude 0.4 --u-min 1 --u-max 5 --y-max 14.5 --write --name test"
GAP = 16


def views(tab: Tab) -> list[Image.Image]:
    def shot() -> Image.Image:
        tab.page.mouse.move(0, 0)
        return Image.open(io.BytesIO(tab.page.screenshot()))

    tab.press("Guess the roles")
    tab.drag("Exclude", 0.3, 0.36)
    tab.drag("Hold out", 0.75, 0.999)
    found = [shot()]
    tab.go("Model")
    tab.press("Fit")
    found.append(shot())
    tab.go("Controller")
    for name, value in (("u_min.0", "0"), ("u_min.1", "0"), ("u_max.0", "6"), ("u_max.1", "6")):
        tab.page.locator(f'[name="{name}"]').fill(value)
    tab.page.keyboard.press("Enter")
    tab.idle()
    found.append(shot())
    with process("serve-plant", "quad-tank-min", "--speed", "40", "--port", "0", "--tags-out", "tags.toml"):
        eventually(Path("tags.toml").exists)
        with process(*TEST.split(), "--journal", "step-test.csv"):
            journal = Path("step-test.csv")
            eventually(lambda: journal.exists() and journal.read_text().count("testing") > 110)
            tab.go("Operate")
            tab.press("Follow")
            return [*found, shot()]


if __name__ == "__main__":
    width, height = map(int, sys.argv[1:3]) if sys.argv[1:] else (1366, 768)
    target = Path(sys.argv[3]).resolve() if sys.argv[3:] else ROOT / "docs" / "images" / "workbench.png"
    with tempfile.TemporaryDirectory() as folder, chdir(folder), sync_playwright() as playwright:
        run_command("generate quad-tank-min -o tanks.csv --samples 2600")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with process("workbench", "tanks.csv", "--no-browser") as server:
            address = server.stdout.readline().strip()
            with opened(browser, address, width, height) as tab:
                shots = views(tab)
    whole = Image.new("RGB", (2 * width + GAP, 2 * height + GAP), "#d9dee4")
    for k, each in enumerate(shots):
        whole.paste(each, (k % 2 * (width + GAP), k // 2 * (height + GAP)))
    whole.quantize(256, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE).save(target, optimize=True)
