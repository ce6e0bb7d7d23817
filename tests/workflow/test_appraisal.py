import h5py
import numpy as np
import pytest

from hpc_tomo.model.layout import Parameter
from hpc_tomo.model.stored import load_model
from hpc_tomo.report.parts import Plot, Run
from hpc_tomo.report.sections import assumptions, macros, resolution, samples
from hpc_tomo.results.tree import write_results
from tests.support import SERIAL, VP, launch, results_of, write_survey
from tests.workflow import on_ranks

MACROS = """
[[macro]]
name = "deep $vp$"
on = "vp"
region = { z = [1000, 1400] }
[[macro]]
name = "gradient"
on = "vp"
derivative = "z"
"""
LAYERS = """
[[layer]]
vp = { start = 2000, sigma = 60, correlation = [inf, inf, inf] }
base = { name = "sea bed", start = 400, sigma = 20, correlation = [3000, inf] }
[[layer]]
vp = { start = 2500, sigma = 60, correlation = [2000, inf, 900] }
"""


def test_a_layered_3d_run_saves_and_reports_all_that_was_asked_for(tmp_path):
    more = "[uncertainty]\nsamples = 4\nsave = 9\nretrace = [1]\nevidence = true\nresolution = true\n" + MACROS
    job, _ = write_survey(tmp_path, 3, 220, LAYERS, more, truth=lambda start: start)
    results = results_of(job)
    write_results(tmp_path / "results.h5", results, SERIAL)
    base, final = Parameter(0, "base"), load_model(tmp_path)
    changes = [(load_model(tmp_path, k).at_nodes(base) - final.at_nodes(base))[:, :, 0] for k in range(4)]
    std = results.groups["interfaces/sea bed"]["z_std"].values
    assert np.sqrt(np.mean(np.square(changes), axis=0)) == pytest.approx(std)
    with h5py.File(tmp_path / "results.h5") as file:
        run = Run(file, results.summary.as_dict())
        sections = [section for module in (samples, macros, assumptions, resolution) for section in module.build(run)]
    pictures = {section.title: sum(isinstance(item, Plot) for item in section.items) for section in sections}
    assert pictures == {
        "Samples": 1,
        "Macro-parameters": 1,
        "Shared noise": 0,
        "The prior's evidence": 0,
        "Resolution": 2,
    }


@pytest.mark.mpi
@pytest.mark.slow
def test_no_sampler_depends_on_the_number_of_ranks(tmp_path):
    job, _ = write_survey(tmp_path, count=220, more="shared_noise = { distance = 300, time = 0.2 }\n" + MACROS)
    (tmp_path / "two").mkdir()
    done = launch(on_ranks.__file__, job, tmp_path / "two", ranks=2)
    assert done.returncode == 0, done.stderr
    on_ranks.run_all(job, tmp_path, SERIAL)
    for name in on_ranks.VARIANTS:
        one, two = (load_model(folder / f"{name}.h5", 2).at_nodes(VP) for folder in (tmp_path, tmp_path / "two"))
        assert two == pytest.approx(one, abs=2.0), name
    compared = [
        "data/picks/multiplicity", "evidence/factor", "macros/correlation", "resolution/model/vp_diagonal",
        "resolution/model/vp_recovered", "retraced/rms", "shared_noise/picks/correlation",
    ]  # fmt: skip
    with h5py.File(tmp_path / "spectral.h5") as one, h5py.File(tmp_path / "two" / "spectral.h5") as two:
        for path in compared:
            assert two[path][...] == pytest.approx(one[path][...], abs=0.01), path
