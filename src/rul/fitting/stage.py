"""The LightningModule that every model's training stages extend."""

from collections import defaultdict
from typing import Any

import lightning as L
import torch
from torch import Tensor, nn

from rul.datamodules.batches import Batch
from rul.fitting.parts.optimization import Optimization
from rul.fitting.schedule import Schedule


class Stage(L.LightningModule):
    """Trains those parameters of `network` that require a gradient. Subclasses give the loss.

    What one logs with `self.log` reaches `history.csv` and the loggers.
    """

    # The config's, set before training.
    optimization = Optimization()

    network: nn.Module
    schedule: Schedule

    def __init__(self, network: nn.Module | None = None, schedule: Schedule | None = None) -> None:
        """A subclass whose network depends on the data may set both before it trains."""
        super().__init__()
        if network is not None:
            self.network = network
        if schedule is not None:
            self.schedule = schedule
        # Summed here because `self.log` costs as much as a step of a small network.
        self._weighted: dict[str, list[tuple[Tensor, int]]] = defaultdict(list)

    def __setattr__(self, name: str, value: Any) -> None:
        # Lightning sets this around every hook, some fifty times a step, and torch's way is slow.
        if name == "_current_fx_name":
            self.__dict__[name] = value
        else:
            super().__setattr__(name, value)

    def trained_network(self) -> nn.Module:
        return self.network

    def loss(self, batch: Batch) -> Tensor:
        """The mean loss of a batch."""
        raise NotImplementedError

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        """Means over a validation batch: `val_loss`, and optionally a `val_score`.

        Early stopping and pruning follow `val_score` where there is one; lower is better.
        """
        return {"val_loss": self.loss(batch)}

    def epoch_values(self) -> dict[str, float]:
        """Anything else to log for the current epoch."""
        return {}

    def training_step(self, batch: Batch, index: int) -> Tensor:
        loss = self.loss(batch)
        weight = self.trainer.datamodule.share_weight(index)  # type: ignore[attr-defined]
        self._weighted["train_loss"].append((loss.detach(), len(batch[0]) if weight else 0))
        if self.trainer.world_size == 1:
            return loss
        # DDP waits for a gradient of every unfrozen parameter, whether the loss reaches it or not,
        # and averages the processes' gradients, whatever the sizes of their shares.
        return weight * loss + 0 * sum(p.sum() for p in self.parameters() if p.requires_grad)

    def validation_step(self, batch: Batch, _: int) -> None:
        for name, value in self.validate(batch).items():
            self._weighted[name].append((value, len(batch[0])))

    def on_validation_model_zero_grad(self) -> None:
        """The last step's gradients are kept for the observers."""

    def take_training_mean(self) -> dict[str, float]:
        """The epoch's `train_loss` over all processes, unless `training_step` was replaced."""
        if not (parts := self._weighted.pop("train_loss", None)):
            return {}
        total, count = _sums(parts)
        if self.trainer.world_size > 1:
            sums = torch.tensor([total, count], dtype=torch.float64, device=self.device)
            total, count = self.trainer.strategy.reduce(sums, reduce_op="sum").tolist()
        return {"train_loss": total / count}

    def take_validation_means(self) -> dict[str, float]:
        names = [name for name in self._weighted if name != "train_loss"]
        sums = {name: _sums(self._weighted.pop(name)) for name in names}
        return {name: total / count for name, (total, count) in sums.items()}

    def configure_optimizers(self) -> Any:
        trained = [parameter for parameter in self.parameters() if parameter.requires_grad]
        return self.optimization.configured(trained, self.schedule, self.trainer)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        if self.schedule.max_gradient_norm is not None:
            nn.utils.clip_grad_norm_(self.parameters(), self.schedule.max_gradient_norm)


def _sums(parts: list[tuple[Tensor, int]]) -> tuple[float, int]:
    return sum(float(value) * count for value, count in parts), sum(count for _, count in parts)
