from itertools import product

import numpy as np
import pandas as pd
import pytest

import rul
from rul.groups.use import uses
from tests.knee_cells import knee_cell


def true_life(temperature_c, charge_c_rate):
    """Longest at 25 °C: heat and cold both shorten it."""
    return 1500 * np.exp(-(((temperature_c - 25) / 25) ** 2)) * charge_c_rate**-0.5


def matrix(conditions, until=None, factor=1, **metadata):
    rng, cells = np.random.default_rng(0), []
    for (temperature, rate), n in product(conditions, range(3)):
        life = round(factor * true_life(temperature, rate) * rng.lognormal(0, 0.05))
        stated = {"temperature_c": temperature, "charge_c_rate": rate, **metadata}
        name = f"{factor}_{temperature}_{rate}_{n}"
        cut = until and min(until, int(1.08 * life))
        cells.append(knee_cell(name, life, until=cut, every=10, knee=0, seed=n, metadata=stated))
    return cells


GRID = list(product((0, 15, 35, 45, 55), (0.5, 1, 2)))
CELLS = matrix(GRID)


def answer(cells, **use):
    return rul.assess(cells, use=use).use.iloc[0]


@pytest.mark.parametrize(("cells", "within"), [(CELLS, 0.12), (matrix(GRID, until=500), 0.25)])
def test_a_life_between_the_tested_conditions_follows_their_curvature(cells, within):
    row = answer(cells, temperature_c=25, charge_c_rate=0.7)
    assert list(row.index[:6]) == [
        *("temperature_c", "charge_c_rate", "life_median", "life_low", "life_high", "extrapolated")
    ]
    assert row["life_median"] == pytest.approx(true_life(25, 0.7), rel=within)
    assert row["life_low"] < true_life(25, 0.7) < row["life_high"]
    assert row["b10_low"] < row["life_b10"] < min(row["life_median"], row["b10_high"])
    assert not row["extrapolated"]


def test_a_condition_outside_those_tested_is_said_to_be_and_is_wider():
    inside, outside = (answer(CELLS, temperature_c=25, charge_c_rate=rate) for rate in (1, 0.1))
    assert outside["extrapolated"]
    assert "outside the tested charge_c_rate (0.5 to 2)" in outside["note"]
    widths = [np.log(row["life_high"] / row["life_low"]) for row in (inside, outside)]
    assert widths[1] > 1.5 * widths[0]


def test_a_condition_that_was_varied_but_not_named_is_held_and_said():
    row = answer(CELLS, Temperature=35)
    assert row["note"] == "charge_c_rate was varied too, and is taken as 1."
    assert row["life_median"] == pytest.approx(true_life(35, 1), rel=0.08)


def test_a_condition_that_was_never_varied_can_only_be_asked_as_tested():
    cells = matrix([(25, 1), (35, 1), (45, 1)])
    with pytest.raises(rul.RulError, match="charge_c_rate was never varied"):
        answer(cells, temperature_c=30, charge_c_rate=0.5)
    assert answer(cells, temperature_c=30, charge_c_rate=1)["life_median"] > true_life(35, 1)
    one = answer(cells[:3], temperature_c=25)
    assert one["life_median"] == pytest.approx(true_life(25, 1), rel=0.08)


def test_a_temperature_in_kelvin_is_refused():
    with pytest.raises(rul.RulError, match=r"too far outside the tested temperature_c \(0 to 55"):
        answer(CELLS, temperature_c=298)


def test_conditions_that_moved_together_can_only_be_asked_together():
    cells = matrix([(25, 0.5), (35, 1), (45, 2)])
    for use in ({"temperature_c": 25, "charge_c_rate": 2}, {"temperature_c": 25}):
        with pytest.raises(rul.RulError, match="temperature_c and charge_c_rate moved together"):
            answer(cells, **use)
    row = answer(cells, temperature_c=30, charge_c_rate=0.7)
    assert row["life_low"] < true_life(30, 0.7) < row["life_high"]


def test_a_rate_that_was_changed_for_the_coldest_cells_alone_is_not_told_from_the_cold():
    conditions = [(0, 0.5), (25, 1), (35, 1), (45, 1)]
    cells = matrix(conditions)
    with pytest.raises(rul.RulError, match="temperature_c and charge_c_rate moved together"):
        answer(cells, temperature_c=25, charge_c_rate=0.5)
    for point in ((0, 0.5), (30, 1), (50, 1)):
        row = answer(cells, temperature_c=point[0], charge_c_rate=point[1])
        assert row["life_low"] < true_life(*point) < row["life_high"]
    row = answer(matrix([*conditions, (0, 1)]), temperature_c=25, charge_c_rate=0.5)
    assert row["life_low"] < true_life(25, 0.5) < row["life_high"]


def test_each_design_gets_its_own_life_and_replicate_groups_are_pooled():
    conditions = [(25, 1), (35, 1), (45, 1)]
    cells = matrix(conditions, design="A") + matrix(conditions, factor=2, design="B")
    table = rul.assess(cells, by="design", use="temperature_c=30").use.set_index("group")
    assert table["life_median"]["B"] / table["life_median"]["A"] == pytest.approx(2, rel=0.03)
    pooled = rul.assess(cells[:9], by="temperature_c", use="temperature_c=30").use
    assert pooled["life_median"].tolist() == pytest.approx([table["life_median"]["A"]], rel=0.01)


def test_any_numeric_column_is_a_condition():
    rows = [
        pd.DataFrame(
            {"cell": f"{kpa}_{n}", "cycle": cell.cycle_numbers, "pressure_kpa": kpa}
        ).assign(capacity_ah=cell.capacity_ah, nominal_ah=1.0, lot="x")
        for kpa, n in product((100, 200, 300, 400), range(2))
        for cell in [knee_cell("c", 2 * kpa + n, every=5, knee=0, seed=n)]
    ]
    cells = rul.read_cells(pd.concat(rows))
    assert answer(cells, pressure_kpa=250)["life_median"] == pytest.approx(500, rel=0.07)
    for name, cause in (("lot", "holds no numbers"), ("presure", "Did you mean")):
        with pytest.raises(rul.RulError, match=cause):
            answer(cells, **{name: 1})


@pytest.mark.parametrize("given", ["", "25", "t=", "t=warm", "t=1,t=2", "t=0,5", "t=nan", "=1", 25])
def test_other_text_is_refused_with_an_example(given):
    with pytest.raises(rul.RulError, match="temperature_c=25"):
        uses([given])
