"""Forecasts from the shipped weights, with no training run."""

import os
from collections.abc import Iterable

import pandas as pd

from rul.cells import Cell
from rul.errors import RulError

__all__ = ["forecast"]


def forecast(
    cells: Cell | Iterable[Cell],
    like: Cell | Iterable[Cell] | None = None,
    alone: bool = False,
    *,
    at_cycle: int | None = None,
) -> pd.DataFrame:
    """When each cell will end: a row a cell, as in the predictions.csv of `rul forecast`.

    Args:
        like: reference cells of the same kind: ended, running, or cut short with a `cycle_life`.
        alone: do not let `cells` inform one another.
        at_cycle: answer as if the records of `cells` ended at this cycle.

    Raises:
        RulError: for the first cell that cannot be answered.
    """
    from rul.forecasting.forecaster import forecast_cells

    found = forecast_cells(cell_list(cells), cell_list(like), alone=alone, at_cycle=at_cycle)
    if found.refusals:
        raise RulError(found.refusals[0])
    return found.predictions


def cell_list(cells: Cell | Iterable[Cell] | None) -> list[Cell]:
    if cells is None:
        return []
    listed = [cells] if isinstance(cells, Cell | os.PathLike) else list(cells)
    if not all(isinstance(cell, Cell) for cell in listed):
        raise RulError(
            "a forecast takes cells. Read files or a DataFrame with rul.read_cells first."
        )
    return listed
