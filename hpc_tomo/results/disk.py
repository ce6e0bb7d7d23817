"""Writing to a disk that may be full, read-only or without locks."""

import contextlib
import errno
import io
import os
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from hpc_tomo.parallel.ranks import Ranks

_REFUSALS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS, errno.EACCES, errno.EPERM)


class CannotWrite(OSError):
    """The disk is full or read-only. The message says where, and what to do."""


@contextlib.contextmanager
def writing_to(place: Path, then: str = "") -> Iterator[None]:
    """Turn a disk's refusal into CannotWrite. `then` ends its advice."""
    try:
        yield
    except OSError as error:
        if isinstance(error, CannotWrite) or error.errno not in _REFUSALS:
            raise
        mend = "Make room" if error.errno in _REFUSALS[:3] else "Make it writable"
        explained = CannotWrite(
            f"{place}: cannot be written: {os.strerror(error.errno)}. Earlier output is as it was. {mend}{then}, or "
            "give another --output"
        )
        explained.errno = error.errno
        raise explained from None


def sync(path: Path) -> None:
    """Wait until a file is on the disk. Network file systems may say only now that it is full."""
    with path.open("rb+") as written:
        try:
            os.fsync(written.fileno())
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP):
                raise


def write_text(path: Path, text: Callable[[], str], ranks: Ranks) -> None:
    """The root makes a text and writes it. If it cannot, all ranks raise. Collective."""
    with ranks.agree():
        if ranks.is_root:
            path.write_text(text(), encoding="utf-8")


class _UnfailingFile(io.RawIOBase):
    """A new file that notes the first `error` and keeps all later writes in memory.

    HDF5 cannot close a file after a write has failed, and then crashes as Python ends. Through this it sees no failure,
    and takes no lock.
    """

    def __init__(self, file: io.FileIO) -> None:
        self.error: OSError | None = None
        self._file, self._at, self._end = file, 0, 0
        self._unwritten: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._end)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def truncate(self, size: int | None = None) -> int:
        self._end = self._at if size is None else size
        try:
            self._file.truncate(self._end)
        except OSError as error:
            self.error = self.error or error
        return self._end

    def write(self, data: Any) -> int:
        whole = left = memoryview(data).cast("B")
        try:
            self._file.seek(self._at)
            while left and not self.error:
                left = left[self._file.write(left) :]
        except OSError as error:
            self.error = self.error or error
        if self.error:
            self._unwritten.append((self._at, bytes(whole)))
        self._at += len(whole)
        self._end = max(self._end, self._at)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        into, at = memoryview(buffer).cast("B"), self._at
        self._file.seek(at)
        into[:] = self._file.read(len(into)).ljust(len(into), b"\0")
        for start, data in self._unwritten:
            low, high = max(start, at), min(start + len(data), at + len(into))
            if low < high:
                into[low - at : high - at] = data[low - start : high - start]
        self._at += len(into)
        return len(into)


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until the block ends: raised inside a write, it would be a failure to HDF5."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, _: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
    if pressed:
        signal.raise_signal(signal.SIGINT)


class Hdf5Output:
    """An HDF5 file that the root writes while the ranks send it their parts. Write only while `file` is not None: it is
    None on the other ranks, and once the disk has refused."""

    def __init__(self, file: Any = None, raw: _UnfailingFile | None = None) -> None:
        self._file, self._raw = file, raw

    @property
    def file(self) -> Any:
        return None if self._raw is None or self._raw.error else self._file


@contextlib.contextmanager
def hdf5_output(path: Path, opener: Callable[[Any], Any], ranks: Ranks) -> Iterator[Hdf5Output]:
    """A new file, as `opener` makes it of a Python file. If it cannot be written, it is removed, and all ranks raise
    OSError when the block ends. Collective."""
    raw = None
    with contextlib.ExitStack() as stack:
        with ranks.agree():
            if ranks.is_root:
                raw = _UnfailingFile(stack.enter_context(io.FileIO(path, "w+")))
        with _uninterrupted(), contextlib.nullcontext() if raw is None else opener(raw) as file:
            yield Hdf5Output(file, raw)
        with ranks.agree():
            if raw is not None:
                try:
                    stack.close()
                    if raw.error:
                        raise raw.error
                    sync(path)
                except OSError:
                    path.unlink(missing_ok=True)
                    raise
