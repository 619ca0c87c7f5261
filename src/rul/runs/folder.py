"""A run's folder. `config.yaml` is written first and `metrics.json` last, to mark it finished.

Reading one needs no torch.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from rul.errors import RulError
from rul.files import unescape_formula, write_text
from rul.runs.checksums import DataChecksums

FORMAT_VERSION = 1
CONFIG = "config.yaml"
PROVENANCE = "provenance.json"
CHECKSUMS = "data_checksums.json"
METRICS = "metrics.json"
HISTORY = "history.csv"
REPORT = "report.html"
CHECKPOINTS = "checkpoints"
SEEDS = "seeds.csv"
SWEEP = "sweep.yaml"  # marks the folder of a sweep, which is no run


def is_finished(folder: Path) -> bool:
    return (folder / METRICS).is_file()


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


def read_checksums(folder: Path) -> DataChecksums | None:
    """None for a run of release 0.1."""
    path = folder / CHECKSUMS
    if not path.is_file():
        return None
    try:
        return DataChecksums.model_validate_json(path.read_bytes())
    except ValueError:
        raise RulError(f"{path}: this file is damaged. Restore it, or train again.") from None


def read_table(path: Path) -> pd.DataFrame:
    text = dict.fromkeys(("cell_id", "split", "warning", "output"), unescape_formula)
    try:
        return pd.read_csv(path, converters=text)
    except (ValueError, FileNotFoundError):
        raise RulError(f"{path}: it is missing or damaged. Restore it, or train again.") from None
