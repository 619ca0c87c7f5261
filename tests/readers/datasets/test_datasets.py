import subprocess
import sys

import pytest

from rul.cells.tables import write_cycle_tables
from rul.errors import RulError
from rul.readers.datasets import calce
from rul.readers.datasets.loading import load_dataset
from tests.cycling.records import assert_same_rows
from tests.readers.datasets.dataset_files import (
    nasa_records,
    write_calce_file,
    write_mit_batch,
    write_nasa_csv,
    write_nasa_mat,
    write_zip,
)


def test_calce_zips_and_folders_side_by_side_are_read_once(tmp_path, monkeypatch):
    root = tmp_path / "root"
    workbook = write_calce_file(root / "CS2_36" / "CS2_36_9_7_10.xlsx", [1.1], "2010-09-01")
    for name in ("CS2_35", "CS2_36"):
        write_zip(root / f"{name}.zip", {f"{name}/{name}_9_7_10.xlsx": workbook.read_bytes()})
    before = sorted(root.rglob("*"))
    built = load_dataset("calce", root)
    monkeypatch.delattr(calce, "read")
    cached = load_dataset("calce", root)
    assert [cell.cell_id for cell in cached] == ["CS2_35", "CS2_36"]
    assert_same_rows(built[0], cached[0])
    assert sorted(root.rglob("*")) == before


def test_nasas_nested_zip_gives_its_first_experiment(tmp_path):
    def inner(name):
        mat = write_nasa_mat(tmp_path / f"{name}.mat", nasa_records([1.8]))
        return write_zip(tmp_path / "inner.zip", {mat.name: mat.read_bytes()}).read_bytes()

    members = {
        "5. Battery Data Set/1. BatteryAgingARC-FY08Q4.zip": inner("B0005"),
        "5. Battery Data Set/2. BatteryAgingARC_25_26_27_28_P1.zip": inner("B0025"),
    }
    root = write_zip(tmp_path / "5. Battery Data Set.zip", members)
    for _ in ("built", "cached"):
        (cell,) = load_dataset("nasa", root)
        assert (cell.cell_id, cell.end_of_life_fraction, cell.split) == ("B0005", 0.7, None)


def test_a_changed_record_of_nasas_csv_layout_is_noticed(tmp_path):
    root = write_nasa_csv(tmp_path / "csv", {"B0005": nasa_records([1.8])})
    load_dataset("nasa", root)
    (root / "data" / "00002.csv").write_text("")
    with pytest.raises(RulError, match=r"00002\.csv"):
        load_dataset("nasa", root)


def test_mit_keeps_its_labels_in_the_cache_and_warns_of_missing_batches(tmp_path, caplog):
    write_mit_batch(tmp_path, "2017-06-30", [(300, [1.0]), (148, [1.0])])
    for _ in ("built", "cached"):
        caplog.clear()
        cells = load_dataset("mit", tmp_path)
        assert [(c.split, c.end_of_life) for c in cells] == [("train", 300), ("primary_test", 148)]
        assert "2018-04-12" in caplog.text


def test_a_bad_member_is_named_by_its_zip(tmp_path):
    root = write_zip(tmp_path / "CS2_35.zip", {"CS2_35/CS2_35_9_7_10.xlsx": "cut"})
    with pytest.raises(RulError, match=r"CS2_35\.zip.CS2_35.CS2_35_9_7_10\.xlsx"):
        load_dataset("calce", root)


@pytest.mark.parametrize("name", ["mit", "calce", "nasa"])
def test_a_wrong_root_names_the_path_and_the_remedy(tmp_path, name):
    write_zip(tmp_path / "photos.zip", {"a.txt": "1"})
    (tmp_path / "empty").mkdir()
    for root in (tmp_path / "missing", tmp_path / "empty", tmp_path):
        with pytest.raises(RulError, match=r"leave data\.root out") as caught:
            load_dataset(name, root)
        assert str(root) in str(caught.value)


def test_simulated_cells_stand_in_for_no_dataset(tmp_path):
    write_cycle_tables(load_dataset("demo", None, n_cells=1, seed=3), tmp_path)
    with pytest.raises(RulError, match="simulated"):
        load_dataset("mit", tmp_path)
    with pytest.raises(RulError, match="data=custom"):
        load_dataset("demo", tmp_path)


def test_unknown_names_and_options():
    with pytest.raises(RulError, match="demo, mit, calce, nasa"):
        load_dataset("mti", None)
    with pytest.raises(RulError, match="no option cells"):
        load_dataset("demo", None, cells=3)


def test_reading_needs_no_torch():
    names = ("loading", "mit", "calce", "nasa")
    modules = ", ".join(f"rul.readers.datasets.{name}" for name in names)
    code = f"import sys, {modules}; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_real_cycle_tables_carry_the_published_split(real_data):
    splits = [cell.split for cell in load_dataset("mit", real_data / "mit_37")]
    assert (splits.count("train"), splits.count("primary_test")) == (19, 18)
