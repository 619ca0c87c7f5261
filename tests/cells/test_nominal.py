"""Where the capacity at which SOH is 100% comes from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rul
from rul.cells.tables import read_cycle_tables
from rul.runs.config import DataSettings
from rul.runs.data import _read
from tests.cells.judging.lives import CYCLES, FADE_AH, cell_of, noted
from tests.command_line import rul_command


@pytest.mark.parametrize("healthy", [2, 5, 40])
@pytest.mark.parametrize("dead_ah", [0, 1e-6, 0.01, 0.1])
def test_it_never_comes_from_empty_cycles(healthy, dead_ah):
    empty_ah = dead_ah * np.random.default_rng(0).uniform(0.8, 1.2, 300)
    cell = cell_of([*FADE_AH[:healthy], *empty_ah], None)
    assert cell.nominal_capacity_ah == 1.999
    assert cell.ended_at == healthy + 1 or (healthy <= 10 and cell.why_capacity_unknown)


def test_nor_from_empty_cycles_before_the_cell_was_connected():
    cell = cell_of([*[1e-5] * 200, *FADE_AH[:60]], None)
    assert (cell.nominal_capacity_ah, cell.status) == (1.999, "running")


@pytest.mark.parametrize("full", [2, 5, 10])
@pytest.mark.parametrize("share", [0.3, 0.5, 0.65, 0.78])
@pytest.mark.parametrize("nominal_ah", [None, 2.0])
def test_missions_of_a_set_charge_are_not_full(full, share, nominal_ah):
    missions_ah = 2 * share * np.random.default_rng(0).normal(1, 0.002, 200)
    cell = cell_of([*FADE_AH[:full], *missions_ah], nominal_ah)
    assert (cell.end_of_life, cell.nominal_capacity_ah) == (None, pytest.approx(2, abs=0.002))
    assert f"no full check-up since cycle {full}" in cell.why_capacity_unknown


def test_it_never_comes_from_beyond_the_cycle_asked_about(tmp_path):
    capacity_ah = np.where(CYCLES % 50 == 0, FADE_AH, 1.2)
    pd.DataFrame({"cycle": CYCLES, "capacity (Ah)": capacity_ah}).to_csv(tmp_path / "a.csv")
    assert rul_command("prepare", tmp_path / "a.csv", "--out", tmp_path / "tables") == 0
    for (cell,) in (rul.read_cells(tmp_path / "a.csv"), rul.read_cells(tmp_path / "tables")):
        assert (cell.nominal_capacity_ah, cell.until(40).nominal_capacity_ah) == (1.96, 1.2)
        assert noted(cell.until(40), "assumed 1.2 Ah") and not noted(cell.until(40), "1.96")
        assert replace(cell, nominal_capacity_ah=2.0).until(40).nominal_capacity_ah == 2


def test_notes_that_release_0_1_stored_are_known_again(tmp_path):
    notes = (
        '"[""No nominal capacity was given: assumed 1.999 Ah, the capacity of the first sound '
        'cycle (1)."", ""The capacity dips under the end-of-life threshold."", ""Mine.""]"'
    )
    rows = ["cell_id,nominal_capacity_ah,notes", f"a,1.999,{notes}", f"edited,2.1,{notes}"]
    (tmp_path / "cells.csv").write_text("\n".join(rows) + "\n")
    for name in ("a", "edited"):
        cell_of(FADE_AH).cycles.to_parquet(tmp_path / f"{name}.parquet")
    assumed, edited = read_cycle_tables(tmp_path)
    assert assumed.first_capacity == (1.999, 1, None) and len(assumed.notes) == 2
    assert (edited.first_capacity, edited.notes) == (None, ("Mine.",))


def test_the_first_capacity_can_be_the_basis_where_a_nominal_one_is_stated(tmp_path):
    table = {"cycle": CYCLES, "capacity (Ah)": FADE_AH, "nominal (Ah)": 2.2, "cycle_life": 300}
    pd.DataFrame(table).to_csv(path := tmp_path / "a.csv")
    assert rul_command("prepare", path, "--soh-basis", "first", "--out", tmp_path / "out") == 0
    data = DataSettings.model_construct(name="custom", root=str(path), soh_basis="first")
    for (cell,) in (
        rul.read_cells(path, soh_basis="first"),
        rul.read_cells(tmp_path / "out"),
        _read(data),
    ):
        # 80% of 1.999 Ah is passed at cycle 501.5.
        assert (cell.nominal_capacity_ah, cell.end_of_life) == (1.999, 502)
        assert noted(cell, "not to the rated 2.2 Ah") and not noted(cell, "assumed")
    with pytest.raises(rul.RulError, match="Give 'nominal' or 'first'"):
        rul.read_cells(path, soh_basis="initial")


@pytest.mark.parametrize("nominal_ah", [2.02, None])
def test_a_phosphate_cell_is_full_between_2_9_and_3_6_volts(nominal_ah):
    cell = cell_of(FADE_AH, nominal_ah, min_voltage_v=2.9, max_voltage_v=3.6)
    assert cell.comparable.all() and not cell.flagged.any()
