"""Running `rul train` here, or in a forked process that gets a signal in the middle of an epoch."""

import multiprocessing
import os
import signal
import sys
import time
from pathlib import Path

import pytest
import torch

from rul.fitting.stage import Stage
from tests.command_line import train

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="forks, and reads /proc")
TINY = ("data.options.n_cells=6", "intervals.min_cells=0", "callbacks.progress_bar=false")


def before_each_step(action):
    """A `training_step` that first calls `action(stage name, epoch from 1, batch index)`."""
    step = Stage.training_step

    def training_step(self, batch, index):
        action(self.trainer.callbacks[0].stage, self.current_epoch + 1, index)
        return step(self, batch, index)

    return training_step


def start_fork(words, action=lambda *_: None, environment=None):
    """`rul train` in a process that has no imports to do, with `action` before each step."""

    def child():
        os.environ.update(environment or {})
        # A shell starts background jobs with Ctrl-C ignored.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        torch.set_num_threads(1)
        Stage.training_step = before_each_step(action)
        status = train(*words)
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(status)

    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    return process


def exit_statuses(*processes):
    # Not join(), which would also wait for any orphan that has inherited a process's pipe.
    try:
        assert eventually(lambda: all(p.exitcode is not None for p in processes), seconds=300)
    finally:
        for process in processes:
            process.kill()
    return [process.exitcode for process in processes]


def forked(words, action):
    return exit_statuses(start_fork(words, action))[0]


def interrupted(words, stage, epoch, how=signal.SIGKILL):
    def action(*now):
        if now == (stage, epoch, 1):
            os.kill(os.getpid(), how)

    return forked(words, action)


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
    return condition()


@pytest.fixture(autouse=True)
def one_thread_and_no_report(monkeypatch):
    """Sums depend on the number of threads, and a forked process can have only one."""
    monkeypatch.setattr("rul.runs.run.write_run_report", lambda path, result: None)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(threads)
