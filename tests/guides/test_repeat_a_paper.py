"""docs/guides/repeat-a-paper.md, with two seeds of one epoch on NASA's cells."""

import pandas as pd
import pytest
import wandb

from rul.configs.composing import quoted
from tests.command_line import rul_command
from tests.guides.pages import commands
from tests.interruptions import one_thread_and_no_report  # noqa: F401
from tests.runs.tracking.wandb_records import recorded


def test_its_runs_compare_alike_here_and_in_wandb(real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    smaller = [quoted("data.root", real_data / "nasa"), "trainer.max_epochs=1"]
    for words in commands("repeat-a-paper"):
        words = [word.replace("seed=0,1,2", "seed=0,1") for word in words]
        capsys.readouterr()
        assert rul_command(*words, *(smaller if words[0] == "train" else ())) == 0
        if words[0] == "compare":
            warnings = capsys.readouterr().err.splitlines()
            assert [line for line in warnings if "one cell's cycles" not in line] == []
    wandb.teardown()
    for group in ("paper", "new_cell"):
        runs = [recorded(path) for path in tmp_path.glob(f"outputs/{group}/*/wandb/off*/*.wandb")]
        assert [run.run.run_group for run in runs] == [group] * 4
        charted = pd.Series(
            [run.rows[-2]["test/soh_estimate_rmse"] for run in runs],
            [run.config["model"]["network"]["kind"] for run in runs],
        )
        scores = pd.read_csv(f"outputs/{group}_compared/scores.csv")
        scores = scores.query("split == 'test' and metric == 'soh_estimate_rmse'")
        assert list(scores["seeds"]) == [2, 2]
        assert list(scores["mean"]) == pytest.approx(list(charted.groupby(level=0).mean()))
