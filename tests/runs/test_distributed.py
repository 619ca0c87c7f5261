"""DDP on two real CPU processes."""

import json
import os
import signal
import socket
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import torch

from rul.fitting import ranks
from rul.fitting.fitter import Fitter
from rul.fitting.stage import Stage
from rul.fitting.trainer_settings import TrainerSettings
from tests.fitting.lines import fit_line
from tests.interruptions import (
    TINY,
    before_each_step,
    exit_statuses,
    linux_only,
    one_thread_and_no_report,  # noqa: F401
    start_fork,
    train,
)
from tests.simulated import simulated_once  # noqa: F401

DDP = ("trainer=ddp", "trainer.accelerator=cpu", "trainer.devices=2")
QUICK = (*TINY, "trainer.max_epochs=2")
NEURAL = ("dual_cnn", "progressive_lstm", "twin_lstm", "charge_cnn")


@pytest.fixture(scope="module", autouse=True)
def followers_end():
    yield
    ranks.dismiss()


def test_two_processes_take_the_steps_of_one_even_with_uneven_shares():
    # Batches of 5, 5 and 1: shares of 3 and 2, and then nothing for the second process.
    alone, together = Fitter(), Fitter(trainer=TrainerSettings(devices=2))
    one, two = (fit_line(fitter, examples=11, batch_size=5) for fitter in (alone, together))
    assert len(ranks._group.workers.processes) == 1
    torch.testing.assert_close(two.state_dict(), one.state_dict())
    pd.testing.assert_frame_equal(pd.DataFrame(together.history), pd.DataFrame(alone.history))


@pytest.mark.parametrize("model", ["dual_cnn", "twin_lstm", "charge_cnn"])
def test_each_neural_model_trains_and_scores_each_row_once(tmp_path, capfd, model):
    assert train(*QUICK, *DDP, f"model={model}", f"output_dir={tmp_path}") == 0
    printed = capfd.readouterr()
    assert printed.out.count("Report:") == 1
    assert printed.err == ""
    rows = pd.read_csv(tmp_path / "predictions.csv")
    assert not rows.duplicated(["cell_id", "cycle"]).any()
    assert np.isfinite(pd.read_csv(tmp_path / "history.csv")["train_loss"]).all()
    if model != "charge_cnn":
        metrics = json.loads((tmp_path / "metrics.json").read_text())
        val = rows[rows["split"] == "val"]
        assert metrics["val/rul_mae"] == pytest.approx((val.rul_pred - val.rul_true).abs().mean())


def test_staged_training_with_frozen_columns_ends_as_on_one_process(tmp_path):
    words = [*QUICK, "model=progressive_lstm", "model.max_examples=300"]
    # The default C4 varies its examples at random, which each process does its own way.
    words += ["+experiment/fixed_steps=progressive_lstm"]
    assert train(*words, f"output_dir={tmp_path / 'one'}") == 0
    assert train(*words, *DDP, f"output_dir={tmp_path / 'two'}") == 0
    one, two = (pd.read_csv(tmp_path / name / "history.csv") for name in ("one", "two"))
    assert list(two["stage"].unique()) == ["c1", "c2", "c3", "c4"]
    # A share's loss is a mean over its known labels, whose number differs a little.
    assert two["val_score"].to_numpy() == pytest.approx(one["val_score"].to_numpy(), rel=0.05)


@linux_only
def test_a_dead_follower_ends_the_run_which_then_resumes(tmp_path, monkeypatch, capfd):
    words = [*QUICK, *DDP, "trainer.max_epochs=3", "callbacks.checkpoint_every_s=0"]
    whole, cut = tmp_path / "whole", tmp_path / "cut"
    assert train(*words, f"output_dir={whole}") == 0

    def kill_follower(stage, epoch, index):
        if (epoch, index) == (2, 1):
            ranks._group.workers.processes[0].kill()

    with monkeypatch.context() as patch:
        patch.setattr(Stage, "training_step", before_each_step(kill_follower))
        assert train(*words, f"output_dir={cut}") == 1
    assert "process 1 of the distributed training ended with status -9" in capfd.readouterr().err
    assert ranks._group is None

    assert train(f"resume={cut}") == 0
    assert (cut / "predictions.csv").read_bytes() == (whole / "predictions.csv").read_bytes()

    # NCCL needs every process in this call. A follower's status is 0 only once it has made it.
    (follower,), destroy = ranks._group.workers.processes, torch.distributed.destroy_process_group
    with mock.patch.object(torch.distributed, "destroy_process_group", wraps=destroy) as leaving:
        ranks.dismiss()
    assert (leaving.call_count, follower.returncode) == (1, 0)


@linux_only
@pytest.mark.parametrize("launcher", ["torchrun", "srun"])
def test_processes_that_a_launcher_started_train_one_run(tmp_path, monkeypatch, capfd, launcher):
    """Both are given the variables that the launcher sets."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    shared = {"MASTER_PORT": str(port)}
    own = {
        "torchrun": "RANK={0} LOCAL_RANK={0} WORLD_SIZE=2 LOCAL_WORLD_SIZE=2 MASTER_ADDR=127.0.0.1",
        # As from `srun -n 2` on two machines.
        "srun": "SLURM_PROCID={0} SLURM_LOCALID=0 SLURM_NODEID={0} SLURM_NTASKS=2 "
        "SLURM_STEP_NUM_TASKS=2 SLURM_STEP_TASKS_PER_NODE=1(x2) SLURM_STEP_NODELIST=127.0.0.[1-2]",
    }[launcher]
    words = [*QUICK, *DDP[:2], "model=charge_cnn", "model.max_examples=200"]
    ranks.dismiss()
    monkeypatch.chdir(tmp_path)

    def note_rank(*_):
        (
            tmp_path / f"{torch.distributed.get_rank()} of {torch.distributed.get_world_size()}"
        ).touch()

    variables = [dict(pair.split("=") for pair in own.format(rank).split()) for rank in (0, 1)]
    assert exit_statuses(*(start_fork(words, note_rank, shared | one) for one in variables)) == [
        0,
        0,
    ]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0 of 2", "1 of 2", "outputs"]
    assert capfd.readouterr().out.count("Report:") == 1
    (folder,) = (tmp_path / "outputs").iterdir()
    assert (folder / "metrics.json").is_file()


@linux_only
def test_a_launched_process_that_loses_its_peer_ends_with_a_message(tmp_path, capfd):
    with socket.create_server(("127.0.0.1", 0)) as free:
        shared = {"MASTER_PORT": str(free.getsockname()[1]), "WORLD_SIZE": "2"}
    words = [*QUICK, *DDP[:2], "model=charge_cnn", f"output_dir={tmp_path}"]
    ranks.dismiss()

    def kill_leader(*_):
        if os.environ["RANK"] == "0":
            os.kill(os.getpid(), signal.SIGKILL)

    own = [{"RANK": rank, "LOCAL_RANK": rank, "LOCAL_WORLD_SIZE": "2"} for rank in "01"]
    processes = [start_fork(words, kill_leader, shared | one) for one in own]
    assert exit_statuses(*processes) == [-signal.SIGKILL, 1]
    (line,) = capfd.readouterr().err.splitlines()
    assert "another process of the distributed training ended" in line


@pytest.mark.processor
@pytest.mark.parametrize("model", NEURAL)
def test_mixed_precision_trains_on_the_cpu(tmp_path, monkeypatch, model):
    autocast = set()
    step = before_each_step(lambda *_: autocast.add(torch.is_autocast_enabled("cpu")))
    monkeypatch.setattr(Stage, "training_step", step)
    words = [*TINY, "trainer.max_epochs=1", "trainer.precision=bf16-mixed", f"model={model}"]
    words += ["data.options.n_cells=3"]
    assert train(*words, f"output_dir={tmp_path}") == 0
    assert autocast == {True}
    assert np.isfinite(pd.read_csv(tmp_path / "history.csv")["train_loss"]).all()


@pytest.mark.parametrize(
    ("gpus", "words", "cause"),
    [
        (0, ["trainer=gpu"], "finds no such GPU"),
        (0, ["trainer=ddp"], "finds no such GPU"),
        (2, ["trainer=ddp", "trainer.devices=[0,2]"], "finds 2 GPUs"),
        (0, ["trainer.devices=0"], "trainer.devices"),
    ],
)
def test_missing_hardware_gets_one_message(tmp_path, monkeypatch, capsys, gpus, words, cause):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert train(*words, f"output_dir={tmp_path / 'run'}") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "run").exists()
