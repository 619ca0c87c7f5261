import gzip
import sys

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from rul import RulError, read_cells
from tests.readers.exports.records import CAPACITIES_AH, PLAIN, clock, export, notes, record, save

RECORD = record()
STATES = {"C": "CC Chg", "D": "CC DChg", "R": "Rest"}


def the_cell(path, **options):
    """The file's one cell, which must have the record's capacities by counter and by integral."""
    (cell,) = read_cells(path, **options)
    assert cell.cycle_numbers.tolist() == [1, 2, 3, 4]
    assert cell.capacity_ah == pytest.approx(CAPACITIES_AH, rel=1e-3)
    assert cell.values("coulomb_capacity_ah") == pytest.approx(CAPACITIES_AH, rel=1e-3)
    assert cell.values("discharge_current_a") == pytest.approx(2.0)
    assert (cell.grid_start_v, cell.grid_end_v) == (4.2, 3.0)
    assert not cell.flagged.any()
    return cell


# Each header with its formula.
LAYOUTS = {
    "old Arbin": "Test_Time=time|Step_Time=step_time|Cycle_Index=cycle"
    "|Current=current|Voltage=voltage"
    "|Charge_Capacity=charge_ah|Discharge_Capacity=discharge_ah|dV/dt=0*time"
    "|Temperature=temperature",
    "new Arbin": "Date Time=date|Test Time (s)=time|Cycle Index=cycle|Current (A)=current"
    "|Voltage (V)=voltage|Capacity (Ah)=charge_ah-discharge_ah|Discharge Capacity (Ah)=discharge_ah"
    "|Aux_Temperature_1 (C)=temperature|Aux_dT/dt_1 (C/s)=0*time",
    "Maccor in minutes, unsigned": "Cyc#=cycle-1|Step=step|Test (Min)=time/60"
    "|Step (Min)=step_time/60"
    "|Amp-hr=step_ah|Amps=abs(current)|Volts=voltage|State=state|Temp 1=temperature",
    "BioLogic": "Ns=step|time/s=time|Ewe/V=voltage|<I>/mA=1000*current"
    "|Q discharge/mA.h=1000*discharge_ah"
    "|cycle number=0*cycle|R/Ohm=voltage|Temperature/°C=temperature",
    "BatteryArchive": "Date_Time=date|Test_Time (s)=time|Cycle_Index=1.0*cycle|Current (A)=current"
    "|Voltage (V)=voltage|Environment_Temperature (C)=temperature-5"
    "|Cell_Temperature (C)=temperature",
    "BDF labels": "Test Time / s=time|Voltage / V=voltage|Current / A=current|Cycle Count / 1=cycle"
    "|Ambient Temperature / degC=temperature-5|Temperature T1 / degC=temperature"
    "|Cycle Discharging Capacity / Ah=discharge_ah",
    "BDF names": "test_time_second=time|voltage_volt=voltage|current_ampere=current"
    "|surface_temperature_celsius=temperature",
    "BaSyTec": "~Time[h]=time/3600|U[V]=voltage|I[A]=current|Cyc-Count=cycle|T1[°C]=temperature",
    "PyBaMM": "Time [s]=time|Current [A]=-current|Terminal voltage [V]=voltage"
    "|Cell temperature [K]=temperature+273.15",
    "letters": "t=time|V=voltage|I=current|T=temperature",
    "suffixes": "time_ms=1000*time|voltage_mV=1000*voltage|current_uA=1e6*current|temp_F=77+0*time",
    "German": "Zeit in min=time/60|Spannung in V=voltage|Strom in mA=1000*current"
    "|Temperatur in °C=temperature",
    "Chinese": "总时间(s)=time|电压(V)=voltage|电流(mA)=1000*current|循环号=cycle"
    "|温度(℃)=temperature",
    "step time only": "Step Time (s)=step_time|Voltage (V)=voltage"
    "|Current (A)=current|Temp=temperature",
    "dates only": "timestamp=date|voltage=voltage|current=current|temperature=temperature",
    "Unix time": "time=time+1.7e9|voltage=voltage|current=current|temperature=temperature",
    "charge held": "time=time|voltage=voltage|current=current"
    "|Capacity=charge_ah-discharge_ah|temp=temperature",
}


def laid_out(name):
    pairs = (column.split("=") for column in LAYOUTS[name].split("|"))
    return pd.DataFrame({header: RECORD.eval(formula) for header, formula in pairs})


@pytest.mark.parametrize("name", LAYOUTS)
def test_headers_and_units_of_each_layout(tmp_path, name):
    laid_out(name).to_csv(tmp_path / "a.csv", index=False)
    cell = the_cell(tmp_path / "a.csv")
    assert cell.values("mean_temperature_c") == pytest.approx(25)
    assert not cell.has("internal_resistance_ohm")
    assert "disagree" not in notes(cell)


@pytest.mark.parametrize("name", ["a.tsv", "a.bdf.gz", "a.bdf.parquet", "a.xlsx", "a.078", "a.xls"])
def test_the_format_comes_from_the_content(tmp_path, name):
    table, path = laid_out("new Arbin"), tmp_path / name
    if name.endswith("parquet"):
        table.to_parquet(path)
    elif name.endswith("xlsx"):
        table.to_excel(path, index=False)
    else:
        text = table.to_csv(index=False, sep="\t").encode()
        path.write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    assert the_cell(path).cell_id == "a"


@pytest.mark.parametrize(
    ("name", "encoding"), [("BioLogic", "cp1252"), ("Chinese", "gbk"), ("German", "utf-16")]
)
def test_european_and_asian_exports(tmp_path, name, encoding):
    text = laid_out(name).to_csv(index=False, sep="\t", decimal=",")
    preamble = "EC-Lab ASCII FILE\nNb header lines : 64\n" + "Ns   0   1   2\nI (mA)\t1,5\n" * 30
    (tmp_path / "a.mpt").write_text(preamble + "\n" + text, encoding=encoding, newline="\r\n")
    assert the_cell(tmp_path / "a.mpt").values("mean_temperature_c") == pytest.approx(25)


@pytest.mark.parametrize(
    "pattern",
    [
        "{h:02d}:{m:02d}:{s:06.3f}",
        "  {d}d {hd:02d}:{m:02d}:{s:05.2f}",
        "{d}.{hd:02d}:{m:02d}:{s:06.3f}",
        "{d} days {hd:02d}:{m:02d}:{s:09.6f}",
        "{hd}:{m:02d}:{s:06.3f}",
    ],
)
def test_clock_times_across_a_day(tmp_path, pattern):
    the_cell(save(tmp_path / "a.csv", RECORD.assign(time=clock(RECORD["time"] + 81_234, pattern))))


@pytest.mark.parametrize(
    "pattern", ["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S"]
)
def test_dates_that_could_be_read_either_way_follow_the_test(tmp_path, pattern):
    the_cell(save(tmp_path / "a.csv", RECORD.assign(time=RECORD["date"].dt.strftime(pattern))))


def test_a_date_and_a_time_of_day_in_two_columns(tmp_path):
    rows = RECORD.assign(
        time=RECORD["date"].dt.strftime("%I:%M:%S %p"), date=RECORD["date"].dt.date
    )
    the_cell(save(tmp_path / "a.csv", rows, PLAIN | {"date": "Date", "time": "Time"}))


def test_newares_nested_cycles_steps_and_records(tmp_path):
    lines = [
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg.-DChg. Eff(%),Chg. Energy(Wh)"
        ",DChg. Energy(Wh),Chg. Time,DChg. Time",
        ",Step Index,Step Number,Step Type,Step Time,Capacity(Ah),Energy(Wh)"
        ",Oneset Volt.(V),End Voltage(V)",
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),Energy(Wh),Date,Power(W)",
    ]
    for (cycle, step), rows in RECORD.groupby(["cycle", "step"]):
        own = f",{step},{step},{STATES[rows['state'].iloc[0]]},01:00:00,2,7,3.3,4.2"
        lines.append(f"{cycle},2,2,100,7,7,01:00:00,01:00:00{own}" if step == 1 else own)
        for r, since, total in zip(
            rows.itertuples(), clock(rows["step_time"]), clock(rows["time"]), strict=True
        ):
            lines.append(
                f",,{r.Index},{since},{total},{r.current},{r.voltage},{r.step_ah},0,{r.date},0"
            )
    (tmp_path / "a.csv").write_text("\n".join(lines))
    the_cell(tmp_path / "a.csv")


def test_a_workbook_with_summaries_and_a_continued_sheet(tmp_path):
    table = laid_out("old Arbin")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Test": ["ageing"], "Channel": [8]}).to_excel(book, sheet_name="Info")
        table.groupby("Cycle_Index").tail(1).to_excel(book, sheet_name="Statistics_1-008")
        table[::20].to_excel(book, sheet_name="StatisticByStep")
        table[:150].to_excel(book, sheet_name="Channel_1-008", index=False)
        table[150:].to_excel(book, sheet_name="Channel_1-008_2", index=False)
    assert the_cell(tmp_path / "a.xlsx").cell_id == "a"


def test_a_workbooks_own_durations(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Total Time", "Voltage(V)", "Current(A)"])
    for row in RECORD.itertuples():
        since_start = pd.Timedelta(days=0.9, seconds=row.time).to_pytimedelta()
        book.active.append([since_start, row.voltage, row.current])
    book.save(tmp_path / "a.xlsx")
    the_cell(tmp_path / "a.xlsx")


def test_columns_aligned_with_spaces(tmp_path):
    (tmp_path / "a.txt").write_text(export(RECORD).to_string(index=False))
    the_cell(tmp_path / "a.txt")


@pytest.mark.parametrize("rows", [RECORD[::-1], RECORD.sample(frac=1, random_state=0)])
def test_rows_out_of_order(tmp_path, rows):
    assert "sorted" in notes(the_cell(save(tmp_path / "a.csv", rows)))


@pytest.mark.parametrize("factor", ["reversed", "unsigned", "all negative"])
@pytest.mark.parametrize(
    ("witness", "extra"),
    [
        ("state column", {"state": "Status"}),
        ("counters", {"charge_ah": "Q charge (Ah)", "discharge_ah": "Q discharge (Ah)"}),
        ("voltage", {}),
    ],
)
def test_the_sign_convention_is_worked_out(tmp_path, factor, witness, extra):
    current = RECORD["current"]
    current = {"reversed": -current, "unsigned": current.abs(), "all negative": -current.abs()}
    rows = RECORD.assign(current=current[factor], state=RECORD["state"].map(STATES))
    assert witness in notes(the_cell(save(tmp_path / "a.csv", rows, PLAIN | extra)))


def test_unsigned_current_with_nothing_to_go_by_is_refused(tmp_path):
    rows = RECORD[RECORD["state"] != "R"].assign(current=2.0)
    with pytest.raises(RulError, match=r"one sign throughout.*--column state"):
        read_cells(save(tmp_path / "a.csv", rows))


def test_units_that_are_not_stated_are_inferred_and_noted(tmp_path):
    rows = RECORD.assign(
        time=RECORD["time"] / 3600, voltage=RECORD["voltage"] * 1e3, current=RECORD["current"] * 1e3
    )
    headers = {name: name for name in PLAIN} | {"discharge_ah": "Discharge capacity (Ah)"}
    said = notes(the_cell(save(tmp_path / "a.csv", rows, headers)))
    assert all(unit in said for unit in ("in mV", "in mA", "3600 s"))


def test_the_counter_tells_a_small_current_in_ma(tmp_path):
    rows = RECORD.assign(current=50 * RECORD["current"], discharge_ah=RECORD["discharge_ah"] / 20)
    headers = PLAIN | {"current": "I", "discharge_ah": "Q discharge (Ah)"}
    (cell,) = read_cells(save(tmp_path / "a.csv", rows, headers))
    assert cell.values("discharge_current_a") == pytest.approx(0.1)


def test_a_log_of_discharges_alone(tmp_path):
    (cell,) = read_cells(save(tmp_path / "a.csv", RECORD[RECORD["state"] == "D"].assign(current=2)))
    assert cell.capacity_ah[1:] == pytest.approx(CAPACITIES_AH[1:])


def test_a_wrong_stated_unit_is_kept_and_doubted(tmp_path):
    path = save(tmp_path / "a.csv", RECORD.assign(current=RECORD["current"] * 1000))
    assert "implausible" in notes(read_cells(path)[0])
    the_cell(path, units={"current": "mA"})


def test_options_name_unknown_headers(tmp_path):
    headers = {"time": "Uhr", "voltage": "Kanal 1", "current": "Shunt [mA]"}
    rows = RECORD.assign(time=RECORD["time"] / 60, current=RECORD["current"] * 1000)
    path = save(tmp_path / "a.csv", rows, headers)
    with pytest.raises(RulError, match=r"among Uhr, Kanal 1, Shunt \[mA\].*--column"):
        read_cells(path)
    the_cell(path, columns=headers, units={"time": "min"})
    with pytest.raises(RulError, match="no column 'Zeit'"):
        read_cells(path, columns=headers | {"time": "Zeit"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"amps": "I"}}, "no quantity"),
        ({"units": {"current": "V"}}, "Choose from A, mA, uA"),
        ({"nominal_capacity_ah": float("nan")}, "positive number"),
        ({"end_of_life_fraction": 80}, "such as 0.8"),
        ({"cell_per": "row"}, "'file' or 'folder'"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(RulError, match=message):
        read_cells(tmp_path, **options)


def test_several_cells_logged_in_turn_in_one_file(tmp_path):
    rows = pd.concat([RECORD.assign(cell="007"), record([1, 0.99]).assign(cell="NA")])
    path = save(tmp_path / "a.csv", rows.sort_values("time"), PLAIN | {"cell": "Cell ID"})
    cells = {cell.cell_id: cell.capacity_ah for cell in read_cells(path)}
    assert cells["007"] == pytest.approx(CAPACITIES_AH)
    assert cells["NA"] == pytest.approx([1, 0.99])


def test_a_truncated_last_line_and_a_repeated_header(tmp_path):
    table = export(RECORD)
    text = table[:100].to_csv(index=False) + table[100:].to_csv(index=False) + "99999.0,3."
    (tmp_path / "a.csv").write_text(text)
    assert "cut short" in notes(the_cell(tmp_path / "a.csv"))


def test_an_unreadable_side_column_does_not_stop_the_rest(tmp_path):
    path = save(tmp_path / "a.csv", RECORD.assign(t="open"), PLAIN | {"t": "Temperature"})
    assert "'open' in line 2" in notes(the_cell(path))


def test_neware_binary_files_name_their_extra_and_their_damage(tmp_path, monkeypatch):
    (tmp_path / "a.NDAX").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(RulError, match="damaged"):
        read_cells(tmp_path / "a.NDAX")
    monkeypatch.setitem(sys.modules, "NewareNDA", None)
    with pytest.raises(RulError, match="pip install NewareNDA"):
        read_cells(tmp_path / "a.NDAX")


def test_real_exports_give_their_stated_capacities(real_data):
    def read(pattern):
        (cell,) = read_cells((real_data / "cyclers").glob(pattern))
        return cell

    assert read("arbin_example.csv").capacity_ah == pytest.approx([1.0724, 1.0729], abs=5e-5)
    neware_mah = 1000 * read("neware_uio.csv").capacity_ah
    assert neware_mah == pytest.approx([4.680, 4.065, 4.030, 3.315], abs=5e-4)
    maccor = read("*.078")
    stated_ah = [3.9866, 3.9787, 3.9645, 2.2285]
    assert maccor.capacity_ah[[0, 1, 2, -1]] == pytest.approx(stated_ah, abs=5e-5)
    assert np.flatnonzero(maccor.flagged).tolist() == [23] == [len(maccor) - 1]
    assert "cut-short" in maccor.cycles["flag"].iloc[-1]
    bdf = read("SINTEF*")
    assert bdf.capacity_ah == pytest.approx([3.855], abs=5e-4)
    assert "3.716 Ah" in notes(bdf)


@pytest.mark.parametrize("pattern", ["sample_data_arbin.csv", "*.ndax", "*biologic*", "CALCE*"])
def test_real_exports_without_a_full_cycle_say_so(real_data, pattern):
    with pytest.raises(RulError, match="holds no full cycle"):
        read_cells((real_data / "cyclers").glob(pattern))


def test_a_real_arbin_workbook_under_another_name(real_data, tmp_path):
    original = real_data / "calce" / "CS2_35" / "CS2_35_8_30_10.xlsx"
    (tmp_path / "mine.xlsx").symlink_to(original)
    (mine,), (official,) = read_cells(tmp_path / "mine.xlsx"), read_cells(original)
    assert mine.capacity_ah == pytest.approx(official.capacity_ah, abs=1e-6)


@pytest.mark.parametrize(("header", "scale"), [("Capacity (Ah)", 1), ("capacity", 1000)])
def test_a_capacity_that_each_sample_repeats_is_the_cycles_own(tmp_path, header, scale):
    table = record()
    stated_ah = 0.99 * np.array(CAPACITIES_AH)
    table["stated"] = scale * stated_ah[table["cycle"] - 1]
    headers = PLAIN | {"cycle": "Cycle", "stated": header}
    (cell,) = read_cells(save(tmp_path / "a.csv", table, headers))
    assert cell.capacity_ah == pytest.approx(stated_ah)


@pytest.mark.parametrize("number_format", ["h:mm:ss", "[h]:mm:ss"])
@pytest.mark.parametrize("later", ["{d}-{hd:02d}:{m:02d}:{s:06.3f}", "{d}d {hd}:{m:02d}:{s:06.3f}"])
def test_landts_time_turns_into_text_after_a_day(tmp_path, number_format, later):
    table, book = record(CAPACITIES_AH * 4, points=12), Workbook()
    book.active.append(["TestTime", "Voltage/V", "Current/A"])
    for row, text in zip(table.itertuples(), clock(table["time"], later), strict=True):
        book.active.append(
            [row.time / 86400 if row.time < 86400 else text, row.voltage, row.current]
        )
        book.active.cell(book.active.max_row, 1).number_format = number_format
    book.save(tmp_path / "a.xlsx")
    assert table["time"].max() > 86400
    assert read_cells(tmp_path / "a.xlsx")[0].capacity_ah == pytest.approx(CAPACITIES_AH * 4, 1e-3)


def test_totals_under_their_own_headers_among_the_samples(tmp_path):
    lines = []
    for (cycle, step), rows in record().groupby(["cycle", "step"]):
        lines += ["Cycle,CapC/Ah,CapD/Ah,Efficiency", f"{cycle},2,2,100"] * int(step == 1)
        lines += ["Step,Mode,Period,Capacity/Ah", f"{step},C_CC,01:00:00,2"]
        lines += export(rows, {"step": "Record"} | PLAIN).to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text("\n".join(lines))
    assert read_cells(tmp_path / "a.csv")[0].capacity_ah == pytest.approx(CAPACITIES_AH)


def test_a_fresh_cell_below_a_worn_one_is_another_cell(tmp_path):
    worn, headers = (2.0, 1.95, 1.9, 1.8, 1.7, 1.65), PLAIN | {"cycle": "Cycle", "x": "Electrolyte"}
    table = pd.concat([record(worn).assign(x="old"), record().assign(x="new")])
    old, new = read_cells(save(tmp_path / "a.csv", table, headers))
    assert (old.cell_id, len(old), new.cell_id, len(new)) == ("old", 6, "new", 4)
    table = pd.concat([record(worn[:3]).assign(x="a"), record(worn[3:]).assign(x="b")])
    assert [len(cell) for cell in read_cells(save(tmp_path / "a.csv", table, headers))] == [6]


def test_a_second_channel_is_named_and_can_be_chosen(tmp_path):
    first = export(record())
    second = first.assign(**{"Current (A)": first["Current (A)"] / 2}).iloc[:, 1:]
    pd.concat([first, second], axis=1).to_csv(tmp_path / "a.csv", index=False)
    assert "left out: Voltage (V) [#4], Current (A) [#5]" in notes(
        read_cells(tmp_path / "a.csv")[0]
    )
    (cell,) = read_cells(tmp_path / "a.csv", columns={"voltage": "#4", "current": "#5"})
    assert 2 * cell.capacity_ah == pytest.approx(CAPACITIES_AH)
