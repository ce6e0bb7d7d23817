"""How results show themselves: as text at a prompt, and as HTML in a notebook."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any


def _number(value: float | None, scale: float = 1.0) -> str:
    return "unknown" if value is None else f"{value / scale:,.2f}"


def _facts(summary: Mapping[str, Any], is_3d: bool) -> dict[str, str]:
    if "picks" not in summary:
        return {"summary": "no run's summary.json is beside the file, so its warnings are unknown"}
    samples = summary.get("samples")
    facts = {
        "picks": f"{summary['picks_used']:,} of {summary['picks']:,} used",
        "rms residual": f"{_number(summary['rms_start'])} to {_number(summary['rms_final'])} sigmas",
        "iterations": f"{summary['iterations']}, {'converged' if summary.get('converged') else 'not converged'}",
        "unknowns": f"{summary['unknowns']:,}",
        "error bars": f"from {samples:,} samples ({summary.get('sampler')})" if samples else "none",
    }
    scale, unit = (1e6, "million m³") if is_3d else (1e3, "thousand m³ per metre")
    for name, found in summary.get("prospects", {}).items():
        volumes = ", ".join(f"P{p} {_number(found[f'grv_p{p}'], scale)}" for p in (90, 50, 10))
        facts[f"prospect {name}"] = f"gross rock volume {volumes} {unit}"
    return facts


def as_text(path: Path, summary: Mapping[str, Any], groups: Mapping[str, Sequence[str]], is_3d: bool) -> str:
    lines = [f"{key}: {value}" for key, value in _facts(summary, is_3d).items()]
    lines += [f"warning: {each}" for each in summary.get("warnings", ())]
    lines.append(f"groups: {', '.join(groups)}")
    wrapper = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="      ")
    return "\n".join([f"Results in {path}", *map(wrapper.fill, lines)])


def _table(rows: Mapping[str, str]) -> str:
    left = 'style="text-align:left;vertical-align:top"'
    cells = (f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(value)}</td></tr>" for key, value in rows.items())
    return f"<table>{''.join(cells)}</table>"


def as_html(path: Path, summary: Mapping[str, Any], groups: Mapping[str, Sequence[str]], is_3d: bool) -> str:
    """The classes keep a notebook from typesetting what stands between dollar signs in users' names."""
    warnings = "".join(f"<li><b>Warning:</b> {escape(each)}</li>" for each in summary.get("warnings", ()))
    variables = _table({group: ", ".join(names) for group, names in groups.items()})
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>Results</b> in <code>{escape(str(path))}</code></p>'
        f"{_table(_facts(summary, is_3d))}{f'<ul>{warnings}</ul>' * bool(warnings)}"
        f"<details><summary>{len(groups)} groups of variables</summary>{variables}</details></div>"
    )
