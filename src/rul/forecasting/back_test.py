"""A check on the user's own cells: the SOH that would have been forecast from half their age."""

from dataclasses import replace

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.forecasting.forecaster import Forecast, running_lives
from rul.forecasting.reference_selection import ObservedCell

COLUMNS = ["cell_id", "from_cycle", "cycle", "soh_true", "soh_pred", "soh_low", "soh_high"]
# Of a larger test an even sample is checked, so that the check stays a small part of the work.
MOST_CELLS = 50

_LEAST_CYCLES = 20


def back_test(forecast: Forecast) -> pd.DataFrame:
    """A row for each cell that had three measurements by half its age, and has had one since.

    A cell that has ended is checked at its end.
    """
    count = len(forecast.observed)
    sample = np.linspace(0, count - 1, min(count, MOST_CELLS)).round().astype(int)
    today, earlier = [], []
    for one in (forecast.observed[place] for place in sample):
        cycle, soh = _last_measurement(one)
        if cycle >= _LEAST_CYCLES and cycle // 2 >= one.cell.cycle_numbers[0]:
            then = ObservedCell.of(_first_half(one.cell, cycle // 2))
            if then.can_be_forecast and then.can_inform:
                today.append((cycle, soh))
                earlier.append(then)
    rows = {}
    for places, lives in running_lives(forecast.weights, earlier, forecast.like, forecast.alone):
        for row, place in enumerate(places):
            (cycle, soh), then = today[place], earlier[place]
            band = lives.soh_at(row, then.record.threshold_soh, np.array([cycle]))[:, 0]
            rows[place] = (then.cell.cell_id, lives.cycles[row], cycle, soh, *band)
    table = pd.DataFrame([rows[place] for place in sorted(rows)], columns=COLUMNS).round(6)
    return table.assign(in_band=table["soh_true"].between(table["soh_low"], table["soh_high"]))


def _first_half(cell: Cell, cycle: int) -> Cell:
    """It keeps today's nominal capacity, or the two SOH would not compare."""
    then = cell.until(cycle)
    if then.nominal_capacity_ah == cell.nominal_capacity_ah:
        return then
    return replace(then, nominal_capacity_ah=cell.nominal_capacity_ah)


def _last_measurement(one: ObservedCell) -> tuple[int, float]:
    cell, record = one.cell, one.record
    if one.ended_at is None:
        return int(record.cycles[-1]), float(record.soh[-1])
    if one.failed:
        return one.ended_at, float(np.nan_to_num(cell.soh[cell.rows_at(np.array(one.ended_at))]))
    return one.ended_at, record.threshold_soh
