"""Workers on stand-in GPUs: trials train nothing, and fail as CUDA would make them."""

import pandas as pd
import pytest
import torch

from rul.sweeps import gpu_faults, sweep
from rul.sweeps import trial as trials
from rul.sweeps.objective import Objective
from tests.interruptions import TINY, linux_only, train
from tests.simulated import simulated_once  # noqa: F401

pytestmark = linux_only
FULL = torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 20.00 MiB.")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """`run(error_of, *words)`, where `error_of(gpu, trial)` gives the error to raise, or None."""
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(Objective, "score", lambda self, model: 1.0)
    monkeypatch.setattr(sweep, "write_report", lambda outcome, splits: None)
    run_trial, now = sweep.run_trial, {}

    def noting(study, trial, splits, objective, device, **options):
        now.update(gpu=device, trial=trial.number)
        with (tmp_path / f"gpu {device}").open("a") as log:
            print(trial.number, file=log)
        return run_trial(study, trial, splits, objective, device, **options)

    monkeypatch.setattr(sweep, "run_trial", noting)

    def run(error_of, *words):
        def fit(*_):
            if error := error_of(**now):
                raise error

        monkeypatch.setattr(trials, "fit", fit)
        folder = tmp_path / "sweep"
        status = train(*TINY, "sweep=charge_cnn", "trainer=gpu", f"output_dir={folder}", *words)
        return status, pd.read_csv(folder / "trials.csv")

    return run


@pytest.mark.parametrize("n_trials", [1, 4])
def test_the_other_gpu_takes_the_trials_of_one_that_is_full(run, tmp_path, n_trials):
    status, table = run(lambda gpu, trial: FULL if gpu == 0 else None, f"sweep.n_trials={n_trials}")
    assert status == 0
    assert list(table["state"]) == ["complete"] * n_trials
    assert list(table["attempts"]) == [1] * n_trials
    assert len((tmp_path / "gpu 0").read_text().split()) <= 2


def test_without_any_free_gpu_the_sweep_fails_and_the_same_command_goes_on(run, capfd):
    words = "sweep.n_trials=5", "trainer.devices=[1]"
    for _ in range(2):
        status, before = run(lambda gpu, trial: FULL if trial else None, *words)
        assert status == 1
        assert list(before["state"]) == ["complete", "waiting", "waiting"]
        retirement, error = capfd.readouterr().err.splitlines()
        assert "GPU 1 stops and requeues 2 trials: OutOfMemoryError" in retirement
        assert "4 trials to go" in error
    status, after = run(lambda gpu, trial: None, *words)
    assert status == 0
    assert list(after["state"]) == ["complete"] * 5
    pd.testing.assert_frame_equal(after.filter(like="model.")[:3], before.filter(like="model."))


@pytest.mark.parametrize(
    ("error", "mostly_free", "expected_order"),
    [
        (FULL, False, "0 1 2 1 3"),
        (FULL, True, "0 1 2 3"),
        (RuntimeError("CUDA error: device-side assert triggered"), False, "0 1 2 3"),
    ],
)
def test_a_trial_that_is_itself_at_fault_fails_alone(
    run, tmp_path, monkeypatch, error, mostly_free, expected_order
):
    monkeypatch.setattr(gpu_faults, "is_mostly_free", lambda device: mostly_free)
    spoilt = []

    def error_of(gpu, trial):
        spoilt.extend([error] * (trial == 1 and error is not FULL))
        return error if trial == 1 or spoilt else None

    status, table = run(error_of, "sweep.n_trials=4", "trainer.devices=[0]")
    assert status == 0
    assert list(table["state"]) == ["complete", "failed", "complete", "complete"]
    assert (tmp_path / "gpu 0").read_text().split() == expected_order.split()


@pytest.mark.parametrize(
    ("error", "of_the_gpu"),
    [
        (RuntimeError("CUDA error: out of memory"), True),
        (RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable"), True),
        (RuntimeError("cuDNN error: CUDNN_STATUS_NOT_INITIALIZED"), True),
        (RuntimeError("MPS backend out of memory (MPS allocated: 9 GB)"), True),
        (RuntimeError("mat1 and mat2 shapes cannot be multiplied"), False),
        (MemoryError(), False),
    ],
)
def test_which_errors_may_be_the_gpus(error, of_the_gpu):
    assert gpu_faults.is_device_fault(error) == of_the_gpu


def test_a_gpu_is_mostly_free_if_over_half_of_it_is(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    monkeypatch.setattr(torch.cuda, "empty_cache", lambda: None)
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: ([39, 41][device], 80))
    assert [gpu_faults.is_mostly_free(device) for device in (0, 1)] == [False, True]
