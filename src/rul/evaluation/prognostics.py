"""The prognostic metrics of Saxena et al., each a mean over cells."""

import numpy as np
import pandas as pd

from rul.evaluation.protocol import EvaluationSettings


def prognostic_scores(
    rows: pd.DataFrame, column: str, settings: EvaluationSettings
) -> dict[str, float]:
    """`rows` have a positive `rul_true`. Repeats of a cell, one for each `seed`, count apart."""
    keys = [name for name in ("cell_id", "seed") if name in rows]
    values = rows[["cycle", "rul_true", column]].to_numpy(dtype=float)
    by_cell = [
        _one_cell(values[places][np.argsort(values[places, 0])], settings)
        for places in rows.groupby(keys).indices.values()
    ]
    names = ("alpha_lambda_accuracy", "relative_accuracy", "prognostic_horizon")
    return dict(zip(names, np.mean(by_cell, axis=0), strict=True))


def _one_cell(values: np.ndarray, settings: EvaluationSettings) -> tuple[float, float, float]:
    cycle, true, predicted = values.T
    life, error = cycle[0] + true[0], np.abs(predicted - true)
    at_lambda = np.abs(cycle - (cycle[0] + settings.cone_lambda * true[0])).argmin()
    relative_error = error[at_lambda] / true[at_lambda]
    stays_close = np.logical_and.accumulate((error <= settings.cone_alpha * life)[::-1])[::-1]
    horizon_cycles = true[stays_close.argmax()] if stays_close.any() else 0.0
    return float(relative_error <= settings.cone_alpha), 1 - relative_error, horizon_cycles
