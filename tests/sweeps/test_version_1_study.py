"""`version_1/` is a sweep of one trial, as that version wrote it, with its database as SQL."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from tests.interruptions import linux_only, train
from tests.simulated import simulated_once  # noqa: F401

STORED = Path(__file__).parent / "version_1"


@linux_only
@pytest.mark.processor
def test_its_command_continues_it_though_the_defaults_have_changed(tmp_path, capfd):
    shutil.copy(STORED / "sweep.yaml", tmp_path)
    with closing(sqlite3.connect(tmp_path / "study.db")) as database:
        database.executescript((STORED / "study.sql").read_text())
    words = ["sweep=twin_lstm", "data.options.n_cells=6", "trainer.max_epochs=1"]
    words += ["sweep.n_trials=2", f"output_dir={tmp_path}"]

    assert train(*words) == 0
    table = pd.read_csv(tmp_path / "trials.csv")
    assert list(table["state"]) == ["complete"] * 2
    assert table["value"][0] == pytest.approx(14.99, abs=0.01)
    assert table["model.network.hidden_units"].isin([8, 16, 32]).all()

    for change, cause in (
        ("model.schedule.batch_size=7", "batch_size=64, not 7"),
        ("sweep.space.model.augmentation.offset.high=0.1", "high=0.3, not 0.1"),
    ):
        assert train(*words, change) == 1
        assert cause in capfd.readouterr().err
