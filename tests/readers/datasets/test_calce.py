import numpy as np
import pandas as pd
import pytest

from rul.errors import RulError
from rul.readers.datasets import calce
from tests.readers.datasets.dataset_files import write_calce_file


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_workbooks_go_by_time_and_repeats_are_dropped(tmp_path, suffix):
    folder = tmp_path / "CS2_35"
    write_calce_file(folder / f"CS2_35_9_7_10{suffix}", [1.1, 1.09], "2010-09-01")
    write_calce_file(folder / f"CS2_35_1_10_11{suffix}", [1.08, 1.07], "2011-01-03")
    write_calce_file(folder / f"CS2_35_2_10_11{suffix}", [1.08, 1.07], "2011-01-03")
    (folder / f"~$CS2_35_9_7_10{suffix}").write_text("a lock file")
    assert calce.recognises(folder) and calce.recognises(tmp_path)
    (cell,) = calce.read(tmp_path)
    assert (cell.cell_id, cell.nominal_capacity_ah, cell.split) == ("CS2_35", 1.1, None)
    assert list(cell.cycle_numbers) == [1, 2, 3, 4]
    assert cell.capacity_ah == pytest.approx([1.1, 1.09, 1.08, 1.07])
    assert "CS2_35_2_10_11" in cell.notes[0]


def test_other_peoples_files_are_not_claimed(tmp_path):
    assert not calce.recognises(tmp_path)
    assert calce.recognises(write_calce_file(tmp_path / "CS2_35_9_7_10.parquet", [1], "2010-09-01"))
    assert not calce.recognises(write_calce_file(tmp_path / "mine.parquet", [1], "2020-01-01"))
    assert not calce.recognises(tmp_path)
    pd.DataFrame({"cycle": [1]}).to_parquet(tmp_path / "CS2_36_9_7_10.parquet")
    assert not calce.recognises(tmp_path / "CS2_36_9_7_10.parquet")


@pytest.mark.parametrize("suffix", [".xlsx", ".parquet"])
def test_a_truncated_file_is_named_and_costs_only_its_own_cell(tmp_path, suffix):
    write_calce_file(tmp_path / "CS2_35_9_7_10.parquet", [1.1], "2010-09-01")
    write_calce_file(tmp_path / "CS2_36_9_7_10.parquet", [1.1], "2010-09-01")
    bad = write_calce_file(tmp_path / f"CS2_35_9_8_10{suffix}", [1.0], "2010-09-08")
    bad.write_bytes(bad.read_bytes()[:2000])
    with pytest.raises(RulError, match=r"CS2_35_9_8_10.*cut short"):
        calce.read(tmp_path)
    skipped = []
    cells = calce.read(tmp_path, on_error=lambda path, error: skipped.append(path))
    assert ([cell.cell_id for cell in cells], skipped) == (["CS2_36"], [bad])


def test_an_oversized_file_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(calce, "MAX_UNPACKED_FILE_BYTES", 1000)
    with pytest.raises(RulError, match="unpacks to more than"):
        calce.read(write_calce_file(tmp_path / "CS2_35_9_7_10.xlsx", [1.1], "2010-09-01"))


def test_real_cells_match_the_cyclers_counter(real_data):
    reference = pd.read_csv(real_data / "reference" / "calce_capacity.csv")
    assert calce.recognises(real_data / "calce")
    cells = calce.read(real_data / "calce")
    assert [cell.cell_id for cell in cells] == [f"CS2_{n}" for n in (33, 35, 36, 37, 38)]
    assert [cell.end_of_life for cell in cells] == [551, 597, 535, 612, 670]
    for cell in cells:
        expected = reference[reference["cell_id"] == cell.cell_id]
        np.testing.assert_array_equal(cell.cycle_numbers, expected["cycle"])
        np.testing.assert_allclose(cell.capacity_ah, expected["discharge_capacity_ah"], atol=1e-3)
        error_ah = cell.values("coulomb_capacity_ah") - cell.capacity_ah
        assert np.sqrt(np.mean(error_ah[~cell.flagged] ** 2)) < 2e-4 * 1.1
        level_ah = pd.Series(cell.capacity_ah).rolling(11, center=True, min_periods=1).median()
        dips = cell.capacity_ah < level_ah.to_numpy() - 0.06
        assert (dips & ~cell.flagged).sum() <= 1 and 20 <= cell.flagged.sum() <= 40
