from pathlib import Path

import pytest

from tests.support import launch


@pytest.mark.mpi
def test_wells_crooked_lines_and_migrated_horizons_do_not_depend_on_the_ranks(tmp_path):
    done = launch(Path(__file__).with_name("on_ranks.py"), tmp_path, ranks=3, timeout=300)
    assert (done.returncode, done.stdout.strip()) == (0, "agreed"), done.stderr
