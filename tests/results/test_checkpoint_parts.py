"""Checkpoints that several ranks write at once. As a script, on three ranks, it saves them into a folder."""

import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from hpc_tomo.base.errors import InputError
from hpc_tomo.parallel.ranks import Ranks
from hpc_tomo.parallel.start import world
from hpc_tomo.results import checkpoints
from hpc_tomo.results.checkpoints import Checkpoints, Scattered

STORED = Path(__file__).parents[1] / "stored" / "parts"  # as the first version of format 2 wrote it: never rewrite it


def arrays(turn):
    """One has fewer rows than there are parts, and one has no columns."""
    return {"w": turn + np.arange(202.0).reshape(101, 2), "few": np.array([7, turn], np.int8), "none": np.ones((5, 0))}


def save(folder, ranks, turn):
    own = {key: np.arange(len(each))[::-1][ranks.rank :: ranks.size] for key, each in arrays(turn).items()}
    scattered = {key: Scattered(each[own[key]], own[key]) for key, each in arrays(turn).items()}
    Checkpoints(ranks, folder).save("a", turn, scattered)


def check(folder, ranks, turn):
    stored = Checkpoints(ranks, folder).load("a")
    assert stored.facts == turn
    for key, whole in arrays(turn).items():
        numbers = np.random.default_rng(ranks.rank).permutation(len(whole))
        found = stored.rows(key, numbers)
        assert found.dtype == whole.dtype
        assert np.array_equal(found, whole[numbers])


def names(folder):
    return sorted(file.name for file in folder.iterdir())


def on_ranks(folder, ranks):
    import resource

    checkpoints.PART_BYTES, moments = 100, []

    def copy_as_a_kill_would_leave_it(event, words):
        if event in ("os.rename", "os.remove") and ranks.is_root and Path(words[0]).parent == folder:
            moments.append(shutil.copytree(folder, folder.with_name(f"killed-{len(moments)}")))

    save(folder, ranks, 1)
    before = names(folder)
    assert before == ["a.1-0.part", "a.1-1.part", "a.1-2.part", "a.h5"]
    for full in range(ranks.size):
        ranks.everyone(None)
        resource.setrlimit(resource.RLIMIT_FSIZE, (500 if ranks.rank == full else -1, -1))
        with pytest.raises(OSError, match="too large"):
            save(folder, ranks, 2)
        resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
        check(folder, ranks, 1)
        assert names(folder) == before
    sys.addaudithook(copy_as_a_kill_would_leave_it)
    checkpoints.PART_BYTES = 1000
    save(folder, ranks, 2)
    check(folder, ranks, 2)
    assert names(folder) == ["a.2-0.part", "a.2-1.part", "a.h5"]


@pytest.mark.mpi
def test_parts_outlast_a_full_disk_on_any_rank_and_a_kill_at_any_step(tmp_path):
    from tests.support import launch

    (folder := tmp_path / "saved").mkdir()
    done = launch("-m", "mpi4py", __file__, folder, ranks=3)
    assert done.returncode == 0, done.stderr
    # Before the rename, and before each of the old parts is removed.
    for moment, turn in enumerate([1, 2, 2, 2]):
        check(killed := tmp_path / f"killed-{moment}", Ranks(), turn)
        save(killed, Ranks(), 3)
        check(killed, Ranks(), 3)
        assert names(killed) == ["a.h5"]


def test_stored_parts_still_open():
    check(STORED, Ranks(), 2)


@pytest.mark.parametrize("damage", ["missing", "cut short", "one number changed", "another part"])
def test_a_damaged_part_is_noticed(tmp_path, damage):
    part = shutil.copytree(STORED, tmp_path / "copy") / "a.2-1.part"
    with h5py.File(part) as file:
        inside = file["w"].id.get_chunk_info(0).byte_offset + 11
    data, other = bytearray(part.read_bytes()), part.with_name("a.2-0.part").read_bytes()
    data[inside] ^= 1
    part.unlink()
    if damage != "missing":
        part.write_bytes({"cut short": data[:999], "one number changed": data, "another part": other}[damage])
    with pytest.raises(InputError, match=r"a.h5: the checkpoint is damaged"):
        check(part.parent, Ranks(), 2)


if __name__ == "__main__":
    on_ranks(Path(sys.argv[1]), world())
