"""The scores of metrics.json as tables for people: a row a split, the model beside its baseline."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from rul.models.contract import ESTIMATE

PROMISED = "run/interval_promised_level"

_FIRST_SPLITS = ("train", "val")


def split_order(split: str) -> tuple[int, str]:
    return _FIRST_SPLITS.index(split) if split in _FIRST_SPLITS else 2, split


def rul_table(scores: Mapping[str, float]) -> pd.DataFrame:
    """In cycles."""
    titles = {
        "cells": "cells",
        "rul_mae": "MAE",
        "baseline_rul_mae": "mean-life MAE",
        "rul_rmse": "RMSE",
        "baseline_rul_rmse": "mean-life RMSE",
        "rul_r2": "R²",
        "interval_coverage": "interval coverage",
    }
    return _table([{"split": split, **_pick(scores, split, titles)} for split in _splits(scores)])


def coverage_falls_short(scores: Mapping[str, float], split: str) -> bool:
    """In whole percent, as both are shown."""
    coverage, promised = scores.get(f"{split}/interval_coverage", 1), scores.get(PROMISED, 0)
    return round(100 * coverage) < round(100 * promised)


def soh_table(scores: Mapping[str, float]) -> pd.DataFrame:
    """In percent of nominal. All but one column are against the measured, unsmoothed SOH."""
    rows = []
    for split in _splits(scores):
        pattern = re.compile(rf"{re.escape(split)}/soh_(\w+)_smoothed_rmse")
        for output in [match[1] for match in map(pattern.fullmatch, scores) if match]:
            titles = {
                f"soh_{output}_rmse": "RMSE",
                f"baseline_soh_{output}_rmse": "baseline RMSE",
                f"soh_{output}_r2": "R²",
                f"soh_{output}_smoothed_rmse": "smoothed RMSE",
            }
            baseline = "coulomb counting" if output == ESTIMATE else "last value"
            picked = {
                title: value * (100 if "RMSE" in title else 1)
                for title, value in _pick(scores, split, titles).items()
            }
            rows.append({"split": split, "output": output, **picked, "baseline": baseline})
    return pd.DataFrame(rows)


def full_table(scores: Mapping[str, float]) -> pd.DataFrame:
    """Every score: a row a metric, and for each split the model and its baseline."""
    splits = _splits(scores)
    names = dict.fromkeys(key.split("/")[1] for key in scores if key.split("/")[0] in splits)
    rows = []
    for name in sorted(name for name in names if not name.startswith("baseline_")):
        row: dict[str, object] = {"metric": name}
        for split in splits:
            row[split] = scores.get(f"{split}/{name}")
            row[f"{split} baseline"] = scores.get(f"{split}/baseline_{name}")
        rows.append(row)
    return pd.DataFrame(rows).dropna(axis="columns", how="all")


def _splits(scores: Mapping[str, float]) -> list[str]:
    return sorted({key.split("/")[0] for key in scores} - {"run"}, key=split_order)


def _pick(scores: Mapping[str, float], split: str, titles: Mapping[str, str]) -> dict[str, float]:
    keys = {title: f"{split}/{name}" for name, title in titles.items()}
    return {title: scores[key] for title, key in keys.items() if key in scores}


def _table(rows: Sequence[Mapping[str, object]]) -> pd.DataFrame:
    return pd.DataFrame([row for row in rows if len(row) > 1])
