"""The base of the LightningModules in `rul.lightning`, which `rul train` runs too.

A method trains in stages, one network each. `rul train` gives every stage a Trainer of its own
(`fit_stage`), and its batches are tuples. Under a user's Trainer one `fit` goes through all the
stages, and its batches are the dictionaries of a datamodule.
"""

import json
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import cos, pi
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np
import torch
from omegaconf import Container, OmegaConf
from torch import Tensor, nn

from rul.cells import Cell
from rul.datamodules.batches import Batch, Examples, NamedBatch, NamedExamples
from rul.errors import RulError
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.contract import Model, Query, SettingsT
from rul.models.registry import build_model

Overrides = Sequence[str] | Mapping[str, Any]

_CHECKPOINT_KEY = "rul_model"


class StagedModel(Model[SettingsT]):
    """A model whose networks a `StagedModule` trains."""

    @abstractmethod
    def prepare(self, train: Sequence[Cell], val: Sequence[Cell], seed: int) -> Any:
        """Fit the scaling to `train`, and make untrained networks.

        `val` only limits the signals to those that every cell has.
        """

    @abstractmethod
    def named_examples(self, cells: Sequence[Cell], *, training: bool) -> NamedExamples:
        """What a datamodule serves. With `training`, an example may come in several copies."""


@runtime_checkable
class ExampleSource(Protocol):
    """What a module asks of the datamodules in `rul.lightning`."""

    model_name: ClassVar[str]

    def training_cells(self) -> list[Cell]: ...

    def new_model(self, overrides: Overrides) -> StagedModel[Any]: ...

    def use_model(self, model: StagedModel[Any]) -> None: ...

    def test_rul_errors(self, model: Model[Any]) -> dict[str, float]: ...


@dataclass(frozen=True)
class StageSpec:
    """`fields` are the entries of a named batch that make up the stage's own batch."""

    network: nn.Module
    schedule: Schedule
    fields: Sequence[str] = ()


class StagedModule(Stage):
    """The networks' sizes depend on the data, so they are made when a Trainer first sets it up.

    Subclasses register each network under its prefix in `Model.state`.

    Attributes:
        stages: in the order of training.
        stage: the one that is training.
        stage_progress: how far it has come, from 0 to 1.
    """

    model_name: ClassVar[str]
    model: Any

    def __init__(self, overrides: Overrides = ()) -> None:
        """`overrides` are those of `rul train`, as words or as a mapping of keys to values."""
        super().__init__()
        self.overrides = plain_overrides(overrides)
        self.save_hyperparameters({"overrides": self.overrides})
        self.model = None
        self.stages: dict[str, StageSpec] = {}
        self.stage, self.stage_progress = "", 0.0
        self._knows_training_cells = self._run_by_fitter = False

    def attach(self, model: Any, train: Sequence[Cell] = ()) -> Self:
        """Take `model`'s networks. Training also needs the cells, which set the augmentation."""
        self.model, self._knows_training_cells = model, bool(train)
        self.stages = self.register_networks(train)
        self.start_stage(next(iter(self.stages)))
        return self

    def register_networks(self, train: Sequence[Cell]) -> dict[str, StageSpec]:
        raise NotImplementedError

    def stage_loss(self, stage: str, batch: Batch) -> Tensor:
        """The training loss, with augmentation."""
        raise NotImplementedError

    def stage_scores(self, stage: str, batch: Batch) -> dict[str, Tensor]:
        """`val_loss`, and perhaps `val_score`, without augmentation."""
        raise NotImplementedError

    def stage_batch(self, stage: str, batch: NamedBatch) -> Batch:
        return tuple(batch[name] for name in self.stages[stage].fields)

    def start_stage(self, stage: str) -> None:
        self.stage, self.schedule = stage, self.stages[stage].schedule
        self.stage_progress = 0.0

    def trained_network(self) -> nn.Module:
        return self.stages[self.stage].network

    def loss(self, batch: Batch) -> Tensor:
        return self.stage_loss(self.stage, batch)

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        return self.stage_scores(self.stage, batch)

    def predict_rul(self, cell: Cell, cycles: Sequence[int]) -> np.ndarray:
        """The RUL in cycles from each of `cycles`, as if the cell's record ended there."""
        model, (wanted, order) = self._model_on_cpu(), np.unique(cycles, return_inverse=True)
        if missing := model.missing_signals(cell):
            raise RulError(f"cell {cell.cell_id} lacks {missing}, which this module was given.")
        usable = cell.cycle_numbers[model.usable(cell)]
        if len(unusable := np.setdiff1d(wanted, usable)):
            raise RulError(
                f"cell {cell.cell_id}: there is no prediction from cycle {unusable[0]}. Name a "
                f"cycle of its record by which it has {model.history_needed()}."
            )
        query = Query(cell, wanted.astype(int), np.empty(0, dtype=int))
        return np.asarray(model.predict([query])[0].rul_cycles)[order]

    # Under `rul train`.

    def fit_stage(self, fitter: Fitter, stage: str, train: Examples, val: Examples | None) -> None:
        self._run_by_fitter = True
        # Later stages stay out of the optimizer. `start_stage` freezes the earlier ones.
        for number, spec in enumerate(self.stages.values()):
            spec.network.requires_grad_(number <= list(self.stages).index(stage))
        self.start_stage(stage)
        fitter.fit(stage, self, train, val)

    def on_train_epoch_start(self) -> None:
        if self._run_by_fitter:
            self.stage_progress = self.current_epoch / max((self.trainer.max_epochs or 1) - 1, 1)

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        """A checkpoint of release 0.1 holds its own stage's network alone."""
        if self._run_by_fitter and state_dict.keys() != self.state_dict().keys():
            own = {name.removeprefix("network."): value for name, value in state_dict.items()}
            return self.trained_network().load_state_dict(own, *args, **kwargs)
        return super().load_state_dict(state_dict, *args, **kwargs)

    # Under a user's Trainer.

    def build(self, data: ExampleSource) -> Self:
        """Make the networks for `data`. Once it has them, `data` takes over its scaling instead."""
        if data.model_name != self.model_name:
            raise RulError(
                f"{type(data).__name__} has the batches of {data.model_name}, which "
                f"{type(self).__name__} cannot read. Pair them as docs/lightning.md does."
            )
        model = self.model or data.new_model(self.overrides)
        data.use_model(model)
        return self.attach(model, data.training_cells())

    def setup(self, stage: str) -> None:
        if self._run_by_fitter:
            return
        if data := self._datamodule():
            self.build(data)
        if not (self._knows_training_cells if stage == "fit" else self.model):
            raise RulError(
                f"{type(self).__name__} takes its sizes from its datamodule. Give the Trainer "
                "datamodule=data, or call model.build(data) before you take its DataLoaders."
            )
        if stage == "fit" and len(self.stages) > 1:
            self.requires_grad_(True)
            self.stage = ""

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        if self._run_by_fitter:
            return
        step, bounds = self.global_step, pairwise(self._stage_bounds())
        spans = dict(zip(self.stages, bounds, strict=True))
        stage = [name for name, (first, _) in spans.items() if first <= step][-1]
        if stage != self.stage:
            self.start_stage(stage)
        first, end = spans[stage]
        self.stage_progress = min((step - first) / max(end - first - 1, 1), 1.0)
        if type(self).configure_optimizers is Stage.configure_optimizers:
            decay = (1 + cos(pi * min((step - first) / max(end - first, 1), 0.99))) / 2
            rate = self.schedule.learning_rate * (decay if self.schedule.cosine_decay else 1)
            for group in self.trainer.optimizers[0].param_groups:
                group.update(lr=rate, weight_decay=self.schedule.weight_decay)

    def training_step(self, batch: Any, index: int) -> Tensor:
        if self._run_by_fitter:
            return super().training_step(batch, index)
        loss = self.loss(self.stage_batch(self.stage, batch))
        self.log("train_loss", loss, prog_bar=True, batch_size=_size(batch))
        self.log_dict(self.epoch_values(), batch_size=_size(batch))
        return loss

    def validation_step(self, batch: Any, index: int) -> None:
        if self._run_by_fitter:
            super().validation_step(batch, index)
        else:
            self._log_scores("val", batch)

    def test_step(self, batch: NamedBatch, index: int) -> None:
        self._log_scores("test", batch)

    def on_test_epoch_end(self) -> None:
        if data := self._datamodule():
            errors = data.test_rul_errors(self._model_on_cpu())
            self.log_dict({f"test_{name}": one for name, one in errors.items()}, sync_dist=True)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Tensors and plain values only, so that it loads with `weights_only`."""
        checkpoint[_CHECKPOINT_KEY] = self._settings_and_scaling()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if self._run_by_fitter:
            return
        stored = checkpoint.get(_CHECKPOINT_KEY)
        if stored is None or stored["settings"]["name"] != self.model_name:
            raise RulError(
                f"this checkpoint is not one of {type(self).__name__}. Load it with the module "
                "that wrote it, or open a finished run with rul.load."
            )
        if self.model and _equal(stored, self._settings_and_scaling()):
            return
        model, tensors = build_model(stored["settings"]), stored["state"] | checkpoint["state_dict"]
        model.restore({name: tensor.cpu().numpy() for name, tensor in tensors.items()})
        self.attach(model).train()
        if data := self._datamodule():
            self.build(data)
        self.stage = ""

    def _datamodule(self) -> ExampleSource | None:
        data = getattr(self._trainer, "datamodule", None)
        return data if isinstance(data, ExampleSource) else None

    def _stage_bounds(self) -> list[int]:
        """The step at which each stage starts, and the step at which the last one ends.

        The Trainer's steps are shared out in proportion to the stages' own `max_epochs`. No stage
        but the last runs for longer than its own.
        """
        trainer, epochs = self.trainer, [spec.schedule.max_epochs for spec in self.stages.values()]
        epoch_steps = max(trainer.num_training_batches / trainer.accumulate_grad_batches, 1)
        if trainer.max_epochs in (None, -1) and trainer.max_steps == -1:
            total = epoch_steps * sum(epochs)
        else:
            total = trainer.estimated_stepping_batches
        steps = np.array(epochs[:-1]) * min(total / sum(epochs), epoch_steps)
        return [0, *steps.round().clip(min=1).cumsum().astype(int).tolist(), int(total)]

    def _log_scores(self, split: str, batch: NamedBatch) -> None:
        """The loss is the sum over all stages, so that it compares from epoch to epoch."""
        scores = {one: self.stage_scores(one, self.stage_batch(one, batch)) for one in self.stages}
        values = {f"{split}_loss": sum(found["val_loss"] for found in scores.values())}
        for stage, found in scores.items():
            if "val_score" in found:
                values[f"{split}_{stage}_score"] = found["val_score"]
        self.log_dict(values, batch_size=_size(batch), sync_dist=True)

    def _settings_and_scaling(self) -> dict[str, Any]:
        weights = self.state_dict()
        state = {name: one for name, one in self.model.state().items() if name not in weights}
        return {
            "settings": self.model.description(),
            "state": {name: torch.tensor(np.array(one)) for name, one in state.items()},
        }

    def _model_on_cpu(self) -> Model[Any]:
        if self.model is None:
            raise RulError(f"this {type(self).__name__} has no weights yet. Fit or load it first.")
        model = build_model(self.model.description())
        with torch.random.fork_rng(devices=[]):
            model.restore(self.model.state())
        return model


def plain_overrides(overrides: Overrides) -> list[str] | dict[str, Any]:
    """As JSON holds them, since a checkpoint with Hydra's containers or paths would not load."""
    given: Any = [overrides] if isinstance(overrides, str) else overrides
    if isinstance(given, Container):
        given = OmegaConf.to_container(given, resolve=True)
    return json.loads(json.dumps(given, default=str))


def _size(batch: NamedBatch) -> int:
    return len(next(iter(batch.values())))


def _equal(first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    return first["settings"] == second["settings"] and all(
        name in second["state"] and np.array_equal(one.cpu(), second["state"][name], equal_nan=True)
        for name, one in first["state"].items()
    )
