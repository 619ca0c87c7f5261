"""How fast the dual CNN trains.

    python -m benchmarks.train_speed overhead MIT_FOLDER   # an epoch against a bare PyTorch loop
    python -m benchmarks.train_speed tuning MIT_FOLDER     # what each speed setting is worth
    python -m benchmarks.train_speed paper MIT_FOLDER RUN  # against a run of dual_cnn_paper
    python -m benchmarks.train_speed scaling               # at ten times the cells

Times are processor seconds on one thread.
"""

import copy
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from rul.configs.composing import quoted
from rul.fitting.fitter import Fitter
from rul.fitting.progress import Observer
from rul.runs.data import load_splits
from rul.runs.progress_display import ProgressBar
from rul.runs.run import run
from rul.runs.training import fit
from tests.small_runs import config_of

EPOCHS = 16


class Clock(Observer):
    def __init__(self):
        self.ends_s, self.scores = [], []

    def epoch_ended(self, epoch, module):
        self.ends_s.append(time.process_time())
        self.scores.append(epoch.score)


class Captured(Exception):
    pass


class CapturingFitter(Fitter):
    """Hands over the module and the examples in place of training them."""

    def fit(self, stage, module, train, val):
        raise Captured(module, train, val)


def on_mit(root, *overrides):
    config = config_of("unused", *overrides, "data=mit", quoted("data.root", root))
    return config, load_splits(config.data)


def capture(config, splits):
    try:
        fit(config.new_model(), splits, CapturingFitter().start())
    except Captured as captured:
        return captured.args


def bare_steps(module, optimiser, examples, batches):
    for positions in batches:
        optimiser.zero_grad()
        module.loss(examples[positions]).backward()
        optimiser.step()


def overhead(root):
    """Bare epochs run between ours, so that both meet the same state of the machine."""
    config, splits = on_mit(root, f"trainer.max_epochs={EPOCHS}", "model.schedule.patience=null")
    module, train, val = capture(config, splits)
    optimiser, size = torch.optim.AdamW(module.parameters(), fused=True), module.schedule.batch_size
    bare_s = []

    class BareEpoch(Clock):
        def epoch_ended(self, epoch, _):
            super().epoch_ended(epoch, module)
            bare_steps(module.train(), optimiser, train, torch.randperm(len(train)).split(size))
            with torch.no_grad():
                for positions in torch.arange(len(val)).split(4 * size):
                    module.eval().validate(val[positions])
            bare_s.append(time.process_time() - self.ends_s[-1])

    clock = BareEpoch()
    with tempfile.TemporaryDirectory() as scratch:
        fitter = Fitter(
            trainer=config.trainer,
            checkpoints=Path(scratch),
            checkpoint_every_s=config.callbacks.checkpoint_every_s,
            observers=[ProgressBar(), clock],
        )
        fit(config.new_model(), splits, fitter.start())
    ours_s, bare = np.mean((np.diff(clock.ends_s) - bare_s[:-1])[1:]), np.mean(bare_s[1:])
    print(f"epoch: {ours_s:.3f} s, bare loop {bare:.3f} s, ratio {ours_s / bare:.2f}")


def tuning(root):
    for preset, steps in (("model=dual_cnn", 100), ("experiment=dual_cnn_paper", 4)):
        module, train, _ = capture(*on_mit(root, preset))
        batches = torch.randint(len(train), (steps + 1, module.schedule.batch_size))
        seconds = {}
        for variant in ("as shipped", "unfused optimiser", "channels first", "bf16"):
            changed = copy.deepcopy(module).train()
            if variant == "channels first":
                changed.to(memory_format=torch.contiguous_format)
                changed.network.register_forward_pre_hook(lambda _, x: (x[0].contiguous(), x[1]))
            optimiser = torch.optim.AdamW(changed.parameters(), fused="unfused" not in variant)
            with torch.autocast("cpu", torch.bfloat16, variant == "bf16", cache_enabled=False):
                bare_steps(changed, optimiser, train, batches[:1])
                started_s = time.process_time()
                bare_steps(changed, optimiser, train, batches[1:])
            seconds[variant] = time.process_time() - started_s
        base_s = seconds.pop("as shipped")
        ratios = ", ".join(f"{name} {value / base_s:.2f}" for name, value in seconds.items())
        print(f"{preset}: {batches[1:].numel() / base_s:.0f} windows/s; time with {ratios}")
        # Overlapping windows could share this layer, which bounds what that would save.
        started_s = time.process_time()
        for positions in batches[1:]:
            made = module.network.curve_branch[0](train[positions][0])
            made.backward(made.detach())
        print(f"  first convolution: {(time.process_time() - started_s) / base_s:.0%} of a step")


def paper(root, paper_run):
    """The preset's curve comes from its finished run; its epochs are timed here."""
    curve = pd.read_csv(Path(paper_run) / "history.csv")["val_score"]
    clocks = {}
    for name, overrides in (
        ("paper", ["experiment=dual_cnn_paper", "trainer.max_epochs=2"]),
        ("default", ["model=dual_cnn"]),
    ):
        config, splits = on_mit(root, *overrides)
        clock, started_s = Clock(), time.process_time()
        fit(config.new_model(), splits, Fitter(trainer=config.trainer, observers=[clock]).start())
        clocks[name] = np.array(clock.ends_s) - started_s, np.array(clock.scores)
    (first_s, second_s), _ = clocks["paper"]
    paper_s = first_s + curve.argmin() * (second_s - first_s)
    print(f"paper preset: val MAE {curve.min():.1f} at epoch {curve.argmin() + 1}, {paper_s:.0f} s")
    ends_s, scores = clocks["default"]
    reached_s = ends_s[scores <= curve.min()].min(initial=np.inf)
    print(
        f"default: best {scores.min():.1f}; as good after {reached_s:.1f} s, "
        f"ratio {reached_s / paper_s:.3f}"
    )


def scaling():
    measured = []
    for cells in (12, 120):
        command = [sys.executable, "-m", "benchmarks.train_speed", "one_size", str(cells)]
        measured.append(json.loads(subprocess.run(command, check=True, capture_output=True).stdout))
        print(f"{cells} simulated cells: {measured[-1][0]:.1f} s, {measured[-1][1]:.0f} MB")
    print("ratios: time {:.1f}, memory {:.1f}".format(*np.divide(measured[1], measured[0])))


def one_size(cells):
    """A whole run, simulation included; the memory is the peak above that after the imports."""

    def peak_mb():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    before_mb, started_s = peak_mb(), time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        size = f"data.options.n_cells={cells}"
        run(config_of(scratch, size, "trainer.max_epochs=5", "intervals.min_cells=0"))
    print(json.dumps([time.process_time() - started_s, peak_mb() - before_mb]))


if __name__ == "__main__":
    torch.set_num_threads(1)
    parts = {part.__name__: part for part in (overhead, tuning, paper, scaling, one_size)}
    parts[sys.argv[1]](*sys.argv[2:])
