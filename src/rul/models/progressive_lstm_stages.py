"""How each column of the progressive LSTM is trained. Labels are NaN where unknown."""

import torch
from torch import Tensor, nn

from rul.datamodules.batches import Batch
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.networks.progressive_lstm import Column, Rollout


class ColumnStage(Stage):
    """A batch holds the column's arguments, then its labels. The score is the RMSE of the SOH."""

    network: Column

    def __init__(self, network: Column, schedule: Schedule) -> None:
        super().__init__(network, schedule)

    def loss(self, batch: Batch) -> Tensor:
        return self._huber(self._errors(batch))

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        errors = self._errors(batch)
        return {"val_loss": self._huber(errors), "val_score": errors.square().mean().sqrt()}

    def _predict(self, batch: Batch) -> Tensor:
        return self.network(*batch[:-1])[0]

    def _errors(self, batch: Batch) -> Tensor:
        known = ~batch[-1].isnan()
        return self._predict(batch)[known] - batch[-1][known]

    def _huber(self, errors: Tensor) -> Tensor:
        return nn.functional.huber_loss(errors / self.network.error_unit, torch.zeros_like(errors))


class RolloutStage(ColumnStage):
    """C4 is fed its own forecasts for as far as the labels go, and learns from all of them."""

    network: Rollout

    def _predict(self, batch: Batch) -> Tensor:
        soh, cycle, labels = batch
        forecasts = []
        for _ in range(labels.shape[1] // self.network.shape.horizon_cycles):
            forecast, soh, cycle = self.network.advance(soh, cycle)
            forecasts.append(forecast)
        return torch.cat(forecasts, dim=1)
