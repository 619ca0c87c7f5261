import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.files import atomic_path, escape_formula, unescape_formula, write_csv, write_json


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    target = tmp_path / "a.txt"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_folder_is_replaced_whole(tmp_path):
    for name in ("old", "new"):
        with atomic_path(tmp_path / "model") as scratch:
            scratch.mkdir()
            (scratch / name).touch()
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["model", "new"]


@given(st.text("'=+-@\tab"))
def test_escaping_disarms_a_formula_and_can_be_undone(text):
    assert not escape_formula(text).startswith(tuple("=+-@\t"))
    assert unescape_formula(escape_formula(text)) == text


def test_csv_escapes_text_and_not_numbers(tmp_path):
    write_csv(tmp_path / "a.csv", pd.DataFrame({"=h": ["=1", None], "n": [-1, 2]}))
    assert (tmp_path / "a.csv").read_text() == "'=h,n\n'=1,-1\n,2\n"


def test_json_has_no_nan(tmp_path):
    with pytest.raises(ValueError, match="JSON"):
        write_json(tmp_path / "a.json", {"score": float("nan")})
