"""Repeats over seeds and held-out cells, multiruns, and experiment files."""

import json

import pandas as pd
import pytest
import yaml

from rul.configs.composing import compose_values
from rul.errors import RulError
from tests.interruptions import TINY, one_thread_and_no_report, train  # noqa: F401


def test_each_cell_is_held_out_once_and_never_trained_on(tmp_path):
    words = ["model=mean_life", "repeat.leave_one_cell_out=true", "data.options.n_cells=4"]
    assert train(*TINY, *words, f"output_dir={tmp_path}") == 0
    rows = pd.read_csv(tmp_path / "predictions.csv")
    assert set(rows["split"]) == {"test"}
    assert not rows.duplicated(["cell_id", "cycle"]).any()
    lives = (rows["cycle"] + rows["rul_true"]).groupby(rows["cell_id"]).first()
    assert len(lives) == 4
    others_mean = rows["cell_id"].map((lives.sum() - lives) / 3)
    assert list(rows["rul_pred"]) == pytest.approx(list(others_mean - rows["cycle"]), abs=1e-2)


def test_seeds_are_pooled_with_their_spread(tmp_path):
    assert (
        train(*TINY, "trainer.max_epochs=1", "repeat.seeds=[1,2,1]", f"output_dir={tmp_path}") == 0
    )
    maes = [
        json.loads((tmp_path / "repeats" / name / "metrics.json").read_text())["test/rul_mae"]
        for name in ("seed1", "seed2")
    ]
    assert maes[0] != maes[1]
    assert list(pd.read_csv(tmp_path / "seeds.csv")["test/rul_mae"]) == pytest.approx(maes)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["test/rul_mae_seed_worst"] == pytest.approx(max(maes))
    assert metrics["test/rul_mae"] == pytest.approx(sum(maes) / 2)


def test_a_study_file_is_a_multirun_that_outlasts_a_failed_job(tmp_path, capsys):
    study = tmp_path / "my study, é.yaml"
    study.write_text(
        "defaults: [override /model: mean_life]\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {intervals.level: '0.5,7,0.8'}}}\n",
        encoding="utf-8-sig",
    )
    folder = tmp_path / "runs [1], é"
    assert train(*TINY, f"experiment={study}", f"output_dir={folder}") == 1
    printed = capsys.readouterr()
    assert "Job 1: intervals.level=7" in printed.out
    assert len(printed.err.splitlines()) == 2
    assert "1 of 3 jobs failed" in printed.err
    configs = [yaml.safe_load(path.read_text()) for path in sorted(folder.glob("*/config.yaml"))]
    assert [config["intervals"]["level"] for config in configs] == [0.5, 0.8]
    assert len(list(folder.glob("*/metrics.json"))) == 2


def test_runs_without_an_output_dir_never_share_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "same.yaml").write_text("output_dir: outputs/same")
    assert [train(*TINY, "model=mean_life", "experiment=same.yaml") for _ in range(2)] == [0, 0]
    names = sorted(path.parent.name for path in tmp_path.glob("outputs/*/metrics.json"))
    assert names == ["same_mean_life_demo", "same_mean_life_demo_2"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [(None, "no such experiment file"), ("a: [", "no valid YAML"), ("3", "holds")],
)
def test_a_faulty_experiment_file_is_named(tmp_path, text, cause):
    if text:
        (tmp_path / "mine.yaml").write_text(text)
    with pytest.raises(RulError, match=rf"mine\.yaml: .*{cause}"):
        compose_values([f"experiment={tmp_path / 'mine.yaml'}"])
