"""A run's folder. `config.yaml` is written first and `metrics.json` last, to mark it finished."""

import json
import platform
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

import yaml

from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.files import write_csv, write_json, write_text
from rul.prediction.result import Result
from rul.runs.config import RunConfig
from rul.runs.data import fingerprint

FORMAT_VERSION = 1
CONFIG = "config.yaml"
PROVENANCE = "provenance.json"
METRICS = "metrics.json"
HISTORY = "history.csv"
REPORT = "report.html"

_PACKAGES = ("rul", "torch", "lightning", "numpy", "pandas", "scipy", "scikit-learn")


def is_finished(folder: Path) -> bool:
    return (folder / METRICS).is_file()


def refuse_if_used(folder: Path) -> None:
    if is_finished(folder):
        raise RulError(f"{folder}: a finished run is already there. Choose another output_dir.")
    if (folder / CONFIG).is_file():
        raise RulError(
            f"{folder}: an unfinished run is already there. "
            f"Continue it with resume={folder}, or choose another output_dir."
        )


def begin(config: RunConfig, splits: Splits) -> None:
    """Record what is run, and on what. A resumed run must find the data as it was."""
    folder, digest = config.folder, fingerprint(splits.cells)
    if (folder / CONFIG).is_file():
        if read_json(folder / PROVENANCE).get("data_fingerprint") != digest:
            raise RulError(
                f"{folder}: the data has changed since this run began. "
                "Restore the data, or start a new run."
            )
        return
    provenance = {
        "format_version": FORMAT_VERSION,
        "versions": {"python": platform.python_version()} | {p: version(p) for p in _PACKAGES},
        "git_commit": _git_commit(),
        "data_fingerprint": digest,
        "splits": {cell.cell_id: cell.split for cell in splits.cells},
    }
    write_json(folder / PROVENANCE, provenance)
    values = config.model_dump(mode="json")
    if config.data.root:
        values["data"]["root"] = str(Path(config.data.root).expanduser().resolve())
    write_text(folder / CONFIG, yaml.safe_dump(values, sort_keys=False, allow_unicode=True))


def finish(folder: Path, result: Result) -> None:
    result.write_tables(folder)
    if len(result.history):
        write_csv(folder / HISTORY, result.history)
    write_json(folder / PROVENANCE, read_json(folder / PROVENANCE) | result.durations_s)
    write_json(folder / METRICS, result.metrics)


def read_config(folder: Path) -> dict[str, Any]:
    try:
        values = yaml.safe_load((folder / CONFIG).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise RulError(f"{folder}: it has no {CONFIG}. Name the folder of a run.") from None
    except yaml.YAMLError:
        values = None
    if not isinstance(values, dict):
        raise RulError(f"{folder / CONFIG}: this file is damaged. Restore it, or train again.")
    return values


def read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError, FileNotFoundError):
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
