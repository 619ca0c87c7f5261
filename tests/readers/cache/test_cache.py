import hashlib
import os
import shutil
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

from rul.cells import Cell
from rul.cycling.samples import cell_from_samples
from rul.readers.cache import entry as cache_entry
from rul.readers.cache import store as cache
from rul.readers.cache.store import cached_cells
from tests.cycling.records import assert_same_rows, cycle, logged

CELL = replace(
    cell_from_samples("a", [logged([cycle()] * 2)], source="a", end_of_life_fraction=0.7),
    split="train",
)

FILLER = """
import os, sys, time
from pathlib import Path
import pandas as pd
from rul.cells import Cell, tables
from rul.readers.cache.store import cached_cells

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


@pytest.fixture(params=[1, 2**25], ids=["mapped", "loaded"])
def either_size(request, monkeypatch):
    monkeypatch.setattr(cache_entry, "_MAP_FROM_BYTES", request.param)


def numbered(number, cycles=4):
    """Each value of its curves tells the cell, the row and the point; row 1 has none."""
    curves = [
        None if row == 1 else np.arange(1000, dtype=np.float32) + 1000 * row + number / 4
        for row in range(cycles)
    ]
    table = {"cycle": np.arange(cycles) + 1, "qdlin_ah": curves, "discharge_capacity_ah": 1.0}
    return Cell(f"c{number}", 1.0, pd.DataFrame(table | {"tdlin_c": None, "flag": ""}))


def assert_numbered(cells, count):
    assert [cell.cell_id for cell in cells] == [f"c{number}" for number in range(count)]
    for number, cell in enumerate(cells):
        pd.testing.assert_frame_equal(cell.cycles, numbered(number).cycles, check_exact=True)


@pytest.mark.parametrize("whole", [True, False])
def test_yielded_curves_come_back_and_outlive_the_cache(source, tmp_path, either_size, whole):
    first = cached_cells([source], {}, lambda: map(numbered, range(3)), is_whole=lambda: whole)
    again = cached_cells([source], {}, list)
    shutil.rmtree(tmp_path / "cache", ignore_errors=True)
    assert_numbered(first, 3)
    assert_numbered(again, 3 if whole else 0)


def test_yielded_curves_are_never_all_in_memory(source, monkeypatch):
    monkeypatch.setattr(cache_entry, "_MAP_FROM_BYTES", 1)
    tracemalloc.start()
    cells = cached_cells([source], {}, lambda: (numbered(n, cycles=250) for n in range(20)))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < sum(cell.curves("qdlin_ah").nbytes for cell in cells) / 2


@pytest.mark.parametrize("name", ["curves.f32", "c1.parquet", "cells.csv", "seal.json"])
@pytest.mark.parametrize("harm", ["cut", "flip", "remove"])
def test_any_damage_is_noticed(source, tmp_path, either_size, name, harm):
    cached_cells([source], {}, lambda: map(numbered, range(2)))
    file = next((tmp_path / "cache").rglob(name))
    content = bytearray(file.read_bytes())
    content[-1] ^= 1
    file.write_bytes(content[:-8] if harm == "cut" else content)
    os.utime(file, (1e9, 1e9))  # a coarse clock may not have moved yet
    if harm == "remove":
        file.unlink()
    assert builds(source) and not builds(source)


def test_a_copied_cache_is_still_used(source, tmp_path, either_size, monkeypatch):
    builds(source)
    shutil.copytree(tmp_path / "cache", tmp_path / "copy", copy_function=shutil.copyfile)
    monkeypatch.setenv("RUL_CACHE_DIR", str(tmp_path / "copy"))
    assert not builds(source)


def test_a_disk_that_fills_half_way_loses_no_cell(source, monkeypatch, caplog):
    def build():
        yield numbered(0)
        with monkeypatch.context() as full:
            full.setattr(Path, "open", Mock(side_effect=OSError("No space left")))
            yield numbered(1)
        yield numbered(2)

    assert_numbered(cached_cells([source], {}, build), 3)
    assert "No space left" in caplog.text and builds(source)
