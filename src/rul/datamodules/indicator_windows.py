"""Sliding windows of health indicators: the examples of both twins."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
import torch

from rul.datamodules.batches import NamedBatch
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
        inputs: (windows, input steps, indicators).
        futures: (windows, future steps, indicators), as labels denoised over the whole record.
        known: (windows, future steps); 0 for a step past the end of the record.
        capacities: (windows,), as measured at each window's last cycle.
    """

    inputs: torch.Tensor
    futures: torch.Tensor
    known: torch.Tensor
    capacities: torch.Tensor

    def mean_step(self) -> torch.Tensor:
        """Each indicator's change in a step: the least-squares slope of them all."""
        steps = self.known * torch.arange(1, self.known.shape[1] + 1)
        moved = self.futures - self.inputs[:, -1:]
        return (moved * steps[:, :, None]).sum(dim=(0, 1)) / steps.square().sum().clamp(min=1)

    def named(self) -> NamedBatch:
        return {
            "indicators": self.inputs,
            "capacity": self.capacities,
            "future": self.futures,
            "future_known": self.known,
        }


def window_ends(record: IndicatorRecord, last_cycle: int, step_cycles: int) -> np.ndarray:
    """The valid cycles that have enough history, and a step of future."""
    cycles = record.cycles[record.usable() & np.isfinite(record.values[:, 0])]
    return cycles[cycles + step_cycles <= last_cycle]


def indicator_windows(
    sources: Sequence[IndicatorSource],
    step_cycles: int,
    *,
    paces: Sequence[float],
    future_steps: int,
    max_windows: int,
    look_ahead: bool,
) -> IndicatorWindows:
    """Each window once at each pace: at 2, steps are twice as long, as if it aged twice as fast.

    Windows are thinned evenly to about `max_windows`. Every source must give at least one.
    """
    ends = [window_ends(source.record, source.last_cycle, step_cycles) for source in sources]
    every = ceil(sum(map(len, ends)) * len(paces) / max_windows)
    steps = step_cycles * np.array(paces)
    parts = []
    for source, its_ends in zip(sources, ends, strict=True):
        record, scaler = source.record, source.scaler
        whole = record.history(source.last_cycle, step_cycles)
        for end in its_ends[::every]:
            past = whole if look_ahead else record.history(end, step_cycles)
            inputs = np.concatenate([record.windows(past, end[None], step) for step in steps])
            ahead = end + np.outer(steps, np.arange(1, future_steps + 1))
            measured = record.values[np.searchsorted(record.cycles, end)]
            parts.append(
                (
                    scaler.apply(inputs),
                    scaler.apply(record.at(whole, ahead)),
                    ahead <= source.last_cycle,
                    np.full(len(steps), scaler.apply(measured)[0]),
                )
            )
    return IndicatorWindows(
        *(torch.tensor(np.concatenate(part)).float() for part in zip(*parts, strict=True))
    )
