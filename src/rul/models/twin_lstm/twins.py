"""What the twin networks share, whether their steps are fixed or fractions of the age."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from math import ceil

import numpy as np
import torch

from rul.cells import Cell
from rul.datamodules.batches import NamedBatch
from rul.datamodules.indicator_windows import window_ends
from rul.errors import RulError
from rul.features.health_indicators import INDICATORS, IndicatorRecord
from rul.features.pseudo_battery import pseudo_curves
from rul.features.scaling import Scaler
from rul.models.contract import Answer, Network, Query, State
from rul.models.twin_lstm.settings import TwinLstmSettings
from rul.models.twin_lstm.transfer import fine_tuned
from rul.networks.twin_lstm import Estimator
from rul.networks.weights import load_weights, weights_of

FORECASTER, _ESTIMATOR = "network_4to4", "network_4to1"
ESTIMATE_RECIPE = (
    "The output is (batch,); output * scaler.scale[0] + scaler.offset[0] is the SOH at the "
    "window's last step. These are the weights before pseudo-battery fine-tuning, so they "
    "give the answers of model.transfer.share=0."
)

Source = tuple[Cell, IndicatorRecord, int]  # with the last cycle to learn from


class Twins(ABC):
    """`indicators` are indices into `INDICATORS`."""

    scaler: Scaler
    estimator: Estimator

    def __init__(self, settings: TwinLstmSettings, indicators: Sequence[int]) -> None:
        self.settings, self.indicators = settings, list(indicators)
        self.names = [INDICATORS[place] for place in indicators]

    @abstractmethod
    def prepare(self, train: Sequence[Cell], seed: int) -> NamedBatch:
        """Fit the scaling, make untrained networks, and give the training examples."""

    @abstractmethod
    def examples(self, cells: Sequence[Cell], *, training: bool) -> NamedBatch: ...

    @abstractmethod
    def forecaster_network(self) -> torch.nn.Module: ...

    @abstractmethod
    def answer(self, query: Query) -> Answer: ...

    @abstractmethod
    def networks(self) -> dict[str, Network]: ...

    @abstractmethod
    def _scaled_windows(
        self, record: IndicatorRecord, last_seen: int, cycles: np.ndarray
    ) -> np.ndarray:
        """The estimator's windows that end at `cycles`, from the history up to `last_seen`."""

    def notices(self, cells: Sequence[Cell]) -> list[str]:
        return []

    def record(self, cell: Cell) -> IndicatorRecord:
        return IndicatorRecord.of(cell, self.settings.features, self.indicators)

    def state(self) -> dict[str, np.ndarray]:
        return {
            **weights_of(self.estimator, _ESTIMATOR),
            **self.scaler.state("scaler"),
            "seed": np.array(self.seed),
            "longest_life": np.array(self.longest_life),
        }

    def restore(self, state: State) -> None:
        self.scaler, self.seed = Scaler.restore(state, "scaler"), state["seed"].item()
        self.longest_life = state["longest_life"].item()
        self._new_estimator()
        load_weights(self.estimator, state, _ESTIMATOR)

    def _new_estimator(self) -> None:
        steps = self.settings.features.input_steps
        self.estimator = Estimator(self.settings.network, steps, len(self.indicators))

    def _calibrate(self, train: Sequence[Cell], sources: Sequence[Source], seed: int) -> None:
        self.seed, self.longest_life = seed, max(lives_at_least(train))
        measured = [record.values[record.cycles <= end] for _, record, end in sources]
        self.scaler = Scaler.fit(np.concatenate(measured), self.settings.features.scaling)

    def _sources(self, cells: Sequence[Cell], step_cycles: int) -> list[Source]:
        """The cells that give an example."""
        found = []
        for cell in cells:
            record, life = self.record(cell), cell.end_of_life or np.inf
            end = int(min(self.settings.train_lives * life, cell.cycle_numbers[-1]))
            if len(window_ends(record, end, step_cycles)):
                found.append((cell, record, end))
        if not found:
            raise self._too_short(cells, step_cycles)
        return found

    def _too_short(self, cells: Sequence[Cell], step_cycles: int) -> RulError:
        return RulError(
            f"twin_lstm needs {self.settings.features.min_cycles} valid cycles, and {step_cycles} "
            f"more to learn from, which none of {', '.join(cell.cell_id for cell in cells[:6])} "
            "has. Use longer records, or lower features.min_cycles."
        )

    def _scaler_for(self, record: IndicatorRecord) -> Scaler:
        if self.settings.look_ahead:
            return Scaler.fit(record.values, self.settings.features.scaling)
        return self.scaler

    def _last_seen(self, record: IndicatorRecord, cycle: int) -> int:
        return int(record.cycles[-1]) if self.settings.look_ahead else cycle

    def _limit_cycle(self, cycle: int) -> int:
        """Where a roll-out from `cycle` gives up."""
        horizon = round(self.settings.horizon_lives * self.longest_life)
        return max(horizon, cycle + self.longest_life)

    def _estimator_for(self, record: IndicatorRecord, last_seen: int) -> Estimator:
        """The estimator as fine-tuned on pseudo batteries of this cell."""
        transfer, scaler = self.settings.transfer, self._scaler_for(record)
        if not transfer.share:
            return self.estimator
        rows = np.flatnonzero(np.isfinite(record.values[:, 0]) & (record.cycles <= last_seen))
        rows = rows[: ceil(transfer.share * len(rows))]
        cycles, rng = record.cycles[rows], np.random.default_rng(self.seed)
        curves = pseudo_curves(cycles, record.values[rows, 0], transfer.pseudo_battery, rng)
        kept = slice(None, None, -ceil(len(rows) / transfer.max_windows))
        windows = self._scaled_windows(record, last_seen, cycles[kept])
        capacities = (curves[:, kept] - scaler.offset[0]) / scaler.scale[0]
        return fine_tuned(self.estimator, as_tensor(windows), as_tensor(capacities), transfer)


def lives_at_least(cells: Sequence[Cell]) -> list[int]:
    """A censored cell has lived at least as long as its record."""
    return [cell.end_of_life or int(cell.cycle_numbers[-1]) for cell in cells]


def as_tensor(values: np.ndarray) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float32)
