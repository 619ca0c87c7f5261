"""Training the columns of the progressive LSTM one after another. Labels are NaN where unknown."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.utils.data import TensorDataset

from rul.cells import Cell
from rul.datamodules.batches import Batch
from rul.datamodules.entropy_sequences import EntropySequences, training_starts
from rul.errors import RulError
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.progressive_lstm.chain import Chain
from rul.networks.progressive_lstm import Column, Rollout


class ColumnStage(Stage):
    """A batch holds the column's arguments, then its labels. The score is the RMSE of the SOH."""

    network: Column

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

    def __init__(self, network: Rollout, schedule: Schedule, warm_up_share: float) -> None:
        super().__init__(network, schedule)
        self.warm_up_share = warm_up_share

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        # Early roll-outs swing widely, and one of them would match a validation cell by chance.
        if self.current_epoch < int(self.warm_up_share * ((self.trainer.max_epochs or 1) - 1)):
            return {}
        return super().validate(batch)

    def _predict(self, batch: Batch) -> Tensor:
        soh, cycle, labels = batch
        forecasts = []
        for _ in range(labels.shape[1] // self.network.shape.horizon_cycles):
            forecast, soh, cycle = self.network.advance(soh, cycle)
            forecasts.append(forecast)
        return torch.cat(forecasts, dim=1)


def train_columns(chain: Chain, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
    settings, columns, schedules = chain.settings, chain.columns, chain.settings.schedules
    both = [
        chain.sequences(*training_starts(cells, chain.view.settings, settings.max_examples))
        for cells in (train, val)
        if cells
    ]

    smooth = settings.c1_label == "smoothed"
    examples = [
        _labelled(chain.c1_inputs(sequences), _labels(chain, sequences, range(1), smooth=smooth))
        for sequences in both
    ]
    columns.c1.calibrate(*examples[0])
    _train_and_freeze(fitter, "c1", ColumnStage(columns.c1, schedules.c1), examples)

    # A frozen column's outputs never change, so they are worked out once a stage, not once a step.
    estimated = [(sequences, chain.estimates(sequences)) for sequences in both]
    for name, column, schedule, arguments in (
        ("c2", columns.c2, schedules.c2, chain.c2_arguments),
        ("c3", columns.c3, schedules.c3, chain.c3_arguments),
    ):
        ahead = range(1, column.horizon_cycles + 1)
        examples = [
            _labelled(*arguments(sequences, estimates), _labels(chain, sequences, ahead))
            for sequences, estimates in estimated
        ]
        column.calibrate(examples[0][0], examples[0][-1])
        _train_and_freeze(fitter, name, ColumnStage(column, schedule), examples)

    if not settings.rollout.window_cycles:
        return
    # Like a kernel's bandwidth, the spread narrows as more cells show the real one.
    spreads = settings.c4_margin_spread / np.sqrt(len(both[0].cells)), 0.0
    examples = [
        _c4_examples(chain, *pair, spread, fitter.seed)
        for pair, spread in zip(estimated, spreads, strict=False)
    ]
    chain.c4.calibrate(*examples[0])
    stage = RolloutStage(chain.c4, schedules.c4, settings.c4_warm_up_share)
    _train_and_freeze(fitter, "c4", stage, examples)


def _c4_examples(
    chain: Chain, sequences: EntropySequences, estimates: Tensor, spread: float, seed: int
) -> Batch:
    """Each example's margin over the threshold is scaled at random, which keeps its end of life.

    From a few cells C4 would otherwise learn that a little more capacity means a far longer life.
    """
    settings, shape, lead = chain.settings, chain.settings.rollout, chain.settings.lead_cycles
    soh, cycle = chain.c4_arguments(sequences, estimates, chain.forecasts(sequences, estimates)[1])
    if settings.c4_trains_on == "smoothed":
        smooth = _labels(chain, sequences, range(lead + 1 - chain.c4.window_cycles, lead + 1))
        soh = torch.where(smooth.isnan(), soh, smooth)
    ahead = range(lead + 1, lead + 1 + settings.c4_training_steps * shape.horizon_cycles)
    threshold = sequences.thresholds[:, None]
    draws = torch.randn(len(soh), 1, generator=torch.Generator().manual_seed(seed))
    soh, labels = (
        threshold + (values - threshold) * (spread * draws).exp()
        for values in (soh, _labels(chain, sequences, ahead))
    )
    return _labelled(soh, cycle, labels)


def _labels(
    chain: Chain, sequences: EntropySequences, offsets: range, *, smooth: bool = True
) -> Tensor:
    settings = chain.settings
    beyond_cycles = settings.lead_cycles + settings.rollout.horizon_cycles
    return sequences.labels(offsets, settings.label_sigma_cycles if smooth else None, beyond_cycles)


def _labelled(*tensors: Tensor) -> Batch:
    """The examples for which the last tensor holds a label."""
    kept = ~tensors[-1].isnan().all(dim=1)
    if not kept.any():
        raise RulError(
            "the training or validation cells are too short to give progressive_lstm a forecast "
            "to learn from. Use longer records, or lower model.network.c3_horizon_cycles."
        )
    return tuple(tensor[kept] for tensor in tensors)


def _train_and_freeze(fitter: Fitter, name: str, stage: Stage, examples: Sequence[Batch]) -> None:
    train, *val = (TensorDataset(*tensors) for tensors in examples)
    fitter.fit(name, stage, train, val[0] if val else None)
    stage.network.requires_grad_(False)
