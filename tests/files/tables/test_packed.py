"""Workbooks and compressed text give what the plain table does."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_tomo.base import limits
from hpc_tomo.base.errors import InputError
from hpc_tomo.base.packing import stem_of
from hpc_tomo.files.tables import delimited
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.tables import TableFile
from tests.support import SERIAL

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=20)


def zipped(contents, names=("a/picks.csv",)):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, contents)
    return file.getvalue()


def read(path, **keys):
    return read_table(TableFile(file=path, **keys), ["x", "t"], SERIAL)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_text_is_read_in_any_run_of_blocks(tmp_path, monkeypatch, pack, encoding):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 500)
    text = "x,t (ms)\n" + "".join(f"{n},{n * n}\n" for n in range(300))
    (path := tmp_path / "picks.csv.gz").write_bytes(pack(text.encode(encoding)))
    np.testing.assert_allclose(read(path).numbers("x", "t"), [[n, n * n / 1000] for n in range(300)])
    file = delimited.TextFile.open(path, None)
    assert "".join(part for run in (slice(0, 2), slice(2, file.block_count)) for _, part in file.blocks(run)) == text
    assert stem_of(path) == "picks"


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (gzip.compress(b"x,t\n" + b"1,2\n" * 99)[:-9], "may be cut short"),
        (gzip.compress(b"x,t\n" + b"1,2\n" * 9999), "that a compressed file may"),
        (gzip.compress(bytes(range(99))), "only text is read that way"),
        (zipped(b"x,t\n1,2\n", "ab"), "archive of 2 files"),
        (zipped(b"<", ["xl/workbook.xml"]), "cannot be read as a workbook"),
    ],
    ids=range(5),
)
def test_a_faulty_or_huge_archive_is_refused(tmp_path, monkeypatch, contents, message):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    (tmp_path / "a").write_bytes(contents)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a")


@seeded
@given(
    st.lists(
        st.tuples(st.floats(0, 7e6), st.none() | st.integers(1, 9000), st.sampled_from(['Å "1"', "a,b; c", "007"])),
        max_size=5,
    ),
    st.integers(0, 3),
    st.integers(0, 2),
)
def test_a_workbooks_table_is_found_on_its_sheet_under_any_title(tmp_path_factory, rows, above, left):
    rows, book = [(1.5, 2, "w"), *rows], openpyxl.Workbook()
    book.active.append(["Notes on the survey", 2021])
    sheet = book.create_sheet("Line 1")
    for row in [*[["Picks, as checked"], [], []][:above], ["X", "T (ms)", "Well"], *rows]:
        sheet.append([None] * left + list(row))
    book.save(path := tmp_path_factory.getbasetemp() / "book.xlsx")
    table = read(path)
    np.testing.assert_allclose(table.numbers("x", "t"), [[x, (t or np.nan) / 1000] for x, t, _ in rows], 1e-12)
    assert (list(table.columns["well"]), table.lines[0]) == ([row[2] for row in rows], above + 2)


def test_one_of_two_like_sheets_must_be_named(tmp_path):
    book = openpyxl.Workbook()
    for time, sheet in enumerate([book.active, book.create_sheet("North")], 1):
        sheet.append(["x", "t"])
        sheet.append([5, time])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="Set sheet = one of: Sheet, North"):
        read(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx", sheet="north").columns["t"] == [2]


def test_a_selection_takes_another_letter_case_only_where_none_is_exact(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,t,phase\n1,1,PP\n2,1,pP\n3,1,Pg\n")
    assert list(read(path, select={"phase": ["pP", "PG"]}).columns["x"]) == [2, 3]
