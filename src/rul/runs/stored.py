"""Finding finished runs and reading what a comparison needs of them, without torch."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd

from rul.errors import RulError
from rul.evaluation.comparison import SeedRun
from rul.runs import folder as run_folder
from rul.runs.checksums import DataChecksums

_MAX_SEARCH_DEPTH = 4
_NEEDED_COLUMNS = {"cell_id", "split", "cycle", "rul_true", "rul_pred", "rul_baseline"}


def read_runs(paths: Sequence[Path]) -> tuple[list[SeedRun], list[str]]:
    """The runs in or under `paths`, an entry a seed, and notes on what was left out."""
    found: dict[Path, None] = {}
    notes = []
    for path in paths:
        if not path.is_dir():
            raise RulError(
                f"{path}: it is not a folder. Name the folder of a run or of a multirun."
            )
        folders = _run_folders(path, _MAX_SEARCH_DEPTH)
        if not folders and (path / run_folder.SWEEP).is_file():
            raise RulError(
                f"{path}: it holds a sweep, whose report.html compares its trials. "
                f"Train experiment={path / 'best.yaml'}, and compare that run."
            )
        if not folders:
            raise RulError(f"{path}: it holds no run. Name a folder that rul train wrote.")
        found |= dict.fromkeys(folder.resolve() for folder in folders)
    finished = [folder for folder in found if run_folder.is_finished(folder)]
    if not finished:
        first = next(iter(found))
        raise RulError(f"{first}: this run has not finished. Continue it with resume={first}.")
    top = Path(os.path.commonpath([folder.parent for folder in found]))
    if unfinished := [str(f.relative_to(top)) for f in found if f not in finished]:
        notes.append(f"Left out as unfinished: {', '.join(unfinished)}.")
    runs = [
        run
        for folder, data_id in zip(finished, _data_ids(finished), strict=True)
        for run in _read(folder, str(folder.relative_to(top)), data_id)
    ]
    return runs, notes


def is_run(folder: Path) -> bool:
    return (folder / run_folder.CONFIG).is_file() and (folder / run_folder.PROVENANCE).is_file()


def _run_folders(folder: Path, depth: int) -> list[Path]:
    if is_run(folder):
        return [folder]
    if not depth:
        return []
    inside = [path for path in folder.iterdir() if path.is_dir() and path.name[0] != "."]
    return [run for path in sorted(inside, key=_job_order) for run in _run_folders(path, depth - 1)]


def _job_order(path: Path) -> tuple[int, str]:
    """Job 10 of a multirun comes after job 9."""
    number = path.name.partition("_")[0]
    return int(number) if number.isdecimal() else 0, path.name


class _StoredData(NamedTuple):
    checksums: DataChecksums | None
    legacy_fingerprint: object
    settings: dict[str, Any]

    def equals(self, other: Self) -> bool:
        if self.checksums and other.checksums:
            return self.checksums.difference(other.checksums) is None
        # The hash of simulated cells depends on the processor, but their settings define them.
        is_same_simulation = self.settings.get("name") == "demo" and self.settings == other.settings
        return is_same_simulation or self.legacy_fingerprint == other.legacy_fingerprint


def _data_ids(folders: Sequence[Path]) -> list[int]:
    """For each run, a number that it shares with the runs on the same data."""
    distinct: list[_StoredData] = []
    ids = []
    for folder in folders:
        settings = run_folder.read_config(folder).get("data")
        settings = settings if isinstance(settings, dict) else {}
        data = _StoredData(
            run_folder.read_checksums(folder),
            run_folder.read_json(folder / run_folder.PROVENANCE).get("data_fingerprint"),
            {
                key: value
                for key, value in settings.items()
                if value is not None and key not in ("split", "suggests")
            },
        )
        ids.append(next((at for at, one in enumerate(distinct) if one.equals(data)), len(distinct)))
        if ids[-1] == len(distinct):
            distinct.append(data)
    return ids


def _read(folder: Path, name: str, data_id: int) -> list[SeedRun]:
    config = run_folder.read_config(folder)
    provenance = run_folder.read_json(folder / run_folder.PROVENANCE)
    metrics = run_folder.read_json(folder / run_folder.METRICS)
    predictions = run_folder.read_table(folder / "predictions.csv")
    if provenance.get("format_version") != run_folder.FORMAT_VERSION:
        raise RulError(f"{folder}: another version of rul wrote this run. Upgrade rul.")
    if not (
        all(isinstance(config.get(group), dict) for group in ("model", "data"))
        and all("/" in key and isinstance(value, int | float) for key, value in metrics.items())
        and set(predictions) >= _NEEDED_COLUMNS
    ):
        raise RulError(f"{folder}: this run's files are damaged. Restore them, or train again.")
    if not (folder / run_folder.SEEDS).is_file():
        seed = config.get("seed", 0)
        return [
            SeedRun(name, data_id, seed, config, provenance, metrics, predictions, _history(folder))
        ]
    flags = {key: value for key, value in metrics.items() if key.startswith("run/")}
    runs = []
    for _, row in run_folder.read_table(folder / run_folder.SEEDS).iterrows():
        seed, repeats = int(row["seed"]), folder / "repeats"
        first = next(repeats.glob(f"seed{seed}_fold1"), repeats / f"seed{seed}")
        scores = row.drop("seed").dropna().to_dict() | flags
        rows = predictions[predictions["seed"] == seed]
        runs.append(SeedRun(name, data_id, seed, config, provenance, scores, rows, _history(first)))
    return runs


def _history(folder: Path) -> pd.DataFrame:
    path = folder / run_folder.HISTORY
    return run_folder.read_table(path) if path.is_file() else pd.DataFrame()
