"""The ranks that share one machine, and arrays that they hold once between them."""

import weakref
from typing import Any

import numpy as np

from hpc_tomo.base.arrays import Floats

_REDUCE_AT_ONCE = 1 << 24  # numbers: MPI may copy what it reduces


class Node:
    """`world` is an mpi4py communicator, or None. All methods but `share` are collective over it."""

    def __init__(self, world: Any = None, group: int | None = None) -> None:
        """Ranks with the same `group` stand for a machine; by default those that can share memory do."""
        self.rank, self.size, self.count = 0, 1, 1
        self._windows: list[tuple[Any, int, weakref.ref[Floats]]] = []
        if world is not None and world.size > 1:
            from mpi4py import MPI

            self._local = world.Split_type(MPI.COMM_TYPE_SHARED) if group is None else world.Split(group)
            self.rank, self.size = self._local.rank, self._local.size
            self._leaders = world.Split(0 if self.rank == 0 else MPI.UNDEFINED)
            self.count = world.allreduce(int(self.rank == 0))

    def share(self, count: int) -> slice:
        """This rank's part of work on a shared array."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def zeros(self, shape: tuple[int, ...], dtype: Any = float) -> Floats:
        """An array in shared memory. Write disjoint parts of it, then call `barrier`.

        Freeing shared memory is collective, so it cannot be left to Python: each call reuses or frees the arrays that
        no rank refers to any more.
        """
        count = int(np.prod(shape))
        if self.size == 1 or count == 0:
            return np.zeros(shape, dtype)
        size = count * np.dtype(dtype).itemsize
        window = self._reclaim(size)
        if window is None:
            from mpi4py import MPI

            try:
                window = MPI.Win.Allocate_shared(size * (self.rank == 0), 1, comm=self._local)
            except MPI.Exception:
                raise MemoryError(
                    f"MPI found no room for {size:,} bytes of shared memory. Make room in /dev/shm (in Docker, raise "
                    "--shm-size), and carry on with --resume"
                ) from None
        flat = np.frombuffer(window.Shared_query(0)[0], dtype, count)
        self._windows.append((window, size, weakref.ref(flat)))  # every view keeps `flat` alive
        flat[self.share(count)] = 0.0
        self.barrier()
        return flat.reshape(shape)

    def _reclaim(self, wanted: int) -> Any:
        held = np.any(self._local.allgather([array() is not None for _, _, array in self._windows]), axis=0)
        idle = [each for each, in_use in zip(self._windows, held, strict=True) if not in_use]
        self._windows = [each for each, in_use in zip(self._windows, held, strict=True) if in_use]
        found = next((window for window, size, _ in idle if size == wanted), None)
        for window, _, _ in idle:
            if window is not found:
                window.Free()
        return found

    def bytes_held(self) -> int:
        """Of the shared arrays that this rank still refers to. Not collective."""
        return sum(size for _, size, array in self._windows if array() is not None)

    def barrier(self) -> None:
        """Wait until every rank of the machine has written its part."""
        if self.size > 1:
            self._local.Barrier()

    def assemble(self, shape: tuple[int, ...], first: int, part: Floats) -> Floats:
        """A shared array of which each rank of the world gives the flat entries from `first` on."""
        whole = self.zeros(shape, part.dtype)
        whole.reshape(-1)[first : first + part.size] = part.reshape(-1)
        return self.completed(whole)

    def completed(self, whole: Floats) -> Floats:
        """An array from `zeros`, once each rank of the world has written its part: with other machines' parts too."""
        flat = whole.reshape(-1)
        self.barrier()
        if self.count > 1:
            from mpi4py import MPI

            for start in range(0, len(flat) if self.rank == 0 else 0, _REDUCE_AT_ONCE):
                self._leaders.Allreduce(MPI.IN_PLACE, flat[start : start + _REDUCE_AT_ONCE])
            self.barrier()
        return whole
