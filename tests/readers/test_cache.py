import hashlib
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from rul.readers import cache
from rul.readers.cache import cached_cells
from rul.readers.samples import cell_from_samples
from tests.readers.cycling import assert_same_rows, cycle, logged

CELL = replace(
    cell_from_samples("a", [logged([cycle()] * 2)], source="a", end_of_life_fraction=0.7),
    split="train",
)

FILLER = """
import os, sys, time
from pathlib import Path
import pandas as pd
from rul.cells import Cell, tables
from rul.readers.cache import cached_cells

source = Path(sys.argv[1])
if sys.argv[2] == "stall":
    tables.write_index = lambda *_: (print("half-way", flush=True), time.sleep(60))

def build():
    print("built", flush=True)
    time.sleep(1)
    return [Cell("a", 1.0, pd.DataFrame({"cycle": [1], "discharge_capacity_ah": [0.5]}))]

print(cached_cells([source], {}, build)[0].capacity_ah[0])
"""


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("RUL_CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "data" / "cell.csv"
    path.parent.mkdir()
    path.write_text("one")
    return path


def builds(source, settings=None, **options):
    """Whether the cache had to build."""
    calls = []
    cached_cells([source], settings or {}, lambda: calls.append(1) or [CELL], **options)
    return bool(calls)


def filler(source, mode="run"):
    command = [sys.executable, "-c", FILLER, str(source), mode]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def test_a_cached_cell_is_the_built_one(source):
    assert builds(source)
    (cell,) = cached_cells([source], {}, list)
    assert_same_rows(cell, CELL)
    assert (repr(cell), cell.notes) == (repr(CELL), CELL.notes)
    assert list(source.parent.iterdir()) == [source]


def test_content_settings_and_code_are_the_key(source, monkeypatch):
    assert builds(source.parent) and not builds(source.parent)
    source.touch()
    assert not builds(source.parent)
    source.write_text("two")
    assert builds(source.parent)
    assert builds(source.parent, {"nominal": 2})
    monkeypatch.setattr(cache, "_reader_version", lambda: "next")
    assert builds(source.parent)


def test_a_large_file_is_hashed_once_until_it_changes(source, monkeypatch):
    hashed, file_digest = [], hashlib.file_digest
    monkeypatch.setattr(hashlib, "file_digest", lambda *a: hashed.append(1) or file_digest(*a))
    for byte in (b"a", b"b"):  # the same size and modification time
        source.write_bytes(byte * 2**20)
        os.utime(source, (1e9, 1e9))
        assert builds(source) and not builds(source)
    assert len(hashed) == 2


def test_a_partial_result_is_not_kept(source):
    assert builds(source, is_whole=lambda: False) and builds(source)


def test_a_source_that_changes_while_it_is_read_is_not_kept(source):
    cached_cells([source], {}, lambda: source.write_text("two") and [CELL])
    source.write_text("one")
    assert builds(source)


def test_a_damaged_entry_is_built_again(source, tmp_path):
    builds(source)
    next((tmp_path / "cache").rglob("a.parquet")).write_bytes(b"PAR1")
    assert builds(source) and not builds(source)


def test_a_cache_that_cannot_be_written_is_done_without(source, monkeypatch, caplog):
    monkeypatch.setenv("RUL_CACHE_DIR", str(source / "below a file"))
    assert builds(source)
    assert "RUL_CACHE_DIR" in caplog.text


def test_after_a_kill_half_way_two_processes_build_once(source, tmp_path):
    with filler(source, "stall") as stalled:
        lines = [stalled.stdout.readline() for _ in range(2)]
        stalled.kill()
    assert lines == ["built\n", "half-way\n"]
    outputs = [process.communicate()[0] for process in [filler(source), filler(source)]]
    assert sorted(outputs) == ["0.5\n", "built\n0.5\n"]
    assert not list((tmp_path / "cache").rglob("*.partial"))
