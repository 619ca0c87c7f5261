"""Saved models of the kinds added after version 1, from simulated cells. Never write them again."""

from pathlib import Path

import pandas as pd
import pytest

import rul

HERE = Path(__file__).parent
EXPECTED = pd.read_csv(HERE / "later_models" / "expected.csv").set_index("model")


@pytest.mark.parametrize("model", EXPECTED.index)
def test_a_saved_model_answers_as_it_did(model):
    cells = rul.read_cells(HERE / "version_1" / "cells")
    answer = rul.load(HERE / "later_models" / model).predict(cells).iloc[0]
    expected = EXPECTED.loc[model]
    assert answer[expected.index].tolist() == pytest.approx(expected.tolist(), rel=1e-3, abs=1e-2)
