"""Sliding windows of health indicators: the examples of both twins."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch.utils.data import TensorDataset

from rul.features.health_indicators import IndicatorRecord
from rul.features.scaling import Scaler


@dataclass(frozen=True)
class IndicatorSource:
    """A cell to learn from: its record up to `last_cycle`, and the scaler for it."""

    record: IndicatorRecord
    last_cycle: int
    scaler: Scaler


@dataclass(frozen=True)
class IndicatorWindows:
    """Scaled examples. An input is denoised from its own past, as it will be in prediction.

    Attributes:
        inputs: (windows, input steps, 4).
        futures: (windows, future steps, 4), denoised over the whole record since they are labels.
        known: (windows, future steps); 0 for a step past the end of the record.
        capacities: (windows,), as measured at each window's last cycle.
    """

    inputs: torch.Tensor
    futures: torch.Tensor
    known: torch.Tensor
    capacities: torch.Tensor

    def for_forecaster(self) -> TensorDataset:
        return TensorDataset(self.inputs, self.futures, self.known)

    def for_estimator(self) -> TensorDataset:
        return TensorDataset(self.inputs, self.capacities)


def window_ends(record: IndicatorRecord, last_cycle: int, step_cycles: int) -> np.ndarray:
    """The sound cycles that have enough history, and a step of future."""
    cycles = record.cycles[record.usable() & np.isfinite(record.values[:, 0])]
    return cycles[cycles + step_cycles <= last_cycle]


def indicator_windows(
    sources: Sequence[IndicatorSource],
    step_cycles: int,
    future_steps: int,
    max_windows: int,
    *,
    look_ahead: bool,
) -> IndicatorWindows:
    """Windows are thinned evenly to about `max_windows`. At least one source must give one."""
    ends = [window_ends(source.record, source.last_cycle, step_cycles) for source in sources]
    every = -(-sum(map(len, ends)) // max_windows)
    parts = [
        _windows(source, its_ends[::every], step_cycles, future_steps, look_ahead)
        for source, its_ends in zip(sources, ends, strict=True)
        if len(its_ends)
    ]
    return IndicatorWindows(
        *(torch.tensor(np.concatenate(part)).float() for part in zip(*parts, strict=True))
    )


def _windows(
    source: IndicatorSource, ends: np.ndarray, step_cycles: int, future_steps: int, look_ahead: bool
) -> tuple[np.ndarray, ...]:
    record, scaler = source.record, source.scaler
    whole = record.history(source.last_cycle)
    inputs = [
        record.windows(whole if look_ahead else record.history(end[0]), end, step_cycles)
        for end in ends[:, None]
    ]
    ahead = ends[:, None] + step_cycles * np.arange(1, future_steps + 1)
    futures = whole[np.minimum(ahead, source.last_cycle) - record.cycles[0]]
    measured = record.values[np.searchsorted(record.cycles, ends)]
    return (
        scaler.apply(np.concatenate(inputs)),
        scaler.apply(futures),
        ahead <= source.last_cycle,
        scaler.apply(measured)[:, 0],
    )
