import pytest

from rul.features import caching
from rul.fitting.fitter import Fitter
from rul.runs.data import load_splits
from rul.runs.training import fit
from rul.sweeps.objective import Objective
from tests.small_runs import SMALL, config_of


@pytest.mark.parametrize("model", ["dual_cnn", "progressive_lstm", "twin_lstm"])
def test_a_trial_finds_the_training_cells_features_prepared(tmp_path, monkeypatch, model):
    config = config_of(tmp_path, *SMALL, f"model={model}", "data.options.n_cells=4")
    splits, asked, key = load_splits(config.data), set(), caching._key
    Objective.of(config, splits)
    kept = {one for cell in splits.train + splits.val for one in caching._KEPT.get(cell, ())}

    monkeypatch.setattr(caching, "_key", lambda *given: asked.add(key(*given)) or key(*given))
    monkeypatch.setattr(Fitter, "fit", lambda self, stage, module, train, val: module.eval())
    trial = config.from_values(config.stored_values())
    fit(trial.new_model(), splits, Fitter())
    assert asked
    assert asked <= kept
