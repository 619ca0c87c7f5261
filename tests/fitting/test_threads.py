import os

import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits
from torch import nn

from rul.fitting import threads
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.fitting.startup import heavy_imports
from rul.runs.data import load_splits
from rul.runs.training import fit
from tests.fitting.lines import points
from tests.simulated import simulated_once  # noqa: F401
from tests.small_runs import config_of

CORES = 4


@pytest.fixture(autouse=True)
def four_cores(monkeypatch):
    """Only the count is changed, so no thread is really started."""
    for name in (*threads._TORCH_VARIABLES, *threads._BLAS_VARIABLES):
        monkeypatch.delenv(name, raising=False)
    count = [CORES]
    monkeypatch.setattr(threads, "_torch_default", lambda: CORES)
    monkeypatch.setattr(torch, "get_num_threads", lambda: count[-1])
    monkeypatch.setattr(torch, "set_num_threads", count.append)


class Wide(Stage):
    """Its largest tensor has 8 examples of `width` values, of 4 bytes each."""

    def __init__(self, width):
        schedule = Schedule(max_epochs=1, batch_size=8, learning_rate=0.1)
        super().__init__(nn.Sequential(nn.Linear(1, width), nn.Dropout(), nn.Tanh()), schedule)
        self.steps = 0

    def loss(self, batch):
        self.steps += 1
        return self.network(batch[0]).mean()


SMALL, LARGE = 200_000, 300_000


def threads_for(module):
    with threads.for_network(module, points(20)):
        return torch.get_num_threads()


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_only_a_large_network_gets_every_core_and_keeps_them_for_its_predictions():
    with threads.limited():
        assert torch.get_num_threads() == 1
        assert threads_for(Wide(LARGE)) == torch.get_num_threads() == CORES
        assert threads_for(Wide(SMALL)) == torch.get_num_threads() == 1
    assert threads_for(Wide(SMALL)) == 1
    assert torch.get_num_threads() == CORES


@pytest.mark.parametrize(
    ("word", "expected"),
    [("model=dual_cnn", 1), ("model=charge_cnn", 1), ("experiment=dual_cnn_paper", CORES)],
)
def test_the_shipped_networks(tmp_path, word, expected):
    config, seen = config_of(tmp_path, word, "data=demo", "data.options.n_cells=3"), set()

    class Noting(Fitter):
        def _train(self, *_):
            seen.add(torch.get_num_threads())
            raise InterruptedError

    with pytest.raises(InterruptedError):
        fit(config.new_model(), load_splits(config.data), Noting())
    assert seen == {expected}


@pytest.mark.parametrize("variable", ["OMP_NUM_THREADS", "MKL_NUM_THREADS"])
def test_a_users_variable_holds(monkeypatch, variable):
    monkeypatch.setenv(variable, str(CORES))
    assert threads_for(Wide(SMALL)) == CORES


def test_a_users_call_of_set_num_threads_holds():
    torch.set_num_threads(3)
    assert threads_for(Wide(SMALL)) == threads_for(Wide(LARGE)) == 3


def test_a_roll_out_takes_one_thread_unless_the_user_says_otherwise():
    for given, expected in ((CORES, 1), (3, 3)):
        torch.set_num_threads(given)
        with threads.step_by_step():
            assert torch.get_num_threads() == expected
        assert torch.get_num_threads() == given


def test_a_worker_chooses_within_its_share():
    with threads.limited(), threads.limited(threads.allowance().shared_by(2)):
        assert [threads_for(Wide(width)) for width in (SMALL, LARGE)] == [1, 2]


@pytest.mark.skipif(not blas_threads(), reason="needs a BLAS whose threads can be set")
def test_blas_gets_one_thread_unless_the_user_says_otherwise(monkeypatch):
    with threadpool_limits(2, user_api="blas"):
        with threads.limited():
            assert blas_threads() == {1}
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
        with threads.limited():
            assert blas_threads() == {2}


def test_the_choice_leaves_no_trace_in_the_module_or_the_random_numbers():
    module = Wide(SMALL)
    before = torch.get_rng_state()
    threads_for(module)
    assert module.steps == 0
    assert torch.equal(torch.get_rng_state(), before)


def test_a_loss_that_needs_its_trainer_is_judged_by_the_weights(monkeypatch):
    monkeypatch.setattr(Wide, "loss", lambda self, batch: self.trainer)
    assert [threads_for(Wide(width)) for width in (LARGE, 8 * LARGE)] == [1, CORES]


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, "10000"), ({"GOMP_SPINCOUNT": "5"}, "5"), ({"OMP_WAIT_POLICY": "ACTIVE"}, None)],
)
def test_idle_threads_spin_briefly_unless_the_user_says_otherwise(monkeypatch, given, expected):
    monkeypatch.setattr(os, "environ", dict(given))
    with heavy_imports():
        assert os.environ.get("GOMP_SPINCOUNT") == expected
