"""The manual against the code. Examples are taken from the pages' own text."""

import argparse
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
from hpc_tomo import cli
from hpc_tomo.job.reading import Job, parse_job
from hpc_tomo.rays.status import MEANINGS
from hpc_tomo.results import checkpoints
from hpc_tomo.results import tree as results
from tests.support import ROOT

PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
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
    """Do as a reader would. A TOML block's first line names the file that it is added to."""
    if block.language == "python":
        exec(compile(block.text, str(block), "exec"), {})
    elif block.language == "toml":
        with Path(re.match(r"# .*?(\S+\.toml)", block.text)[1]).open("a", encoding="utf-8") as file:
            file.write("\n" + block.text)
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


def test_every_key_of_a_job_and_every_choice_is_described():
    names = set()
    for kind in models_and_choices(Job):
        names |= {name for name in get_args(kind) or kind.model_fields if name.isidentifier()}
    orders_of_axes = {name for name in names if len(name) > 1 and set(name) <= set("xyz")}  # one stands for all
    assert {"gradient_sigma", "null_space", "share"} <= names
    assert names - orders_of_axes - words_in_code(*PAGES) == set()
    assert set(Job.model_fields) - words_in_code("docs/job.md") == set()


def test_every_command_option_and_public_name_is_described():
    commands = next(each for each in cli._parser()._actions if isinstance(each, argparse._SubParsersAction)).choices
    options = {word for command in commands.values() for each in command._actions for word in each.option_strings}
    assert options - {"-h"} - words_in_code(*PAGES) == set()
    assert {*commands, *hpc_tomo.__all__} - words_in_code("docs/job.md") == set()


def test_the_status_codes_and_format_versions_are_those_of_the_code():
    page = PAGES["docs/results.md"]
    listed = re.findall(r"^\| (\d+) \| `(\w+)` \|", page, re.MULTILINE)
    assert listed == [(str(code), word) for code, (word, _) in MEANINGS.items()]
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


def test_the_diagram_has_every_package_and_every_import_follows_its_arrows():
    arrows = dict(re.findall(r"(\w+) --> (.*)", blocks_in("mermaid")[0].text))

    def reached(name):
        return {name}.union(*map(reached, re.findall(r"\w+", arrows.get(name, ""))))

    packages = {path.parent.name for path in ROOT.glob("hpc_tomo/*/__init__.py")}
    assert packages <= set().union(*map(reached, arrows)) & words_in_code("docs/architecture.md")
    for package in packages:
        source = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob(f"hpc_tomo/{package}/**/*.py"))
        assert packages.intersection(re.findall(r"from hpc_tomo\.(\w+)", source)) <= reached(package), package
