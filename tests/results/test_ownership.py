"""No command deletes or replaces a file that is not its own, nor one of its inputs."""

import pytest

from hpc_tomo import InputError
from hpc_tomo.cli import main
from hpc_tomo.report import page
from hpc_tomo.results.folder import output_file, replacing
from hpc_tomo.results.ownership import LEDGER, Claim
from hpc_tomo.workflow import run as workflow
from tests.results.surveyed import contents, write_job
from tests.support import SERIAL


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "_sections", lambda _: [])
    monkeypatch.chdir(tmp_path)
    return write_job(tmp_path)


def run(*more):
    return main(["run", "job.toml", "--output", ".", *more])


def refused_at_once(words, folder, monkeypatch, capsys):
    """The message of a command that must change nothing, and solve nothing."""
    before = contents(folder)
    monkeypatch.setattr(workflow, "solve", lambda *_: pytest.fail("it was not refused at the start"))
    assert (main(words), contents(folder)) == (2, before)
    return capsys.readouterr().err


def test_a_run_replaces_its_own_surfaces_and_leaves_the_users(job):
    folder = job.parent
    (folder / "surfaces/top").mkdir()
    (folder / "surfaces/top/notes.txt").write_text("mine")
    before = contents(folder)
    assert run() == 0
    assert (folder / "surfaces/top/realisation-0001.xyz").exists()
    assert contents(folder).items() >= before.items()
    (folder / LEDGER).unlink()  # as the first version left its folders
    job.write_text(job.read_text().replace("export = 2", "export = 1"))
    assert run("--resume") == 0
    assert not (folder / "surfaces/top/realisation-0001.xyz").exists()
    assert {"surfaces/top/notes.txt", "surfaces/top.csv", "surfaces/top/realisation-0000.xyz"} <= set(contents(folder))


@pytest.mark.parametrize("name", ["report.html", "summary.json", "results.h5", "surfaces/top/z.xyz", "surfaces/top"])
def test_a_file_of_the_users_in_the_way_is_refused_at_once(job, name, monkeypatch, capsys):
    (job.parent / name).parent.mkdir(exist_ok=True)
    (job.parent / name).write_text('{"mine": 1}')
    assert f"{name}: is not" in refused_at_once(["run", "job.toml", "--output", "."], job.parent, monkeypatch, capsys)


def test_output_that_was_edited_or_is_an_input_or_another_commands_is_kept(job, monkeypatch, capsys):
    assert run() == 0
    folder, words = job.parent, ["run", "job.toml", "--output", "."]
    dome = [f"{x},{y},{1000 + x * x + y * y}" for x in range(-5, 6) for y in range(-5, 6)]
    (folder / "dome.csv").write_text("\n".join(["x,y,z", *dome]))
    volumes = ["volumes", "--top", "dome.csv", "--thickness", "10", "--output", "."]
    assert "volumes would overwrite" in refused_at_once(volumes, folder, monkeypatch, capsys)
    with (folder / "report.html").open("a") as report:
        report.write("<p>My remarks")
    assert "report.html: is not" in refused_at_once(words, folder, monkeypatch, capsys)
    job.write_text(job.read_text().replace("{ top = 1800, gradient = 0.6 }", '{ file = "results.h5" }'))
    assert "results.h5: is one of the inputs" in refused_at_once(words, folder, monkeypatch, capsys)


def test_a_file_that_appears_during_the_run_is_kept(job, monkeypatch):
    monkeypatch.setattr(workflow, "peak_bytes", lambda _: (job.parent / "summary.json").write_text("mine"))
    assert (run(), (job.parent / "summary.json").read_text()) == (2, "mine")
    assert not (job.parent / "results.h5").exists()


def test_a_name_that_no_folder_can_have_is_refused_at_once(job, monkeypatch, capsys):
    job.write_text(job.read_text().replace('name = "top"', f'name = "{"é" * 200}"'))
    assert "too long" in refused_at_once(["run", "job.toml"], job.parent, monkeypatch, capsys)


def test_a_default_name_is_replaced_only_while_it_is_the_commands_own(tmp_path):
    def pick(named, text):
        with output_file(named, tmp_path / "picks.csv", Claim("pick"), SERIAL) as output, replacing(output) as aside:
            aside.write_text(text)

    pick(None, "first")
    pick(None, "second")
    (tmp_path / "picks.csv").write_text("edited")
    with pytest.raises(InputError, match="changed since"):
        pick(None, "third")
    pick(tmp_path / "picks.csv", "named")
    assert contents(tmp_path) == {"picks.csv": b"named"}


def test_naming_a_file_gives_away_neither_its_neighbour_nor_an_input(tmp_path):
    (tmp_path / "a-qc.html").write_text("mine")
    (tmp_path / "link.html").hardlink_to(tmp_path / "a-qc.html")
    with pytest.raises(InputError, match="would overwrite"), replacing(tmp_path / "a.csv") as aside:
        aside.with_name("a-qc.html").write_text("page")
    claim = Claim(inputs=[tmp_path / "link.html"])
    with pytest.raises(InputError, match="inputs"), replacing(tmp_path / "a-qc.html", claim=claim):
        pass
    assert contents(tmp_path) == {"a-qc.html": b"mine", "link.html": b"mine"}
