"""Gridded surfaces, through xtgeo: Irap (binary and text) and ZMAP+."""

import re
import struct
import tempfile
import warnings
from pathlib import Path

import numpy as np

from hpc_tomo.base import limits
from hpc_tomo.base.arrays import Floats
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import is_workbook
from hpc_tomo.base.text import decode, encoding_of, first_bytes, first_text_bytes, read_text
from hpc_tomo.files.lattice import Lattice
from hpc_tomo.job.held import contents_of

IRAP_BINARY = struct.pack(">2i", 32, -996)
IRAP_HEADER_WORDS = 19
IRAP_HEADER = re.compile(r"\s*-996\s+(\d+)(?:[ \t]+\S+){2}\s*\n(?:\s*\S+){4}\s*\n\s*(\d+)\s")
ZMAP_HEADER = re.compile(r"^@[^\n]*,\s*GRID\s*,[^\n]*\n(?:!.*\n)*[^\n]*\n(?:!.*\n)*\s*(\d+)\s*,\s*(\d+)", re.MULTILINE)
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
HEADER_BYTES = 1 << 16


def map_format(path: Path) -> str | None:
    """xtgeo's name for the file's format, if it is one of these."""
    if contents_of(path):
        return None
    head = first_bytes(path, HEADER_BYTES)
    if head.startswith(IRAP_BINARY):
        return "irap_binary"
    if is_workbook(path):
        return None
    encoding, mark = encoding_of(path)
    text = decode(first_text_bytes(path, HEADER_BYTES)[mark:], encoding)
    return "irap_ascii" if IRAP_HEADER.match(text) else "zmap_ascii" if ZMAP_HEADER.search(text) else None


def _parted(lines: list[str], width: str) -> list[str]:
    """ZMAP+ values stand in fields of one width, and those that fill theirs touch the one before."""
    if not width.strip().isdecimal() or not (step := int(width)):
        return lines
    parted = []
    for line in lines:
        fields = [line[start : start + step].strip() for start in range(0, len(line.rstrip()), step)]
        is_touching = any(not NUMBER.fullmatch(word) or len(word) > step for word in line.split())
        parted.append(" ".join(fields) if is_touching and all(map(NUMBER.fullmatch, fields)) else line)
    return parted


def _checked_text(path: Path, form: str) -> str:
    """xtgeo reads a text file that is cut short without complaint, and only in one encoding."""
    text = read_text(path)
    header = (IRAP_HEADER if form == "irap_ascii" else ZMAP_HEADER).search(text)
    assert header is not None
    nodes = int(header[1]) * int(header[2])
    limits.require_at_most(path, nodes, limits.MAP_NODES, "nodes")
    lines = [line for line in text[header.start() :].split("\n") if line.strip() and not line.startswith(("!", "+"))]
    if form == "irap_ascii":
        count = sum(len(line.split()) for line in lines) - IRAP_HEADER_WORDS
    else:
        if sum(len(line.split()) for line in lines[5:]) < nodes and len(lines) > 5:
            lines[5:] = _parted(lines[5:], lines[1].partition(",")[0])
        count = sum(len(line.split()) for line in lines[5:])
    if count != nodes:
        raise InputError(f"{path}: has {max(count, 0):,} values for its {nodes:,} nodes; it may be cut short")
    return "\n".join(lines) + "\n"


def read_map(path: Path, form: str) -> tuple[Lattice, Floats]:
    """The nodes and their values as stored, NaN in holes."""
    limits.size_of(path, limits.WHOLE_FILE_BYTES)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        plain = path if form == "irap_binary" else Path(folder, "surface")
        if plain != path:
            plain.write_bytes(_checked_text(path, form).encode("ascii", "replace"))
        import xtgeo

        try:
            surface = xtgeo.surface_from_file(plain, fformat=form)
        except Exception as error:  # xtgeo's faults have no common class
            raise InputError(f"{path}: cannot be read as {form}; it may be cut short: {error}") from None
    origin, spacing = (surface.xori, surface.yori), (surface.xinc, surface.yinc * surface.yflip)
    if not (np.isfinite([*origin, *spacing, surface.rotation]).all() and all(spacing)):
        raise InputError(f"{path}: its header gives the origin {origin} and the spacing {spacing}, which make no grid")
    lattice = Lattice(origin, spacing, (surface.ncol, surface.nrow), surface.rotation)
    return lattice, surface.values.astype(float).filled(np.nan)


def write_map(path: Path, form: str, lattice: Lattice, values: Floats) -> None:
    import xtgeo

    (x, y), (dx, dy), (nx, ny) = lattice.origin, lattice.spacing, lattice.shape
    surface = xtgeo.RegularSurface(
        ncol=nx,
        nrow=ny,
        xori=float(x),
        yori=float(y),
        xinc=float(dx),
        yinc=abs(float(dy)),
        yflip=1 if dy > 0 else -1,
        rotation=float(lattice.rotation % 360),
        values=np.ma.masked_invalid(values),
    )
    with warnings.catch_warnings(action="ignore"):
        surface.to_file(path, fformat=form)
