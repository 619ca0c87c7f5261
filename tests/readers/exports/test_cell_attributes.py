import pandas as pd
import pytest

from rul import read_cells
from tests.readers.exports.records import CAPACITIES_AH, PLAIN, export, record, save

LONG = pd.DataFrame(
    {
        "cell": list("aabbcc"),
        "cycle": [1, 2] * 3,
        "capacity (Ah)": [1.0, 0.99] * 3,
        "Type": list("AACCDD"),
        "lot": ["007", None, "7", "7", None, None],
        "Cathode": ["LFP"] * 4 + ["NMC"] * 2,
        "Temp (K)": [298.15] * 2 + [273.15] * 2 + [300, 301],
        "efficiency": [0.9, 0.8] * 3,
        "cycle_life": [500, 500, None, None, None, None],
    }
)


@pytest.mark.parametrize("form", ["csv", "xlsx", "parquet", "frame", "indexed frame"])
def test_columns_that_are_constant_within_a_cell_are_its_metadata(tmp_path, form):
    given = tmp_path / f"a.{form}"
    if "frame" in form:
        given = LONG.set_index(["cell", "cycle"]) if "indexed" in form else LONG
        given = given.astype({"Type": "category"})
    else:
        getattr(LONG, f"to_{form.replace('xlsx', 'excel')}")(given, index=False)
    a, b, c = read_cells(given)
    lfp = {"Cathode": "LFP", "chemistry": "LFP"}
    assert a.metadata == {"Type": "A", "lot": "007", "Temp (K)": 298.15, "temperature_c": 25} | lfp
    assert b.metadata == {"Type": "C", "lot": "7", "Temp (K)": 273.15, "temperature_c": 0} | lfp
    assert c.metadata == {"Type": "D", "Cathode": "NMC", "chemistry": "NMC"}
    assert (a.end_of_life, b.end_of_life) == (500, None)


def test_a_cells_files_keep_what_they_agree_on(tmp_path):
    table = record().assign(design="B", rated=2.5)
    headers = PLAIN | {name: name for name in ("design", "operator")} | {"rated": "Rated (Ah)"}
    for part, operator in ((0, "Ann"), (1, "Bo")):
        rows = table[(table["cycle"] > 2) == part].assign(operator=operator)
        save(tmp_path / f"x_part{part}.csv", rows, headers)
    (cell,) = read_cells(tmp_path)
    assert cell.metadata == {"design": "B", "Rated (Ah)": 2.5}
    assert cell.nominal_capacity_ah == 2.5


def test_a_frame_of_samples_with_one_cell_or_many():
    table = record()
    frame = export(table).assign(curve=[[1.0]] * len(table))
    frame["Time (s)"] = pd.to_timedelta(table["time"], unit="s")
    before = frame.copy()
    (cell,) = read_cells(frame)
    assert cell.capacity_ah == pytest.approx(CAPACITIES_AH)
    pd.testing.assert_frame_equal(frame, before)
    dated = frame.drop(columns="Time (s)").set_index(table["date"].dt.tz_localize("CET"))
    halved = dated.assign(**{"Current (A)": dated["Current (A)"] / 2})
    whole, half = read_cells(pd.concat([dated.assign(cell=1), halved.assign(cell=2)]))
    assert (whole.cell_id, half.cell_id) == ("1", "2")
    assert 2 * half.capacity_ah == pytest.approx(CAPACITIES_AH)
    assert [cell.cell_id for cell in read_cells([dated, halved])] == ["cell 1", "cell 2"]


def test_a_cells_own_table_reads_back():
    (cell,) = read_cells(export(record()))
    (again,) = read_cells(cell.cycles)
    for column in ("cycle", "discharge_capacity_ah", "discharge_time_s", "discharge_current_a"):
        assert again.values(column) == pytest.approx(cell.values(column))


@pytest.mark.parametrize("form", ["csv", "sheets"])
def test_any_constant_number_is_metadata(tmp_path, form):
    conditions = {"a": ("100", 0.8, 5), "b": ("100.0", 0.6, 5), "c": ("250.5", 1.0, 15)}
    names = ["pressure_kpa", "soc_window", "Time (min)"]
    tables = {
        cell: pd.DataFrame({"cycle": [1, 2], "Ah": [2, 1.9]} | dict(zip(names, own, strict=True)))
        for cell, own in conditions.items()
    }
    path = tmp_path / ("a.csv" if form == "csv" else "a.xlsx")
    if form == "csv":
        pd.concat(tables, names=["cell"]).droplevel(1).to_csv(path)
    else:
        with pd.ExcelWriter(path) as book:
            for cell, table in tables.items():
                table.to_excel(book, sheet_name=cell, index=False)
    found = [[cell.metadata[name] for name in names] for cell in read_cells(path)]
    assert found == [[100, 0.8, 5], [100, 0.6, 5], [250.5, 1, 15]]
