"""The twin stacked LSTM as a LightningModule."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from rul.cells import Cell
from rul.datamodules.age_windows import FADE_FIELDS
from rul.datamodules.batches import Batch, NamedBatch
from rul.models.fade_forecaster.loss import FadeAugmentation, fade_errors
from rul.models.fade_forecaster.sampling import Feedback, scheduled_sampling
from rul.models.staged_module import StagedModule, StageSpec
from rul.networks.age_forecaster import AgeForecaster

if TYPE_CHECKING:
    from rul.models.twin_lstm.model import TwinLstmModel

ESTIMATOR_STAGE, FORECASTER_STAGE = "lstm4to1", "lstm4to4"


class TwinLstm(StagedModule):
    """LSTM4to1 reads the capacity off health indicators, and LSTM4to4 forecasts them.

    It trains on `NasaHealthIndicators`: first LSTM4to1, then LSTM4to4 with `scheduled_sampling`.
    The latter's score is the MAE of the log life, or in fixed steps that of the SOH.
    """

    model_name = "twin_lstm"
    model: "TwinLstmModel"

    def register_networks(self, train: Sequence[Cell]) -> dict[str, StageSpec]:
        twins, settings = self.model.twins, self.model.settings
        self.network_4to1, self.network_4to4 = twins.estimator, twins.forecaster_network()
        self.in_age_steps = isinstance(self.network_4to4, AgeForecaster)
        self.soh_scale, given = float(twins.scaler.scale[0]), settings.augmentation
        self.fade_augmentation = FadeAugmentation.for_cells(
            len(train), given.paces, given.offset, given.noise * self.soh_scale
        )
        fields = FADE_FIELDS if self.in_age_steps else ("indicators", "future", "future_known")
        return {
            ESTIMATOR_STAGE: StageSpec(
                self.network_4to1, settings.estimator_schedule, ("indicators", "capacity")
            ),
            FORECASTER_STAGE: StageSpec(self.network_4to4, settings.schedule, fields),
        }

    def forward(self, batch: NamedBatch) -> dict[str, Tensor]:
        """`capacity`, and as `future` the first round of steps, both in the batch's units."""
        inputs = ("history", "log_age") if self.in_age_steps else ("indicators",)
        return {
            "capacity": self.network_4to1(batch["indicators"]),
            "future": self.network_4to4(*(batch[name] for name in inputs)),
        }

    @property
    def sampling_probability(self) -> float:
        """It rises through the forecaster's training, as `model.sampling.schedule` says."""
        return self.model.settings.sampling.probability(self.stage_progress)

    def scheduled_sampling(self, forecast: Tensor, truth: Tensor) -> Tensor:
        """What LSTM4to4 reads next in training: its own forecast in some examples, else the truth.

        It thus learns to recover from its own errors, which a roll-out feeds back to it.
        """
        return scheduled_sampling(forecast, truth, self.sampling_probability)

    def start_stage(self, stage: str) -> None:
        super().start_stage(stage)
        self.network_4to1.requires_grad_(stage == ESTIMATOR_STAGE)

    def epoch_values(self) -> dict[str, float]:
        is_sampled = self.stage == FORECASTER_STAGE
        return {"sampling_probability": self.sampling_probability} if is_sampled else {}

    def stage_loss(self, stage: str, batch: Batch) -> Tensor:
        if stage == ESTIMATOR_STAGE:
            return self.stage_scores(stage, batch)["val_loss"]
        augmented = self.fade_augmentation if self.in_age_steps else self._with_offset_and_noise
        return self._forecast_errors(augmented(batch), self.scheduled_sampling)["val_loss"]

    def stage_scores(self, stage: str, batch: Batch) -> dict[str, Tensor]:
        if stage == ESTIMATOR_STAGE:
            return {"val_loss": (self.network_4to1(batch[0]) - batch[1]).square().mean()}
        return self._forecast_errors(batch, partial(scheduled_sampling, probability=1.0))

    def _with_offset_and_noise(self, batch: Batch) -> Batch:
        (window, future, known), given = batch, self.model.settings.augmentation
        offset = given.offset * torch.randn_like(window[:, :1])
        return window + offset + given.noise * torch.randn_like(window), future + offset, known

    def _forecast_errors(self, batch: Batch, feedback: Feedback) -> dict[str, Tensor]:
        network = self.network_4to4
        if isinstance(network, AgeForecaster):
            return fade_errors(network, batch, feedback)
        (window, future, known), forecasts = batch, []
        for truth in future.chunk(self.model.settings.sampling.rounds, dim=1):
            forecasts.append(network(window))
            fed = feedback(forecasts[-1], truth)
            window = torch.cat([window, fed], dim=1)[:, -window.shape[1] :]
        errors = torch.cat(forecasts, dim=1) - future
        return {
            "val_loss": _known_mean(errors.square(), known),
            "val_score": self.soh_scale * _known_mean(errors[:, :, :1].abs(), known),
        }


def _known_mean(values: Tensor, known: Tensor) -> Tensor:
    return (values.mean(dim=2) * known).sum() / known.sum().clamp(min=1)
