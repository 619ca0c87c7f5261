"""What the answer page shows of any model, be it the shipped one or a user's own."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.cells.judging.thresholds import FALL, MOST_FULL
from rul.forecasting.calendar import with_dates


@dataclass(frozen=True, kw_only=True)
class Answers:
    """`cells` and the rows of `predictions` are in one order.

    Attributes:
        soh: the forecast SOH of the cells that have not ended.
        refusals: a message for each cell that could not be answered.
        interval_level: None for a model without intervals.
        weights_version: of the shipped model.
        measured: the model's error and coverage in laboratories left out of its training.
        situation: the row of `measured` that is most like this forecast.
    """

    cells: list[Cell]
    predictions: pd.DataFrame
    soh: pd.DataFrame
    refusals: list[str]
    notices: list[str]
    interval_level: float | None
    weights_version: str | None = None
    measured: pd.DataFrame = field(default_factory=pd.DataFrame)
    situation: str | None = None


def may_be_failing(cell: Cell) -> bool:
    """Its last discharges lie far below its fade, and not just under the threshold."""
    if (drop := cell.unresolved_drop) is None:
        return False
    before = cell.soh[cell.comparable & (cell.cycle_numbers < drop.first_cycle)]
    return len(before) > 0 and drop.last_soh < (1 - FALL) * before[-1]


def last_measured_soh(cell: Cell) -> float:
    """Of a failed cell, that is what its collapse left."""
    rows = cell.soh < MOST_FULL if cell.status == "failed" else cell.comparable
    return float(np.append(np.nan, cell.soh[rows].clip(0))[-1])


def with_status_and_dates(predictions: pd.DataFrame, cells: list[Cell]) -> pd.DataFrame:
    return with_dates(predictions.assign(status=[cell.status for cell in cells]), cells)
