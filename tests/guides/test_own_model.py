"""docs/guides/own-model.md, run in an empty folder."""

import json
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import torch

import rul
from rul.fitting import ranks
from rul.models import registry
from rul.readers.datasets.demo import simulate_cells
from tests.command_line import rul_command
from tests.guides.pages import blocks, commands
from tests.interruptions import linux_only, one_thread_and_no_report  # noqa: F401

MODEL, *USES = blocks("own-model", "python")
TRAIN, DDP, SWEEP, PREDICT = commands("own-model")
FEW = ("data.options.n_cells=6", "intervals.min_cells=0", "trainer.max_epochs=2")
SEARCH_PATH = list(sys.path)


def forget_the_model():
    """As in a new process."""
    registry._CLASSES.pop("my_model", None)
    for name in ("my_model", "my_package", "my_package.my_model"):
        sys.modules.pop(name, None)
    sys.path[:] = SEARCH_PATH


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    (folder / "my_model.py").write_text(MODEL)
    cycles = simulate_cells(n_cells=1, seed=7)[0].until(100).cycles
    cycles[["cycle", "discharge_capacity_ah"]].to_csv(folder / "new_cell.csv", index=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert rul_command(*TRAIN, "intervals.min_cells=0", "data.options.n_cells=12") == 0
    return folder


@pytest.fixture(autouse=True)
def at_home(home, monkeypatch):
    monkeypatch.chdir(home)
    forget_the_model()
    yield
    forget_the_model()


def test_thirty_lines_give_a_scored_run_with_intervals(home):
    assert len(MODEL.splitlines()) <= 30
    scores = json.loads((home / "outputs/mine/metrics.json").read_text())
    assert scores["test/rul_mae"] < scores["test/baseline_rul_mae"]
    rows = pd.read_csv(home / "outputs/mine/predictions.csv")
    assert (rows["rul_low"] < rows["rul_high"]).all()


def test_it_predicts_and_exports_only_once_its_file_is_named(capsys):
    assert rul_command(*(word for word in PREDICT if word not in ("--import", "my_model.py"))) == 1
    assert "--import FILE" in capsys.readouterr().err
    assert "my_model" not in sys.modules
    assert rul_command(*PREDICT) == 0
    (row,) = pd.read_csv("outputs/answer/predictions.csv").itertuples()
    assert row.rul_low < row.rul_pred < row.rul_high
    forget_the_model()
    assert rul_command("export", "outputs/mine", "--import", "my_model", "--out", "onnx") == 0
    assert Path("onnx/my_model.onnx").is_file()


def test_the_network_comes_back_from_the_run_and_from_the_checkpoint_and_fit_saves():
    names = {}
    exec("\n".join(USES).replace('("demo")', '("demo", n_cells=4)'), names)
    model, network = names["trained"].model, names["network"]
    assert network[0].out_features == 64
    torch.testing.assert_close(names["again"].state_dict(), network.state_dict(), rtol=0, atol=0)
    cell = names["cells"][-1]
    by_hand = network(torch.tensor(model.scaler.apply(model.inputs(cell.until(100)))))
    answer = names["trained"].predict(cell, 100)["rul_pred"].item()
    assert by_hand.item() * model.life_cycles == pytest.approx(answer, abs=0.01)
    pd.testing.assert_frame_equal(rul.load("outputs/fitted").predict(cell, 100), names["answer"])


@linux_only
def test_it_trains_on_two_processes_as_on_one_with_a_callback_of_its_own():
    Path("my_callback.py").write_text(
        "import lightning\n"
        "class Size(lightning.Callback):\n"
        "    def on_train_epoch_end(self, trainer, _):\n"
        "        self.log('processes', 1.0, sync_dist=True, reduce_fx='sum')\n"
    )
    more = [*FEW, "callbacks.size._target_=my_callback.Size", "--import", "my_callback.py"]
    try:
        assert rul_command(*DDP, *more, "output_dir=two") == 0
    finally:
        ranks.dismiss()
    assert rul_command(*DDP, *more, "trainer.devices=1", "output_dir=one") == 0
    one, two = (pd.read_csv(f"{name}/history.csv") for name in ("one", "two"))
    assert (set(one["processes"]), set(two["processes"])) == ({1}, {2})
    assert list(two["val_loss"]) == pytest.approx(list(one["val_loss"]), rel=1e-4)


@linux_only
def test_it_sweeps_and_the_printed_command_trains_the_best(capsys):
    assert rul_command(*SWEEP, *FEW, "optimizer=sgd", "output_dir=sweep") == 0
    trials = pd.read_csv("sweep/trials.csv")
    assert list(trials["state"]) == ["complete"] * 2
    words = capsys.readouterr().out.split("test it: rul ")[1].splitlines()[0].split()
    forget_the_model()
    assert rul_command(*words, "output_dir=best") == 0
    scores = json.loads(Path("best/metrics.json").read_text())
    assert scores["val/rul_mae"] == pytest.approx(trials["value"].min(), rel=1e-3)


def test_an_installed_package_needs_no_flag(tmp_path):
    (table,) = blocks("own-model", "toml")
    ((group, entries),) = tomllib.loads(table)["project"]["entry-points"].items()
    files = {
        "my_package/my_model.py": MODEL,
        "my_package-1.dist-info/METADATA": "Name: my-package\nVersion: 1",
        "my_package-1.dist-info/entry_points.txt": f"[{group}]\nmy_model = {entries['my_model']}",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    sys.path.append(str(tmp_path))
    assert type(rul.load("outputs/mine").model).__module__ == "my_package.my_model"
    forget_the_model()
    sys.path.append(str(tmp_path))
    assert rul_command("train", "model=my_model", *FEW, f"output_dir={tmp_path / 'run'}") == 0
