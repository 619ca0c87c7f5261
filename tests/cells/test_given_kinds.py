import numpy as np
import pandas as pd
import pytest

import rul
from rul.cells.given_kinds import with_given_kinds
from tests.cells.judging.lives import CYCLES, FADE_AH, cell_of, cycles_of, during, noted
from tests.command_line import rul_command


def test_given_kinds_change_the_inputs_the_nominal_capacity_and_the_life():
    (cell,) = with_given_kinds([cell_of(FADE_AH, None)], {"1-10, 99": "Formation"})
    assert cycles_of(cell, cell.flagged) == [*range(1, 11), 99]
    # Cycle 11 gives 1.991 Ah, and 80% of that is passed at 509.5.
    assert (cell.nominal_capacity_ah, cell.end_of_life) == (1.991, 510)
    assert sum("assumed" in note for note in cell.notes) == 1


def test_cycles_that_look_partial_can_be_declared_full():
    (cell,) = with_given_kinds([cell_of(0.6 * FADE_AH)], {"all": "ageing"})
    assert cell.why_capacity_unknown is None and not noted(cell, "cannot be known")
    assert cell.end_of_life == 1


def test_a_later_entry_wins_and_a_named_cell_stands_alone():
    cells = [cell_of(FADE_AH), rul.Cell("b:2", 2.0, cell_of(FADE_AH).cycles)]
    first, second = with_given_kinds(cells, {"b:2:all": "partial", "b:2:1,400,590-": "check-up"})
    assert not first.flagged.any()
    assert cycles_of(second, ~second.flagged) == [1, 400, *range(590, 601)]
    assert second.end_of_life == pytest.approx(501, abs=1)


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"1-3": "warm-up"}, "no kind. Choose from ageing"),
        ({"3-1": "partial"}, "names no cycles"),
        ({"first": "partial"}, "names no cycles"),
        ({"B7:1": "partial"}, "no cell B7"),
        ({"900": "partial"}, "no such cycle"),
    ],
)
def test_what_cannot_be_meant_is_refused(kinds, message):
    with pytest.raises(rul.RulError, match=message):
        with_given_kinds([cell_of(FADE_AH)], kinds)


def test_kinds_are_stored_and_only_given_or_edited_ones_bind(tmp_path):
    capacity_ah = FADE_AH * during(1, 3, 1.15) * during(60, 74, 0.7)
    pd.DataFrame({"cycle": CYCLES, "capacity (Ah)": capacity_ah}).to_csv(tmp_path / "a.csv")
    out = tmp_path / "tables"
    assert rul_command("prepare", tmp_path / "a.csv", "--kind", "200=faulty", "--out", out) == 0
    table = pd.read_parquet(out / "a.parquet")
    assert table["kind"][[0, 3, 59, 199]].tolist() == ["formation", "ageing", "excursion", "faulty"]
    (stored,), (fresh,) = rul.read_cells(out), rul.read_cells(tmp_path / "a.csv")
    assert cycles_of(stored, stored.flagged != fresh.flagged) == [200]
    assert np.array_equal(stored.until(2).flagged, stored.flagged[:2])

    table.loc[299, "kind"] = "stopped"
    table.to_parquet(out / "a.parquet")
    (edited,) = rul.read_cells(out)
    assert cycles_of(edited, edited.flagged != fresh.flagged) == [200, 300]
