"""The progressive LSTM as a LightningModule."""

import copy
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor, nn
from torch.utils.data import default_collate

from rul.cells import Cell
from rul.datamodules.age_windows import FADE_FIELDS
from rul.datamodules.batches import Batch, NamedBatch
from rul.models.fade_forecaster.loss import FadeAugmentation, fade_errors
from rul.models.fade_forecaster.sampling import scheduled_sampling
from rul.models.staged_module import StagedModule, StageSpec
from rul.networks.age_forecaster import AgeForecaster
from rul.networks.progressive_lstm import Forecaster, ProgressiveColumns, Rollout

if TYPE_CHECKING:
    from rul.models.progressive_lstm.model import ProgressiveLstmModel

_PACES = (0.8, 0.9, 1.0, 1.1, 1.25)


class ProgressiveLstm(StagedModule):
    """Four columns that train one after another, on `CalceEntropySequences`.

    C1 estimates the SOH, C2 and C3 forecast it, and C4 rolls it out to the end of life. As each
    starts, `freeze_columns` fixes those before it. A stage's batch holds the column's arguments,
    then its labels, which are NaN where unknown. Its score is the RMSE of the SOH; that of a C4 in
    steps of the age is the MAE of the log life.
    """

    model_name = "progressive_lstm"
    model: "ProgressiveLstmModel"
    network: ProgressiveColumns

    def register_networks(self, train: Sequence[Cell]) -> dict[str, StageSpec]:
        chain, by_age, settings = self.model.chain, self.model.by_age, self.model.settings
        self.network = chain.columns
        self.network_c4 = by_age.forecaster.network if by_age else chain.c4
        spread = settings.c4_margin_spread
        self.fade_augmentation = FadeAugmentation.for_cells(len(train), _PACES, spread)
        columns = dict(self.network.named_children()) | {"c4": self.network_c4}
        return {name: StageSpec(columns[name], schedule) for name, schedule in settings.schedules}

    def forward(self, batch: NamedBatch) -> dict[str, Tensor]:
        """C1's `soh` (batch,), and the SOH of the cycles that follow, from `c2` and from `c3`."""
        soh, near, far = self.network(*self._window_and_estimates(batch))
        return {"soh": soh[:, 0], "c2": near, "c3": far}

    def freeze_columns(self, before: str | None = None) -> None:
        """Freeze the columns before this one, or all of them, so that they forget nothing."""
        frozen = True
        for name, spec in self.stages.items():
            frozen = frozen and name != before
            if frozen:
                spec.network.requires_grad_(False)

    def start_stage(self, stage: str) -> None:
        super().start_stage(stage)
        self.freeze_columns(before=stage)

    def calibrate_column(self, stage: str, examples: Batch) -> None:
        """Set the scales and the linear part of C2, C3 or a C4 in cycles. C1 has its own."""
        column = self.stages[stage].network
        if not isinstance(column, Forecaster | Rollout):
            return
        # The least squares run on the CPU, and DDP needs the buffers to stay the same tensors.
        on_cpu, (soh, second, *_), labels = copy.deepcopy(column).cpu(), examples, examples[-1]
        if isinstance(on_cpu, Rollout):
            on_cpu.calibrate(soh.cpu(), second.cpu(), labels.cpu())
        else:
            on_cpu.calibrate(soh.cpu(), labels.cpu())
        for name, buffer in on_cpu.named_buffers():
            column.get_buffer(name).copy_(buffer)

    def stage_loss(self, stage: str, batch: Batch) -> Tensor:
        column = self.stages[stage].network
        if isinstance(column, AgeForecaster):
            feedback = partial(scheduled_sampling, probability=self.stage_progress)
            return fade_errors(column, self.fade_augmentation(batch), feedback)["val_loss"]
        return _huber(column, _soh_errors(column, batch))

    def stage_scores(self, stage: str, batch: Batch) -> dict[str, Tensor]:
        column = self.stages[stage].network
        if isinstance(column, AgeForecaster):
            return fade_errors(column, batch, partial(scheduled_sampling, probability=1.0))
        errors = _soh_errors(column, batch)
        return {"val_loss": _huber(column, errors), "val_score": errors.square().mean().sqrt()}

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        # Early roll-outs swing widely, and one of them would match a validation cell by chance.
        warm_up = self.model.settings.c4_warm_up_share * ((self.trainer.max_epochs or 1) - 1)
        if isinstance(self.trained_network(), Rollout) and self.current_epoch < int(warm_up):
            return {}
        return super().validate(batch)

    def epoch_values(self) -> dict[str, float]:
        is_sampled = isinstance(self.trained_network(), AgeForecaster)
        return {"sampling_probability": self.stage_progress} if is_sampled else {}

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> None:
        """Within one `fit`, the columns still to train follow the frozen ones' latest outputs."""
        before = self.stage
        super().on_train_batch_start(batch, batch_idx)
        if self.stage == before:
            return
        dataset = getattr(self.trainer.train_dataloader, "dataset")  # noqa: B009
        examples = default_collate([dataset[index] for index in range(len(dataset))])
        examples = {name: part.to(self.device) for name, part in examples.items()}
        names = list(self.stages)
        for stage in names[names.index(self.stage) :]:
            self.calibrate_column(stage, self.stage_batch(stage, examples))

    @torch.no_grad()
    def stage_batch(self, stage: str, batch: NamedBatch) -> Batch:
        if stage == "c1":
            return self._unscaled(batch)[:, -self.network.c2.past_cycles :], batch["soh"][:, None]
        if stage == "c4" and isinstance(self.network_c4, AgeForecaster):
            return tuple(batch[name] for name in FADE_FIELDS)
        if stage == "c4":
            return batch["history"], batch["history_cycle"], _nan_if_unknown(batch, "future")
        window, estimates = self._window_and_estimates(batch)
        c1_states, labels = self.network.c1(window)[1], _nan_if_unknown(batch, "next_soh")
        if stage == "c2":
            return estimates, c1_states, labels[:, : self.network.c2.horizon_cycles]
        near, c2_states = self.network.c2(estimates, c1_states)
        soh = torch.cat([estimates, near], dim=1)
        return soh, c1_states, c2_states, labels[:, : self.network.c3.horizon_cycles]

    def _unscaled(self, batch: NamedBatch) -> Tensor:
        return batch["inputs"] * self.network.c1.scale + self.network.c1.offset

    def _window_and_estimates(self, batch: NamedBatch) -> tuple[Tensor, Tensor]:
        """C1's last window of inputs, and its estimate for each cycle of that window."""
        windows = self._unscaled(batch).unfold(1, self.network.c2.past_cycles, 1).transpose(2, 3)
        return windows[:, -1], self.network.c1(windows.flatten(0, 1))[0].view(len(windows), -1)


def _nan_if_unknown(batch: NamedBatch, name: str) -> Tensor:
    return batch[name].masked_fill(batch[f"{name}_known"] == 0, torch.nan)


def _soh_errors(column: nn.Module, batch: Batch) -> Tensor:
    *arguments, labels = batch
    if isinstance(column, Rollout):
        # C4 is fed its own forecasts for as far as the labels go, and learns from all of them.
        (soh, cycle), forecasts = arguments, []
        for _ in range(labels.shape[1] // column.shape.horizon_cycles):
            forecast, soh, cycle = column.advance(soh, cycle)
            forecasts.append(forecast)
        predicted = torch.cat(forecasts, dim=1)
    else:
        predicted = column(*arguments)[0]
    known = ~labels.isnan()
    return predicted[known] - labels[known]


def _huber(column: nn.Module, errors: Tensor) -> Tensor:
    scaled = errors / column.get_buffer("error_unit")
    return nn.functional.huber_loss(scaled, torch.zeros_like(errors))
