from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rul.forecasting.calendar import with_dates
from tests.cell_makers import fading_cell

START = pd.Timestamp("2025-01-01")


def answer(ended=False, lives=(200, 160, 300), **columns):
    cell = fading_cell(life=200, cycles=100)
    cell = replace(cell, cycles=cell.cycles.assign(**columns))
    row = dict(zip(("life_pred", "life_low", "life_high"), lives, strict=True))
    return with_dates(pd.DataFrame([{**row, "ended": ended}]), [cell]).iloc[0]


def test_test_time_gives_days_and_no_date():
    row = answer(test_time_s=6 * 3600.0 * np.arange(1, 101))
    assert row[["days_left", "days_low", "days_high"]].tolist() == [25, 15, 50]
    assert "end_date" not in row


def test_one_outage_moves_the_date_but_not_the_pace():
    hours = 6 * np.arange(1, 101) + 24 * 30 * (np.arange(100) > 85)
    row = answer(date=START + pd.to_timedelta(hours, unit="h"))
    assert (row["days_left"], row["end_date"]) == (25, START + pd.Timedelta(days=25 + 30 + 25))


def test_dates_without_a_time_of_day_give_a_pace():
    row = answer(date=START + pd.to_timedelta(np.arange(100) // 20, unit="D"))
    assert row["days_left"] == pytest.approx(5, abs=1)


def test_an_ended_cell_has_the_date_on_which_it_ended():
    row = answer(True, (40, 40, 40), date=START + pd.to_timedelta(np.arange(1, 101), unit="D"))
    assert (row["days_left"], row["end_date"]) == (0, pd.Timestamp("2025-02-10"))


@pytest.mark.parametrize("columns", [{}, {"date": START}, {"test_time_s": np.nan}])
def test_without_a_running_clock_nothing_is_added(columns):
    assert len(answer(**columns)) == 4
