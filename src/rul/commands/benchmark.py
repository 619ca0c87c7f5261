"""Run models on datasets with several seeds, and write one results table. Resumable."""

import argparse
import re
from pathlib import Path

from rul.errors import RulError
from rul.fitting.startup import heavy_imports


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        required=True,
        type=Path,
        metavar="DIR",
        help="where to write; runs already there are kept, and stay in the table",
    )
    parser.add_argument(
        "--models", nargs="+", metavar="NAME", help="default: all; for labs, general"
    )
    parser.add_argument(
        "--data",
        nargs="+",
        default=["mit", "calce", "nasa"],
        metavar="NAME[=PATH]",
        help="default: mit calce nasa; without a path, a dataset is downloaded. Any other name "
        "stands for your own files. labs=PATH scores laboratories that were left out whole",
    )
    parser.add_argument(
        "--seeds", nargs="+", type=_seed, default=[0, 1, 2], metavar="N", help="default: 0 1 2"
    )
    parser.add_argument(
        "--set", nargs="+", default=[], metavar="KEY=VALUE", help="Hydra overrides for each run"
    )


def run(arguments: argparse.Namespace) -> int:
    named = [entry.partition("=") for entry in arguments.data]
    datasets = {name: Path(root) if root else None for name, _, root in named}
    if len(datasets) < len(named):
        raise RulError("--data names a dataset twice. Give each copy an --out of its own.")
    if odd := [name for name in datasets if not re.fullmatch(r"\w[\w.-]*", name)]:
        raise RulError(f"--data {odd[0]}: a name takes letters and digits. Give NAME=PATH.")
    overrides = ["callbacks.progress_bar=false", *arguments.set]
    if "labs" in datasets:
        _run_laboratories(arguments, datasets.pop("labs"), overrides)
    return _run_grid(arguments, datasets, overrides) if datasets else 0


def _run_laboratories(
    arguments: argparse.Namespace, root: Path | None, overrides: list[str]
) -> None:
    with heavy_imports():
        from rul.benchmark.laboratories.folds import MODELS, held_out_answers, pretraining_config
        from rul.benchmark.laboratories.tables import write_tables

    named = arguments.models or ["general"]
    if not set(named) & set(MODELS):
        raise RulError(
            f"--data labs scores {', '.join(MODELS)}. For another model name one laboratory, as "
            "in --data hust=PATH, or run rul train data=labs."
        )
    models = [name for name in MODELS if name in named or name == "mean_life"]
    config = pretraining_config(root, overrides)
    answers = held_out_answers(arguments.out / "laboratories", config, models)
    print(write_tables(arguments.out, answers, config.data.suggests["set_aside"]))
    print(f"Tables: {(arguments.out / 'laboratories.md').resolve()}")


def _run_grid(
    arguments: argparse.Namespace, datasets: dict[str, Path | None], overrides: list[str]
) -> int:
    with heavy_imports():
        from rul.benchmark.grid import RUNS, run_grid
        from rul.benchmark.table import results_table, write_results
        from rul.models.registry import model_names

    models = arguments.models or model_names()
    failures = run_grid(arguments.out, models, datasets, arguments.seeds, overrides)
    table = results_table(arguments.out / RUNS)
    if table.empty:
        raise RulError("no run gave a score on test cells. See the messages above.")
    print(write_results(arguments.out, table))
    print(f"Table: {(arguments.out / 'results.md').resolve()}")
    return 1 if failures else 0


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"{text!r} is not a seed: give 0 or more")
    return int(text)
