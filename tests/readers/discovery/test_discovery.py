import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest

from rul import RulError, read_cells
from rul.cells.tables import write_cycle_tables
from rul.readers.discovery import paths as discovery
from rul.readers.exports.options import ReadOptions
from tests.cells.examples import make_cell
from tests.readers.exports.records import PLAIN, notes, record, save

DATED = PLAIN | {"date": "Date_Time"}
EARLY, LATE = (2.0, 1.96, 1.92, 1.88), (1.87, 1.84, 1.8)
OTHER = (2.01, 1.97, 1.93)


def found(paths, **options):
    return {c.cell_id: tuple(c.capacity_ah.round(4)) for c in read_cells(paths, **options)}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "lab"


def test_dated_files_of_one_cell_are_ordered_by_time_and_repeats_dropped(folder):
    save(folder / "b.csv", record(EARLY, "2024-03-01"), DATED)
    save(folder / "a.csv", record(LATE, "2024-04-01"), DATED)
    shutil.copy(folder / "b.csv", folder / "c.csv")
    assert found(folder) == {"lab": EARLY + LATE}
    assert "read as one cell" in notes(read_cells(folder)[0])


def test_one_reading_of_the_dates_holds_for_all_files(folder):
    for name, fade, start in (("x", LATE, "2024-04-01"), ("y", EARLY, "2024-03-05")):
        save(folder / f"{name}.csv", record(fade, start), DATED, date_format="%d/%m/%Y %H:%M:%S")
    assert found(folder) == {"lab": EARLY + LATE}


def test_files_measured_at_once_are_different_cells(folder):
    save(folder / "x.csv", record(EARLY), DATED)
    save(folder / "y.csv", record(OTHER), DATED)
    assert found(folder) == {"x": EARLY, "y": OTHER}


def test_a_new_cell_after_a_worn_one_is_another_cell(folder):
    worn = (2.0, 1.95, 1.9, 1.8, 1.7, 1.65)
    save(folder / "x.csv", record(worn, "2024-03-01"), DATED)
    save(folder / "y.csv", record(OTHER, "2024-05-01"), DATED)
    assert found(folder) == {"x": worn, "y": OTHER}


def test_a_dip_at_the_end_of_a_file_does_not_make_a_new_cell(folder):
    dipping = (2.0, 1.99, 1.98, 1.7, 1.7)
    save(folder / "x.csv", record(dipping, "2024-03-01"), DATED)
    save(folder / "y.csv", record((1.97, 1.96, 1.95), "2024-03-09"), DATED)
    assert list(found(folder)) == ["lab"]


def test_a_real_cell_in_many_files_of_any_name(real_data, folder):
    folder.mkdir()
    for at, file in enumerate(sorted((real_data / "calce" / "CS2_33").iterdir())):
        (folder / f"log {at}.parquet").symlink_to(file)
    (cell,) = read_cells(folder, nominal_capacity_ah=1.1)
    assert (len(cell), cell.capacity_ah[0]) == (866, pytest.approx(1.1617, abs=1e-4))


def test_undated_files_are_one_cell_only_on_evidence(folder):
    save(folder / "x.csv", record(EARLY))
    save(folder / "y.csv", record(OTHER))
    assert found(folder) == {"x": EARLY, "y": OTHER}
    assert found(folder, cell_per="folder") == {"lab": EARLY + OTHER}
    save(folder / "y.csv", record(LATE))
    assert found(folder) == {"lab": EARLY + LATE}
    assert (
        found(folder, cell_per="file") == found(sorted(folder.iterdir())) == {"x": EARLY, "y": LATE}
    )


def test_a_test_time_that_runs_on_joins_files_cut_in_mid_discharge(folder):
    rows = record(EARLY)
    files = [save(folder / "z.csv", rows[:150]), save(folder / "y.csv", rows[150:])]
    assert found(folder) == found(files) == {"lab": EARLY}


def test_parts_are_gathered_by_name(folder):
    save(folder / "cell1_part10.csv", record(LATE))
    save(folder / "cell1_part9.csv", record(EARLY))
    save(folder / "cell2_timeseries.csv", record(OTHER))
    (folder / "cell2_cycle_data.csv").write_text("cycle,capacity\n1,5\n")
    assert found(folder) == {"cell1": EARLY + LATE, "cell2": OTHER}


def test_a_subfolder_a_cell_also_in_a_zip(folder, tmp_path):
    save(folder / "cell A" / "first.csv", record(EARLY))
    save(folder / "cell A" / "second.csv", record(OTHER))
    save(folder / "B" / "data.csv", record(LATE))
    (folder / "README.txt").write_text("Two cells.")
    (folder / "._data.csv").write_bytes(b"\0\5")
    (folder / "loop").symlink_to(folder)
    expected = {"B": LATE, "cell A": EARLY + OTHER}
    assert found(str(folder)) == expected
    (folder / "loop").unlink()
    assert found(shutil.make_archive(tmp_path / "all", "zip", folder)) == expected


def test_namesakes_are_told_apart_and_copies_left_out(folder):
    for name, fade in (("1/x.csv", EARLY), ("2/x.csv", LATE), ("3/x.csv", LATE)):
        save(folder / name, record(fade))
    save(folder / "t.078", record(EARLY))
    save(folder / "t.079", record(OTHER))
    assert found(folder) == {"t.078": EARLY, "t.079": OTHER, "1/x": EARLY, "2/x": LATE}


def test_per_cycle_files_that_continue_or_stand_alone(folder):
    folder.mkdir()
    (folder / "x.csv").write_text("cycle,Ah\n1,2.0\n2,1.99\n")
    (folder / "y.csv").write_text("cycle,Ah\n3,1.98\n")
    assert found(folder) == {"lab": (2.0, 1.99, 1.98)}
    (folder / "y.csv").write_text("cycle,Ah\n1,1.98\n")
    assert found(folder) == {"x": (2.0, 1.99), "y": (1.98,)}


def test_a_table_of_cycles_may_be_called_cells_csv(folder):
    folder.mkdir()
    (folder / "cells.csv").write_text("cell_id,cycle,capacity_ah,nominal_capacity_ah\nA,1,2,2\n")
    assert found(folder) == found(folder / "cells.csv") == {"A": (2.0,)}


def test_a_bad_file_is_raised_or_listed_under_its_zips_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("good.csv", "cycle,Ah\n1,2\n")
        archive.writestr("bad.csv", "")
        archive.writestr("photo.png", "")
    with pytest.raises(RulError, match=r"all\.zip.bad\.csv: the file is empty"):
        read_cells(tmp_path / "all.zip")
    for _ in range(2):  # a result with a failure is not cached
        reading = discovery.discover([tmp_path / "all.zip"], ReadOptions(), keep_going=True)
        assert [cell.cell_id for cell in reading.cells] == ["good"]
        assert [entry.path for entry in reading.failures] == [str(tmp_path / "all.zip" / "bad.csv")]


@pytest.mark.parametrize(("name", "message"), [("absent", "no such file"), (".", "holds no data")])
def test_nothing_to_read(tmp_path, name, message):
    with pytest.raises(RulError, match=message):
        read_cells(tmp_path / name)


def test_the_cache_is_used_and_follows_content_and_options(folder, monkeypatch):
    monkeypatch.setattr("rul.readers.discovery.search._CACHE_FROM_BYTES", 0)
    path = save(folder / "x.csv", record(EARLY))
    first = read_cells(path)[0]
    with monkeypatch.context() as patch:
        patch.setattr("rul.readers.discovery.search.read_exports", None)
        again = read_cells(path)[0]
    assert again.notes == first.notes
    np.testing.assert_array_equal(again.curves("qdlin_ah"), first.curves("qdlin_ah"))
    assert found(path, units={"time": "min"})["x"][0] == 120
    assert found(save(path, record(LATE))) == {"x": LATE}
    assert list(folder.iterdir()) == [path]


def test_cycle_tables_whole_or_one_cell_and_with_other_options(folder):
    cells = [make_cell("a/b"), make_cell("own", cycle_life=77)]
    write_cycle_tables(cells, folder)
    assert list(found(folder)) == list(found(folder / "cells.csv")) == ["a/b", "own"]
    assert [cell.end_of_life for cell in read_cells(folder / "own.parquet")] == [77]
    assert [c.end_of_life for c in read_cells(folder)] == [22, 77]
    assert [c.end_of_life for c in read_cells(folder, nominal_capacity_ah=1.1)] == [14, 77]
    assert [c.end_of_life for c in read_cells(folder, end_of_life_fraction=0.9)] == [12, 12]


def test_importing_the_readers_loads_nothing_heavy():
    code = "import sys, rul.readers; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_datasets_are_found_among_other_paths(real_data):
    files = [*(real_data / "calce" / "CS2_36").iterdir(), real_data / "nasa" / "B0018.mat"]
    cells = read_cells([*files, real_data / "mit_124" / "b2c1.parquet"])
    assert {c.cell_id: c.end_of_life for c in cells} == {"CS2_36": 535, "B0018": 97, "b2c1": 148}
