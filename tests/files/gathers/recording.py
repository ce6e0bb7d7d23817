"""A small survey, and writers of its formats that share nothing with the readers."""

import argparse
import struct
from pathlib import Path

import numpy as np
import pytest

from hpc_tomo.files.gathers.survey import read_survey
from hpc_tomo.traces.preprocessing.options import add_reading_options, reading_of
from tests.support import SERIAL

SHOT, CHANNEL = 11 + np.repeat(np.arange(5), 8), 1 + np.tile(np.arange(8), 5)
OFFSET = 60.0 + 40 * CHANNEL
SOURCES = np.column_stack([431_000 + 30.0 * (SHOT - 11), np.full(40, 6_470_000.0), np.zeros(40)])
RECEIVERS = SOURCES + np.outer(OFFSET, [1, 0, 0])
VALUES = np.random.default_rng(0).normal(size=(40, 100)).astype(np.float32)


def ibm(values):
    """The 32 bits of IBM floats."""
    sizes = np.abs(np.asarray(values, float))
    powers = np.floor(np.log2(np.where(sizes > 0, sizes, 1)) / 4).astype(int) + 1
    words = (np.asarray(values) < 0) * 2**31 + (powers + 64) * 2**24 + (sizes / 16.0**powers * 2**24).astype(int)
    return np.where(sizes > 0, words, 0).astype(np.uint32)


def places(per_metre=100, kind="i", sources=SOURCES, receivers=RECEIVERS, first=73):
    """The four coordinates as header fields."""
    columns = per_metre * np.hstack([sources[:, :2], receivers[:, :2]]).T
    coded = {"i": np.round(columns).astype(int), "f": columns, "I": ibm(columns)}[kind]
    return {first + 4 * k: (kind, column) for k, column in enumerate(coded)}


def traces(fields=None, values=VALUES, order=">", which=slice(None)):
    """Traces with their headers. `fields` are (struct's type, a value or one for each trace) by first byte."""
    usual = {9: ("i", SHOT), 13: ("i", CHANNEL), 29: ("h", 1), 37: ("i", OFFSET.astype(int)), 71: ("h", -100)}
    usual |= places() | {115: ("H", values.shape[1]), 117: ("H", 4000)}
    found = b""
    for k in range(len(values))[which]:
        header = bytearray(240)
        for byte, (kind, value) in (usual | (fields or {})).items():
            struct.pack_into(order + kind, header, byte - 1, value[k] if np.ndim(value) else value)
        found += header + values[k].astype(values.dtype.newbyteorder(order)).tobytes()
    return found


def file_header(fields=None, order=">"):
    header = bytearray(b"C" * 3200 + bytes(400))
    for byte, value in ({3217: 4000, 3221: 100, 3225: 5, 3255: 1} | (fields or {})).items():
        struct.pack_into(order + "H", header, byte - 1, value)
    return bytes(header)


def _strings(keywords, order):
    texts = [f"{name} {value}".encode() + b"\0" for name, value in keywords.items()]
    block = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts) + bytes(2)
    return block + bytes(-len(block) % 4)


def _packed(whole, order):
    """20-bit floats, each a fraction in one's complement times 2 to its place in its group of four."""
    fractions = whole.reshape(-1, 4).astype(int) >> np.arange(4)
    return np.column_stack([np.full(len(fractions), 0x3210), fractions - (fractions < 0)]).astype(order + "i2")


def seg2(values, keywords, common=None, code=4, order="<"):
    """A SEG-2 file, with a dictionary of keywords for each trace."""
    blocks = []
    for trace, own in zip(values, keywords, strict=True):
        kind = {1: "i2", 2: "i4", 4: "f4", 5: "f8"}.get(code)
        data, text = (trace.astype(order + kind) if kind else _packed(trace, order)).tobytes(), _strings(own, order)
        fixed = struct.pack(order + "HHIIB", 0x4422, 32 + len(text), len(data), len(trace), code)
        blocks.append(fixed.ljust(32, b"\0") + text + data)
    text, count = _strings({"UNITS": "METERS"} | (common or {}), order), len(blocks)
    pointers = 32 + 4 * count + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    fixed = struct.pack(order + "HHHHBccBcc", 0x3A55, 1, 4 * count, count, 1, b"\0", b"\0", 1, b"\n", b"\0")
    return fixed.ljust(32, b"\0") + pointers.astype(order + "u4").tobytes() + text + b"".join(blocks)


def reading(*words):
    parser = argparse.ArgumentParser()
    add_reading_options(parser)
    return reading_of(parser.parse_args(map(str, words)))


def read(folder, content, *words, name="shots.sgy"):
    """The live traces of a file with this content, read with these options."""
    Path(folder, name).write_bytes(content)
    return read_survey([Path(folder, name)], SERIAL, reading(*words)).whole()


def assert_is_the_survey(data, sources=SOURCES, receivers=RECEIVERS, within=0.01):
    assert data.sources == pytest.approx(sources, abs=within)
    assert data.receivers == pytest.approx(receivers, abs=within)
    assert data.file.interval == 0.004
    np.testing.assert_allclose(data.file.read(data.numbers), VALUES, 2e-6)
