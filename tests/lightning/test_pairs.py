"""The three modules and datamodules under a user's own Trainer."""

import re
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from torch.utils.data import default_collate

import rul
from rul.fitting.fitter import Fitter
from rul.lightning import (
    CalceEntropySequences,
    DualCnn,
    MitWindows,
    NasaHealthIndicators,
    ProgressiveLstm,
    TwinLstm,
)
from rul.models.progressive_lstm.examples import named_examples
from tests.simulated import simulated_once  # noqa: F401

PAIRS = {
    DualCnn: MitWindows,
    ProgressiveLstm: CalceEntropySequences,
    TwinLstm: NasaHealthIndicators,
}
SIMULATED = ["data=demo", "data.options.n_cells=5"]
GUIDE = (Path(__file__).parents[2] / "docs" / "lightning.md").read_text()

pytestmark = pytest.mark.filterwarnings("ignore::Warning:lightning")


def simulated(module_class, *overrides):
    fewer = ["model.max_examples=96"] if module_class is ProgressiveLstm else []
    return PAIRS[module_class](overrides=[*SIMULATED, *fewer, *overrides])


def new_trainer(folder, max_epochs=2, **arguments):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}
    return lightning.Trainer(max_epochs=max_epochs, default_root_dir=folder, **quiet | arguments)


def whole(data, split):
    return default_collate(list(data.dataset(split)))


def fit_test_and_load(folder, model, data, new_data):
    trainer = new_trainer(folder, limit_train_batches=4, limit_val_batches=2, limit_test_batches=2)
    trainer.fit(model, datamodule=data)
    (scores,) = trainer.test(model, datamodule=data, verbose=False)
    path = trainer.checkpoint_callback.best_model_path
    loaded = type(model).load_from_checkpoint(path, weights_only=True)
    assert trainer.test(loaded, datamodule=new_data, verbose=False) == [pytest.approx(scores)]
    assert np.isfinite(list(scores.values())).all()
    return scores, loaded


@pytest.mark.parametrize(
    ("module_class", "overrides"),
    [
        *((module_class, []) for module_class in PAIRS),
        (DualCnn, {"model": {"target": "cycles"}, "features.window_cycles": 12}),
        (ProgressiveLstm, ["+experiment/fixed_steps=progressive_lstm"]),
        (TwinLstm, ["+experiment/fixed_steps=twin_lstm", "model.max_windows=100"]),
    ],
)
def test_a_pair_fits_tests_and_loads(tmp_path, module_class, overrides):
    model, data = module_class(overrides), simulated(module_class)
    scores, loaded = fit_test_and_load(tmp_path, model, data, simulated(module_class))
    (cell,), cycles = data.splits.test, [60, 100, 140]
    if module_class is DualCnn:
        cycles = np.arange(15 if overrides else 20, cell.end_of_life + 1, 5)
    ruls = loaded.predict_rul(cell, cycles)
    assert scores["test_rul_mae"] == pytest.approx(np.abs(ruls + cycles - cell.end_of_life).mean())
    assert loaded.predict_rul(cell.until(100), [100]) == pytest.approx(
        model.predict_rul(cell, [140, 100])[1:], rel=1e-4
    )
    outputs = new_trainer(tmp_path).predict(loaded, data)
    assert sum(len(next(iter(one.values()))) for one in outputs) == len(data.dataset("test"))


@pytest.mark.parametrize(
    ("module_class", "folder", "baseline"),
    [(DualCnn, "mit_37", 27.7), (ProgressiveLstm, "calce", 72.5), (TwinLstm, "nasa", 22)],
)
def test_on_real_cells_the_batches_are_as_documented(
    tmp_path, real_data, module_class, folder, baseline
):
    data, again = (PAIRS[module_class](root=real_data / folder) for _ in range(2))
    scores, _ = fit_test_and_load(tmp_path, module_class(), data, again)
    assert scores["test_baseline_rul_mae"] == pytest.approx(baseline, abs=0.1)
    for name, part in next(iter(data.train_dataloader())).items():
        shape = str(tuple(part.shape)).replace("(32", "(B")
        assert re.search(rf"`{name}`[^|]*\| {re.escape(shape)} \|", GUIDE), name


def test_the_guides_own_module_trains(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rul.lightning, "MitWindows", lambda **_: simulated(DualCnn))
    found = {}
    for block in re.findall(r"(?s)```python\n(.*?)```", GUIDE):
        exec(block, found)
    assert found["trainer"].callback_metrics["val_loss"].isfinite()


@pytest.mark.parametrize("module_class", PAIRS)
def test_the_training_batches_owe_nothing_to_the_other_cells(module_class):
    ids = [cell.cell_id for cell in rul.load_dataset("demo", n_cells=5)]
    first, second = (
        simulated(
            module_class,
            f"data.split.train=[{ids[0]},{ids[1]}]",
            f"data.split.val=[{ids[val]}]",
            f"data.split.test=[{ids[test]}]",
        )
        for val, test in ((2, 3), (3, 4))
    )
    torch.testing.assert_close(whole(first, "train"), whole(second, "train"), rtol=0, atol=0)
    torch.testing.assert_close(whole(first, "test"), whole(second, "val"), rtol=0, atol=0)
    assert all(part.isfinite().all() for part in whole(first, "train").values())


def test_a_trained_module_keeps_its_scaling_on_other_training_cells(tmp_path):
    data, model = simulated(DualCnn), DualCnn()
    trainer = new_trainer(tmp_path, 1, limit_train_batches=2)
    trainer.fit(model, datamodule=data)
    train, test = data.splits.train, data.splits.test[0].cell_id
    words = f"data.split.train=[{train[0].cell_id}]", f"data.split.val=[{train[1].cell_id}]"
    other = simulated(DualCnn, *words, f"data.split.test=[{test}]")
    assert not whole(other, "test")["scalars"].allclose(whole(data, "test")["scalars"])
    path = trainer.checkpoint_callback.best_model_path
    new_trainer(tmp_path).test(DualCnn(), other, ckpt_path=path, verbose=False)
    torch.testing.assert_close(whole(other, "test"), whole(data, "test"))


class Changes(lightning.Callback):
    """For each step, the stages whose weights it changed and those that were frozen."""

    def __init__(self):
        self.changed, self.frozen = [], []

    def on_train_batch_start(self, trainer, module, *_):
        self.before = self.weights(module)

    def on_train_batch_end(self, trainer, module, *_):
        now = self.weights(module)
        self.changed += [name for name in now if not now[name].equal(self.before[name])]
        networks = {name: spec.network for name, spec in module.stages.items()}
        self.frozen.append([n for n in now if not next(networks[n].parameters()).requires_grad])

    def weights(self, module):
        return {
            name: torch.cat([one.detach().flatten() for one in spec.network.parameters()])
            for name, spec in module.stages.items()
        }


def test_the_columns_train_in_turn_and_are_then_frozen(tmp_path):
    changes = Changes()
    trainer = new_trainer(tmp_path, 4, limit_train_batches=2, callbacks=[changes])
    trainer.fit(ProgressiveLstm(), simulated(ProgressiveLstm))
    assert changes.changed == ["c1", "c1", "c2", "c2", "c3", "c3", "c4", "c4"]
    assert changes.frozen[::2] == [[], ["c1"], ["c1", "c2"], ["c1", "c2", "c3"]]


def test_layers_that_a_user_froze_stay_as_they_are(tmp_path):
    data = simulated(DualCnn)
    model = DualCnn().build(data)
    first = model.network.curve_branch.requires_grad_(False)[0].weight
    before = first.clone()
    new_trainer(tmp_path, 1, limit_train_batches=2).fit(model, data.train_dataloader())
    assert first.equal(before)


def test_a_resumed_fit_goes_on_with_the_column_that_was_training(tmp_path):
    keep_all, changes = (
        lightning.pytorch.callbacks.ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1),
        Changes(),
    )
    arguments = {"max_epochs": 4, "limit_train_batches": 2}
    new_trainer(tmp_path, **arguments, callbacks=[keep_all]).fit(
        first := ProgressiveLstm(), simulated(ProgressiveLstm)
    )
    new_trainer(tmp_path, **arguments, callbacks=[changes]).fit(
        second := ProgressiveLstm(), simulated(ProgressiveLstm), ckpt_path=tmp_path / "epoch=1.ckpt"
    )
    assert changes.changed == ["c3", "c3", "c4", "c4"]
    torch.testing.assert_close(second.network.c2.state_dict(), first.network.c2.state_dict())


def test_scheduled_sampling_rises_through_the_forecasters_steps(tmp_path):
    class Watched(TwinLstm):
        def scheduled_sampling(self, forecast, truth):
            seen.append(self.sampling_probability)
            return super().scheduled_sampling(forecast, truth)

    seen = []
    new_trainer(tmp_path, 3, limit_train_batches=2).fit(Watched(), simulated(TwinLstm))
    assert seen[::2] == [0, 0.25, 0.5, 0.75, 1]  # the estimator has the first of six steps


def test_a_batch_gives_a_column_what_rul_train_gives_it():
    data = simulated(ProgressiveLstm)
    module = ProgressiveLstm().build(data)
    chain = module.model.chain
    sequences, batch = named_examples(chain, data.splits.val, training=False)
    expected = chain.c3_arguments(sequences, chain.estimates(sequences))
    torch.testing.assert_close(module.stage_batch("c3", batch)[:3], expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("module_class", "name", "last_stage"),
    [
        (DualCnn, "dual_cnn", "dual_cnn"),
        (ProgressiveLstm, "progressive_lstm", "c4"),
        (TwinLstm, "twin_lstm", "lstm4to4"),
    ],
)
def test_a_checkpoint_of_rul_train_is_one_of_the_module(trained, module_class, name, last_stage):
    folder, result = trained(name)
    path = max((folder / "checkpoints").glob(f"*{last_stage}.ckpt"), key=lambda p: len(p.name))
    cell, best = result.cells[0], torch.load(path)["callbacks"]["Progress"]["best_weights"]
    module = module_class.load_from_checkpoint(path)
    module.load_state_dict(best)
    expected = result.predictor.predict(cell, at_cycle=100)["rul_pred"].to_numpy()
    assert module.predict_rul(cell, [100]) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("module_class", [ProgressiveLstm, TwinLstm])
def test_a_checkpoint_with_one_stages_network_alone_still_resumes(tmp_path, module_class):
    """As release 0.1 wrote them."""
    data = simulated(module_class)

    def fit():
        model, trainer = (
            data.new_model([]),
            data._config.trainer.model_copy(update={"max_epochs": 1}),
        )
        model.fit(data.splits.train, [], Fitter(trainer=trainer, checkpoints=tmp_path).start())
        return model

    first = fit()
    for stage, spec in module_class().attach(first).stages.items():
        content = torch.load(tmp_path / f"{stage}.ckpt")
        own = {f"network.{key}": value for key, value in spec.network.state_dict().items()}
        content["state_dict"] = content["callbacks"]["Progress"]["best_weights"] = own
        del content["rul_model"]
        torch.save(content, tmp_path / f"{stage}.ckpt")
    np.testing.assert_equal(fit().state(), first.state())


@pytest.mark.processor
@pytest.mark.parametrize("module_class", PAIRS)
def test_mixed_precision(tmp_path, module_class):
    trainer = new_trainer(tmp_path, precision="bf16-mixed", limit_train_batches=2)
    trainer.fit(module_class(), simulated(module_class))
    assert trainer.callback_metrics["val_loss"].isfinite()


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda _: MitWindows(root="no/such/folder").setup(), "does not exist"),
        (lambda _: MitWindows(batch_size=0), "at least 1"),
        (lambda _: MitWindows(overrides=["trainer.max_epochs=3"]), "your own Trainer"),
        (lambda _: MitWindows(overrides=["model=fleet"]), "not those of fleet"),
        (lambda _: DualCnn(["model.rul_wieght=1"]).build(simulated(DualCnn)), "model.rul_weight"),
        (lambda _: DualCnn(["data.split.seed=1"]).build(simulated(DualCnn)), "to MitWindows"),
        (lambda _: DualCnn().predict_rul(None, [1]), "Fit or load it first"),
        (lambda trainer: trainer.fit(TwinLstm(), simulated(DualCnn)), "cannot read"),
        (lambda trainer: trainer.fit(DualCnn(), [{}]), r"model.build\(data\)"),
    ],
)
def test_a_mistake_is_named(tmp_path, attempt, cause):
    with pytest.raises(rul.RulError, match=cause):
        attempt(new_trainer(tmp_path))
