import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.datamodules.batch_folds import batch_folds, batch_labels
from rul.datamodules.splits import Splits
from tests.cell_makers import fading_cell
from tests.predictors import result_of


def labelled(*metadata):
    return [fading_cell(f"c{n}", 30 + n, metadata=one) for n, one in enumerate(metadata)]


def folds_of(cells):
    return batch_folds(Splits(cells[1:], cells[:1], []), batch_labels(cells)[1], with_val=True)


@given(st.lists(st.integers(2, 4), min_size=2, max_size=9))
def test_each_group_is_held_out_whole_and_once(sizes):
    cells = labelled(*({"Group": group} for group, size in enumerate(sizes) for _ in range(size)))
    folds = folds_of(cells)
    held_out = sorted(cell.cell_id for fold in folds for cell in fold.test)
    assert held_out == sorted(cell.cell_id for cell in cells)
    for fold in folds:
        learnt = {cell.metadata["Group"] for cell in fold.train + fold.val}
        assert fold.train and fold.val
        assert learnt.isdisjoint(cell.metadata["Group"] for cell in fold.test)


def test_a_batch_goes_before_a_group_unless_there_is_only_one():
    assert batch_labels(labelled({"batch": 1, "group": 1}, {"batch": 2, "group": 2}))[0] == "batch"
    assert (
        batch_labels(labelled({"batch": 1, "group": 1}, {"batch": 1.0, "group": 2}))[0] == "group"
    )
    assert batch_labels(labelled({}, {"batch": float("nan")}))[0] is None


def test_a_stray_cell_is_no_batch_to_learn_from():
    assert folds_of(labelled(*[{"batch": 1}] * 20, {"batch": 2})) == []


def test_the_interval_is_as_wide_as_the_other_batch_needs():
    cells = [
        fading_cell(f"c{life}_{n}", life, metadata={"batch": life})
        for life in (100, 300)
        for n in range(10)
    ]
    ratios = {}
    for hold_out in ("batches", "cells"):
        words = "evaluation.cycles=[20]", f"intervals.hold_out={hold_out}"
        row = result_of("mean_life", cells, *words).predictor.predict(cells[-1], 20).iloc[0]
        ratios[hold_out] = (row["rul_high"] + 20) / (row["rul_pred"] + 20)
    assert ratios == pytest.approx({"batches": 300 / 100, "cells": 200 / 100})
