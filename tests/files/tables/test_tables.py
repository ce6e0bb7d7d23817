from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hpc_tomo.base import limits
from hpc_tomo.base.errors import InputError
from hpc_tomo.files.tables import delimited
from hpc_tomo.files.tables.reading import read_table
from hpc_tomo.job.data import DirectSpec, MarkersSpec
from hpc_tomo.job.reading import read_job
from hpc_tomo.job.tables import TableFile
from tests.support import SERIAL, job_of, launch

NAMES = ["sx", "sz", "rx", "rz", "t", "psx"]
ENDS = ["sx", "sy", "sz", "rx", "ry", "rz", "t", "sigma_t"]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "picks.csv"

    def read(content, numeric=NAMES, spec=TableFile, **keys):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(spec(file=path, **keys), numeric, SERIAL)

    return read


@st.composite
def saved_tables(draw):
    """The bytes of a table in some dress, its numbers, its labels, and each row's line."""
    delimiter, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]))
    number = st.one_of(st.none(), *[st.integers(-(10**6), 10**11).map(lambda n: n / 10**4 + 5e-5)] * 5)
    rows = draw(st.lists(st.lists(number, min_size=6, max_size=6), min_size=1, max_size=8))
    rows.append([1.5, 2.25, 3.5, 4.75, 0.5, -1e-5])
    label = st.sampled_from(["A-1", "Ås 2", 'the "top"', "a,b;c", "=1+1", "007", "9 5/8", "No. #3"])
    labels = draw(st.lists(label, min_size=len(rows), max_size=len(rows)))
    order, pad = draw(st.permutations(range(7))), draw(st.sampled_from(["", " ", "  "]))
    nulls = st.sampled_from(["NaN", "-999.25", "1e30", "1.0E+30", "n/a", *[""] * (delimiter != " ")])
    form, quote_all = draw(st.sampled_from([".5f", ".14e", "+.14E"])), draw(st.booleans())

    def line(cells):
        quoted = [
            '"' + cell.replace('"', '""') + '"' if quote_all or set(cell) & {delimiter, '"', "#"} else cell + pad
            for cell in cells
        ]
        return (delimiter + pad).join(quoted[k] for k in order)

    asides = st.lists(st.sampled_from(["", "  ", "# 3 shots, 2 lost; see t", "// note", delimiter * 6]), max_size=2)
    case = draw(st.sampled_from([str.lower, str.upper, str.title]))
    lines = [
        *draw(st.sampled_from([[], ["Picks of line 12"], ["Survey 2019, café", "t and sx checked"]])),
        *draw(asides),
    ]
    lines.append(line([case(name) for name in [*NAMES, "well"]]))
    places = []
    for row, text in zip(rows, labels, strict=True):
        cells = [draw(nulls) if value is None else format(value, form) for value in row]
        lines += [*draw(asides), line([*(cell.replace(".", decimal) for cell in cells), text])]
        places.append(len(lines))
    newline = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]))
    content = newline.join(lines + draw(asides)) + draw(st.sampled_from(["", newline]))
    return content.encode(encoding), np.array(rows, float), labels, places


@seeded
@given(saved_tables())
def test_a_table_gives_the_same_values_and_true_lines_however_it_is_saved(read, saved):
    content, numbers, labels, lines = saved
    table = read(content)
    np.testing.assert_allclose(table.numbers(*NAMES), numbers, rtol=1e-13)
    assert (list(table.columns["well"]), list(table.lines)) == (labels, lines)


@seeded
@given(st.one_of(st.binary(max_size=60), st.text('xyzt01.,;\t "#\n\r-e(m)', max_size=60)), st.booleans())
def test_any_content_is_read_or_refused_with_a_message(read, content, with_header):
    content = b"x,y,z\n1,2,3\n" * with_header + (content if isinstance(content, bytes) else content.encode())
    try:
        outcome = read(content, ["x", "y", "z"])
    except InputError as error:
        outcome = str(error)
    assert "picks.csv" in outcome if isinstance(outcome, str) else len(outcome.lines) == outcome.total > 0


@settings(seeded, max_examples=40)
@given(st.sampled_from([("m", 1), ("km", 1000), ("ft", 0.3048)]), st.booleans(), st.integers(0, 4), st.booleans())
def test_units_come_from_the_header_or_the_job(read, length, upward, style, one_way):
    units = [length[0], length[0] + " elevation" * upward, "ms" + " one-way" * one_way, "ms/km"]
    names, row = ["sx", "sz", "t", "psx"], f"\n{900 / length[1]},{(-30 if upward else 30) / length[1]},1200,250\n"
    headings = [
        form.format(*pair)
        for pair in zip(names, units, strict=True)
        for form in [("{} ({})", "{}[{}]", "{}_{}", "{}", "{}")[style]]
    ]
    keys = {"units": dict(zip(names, units, strict=True))} if style == 3 else {}
    table = read(",".join(headings) + ("\n" + ",".join(units)) * (style == 4) + row, **keys)
    np.testing.assert_allclose(table.numbers(*names), [[900, 30, 2.4 if one_way else 1.2, 2.5e-4]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_keep_every_row_its_line_and_late_text(read, monkeypatch, encoding):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 300)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 300)
    rows = [f"{k},{k / 8},{'ਊĀਊ' if k == 150 else k}\r\n" + "# aside\r\n" * (k % 7 == 0) for k in range(200)]
    table = read(("sx,t,tag\r\n" + "".join(rows)).encode(encoding))
    assert list(table.columns["sx"]) == list(range(200))
    assert list(table.lines) == [2 + k + (k + 6) // 7 for k in range(200)]
    assert list(table.columns["tag"][149:152]) == ["149", "ਊĀਊ", "151"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("sx;t\n1.234,5;0,5\n2.000;1,25\n", [[1234.5, 0.5], [2000, 1.25]]),
        ('sx,t\n"1,234.5",0.5\n"2,000",1.25\n', [[1234.5, 0.5], [2000, 1.25]]),
        ("sx\tt\n620\u00a0986,5\t0,5\n1 234,5\t1,0D-1\n", [[620986.5, 0.5], [1234.5, 0.1]]),
        ("sx,t\n−5,１.５ # checked\n", [[-5, 1.5]]),
        ("sep=;\nsx;t\n1;2\n", [[1, 2]]),
        ("# sx t\n1 2\n3 4\nEnd of the file\n", [[1, 2], [3, 4]]),
        ("sx,t,\n1,2,\nsx,t,\n3,4,\n", [[1, 2], [3, 4]]),
        ("sx,t\n1,\nsx,t\n3,4\n", [[1, np.nan], [3, 4]]),
        (",Source X,Time (ms)\n0,1,2000\n", [[1, 2]]),
        ("sx\t\tt\n1\t\t2\n1000000\t3\n", [[1, 2], [1e6, 3]]),
        ("sx,t\n#N/A,1\n-999,-999\n5,oops\n6\n7,1\n", [[np.nan, 1], [-999, np.nan], [5, np.nan], [6, np.nan], [7, 1]]),
        ('note,sx,t\n"two\nlines",1,2\n5" pipe,3,4\n', [[1, 2], [3, 4]]),
    ],
)
def test_what_people_type_is_read(read, content, expected):
    np.testing.assert_allclose(read(content).numbers("sx", "t"), expected)


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("sx,t\n1,5,2,5\n", {}, "line 2: has 4 values for 2 columns.*semicolons"),
        ("sx\tt\n1,234\t2\n", {}, "line 2: sx is '1,234'.*Set decimal"),
        ("sx sz t\n1 2 3\n4 5 6\n7 8\n", {}, "line 4: has 2 values for 3 columns"),
        ("sx,t\n1,2 ms\n3,4 ms\n", {}, "line 2: t is '2 ms', which is not a number"),
        ("sx\tt\n1\t2\n3;4\n5\t6\n", {}, "line 3: holds numbers that are not parted"),
        ("sx,t\n1,2\nt,sx\n3,4\n", {}, "line 3: is a second header"),
        ('sx,t,note\n1,2,"open\n3,4,"shut"\n', {}, "line 2: a quotation mark"),
        ("sx,t,T\n1,2,3\n", {}, "both 't' .* and 'T' .* could be t"),
        ("sx,t (samples)\n1,2\n", {}, "no known unit. Set units.t"),
        ("sx,t (m)\n1,2\n", {}, "t is a measure of time"),
        ("sx,t (s)\n1,2\n", {"units": {"t": "ms"}}, "contradicts units.t"),
        ("sx (km),rx\n1,2\n", {}, "nothing gives the unit of rx"),
        ("sx,t\n1,2\n", {"units": {"tt": "ms"}}, "units.tt names no column"),
        ("sx,t\n1,2\n", {"constants": {"sx": 3}}, "sx is given twice"),
        ("sx,t\n1,2\n", {"select": {"sx": 3}}, "no row that matches"),
        ("sx,t\n1,2\n", {"columns": {"rx": "Geophone"}}, "columns.rx is 'Geophone'"),
        ("1,2,3\n4,5,6\n", {}, "no line of headings"),
        ("sx,t\n", {}, "has no rows"),
        ("", {}, "is empty"),
        (b"PK\x03\x04", {}, "cannot be unpacked"),
        ("sx,t\n" + "1,2\n" * 2000 + "\0\0\0", {}, "line 2002: holds zero bytes"),
        ("1," * 200_000, {}, "above the limit"),
        ("1," * 2000 + "\n", {}, "the limit is 1,000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_in_doubt_is_refused_with_the_cause(read, content, keys, message):
    with pytest.raises(InputError, match=message):
        read(content, **keys)


def test_the_job_settles_what_is_in_doubt(read):
    assert read("sx\tt\n1,234\t2\n", decimal=",").columns["sx"] == [1.234]
    assert read("sx\tt\n1,234\t2\n", decimal=".").columns["sx"] == [1234]
    assert read("1 2 3\n", columns=["t", "", "sx"]).numbers("sx", "t").tolist() == [[3, 1]]
    assert read("a,b (ms)\n1,2\n", columns={"sx": "A", "t": "b"}).numbers("sx", "t").tolist() == [[1, 0.002]]
    np.testing.assert_equal(read("sx,t\n-999.25,0\n", null=0).numbers("sx", "t"), [[-999.25, np.nan]])
    assert read("sx,well\n1,Юг\n".encode("cp1251"), encoding="cp1251").columns["well"] == ["Юг"]
    chosen = read("sx,well\n1,a\n2,b\n3,a\n", select={"well": "a"}, constants={"sz": 5})
    assert (chosen.numbers("sx", "sz").tolist(), list(chosen.lines), chosen.total) == ([[1, 5], [3, 5]], [2, 4], 2)


CHECKSHOT = (
    "Log Name    MD      TVDSS     Two Way Time  \nCS-1        525.0   -500.0    480.0  \nCS-1  1025  -1000  900\n"
)


def test_an_exported_checkshot_becomes_vertical_one_way_times(read):
    units = {"t": "ms", "z": "elevation"}
    table = read(CHECKSHOT, ENDS, DirectSpec, kind="direct", well=[430000.25, 6470000], units=units)
    expected = [[430000.25, 6470000, 0, 430000.25, 6470000, z, t] for z, t in ((500, 0.24), (1000, 0.45))]
    np.testing.assert_allclose(table.numbers(*ENDS[:-1]), expected, rtol=1e-14)
    deviated = read("X,Y,Depth,OWT (ms)\n10,20,500,240\n", ENDS, DirectSpec, kind="direct")
    np.testing.assert_allclose(deviated.numbers(*ENDS[:-1]), [[10, 20, 0, 10, 20, 500, 0.24]])


def test_a_checkshots_sign_and_way_are_not_guessed(read):
    with pytest.raises(InputError, match=r"'TVDSS' is mostly negative.*units\.rz"):
        read(CHECKSHOT, ENDS, DirectSpec, kind="direct", well=[0, 0])
    with pytest.raises(InputError, match="one-way or two-way"):
        read("Depth,Time\n500,0.4\n", ENDS, DirectSpec, kind="direct", well=[0, 0])


@pytest.mark.parametrize(
    "content",
    [
        "Well  Surface  Easting  Northing  TVDSS (m)\n15/9  Top Sand  10  20  1500\n16  2  30  40  1600\n",
        "well name x y z\n15/9 Top Sand 10 20 1500\n16 2 30 40 1600\n",
        '# tops\nVERSION 2\nBEGIN HEADER\nX\nY\nZ\nSurface\nWell\nEND HEADER\n10 20 -1500 "Top Sand" "15/9"\n'
        '30 40 -1600 "2" "16"\n',
    ],
)
def test_marker_tables_keep_their_names(read, content):
    table = read(content, ["x", "y", "z"], MarkersSpec, kind="markers")
    assert table.numbers("x", "y", "z").tolist() == [[10, 20, 1500], [30, 40, 1600]]
    assert (list(table.columns["name"]), list(table.columns["well"])) == (["Top Sand", "2"], ["15/9", "16"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_job_may_be_saved_by_windows(tmp_path, encoding):
    text = "# café\n" + job_of().text + '[[horizon]]\nname = "Åre"\nfile = "top.csv"\n'
    (tmp_path / "job.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_job(tmp_path / "job.toml").text == text


FOREIGN = {"gbk": "顶面", "cp1251": "Юг", "cp932": "トップ", "cp949": "상부", "cp1250": "Łódź", "cp1253": "Άνω"}


@pytest.mark.parametrize(("encoding", "name"), FOREIGN.items())
def test_a_jobs_comments_may_be_in_a_code_page_and_its_names_may_not(tmp_path, encoding, name):
    path, horizon = tmp_path / "job.toml", '[[horizon]]  # {0}\nname = "#1 {1}"\nfile = "top.csv"\n'
    path.write_bytes((horizon.format(name, "top") + job_of().text).encode(encoding))
    assert read_job(path).horizon[0].name == "#1 top"
    path.write_bytes((horizon.format(name, name) + job_of().text).encode(encoding))
    with pytest.raises(InputError, match=r"line 2: .*Save the file as UTF-8"):
        read_job(path)


@pytest.mark.parametrize(("encoding", "name"), FOREIGN.items())
def test_names_in_a_code_page_need_its_name_and_numbers_do_not(read, encoding, name):
    content = f"# {name}\nx,z,name\n1,2,top\n3,4,{name}\n".encode(encoding)
    with pytest.raises(InputError, match="line 4: name is in an unknown code page"):
        read(content, ["x", "z"], MarkersSpec, kind="markers")
    assert list(read(content, ["x", "z"], MarkersSpec, kind="markers", encoding=encoding).columns["name"])[1] == name
    assert read(content, ["x", "z"]).numbers("x", "z").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("name", ["Ås", "Formação", "Sääski", "Ø", "9½” – Bœuf", "L’Été"])
def test_western_names_need_no_encoding(read, name):
    table = read(f"x,z,name\n1,2,{name}\n".encode("cp1252"), ["x", "z"], MarkersSpec, kind="markers")
    assert list(table.columns["name"]) == [name]


def test_files_above_the_limit_and_folders_are_refused_unread(read, monkeypatch, tmp_path):
    with pytest.raises(InputError, match="is a folder"):
        read_table(TableFile(file=tmp_path), NAMES, SERIAL)
    monkeypatch.setattr(limits, "TABLE_BYTES", 5)
    with pytest.raises(InputError, match="the limit for its kind"):
        read("sx,t\n1,2\n")


@pytest.mark.mpi
def test_ranks_read_their_own_parts_with_true_lines_and_no_heavy_library(tmp_path):
    done = launch(Path(__file__).with_name("on_ranks.py"), tmp_path, ranks=3)
    assert (done.returncode, done.stdout.strip()) == (0, "agreed"), done.stderr
