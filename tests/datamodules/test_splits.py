import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.datamodules.splits import SplitSettings, further_folds, leave_one_cell_out, split_cells
from rul.errors import RulError
from tests.cell_makers import fading_cell


def ids(cells):
    return [cell.cell_id for cell in cells]


def fleet(*lives, **fields):
    return [fading_cell(f"c{index}", life, **fields) for index, life in enumerate(lives)]


@given(st.lists(st.integers(20, 90), min_size=3, max_size=25), st.integers(0, 99))
def test_each_cell_is_in_one_set_and_folds_hold_each_training_cell_out_once(lives, seed):
    cells = fleet(*lives)
    splits = split_cells(cells, SplitSettings(seed=seed))
    assert sorted(ids(splits.cells)) == sorted(ids(cells))
    assert splits.train and splits.val and splits.test
    assert ids(split_cells(cells[::-1], SplitSettings(seed=seed)).test)[::-1] == ids(splits.test)
    folds = list(further_folds(splits))
    assert sorted(name for fold in folds for name in ids(fold.val)) == sorted(ids(splits.train))
    for fold in folds:
        assert sorted(ids(fold.cells)) == sorted(ids(splits.train + splits.val))


def test_validation_cells_come_out_of_the_training_cells_of_a_published_split():
    cells = [*fleet(50, 10, 40, 20, 30, split="Train"), fading_cell("t", split="primary_test")]
    splits = split_cells(cells, SplitSettings())
    assert (ids(splits.train), ids(splits.val)) == (["c0", "c1", "c2", "c3"], ["c4"])
    assert [(cell.cell_id, cell.split) for cell in splits.test] == [("t", "primary_test")]
    assert split_cells(cells, SplitSettings(test=[])).test == []


def test_a_censored_cell_trains_rather_than_validates():
    cells = [*fleet(30, 40), fading_cell("young", 500, cycles=50)]
    splits = split_cells(cells, SplitSettings(test=[]))
    assert (ids(splits.train), ids(splits.val)) == (["c0", "young"], ["c1"])


def test_named_cells_that_are_absent_or_unused_are_reported():
    settings = SplitSettings(train=["c0", "gone"], val=["c1"], test=["c2"])
    notes = split_cells(fleet(30, 40, 50, 60), settings).notes
    assert "gone" in notes[0]
    assert "c3" in notes[1]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"train": ["c0", "c1"], "test": ["c1"]}, "c1 twice"),
        ({"test": ["nowhere"]}, "data.split.test names nowhere"),
        ({"test": ["c0", "c1"]}, "leaves 1 cell"),
        ({"random_cycles_of": "nowhere"}, "no such cell"),
    ],
)
def test_an_impossible_split_names_its_cause(settings, cause):
    with pytest.raises(RulError, match=cause):
        split_cells(fleet(30, 40, 50), SplitSettings(**settings))


def test_leaving_one_out_tests_each_labelled_cell_once_and_never_trains_on_it():
    cells = [*fleet(30, 40, 50, 60), fading_cell("young", 500, cycles=50)]
    splits = split_cells(cells, SplitSettings(val=["c0"], test=["c1"]))
    folds = list(leave_one_cell_out(splits, 0.2, skip_censored=True))
    assert [ids(fold.test) for fold in folds] == [["c0"], ["c1"], ["c2"], ["c3"]]
    assert all(sorted(ids(fold.cells)) == ids(cells) and fold.val for fold in folds)


def test_a_random_split_of_cycles_shares_none_and_says_what_it_is():
    splits = split_cells(fleet(90), SplitSettings(random_cycles_of="c0"))
    assert [len(cell) for cell in splits.cells] == [60, 20, 20]
    assert sorted(n for cell in splits.cells for n in cell.cycle_numbers) == list(range(1, 101))
    assert splits.mixes_cycles
