"""Recording what a run was trained on and with, and checking that when it resumes."""

import platform
import subprocess
from importlib.metadata import version
from pathlib import Path

from rul import __version__
from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.files import write_csv, write_json
from rul.prediction.result import Result
from rul.runs.config import RunConfig
from rul.runs.data import fingerprint
from rul.runs.folder import (
    CONFIG,
    FORMAT_VERSION,
    HISTORY,
    METRICS,
    PROVENANCE,
    read_json,
    write_yaml,
)

_PACKAGES = ("torch", "lightning", "numpy", "pandas", "scipy", "scikit-learn")


def begin_run(config: RunConfig, splits: Splits) -> None:
    """Record what is run, and on what. A resumed run must find the data as it was."""
    folder = config.folder
    provenance = {
        "format_version": FORMAT_VERSION,
        "versions": {"python": platform.python_version(), "rul": __version__}
        | {name: version(name) for name in _PACKAGES},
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


def finish_run(folder: Path, result: Result) -> None:
    result.write_tables(folder)
    if len(result.history):
        write_csv(folder / HISTORY, result.history)
    write_json(folder / PROVENANCE, read_json(folder / PROVENANCE) | result.durations_s)
    write_json(folder / METRICS, result.metrics)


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
