"""Sphinx's settings. The pages are plain Markdown that reads well unbuilt, and the hooks below adapt it."""

import re
import shutil
from importlib.metadata import version as installed
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx_gallery.sorting import ExplicitOrder

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "build/examples"  # a copy, since the scripts write beside themselves
FIRST = ["marine_line.py", "land_line.py", "refraction.py", "prospect_with_wells.py", "cluster_run.py"]

shutil.rmtree(EXAMPLES, ignore_errors=True)
shutil.copytree(ROOT / "examples", EXAMPLES, ignore=shutil.ignore_patterns("__pycache__"))

project = "hpc_tomo"
release = installed("hpc-tomo")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["sg_execution_times.rst"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "py:obj"
autodoc_typehints = "none"  # the docstrings give the types, with their units
autodoc_member_order = "bysource"
napoleon_use_param = False  # which would repeat a description that several parameters share
napoleon_use_ivar = True

html_theme = "furo"
html_title = "hpc_tomo"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["tools/manual.css"]
html_css_files = ["manual.css"]

sphinx_gallery_conf = {
    "examples_dirs": str(EXAMPLES),
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": r"/_\w*\.py$",
    "within_subsection_order": ExplicitOrder([*FIRST, "*"]),
    "thumbnail_size": (640, 240),
    "download_all_examples": False,
    "abort_on_example_error": True,
    "remove_config_comments": True,
    "write_computation_times": False,
    "show_signature": False,
    "nested_sections": False,
}


def _as_toctree(section: re.Match[str]) -> str:
    entries = re.findall(r"- \[(.*)\]\((.*)\)", section[2])
    lines = [f"{title} <{target}>" for title, target in entries]
    return "\n".join(["```{toctree}", f":caption: {section[1]}", ":maxdepth: 1", "", *lines, "```", ""])


def _adapt(_app, page: str, source: list[str]) -> None:
    """Links to the examples' scripts lead to their pages in the gallery, and the index's lists become the sidebar."""
    text = re.sub(r"\]\(\.\./examples/([\w/]+)\.py\)", r"](gallery/\1.rst)", source[0])
    text = re.sub(r"\]\(\.\./examples(/\w+)?/?\)", "](gallery/index.rst)", text)
    source[0] = re.sub(r"^## (.*)\n\n((?:- .*\n)+)", _as_toctree, text, flags=re.MULTILINE) if page == "index" else text


def _visit_math(writer, node: nodes.Element) -> None:
    """Browsers set MathML themselves, so the manual needs no script and no network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app) -> None:
    app.add_html_math_renderer("mathml", (_visit_math, None), (_visit_math, None))
    app.connect("source-read", _adapt)
