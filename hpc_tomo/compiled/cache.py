"""An on-disk cache of compiled kernels that is safe to share, and to keep across edits.

Numba's own cache misses edits to a function in another file, and races when many ranks start at once. Here a kernel's
folder is named by a digest of every module that it can reach by imports, and `entries` keeps the files in it.
The digest covers the modules' names, which Numba pickles, and their code, but no comments, docstrings or layout.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core import caching

from hpc_tomo.compiled.entries import Entries

_PACKAGE = Path(__file__).parents[1]
# An outline depends on the Python that parsed the file, and on this module.
_OUTLINER = hashlib.sha256(sys.version.encode() + Path(__file__).read_bytes()).digest()
_OWN_MODULES = (__name__, Entries.__module__)
_DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


class _Module(NamedTuple):
    """A dotted name, and its source file: for a package, `__init__.py`."""

    name: str
    file: Path

    @property
    def is_package(self) -> bool:
        return self.file.stem == "__init__"


class _Outline(NamedTuple):
    """What matters of a source file. The names come from its imports at any depth, and may be relative."""

    digest: str  # of its syntax tree, without docstrings
    read_from: list[str]  # a.b, for `from a.b import c`
    bound: list[str]  # a.b.c for the same, which may be a module; and a, for `import a.b`


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """A node and all statements within it. Expressions, which are most of a tree, hold no imports or docstrings."""
    yield node
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for child in getattr(node, block, ()):
            yield from _statements(child)


def _outline(source: bytes) -> _Outline:
    tree, read_from, bound = ast.parse(source), [], []
    for node in _statements(tree):
        if isinstance(node, ast.Import):
            bound += [each.name if each.asname else each.name.partition(".")[0] for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            prefix = f"{module}." if node.module else module
            read_from.append(module)
            bound += [module if each.name == "*" else prefix + each.name for each in node.names]
        elif isinstance(node, _DOCUMENTED) and ast.get_docstring(node, clean=False) is not None:
            del node.body[0]
    return _Outline(hashlib.sha256(ast.dump(tree).encode()).hexdigest(), read_from, bound)


@functools.cache
def _outline_of(file: Path) -> _Outline:
    """Parsing every file would add half a second to each start, so outlines are kept, by a hash of the text."""
    source = file.read_bytes()
    kept = cache_root() / "outlines" / hashlib.sha256(_OUTLINER + source).hexdigest()[:32]
    with contextlib.suppress(OSError, ValueError):  # a file that another rank is still writing is not valid JSON
        return _Outline(*json.loads(kept.read_bytes()))
    outline = _outline(source)
    with contextlib.suppress(OSError):
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(json.dumps(outline), encoding="ascii")
    return outline


def _find(name: str, importer: _Module) -> list[_Module]:
    """The module of this name, if hpc_tomo or the importer's own top package has one."""
    top, *below = name.split(".")
    if top == _PACKAGE.name:
        path = _PACKAGE.joinpath(*below)
    elif top == importer.name.partition(".")[0]:
        path = importer.file.parents[importer.name.count(".") + importer.is_package].joinpath(top, *below)
    else:
        return []
    return [_Module(name, file) for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()][:1]


def _with_submodules(name: str, importer: _Module) -> Iterator[_Module]:
    """Code that holds a package can reach any module of it as an attribute, whoever imported that module."""
    for module in _find(name, importer):
        yield module
        for file in module.file.parent.rglob("*.py") if module.is_package else ():
            below = file.relative_to(module.file.parent).with_suffix("").parts
            yield _Module(".".join([name, *below]).removesuffix(".__init__"), file)


@functools.cache
def _imported_by(module: _Module) -> set[_Module]:
    package = module.name if module.is_package else module.name.rpartition(".")[0]
    outline = _outline_of(module.file)
    found: set[_Module] = set()
    for names, find in ((outline.read_from, _find), (outline.bound, _with_submodules)):
        for name in names:
            found.update(find(importlib.util.resolve_name(name, package), module))
    return found


@functools.cache
def source_digest(name: str, file: Path) -> str:
    """A digest of the name and code of a module, and of every module of ours that it imports, directly or not.

    The cache itself is left out: it has no part in the machine code.
    """
    pending = [_Module(name, file)]
    reached = set(pending)
    while pending:
        fresh = {module for module in _imported_by(pending.pop()) - reached if module.name not in _OWN_MODULES}
        reached |= fresh
        pending += fresh
    sources = sorted(f"{module.name} {_outline_of(module.file).digest}" for module in reached)
    lines = [f"{name} {numba.__version__} {sys.version_info[:2]}", *sources]
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()[:20]


@functools.cache
def cache_root() -> Path:
    """$HPC_TOMO_CACHE, else the user's cache folder. It need not exist, nor be writable."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's may fail)
    return Path(os.environ.get("HPC_TOMO_CACHE") or Path(home, "hpc_tomo"))


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, module: str, file: str) -> None:
        self._module, self._py_file = module, file

    def get_cache_path(self) -> str:
        return str(cache_root() / self.get_source_stamp())

    def ensure_cache_path(self) -> None:
        """`Entries` makes the folder, and copes if it cannot."""

    def get_source_stamp(self) -> str:
        return source_digest(self._module, Path(self._py_file))

    def get_disambiguator(self) -> str:
        return "0"

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(function.__module__, file)


class _Implementation(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # $NUMBA_CACHE_LOCATOR_CLASSES would put a locator that looks at one file in the place of ours.
        self._locator = _Locator.from_function(function, function.__code__.co_filename)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Implementation


def enable(dispatcher: Any) -> None:
    """Cache a Numba dispatcher's machine code on disk."""
    cache = dispatcher._cache = _Cache(dispatcher.py_func)
    entries = cache._cache_file = Entries(Path(cache.cache_path), cache._impl.filename_base)
    compile_now: Callable[[Any], Any] = dispatcher.compile

    def load_or_compile(signature: Any) -> Any:
        with entries.turn_to_compile(cache._index_key(signature, dispatcher.targetctx.codegen())):
            return compile_now(signature)

    dispatcher.compile = load_or_compile
