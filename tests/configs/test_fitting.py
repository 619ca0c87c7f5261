"""`rul.fit`."""

from dataclasses import replace

import hydra
import lightning
import pandas as pd
import pytest

import rul
from rul.lightning import TwinLstm
from tests.cell_makers import fading_cell

CELLS = [fading_cell(f"c{life}", life) for life in (100, 200, 300, 400, 500)]


def test_it_learns_from_all_but_the_test_cells_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = rul.fit([*CELLS, fading_cell("kept", 900, split="test")], "mean_life")
    row = model.predict(CELLS[-1], at_cycle=50).iloc[0]
    assert row["rul_low"] < row["rul_pred"] == 250 < row["rul_high"]
    assert not list(tmp_path.iterdir())


def test_it_gives_what_load_gives_and_replaces_nothing_but_a_saved_model(tmp_path):
    model = rul.fit(CELLS, overrides={"intervals": {"min_cells": 0}}, seed=3)
    for _ in range(2):
        model.save(tmp_path / "mine")
    loaded = rul.load(tmp_path / "mine")
    assert (type(loaded), loaded.model.name) == (type(model), "fleet")
    pd.testing.assert_frame_equal(loaded.predict(CELLS, 80), model.predict(CELLS, 80))
    with pytest.raises(rul.RulError, match="something other than a saved model"):
        model.save(tmp_path)
    assert (tmp_path / "mine" / "model.json").is_file()


def test_it_works_inside_a_users_own_hydra_program(tmp_path):
    (tmp_path / "train.yaml").write_text("mine: 1")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert rul.fit(CELLS, "mean_life").training.mean_life_cycles == 300
        assert hydra.compose("train") == {"mine": 1}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["cells.csv"], "Read them with rul.read_cells"),
        ([CELLS[:1]], "Each needs at least one"),
        ([CELLS * 2], "2 cells are called c100"),
        ([[replace(cell, split="test") for cell in CELLS]], "names a test set"),
        ([CELLS, lightning.LightningModule()], "not LightningModule.*docs/guides/own-model.md"),
        ([CELLS, lightning.LightningModule], "not LightningModule.*docs/lightning.md"),
        ([CELLS, TwinLstm()], "Give model='twin_lstm'"),
        ([CELLS, "flet"], "Did you mean fleet"),
        ([CELLS, "dual_cnn"], "lacks discharge curves"),
        ([CELLS, "fleet", ["logger=wandb"]], "Use rul train"),
        ([CELLS, "fleet", {"intervals.levl": 0.5}], "Did you mean intervals.level"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(rul.RulError, match=cause):
        rul.fit(*arguments)
