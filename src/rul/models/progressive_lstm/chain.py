"""The four columns joined up: what each is fed, alike in training and in prediction."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from rul.cells import Cell
from rul.datamodules.batches import Batch
from rul.datamodules.entropy_sequences import EntropySequences
from rul.features.entropy import EntropyView
from rul.models.progressive_lstm.settings import ProgressiveSettings
from rul.networks.progressive_lstm import ProgressiveColumns, Rollout

_WINDOWS_AT_ONCE = 1024


class Chain:
    """Unless it says otherwise, a method gives one row for each start of `sequences`.

    `c4` exists only where it steps in cycles; `AgeRollout` takes its place otherwise.
    """

    def __init__(self, settings: ProgressiveSettings, view: EntropyView) -> None:
        self.settings, self.view = settings, view
        sizes = len(view.settings.channels()), len(view.settings.entropy_channels())
        self.columns = ProgressiveColumns(settings.network, *sizes)
        if settings.rollout.window_cycles:
            self.c4 = Rollout(settings.rollout)

    def sequences(self, cells: Sequence[Cell], starts: Sequence[np.ndarray]) -> EntropySequences:
        window = self.settings.network.window_cycles
        estimates = max(
            window, (self.settings.rollout.window_cycles or 0) - self.settings.lead_cycles
        )
        return EntropySequences.of(self.view, cells, starts, estimates + window - 1)

    def c1_inputs(self, sequences: EntropySequences) -> Tensor:
        return sequences.inputs[self._windows(sequences, sequences.ends)]

    def estimates(self, sequences: EntropySequences) -> Tensor:
        """C1's estimate at every cycle."""

        def estimate(ends: Tensor) -> Batch:
            return self.columns.c1(sequences.inputs[self._windows(sequences, ends)])[:1]

        return _in_batches(estimate, torch.arange(len(sequences.inputs)))[0][:, 0]

    def c2_arguments(self, sequences: EntropySequences, estimates: Tensor) -> Batch:
        c1_states = _in_batches(self.columns.c1, self.c1_inputs(sequences))[1]
        return estimates[self._windows(sequences, sequences.ends)], c1_states

    def c3_arguments(self, sequences: EntropySequences, estimates: Tensor) -> Batch:
        soh, c1_states = self.c2_arguments(sequences, estimates)
        near, c2_states = _in_batches(self.columns.c2, soh, c1_states)
        return torch.cat([soh, near], dim=1), c1_states, c2_states

    def forecasts(self, sequences: EntropySequences, estimates: Tensor) -> Batch:
        """C2's and C3's."""
        return _in_batches(
            lambda places: self.columns(sequences.inputs[places], estimates[places])[1:],
            self._windows(sequences, sequences.ends),
        )

    def c4_arguments(self, sequences: EntropySequences, estimates: Tensor, far: Tensor) -> Batch:
        window, lead = self.c4.window_cycles, self.settings.lead_cycles
        past = estimates[sequences.windows(sequences.ends, max(window - lead, 0))]
        return torch.cat([past, far[:, :lead]], dim=1)[:, -window:], sequences.cycles + lead

    def roll_out(
        self, soh: Tensor, cycle: Tensor, far: Tensor, thresholds: Tensor, max_cycles: int
    ) -> list[np.ndarray]:
        """For each row of C4's arguments, the SOH up to its first value under the threshold."""
        pieces: list[list[np.ndarray]] = [[] for _ in soh]
        running, forecast, length = torch.arange(len(soh)), far[:, : self.settings.lead_cycles], 0
        while True:
            for row, piece in zip(running.tolist(), forecast.numpy(), strict=True):
                pieces[row].append(piece)
            length += forecast.shape[1]
            above = (forecast >= thresholds[running, None]).all(dim=1)
            running, soh, cycle = running[above], soh[above], cycle[above]
            if not len(running) or length >= max_cycles:
                break
            forecast, soh, cycle = _in_batches(self.c4.advance, soh, cycle)
        paths = [np.concatenate(parts)[:max_cycles] for parts in pieces]
        return [
            path[: np.append(path < threshold, True).argmax() + 1]
            for path, threshold in zip(paths, thresholds.numpy(), strict=True)
        ]

    def _windows(self, sequences: EntropySequences, ends: Tensor) -> Tensor:
        return sequences.windows(ends, self.settings.network.window_cycles)


@torch.no_grad()
def _in_batches(function: Callable[..., Batch], *arguments: Tensor) -> Batch:
    batches = zip(*(argument.split(_WINDOWS_AT_ONCE) for argument in arguments), strict=True)
    return tuple(map(torch.cat, zip(*(function(*batch) for batch in batches), strict=True)))
