"""Adding the measured values and the trivial baselines to a model's predictions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.cells.smoothing import smoothed_soh
from rul.evaluation.protocol import last_scored_cycle
from rul.features.history import last_valid_rows
from rul.models.baselines.mean_life import remaining_cycles
from rul.models.contract import ESTIMATE


def with_rul_truth(
    predictions: pd.DataFrame, cells: Sequence[Cell], mean_life_cycles: float
) -> pd.DataFrame:
    lives = predictions["cell_id"].map({cell.cell_id: cell.end_of_life for cell in cells})
    return predictions.assign(
        rul_true=lives.astype(float) - predictions["cycle"],
        rul_baseline=remaining_cycles(mean_life_cycles, predictions["cycle"].to_numpy()).round(3),
    )


def with_soh_truth(soh: pd.DataFrame, cells: Sequence[Cell], sigma_cycles: float) -> pd.DataFrame:
    """Adds the measured and the smoothed SOH, the baseline, and whether a row is scored."""
    true, smooth, baseline = np.full((3, len(soh)), np.nan)
    scored = np.zeros(len(soh), dtype=bool)
    cycles, from_cycles = soh["cycle"].to_numpy(), soh["from_cycle"].to_numpy()
    is_estimate = (soh["output"] == ESTIMATE).to_numpy()
    by_key = {(cell.cell_id, cell.split or ""): cell for cell in cells}
    for key, places in soh.groupby(["cell_id", "split"]).indices.items():
        cell = by_key[key]
        rows = cell.rows_at(cycles[places])
        measured = cell.cycle_numbers[rows] == cycles[places]
        true[places] = np.where(measured, cell.soh[rows], np.nan)
        smooth[places] = np.where(measured, smoothed_soh(cell, sigma_cycles)[rows], np.nan)
        sound = (cell.comparable & ~cell.flagged)[rows]
        scored[places] = measured & sound & (cycles[places] <= last_scored_cycle(cell))
        last_sound = last_valid_rows(~cell.flagged)[cell.rows_at(from_cycles[places])]
        baseline[places] = np.where(
            is_estimate[places], _coulomb_soh(cell)[rows], cell.soh[np.maximum(last_sound, 0)]
        )
    return soh.assign(
        soh_true=true.round(6),
        soh_smoothed=smooth.round(6),
        soh_baseline=baseline.round(6),
        scored=scored,
    )


def _coulomb_soh(cell: Cell) -> np.ndarray:
    counted_ah = cell.values(columns.COULOMB_CAPACITY)
    timed_ah = cell.values(columns.DISCHARGE_TIME) * cell.values(columns.DISCHARGE_CURRENT) / 3600
    return np.where(np.isnan(counted_ah), timed_ah, counted_ah) / cell.nominal_capacity_ah
