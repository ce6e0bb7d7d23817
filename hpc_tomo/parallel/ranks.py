"""The processes of a run. Every method is collective."""

import contextlib
import math
import pickle
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from hpc_tomo.base.arrays import Array, Floats, Integers
from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.node import Node

T = TypeVar("T")


class Ranks:
    """An mpi4py communicator, or None for one process without MPI."""

    def __init__(self, communicator: Any = None) -> None:
        self.communicator = communicator
        self.rank: int = communicator.rank if communicator is not None else 0
        self.size: int = communicator.size if communicator is not None else 1
        self.node = Node(communicator)
        self.room = math.inf  # the bytes of memory that this rank can spare for a Jacobian
        # For the scaling benchmark. A reduction or a join counts as one message, however MPI passes it on.
        self.bytes_sent, self.messages_sent = 0, 0
        self.teams: dict[tuple[str, int], Any] = {}  # the communicators of parallel/teams.py
        self._after_failure = communicator.Dup() if self.size > 1 else None

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def _reduce(self, values: Any, operation: str) -> Any:
        result = np.array(values, order="C")
        if self.size > 1:
            from mpi4py import MPI

            self.bytes_sent, self.messages_sent = self.bytes_sent + result.nbytes, self.messages_sent + 1
            for piece in _pieces(result):
                self.communicator.Allreduce(MPI.IN_PLACE, piece.view(result.dtype), getattr(MPI, operation))
        return result if result.ndim else result.item()

    def sum(self, values: T) -> T:
        """A number, or an array element by element, summed over the ranks."""
        return self._reduce(values, "SUM")  # type: ignore[no-any-return]

    def max(self, values: T) -> T:
        """The greatest over the ranks of a number, or of an array element by element."""
        return self._reduce(values, "MAX")  # type: ignore[no-any-return]

    def min(self, values: T) -> T:
        """The least over the ranks of a number, or of an array element by element."""
        return self._reduce(values, "MIN")  # type: ignore[no-any-return]

    def dot(self, left: Floats, right: Floats) -> float:
        """The inner product of two distributed vectors, given this rank's share of each."""
        return self.sum(float(np.vdot(left, right)))

    def norm(self, values: Floats) -> float:
        """The Euclidean norm of a distributed vector, given this rank's share."""
        return float(np.sqrt(self.dot(values, values)))

    def broadcast(self, value: T, shared: bool = False) -> T:
        """The root's value, of any size, on every rank.

        If `shared`, its large arrays are held once on each machine, and nobody may write to them.
        """
        if self.size == 1:
            return value
        apart: list[Array] = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if buffer.raw().nbytes >= SHARED_BYTES:
                apart.append(np.frombuffer(buffer.raw(), np.uint8))
            return buffer.raw().nbytes < SHARED_BYTES

        pickled = pickle.dumps(value if self.is_root else None, pickle.HIGHEST_PROTOCOL, buffer_callback=is_small)
        parts = [np.frombuffer(bytearray(pickled), np.uint8), *apart]
        received: list[Array] = []
        for index, size in enumerate(self.communicator.bcast([len(part) for part in parts])):
            own: Array = parts[index] if self.is_root else np.empty(0, np.uint8)
            if shared and index:
                received.append(self.node.assemble((size,), 0, own))
                continue
            received.append(own.copy() if self.is_root else np.empty(size, np.uint8))
            for piece in _pieces(received[-1]):
                self.communicator.Bcast(piece)
        return pickle.loads(received[0].data, buffers=received[1:])  # type: ignore[no-any-return]

    def once(self, make: Callable[[], T]) -> T:
        """What the root makes, with its large arrays held once on each machine. Nobody may write to them.

        As in `agree`, `make` may hold no collective call, and what it raises is raised on all.
        """
        with self.agree():
            made = make() if self.is_root else None
        return cast(T, self.broadcast(made, shared=True))

    def everyone(self, value: T) -> list[T]:
        """Each rank's value, of any size, in order of rank, on every rank."""
        if self.size == 1:
            return [value]
        own = _pickled(value)
        small = self.communicator.allgather(own.tobytes() if len(own) * self.size <= MESSAGE_BYTES else None)
        if None in small:
            return [_unpickled(each) for each in self.exchange([own] * self.size)]
        return [pickle.loads(each) for each in small]

    def split(self, count: int) -> Integers:
        """Bounds of even shares of range(count): rank r has bounds[r]:bounds[r + 1]. Not collective."""
        return count * np.arange(self.size + 1) // self.size

    def share(self, count: int) -> slice:
        """This rank's slice of range(count), when that is split evenly. Not collective."""
        start, stop = self.split(count)[self.rank : self.rank + 2]
        return slice(int(start), int(stop))

    def exchange(self, outgoing: Sequence[Array], lengths: Sequence[int] | None = None) -> list[Array]:
        """Send outgoing[r] to rank r, and return what each rank sent here.

        Arrays may differ only in their first axis. Giving the incoming `lengths` saves one round of messages.
        """
        if self.size == 1:
            return list(outgoing)
        if outgoing[0].dtype.hasobject:
            return [_unpickled(part) for part in self.exchange([_pickled(part) for part in outgoing])]
        if lengths is None:
            lengths = self.communicator.alltoall([len(part) for part in outgoing])
        incoming = [np.empty((length, *outgoing[0].shape[1:]), outgoing[0].dtype) for length in lengths]
        self.swap(dict(enumerate(outgoing)), dict(enumerate(incoming)))
        return incoming

    def swap(self, outgoing: Mapping[int, Array], incoming: Mapping[int, Array]) -> None:
        """Send arrays to some ranks, and fill contiguous ones from some. Only those ranks need take part."""
        from mpi4py import MPI

        if self.rank in incoming:
            incoming[self.rank][...] = outgoing[self.rank]
        sent, received = (
            [(rank, piece) for rank in each if rank != self.rank for piece in _pieces(np.ascontiguousarray(each[rank]))]
            for each in (outgoing, incoming)
        )
        self.bytes_sent += sum(len(piece) for _, piece in sent)
        self.messages_sent += len(sent)
        requests = [self.communicator.Irecv(piece, rank) for rank, piece in received]
        MPI.Request.Waitall(requests + [self.communicator.Isend(piece, rank) for rank, piece in sent])

    def join(self, values: Array, shared: bool = False) -> Array:
        """Every rank's array, joined along the first axis, on every rank. Numbers may be `shared`, as above."""
        if self.size == 1 or values.dtype.hasobject:
            return np.concatenate(self.exchange([values] * self.size))
        lengths, row_bytes = self.communicator.allgather(len(values)), values.itemsize * math.prod(values.shape[1:])
        if shared and sum(lengths) * row_bytes >= SHARED_BYTES:
            first = sum(lengths[: self.rank]) * row_bytes // values.itemsize
            return self.node.assemble((sum(lengths), *values.shape[1:]), first, values)
        if not 0 < sum(lengths) * row_bytes <= MESSAGE_BYTES:
            return np.concatenate(self.exchange([values] * self.size, lengths))
        whole = np.empty((sum(lengths), *values.shape[1:]), values.dtype)
        self.bytes_sent, self.messages_sent = self.bytes_sent + values.nbytes * (self.size - 1), self.messages_sent + 1
        counts = [length * row_bytes for length in lengths]
        self.communicator.Allgatherv(_raw(np.ascontiguousarray(values)), [_raw(whole), counts])
        return whole

    def gather(self, values: Array, to: int = 0) -> Array:
        """Every rank's array, joined along the first axis, on one rank; empty on the others."""
        return np.concatenate(self.exchange([values if rank == to else values[:0] for rank in range(self.size)]))

    def stream(self, values: Array) -> Iterator[Array]:
        """On the root, each rank's array in turn; on the others, nothing. Every rank must run it to its end."""
        if self.is_root:
            yield values
            for rank in range(1, self.size):
                self.communicator.send(None, rank)
                for _ in range(self.communicator.recv(source=rank)):
                    message = np.empty(self.communicator.recv(source=rank), np.uint8)
                    for piece in _pieces(message):
                        self.communicator.Recv(piece, rank)
                    yield _unpickled(message)
        else:
            self.communicator.recv(source=0)
            parts = np.array_split(values, values.nbytes // MESSAGE_BYTES + 1)
            self.communicator.send(len(parts), 0)
            for message in map(_pickled, parts):
                self.communicator.send(len(message), 0)
                for piece in _pieces(message):
                    self.communicator.Send(piece, 0)

    def route(self, values: Array, destination: Integers) -> Array:
        """Send each row to a rank. Rows arrive in the order of their senders, and otherwise as they were."""
        order = np.argsort(destination, kind="stable")
        bounds = np.searchsorted(destination[order], np.arange(1, self.size))
        return np.concatenate(self.exchange(np.split(values[order], bounds)))

    def in_order(self, values: Array, numbers: Integers, total: int) -> Array:
        """Rows with global numbers, rearranged so that each rank has its `share` of them, in order."""
        owner = np.searchsorted(self.split(total), numbers, side="right") - 1
        return self.route(values, owner)[np.argsort(self.route(numbers, owner))]

    def quantiles(self, values: Floats, shares: Sequence[float], weights: Floats | None = None) -> Floats:
        """For each share, the least value with at least that share of the weight at or below it; NaN if none."""
        finite = np.isfinite(values)
        order = np.argsort(values[finite])
        # Bisect on the bits of the numbers, which sort as integers once the negative ones are mirrored.
        keys = _mirror(values[finite][order].astype(np.float64).view(np.int64))
        below = np.concatenate([[0.0], np.cumsum(np.ones(len(keys)) if weights is None else weights[finite][order])])
        wanted = np.maximum(np.asarray(shares) * self.sum(below[-1]), 1e-300)
        low, high = (np.full(len(wanted), limit) for limit in (np.iinfo(np.int64).min, np.iinfo(np.int64).max))
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            enough = self.sum(below[np.searchsorted(keys, middle, side="right")]) >= wanted * (1 - 1e-12)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return _mirror(high).view(np.float64)

    def median(self, values: Floats) -> float:
        """The lower median of the finite values of all ranks; NaN if there are none."""
        return float(self.quantiles(values, [0.5])[0])

    @contextlib.contextmanager
    def agree(self) -> Iterator[None]:
        """If the block raises InputError or OSError on any rank, raise the first on all.

        The block may hold no collective call.
        """
        fault: Exception | None = None
        try:
            yield
        except InputError as error:
            fault = InputError(str(error))
        except OSError as error:
            fault = error
        for first in filter(None, self.everyone(fault)):
            raise first

    def all_arrive(self, seconds: float) -> bool:
        """Whether every rank calls this within the time: after a failure, the others may be waiting elsewhere."""
        if self._after_failure is None:
            return True
        arrived, deadline = self._after_failure.Ibarrier(), time.monotonic() + seconds
        while not arrived.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def abort(self, status: int) -> None:
        """End every rank at once with this exit status. It needs MPI. Not collective."""
        self.communicator.Abort(status)


MESSAGE_BYTES = 1 << 28  # MPI counts are 32-bit, so more goes in pieces. A multiple of every number's size
SHARED_BYTES = 1 << 20  # smaller arrays are not worth a window of shared memory


def _pickled(value: Any) -> Array:
    return np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)


def _unpickled(message: Array) -> Any:
    return pickle.loads(message.data)


def _raw(values: Array) -> Array:
    return values.reshape(-1).view(np.uint8)


def _pieces(values: Array) -> list[Array]:
    raw = _raw(values)
    return [raw[start : start + MESSAGE_BYTES] for start in range(0, len(raw), MESSAGE_BYTES)]


def _mirror(bits: Array) -> Array:
    return np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)
