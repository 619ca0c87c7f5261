import pandas as pd
import pytest

from rul import RulError, read_cells
from tests.readers.exports.records import notes

TWO_CELLS = {"A": {1: 1.1, 2: 1.09, 3: 1.08}, "B": {1: 1.05, 2: 1.04}}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "fade.csv").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return read_cells(tmp_path / "fade.csv", **options)

    return read


def capacities(cells):
    return {
        cell.cell_id: dict(zip(cell.cycle_numbers.tolist(), cell.capacity_ah.round(9), strict=True))
        for cell in cells
    }


@pytest.mark.parametrize(
    "text",
    [
        "cell,cycle,capacity / A,1,1.1 / A,2,1.09 / A,3,1.08 / B,1,1.05 / B,2,1.04",
        "Cycle;Battery;Capacity [mAh] / 2;A;1.090,0 / 1;B;1.050 / 1;A;1.100"
        " / 3;A;1.080 / 2;B;1.040",
        "cell,cycle,capacity / A,1,1100 / ,2,1090 / ,3,1080 / B,1,1050 / ,2,1040",
        "cell,cycle,capacity / ,,mAh / A,1,1100 / A,2,1090 / a.,3,1080 / B,1,1050"
        " / B,2,1040 / Total,9,5360",
        "cell,cycle,capacity / A,1,1100 mAh / A,2,1090 mAh / A,3,1080 mAh"
        " / B,1,1050 mAh / B,2,1040 mAh",
        "cell,cycle,Charge capacity (Ah),Discharge capacity (Ah) / A,1,2,-1.1"
        " / A,2,2,-1.09 / A,3,2,-1.08 / A,3,2,-1.08 / B,1,2,-1.05 / B,2,2,-1.04",
        "cell,cycle,type,Ah / A,1,charge,2 / A,1,discharge,1.1"
        " / A,2,discharge,1.09 / A,3,discharge,1.08 / B,1,discharge,1.05 / B,2,discharge,1.04",
        "cell,cycle,Ah,remark / A,1,1.1,new / A,2,1.09,x / A,3,1.08,x / B,1,1.05,new / B,2,1.04",
        "cycle,A,B / 1,1.1,1.05 / 2,1.09,1.04 / 3,1.08,",
        "Ageing, March / cycle,A capacity (mAh),B capacity (mAh),Mean"
        " / 1,1100,1050,1075 / 2,1090,1040,1065 / 3,1080,,1080",
        "A,,,B, / Cycle,Capacity (Ah),,Cycle,Capacity (Ah) / 1,1.1,,1,1.05"
        " / 2,1.09,,2,1.04 / 3,1.08,,,",
    ],
)
def test_layouts_of_the_same_two_cells(read, text):
    assert capacities(read(text)) == TWO_CELLS


def test_a_sheet_a_cell(tmp_path):
    with pd.ExcelWriter(tmp_path / "fade.xlsx") as book:
        for name, fade in TWO_CELLS.items():
            table = pd.DataFrame({"Cycle": list(fade), "Capacity (Ah)": list(fade.values())})
            table.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
    assert capacities(read_cells(tmp_path / "fade.xlsx")) == TWO_CELLS


def test_one_cell_is_named_after_its_file_and_its_nominal_capacity_is_assumed(read):
    (cell,) = read("sample,cycle,capacity_ah / 1,0,0.4 / 2,1,1.1 / 3,2,1.09 / 4,5,1.08")
    assert (cell.cell_id, cell.nominal_capacity_ah) == ("fade", 1.1)
    assert cell.cycle_numbers.tolist() == [0, 1, 2, 5]
    assert "assumed 1.1 Ah" in notes(cell)


def test_a_cell_may_have_the_name_of_a_summary(read):
    assert capacities(read("cell,cycle,Ah / Max,1,2 / Max,2,1.9")) == {"Max": {1: 2, 2: 1.9}}


def test_a_named_column_must_be_there(read):
    with pytest.raises(RulError, match="no column 'Q2'"):
        read("cycle,capacity,Q 1 / 1,2,3", columns={"capacity": "Q2"})


def test_further_columns_are_kept(read):
    (cell,) = read(
        "cycle,QD,IR (mOhm),Tavg,rated capacity (mAh),split,cycle_life / 1,1.1,20,30,1200,Train,900"
    )
    assert (cell.nominal_capacity_ah, cell.split, cell.end_of_life) == (1.2, "train", 900)
    assert cell.values("internal_resistance_ohm") == pytest.approx([0.02])
    assert cell.values("mean_temperature_c") == pytest.approx([30])


def test_a_summary_with_voltage_and_current_and_a_running_total(read):
    rows = (f"{n},{n * 9000},-1,2.7,{total}" for n, total in enumerate([1.1, 2.19, 3.27, 4.34], 1))
    (cell,) = read(" / ".join(["Cycle_Index,Test_Time,Current,Voltage,Discharge_Capacity", *rows]))
    assert cell.capacity_ah == pytest.approx([1.1, 1.09, 1.08, 1.07])


def test_state_of_health_and_specific_capacity_stand_in_for_capacity(read):
    (cell,) = read("cycle,SOH (%) / 1,99 / 2,98", nominal_capacity_ah=2)
    assert cell.capacity_ah == pytest.approx([1.98, 1.96])
    (cell,) = read("cycle,Capacity (mAh/g) / 1,150 / 2,149")
    assert cell.capacity_ah == pytest.approx([0.150, 0.149])
    assert "one gram" in notes(cell)


def test_the_nominal_capacity_settles_a_missing_unit_and_exposes_a_wrong_one(read):
    assert read("cycle,capacity / 1,45", nominal_capacity_ah=0.05)[0].capacity_ah == [0.045]
    assert read("cycle,capacity / 1,45", nominal_capacity_ah=50)[0].capacity_ah == [45]
    assert "implausible" in notes(read("cycle,capacity (Ah) / 1,1100", nominal_capacity_ah=1.1)[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cycle,capacity / 1,1.1 / 1,1.0", "cycle 1 has two capacities, in lines 2 and 3"),
        ("cycle,capacity / -1,1.1", "-1 in line 2"),
        ("cycle,capacity / 1,1.1 / 2,about 1", "'about 1' in line 3"),
        ("cycle,capacity / 1,1,1 / 2,1,05", "line 2 has more fields"),
        ("cycle,capacity (Ah) / 1,1100 mAh", "marked 'mAh'"),
        ("cycle,capacity / 1, / 2,", "capacity has no values"),
        ("cycle,capacity / 1,0 / 2,0", "no capacity above zero"),
        ("cycle,capacity", "no rows of data"),
        ("cycle,efficiency,energy / 1,99,4", "no column of capacity"),
        ("cycle,foo,bar / 1,99,4", "no column of capacity"),
        (
            "cycle,voltage,capacity / 1,4,0.1 / 1,3.9,0.2 / 1,3.8,0.3",
            "no column of time or current",
        ),
    ],
)
def test_what_cannot_be_read_is_named(read, text, message):
    with pytest.raises(RulError, match=rf"fade\.csv.*{message}"):
        read(text)
