"""Run the manual's examples and keep the pictures that they save, and run the notebook. Needs the dev extra."""

import re
import tempfile
from contextlib import chdir

import nbformat
from PIL import Image

from tests.commands import run_command
from tests.release.test_docs import NOTEBOOK, PAGES, run_notebook, run_page, text

if __name__ == "__main__":
    for page in PAGES:
        if names := [each for each in re.findall(r"\]\(images/(.+?)\)", text(page)) if f'"{each}"' in text(page)]:
            with tempfile.TemporaryDirectory() as folder, chdir(folder):
                run_page(page, run_command)
                for name in names:
                    picture = Image.open(name).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
                    picture.save(page.parent / "images" / name, optimize=True)
    with tempfile.TemporaryDirectory() as folder:
        nbformat.write(run_notebook(folder), NOTEBOOK)
