"""Scores, as the flat mapping of metrics.json. Each has a `baseline_` score on the same rows."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rul.evaluation.prognostics import prognostic_scores
from rul.evaluation.protocol import EvaluationSettings

NEVER_CROSSES = "the forecast never reaches the threshold, so the RUL is at least this"

Scores = dict[str, float]


def score(
    predictions: pd.DataFrame, soh: pd.DataFrame | None, settings: EvaluationSettings
) -> Scores:
    scores: Scores = {}
    for split, rows in predictions.dropna(subset=["rul_true", "rul_pred"]).groupby("split"):
        scores |= _prefixed(f"{split}/", _rul_scores(rows, settings))
    if soh is not None:
        for (split, output), rows in soh[soh["scored"]].groupby(["split", "output"]):
            scores |= _prefixed(f"{split}/", _soh_scores(rows, f"soh_{output}_"))
    return {name: float(value) for name, value in scores.items() if np.isfinite(value)}


def errors(true: pd.Series, predicted: pd.Series) -> Scores:
    """MAE, RMSE and, where the truth varies, R². Nothing if a prediction is missing."""
    if not len(true) or predicted.isna().any():
        return {}
    from sklearn import metrics  # predicting needs none of it, and the light install lacks it

    scores = {
        "mae": metrics.mean_absolute_error(true, predicted),
        "rmse": metrics.root_mean_squared_error(true, predicted),
    }
    return scores | ({"r2": metrics.r2_score(true, predicted)} if true.nunique() > 1 else {})


def _rul_scores(rows: pd.DataFrame, settings: EvaluationSettings) -> Scores:
    scores: Scores = {"cells": rows["cell_id"].nunique(), "rows": len(rows)}
    scores["never_crosses"] = rows["warning"].str.contains(NEVER_CROSSES, regex=False).sum()
    alive = rows[rows["rul_true"] > 0]
    for who, column in (("", "rul_pred"), ("baseline_", "rul_baseline")):
        if len(alive):
            relative_errors = (alive[column] - alive["rul_true"]).abs() / alive["rul_true"]
            scores[f"{who}rul_mape"] = 100 * relative_errors.mean(skipna=False)
            scores |= _prefixed(who, prognostic_scores(alive, column, settings))
    scores |= _both_outputs(rows, "")
    life = rows["cycle"] + rows["rul_true"]
    for name, subset in settings.subsets.items():
        chosen = rows[
            life.between(*subset.life_cycles) & (rows["cycle"] <= (subset.last_cycle or np.inf))
        ]
        scores[f"{name}_cells"] = chosen["cell_id"].nunique()
        scores |= _both_outputs(chosen, f"{name}_")
    if rows["rul_low"].notna().all():
        scores["interval_coverage"] = rows["rul_true"].between(rows.rul_low, rows.rul_high).mean()
        scores["interval_width"] = (rows["rul_high"] - rows["rul_low"]).mean()
    return scores


def _both_outputs(rows: pd.DataFrame, prefix: str) -> Scores:
    scores = _beside_baseline(f"{prefix}rul_", rows.rul_true, rows.rul_pred, rows.rul_baseline)
    if "cycle_pred" in rows:
        # The mean of these same rows: no constant has a lower RMSE.
        constant = pd.Series(rows["cycle"].mean(), index=rows.index)
        scores |= _beside_baseline(f"{prefix}cycle_", rows["cycle"], rows["cycle_pred"], constant)
    return scores


def _soh_scores(rows: pd.DataFrame, prefix: str) -> Scores:
    predicted, baseline = rows["soh_pred"], rows["soh_baseline"]
    scores = _beside_baseline(prefix, rows["soh_true"], predicted, baseline)
    scores |= _beside_baseline(f"{prefix}smoothed_", rows["soh_smoothed"], predicted, baseline)
    if "soh_low" in rows and rows["soh_low"].notna().all():
        scores[f"{prefix}coverage"] = rows["soh_true"].between(rows.soh_low, rows.soh_high).mean()
    return scores


def _beside_baseline(
    prefix: str, true: pd.Series, predicted: pd.Series, baseline: pd.Series
) -> Scores:
    ours, theirs = errors(true, predicted), errors(true, baseline)
    return _prefixed(prefix, ours) | _prefixed(f"baseline_{prefix}", theirs)


def _prefixed(prefix: str, scores: Mapping[str, float]) -> Scores:
    return {prefix + name: value for name, value in scores.items()}
