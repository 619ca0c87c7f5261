"""Recording what a run was trained on and with, and checking that when it resumes."""

import platform
import subprocess
from importlib.metadata import version
from pathlib import Path
from typing import Any

from rul import __version__
from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.files import write_csv, write_json, write_text
from rul.prediction.result import Result
from rul.runs.checksums import DataChecksums
from rul.runs.config import RunConfig
from rul.runs.folder import (
    CHECKSUMS,
    CONFIG,
    FORMAT_VERSION,
    HISTORY,
    METRICS,
    PROVENANCE,
    read_checksums,
    read_json,
    write_yaml,
)
from rul.runs.legacy_fingerprint import TRUST_HINT, is_legacy_data, legacy_fingerprint

_PACKAGES = ("torch", "lightning", "numpy", "pandas", "scipy", "scikit-learn")


def begin_run(config: RunConfig, splits: Splits) -> None:
    """Record what is run, and on what. A resumed run must find the data as it was."""
    folder, checksums = config.folder, DataChecksums.of(splits.cells)
    is_resumed = (folder / CONFIG).is_file()
    if is_resumed:
        _refuse_other_data(config, splits, checksums)
    else:
        write_json(folder / PROVENANCE, _provenance(splits))
    if not (is_resumed and (folder / CHECKSUMS).is_file()):
        write_text(folder / CHECKSUMS, checksums.model_dump_json())
    write_yaml(folder / CONFIG, config.stored_values())


def finish_run(folder: Path, result: Result) -> None:
    result.write_tables(folder)
    if len(result.history):
        write_csv(folder / HISTORY, result.history)
    write_json(folder / PROVENANCE, read_json(folder / PROVENANCE) | result.durations_s)
    write_json(folder / METRICS, result.metrics)


def _provenance(splits: Splits) -> dict[str, Any]:
    versions = {"python": platform.python_version(), "rul": __version__}
    return {
        "format_version": FORMAT_VERSION,
        "versions": versions | {name: version(name) for name in _PACKAGES},
        "git_commit": _git_commit(),
        # By this, `rul compare` matches the run with those of release 0.1.
        "data_fingerprint": legacy_fingerprint(splits.cells),
        "splits": {cell.cell_id: cell.split for cell in splits.cells},
    }


def _refuse_other_data(config: RunConfig, splits: Splits, checksums: DataChecksums) -> None:
    folder = config.folder
    provenance, stored = read_json(folder / PROVENANCE), read_checksums(folder)
    changed = f"{folder}: the data has changed since this run began"
    remedy = "Restore the data, or start a new run."
    if stored and (difference := stored.difference(checksums)):
        raise RulError(f"{changed}: {difference}. {remedy}")
    if provenance.get("splits") != {cell.cell_id: cell.split for cell in splits.cells}:
        raise RulError(f"{changed}: the splits hold other cells. {remedy}")
    if not stored and not is_legacy_data(
        provenance.get("data_fingerprint"), [splits.cells], config.data.name
    ):
        raise RulError(f"{changed}. {remedy} {TRUST_HINT}")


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
