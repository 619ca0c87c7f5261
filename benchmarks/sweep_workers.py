"""Trials per minute of two single-threaded workers against one. It needs two idle cores.

    python benchmarks/sweep_workers.py [--trials 12] data=mit data.root=PATH [other overrides]

Both train the same trials, a grid of learning rates, for ten epochs each and without pruning.
The time is that of the whole command, imports, reading and report included.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml


def trials_per_minute(workers: int, trials: int, overrides: list[str]) -> float:
    rates = np.geomspace(1e-3, 5e-3, trials).tolist()
    experiment = {
        "defaults": ["/sweep_defaults"],
        "model": {"schedule": {"max_epochs": 10, "patience": None}},
        "sweep": {
            "sampler": "grid",
            "pruning": False,
            "n_trials": trials,
            "workers": workers,
            "space": {"model.schedule.learning_rate": rates},
        },
    }
    threads = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "grid.yaml"
        file.write_text(yaml.safe_dump(experiment))
        words = [f"experiment={file}", f"output_dir={folder}/sweep", *overrides]
        started_s = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, "-m", "rul.train", *words], env=os.environ | threads, text=True
        )
        elapsed_s = time.perf_counter() - started_s
    if f"{trials} trials: {trials} complete" not in printed:
        raise SystemExit(f"some trials failed:\n{printed}")
    print(f"{workers} worker(s): {elapsed_s:.1f} s, {60 * trials / elapsed_s:.1f} trials a minute")
    return 60 * trials / elapsed_s


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=12)
    parser.add_argument("overrides", nargs="*")
    arguments = parser.parse_args()
    # Two go first, so that a cold cache counts against them.
    two, one = (trials_per_minute(n, arguments.trials, arguments.overrides) for n in (2, 1))
    print(f"two workers against one: {two / one:.2f} times")


if __name__ == "__main__":
    main()
