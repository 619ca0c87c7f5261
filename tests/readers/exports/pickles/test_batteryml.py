import os
import pickle
from collections import OrderedDict

import numpy as np
import pandas as pd
import pytest

from rul import RulError, read_cells
from rul.readers.exports.pickles.plain_data import load_plain_data, plain
from tests.readers.exports.records import CAPACITIES_AH, notes, record

KEYS = {
    "time": "time_in_s",
    "voltage": "voltage_in_V",
    "current": "current_in_A",
    "charge_ah": "charge_capacity_in_Ah",
    "discharge_ah": "discharge_capacity_in_Ah",
}


def dump(path, content, protocol=4):
    path.write_bytes(pickle.dumps(content, protocol))
    return path


def battery(change=lambda rows: rows, values=lambda column: list(column.to_numpy())):
    cycles = [
        {"cycle_number": np.int64(number), "temperature_in_C": None}
        | {key: values(column) for key, column in change(rows.rename(columns=KEYS)).items()}
        | {"internal_resistance_in_ohm": np.float64(0.02)}
        for number, rows in record()[["cycle", *KEYS]].groupby("cycle")
    ]
    return {
        "cell_id": "LAB_7",
        "cycle_data": cycles,
        "cathode_material": "LFP",
        "electrolyte_material": None,
        "nominal_capacity_in_Ah": 2.2,
        "discharge_protocol": [{"rate_in_C": 1.0, "power_in_W": None}],
        "SOC_interval": np.array([0, 1]),
    }


def times(change):
    return lambda rows: rows.assign(time_in_s=change(rows["time_in_s"]))


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows,
        lambda rows: times(lambda s: (s - s.min()) / 60)(rows).eval(
            "current_in_A = current_in_A/2.2"
        ),
        times(lambda seconds: 1000 * seconds),
        times(lambda seconds: (1.6e9 + seconds) * 1e9),
        times(lambda seconds: pd.to_datetime(1.6e9 + seconds, unit="s")),
        times(lambda seconds: (seconds + 80_000) % 86_400),
        lambda rows: rows.sample(frac=1, random_state=0),
    ],
    ids=["plain", "minutes and C-rates", "ms", "ns", "dates", "time of day", "shuffled"],
)
def test_each_datasets_habits_give_the_same_cell(tmp_path, change):
    (cell,) = read_cells(dump(tmp_path / "a.pkl", battery(change)))
    assert (cell.cell_id, cell.nominal_capacity_ah) == ("LAB_7", 2.2)
    assert cell.capacity_ah == pytest.approx(CAPACITIES_AH)
    assert cell.values("discharge_time_s") == pytest.approx(1800 * np.array(CAPACITIES_AH))
    assert cell.values("discharge_current_a") == pytest.approx([2] * 4)
    assert cell.values("internal_resistance_ohm") == pytest.approx([0.02] * 4)
    assert "disagree" not in notes(cell)
    assert cell.metadata == {
        "cathode_material": "LFP",
        "chemistry": "LFP",
        "discharge_protocol": [{"rate_in_C": 1.0}],
        "SOC_interval": [0, 1],
    }


def test_capacities_alone_and_a_folders_other_pickles(tmp_path):
    dump(tmp_path / "a.pkl", battery(lambda rows: rows[["discharge_capacity_in_Ah"]], np.asarray))
    dump(tmp_path / "model.pkl", pd.DataFrame())
    (cell,) = read_cells(tmp_path)
    assert cell.capacity_ah == pytest.approx(CAPACITIES_AH)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_numpy_values_are_read_as_numpy_reads_them(tmp_path, protocol):
    values = [
        np.arange(6, dtype=">f4").reshape(2, 3).T,
        np.array([1, None, "a"], dtype=object),
        np.array(["2024-03-01T10:00"], dtype="M8[s]"),
        np.empty(0),
        np.float64(0.1),
        np.int16(-3),
        np.str_("é"),
        np.True_,
    ]
    loaded = load_plain_data(dump(tmp_path / "a.pkl", OrderedDict(v=values), protocol))
    for found, value in zip(loaded["v"], values, strict=True):
        np.testing.assert_array_equal(np.array(plain(found), value.dtype), value, strict=True)


class MakesAFolder:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_anything_else_is_refused_by_name_and_never_run(tmp_path):
    for content, message in (
        (battery() | {"description": MakesAFolder(tmp_path / "made")}, r"holds \w+\.mkdir"),
        (pd.DataFrame({"a": [1]}), r"holds pandas.*DataFrame"),
        (np.load, r"holds numpy.*load"),
        (np.zeros(1, dtype=[("a", "O")]), "type 'V8'"),
        ([1, 2], "no cell of BatteryML"),
        ({"cycle_data": []}, "no measurements"),
        ({"cycle_data": [{"time_in_s": ["soon"]}]}, "time_in_s of entry 1"),
        ({"cycle_data": [{"time_in_s": [0.0] * 2000}] * 2000}, "many times over"),
    ):
        with pytest.raises(RulError, match=rf"a\.pkl: .*{message}"):
            read_cells(dump(tmp_path / "a.pkl", content))
    assert not (tmp_path / "made").exists()
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(battery())[:900])
    with pytest.raises(RulError, match="cut short"):
        read_cells(tmp_path / "a.pkl")


def test_a_file_that_batteryml_wrote(real_data):
    (cell,) = read_cells(real_data / "cyclers" / "batteryml_CALCE_CS2_37.pkl")
    assert (cell.cell_id, len(cell), cell.nominal_capacity_ah) == ("CALCE_CS2_37", 40, 1.1)
    assert cell.capacity_ah[:3] == pytest.approx([1.1349, 1.1340, 1.1336], abs=1e-4)
    assert (cell.metadata["chemistry"], cell.metadata["form_factor"]) == ("LCO", "prismatic")
    assert cell.has("qdlin_ah")


def cycled_over(path, interval, capacity_ah):
    cycles = [{"discharge_capacity_in_Ah": [0.0, float(value)]} for value in capacity_ah]
    content = {"cycle_data": cycles, "nominal_capacity_in_Ah": 2.0, "SOC_interval": interval}
    return dump(path, content)


@pytest.mark.parametrize(("interval", "depth"), [([0.1, 0.95], 0.85), ([20, 80], 0.6), ([0, 0], 1)])
@pytest.mark.parametrize("given_ah", [None, 2.0])
def test_a_cell_is_judged_against_the_charge_that_it_is_cycled_over(
    tmp_path, interval, depth, given_ah
):
    soh = 1 - 0.2 * np.arange(1, 301) / 249.5
    path = cycled_over(tmp_path / "a.pkl", interval, 2 * depth * soh)
    (cell,) = read_cells(path, nominal_capacity_ah=given_ah)
    assert cell.end_of_life == 250 and cell.soh == pytest.approx(soh)
    assert ("SOC_interval" in notes(cell)) == (depth < 1) and "replaced" not in notes(cell)


def test_check_ups_or_a_set_charge_keep_the_rated_capacity(tmp_path):
    cycles = np.arange(300)
    with_check_ups = np.where(cycles % 50 < 2, 2, 1.2) * (1 - 2e-4 * cycles)
    for capacity_ah in (with_check_ups, np.full(300, 1.2)):
        (cell,) = read_cells(cycled_over(tmp_path / "a.pkl", [0.2, 0.8], capacity_ah))
        assert (cell.nominal_capacity_ah, cell.end_of_life) == (2, None)
