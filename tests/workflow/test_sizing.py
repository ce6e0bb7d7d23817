from dataclasses import replace

import pytest

from hpc_tomo.job.reading import read_job
from hpc_tomo.workflow.problem import Problem
from tests.support import SERIAL, write_survey


def test_statics_do_not_widen_the_reach_of_the_rays(tmp_path):
    job, _ = write_survey(tmp_path, count=40)
    plain = Problem.read(read_job(job), SERIAL)
    job.write_text(job.read_text() + "statics = { source = 0.004 }\n")
    with_statics = Problem.read(read_job(job), SERIAL)
    assert with_statics.prior.unknowns.blocks
    assert with_statics.size.reach == pytest.approx(plain.size.reach)


def test_on_four_times_the_area_and_ranks_only_what_a_machine_shares_grows(tmp_path):
    small = Problem.read(read_job(write_survey(tmp_path, count=40)[0]), SERIAL).size
    counts = {"unknowns": 10**7, "nodes": 10**7, "medium_values": 10**7, "picks": 10**6}
    one = replace(small, **counts, dimension=3, reach=0.1, samples=200, eigenpairs=300)
    four = replace(one, **{name: 4 * count for name, count in counts.items()}, reach=0.05)
    more = (four.shared_bytes() - one.shared_bytes()) / 64
    assert four.least_bytes(1024, 64) == pytest.approx(one.least_bytes(256, 64) + more)
