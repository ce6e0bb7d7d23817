"""Which files a command may replace: its own earlier output, unchanged since, that is none of its inputs.

A hidden ledger in the folder holds the command and the digest of every file that was put there. Files from before there
were ledgers are known by what they say of themselves.
"""

import contextlib
import fnmatch
import functools
import hashlib
import json
import os
import tomllib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from hpc_tomo.base.errors import InputError
from hpc_tomo.results.disk import sync

LEDGER = ".hpc-tomo.json"
_HEAD_BYTES = 1 << 16
_MARKS = {".html": " · hpc_tomo</title>".encode(), ".sgy": "hpc-tomo: Kirchhoff".encode("cp037")}


@dataclass(frozen=True)
class Claim:
    """What a command is going to put in a folder, and what it reads."""

    command: str = ""
    names: Sequence[str] = ()  # paths within the folder; the last part may have wildcards
    inputs: Sequence[Path] = ()


@functools.lru_cache(maxsize=4096)
def _digest_when(path: Path, *_status: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(path: Path) -> str:
    found = path.stat()
    return _digest_when(path, found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)


def _names_us(path: Path, command: str) -> bool:
    """Whether a file's contents show that this command wrote it."""
    with path.open("rb") as file:
        if path.suffix == ".h5":
            with h5py.File(file, "r") as tree:
                return "format_version" in tree.attrs and ("job" in tree.attrs) == (command in ("run", "calibrate"))
        if path.suffix == ".json":
            keys = set(json.load(file))
            return keys >= ({"prospects", "warnings"} if command == "volumes" else {"solver", "ranks", "warnings"})
        return path.suffix in _MARKS and _MARKS[path.suffix] in file.read(_HEAD_BYTES)


class Ledger:
    """The record of a folder's files, as one command sees it. Names are paths within the folder, with "/"."""

    def __init__(self, folder: Path, claim: Claim) -> None:
        self._folder, self._claim = folder, claim
        self._entries: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            if claim.command == "run" and not (folder / LEDGER).exists():
                self._adopt_surfaces()
            stored = json.loads((folder / LEDGER).read_bytes())
            self._entries = {name: {"by": each["by"], "sha256": [*each["sha256"]]} for name, each in stored.items()}

    def _claimed(self) -> Iterator[str]:
        """The names in the folder that match the claim's."""
        for pattern in map(Path, self._claim.names):
            home = self._folder / pattern.parent
            for name in fnmatch.filter(
                sorted(each.name for each in home.iterdir()) if home.is_dir() else [], pattern.name
            ):
                yield (pattern.parent / name).as_posix()

    def _adopt_surfaces(self) -> None:
        """Surfaces cannot say who wrote them. Without a ledger, a run's are those dated between its results and its
        summary, if its job exported any."""
        first, last = self._folder / "results.h5", self._folder / "summary.json"
        with first.open("rb") as file, h5py.File(file, "r") as tree:
            if "export" not in tomllib.loads(tree.attrs["job"]).get("realisations", {}):
                return
        for name in self._claimed():
            path = self._folder / name
            if "/" in name and first.stat().st_mtime <= path.stat().st_mtime <= last.stat().st_mtime:
                self._entries[name] = {"by": "run", "sha256": [_digest(path)]}

    def _is_input(self, path: Path) -> bool:
        return path.exists() and any(each.exists() and path.samefile(each) for each in self._claim.inputs)

    def _is_own(self, name: str) -> bool:
        path, entry = self._folder / name, self._entries.get(name)
        if path.is_symlink() or not path.is_file():
            return False
        try:
            if entry:
                return entry["by"] == self._claim.command and _digest(path) in entry["sha256"]
            return _names_us(path, self._claim.command)
        except (OSError, ValueError, TypeError):
            return False

    def _refusal(self, path: Path, what: str) -> InputError:
        return InputError(
            f"{path}: {what}, and {self._claim.command or 'the command'} would overwrite it. Move it, or give another "
            "--output"
        )

    def require_no_input(self, name: str) -> None:
        """Raise InputError if the file of this name is an input, by whatever path or link."""
        if self._is_input(self._folder / name):
            raise self._refusal(self._folder / name, "is one of the inputs")

    def require_replaceable(self, name: str, new: Path | None = None) -> None:
        """Raise InputError if to put a file at this name would lose anything. The `new` one may be known already."""
        path = self._folder / name
        for parent in (self._folder / each for each in Path(name).parents[:-1]):
            if os.path.lexists(parent) and not parent.is_dir():
                raise self._refusal(parent, "is not a folder")
        self.require_no_input(name)
        if not os.path.lexists(path) or self._is_own(name):
            return
        if not (new and path.is_file() and _digest(path) == _digest(new)):
            raise self._refusal(path, "is not known as this command's own output, or has been changed since")

    def require_claim(self) -> None:
        """As `require_replaceable`, for all that the claim names."""
        for name in (*self._claim.names, *self._claimed()):
            self.require_replaceable(name)

    def superseded(self, names: Iterable[str]) -> list[Path]:
        """The command's earlier files that these do not replace, in the subfolders where these go."""
        names = set(names)
        tops = {name.partition("/")[0] for name in names if "/" in name}
        earlier = [
            name for name in self._entries.keys() - names if name.partition("/")[0] in tops and "/.." not in name
        ]
        return [self._folder / n for n in earlier if self._is_own(n) and not self._is_input(self._folder / n)]

    def enter(self, files: dict[str, Path], aside: Path) -> None:
        """Note new files before they move in. Until they have, those that they replace are still the command's own."""
        entries = {name: each for name, each in self._entries.items() if (self._folder / name).exists()}
        for name, new in files.items():
            earlier = [_digest(self._folder / name)] if self._is_own(name) else []
            entries[name] = {"by": self._claim.command, "sha256": [_digest(new), *earlier]}
        (aside / LEDGER).write_text(json.dumps(entries, indent=1), encoding="ascii")
        sync(aside / LEDGER)
        (aside / LEDGER).replace(self._folder / LEDGER)
        self._entries = entries
