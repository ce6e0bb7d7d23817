"""The manual against the code. Examples are taken from the pages' own text."""

import ast
import contextlib
import io
import json
import math
import re
import shlex
import shutil
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args, get_origin

import h5py
import pytest
from pydantic import BaseModel, TypeAdapter

import hpc_tomo
from docs.tools import reference
from hpc_tomo import cli
from hpc_tomo.job.reading import Job, parse_job
from hpc_tomo.rays.status import MEANINGS
from hpc_tomo.results import checkpoints
from hpc_tomo.results import tree as results
from tests.support import ROOT

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [
        ROOT / "README.md",
        ROOT / "CONTRIBUTING.md",
        *sorted(ROOT.glob("docs/*.md")),
        *sorted(reference.FOLDER.glob("*.md")),
    ]
}
TUTORIAL = "docs/tutorial.md"
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    text: str

    def __str__(self):
        return f"{self.page}:{self.line}"


BLOCKS = [
    Block(page, text.count("\n", 0, found.start()) + 1, *found.groups())
    for page, text in PAGES.items()
    for found in FENCE.finditer(text)
]


def blocks_in(language):
    return [block for block in BLOCKS if block.language == language]


def prose(page):
    return FENCE.sub("", PAGES[page])


def words_in_code(*pages):
    """The names and options between backticks, outside the examples."""
    spans = [span for page in pages for span in re.findall(r"`([^`]+)`", prose(page))]
    return set(re.findall(r"--[\w-]+|\w+", " ".join(spans)))


def commands_of(block):
    """The arguments of each hpc-tomo command in a shell block."""
    lines = re.findall(r"(?:^|[ /])hpc-tomo ((?!hpc-tomo|mpiexec|\.).*)", block.text, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def follow(block):
    """Do as a reader would. A TOML block's first line names the file that it is added to; a diff edits the job."""
    if block.language == "python":
        exec(compile(block.text, str(block), "exec"), {})
    elif block.language == "toml":
        with Path(re.match(r"# .*?(\S+\.toml)", block.text)[1]).open("a", encoding="utf-8") as file:
            file.write("\n" + block.text)
    elif block.language == "diff":
        job = Path("job.toml")
        for old, new in re.findall(r"^-(.*)\n\+(.*)", block.text, re.MULTILINE):
            assert old in job.read_text(encoding="utf-8")
            job.write_text(job.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    elif block.language == "sh":
        for words in commands_of(block):
            assert cli.main(words) == 0, words


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """The folder in which the tutorial was followed."""
    folder = tmp_path_factory.mktemp("tutorial")
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        for block in BLOCKS:
            if block.page == TUTORIAL:
                follow(block)
    return folder


def summary_of(folder):
    return json.loads((folder / "job-results/summary.json").read_text())


def models_and_choices(kind, within=()):
    """Every table's class, and every Literal, within a type."""
    if kind in within:  # a table's keys may name further tables
        return
    if isinstance(kind, type) and get_origin(kind) is None and issubclass(kind, BaseModel):
        yield kind
        inner = [field.annotation for field in kind.model_fields.values()]
    elif get_origin(kind) is Literal:
        yield kind
        inner = []
    else:
        inner = get_args(kind)
    for each in inner:
        yield from models_and_choices(each, (*within, kind))


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_tutorial_finds_the_volume_of_its_paraboloid(tutorial):
    true = math.pi * 5000 * (1080 - 1000) ** 2 / 2
    dome = summary_of(tutorial)["prospects"]["dome"]
    assert dome["grv_p90"] < true < dome["grv_p10"]
    assert dome["grv_p50"] == pytest.approx(true, rel=0.1)
    assert f"{true / 1e6:.1f} million" in PAGES[TUTORIAL]


def test_the_examples_of_other_pages_work_on_the_tutorials_results(tutorial, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tutorial, tmp_path / "copy"))
    exports = [block for block in blocks_in("sh") if block.text.startswith("hpc-tomo export")]
    examples = [block for block in blocks_in("python") + exports if block.page != TUTORIAL]
    assert len(examples) >= 3
    for block in examples:
        follow(block)


def test_all_that_the_tutorials_run_stores_is_described(tutorial):
    with h5py.File(tutorial / "job-results/results.h5") as file:
        stored = {*file, *file.attrs, *file["inversion"], *summary_of(tutorial)} - {"iteration"}
    assert {name for name in stored if name[0] != "_"} - words_in_code("docs/results.md") == set()


@pytest.mark.parametrize("block", blocks_in("toml"), ids=str)
def test_a_toml_example_is_a_job_or_some_of_its_tables(block):
    tables = tomllib.loads(block.text)
    assert tables
    for name, table in tables.items():
        TypeAdapter(Job.model_fields[name].annotation).validate_python(table)
    if {"grid", "layer", "data"} <= set(tables):
        parse_job(block.text, Path(block.page))


@pytest.mark.parametrize("block", [block for block in blocks_in("sh") if commands_of(block)], ids=str)
def test_a_shell_example_has_only_options_that_exist(block):
    for words in commands_of(block):
        assert cli._parser().parse_args(words).execute


def test_the_reference_is_that_of_the_code():
    stale = [path.name for path, text in reference.pages().items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run python docs/tools/reference.py"


def test_every_key_of_a_job_and_every_choice_is_described():
    kinds = set(models_and_choices(Job))
    keys = {(reference.owner(kind, key), key) for kind in kinds if not get_args(kind) for key in kind.model_fields}
    assert {"gradient_sigma", "share", "seed"} <= {key for _, key in keys}
    assert [each for each in keys if not reference.meaning(*each)] == [], "put a docstring below each of these keys"
    rows = [f"| `{key}` | .*{re.escape(reference.meaning(kind, key))}".replace("|", r"\|") for kind, key in keys]
    page = PAGES["docs/reference/keys.md"]
    assert [row for row in rows if not re.search(row, page)] == [], "list their class in docs/tools/reference.py"
    assert [choice for kind in kinds for choice in get_args(kind) if f'`"{choice}"`' not in page] == []


def test_every_command_option_and_public_name_is_described():
    sections = dict(re.findall(r"^## `(\w+)`(.*?)(?=^## |\Z)", PAGES["docs/reference/commands.md"], re.M | re.S))
    assert {"run", "pick"} <= set(sections) == set(reference.commands())
    for name, command in reference.commands().items():
        for action in command._actions[1:]:  # the first is --help
            assert action.help, (name, action.dest)
            assert all(f"| `{option}" in sections[name] for option in action.option_strings)
    assert [name for name in hpc_tomo.__all__ if not getattr(hpc_tomo, name).__doc__] == []


def test_the_status_codes_and_format_versions_are_those_of_the_code():
    listed = re.findall(r"^\| (\d+) \| `(\w+)` \|", PAGES["docs/reference/status.md"], re.MULTILINE)
    assert listed == [(str(code), word) for code, (word, _) in MEANINGS.items()]
    page = PAGES["docs/results.md"]
    assert f"| `results.h5` | {results.FORMAT_VERSION} |" in page
    assert f"| checkpoints | {checkpoints.FORMAT_VERSION} |" in page


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_to_files_and_headings_that_exist(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = ((ROOT / page).parent / name if name else ROOT / page).resolve()
        if not target.exists() or (anchor and anchor not in anchors(target.relative_to(ROOT.resolve()).as_posix())):
            broken.append(link)
    assert broken == []


def test_the_source_files_and_benchmarks_that_are_named_exist():
    text = "\n".join(PAGES.values())
    files = set(re.findall(r"`([\w/]+/\w+\.py)`", text))
    files |= {f"benchmarks/{name}.py" for name in re.findall(r"-m benchmarks\.(\w+)", text)}
    assert files
    assert [name for name in files if not ((ROOT / name).exists() or (ROOT / "hpc_tomo" / name).exists())] == []


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/**/*.py")), ids=lambda path: path.stem)
def test_an_example_uses_only_public_names(path):
    """.ci/manual runs them."""
    used = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            used |= {".".join(filter(None, [getattr(node, "module", ""), each.name])) for each in node.names}
        elif isinstance(node, ast.Attribute):
            used.add(ast.unparse(node))
    ours = set(re.findall(r"\bhpc_tomo\.(\w+)", " ".join(used)))
    assert ours <= set(hpc_tomo.__all__)
    assert [name for name in used if re.search(r"\._[a-z]", name)] == []


def test_the_table_of_packages_has_them_all_and_every_import_follows_it():
    rows = re.findall(r"^\| `(\w+)` \| .* \|(.*)\|$", PAGES["docs/architecture.md"], re.MULTILINE)
    imports = {name: re.findall(r"\w+", below) for name, below in rows}

    def reached(name):
        return {name}.union(*map(reached, imports[name]))

    packages = {path.parent.name for path in ROOT.glob("hpc_tomo/*/__init__.py")}
    assert packages == set(imports)
    for package in packages:
        source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob(f"hpc_tomo/{package}/**/*.py"))
        assert packages.intersection(re.findall(r"from hpc_tomo\.(\w+)", source)) <= reached(package), package
