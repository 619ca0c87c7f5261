"""Two runs at once against one, and the paper's network against its time with every thread.

    python benchmarks/shared_cores.py [--before] [overrides, such as data=mit data.root=PATH]

It needs idle cores, and takes about two minutes. The overrides go to the two runs at once.
`--before` also times those with torch's own choice of threads, which can take many minutes.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHOICES = ("OMP_", "GOMP_", "MKL_", "OPENBLAS_", "VECLIB_", "BLIS_")
UNSET = {name: value for name, value in os.environ.items() if not name.startswith(CHOICES)}
PAPER = ("experiment=dual_cnn_paper", "data=demo", "data.options.n_cells=3", "trainer.max_epochs=6")


def torchs_own_choice() -> dict[str, str]:
    command = [sys.executable, "-c", "import torch; print(torch.get_num_threads())"]
    threads = subprocess.check_output(command, env=UNSET, text=True).strip()
    return UNSET | {"OMP_NUM_THREADS": threads, "GOMP_SPINCOUNT": "300000"}


def at_once(runs: int, words: list[str], environment: dict[str, str]) -> tuple[float, float]:
    """Seconds until the last command has ended, and the longest time that one trained."""
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch) / str(number) for number in range(runs)]
        command = [sys.executable, "-m", "rul.train", *words, "callbacks.progress_bar=false"]
        started_s = time.perf_counter()
        processes = [
            subprocess.Popen(
                [*command, f"output_dir={folder}"], env=environment, stdout=subprocess.DEVNULL
            )
            for folder in folders
        ]
        statuses = [process.wait() for process in processes]
        elapsed_s = time.perf_counter() - started_s
        if any(statuses):
            raise SystemExit("a run failed")
        return elapsed_s, max(map(training_s, folders))


def training_s(folder: Path) -> float:
    return json.loads((folder / "provenance.json").read_text())["train_s"]


def two_against_one(name: str, words: list[str], environment: dict[str, str]) -> None:
    wall_s, processor_s = [], []
    for runs in (1, 2):
        before_s = sum(os.times()[2:4])
        wall_s.append(at_once(runs, words, environment)[0])
        processor_s.append((sum(os.times()[2:4]) - before_s) / runs)
    for what, (one_s, two_s) in (("by the clock", wall_s), ("processor time each", processor_s)):
        ratio = two_s / one_s
        print(f"{name}, {what}: one {one_s:.1f} s, two at once {two_s:.1f} s: {ratio:.2f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", action="store_true")
    parser.add_argument("overrides", nargs="*")
    arguments = parser.parse_args()
    words, every_thread = ["model=dual_cnn", *arguments.overrides], torchs_own_choice()

    # In the order ABBA, so that a drift counts against neither. This also warms the file cache.
    order = (UNSET, every_thread, every_thread, UNSET)
    first, second, third, fourth = (at_once(1, list(PAPER), one)[1] for one in order)
    ours_s, torchs_s = (first + fourth) / 2, (second + third) / 2
    print(
        f"dual_cnn_paper trains in {ours_s:.1f} s, and in {torchs_s:.1f} s with torch's own "
        f"threads: {ours_s / torchs_s:.2f} times"
    )
    two_against_one("dual_cnn", words, UNSET)
    if arguments.before:
        two_against_one("with torch's own threads", words, every_thread)


if __name__ == "__main__":
    main()
