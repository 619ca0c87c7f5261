"""The dual-branch CNN as a LightningModule."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from rul.cells import Cell
from rul.datamodules.batches import Batch, NamedBatch
from rul.models.staged_module import StagedModule, StageSpec
from rul.networks.dual_cnn import DualCnnNetwork, LogDualCnnNetwork

if TYPE_CHECKING:
    from rul.models.dual_cnn.model import DualCnnModel

FIELDS = ("curves", "scalars", "context", "targets")

_SQUARED_BELOW = 0.1  # standard deviations of the target


class DualCnn(StagedModule):
    """The current cycle and the RUL from a window of discharge curves. It trains on `MitWindows`.

    With `model.target=cycles` the loss is the thesis's `weighted_dual_output_mse`. The default,
    `log_rul`, has `weighted_dual_output_huber`. The score is the RUL's MAE in cycles.
    """

    model_name = "dual_cnn"
    model: "DualCnnModel"
    network: DualCnnNetwork

    def register_networks(self, train: Sequence[Cell]) -> dict[str, StageSpec]:
        self.network = self.model.network
        if train:
            self.augmentation = self.model.augmentation(train)
        return {self.model_name: StageSpec(self.network, self.model.settings.schedule, FIELDS)}

    def forward(self, batch: NamedBatch) -> dict[str, Tensor]:
        """`cycle` and `rul`, both (batch,) and in cycles."""
        outputs = self.network(*self.model.network_inputs([batch[name] for name in FIELDS[:3]]))
        return {"cycle": outputs[:, 0], "rul": outputs[:, 1]}

    def weighted_dual_output_mse(self, outputs: Tensor, targets: Tensor) -> Tensor:
        """(1 - w) x the current cycle's MSE + w x the RUL's, where w is `model.rul_weight`.

        Both arguments are (batch, 2), in cycles. Errors count in units of the mean target.
        """
        return self._weighted_sum(((outputs - targets) / self.network.unit_cycles).square())

    def weighted_dual_output_huber(self, scores: Tensor, targets: Tensor) -> Tensor:
        """The same weights on the standardised cycle and log RUL; large errors count linearly."""
        losses = smooth_l1_loss(scores, targets, reduction="none", beta=_SQUARED_BELOW)
        return self._weighted_sum(losses)

    def stage_loss(self, stage: str, batch: Batch) -> Tensor:
        return self._loss_and_outputs(self.augmentation(batch))[0]

    def stage_scores(self, stage: str, batch: Batch) -> dict[str, Tensor]:
        loss, outputs = self._loss_and_outputs(batch)
        return {"val_loss": loss, "val_score": (outputs - batch[-1])[:, 1].abs().mean()}

    def _loss_and_outputs(self, batch: Batch) -> tuple[Tensor, Tensor]:
        network, (curves, scalars, context, targets) = self.network, batch
        if isinstance(network, LogDualCnnNetwork):
            scores = network.scores(curves, scalars, context)
            loss = self.weighted_dual_output_huber(scores, network.to_scores(targets))
            return loss, network.to_cycles(scores.detach())
        outputs = network(curves, scalars)
        return self.weighted_dual_output_mse(outputs, targets), outputs

    def _weighted_sum(self, losses: Tensor) -> Tensor:
        (cycle_loss, rul_loss), weight = losses.mean(dim=0), self.model.settings.rul_weight
        return (1 - weight) * cycle_loss + weight * rul_loss
