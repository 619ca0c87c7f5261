import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

from rul import RulError
from rul.tabular import limits, read_tables

CLEAN = "name,x,y\nA,1234.5,-0.25\nB,2,3\n"


def score(row):
    return len({"name", "x", "y"} & set(row))


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_tables(tmp_path / "t.csv", score)[0]

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", "   ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n  \n", "\r\r\n")),
        gzip.compress(CLEAN.encode(), mtime=0),  # no time stamp in the id
        CLEAN.rstrip(),
        f"```csv\n{CLEAN}```\n",
        f"sep=,\n{CLEAN},,\n,,\n",
        f"A title, with a comma\n\nx,5\nExported;today\n{CLEAN}Total,1236.5,2.75\nEnd of test\n",
        "setting: 1\n" * 500 + CLEAN,
        "# name,x,y\nA,1234.5,-0.25\n# paused, twice\nB,2,3\n",
        "name,x,y\n,(s),[V]\nA,1234.5,-0.25\nname,x,y\n,(s),[V]\nB,2,3\n",
        'name, x, y\n"A", "1,234.5", "(0.25)"\n"B", "2", "3"\n',
        "name;x;y\nA;1.234,5;0,25-\nB;2;3\n",
        "name;x;y\nA;1\u00a0234,5;\u22120,25\nB;\uff12;3,0E+00\n",
        "name,x,y\nA,1'234.5 s,-.25V\nB,+2 s,3V\n",
    ],
    ids=lambda content: repr(content)[:40],
)
def test_spellings_of_one_table(read, content):
    table = read(content)
    assert table.names[:3] == ["name", "x", "y"]
    assert table.texts(0) == ["A", "B"]
    assert [table.numbers(at).tolist() for at in (1, 2)] == [[1234.5, 2], [-0.25, 3]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Zelle ä é", "cp1252"),
        ("Ячейка один", "cp1251"),
        ("电池样品", "gbk"),
        ("セルその一", "cp932"),
    ],
)
def test_code_pages_are_detected_with_a_note(read, name, encoding):
    table = read(CLEAN.replace("A", name).encode(encoding))
    assert table.texts(0)[0] == name
    assert "not UTF-8" in table.encoding_notes(name)[0]


@pytest.mark.parametrize(
    ("rows", "expect", "values"),
    [
        ("1,234;0,5", None, [1.234]),
        ("1,234;0.5", None, [1234]),
        ("1.234;0,5", None, [1234]),
        ("1.234;0,5", "below 1000", [1.234]),
        ("1.234;1", None, [1.234]),
        ("1,234;1", None, [1.234]),
        ("950;1\n1.000;1\n1.050;1", "whole", [950, 1000, 1050]),
        ("1.000;1\n2.000;1", "whole", [1, 2]),
        ("1.234.567;1\n1.234;1", None, [1234567, 1234]),
        ("n/a;1\n#DIV/0!;1\ninf;1\n-;1", None, [np.nan] * 4),
    ],
)
def test_what_a_mark_before_three_digits_means(read, rows, expect, values):
    np.testing.assert_array_equal(read(f"x;y\n{rows}\n").numbers(0, expect), values)


def test_a_mark_that_nothing_explains_is_refused(read):
    with pytest.raises(RulError, match=r"x is 1,234 in line 3.*decimals or thousands"):
        read('x,y\n\n"1,234",1\n').numbers(0)


def test_a_little_garbage_may_count_as_missing(read):
    table = read("x,y\n" + "1,2\n" * 200 + "1,oops\n")
    assert np.isnan(table.numbers(1, strict=False)).sum() == 1
    assert "'oops' in line 202" in table.notes[0]


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=9), st.sampled_from([".,", ",.", ", "]))
def test_grouped_numbers_come_back(tmp_path_factory, values, marks):
    swap = str.maketrans(".,", marks)
    path = tmp_path_factory.getbasetemp() / "grouped.csv"
    path.write_text("x;y\n" + "".join(f"{value:,.2f};0\n".translate(swap) for value in values))
    assert read_tables(path, score)[0].numbers(0).tolist() == [round(value, 2) for value in values]


@settings(max_examples=150)
@given(st.text('xy1.,;\t"\n -:é\0', max_size=40), st.sampled_from(["", "x,y\n", "x;y\n1;2\n"]))
def test_no_text_crashes_the_reader(tmp_path_factory, text, start):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_bytes((start + text).encode("cp1252"))
    try:
        (table,) = read_tables(path, score)
        for at in range(len(table.names)):
            table.dates_s(at), table.durations_s(at)
            assert len(table.numbers(at)) == len(table)
    except RulError as error:
        assert "noise.csv" in str(error)


@pytest.mark.parametrize(
    "text",
    [
        "2024-01-31T13:04:05",
        "2024-01-31 14:04:05+01:00",
        "31.01.2024 13:04:05",
        "1/31/24 1:04:05 PM",
        "2024/01/31 13:04:05.000",
        "31 Jan 2024 13:04:05",
        "45322.544502315",
        "1706706245000",
    ],
)
def test_dates(read, text):
    readings = read(f"x;y\n{text};1\n").dates_s(0)
    assert {round(seconds[0]) for seconds in readings.values()} == {1_706_706_245}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("1,2\n3,4\n", "no row of column names"),
        (bytes(range(256)) * 9, "binary file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (b"PAR1 and no more", "cut short"),
        (b"PK\x03\x04 and no more", "cut short"),
        ('x,y\n1,2\n"3,4\n5,6\n7,8\n', "line 3 opens a quote"),
        ('x,y\n1,2\n3,"4\n5,6\n7,8\n', "line 3 opens a quote"),
        ("x,y\n1,2\n1,2\n1,2,3\n", "line 4 has more fields"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_is_no_table(read, content, message):
    with pytest.raises(RulError, match=rf"t\.csv: .*{message}"):
        read(content)


def test_limits_on_size_also_when_unpacked(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    text = "x,y\n" + "1,2\n" * 6000
    pd.DataFrame({"x": [1] * 900, "y": 2}).to_excel(tmp_path / "t.xlsx", index=False)
    with pytest.raises(RulError, match="csv: it is larger than the limit"):
        read(text)
    for packed in (gzip.compress(text.encode()), (tmp_path / "t.xlsx").read_bytes()):
        with pytest.raises(RulError, match="unpacked, it is larger than the limit"):
            read(packed)


def test_a_stray_value_in_a_sheets_far_corner(tmp_path):
    book = Workbook()
    book.active["A1"], book.active["XFD1048576"] = "x", 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(RulError, match="1,048,576 rows and 16,384 columns"):
        read_tables(tmp_path / "t.xlsx", score)


def test_a_sheet_that_mixes_numbers_and_text(tmp_path):
    book = Workbook()
    for row in ([], [None, "Title"], [None, "x", "y"], [None, 1.234, "0,5"], [None, 2, "oops"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    (table,) = read_tables(tmp_path / "t.xlsx", score)
    assert table.numbers(table.names.index("x")).tolist() == [1.234, 2]
    with pytest.raises(RulError, match="'oops' in line 5"):
        table.numbers(table.names.index("y"))


def test_a_gzip_bomb(read, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 100_000)
    with pytest.raises(RulError, match="more than 300 times its size"):
        read(gzip.compress(b"x,y\n" + b"1,2\n" * 100_000))
