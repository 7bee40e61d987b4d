"""The files that the workbench may touch: those in the folder where it started, and those on its command line."""

import filecmp
import os
import re
import shutil
import tempfile
from collections.abc import Iterable
from itertools import count, islice
from pathlib import Path
from typing import IO

from sysid_mpc.common.errors import SettingsError
from sysid_mpc.common.files import replacing

LOGS = (".csv", ".tsv", ".txt", ".dat", ".log", ".xlsx", ".xls", ".ods", ".mat", ".lvm", ".tdms", ".parquet", ".clc")
"""Those that are offered. The readers go by content, so any file may be named on the command line."""
_DEPTH, _MOST_FOLDERS, _MOST_FILES = 3, 300, 500
_PROGRAMS = (".py", ".pyw", ".pyc", ".pyd", ".pth", ".so", ".dll", ".exe", ".bat", ".cmd", ".fmu")
_UNSAFE = re.compile(r'[<>:"|?*\x00-\x1f]')


class Folder:
    """Paths are kept as text: relative to `root` if they are within it, and else absolute."""

    def __init__(self, root: Path, named: Iterable[Path] = ()) -> None:
        self.root, self._named = root.resolve(), {each.resolve() for each in named}

    def allowed(self, name: str | Path) -> str:
        """The file as it is kept. It is judged by its text first, as even a look at a network share would connect."""
        if not str(name).strip():
            raise SettingsError("Choose a file first.")
        try:
            path = Path(os.path.normpath(self.root / name))
            if self._holds(path) and self._holds(path := path.resolve()):
                return (path.relative_to(self.root) if path.is_relative_to(self.root) else path).as_posix()
        except (OSError, ValueError, RuntimeError):
            raise SettingsError(f"{str(name)!r} is not the name of a file.") from None
        raise SettingsError(
            f"{name} is outside {self.root}, where the workbench was started. Copy it there, drop it on this page, or "
            "start the workbench in a folder that holds it."
        )

    def path(self, name: str | Path) -> Path:
        return self.root / self.allowed(name)

    def files(self, suffixes: tuple[str, ...]) -> list[str]:
        """Those near the top, to choose from."""
        found = sorted(self._named)
        for folder, inner, names in islice(os.walk(self.root), _MOST_FOLDERS):
            deep = len(Path(folder).relative_to(self.root).parts) >= _DEPTH
            inner[:] = [] if deep else sorted(each for each in inner if not each.startswith((".", "_")))
            found += [Path(folder, each) for each in sorted(names) if not each.startswith(".")]
        usable = (each for each in found if each.suffix.lower() in suffixes and self._holds(each.resolve()))
        return list(dict.fromkeys(self.allowed(each) for each in islice(usable, _MOST_FILES) if each.is_file()))

    def receive(self, name: str, content: IO[bytes]) -> str:
        """Keep a dropped log in the folder, so that a saved study can name it. No file is ever replaced."""
        wanted = Path(_UNSAFE.sub("-", re.split(r"[/\\]", name)[-1]).strip(". ")[-120:] or "log.csv")
        if wanted.suffix.lower() in _PROGRAMS:
            raise SettingsError(f"{wanted} is a program, not a log or a study.")
        with tempfile.TemporaryDirectory() as aside:
            with (arrived := Path(aside, "log")).open("wb") as file:
                shutil.copyfileobj(content, file)
            for number in count(1):
                target = self.root / wanted.with_stem(wanted.stem + f"-{number}" * (number > 1))
                if not os.path.lexists(target):
                    with replacing(target) as new:
                        shutil.copyfile(arrived, new)
                    break
                if not target.is_symlink() and target.is_file() and filecmp.cmp(arrived, target, shallow=False):
                    break
        return self.allowed(target)

    def _holds(self, path: Path) -> bool:
        return path.is_relative_to(self.root) or path in self._named
