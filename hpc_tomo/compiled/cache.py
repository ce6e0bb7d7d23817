"""An on-disk cache of compiled kernels that is safe to share.

Numba's own cache misses edits to a function in another file, and races when many ranks start at once.
Here a kernel's folder is named by a digest of all the source it can reach, and one process compiles at a time.
"""

import contextlib
import functools
import hashlib
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from hpc_tomo\.([\w.]+) import (.*)", re.MULTILINE)


def _imported_files(file: Path) -> Iterator[Path]:
    for module, names in _IMPORT.findall(file.read_text(encoding="utf-8")):
        path = _PACKAGE.joinpath(*module.split("."))
        candidates = [path.with_suffix(".py"), *(path / f"{name}.py" for name in re.findall(r"\w+", names))]
        yield from (candidate for candidate in candidates if candidate.is_file())


@functools.cache
def source_digest(file: Path) -> str:
    """A digest of a file and of every file of this package that it imports, directly or not."""
    reached, pending = {file}, [file]
    while pending:
        fresh = set(_imported_files(pending.pop())) - reached
        reached |= fresh
        pending += fresh
    versions = f"{numba.__version__} {sys.version_info[:2]}".encode()
    return hashlib.sha256(b"".join([versions, *sorted(path.read_bytes() for path in reached)])).hexdigest()[:20]


@functools.cache
def cache_root() -> Path:
    """$HPC_TOMO_CACHE, else the user's cache folder, else a private temporary one."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    root = Path(os.environ.get("HPC_TOMO_CACHE") or home / "hpc_tomo")
    with contextlib.suppress(OSError):
        root.mkdir(parents=True, exist_ok=True)
        if os.access(root, os.W_OK):
            return root
    return Path(tempfile.mkdtemp(prefix="hpc_tomo-"))


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, file: str) -> None:
        self._py_file = file

    def get_cache_path(self) -> str:
        return str(cache_root() / self.get_source_stamp())

    def get_source_stamp(self) -> str:
        return source_digest(Path(self._py_file))

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(file)


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Implementation


@contextlib.contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Hold a file lock where the system has them; without one, processes merely compile twice."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            lock.parent.mkdir(exist_ok=True)
            fcntl.flock(stack.enter_context(lock.open("w")), fcntl.LOCK_EX)
        yield


def enable(dispatcher: Any) -> None:
    """Cache a Numba dispatcher's machine code on disk."""
    dispatcher._cache = _Cache(dispatcher.py_func)
    compile_now: Callable[[Any], Any] = dispatcher.compile

    def compile_alone(signature: Any) -> Any:
        with _alone(Path(dispatcher._cache.cache_path) / f"{dispatcher.__name__}.lock"):
            return compile_now(signature)

    dispatcher.compile = compile_alone
