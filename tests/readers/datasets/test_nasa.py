import numpy as np
import pytest

from rul.errors import RulError
from rul.readers.datasets import nasa
from tests.cycling.records import assert_same_rows
from tests.readers.datasets.dataset_files import (
    nasa_record,
    nasa_records,
    write_nasa_csv,
    write_nasa_mat,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def irregular_records():
    return [
        *nasa_records([1.8]),
        nasa_record("impedance"),
        nasa_record("charge", 1.0),
        nasa_record("charge", 1.7),
        nasa_record("discharge", 1.7, capacity=1.69),
        nasa_record("discharge", 1.68),
        nasa_record("charge", 1.6),
        nasa_record("discharge", 1.6, capacity=np.empty((0, 0))),
        nasa_record("charge", 1.6),
    ]


def test_each_discharge_gets_the_charge_before_it(tmp_path):
    (cell,) = nasa.read(write_nasa_mat(tmp_path / "B0005.mat", irregular_records()))
    assert (cell.cell_id, cell.nominal_capacity_ah, cell.end_of_life_fraction) == ("B0005", 2, 0.7)
    np.testing.assert_allclose(cell.capacity_ah, [1.8, 1.69, 1.68, np.nan])
    np.testing.assert_allclose(
        cell.values("cc_charge_time_s"), 6480 * np.array([1.8, 1.7, np.nan, 1.6])
    )
    np.testing.assert_allclose(cell.values("internal_resistance_ohm"), [np.nan, 0.11, 0.11, 0.11])
    assert list(cell.cycles["flag"]) == ["", "", "", "no capacity recorded"]


def test_both_layouts_give_the_same_cell(tmp_path):
    mat = write_nasa_mat(tmp_path / "renamed.mat", irregular_records(), name="B0005")
    folder = write_nasa_csv(tmp_path / "csv", {"B0005": irregular_records()})
    assert nasa.recognises(mat) and nasa.recognises(folder)
    assert_same_rows(*nasa.read(mat), *nasa.read(folder))


def test_other_files_are_not_claimed(tmp_path):
    (tmp_path / "metadata.csv").write_text("cell,mass\na,1\n")
    assert not nasa.recognises(write_nasa_mat(tmp_path / "mine.mat", nasa_records([1.8])))
    assert not nasa.recognises(tmp_path)


def test_a_bad_file_costs_only_its_own_cell(tmp_path):
    bad = write_nasa_mat(tmp_path / "B0005.mat", nasa_records([1.8]))
    bad.write_bytes(bad.read_bytes()[:3000])
    write_nasa_csv(tmp_path / "csv", {"B0006": nasa_records([1.8]), "B0007": nasa_records([1.8])})
    (tmp_path / "csv" / "data" / "00001.csv").unlink()
    with pytest.raises(RulError, match=r"B0005\.mat.*cut short"):
        nasa.read(tmp_path)
    errors = []
    cells = nasa.read(tmp_path, on_error=lambda path, error: errors.append(str(error)))
    assert [cell.cell_id for cell in cells] == ["B0007"]
    assert len(errors) == 2 and "00001.csv is missing" in errors[1]


def test_two_different_cells_of_one_name_are_refused(tmp_path):
    write_nasa_mat(tmp_path / "a" / "B0005.mat", nasa_records([1.8]))
    write_nasa_mat(tmp_path / "b" / "B0005.mat", nasa_records([1.8]))
    assert len(nasa.read(tmp_path)) == 1
    write_nasa_mat(tmp_path / "c" / "B0005.mat", nasa_records([1.7]))
    with pytest.raises(RulError, match="B0005 again"):
        nasa.read(tmp_path)


def test_real_cells(real_data):
    cells = nasa.read(real_data / "nasa")
    assert [len(cell) for cell in cells] == [168, 168, 168, 132]
    assert [cell.end_of_life for cell in cells] == [125, 109, None, 97]
    first_ah = [cell.capacity_ah[0] for cell in cells]
    assert first_ah == pytest.approx([1.8565, 2.0353, 1.8911, 1.8550], abs=1e-4)
    assert cells[0].cycles["flag"][30] == "sensor spike"
    assert (~cells[0].present("charge_profile_v")).sum() == 1  # the second discharge in a row
    for cell in cells:
        assert np.nanmax(cell.curves("charge_voltage_v")) < 4.4
        np.testing.assert_allclose(cell.curves("qdlin_ah")[:, -1], cell.capacity_ah, atol=0.015)


def test_real_originals(real_data):
    folder = real_data / "nasa_samples"
    assert_same_rows(*nasa.read(folder / "B0029.mat"), *nasa.read(folder / "csv"))
    (cell,) = nasa.read(folder / "B0052.mat")
    assert cell.cycles["flag"].str.contains("no capacity").sum() == 21


def test_the_index_alone_gives_the_capacities(tmp_path):
    folder = write_nasa_csv(tmp_path / "csv", {"B0005": irregular_records()})
    (whole,) = nasa.read(folder)
    (cell,) = nasa.read((folder / "metadata.csv").rename(tmp_path / "metadata.csv"))
    assert (cell.cell_id, cell.nominal_capacity_ah, cell.end_of_life_fraction) == ("B0005", 2, 0.7)
    for column in ("cycle", "discharge_capacity_ah", "internal_resistance_ohm"):
        np.testing.assert_allclose(cell.values(column), whole.values(column))
