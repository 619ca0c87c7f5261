import numpy as np
import pytest
from scipy import stats

from rul.errors import RulError
from rul.groups.comparison import check_group_count, compare_groups, rows_by_group
from rul.groups.estimates import group_lives
from rul.groups.lives import LifeDistributions

LEVELS = np.linspace(0.05, 0.95, 19)


def lives(medians, spread=0.0, age=50):
    """Lognormal forecasts with this standard deviation of the logarithm; with none, ended cells."""
    spread = np.broadcast_to(spread, len(medians))
    quantiles = np.array(medians)[:, None] * np.exp(np.outer(spread, stats.norm.ppf(LEVELS)))
    return LifeDistributions.from_quantiles(
        quantiles, LEVELS, spread == 0, np.full(len(medians), age)
    )


def compared(spread=0.0, **groups):
    labels = [name for name, group in groups.items() for _ in group]
    return compare_groups(lives(np.concatenate(list(groups.values())), spread), labels)


def test_ended_cells_give_their_own_median_and_a_plain_verdict():
    found = compared(B=[1250, 1300, 1350, 1400, 1200], A=[950, 1000, 1100, 900, 1050])
    assert found.table.iloc[:, :4].to_numpy().tolist() == [["A", 5, 5, 1000], ["B", 5, 5, 1300]]
    pair = found.differences.iloc[0]
    assert (pair["group_a"], pair["life_ratio"], pair["longer"]) == ("A", 1.3, "B")
    # The logs scatter by 0.08, so the ratio's has a standard error of about 0.06.
    assert np.log(pair["ratio_high"] / pair["ratio_low"]) == pytest.approx(2 * 1.9 * 0.06, rel=0.2)
    span = f"({pair['ratio_low']:.1f} to {pair['ratio_high']:.1f})"
    assert pair["verdict"] == f"B lasts 1.3 times as long as A {span}"
    turned = compared(A=[1250, 1300, 1350, 1400, 1200], B=[950, 1000, 1100, 900, 1050])
    assert turned.differences["verdict"][0] == f"A lasts 1.3 times as long as B {span}"


def test_a_number_is_called_a_group_and_no_group_gives_empty_tables():
    verdict = compared(**{"45": [500, 510], "25": [1000, 1020]}).differences["verdict"][0]
    assert verdict.startswith("group 25 lasts 2.0 times as long as group 45")
    nothing = compare_groups(lives([100]), [None])
    assert (len(nothing.table), len(nothing.differences)) == (0, 0)


def test_one_early_failure_does_not_move_the_median():
    row = compared(A=[30, 990, 1000, 1010, 1020]).table.iloc[0]
    assert row["life_median"] == 1000
    assert row["life_b10"] < 500


@pytest.mark.parametrize(("cells", "designs"), [(4, 400), (30, 100)])
def test_intervals_hold_the_designs_true_lives_nine_times_in_ten(cells, designs):
    rng = np.random.default_rng(1)
    scatters = rng.lognormal(np.log(0.15), 0.5, designs)
    groups = group_lives(
        [""] * designs, [lives(1000 * rng.lognormal(0, s, cells)) for s in scatters]
    )
    for name, true in (("median", 1000), ("b10", stats.lognorm.ppf(0.1, scatters, scale=1000))):
        low, high = np.array([getattr(group, name).interval() for group in groups]).T
        assert 0.84 <= np.mean((low <= true) & (true <= high)) <= 0.98


def test_many_forecasts_do_not_average_their_shared_error_away():
    found = compared(0.3, A=[1000] * 200, B=[1060] * 200)
    assert found.differences["verdict"][0] == "too early to tell"
    # Independent errors would leave 1.645 * 1.25 * 0.3 / 200 ** 0.5, which is 4%.
    assert found.table["life_high"][0] > 1300
    assert compared(0.3, A=[1000] * 6, B=[2000] * 6).differences["longer"][0] == "B"


def test_a_clear_order_still_leaves_the_size_of_the_gap_open():
    pair = compared(0.3, A=[1000] * 30, B=[1400] * 30).differences.iloc[0]
    assert pair["longer"] == "B"
    assert 1 < pair["ratio_low"] < 1.15 < 1.8 < pair["ratio_high"]


def test_ended_and_running_cells_count_together():
    found = compare_groups(lives([400, 500, 900, 1000, 1100], [0, 0, 0.01, 0.01, 0.01]), ["A"] * 5)
    assert found.table.loc[0, ["ended", "life_median"]].tolist() == pytest.approx([2, 900], abs=2)


def test_one_cell_has_an_interval_but_no_verdict():
    found = compared(A=[500], B=[1000, 1010, 1020])
    row = found.table.iloc[0]
    assert row["life_low"] < 450 < 550 < row["life_high"]
    assert "one cell" in row["note"]
    assert found.differences["verdict"][0] == "too few cells to tell: A has one cell"


def test_among_many_equal_designs_chance_gaps_get_no_verdict():
    rng = np.random.default_rng(2)
    samples = {f"g{n}": 1000 * rng.lognormal(0, 0.15, 5) for n in range(20)}
    pairs = compared(**samples, best=2000 * rng.lognormal(0, 0.15, 5)).differences
    of_best = pairs["group_a"] == "best"
    assert (pairs["longer"][of_best] == "best").all()
    gaps = pairs[~of_best & ((pairs["ratio_low"] > 1) | (pairs["ratio_high"] < 1))]
    assert gaps["longer"].count() <= 3 < len(gaps)
    assert "can be chance" in gaps["verdict"][gaps["longer"].isna()].iat[0]


def test_the_order_of_the_cells_does_not_count():
    given, labels = lives([700, 800, 900, 1000, 1500, 1100], 0.2), np.array(list("ABABAB"))
    order = np.array([5, 2, 0, 3, 1, 4])
    first, second = compare_groups(given, labels), compare_groups(given.of(order), labels[order])
    assert first.differences.equals(second.differences)


def test_survival_curves():
    given = lives([100, 300, 400, 400], [0, 0, 0.1, 0.1], age=200)
    cycles, left = given.measured_survival()
    assert (cycles.tolist(), left.tolist()) == ([100, 200, 300], [0.75, 0.75, 0])
    expected = given.expected_survival(np.array([50, 150, 400, 900]))
    assert expected == pytest.approx([1, 0.75, 0.25, 0])


def test_groups_are_in_their_natural_order_and_not_too_many():
    labels = ["G10", "25", None, "g2", "-5", "5"]
    assert list(rows_by_group(labels)) == ["-5", "5", "25", "g2", "G10"]
    with pytest.raises(RulError, match="201 different values"):
        check_group_count("serial", list(map(str, range(201))))
