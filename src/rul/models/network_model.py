"""The shortest way from a plain `nn.Module` to a model of RUL."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, TypeVar

import numpy as np
import torch
from pydantic import PositiveInt
from torch import Tensor, nn
from torch.utils.data import TensorDataset

from rul.cells import Cell
from rul.datamodules.batches import Batch
from rul.errors import RulError
from rul.features.scaling import Scaler
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.contract import Answer, Model, Network, Query, State, labelled
from rul.networks.weights import load_weights, weights_of
from rul.settings import Settings


class NetworkSettings(Settings):
    """`examples_per_cell` cycles, evenly spread over its life, are taken from each cell."""

    schedule: Schedule = Schedule(
        max_epochs=30, patience=10, batch_size=64, learning_rate=0.003, cosine_decay=True
    )
    examples_per_cell: PositiveInt = 60


class RulStage(Stage):
    """A batch holds the scaled inputs, and RUL / mean life. `val_score` is its MAE."""

    def loss(self, batch: Batch) -> Tensor:
        inputs, rul = batch
        return nn.functional.smooth_l1_loss(_one_each(self.network, inputs), rul, beta=0.1)

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        errors = _one_each(self.network, batch[0]) - batch[1]
        return {"val_loss": self.loss(batch), "val_score": errors.abs().mean()}


NetworkSettingsT = TypeVar("NetworkSettingsT", bound=NetworkSettings)


class NetworkModel(Model[NetworkSettingsT]):
    """Subclasses give `inputs` and `new_network`. Inputs are standardised along their last axis.

    Attributes:
        min_rows: the measured cycles that `inputs` needs.
        stage_class: the LightningModule, which holds the loss.
    """

    settings_class: ClassVar[type[Settings]] = NetworkSettings
    min_rows: int = 1
    stage_class: ClassVar[type[Stage]] = RulStage

    @abstractmethod
    def inputs(self, cell: Cell) -> np.ndarray:
        """One example, always of one shape. `cell` ends at the cycle that is predicted from."""

    @abstractmethod
    def new_network(self) -> nn.Module:
        """An untrained network that gives one number for each example of a batch."""

    @property
    def uses_validation(self) -> bool:
        return True

    def history_needed(self) -> str:
        return f"{self.min_rows} measured cycles"

    def usable(self, cell: Cell) -> np.ndarray:
        return np.arange(1, len(cell) + 1) >= self.min_rows

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        self.life_cycles = float(np.mean([life for _, life in labelled(train)]))
        inputs, rul = self._examples(train)
        self.scaler, self.input_shape = Scaler.fit(inputs, "standard"), inputs.shape[1:]
        self.network = self.new_network()
        fitter.fit(
            self.name,
            self.stage_class(self.network, self.settings.schedule),
            self._dataset(inputs, rul),
            self._dataset(*self._examples(val)) if any(cell.end_of_life for cell in val) else None,
        )

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [Answer(self._rul_cycles(query.cell, query.cycles)) for query in queries]

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.network),
            **self.scaler.state("scaler"),
            "life_cycles": np.array(self.life_cycles),
            "input_shape": np.array(self.input_shape),
        }

    def restore(self, state: State) -> None:
        self.scaler, self.life_cycles = Scaler.restore(state, "scaler"), state["life_cycles"].item()
        self.input_shape, self.network = tuple(state["input_shape"]), self.new_network()
        load_weights(self.network, state)

    def networks(self) -> dict[str, Network]:
        example = np.zeros((2, *self.input_shape), dtype=np.float32)
        recipe = (
            f"Make an example as {type(self).__name__}.inputs does, and take (value - "
            "scaler.offset) / scaler.scale. The output times life_cycles is the RUL in cycles."
        )
        return {self.name: Network(self.network, {"inputs": example}, ["rul"], recipe)}

    def _inputs_at(self, cell: Cell, cycles: np.ndarray) -> list[np.ndarray]:
        examples = [np.atleast_1d(self.inputs(cell.until(int(cycle)))) for cycle in cycles]
        for cycle, example in zip(cycles, examples, strict=True):
            if not np.isfinite(example).all():
                raise RulError(
                    f"cell {cell.cell_id}: at cycle {cycle}, {type(self).__name__}.inputs gives a "
                    "value that is not finite. Fill it in, or leave such rows out in `usable`."
                )
        return examples

    def _stacked(self, examples: Sequence[np.ndarray]) -> np.ndarray:
        if len(shapes := sorted({example.shape for example in examples})) > 1:
            raise RulError(
                f"{type(self).__name__}.inputs gives both the shape {shapes[0]} and {shapes[-1]}. "
                "Set min_rows to the number of cycles that it needs."
            )
        return np.stack(examples).astype(float)

    def _examples(self, cells: Sequence[Cell]) -> tuple[np.ndarray, np.ndarray]:
        examples, rul = [], []
        for cell, life in labelled(cells):
            cycles = cell.cycle_numbers[self.usable(cell) & (cell.cycle_numbers <= life)]
            count = min(len(cycles), self.settings.examples_per_cell)
            cycles = cycles[np.linspace(0, len(cycles) - 1, count).round().astype(int)]
            examples += self._inputs_at(cell, cycles)
            rul += list(life - cycles)
        if not examples:
            raise RulError(
                f"{self.name} needs {self.history_needed()} before the end of life, which none of "
                f"{', '.join(cell.cell_id for cell in cells[:6])} has. Use longer records."
            )
        return self._stacked(examples), np.array(rul) / self.life_cycles

    def _dataset(self, inputs: np.ndarray, rul: np.ndarray) -> TensorDataset:
        return TensorDataset(torch.tensor(self.scaler.apply(inputs)), torch.tensor(rul).float())

    @torch.no_grad()
    def _rul_cycles(self, cell: Cell, cycles: np.ndarray) -> np.ndarray:
        if not len(cycles):
            return np.empty(0)
        inputs = self.scaler.apply(self._stacked(self._inputs_at(cell, cycles)))
        device = next(self.network.parameters()).device
        lives = _one_each(self.network, torch.tensor(inputs, device=device))
        return np.maximum(lives.cpu().double().numpy() * self.life_cycles, 0)


def _one_each(network: nn.Module, inputs: Tensor) -> Tensor:
    outputs = network(inputs)
    if outputs.numel() != len(inputs):
        raise RulError(
            f"the network gives the shape {tuple(outputs.shape)} for {len(inputs)} examples. "
            "Make it give one number for each."
        )
    return outputs.reshape(len(inputs))
