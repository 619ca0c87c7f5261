import json
import shutil
import statistics
import subprocess
import sys

import pandas as pd
import pytest

from rul.runs.run import run
from tests.command_line import rul_command
from tests.interruptions import TINY, train
from tests.small_runs import config_of

QUICK = (*TINY, "trainer.max_epochs=1", "features.shift_cycles=20")


def compare(*words):
    return rul_command("compare", *words)


def mae(folder):
    return json.loads((folder / "metrics.json").read_text())["test/rul_mae"]


def score(folder, metric="rul_mae"):
    scores = pd.read_csv(folder / "scores.csv")
    return scores[(scores["split"] == "test") & (scores["metric"] == metric)].set_index("run")


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    top = tmp_path_factory.mktemp("runs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rul.runs.run.write_run_report", lambda path, result: None)
        assert train("-m", *QUICK, "seed=0,1", f"output_dir={top / 'multi'}") == 0
        run(config_of(top / "pooled", *QUICK, "repeat.seeds=[0,1]", "model.rul_weight=0.5"))
        for name, words in {
            "mean": [],
            "<b>other data": ["data.options.seed=1"],
            "other split": ["data.split.val=[simulated_03]", "data.split.test=[simulated_02]"],
        }.items():
            run(config_of(top / name, *TINY, "model=mean_life", *words))
    return top


def test_seeds_of_a_multirun_and_of_repeats_are_grouped_without_torch(runs, tmp_path):
    script = "import sys; from rul.cli import main; main(sys.argv[1:]);"
    script += "assert 'torch' not in sys.modules"
    words = ["compare", runs / "multi", runs / "pooled", runs / "pooled", "--out", tmp_path]
    done = subprocess.run(
        [sys.executable, "-c", script, *words], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0
    assert "differ" not in done.stderr
    assert "Simulated data" in done.stderr
    table = score(tmp_path)
    for label, folders in {
        "dual_cnn rul_weight=0.8": (runs / "multi").glob("*_seed*"),
        "dual_cnn rul_weight=0.5": (runs / "pooled" / "repeats").iterdir(),
    }.items():
        maes = list(map(mae, folders))
        expected = [2, statistics.mean(maes), statistics.stdev(maes)]
        assert list(table.loc[label, ["seeds", "mean", "std"]]) == pytest.approx(expected)
    assert table["baseline"].notna().all()
    assert pd.read_csv(tmp_path / "settings.csv").to_numpy().tolist() == [
        ["model.rul_weight", 0.8, 0.5]
    ]
    page = (tmp_path / "report.html").read_text()
    assert "Training loss by epoch" in page
    assert "RUL through life" in page


@pytest.mark.parametrize(
    ("other", "warning"),
    [("<b>other data", "The data differs"), ("other split", "The split differs")],
)
def test_other_data_or_another_split_is_warned_of(runs, tmp_path, capsys, other, warning):
    assert compare(runs / "mean", runs / other, "--out", tmp_path) == 0
    printed = capsys.readouterr().err
    assert warning in printed
    assert printed.count("do not compare") == 1
    page = (tmp_path / "report.html").read_text()
    assert warning in page
    assert "<b>other" not in page
    assert len(score(tmp_path)) == 2


def test_runs_that_predict_from_other_cycles_are_also_scored_on_those_they_share(
    runs, tmp_path, capsys
):
    cnn = next((runs / "multi").glob("0_*"))
    assert compare(cnn, runs / "mean", "--out", tmp_path) == 0
    printed = capsys.readouterr()
    assert "The scored cycles differ" in printed.err
    assert printed.out.startswith("RUL MAE on shared cycles")
    shown, folded = (tmp_path / "report.html").read_text().split("<details>")
    assert "RUL MAE on shared cycles, mean" in shown
    assert "RUL RMSE, mean" in folded
    assert "RUL RMSE" not in shown
    rows = pd.read_csv(cnn / "predictions.csv").query("split == 'test' and cycle in (60, 100, 140)")
    shared = score(tmp_path, "shared_cycles_rul_mae")["mean"]
    assert shared["dual_cnn"] == pytest.approx((rows["rul_pred"] - rows["rul_true"]).abs().mean())
    assert shared["mean_life"] == pytest.approx(mae(runs / "mean"))


def test_a_copy_is_no_second_seed_and_an_unfinished_run_is_left_out(runs, tmp_path, capsys):
    for name in "abc":
        shutil.copytree(runs / "mean", tmp_path / name)
    (tmp_path / "c" / "metrics.json").unlink()
    assert compare(tmp_path, "--out", tmp_path / "out") == 0
    assert score(tmp_path / "out")["seeds"].to_dict() == {"mean_life (a)": 1, "mean_life (b)": 1}
    assert "Left out as unfinished: c." in capsys.readouterr().err


@pytest.mark.parametrize("damaged", ["metrics.json", "config.yaml", "predictions.csv"])
def test_a_damaged_run_gets_one_message(runs, tmp_path, capsys, damaged):
    folder = shutil.copytree(runs / "mean", tmp_path / "run")
    (folder / damaged).write_text('{"a": ')
    assert compare(folder, "--out", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert str(folder) in line
    assert not (tmp_path / "out").exists()


def test_it_neither_overwrites_a_run_nor_takes_an_empty_folder(runs, tmp_path, capsys):
    assert compare(runs / "mean", "--out", runs / "mean") == 1
    assert compare(tmp_path, "--out", tmp_path / "out") == 1
    first, second = capsys.readouterr().err.splitlines()
    assert "Choose another --out" in first
    assert "it holds no run" in second
