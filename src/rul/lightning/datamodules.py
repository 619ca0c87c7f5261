"""The three datasets as LightningDataModules. They read, split and scale as `rul train` does."""

import os
from typing import Any, ClassVar

import lightning as L
import numpy as np
import torch
from torch.utils.data import DataLoader

from rul.cells import Cell
from rul.configs.composing import compose_values, quoted
from rul.configs.fitting import override_words
from rul.configs.keys import key_of
from rul.datamodules.batches import NamedBatch, NamedExamples
from rul.datamodules.splits import TEST, TRAIN, VAL, Splits
from rul.errors import RulError
from rul.models.baselines.mean_life import mean_life_cycles, remaining_cycles
from rul.models.contract import Model
from rul.models.staged_module import Overrides, StagedModel, plain_overrides
from rul.runs.config import RunConfig
from rul.runs.data import check_signals, load_splits
from rul.runs.training import evaluation_answers, evaluation_settings
from rul.settings.dotted_keys import within

_SETTABLE = ("data", "features", "model", "evaluation", "experiment")


class CellDataModule(L.LightningDataModule):
    """Cells are split whole, and the scaling is fitted on the training cells.

    A batch is a dictionary of float32 tensors.

    Args:
        root: the dataset's files, or cycle tables. Without it they are downloaded once.
        overrides: those of `rul train` for `data`, `features`, `model`, `evaluation` and
            `experiment`, as words or as a mapping of keys to values.
    """

    model_name: ClassVar[str]
    data_name: ClassVar[str]

    def __init__(
        self,
        root: str | os.PathLike[str] | None = None,
        batch_size: int = 32,
        overrides: Overrides = (),
    ) -> None:
        super().__init__()
        if not isinstance(batch_size, int | np.integer) or batch_size < 1:
            raise RulError(f"batch_size={batch_size!r}: give a whole number of at least 1.")
        self.root = None if root is None else os.fspath(root)
        self.batch_size, self.overrides = int(batch_size), plain_overrides(overrides)
        stored = {"root": self.root, "batch_size": self.batch_size, "overrides": self.overrides}
        # Not for the logger, which refuses a name that the module has too.
        self.save_hyperparameters(stored, logger=False)
        self._config = self._composed(())
        self._splits: Splits | None = None
        self._model: StagedModel[Any] | None = None
        self._datasets: dict[str, NamedExamples] = {}

    def prepare_data(self) -> None:
        """Download and parse the files, once for all processes: the cells are then cached."""
        self.setup()

    def setup(self, stage: str | None = None) -> None:
        self._splits = self.splits

    @property
    def splits(self) -> Splits:
        """The cells, as the lists `train`, `val` and `test`."""
        if self._splits is None:
            self._splits = load_splits(self._config.data)
        return self._splits

    def dataset(self, split: str) -> NamedExamples:
        """The examples of "train", "val" or "test"."""
        if split not in (TRAIN, VAL, TEST) or not getattr(self.splits, split):
            raise RulError(f"{type(self).__name__} has no {split} cells. Check data.split.")
        if self._model is None:
            with torch.random.fork_rng(devices=[]):
                self._model = self.new_model(())
        if split not in self._datasets:
            cells = getattr(self.splits, split)
            self._datasets[split] = self._model.named_examples(cells, training=split == TRAIN)
        return self._datasets[split]

    def train_dataloader(self) -> DataLoader[NamedBatch]:
        return DataLoader(self.dataset(TRAIN), batch_size=self.batch_size, shuffle=True)

    def val_dataloader(self) -> DataLoader[NamedBatch]:
        return DataLoader(self.dataset(VAL), batch_size=self.batch_size)

    def test_dataloader(self) -> DataLoader[NamedBatch]:
        return DataLoader(self.dataset(TEST), batch_size=self.batch_size)

    def predict_dataloader(self) -> DataLoader[NamedBatch]:
        return self.test_dataloader()

    # What the modules of `rul.lightning` ask for.

    def training_cells(self) -> list[Cell]:
        return self.splits.train

    def new_model(self, overrides: Overrides) -> StagedModel[Any]:
        """Untrained, and scaled on the training cells. `overrides` come after this one's own."""
        config = self._composed(overrides) if overrides else self._config
        if config.data != self._config.data:
            raise RulError(
                f"the module's overrides change the data. Give them to {type(self).__name__}."
            )
        model = config.new_model()
        assert isinstance(model, StagedModel)
        check_signals(model, self.splits.cells, config.data)
        model.prepare(self.splits.train, self.splits.val, config.seed)
        return model

    def use_model(self, model: StagedModel[Any]) -> None:
        """Serve batches with this model's settings and scaling from now on."""
        if model is not self._model:
            check_signals(model, self.splits.cells, self._config.data)
            self._model, self._datasets = model, {}

    def test_rul_errors(self, model: Model[Any]) -> dict[str, float]:
        """The RUL's MAE in cycles, and the mean life's, from the cycles that `rul train` scores."""
        ended = [cell for cell in self.splits.test if cell.end_of_life]
        mean_life = mean_life_cycles(self.splits.train + self.splits.val)
        errors = [
            np.array([answer.rul_cycles, remaining_cycles(mean_life, query.cycles)])
            - ((query.cell.end_of_life or 0) - query.cycles)
            for query, answer in evaluation_answers(
                model, ended, evaluation_settings(self._config, self.splits)
            )
            if len(query.cycles)
        ]
        if not errors:
            return {}
        ours, baseline = np.abs(np.concatenate(errors, axis=1)).mean(axis=1).tolist()
        return {"rul_mae": ours, "baseline_rul_mae": baseline}

    def _composed(self, overrides: Overrides) -> RunConfig:
        words = [*override_words(self.overrides), *override_words(overrides)]
        keys = [key_of(word) for word in words]
        for key in keys:
            if not within(key.replace("/", "."), *_SETTABLE):
                raise RulError(
                    f"{key}: your own Trainer decides how to train, so overrides here may set "
                    f"only {', '.join(_SETTABLE)}. Leave it out."
                )
        usual = {"model": self.model_name, "data": self.data_name}
        first = [f"{key}={name}" for key, name in usual.items() if key not in keys]
        last = [] if self.root is None else [quoted("data.root", self.root)]
        config = RunConfig.from_values(compose_values([*first, *dict.fromkeys(words), *last]))
        if config.model["name"] != self.model_name:
            raise RulError(
                f"{type(self).__name__} has the batches of {self.model_name}, not those of "
                f"{config.model['name']}. Leave that override out."
            )
        return config


class MitWindows(CellDataModule):
    """Windows of 20 cycles of MIT's cells, up to the end of life. With B the batch size:

    curves (B, channels, 20, 25): scaled capacity and temperature curves, by cycle and voltage.
    scalars (B, channels, 20): scaled capacity, resistance and discharge time.
    context (B, 2): the number of the window's last cycle, and the cell's SOH when new.
    targets (B, 2): that cycle number and the RUL, in cycles.
    """

    model_name, data_name = "dual_cnn", "mit"


class CalceEntropySequences(CellDataModule):
    """Sequences of voltage entropy of CALCE's CS2 cells. With B the batch size:

    inputs (B, 39, 11): standardised entropy features of the last 39 cycles, oldest first.
    soh (B,): the SOH of the last of them.
    next_soh, next_soh_known (B, 40): the smoothed SOH of the next cycles; 1 where it is known.

    The other entries are those of `rul.datamodules.age_windows.age_examples`.
    """

    model_name, data_name = "progressive_lstm", "calce"


class NasaHealthIndicators(CellDataModule):
    """Histories of four health indicators of NASA's cells. With B the batch size:

    indicators (B, 12, 4): min-max scaled capacity, incremental-capacity peak, voltage drop and
        charge time, as means over twelve spans of the cell's age.
    capacity (B,): the measured capacity at that age, scaled alike.

    The other entries are those of `rul.datamodules.age_windows.age_examples`.
    """

    model_name, data_name = "twin_lstm", "nasa"
