"""A tiny job that writes every kind of file that a run can."""

from tests.support import write_survey

MORE = """[inversion]
iterations = 1
[uncertainty]
samples = 3
rank = 2
linearity_samples = 0
[realisations]
export = 2
[[horizon]]
name = "top"
file = "surfaces/top.csv"
"""


def write_job(folder):
    (folder / "surfaces").mkdir()
    (folder / "surfaces/top.csv").write_text("x,t\n" + "".join(f"{x},1.0\n" for x in range(1000, 3000, 100)))
    return write_survey(folder, count=30, more=MORE)[0]


def contents(folder):
    """The bytes of every file that is not hidden, by its path within the folder."""
    files = {file.relative_to(folder).as_posix(): file for file in folder.rglob("*") if file.is_file()}
    return {name: file.read_bytes() for name, file in files.items() if not file.name.startswith(".")}
