"""Cells below one another, or in sheets of their own."""

import numpy as np
import pandas as pd
import pytest

from rul import RulError, read_cells
from tests.readers.exports.records import notes
from tests.readers.exports.summaries.tables import (
    CHARGES,
    COUNT,
    CYCLES,
    EFFICIENCIES,
    FADES,
    RETENTIONS,
    fades_of,
    side_by_side,
    write,
)

STACK = pd.DataFrame({"cycle": CYCLES * 3, "capacity (mAh)": np.concatenate(FADES)})
DATES = pd.date_range("2024-01-01", periods=3 * COUNT, freq="4h")
ONE_FADE = np.linspace(2, 1.4, 3 * COUNT).round(4)


def per_cell(*values):
    return np.repeat(values, COUNT)


def found(cells):
    fades = fades_of(cells)
    assert sorted(fades.values(), key=str) == [0, 1, 2]
    return ",".join(sorted(fades, key=fades.get))


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    return lambda rows: read_cells(write(tmp_path / f"fade.{request.param}", Sheet1=rows))


@pytest.mark.parametrize("order", ["stacked", "by cycle", "no cycle"])
@pytest.mark.parametrize(
    ("labels", "names"),
    [
        ({"Battery identifier": per_cell(7, 8, 9)}, "7,8,9"),
        ({"Electrolyte": per_cell("x", "y", "z"), "lot": "new"}, "x,y,z"),
        ({"Cathode": per_cell("LFP", "LFP", "NMC"), "Wet": per_cell(*"aba")}, "LFP a,LFP b,NMC a"),
        ({"cell": per_cell(1, 2, 1), "design": per_cell("x", "x", "y")}, "1 x,2 x,1 y"),
    ],
)
def test_whatever_columns_name_the_cell(labels, names, order):
    frame = STACK.assign(**labels)
    frame = frame.sort_values("cycle", kind="stable") if order == "by cycle" else frame
    assert found(read_cells(frame.drop(columns=["cycle"] * (order == "no cycle")))) == names


def test_cells_that_take_turns_without_cycle_numbers():
    frame = STACK.assign(which=per_cell(*"xyz")).sort_values("cycle", kind="stable")
    assert found(read_cells(frame.drop(columns="cycle"))) == "x,y,z"


@pytest.mark.parametrize("header", ["Direction", "Step"])
def test_rows_of_charge_are_no_second_cell(header):
    table = {"cycle": np.repeat(CYCLES, 2), header: ["Charge", "Discharge"] * COUNT}
    (cell,) = read_cells(pd.DataFrame(table | {"Ah": np.ravel([FADES[0] + 1, FADES[0]], "F")}))
    assert cell.capacity_ah == pytest.approx(FADES[0])


def test_other_counters_are_no_cycles():
    frame = STACK.assign(cell=per_cell(*"xyz"), row=range(1, 3 * COUNT + 1))
    assert [cell.cycle_numbers[0] for cell in read_cells(frame.drop(columns="cycle"))] == [1] * 3
    assert (
        found(read_cells(frame.assign(cycle2=frame["row"], SOH=np.sqrt(frame["row"])))) == "x,y,z"
    )


def test_cells_with_check_ups_of_their_own_that_are_sorted_together():
    cycles = np.concatenate([np.array(CYCLES) * 50 + shift for shift in (0, 7, 19)])
    frame = STACK.assign(cycle=cycles, which=per_cell(*"xyz"))
    assert found(read_cells(frame.sort_values("cycle"))) == "x,y,z"


def test_protocols_that_take_turns_are_one_cell():
    frame = pd.DataFrame({"cycle": CYCLES, "load": [*"abc"] * 10, "Ah": FADES[0] - [0, 9, 18] * 10})
    assert len(read_cells(frame)) == 1


def test_two_named_columns_make_the_name_and_stay_metadata():
    frame = STACK.assign(a=per_cell(*"ppq"), b=per_cell(1, 2, 1))
    cells = read_cells(frame, columns={"cell": "a,b"})
    assert found(cells) == "p 1,p 2,q 1"
    assert cells[2].metadata == {"a": "q", "b": 1}


@pytest.mark.parametrize(
    "frame", [STACK, STACK.assign(date=DATES), STACK.drop(columns="cycle")], ids=range(3)
)
def test_a_fresh_start_is_another_cell(frame):
    cells = read_cells(frame)
    assert found(cells) == "cell #1,cell #2,cell #3"
    assert "in line 31" in notes(cells[0])


def test_a_fade_that_runs_on_through_restarts_is_one_cell_or_refused():
    frame = pd.DataFrame({"cycle": CYCLES * 3, "Ah": ONE_FADE, "file": per_cell(*"xyz")})
    assert [len(cell) for cell in read_cells(frame.assign(date=DATES))] == [90]
    with pytest.raises(RulError, match=r"two capacities.*--column cell="):
        read_cells(frame)
    assert len(read_cells(frame, columns={"cell": "file"})) == 3


def test_a_rate_test_without_cycle_numbers_stays_one_cell():
    capacities = np.repeat([2.0, 1.9, 1.7, 1.4, 1.98], 10) - 0.001 * np.arange(50)
    frame = pd.DataFrame({"Ah": capacities, "load": np.repeat([*"abcda"], 10)})
    assert len(read_cells(frame)) == 1


@pytest.mark.parametrize(
    "block",
    [
        "Cell @ / Cycle|Capacity",
        " / Cell @ /  / Cycle|Capacity / |mAh",
        "Cycle|Cell @",
        "Cell @ / Cycle|Capacity @",
    ],
)
def test_blocks_below_one_another(read, block):
    rows = []
    for name, fade in zip("ABC", FADES, strict=True):
        rows += side_by_side(block.replace("@", name), CYCLES, fade)
    assert found(read(rows)) == "Cell A,Cell B,Cell C"


def test_wide_blocks_below_one_another(read):
    rows = side_by_side("Cycle|A", CYCLES, FADES[0])
    rows[0][1] = "Cell A"
    rows += side_by_side(" / Cycle|B|C", CYCLES, *FADES[1:])
    assert found(read(rows)) == "Cell A,B,C"


@pytest.mark.parametrize(
    "footer",
    [
        "End of report",
        "Exported|2024-03-01 10:00|by|Ann|on|PC 2",
        " / Total cycles|30 / Highest|188.1 / Lowest|150 / Average|170 / Operator|Ann",
        " / Step Data / Step ID|Step Type|Time|Cap|Vol / 1|CC_Chg|1:00:00|2|4.2"
        " / 2|Rest|0:10:00|0|4 / 3|CC_DChg|1:00:00|2|3 / 4|Rest|0:10:00|0|3.2"
        " / 5|CC_Chg|1:00:00|2|4.2",
    ],
)
@pytest.mark.parametrize("first", ["", "cell"])
def test_a_vendors_preamble_and_footer_are_no_data(read, footer, first):
    preamble = (
        "Device|2|Channel|7 / Step|Mode|Time (min)|Voltage (V)|Current (mA) / 1|CC_Chg|600|4.2|1"
        " / 2|Rest|10|0|0 / 3|CC_DChg|600|3|1 / 4|Rest|10|0|0 /  / Cycle Data"
    )
    names = [["X"] * COUNT] if first else []
    rows = [line.split("|") for line in preamble.split(" / ")]
    rows += side_by_side(f"{first}|Cycle|DChg Cap (mAh)".strip("|"), *names, CYCLES, FADES[0])
    (cell,) = read(rows + [line.split("|") for line in footer.split(" / ")])
    assert cell.capacity_ah == pytest.approx(FADES[0] / 1000)


@pytest.mark.parametrize(
    "preamble",
    [
        "Step|Time (min)|Voltage (V)|Current (mA) / 1|600|4.2|1|until|0.1|mA / 2|10|0|0",
        "Name|Mode|Time (min)|Voltage (V)|Current (mA) / first|CC_Chg|600|4.2|1 / Operator|Ann",
    ],
)
def test_a_ragged_or_wider_list_of_settings_is_no_data(tmp_path, preamble):
    rows = [line.split("|") for line in preamble.split(" / ")]
    rows += side_by_side("Cycle|DChg Cap (mAh)", CYCLES, FADES[0])
    (cell,) = read_cells(write(tmp_path / "a.csv", rows=rows))
    assert cell.capacity_ah == pytest.approx(FADES[0] / 1000)


def test_a_name_in_a_row_of_its_own(read):
    rows = [["cell", "cycle", "capacity"]]
    for name, fade in zip("xyz", FADES, strict=True):
        rows += side_by_side(name, [], CYCLES, fade)
    assert found(read(rows)) == "x,y,z"


def wide(*columns, cycles=CYCLES):
    return side_by_side("Cycle|A|B|C", cycles, *columns)


@pytest.mark.parametrize(
    ("name", "other"),
    [("CE", EFFICIENCIES), ("Fig 2b", EFFICIENCIES), ("Retention", RETENTIONS), ("b", RETENTIONS)],
)
def test_a_sheet_of_efficiency_or_retention_is_no_more_capacity(tmp_path, name, other):
    cells = read_cells(write(tmp_path / "a.xlsx", a=wide(*FADES), **{name: wide(*other)}))
    assert found(cells) == "A,B,C"
    assert name in notes(cells[0])


def test_a_sheet_of_charges_or_resistances_holds_no_cells(tmp_path):
    rising = [np.linspace(20, 60 + cell, COUNT) for cell in range(3)]
    sheets = {"Charge": wide(*CHARGES), "Discharge": wide(*FADES), "Fig 5": wide(*rising)}
    cells = read_cells(write(tmp_path / "a.xlsx", **sheets))
    assert found(cells) == "A,B,C"
    assert "Not read: sheet Charge, sheet Fig 5." in notes(cells[0])


def test_sheets_that_start_afresh_are_cells_whatever_they_are_called(tmp_path):
    fades = (side_by_side("Cycle|Ah", CYCLES, 1000 + fade) for fade in FADES[:2])
    path = write(tmp_path / "cell 7.xlsx", **dict(zip(("Control", "Test"), fades, strict=True)))
    assert [cell.cell_id for cell in read_cells(path)] == ["Control", "Test"]


def test_efficiency_below_the_capacity_is_no_cell():
    frame = pd.DataFrame({"cycle": CYCLES * 2, "capacity": np.append(FADES[0], EFFICIENCIES[0])})
    (cell,) = read_cells(frame)
    assert cell.capacity_ah == pytest.approx(FADES[0])


def test_young_cells_under_an_unknown_header():
    young = np.concatenate([start - 0.0002 * np.arange(COUNT) for start in (2, 2.01, 2.005)])
    assert len(read_cells(pd.DataFrame({"Pouch": per_cell(4, 5, 6), "Ah": young}))) == 3


def test_a_sheets_name_does_not_turn_capacities_into_shares(tmp_path):
    cells = read_cells(write(tmp_path / "a.xlsx", **{"Capacity retention": wide(*FADES)}))
    assert cells[0].capacity_ah == pytest.approx(FADES[0])


def test_sheets_that_were_joined_name_the_option_that_parts_them(tmp_path):
    thirds = (side_by_side("Cycle|Ah", CYCLES, part) for part in np.split(ONE_FADE, 3))
    path = write(tmp_path / "a.xlsx", **dict(zip("xyz", thirds, strict=True)))
    (cell,) = read_cells(path)
    assert "--cell-per sheet" in notes(cell)
    assert [cell.cell_id for cell in read_cells(path, cell_per="sheet")] == [*"xyz"]


def test_sheets_with_the_same_names(tmp_path):
    path = write(tmp_path / "a.xlsx", cold=wide(*FADES), RPT=wide(*FADES[::-1]))
    cells = read_cells(path)
    assert fades_of(cells) == {
        "cold/A": 0,
        "cold/B": 1,
        "cold/C": 2,
        "RPT/A": 2,
        "RPT/B": 1,
        "RPT/C": 0,
    }
    assert cells[0].metadata == {"sheet": "cold"}


@pytest.mark.parametrize("cycles", [CYCLES, range(COUNT + 1, 2 * COUNT + 1)])
def test_sheets_that_continue_their_cells(tmp_path, cycles):
    later = [fade - (fade[0] - fade[-1]) - 1 for fade in FADES]
    path = write(tmp_path / "a.xlsx", a=wide(*FADES), b=wide(*later, cycles=cycles))
    assert [len(cell) for cell in read_cells(path)] == [2 * COUNT] * 3
    assert [len(cell) for cell in read_cells(path, cell_per="sheet")] == [COUNT] * 6


def test_sheets_with_and_without_names_of_their_own(tmp_path):
    sheets = {
        n: side_by_side("Cycle|Capacity|soc_window", CYCLES, FADES[0] - 9, [0.8] * COUNT)
        for n in "xy"
    }
    sheets["XRD"] = side_by_side("2 theta|Intensity", np.arange(10, 40, 0.5), range(200, 140, -1))
    cells = read_cells(write(tmp_path / "cells.xlsx", all=wide(*FADES), **sheets))
    assert [cell.cell_id for cell in cells] == [*"ABCxy"]
    assert cells[-1].metadata == {"soc_window": 0.8}
    assert "sheet XRD" in notes(cells[0])


@pytest.mark.parametrize(
    ("columns", "direction"),
    [
        ({"ox/red": [1, 0]}, "Capacity/mA.h"),
        ({"Status": ["CCC", "CCD"]}, "SpeCap/mAh/g"),
        ({"Current (mA)": [1, -1]}, "Capacity (mAh)"),
    ],
)
def test_a_capacity_counter_without_time(columns, direction):
    ramp = np.linspace(0, 1, 8)
    counter = np.concatenate([np.append(1.01 * ramp, ramp) * capacity for capacity in FADES[0]])
    table = {name: np.tile(np.repeat(values, 8), COUNT) for name, values in columns.items()}
    (cell,) = read_cells(pd.DataFrame({"cycle": np.repeat(CYCLES, 16), direction: counter} | table))
    assert cell.capacity_ah == pytest.approx(FADES[0] / 1000)


@pytest.mark.parametrize(("row", "typed"), [(29, 300), (12, 130), (0, 100), (24, 2), (29, 3)])
def test_a_cycle_number_against_its_date_is_left_out(row, typed):
    frame = pd.DataFrame({"cycle": CYCLES, "date": DATES[:COUNT], "mAh": FADES[0]})
    frame.loc[row, "cycle"] = typed
    (cell,) = read_cells(frame)
    assert cell.cycle_numbers.tolist() == CYCLES[:row] + CYCLES[row + 1 :]
    assert f"Cycle {typed} in line {row + 1} contradicts its date" in notes(cell)


def test_a_long_gap_that_the_dates_bear_out_is_kept():
    dates = [*DATES[: COUNT - 1], DATES[0] + pd.Timedelta(hours=4 * 299)]
    frame = pd.DataFrame({"cycle": [*CYCLES[:-1], 300], "date": dates, "mAh": FADES[0]})
    assert read_cells(frame)[0].cycle_numbers[-1] == 300
    assert read_cells(frame.drop(columns="date"))[0].cycle_numbers[-1] == 300


@pytest.mark.parametrize(
    "ages",
    [
        {"days": [0, 14, 28, 56]},
        {"Week": [1, 2, 3, 4]},
        {"Storage time (months)": [0, 0.5, 1, 3]},
        {"Time (h)": [0, 168, 336, 672]},
        {"time/d": [0, 30, 60, 90]},
        {"存储天数": [0, 30, 60, 90]},
        {"date": ["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"]},
        {"Time": ["Day 0", "Day 7", "Day 14", "Day 28"]},
        {"cycle": 0, "days": [0, 14, 28, 56]},
        {"cycle": [1, 2, 3, 4], "Storage days": [0, 30, 60, 90]},
    ],
    ids=lambda ages: "+".join(ages),
)
@pytest.mark.parametrize("headers", [["capacity"], ["SOH (%)"], ["25C", "45C"], ["x", "y"]])
def test_a_storage_test_is_refused_by_name(ages, headers):
    frame = pd.DataFrame(ages | dict.fromkeys(headers, (100, 99, 98.5, 98)))
    with pytest.raises(RulError, match=r"storage \(calendar\) ageing is not forecast") as refusal:
        read_cells(frame)
    assert "--column" not in str(refusal.value)


@pytest.mark.parametrize(
    "columns",
    [
        {"cycle": [0, 100, 200, 300], "days": [0, 14, 28, 42], "storage days": 30},
        {"time (h)": [3, 6, 9, 12]},
        {"days": [0.2, 0.4, 0.6, 0.8], "rest (days)": 7},
    ],
)
def test_days_beside_cycling_are_no_storage(columns):
    assert len(read_cells(pd.DataFrame(columns | {"capacity": [2, 1.9, 1.8, 1.7]}))[0]) == 4


def _faded(loss, rows=100):
    return np.linspace(2, 2 * (1 - loss), rows).round(4)


@pytest.mark.parametrize(
    "first", [_faded(0.05), _faded(0.15, rows=5), np.append(_faded(0.1), [1.2, 0.5])]
)
def test_unnumbered_cells_are_parted_after_a_slight_a_short_or_a_sudden_loss(first):
    second = _faded(0.06, rows=len(first))
    cells = read_cells(pd.DataFrame({"Capacity (Ah)": np.append(first, second)}))
    assert [cell.capacity_ah.tolist() for cell in cells] == [first.tolist(), second.tolist()]


@pytest.mark.parametrize(
    ("label", "gain_ah"),
    [("Run", 0.06 * np.exp(-np.arange(50) / 10)), ("Temperature (C)", 0.08)],
)
def test_a_rest_or_a_warmer_chamber_starts_no_cell_while_cycles_run_on(label, gain_ah):
    capacity_ah = _faded(0.08)
    capacity_ah[50:] += gain_ah
    table = {"Cycle": range(1, 101), "Capacity (Ah)": capacity_ah, label: np.repeat([25, 35], 50)}
    assert [len(cell) for cell in read_cells(pd.DataFrame(table))] == [100]


def test_a_fresh_capacity_amid_running_cycle_numbers_is_noted():
    table = {"Cycle": range(1, 201), "Capacity (Ah)": np.tile(_faded(0.15), 2)}
    (cell,) = read_cells(pd.DataFrame(table))
    assert "starts afresh in line 101" in " ".join(cell.notes)
