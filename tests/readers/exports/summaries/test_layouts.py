import numpy as np
import pandas as pd
import pytest

from rul import RulError, read_cells
from tests.readers.exports.records import CAPACITIES_AH, notes, record, save

FADE_AH = np.round(2 - 0.01 * np.arange(12), 2)


@pytest.fixture
def read(tmp_path):
    def read(columns, below="", **options):
        text = pd.DataFrame(columns).to_csv(index=False) + below.replace(" / ", "\n")
        (tmp_path / "fade.csv").write_text(text, encoding="utf-8")
        return read_cells(tmp_path / "fade.csv", **options)

    return read


@pytest.mark.parametrize(
    "columns",
    [
        {"capacity": FADE_AH},
        {"": range(12), "mean voltage": 3.3, "capacity": FADE_AH},
        {"cycle": range(1, 13), "q_dis": FADE_AH / 2, "Q_dis": FADE_AH, "EFC": FADE_AH.cumsum()},
        {"cycle": range(1, 13), "Capacity C/20 (Ah)": FADE_AH, "Capacity 1C (Ah)": FADE_AH - 0.2},
        {"Index": range(1, 13), "CapC/mAh": 1010 * FADE_AH, "CapD/mAh": 1000 * FADE_AH},
        {"RPT": range(12), "cycle": range(1, 13), "mass": 3.0, "Capacity C/5 (Ah)": FADE_AH},
        {"cycle": range(1, 13), "Capacity loss (%)": 100 - 50 * FADE_AH, "nominal (Ah)": 2},
        {"Cycles so far": range(1, 13), "RPT capacity [mAh]": 1000 * FADE_AH},
        {"cycle": range(1, 13), "SOH": FADE_AH / 2, "f1": FADE_AH, "f2": FADE_AH, "rated": 2},
        {"% capacity": 50 * FADE_AH, "cycle": range(1, 13), "rated capacity (Ah)": 2},
        {"cycle": [*range(1, 6), 5, *range(7, 13)], "capacity": FADE_AH},
        {"cycle": [*range(1, 5), 6, *range(6, 13)], "capacity": FADE_AH},
        {"cycle": [*range(1, 7), *range(6, 13)], "capacity": np.insert(FADE_AH, 5, 0.4)},
        {"time (h)": range(12), "cycle": [*range(1, 8), *range(1, 6)], "capacity": FADE_AH},
    ],
)
def test_layouts_of_the_same_cell(read, columns):
    (cell,) = read(columns)
    assert cell.cycle_numbers.tolist() == list(range(1, 13))
    assert cell.capacity_ah == pytest.approx(FADE_AH)


@pytest.mark.parametrize(
    "below",
    [
        ", / ,at 10 cycles / ,0.95",
        "Retention,0.945 / Fade per cycle,0.01",
        " / cycles,retention / 5,0.98 / 10,0.95",
        ", / ,1.945",
    ],
)
def test_the_owners_sums_are_left_out(read, below):
    (cell,) = read({"cycle": range(1, 13), "capacity": FADE_AH}, below)
    assert cell.capacity_ah == pytest.approx(FADE_AH)
    assert "below the table" in notes(cell)


def test_rows_after_a_gap_are_still_data(read):
    table = {"cell": 7, "cycle": range(1, 13), "capacity": FADE_AH}
    cells = read(table, " / ref,1,2.1 / ref,2,2.0 /  / 8,1,2.2")
    assert {cell.cell_id: len(cell) for cell in cells} == {"7": 12, "ref": 2, "8": 1}


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Durchlauf": range(0, 600, 50), "capacity": FADE_AH}, "'Durchlauf' counts up"),
        ({"voltage": 2 * FADE_AH, "capacity": np.linspace(0, 2, 12)}, "no column of time"),
        ({"cell": list("ABCDEFGHIJKL"), "capacity": FADE_AH}, "give it as --cells"),
        ({"cycle": [*range(1, 12), 1], "capacity": FADE_AH}, "cycle 1 has two capacities"),
        ({"No": "No", "C": ["C", "D"], "0.5": 1.5, "3.2": 3.3}, "no header|no row of column names"),
    ],
)
def test_what_would_be_misread_is_refused(read, columns, message):
    with pytest.raises(RulError, match=message):
        read(columns)


def test_equivalent_full_cycles_are_rounded(read):
    (cell,) = read({"cycle": [-0.634, 98.612, 98.912, 195.234], "Ah": [2.0, 0.4, 1.9, 1.8]})
    assert dict(zip(cell.cycle_numbers, cell.capacity_ah, strict=True)) == {0: 2, 99: 1.9, 195: 1.8}
    assert "leaves out 1 row" in notes(cell)


@pytest.mark.parametrize(
    "headers",
    [
        {"{} SOH (%)": 50 * FADE_AH},
        {"{} charge (Ah)": FADE_AH + 0.1, "{} discharge (Ah)": FADE_AH},
    ],
)
def test_side_by_side_with_what_each_column_holds(read, headers):
    table = {header.format(name): values for name in "AB" for header, values in headers.items()}
    a, b = read({"cycle": range(1, 13)} | table, nominal_capacity_ah=2)
    assert (a.cell_id, b.cell_id) == ("A", "B")
    assert b.capacity_ah == pytest.approx(FADE_AH)


def test_a_column_that_says_what_it_holds_does_not_displace_the_cells(read):
    cells = read({"cycle": range(1, 13)} | dict.fromkeys(["A", "B", "C (Ah)"], FADE_AH))
    assert [cell.cell_id for cell in cells] == ["A", "B", "C"]


@pytest.mark.parametrize("header", ["{}", "{} (Ah)", "Cap {}", "{} discharge (Ah)"])
def test_a_cells_letter_is_no_quantity(read, header):
    cells = read({"cycle": range(1, 13)} | dict.fromkeys(map(header.format, "ABCDEFGHIJ"), FADE_AH))
    assert "".join(cell.cell_id for cell in cells) == "ABCDEFGHIJ"


def test_a_summarys_conditions_are_passed_on(read):
    table = {
        "Cycle_Index": [1, 2],
        "End_Time": ["2024-03-01 10:00", "2024-03-01 13:00"],
        "Test_Time (h)": [3, 6],
        "Min_Current (mA)": [-500, -2000],
        "I_max (A)": 1,
        "V_min": [2.5, 3],
        "Max_Voltage (mV)": 4200,
        "Cycle_Label": ["RPT", ""],
        "Discharge_Capacity (Ah)": [2, 1.5],
    }
    cycles = read(table)[0].cycles
    assert cycles["date"].iloc[1] == pd.Timestamp("2024-03-01 13:00")
    assert cycles["kind"].iloc[0] in ("RPT", "check-up")
    names = ["test_time_s", "discharge_current_a", "charge_current_a", "min_voltage_v"]
    expected = [[10_800, 0.5, 1, 2.5, 4.2], [21_600, 2, 1, 3, 4.2]]
    np.testing.assert_allclose(cycles[[*names, "max_voltage_v"]], expected)


def test_a_c_rate_is_a_current_and_a_duration_is_no_test_time(read):
    table = {"cycle": [1, 2, 3], "C-rate": ["C/20", "0.5C", "2"], "time (h)": [20, 2, 0.5], "Ah": 2}
    (cell,) = read(table, nominal_capacity_ah=2)
    assert cell.values("discharge_current_a") == pytest.approx([0.1, 1, 4])
    assert not cell.has("test_time_s")


@pytest.mark.parametrize("counter", ["step", "cycle", "test", "both ways"])
@pytest.mark.parametrize("witness", ["current", "state"])
def test_a_row_a_step(read, counter, witness):
    # Charge, discharge to the cut-off, hold there, rest.
    moved_ah = np.outer(CAPACITIES_AH, [1, 0.9, 0.1, 0])
    drained_ah = moved_ah * [0, 1, 1, 0]
    counted_ah = {
        "step": drained_ah.ravel(),
        "cycle": drained_ah.cumsum(axis=1).ravel(),
        "test": drained_ah.cumsum(),
        "both ways": moved_ah.ravel(),
    }
    signs = {"current": [1, -2, -0.1, 0], "state": ["CC Chg", "CC DChg", "CV DChg", "Rest"]}
    table = {
        "time (s)": np.arange(16) * 900,
        "cycle": np.repeat([1, 2, 3, 4], 4),
        witness: signs[witness] * 4,
        "voltage (V)": [4.2, 3, 3, 3.2] * 4,
        "capacity (Ah)" if counter == "both ways" else "discharge (Ah)": counted_ah[counter],
    }
    (cell,) = read(table)
    assert cell.capacity_ah == pytest.approx(CAPACITIES_AH)
    assert cell.values("min_voltage_v").tolist() == [3] * 4


@pytest.mark.parametrize("separator", ",;\t")
def test_whole_lines_in_quotes(tmp_path, separator):
    path = save(tmp_path / "a.csv", record(), sep=separator)
    lines = ["Title", '"a, b"', *(f'"{line}"' for line in path.read_text().splitlines())]
    path.write_text("\n".join(lines))
    assert read_cells(path)[0].capacity_ah == pytest.approx(CAPACITIES_AH)


def test_dates_overrule_a_times_unit_unless_a_counter_or_the_user_confirms_it(tmp_path):
    table = record().assign(minutes=lambda rows: rows["time"] / 60)
    headers = {"date": "Date", "minutes": "Time (s)", "voltage": "U (V)", "current": "I (A)"}
    path = save(tmp_path / "a.csv", table, headers)
    (cell,) = read_cells(path)
    assert cell.capacity_ah == pytest.approx(CAPACITIES_AH)
    assert "60 times as fast" in notes(cell)
    a_sixtieth_ah = pytest.approx(np.divide(CAPACITIES_AH, 60))
    assert read_cells(path, units={"time": "s"})[0].capacity_ah == a_sixtieth_ah
    table["discharge_ah"] /= 60
    (cell,) = read_cells(save(path, table, headers | {"discharge_ah": "Discharge (Ah)"}))
    assert cell.values("discharge_time_s") == pytest.approx(30 * np.array(CAPACITIES_AH))
    assert "read as it is stated" in notes(cell)
