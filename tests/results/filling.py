"""Run a job again and again, the disk filling at each of its files in turn: python filling.py JOB OUTPUT.

A limit on the size of files stands for the full disk. The system itself then refuses the write, whichever library makes
it. It is a script, since a library that has met a failure may crash only as the process ends.
"""

import contextlib
import io
import itertools
import os
import resource
import sys
from pathlib import Path

from hpc_tomo import cli
from hpc_tomo.parallel.start import world
from hpc_tomo.report import page
from tests.results.surveyed import contents


class Disk:
    """Once `left` files have been made in the folder, none can grow beyond `room` bytes."""

    def __init__(self, folder):
        self.folder, self.left, self.room, self.filled_at = str(folder), -1, 0, None
        sys.addaudithook(self._opening)

    def _opening(self, event, words):
        if event == "open" and words[2] & os.O_TRUNC and str(words[0]).startswith(self.folder):
            self.left -= 1
            if self.left == -1:
                self.filled_at = Path(words[0]).name
                resource.setrlimit(resource.RLIMIT_FSIZE, (self.room, resource.RLIM_INFINITY))

    @contextlib.contextmanager
    def filling(self, left, room):
        self.left, self.room, self.filled_at = left, room, None
        yield
        self.left = -1
        resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY, resource.RLIM_INFINITY))


def run(*words):
    with contextlib.redirect_stderr(io.StringIO()) as said, contextlib.redirect_stdout(io.StringIO()):
        return cli.main(["run", sys.argv[1], "--output", sys.argv[2], *words]), said.getvalue()


if __name__ == "__main__":
    ranks, output, page._sections = world(), Path(sys.argv[2]), lambda _: []
    disk, failed = Disk(output), []
    assert run()[0] == 0
    for left in itertools.count():
        ranks.everyone(None)
        before = contents(output)
        for file in output.glob("checkpoints/*/fingerprint.json"):
            if not any(file.parent.glob("*.h5")):  # the folder of an attempt that saved nothing is used again
                del before[file.relative_to(output).as_posix()]
        ranks.everyone(None)
        with disk.filling(left, room=10 if left % 2 or left > 6 else 3000 * (left > 1)):
            status, said = run()
        if not any(filled := ranks.everyone(disk.filled_at)):
            break
        assert (status, len(said.splitlines())) == (1, ranks.is_root), (filled, status, said)
        assert "cannot be written" in said or not ranks.is_root, said
        assert contents(output).items() >= before.items(), filled
        assert left % 5 or run("--resume") == (0, ""), filled
        failed += filter(None, filled)
    if ranks.is_root:
        print(*failed)
