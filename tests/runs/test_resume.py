import pickle
import re
import shutil
import signal
import sys
from pathlib import Path

import pytest

from rul.configs.resuming import resume_command
from rul.fitting.stage import Stage
from rul.runs.folder import read_config, write_yaml
from rul.runs.folder_lock import locked_run_folder
from tests.interruptions import (
    TINY,
    before_each_step,
    interrupted,
    linux_only,
    one_thread_and_no_report,  # noqa: F401
    train,
)

pytestmark = linux_only
EVERY_EPOCH = (*TINY, "trainer.max_epochs=3", "callbacks.checkpoint_every_s=0")


def same_files(one, other, names=("predictions.csv", "history.csv", "metrics.json")):
    return all((one / name).read_bytes() == (other / name).read_bytes() for name in names)


def epochs_trained(monkeypatch):
    epochs = {}
    step = before_each_step(lambda stage, epoch, _: epochs.setdefault((stage, epoch)))
    monkeypatch.setattr(Stage, "training_step", step)
    return epochs


@pytest.fixture(scope="module")
def killed_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("killed") / "run"
    assert interrupted([*EVERY_EPOCH, f"output_dir={folder}"], "dual_cnn", 3) == -signal.SIGKILL
    return folder


@pytest.fixture
def killed(killed_once, tmp_path):
    return Path(shutil.copytree(killed_once, tmp_path / "killed run"))


@pytest.mark.parametrize(
    ("words", "stage", "left"),
    [
        (["model=dual_cnn", "intervals.min_cells=2"], "fold1_dual_cnn", []),
        (
            ["model=progressive_lstm", "model.max_examples=300"],
            "c3",
            ["c4", "final_c1", "final_c2", "final_c3", "final_c4"],
        ),
    ],
)
def test_a_killed_run_resumes_in_its_stage_to_the_same_result(
    tmp_path, monkeypatch, words, stage, left
):
    words = [*EVERY_EPOCH, *words]
    assert train(*words, f"output_dir={tmp_path / 'whole'}") == 0
    assert interrupted([*words, f"output_dir={tmp_path / 'cut'}"], stage, 2) == -signal.SIGKILL
    assert not (tmp_path / "cut" / "metrics.json").exists()

    epochs = epochs_trained(monkeypatch)
    assert train(f"resume={tmp_path / 'cut'}") == 0
    assert list(epochs) == [(stage, 2), (stage, 3), *((s, e) for s in left for e in (1, 2, 3))]
    assert same_files(tmp_path / "whole", tmp_path / "cut")


def test_repeats_resume_after_those_that_had_finished(tmp_path, monkeypatch):
    words = [*EVERY_EPOCH, "model=charge_cnn", "model.max_examples=200", "repeat.seeds=[0,1]"]
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    assert train(*words, f"output_dir={whole}") == 0

    def stop_in_second_seed(stage, epoch, index):
        if epoch == 2 and (cut / "repeats" / "seed1").exists():
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Stage, "training_step", before_each_step(stop_in_second_seed))
        assert train(*words, f"output_dir={cut}") == 130
    first = (cut / "repeats/seed0/metrics.json").stat().st_mtime_ns
    assert train(f"resume={cut}") == 0
    assert (cut / "repeats/seed0/metrics.json").stat().st_mtime_ns == first
    assert same_files(whole, cut, ("predictions.csv", "soh.csv", "metrics.json", "seeds.csv"))


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_stops_a_whole_multirun_and_the_same_command_continues_it(
    tmp_path, monkeypatch, how, status
):
    words = ["-m", *EVERY_EPOCH, "seed=0,1", f"output_dir={tmp_path}"]
    assert interrupted(words, "dual_cnn", 3, how) == status
    assert not list(tmp_path.glob("1_*"))
    if how == signal.SIGINT:
        epochs = []
        record = before_each_step(lambda _, epoch, index: index or epochs.append(epoch))
        monkeypatch.setattr(Stage, "training_step", record)
        assert train(*words) == 0
        assert epochs == [3, 1, 2, 3]


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("seed=5", "began with seed=0, not 5"),
        ("model=mean_life", "began with model.name=dual_cnn, not mean_life"),
        ("trainer.max_epochs=9", "began with trainer.max_epochs=3, not 9"),
        ("experiment=dual_cnn_paper", "began with"),
        ("optimizer=sgd", "began with optimizer._target_=None"),
        ("trainer.accumulate_grad_batches=2", "began with trainer.accumulate_grad_batches=None"),
        ("callbacks=early_stopping", "began with callbacks.early_stopping._target_=None"),
        ("output_dir=elsewhere", "Leave output_dir out"),
    ],
)
def test_an_override_that_would_change_the_run_is_refused(killed, capsys, word, cause):
    assert train(f"resume={killed}", word) == 1
    assert cause in capsys.readouterr().err
    assert not (killed / "metrics.json").exists()


def test_the_first_command_may_be_repeated_and_the_logger_changed(killed, capsys):
    assert train(*EVERY_EPOCH, f"output_dir={killed}") == 1
    assert "an unfinished run is already there" in capsys.readouterr().err
    words = [*EVERY_EPOCH, f"output_dir={killed}", "logger=tensorboard"]
    assert train(*words, f"resume={killed}") == 0
    assert any((killed / "tensorboard").iterdir())

    before = {path: path.read_bytes() for path in killed.rglob("*") if path.is_file()}
    assert train(f"resume={killed}") == train(*words) == 1
    assert capsys.readouterr().err.count("finished") == 2
    assert before == {path: path.read_bytes() for path in killed.rglob("*") if path.is_file()}


def test_two_processes_do_not_write_one_folder(killed, capsys):
    with locked_run_folder(killed, resume=True):
        assert train(f"resume={killed}") == 1
    assert "another process is writing" in capsys.readouterr().err


def test_changed_data_is_refused(killed, capsys):
    config = killed / "config.yaml"
    config.write_text(config.read_text().replace("n_cells: 6", "n_cells: 7"))
    assert train(f"resume={killed}") == 1
    assert "the data has changed" in capsys.readouterr().err


def test_a_checkpoint_is_never_unpickled(killed, tmp_path, capsys):
    class Touches:
        def __reduce__(self):
            return Path.touch, (tmp_path / "touched",)

    (killed / "checkpoints" / "dual_cnn.ckpt").write_bytes(pickle.dumps(Touches()))
    assert train(f"resume={killed}") == 1
    assert "dual_cnn.ckpt: this checkpoint is damaged" in capsys.readouterr().err
    assert not (tmp_path / "touched").exists()


def test_a_stored_config_imports_nothing_until_the_command_names_it(
    killed, tmp_path, monkeypatch, capsys
):
    (tmp_path / "stored_callback.py").write_text("from lightning import Callback")
    monkeypatch.syspath_prepend(tmp_path)
    target = "callbacks.mine._target_=stored_callback.Callback"
    stored = read_config(killed)
    stored["callbacks"]["mine"] = {"_target_": "stored_callback.Callback"}
    stored["callbacks"]["rate"] = {"_target_": "lightning.pytorch.callbacks.LearningRateMonitor"}
    write_yaml(killed / "config.yaml", stored)
    assert train(f"resume={killed}") == 1
    assert capsys.readouterr().err.endswith(f"add to this command: ++{target}\n")
    assert "stored_callback" not in sys.modules
    assert resume_command(killed, stored).endswith(f"' ++{target}")
    assert train(f"resume={killed}", f"++{target}") == 0
    assert "lr-AdamW" in (killed / "history.csv").read_text()


@pytest.mark.parametrize("momentum", [[{"_target_": "builtins.float"}], "${seed}"])
def test_nor_does_it_through_the_arguments_of_a_librarys_class(killed, capsys, momentum):
    optimizer = {"_target_": "torch.optim.SGD", "momentum": momentum}
    write_yaml(killed / "config.yaml", read_config(killed) | {"optimizer": optimizer})
    assert train(f"resume={killed}") == 1
    assert re.search("config.yaml: it (names code|holds an interpolation)", capsys.readouterr().err)


def test_bad_input_before_training_leaves_the_folder_free(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    assert train(*EVERY_EPOCH, "features.window_cycles=5000", f"output_dir={tmp_path}") == 1
    assert "5000 cycles" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_folder_with_other_peoples_files_of_our_names_is_refused(tmp_path, capsys):
    (tmp_path / "model").mkdir()
    (tmp_path / "model" / "thesis.tex").write_text("mine")
    assert train(*TINY, "model=mean_life", f"output_dir={tmp_path}") == 1
    assert "it holds model already" in capsys.readouterr().err
    assert (tmp_path / "model" / "thesis.tex").read_text() == "mine"
