"""A run's folder. `config.yaml` is written first and `metrics.json` last, to mark it finished.

Reading one needs no torch.
"""

import json
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import yaml

from rul.errors import RulError
from rul.files import unescape_formula, write_csv, write_json, write_text

if TYPE_CHECKING:
    from rul.datamodules.splits import Splits
    from rul.prediction.result import Result
    from rul.runs.config import RunConfig

FORMAT_VERSION = 1
CONFIG = "config.yaml"
PROVENANCE = "provenance.json"
METRICS = "metrics.json"
HISTORY = "history.csv"
REPORT = "report.html"
CHECKPOINTS = "checkpoints"
SEEDS = "seeds.csv"
SWEEP = "sweep.yaml"  # marks the folder of a sweep, which is no run

_PACKAGES = ("rul", "torch", "lightning", "numpy", "pandas", "scipy", "scikit-learn")


def is_finished(folder: Path) -> bool:
    return (folder / METRICS).is_file()


def begin(config: "RunConfig", splits: "Splits") -> None:
    """Record what is run, and on what. A resumed run must find the data as it was."""
    from rul.runs.data import fingerprint

    folder = config.folder
    provenance = {
        "format_version": FORMAT_VERSION,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "git_commit": _git_commit(),
        "data_fingerprint": fingerprint(splits.cells),
        "splits": {cell.cell_id: cell.split for cell in splits.cells},
    }
    if not (folder / CONFIG).is_file():
        write_json(folder / PROVENANCE, provenance)
    elif any(
        read_json(folder / PROVENANCE).get(key) != provenance[key]
        for key in ("data_fingerprint", "splits")
    ):
        raise RulError(
            f"{folder}: the data has changed since this run began. "
            "Restore the data, or start a new run."
        )
    write_yaml(folder / CONFIG, config.stored_values())


def finish(folder: Path, result: "Result") -> None:
    result.write_tables(folder)
    if len(result.history):
        write_csv(folder / HISTORY, result.history)
    write_json(folder / PROVENANCE, read_json(folder / PROVENANCE) | result.durations_s)
    write_json(folder / METRICS, result.metrics)


def write_yaml(path: Path, values: dict[str, Any]) -> None:
    write_text(path, yaml.safe_dump(values, sort_keys=False, allow_unicode=True))


def read_config(folder: Path, name: str = CONFIG) -> dict[str, Any]:
    try:
        values = yaml.safe_load((folder / name).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise RulError(f"{folder}: it has no {name}. Name the folder of a run.") from None
    except yaml.YAMLError:
        values = None
    if not isinstance(values, dict):
        raise RulError(f"{folder / name}: this file is damaged. Restore it, or train again.")
    return values


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, FileNotFoundError):
        raise RulError(f"{path}: it is missing or damaged. Restore it, or train again.") from None


def read_table(path: Path) -> pd.DataFrame:
    text = dict.fromkeys(("cell_id", "split", "warning", "output"), unescape_formula)
    try:
        return pd.read_csv(path, converters=text)
    except (ValueError, FileNotFoundError):
        raise RulError(f"{path}: it is missing or damaged. Restore it, or train again.") from None


def _git_commit() -> str | None:
    """The commit of rul's own checkout; None for an installed package."""
    checkout = Path(__file__).parents[3]
    if not (checkout / ".git").exists():
        return None
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        done = subprocess.run(command, cwd=checkout, capture_output=True, text=True, check=False)
    except OSError:
        return None
    return done.stdout.strip() or None
