from dataclasses import replace
from urllib.parse import quote

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.configs.addresses import split_password
from rul.models.baselines.mean_life import MeanLife
from rul.models.contract import Answer
from rul.runs.data import load_splits
from rul.settings import Settings
from rul.sweeps.objective import Objective
from rul.sweeps.pruning import STAGE_STEPS, curves, should_prune
from tests.small_runs import SMALL, config_of


@given(st.text(min_size=1))
def test_any_password_is_taken_out_of_an_address(password):
    escaped = quote(password, safe="")
    assert split_password(f"postgresql://me:{escaped}@db:5432/x") == (
        "postgresql://me@db:5432/x",
        password,
    )
    assert split_password(f"postgresql://me@db/x?password={escaped}&sslmode=require") == (
        "postgresql://me@db/x?sslmode=require",
        password,
    )


def test_addresses_as_people_type_them():
    assert split_password("postgresql://me:a@b/c:d@db/x") == ("postgresql://me@db/x", "a@b/c:d")
    for address in ("postgresql://me@db:5432/x", "postgresql://db:5432/x", "sqlite:///a:b@c.db"):
        assert split_password(address) == (address, None)


def test_a_trial_lags_if_its_best_is_worse_than_the_median_after_as_many_epochs():
    peers = [{0: [9, 5, 1]}, {0: [8, 6, 1]}, {0: [7]}]
    assert should_prune([9, 6.5], 0, peers)
    assert not should_prune([6, 20], 0, peers)
    assert should_prune([6, 20, 20], 0, peers)
    assert not should_prune([99], 0, peers[:2])


def test_stages_are_judged_apart_and_more_leniently():
    peers = [curves({1: score, STAGE_STEPS + 1: 100 * score}) for score in (1.0, 2.0, 3.0)]
    assert peers[1] == {0: [2.0], 1: [200.0]}
    # Of two stages each passes 71%, which among 100, 200 and 300 lies at 241.
    assert not should_prune([240.0], 1, peers)
    assert should_prune([243.0], 1, peers)
    assert should_prune([2.43], 0, peers)


def test_a_model_gains_nothing_by_answering_fewer_cycles(tmp_path):
    config = config_of(tmp_path, *SMALL, "model=mean_life", "evaluation.cycles=[20,100]")
    splits = replace(load_splits(config.data), test=[])

    class LateButExact(MeanLife):
        def usable(self, cell):
            return cell.cycle_numbers >= 50

        def predict(self, queries):
            return [Answer(query.cell.end_of_life - query.cycles) for query in queries]

    mean_life = np.mean([cell.end_of_life for cell in splits.train])
    baseline = np.mean([abs(cell.end_of_life - mean_life) for cell in splits.val])
    objective = Objective.of(config, splits)
    assert objective.baseline() == pytest.approx(baseline)
    assert objective.score(LateButExact(Settings())) == pytest.approx(baseline / 2)
