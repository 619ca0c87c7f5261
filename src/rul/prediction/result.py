"""Predictions set beside the truth and scored: what a run or an evaluation produces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.cells.identity import digest_among
from rul.evaluation.truth import with_rul_truth, with_soh_truth
from rul.files import write_csv
from rul.models.contract import Answer, Query
from rul.prediction.predictor import Predictor, Tables
from rul.wording import listed


@dataclass(frozen=True)
class Result:
    """`history` has a row for each epoch: `stage`, `epoch`, and what that stage logged."""

    title: str
    predictor: Predictor
    cells: Sequence[Cell]
    predictions: pd.DataFrame
    soh: pd.DataFrame | None
    metrics: dict[str, float] = field(default_factory=dict)
    history: pd.DataFrame = field(default_factory=pd.DataFrame)
    notices: Sequence[str] = ()
    durations_s: dict[str, float] = field(default_factory=dict)

    def write_tables(self, folder: Path) -> None:
        write_csv(folder / "predictions.csv", self.predictions)
        if self.soh is None:
            # Left by another model's run into this folder, it would pass for this one's.
            (folder / "soh.csv").unlink(missing_ok=True)
        else:
            write_csv(folder / "soh.csv", self.soh)


def tables_with_truth(
    predictor: Predictor, queries: Sequence[Query], answers: Sequence[Answer] | None = None
) -> Tables:
    predictions, soh = predictor.tables(queries, answers)
    cells, training = [query.cell for query in queries], predictor.training
    if len(predictions):
        predictions = with_rul_truth(predictions, cells, training.mean_life_cycles or np.nan)
    if soh is not None:
        soh = with_soh_truth(soh, cells, training.evaluation.smoothing_sigma_cycles)
    return predictions, soh


def join_tables(parts: Sequence[Tables]) -> Tables:
    predictions = [table for table, _ in parts if len(table)] or [parts[0][0]]
    soh = [table for _, table in parts if table is not None]
    return (
        pd.concat(predictions, ignore_index=True),
        pd.concat(soh, ignore_index=True) if soh else None,
    )


def standing_notices(predictor: Predictor, cells: Sequence[Cell]) -> list[str]:
    """The notices that go with every output of this model."""
    training, notices = predictor.training, []
    if any(cell.simulated for cell in cells):
        notices.append("Simulated data: these figures say nothing about real cells.")
    elif training.simulated:
        notices.append(
            "This model was trained on simulated cells. Do not rely on it for real ones."
        )
    if predictor.model.looks_ahead:
        notices.append("This preset looks ahead: it uses cycles after the one it predicts from.")
    if not predictor.model.gives_rul:
        notices.append(f"{predictor.model.name} estimates the state of health; it gives no RUL.")
    elif predictor.references:
        notices += predictor.references.notices()
        references = [one.cell for one in predictor.references.used]
        if seen := [cell.cell_id for cell in references if digest_among(cell, training.cells)]:
            notices.append(
                f"The model was trained on {listed(seen)}, so its errors on these references "
                "are too small, and so may the intervals be."
            )
    elif training.calibration is None:
        notices.append("No held-out cell reached its end of life, so there are no intervals.")
    elif shortfall := training.calibration.shortfall():
        notices.append(shortfall)
    return [*notices, *predictor.model.notices(cells)]


def shift_notices(predictor: Predictor, asked: Sequence[tuple[Query, Answer]]) -> list[str]:
    """A notice for each test set that differs from the training cells."""
    notices = []
    for split in dict.fromkeys(query.cell.split for query, _ in asked):
        if shift := predictor.shift([pair for pair in asked if pair[0].cell.split == split]):
            notices.append(f"The {split} cells {shift}.")
    return notices


def standing_metrics(predictor: Predictor, cells: Sequence[Cell]) -> dict[str, float]:
    """The same, for metrics.json."""
    training = predictor.training
    flags: dict[str, float] = {
        "run/simulated": int(training.simulated or any(cell.simulated for cell in cells)),
        "run/looks_ahead": int(predictor.model.looks_ahead),
    }
    if training.calibration:
        flags["run/interval_level"] = training.calibration.level
        flags["run/interval_promised_level"] = training.calibration.promised_level
        flags["run/calibration_cells"] = training.calibration.cells
    return flags
