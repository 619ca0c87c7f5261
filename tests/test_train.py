"""`python -m rul.train`, as a user types it."""

import json
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import yaml

from rul.cells.tables import write_cycle_tables
from tests.cell_makers import fading_cell
from tests.command_line import train
from tests.readers.datasets.dataset_files import write_mit_batch
from tests.small_runs import SMALL


@pytest.fixture
def tables(tmp_path):
    """Lives of 100 and 200 to learn from, 300 to validate on and 260 to test on."""
    splits = {100: "train", 200: "train", 300: "val", 260: "test"}
    folder = tmp_path / "cells, [é]"
    write_cycle_tables([fading_cell(f"c{n}", n, split=s) for n, s in splits.items()], folder)
    return folder


def test_mean_life_on_own_cells_leaves_a_complete_folder(tables, tmp_path, capsys):
    out = tmp_path / "run (1)"
    assert train("model=mean_life", "data=custom", f"data.root={tables}", f"output_dir={out}") == 0
    assert str(out / "report.html") in capsys.readouterr().out
    rows = pd.read_csv(out / "predictions.csv")
    assert ",".join(rows.columns[:8]) == (
        "cell_id,split,cycle,rul_true,rul_pred,rul_low,rul_high,warning"
    )
    at_50 = rows[rows["cycle"] == 50].set_index("cell_id")
    # The validation cell is predicted without its own life in the mean.
    assert at_50["rul_pred"].to_dict() == {"c100": 150, "c200": 150, "c300": 100, "c260": 150}
    scores = json.loads((out / "metrics.json").read_text())
    assert scores["test/rul_mae"] == scores["test/baseline_rul_mae"] > 0
    assert scores["run/simulated"] == 0
    assert yaml.safe_load((out / "config.yaml").read_text())["data"]["root"] == str(tables)


def test_a_seed_settles_the_predictions_and_seed_0_is_a_seed(tmp_path):
    for name, seed in (("first", 0), ("again", 0), ("other", 1)):
        assert train(*SMALL, f"seed={seed}", f"output_dir={tmp_path / name}") == 0
    first, again, other = (
        (tmp_path / name / "predictions.csv").read_bytes() for name in ("first", "again", "other")
    )
    assert first == again != other
    assert "Simulated data" in (tmp_path / "first" / "report.html").read_text()


def test_a_readers_warning_reaches_the_terminal(tmp_path):
    (root := tmp_path / "mit").mkdir()
    write_mit_batch(root, "2017-06-30", [(300 + n, [1.0] * 120) for n in range(4)])
    words = ["model=mean_life", "data=mit", f"data.root={root}", f"output_dir={tmp_path / 'run'}"]
    done = subprocess.run([sys.executable, "-m", "rul.train", *words], capture_output=True)
    assert done.returncode == 0
    assert b"2018-04-12" in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["data=mit", "data.root=nowhere"], "nowhere"),
        (["data=custom"], "needs your files"),
        (["model=dual_cn"], "Did you mean dual_cnn?"),
        (["model.filterz=3"], "filterz"),
        (["model.network.filters=-1"], "model.network.filters=-1"),
        (["features.reference_cycles=30"], "would see the future"),
        (["data=mit", "data.root={tables}"], "lacks discharge curves"),
        (["model=mean_life", "data=mit", "data.root={truncated}"], "c200.parquet"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(tables, tmp_path, capsys, words, cause):
    truncated = shutil.copytree(tables, tmp_path / "truncated")
    (truncated / "c200.parquet").write_bytes((tables / "c200.parquet").read_bytes()[:300])
    words = [word.format(tables=tables, truncated=truncated) for word in words]
    assert train(*words, f"output_dir={tmp_path / 'out'}") == 1
    message = capsys.readouterr().err
    assert cause in message
    assert len(message.splitlines()) == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("words", "folder"),
    [
        (["hydra.run.dir=here/seed${seed}"], "here/seed0"),
        (["hydra.run.dir=here", "hydra.job.chdir=true"], "here"),
        (["hydra.run.dir=logs", "output_dir=here"], "here"),
        (["-m", "hydra.sweep.dir=here"], "here/0_mean_life_demo_seed0"),
    ],
)
def test_hydras_own_keys_choose_the_folder(tmp_path, monkeypatch, words, folder):
    monkeypatch.chdir(tmp_path)
    assert train("model=mean_life", "data.options.n_cells=4", *words) == 0
    assert list(tmp_path.rglob("metrics.json")) == [tmp_path / folder / "metrics.json"]
    assert not (tmp_path / "outputs").exists()


def test_hydras_help_is_printed(capsys):
    assert train("--hydra-help") == 0
    assert "Install or Uninstall shell completion" in capsys.readouterr().out
