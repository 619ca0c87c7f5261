from dataclasses import replace

import pytest

import rul
from tests.knee_cells import knee_cell


def test_it_is_the_forecast_from_half_the_age_beside_todays_soh():
    cell = knee_cell("c", 1000, until=400, knee=0)
    row = rul.assess(cell).back_test.iloc[0]
    then = rul.assess(cell.until(200)).soh.set_index("cycle").loc[400]
    assert (row["from_cycle"], row["cycle"], row["in_band"]) == (200, 400, True)
    assert row["soh_true"] == pytest.approx(0.92, abs=0.001)
    assert (row["soh_pred"], row["soh_low"]) == pytest.approx((then["soh_pred"], then["soh_low"]))


def test_if_most_cells_left_the_band_that_is_said_first():
    cells = [knee_cell(f"c{n}", 9000, until=400, knee=0, seed=n) for n in range(3)]
    late_loss = (cells[0].cycle_numbers - 250).clip(0) / 900
    tables = [c.cycles.assign(discharge_capacity_ah=c.capacity_ah - late_loss) for c in cells]
    answer = rul.assess([replace(c, cycles=t) for c, t in zip(cells, tables, strict=True)])
    assert str(answer).startswith("WARNING: The model has not followed these cells")
    assert "0 of the 3 cells checked" in str(answer)
    assert "has not followed" not in str(rul.assess(cells))


def test_a_record_too_short_for_it_has_none():
    answer = rul.assess(knee_cell("c", 1000, until=301, every=100))
    assert answer.back_test is None
    assert "Back-test" not in str(answer)
