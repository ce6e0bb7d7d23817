from hpc_tomo import cli
from hpc_tomo.rays.bending import two_point
from hpc_tomo.rays.lanes import nearby
from hpc_tomo.rays.shooting import migration
from hpc_tomo.synthetic.rehearsals import REHEARSALS


def test_compile_rehearses_each_usual_job_and_leaves_no_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["compile"]) == 0
    assert capsys.readouterr().out.count("ready for") == len(REHEARSALS)
    assert not list(tmp_path.iterdir())
    assert {kinds[0].instance_class.__name__ for kinds in migration._fill_rows.signatures} == {
        "Isotropic",
        "Anisotropic",
    }
    assert all(each.signatures for each in (nearby._displace, nearby._shoot_down, two_point._fill_rows))
