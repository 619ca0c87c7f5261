"""What holds for every registered model."""

import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rul
from rul.cells import columns
from rul.models.contract import Query
from rul.models.registry import model_names
from tests.small_runs import MODELS, small_run

pytestmark = pytest.mark.parametrize("model", MODELS)

# float32 arithmetic may differ in its last digits with the size of a batch.
CYCLES_TOLERANCE, SOH_TOLERANCE = 0.02, 2e-5


def longest_test_cell(result):
    return max((cell for cell in result.cells if cell.split == "test"), key=len)


def tables_at(predictor, cells, cycles):
    cycles = np.asarray(cycles)
    return predictor.tables([Query(cell, cycles, cycles) for cell in cells])


def rows_of(tables, cell, cycle):
    predictions, soh = tables
    predictions = predictions.query("cell_id == @cell.cell_id and cycle == @cycle")
    if soh is not None:
        soh = soh.query("cell_id == @cell.cell_id and from_cycle == @cycle")
    return predictions, soh


def assert_same(first, second):
    assert len(first[0]) > 0
    for ours, theirs, tolerance in zip(
        first, second, (CYCLES_TOLERANCE, SOH_TOLERANCE), strict=True
    ):
        assert (ours is None) == (theirs is None)
        if ours is not None:
            ours, theirs = ours.reset_index(drop=True), theirs.reset_index(drop=True)
            pd.testing.assert_frame_equal(ours, theirs, atol=tolerance, rtol=1e-5)


def with_other_future(cell, cycle, seed):
    rng, table = np.random.default_rng(seed), cell.cycles.copy()
    future = (table["cycle"] > cycle).to_numpy()
    for name in table.columns.drop(["cycle", "flag"], errors="ignore"):
        factors = np.where(future, rng.uniform(0.5, 1.5, len(table)), 1).tolist()
        pairs = zip(table[name], factors, strict=True)
        table[name] = [None if value is None else value * factor for value, factor in pairs]
    table.loc[future & (rng.random(len(table)) < 0.3), columns.FLAG] = "sensor spike"
    return replace(cell, cycles=table, cycle_life=cycle + 1)


def test_it_is_registered_under_the_name_of_its_config(model):
    assert model in model_names()
    assert len(model_names()) == len(MODELS)


@settings(max_examples=4)
@given(share=st.floats(0, 0.95), seed=st.integers(0, 1000))
def test_changing_or_cutting_the_future_changes_nothing(trained, model, share, seed):
    result = trained(model)[1]
    predictor, cell = result.predictor, longest_test_cell(result)
    usable = cell.cycle_numbers[predictor.model.usable(cell)]
    cycle = int(usable[int(share * len(usable))])
    # Asking about a later cycle in the same query must not leak it either.
    whole = rows_of(tables_at(predictor, [cell], [cycle, usable[-1]]), cell, cycle)
    for other in (cell.until(cycle), with_other_future(cell, cycle, seed)):
        known = other.cycle_numbers[predictor.model.usable(other)]
        assert known[known <= cycle].tolist() == usable[usable <= cycle].tolist()
        assert_same(whole, tables_at(predictor, [other], [cycle]))


def test_one_cell_never_changes_the_answer_for_another(trained, model):
    result = trained(model)[1]
    predictor, cell = result.predictor, longest_test_cell(result)
    alone = tables_at(predictor, [cell], [120])
    among_others = tables_at(predictor, [result.cells[0], cell, result.cells[1]], [120])
    assert_same(alone, rows_of(among_others, cell, 120))


def test_a_moved_model_repeats_the_rows_of_its_run(trained, model, tmp_path):
    folder, result = trained(model)
    shutil.copytree(folder / "model", tmp_path / "moved")
    cell = longest_test_cell(result)
    row = pd.read_csv(folder / "predictions.csv").query("cell_id == @cell.cell_id").iloc[-1]
    again = rul.load(tmp_path / "moved").predict([cell], at_cycle=row["cycle"]).iloc[0]
    assert again["cycle"] == row["cycle"]
    numbers = [name for name in again.index[4:] if name != "warning"]
    assert again[numbers].tolist() == pytest.approx(
        row[numbers].tolist(), abs=CYCLES_TOLERANCE, nan_ok=True
    )
    assert again["warning"] == ("" if pd.isna(row["warning"]) else row["warning"])


def test_test_cells_have_no_say_in_the_model_and_the_seed_settles_it(trained, model, tmp_path):
    folder, result = trained(model)
    ids = {
        split: ",".join(cell.cell_id for cell in result.cells if cell.split == split)
        for split in ("train", "val")
    }
    split = [f"data.split.{name}=[{cells}]" for name, cells in ids.items()]
    small_run(tmp_path, f"model={model}", *split, "data.split.test=[]")
    for name in ("state.safetensors", "model.json"):
        assert (tmp_path / "model" / name).read_bytes() == (folder / "model" / name).read_bytes()


def test_its_run_is_complete_and_scored_beside_a_baseline(trained, model):
    folder, result = trained(model)
    for name in ("config.yaml", "metrics.json", "predictions.csv", "report.html", "checkpoints"):
        assert (folder / name).exists()
    rows = result.predictions
    assert set(rows["split"]) == {"train", "val", "test"}
    if result.predictor.model.gives_rul:
        assert ((rows.rul_low >= 0) & (rows.rul_low <= rows.rul_pred)).all()
        assert (rows.rul_pred <= rows.rul_high).all()
        expected = ["val/rul_mae", "test/baseline_rul_mae", "test/interval_coverage"]
    else:
        assert rows["rul_pred"].isna().all()
        assert rows["warning"].str.contains("gives no RUL").all()
        expected = ["val/soh_estimate_rmse", "test/baseline_soh_estimate_rmse"]
    assert set(expected) <= set(result.metrics)


def test_references_that_live_longer_than_it_says_raise_its_answer(trained, model):
    result = trained(model)[1]
    predictor, cell = result.predictor, longest_test_cell(result)
    if not predictor.model.gives_rul:
        pytest.skip("there is no RUL to correct")
    like = [replace(one.until(130), cycle_life=9000) for one in result.cells[:2]]
    alone, corrected = (predictor.predict(cell, 120, like=given).iloc[0] for given in (None, like))
    assert corrected["rul_high"] > corrected["rul_pred"] > 2 * alone["rul_pred"]


def test_bad_cycles_in_the_history_do_not_break_it(trained, model):
    result = trained(model)[1]
    cell = longest_test_cell(result)
    table = cell.cycles.drop(index=cell.cycles.index[[30, 31, 77]])
    spoilt = table["cycle"].isin([1, 10, 100, 119])
    table.loc[spoilt, columns.FLAG] = "stub"
    table.loc[spoilt, columns.CAPACITY] = 0.01
    for name in table.columns.drop(["cycle", "flag", columns.CAPACITY]):
        table.loc[spoilt, name] = None
    answer = result.predictor.predict(replace(cell, cycles=table), at_cycle=120).iloc[0]
    assert answer["cycle"] == 120
    assert np.isfinite(answer["rul_pred" if result.predictor.model.gives_rul else "soh_pred"])
    assert "past its end" not in answer["warning"]
