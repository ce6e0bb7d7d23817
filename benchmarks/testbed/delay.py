"""Links that hold back each frame that a host sends. They are TAP devices and a relay, as many kernels lack netem."""

import fcntl
import os
import select
import struct
import threading
import time
from collections import deque
from pathlib import Path

import numpy as np

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002  # of linux/if_tun.h


def dial(path: Path) -> np.memmap:
    """The delay in seconds, as an array of one number, which any process may set."""
    return np.memmap(path, float, "r+" if path.exists() else "w+", shape=1)


def _tap(name: str) -> int:
    descriptor = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
    return descriptor


class DelayLine:
    """One thread that relays the frames of all links, in order. A frame from host to host is delayed once."""

    def __init__(self, path: Path) -> None:
        self._seconds = dial(path).view(np.ndarray)
        self._other_end: dict[int, int] = {}
        self._hosts_ends: set[int] = set()
        threading.Thread(target=self._relay, daemon=True).start()

    def connect(self, hosts_end: str, bridges_end: str) -> None:
        """Make two devices of these names, joined as a veth pair is."""
        near, far = _tap(hosts_end), _tap(bridges_end)
        self._hosts_ends.add(near)
        self._other_end |= {near: far, far: near}

    def _relay(self) -> None:
        held = deque[tuple[float, int, bytes]]()
        while True:
            patience = max(held[0][0] - time.monotonic(), 0) if held else 0.1
            for end in select.select(list(self._other_end), [], [], patience)[0]:
                frame = os.read(end, 1 << 16)
                if end in self._hosts_ends:
                    held.append((time.monotonic() + self._seconds[0], end, frame))
                else:
                    self._pass_on(end, frame)
            while held and held[0][0] <= time.monotonic():
                self._pass_on(*held.popleft()[1:])

    def _pass_on(self, end: int, frame: bytes) -> None:
        try:
            os.write(self._other_end[end], frame)
        except OSError:  # the other end is not up yet
            return
