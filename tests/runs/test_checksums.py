from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rul.cells import Cell
from rul.cells.notes import FirstCapacity
from rul.readers.datasets.demo import simulate_cells
from rul.runs.checksums import DataChecksums

pytestmark = pytest.mark.processor


@pytest.fixture(scope="module")
def cell():
    return simulate_cells(1)[0]


def difference(then, now, release=None):
    """Through JSON, as a run stores them."""
    stored = DataChecksums.model_validate_json(DataChecksums.of([then]).model_dump_json())
    stored = stored.model_copy(update={"rul_version": release or stored.rul_version})
    return stored.difference(DataChecksums.of([now]))


def edited(cell, column, row, change):
    values = cell.cycles[column].to_numpy().copy()
    values[row] = change(values[row])
    return replace(cell, cycles=cell.cycles.assign(**{column: values}))


@pytest.mark.parametrize("seed", range(3))
def test_another_last_bit_in_every_value_is_the_same_data(cell, seed):
    rng, table = np.random.default_rng(seed), cell.cycles.copy()

    def nudged(values):
        towards = rng.choice([-np.inf, np.inf], values.shape).astype(np.float32)
        return np.nextafter(values.astype(np.float32), towards)

    for name in table.select_dtypes("float"):
        table[name] = nudged(table[name].to_numpy())
    for name in ("qdlin_ah", "tdlin_c", "charge_voltage_v"):
        table[name] = table[name].map(nudged)
    assert difference(cell, replace(cell, cycles=table)) is None


def test_a_tenth_of_a_milliampere_hour_in_any_cycle_is_other_data(cell):
    cell = replace(cell, cycles=cell.cycles[["cycle", "discharge_capacity_ah"]])
    for row in range(len(cell)):
        changed = edited(cell, "discharge_capacity_ah", row, lambda ah: ah + 1e-4)
        assert difference(cell, changed) == "cell simulated_01 differs in its discharge_capacity_ah"


@pytest.mark.parametrize(
    ("column", "row", "change", "named"),
    [
        ("discharge_capacity_ah", [3, 90], lambda pair: pair[::-1], "discharge_capacity_ah"),
        ("mean_temperature_c", 7, lambda _: np.nan, "mean_temperature_c"),
        ("qdlin_ah", 7, lambda curve: curve + 0.002 * (np.arange(1000) == 500), "qdlin_ah"),
        ("qdlin_ah", 7, lambda _: None, "qdlin_ah"),
        ("cycle", -1, lambda number: number + 1, "cycle numbers"),
        ("flag", 7, lambda _: "door open", "flags"),
    ],
)
def test_an_edited_table_is_other_data(cell, column, row, change, named):
    assert difference(cell, edited(cell, column, row, change)).endswith(named)


@pytest.mark.parametrize(
    ("stated", "named"),
    [
        ({"nominal_capacity_ah": 1.101}, "nominal capacity"),
        ({"end_of_life_fraction": 0.81}, "end-of-life fraction"),
        ({"cycle_life": 200}, "cycle life"),
        ({"cell_id": "other"}, "simulated_01 is missing"),
    ],
)
def test_what_the_user_states_counts_in_any_release(cell, stated, named):
    assert difference(cell, replace(cell, **stated), release="0.1.9").endswith(named)


def test_another_release_may_flag_label_and_measure_otherwise(cell, monkeypatch):
    stored = DataChecksums.of([cell]).model_copy(update={"rul_version": "0.1.9"})
    monkeypatch.setattr(Cell, "end_of_life", 5)
    more = replace(cell, cycles=cell.cycles.assign(energy_wh=4.0))
    assert stored.difference(DataChecksums.of([edited(more, "flag", 7, lambda _: "stub")])) is None
    assert difference(cell, more).endswith("energy_wh")
    assert difference(more, cell, release="0.1.9").endswith("energy_wh")


def test_an_overload_reading_hides_no_change(cell):
    cell = edited(cell, "mean_temperature_c", 0, lambda _: 9.9e37)
    assert difference(cell, edited(cell, "mean_temperature_c", 9, lambda c: c + 0.1))


def test_the_stored_format_stays():
    table = pd.DataFrame({"cycle": [1, 2], "discharge_capacity_ah": [4.0, 3.0]})
    measured = DataChecksums.of([Cell("a", 4.0, table)]).cells["a"].measured
    # The weights are one more than NumPy's first random numbers for seeds 0 and 1, with a sign.
    expected = 1.6369616873 * (4 * 1.5118216247 - 3 * 1.9504636963)
    assert measured["discharge_capacity_ah"] == pytest.approx((expected, 5))


def test_an_assumed_nominal_capacity_is_left_out(cell):
    one, other = (
        replace(cell, nominal_capacity_ah=ah, first_capacity=FirstCapacity(ah, 1))
        for ah in (1.09, 1.11)
    )
    assert difference(one, other) is None
    assert difference(one, cell).endswith("nominal capacity")
