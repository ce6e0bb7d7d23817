"""The files of a cached kernel: one for each signature and processor, renamed into place when it is whole.

They have no index, so reading takes no lock, and processes that write at once cannot mix them up. A file that is
damaged, or cannot be written, costs a compilation and nothing else.
"""

import contextlib
import hashlib
import logging
import pickle
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import lock_descriptor
from numba.core.serialize import dumps

_CHECKSUM_BYTES = 32
_POLL_SECONDS = 0.1


class Entries:
    """In the place of Numba's IndexDataCacheFile, for the kernel `name`. A key is Numba's own."""

    _warned = False  # once in a process

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: Any) -> Path:
        return self._folder / f"{self._name}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.kernel"

    def load(self, key: Any) -> Any:
        """What was saved under the key, or None."""
        try:
            stored = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, pickled = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(pickled).digest() != checksum:
            return None
        own_key, data = pickle.loads(pickled)
        return data if own_key == key else None

    def save(self, key: Any, data: Any) -> None:
        """Keep a compiled kernel, or log a warning."""
        pickled, aside = dumps((key, data)), self._folder / f"{uuid.uuid4().hex}.unfinished"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            aside.write_bytes(hashlib.sha256(pickled).digest() + pickled)
            aside.replace(self._path(key))
        except OSError as error:
            with contextlib.suppress(OSError):
                aside.unlink()
            if not Entries._warned:
                Entries._warned = True
                logging.getLogger(__name__).warning(
                    f"warning: compiled kernels cannot be kept in {self._folder.parent}: {error.strerror}. They will "
                    "be compiled again next time; set HPC_TOMO_CACHE to a folder with room"
                )

    def flush(self) -> None:
        """Forget the kernel, for every signature."""
        for file in self._folder.glob(f"{self._name}.*.kernel"):
            file.unlink(missing_ok=True)

    @contextlib.contextmanager
    def turn_to_compile(self, key: Any) -> Iterator[None]:
        """If the key has no file, let one process into the block, and all the others together after it.

        They do not queue, for if the first could not save its work, each would compile in turn. Where the folder has
        no locks, all go in at once.
        """
        path = self._path(key)
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):
                if not path.exists():
                    logging.getLogger(__name__).info("compiling the kernel %s", self._name.partition("-")[0])
                    self._folder.mkdir(parents=True, exist_ok=True)
                    lock = stack.enter_context(path.with_suffix(".lock").open("ab")).fileno()
                    if not lock_descriptor(lock, blocking=False):
                        while not (path.exists() or lock_descriptor(lock, blocking=False)):
                            time.sleep(_POLL_SECONDS)
                        stack.close()
            yield
