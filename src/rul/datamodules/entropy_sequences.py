"""Windows over cells' entropy inputs and SOH, counted in cycle numbers rather than rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np
import torch
from torch import Tensor

from rul.cells import Cell
from rul.cells.smoothing import smoothed_soh
from rul.errors import RulError
from rul.features.entropy import EntropySettings, EntropyView, first_valid_cycle


@dataclass(frozen=True)
class EntropySequences:
    """The cycles from which several cells are predicted, with the history that each needs.

    A place is one cycle of one cell. A window that reaches back before a cell's first valid cycle
    repeats that cycle.

    Attributes:
        starts: for each cell, the rising cycles to predict from.
        inputs: C1's inputs at each place, (places, channels).
        ends: the place of each start, for all cells in turn.
        firsts: for each place, the first place of its cell.
    """

    cells: Sequence[Cell]
    starts: Sequence[np.ndarray]
    inputs: Tensor
    ends: Tensor
    firsts: Tensor

    @classmethod
    def of(
        cls,
        view: EntropyView,
        cells: Sequence[Cell],
        starts: Sequence[np.ndarray],
        history_cycles: int,
    ) -> "EntropySequences":
        inputs, ends, firsts, places = [], [], [], 0
        for cell, its_starts in zip(cells, starts, strict=True):
            reached = its_starts[:, None] - np.arange(history_cycles)
            cycles = np.unique(reached.clip(min=first_valid_cycle(cell, view.settings)))
            inputs.append(view.inputs(cell, cycles))
            ends.append(places + np.searchsorted(cycles, its_starts))
            firsts.append(np.full(len(cycles), places))
            places += len(cycles)
        joined = (torch.from_numpy(np.concatenate(part)) for part in (inputs, ends, firsts))
        return cls(cells, starts, *joined)

    @property
    def cycles(self) -> Tensor:
        """The number of each start, (starts, 1)."""
        return torch.from_numpy(np.concatenate(self.starts)).float()[:, None]

    @property
    def thresholds(self) -> Tensor:
        """The SOH at which the life of each start's cell ends, (starts,)."""
        fractions = [cell.end_of_life_fraction for cell in self.cells]
        return torch.from_numpy(np.repeat(fractions, list(map(len, self.starts)))).float()

    def windows(self, ends: Tensor, cycles: int) -> Tensor:
        """The places of the `cycles` cycles up to each of `ends`, oldest first."""
        return (ends[:, None] + torch.arange(1 - cycles, 1)).maximum(self.firsts[ends, None])

    def labels(self, offsets: range, sigma_cycles: float | None, beyond_cycles: int) -> Tensor:
        """The SOH at each start plus each offset: smoothed, or measured without `sigma_cycles`.

        NaN where there is none, and from `beyond_cycles` after the end of life.
        """
        parts = []
        for cell, starts in zip(self.cells, self.starts, strict=True):
            if sigma_cycles is None:
                soh = np.where(cell.flagged, np.nan, cell.soh)
            else:
                soh = smoothed_soh(cell, sigma_cycles)
            wanted = starts[:, None] + np.array(offsets)
            known = (wanted >= cell.cycle_numbers[0]) & (wanted <= last_cycle(cell, beyond_cycles))
            parts.append(np.where(known, np.interp(wanted, cell.cycle_numbers, soh), np.nan))
        return torch.from_numpy(np.concatenate(parts)).float()


def training_starts(
    cells: Sequence[Cell], settings: EntropySettings, max_examples: int
) -> tuple[list[Cell], list[np.ndarray]]:
    """The cells that can be learnt from, and evenly thinned cycles up to their end of life."""
    kept, starts = [], []
    for cell in cells:
        first, cycles = first_valid_cycle(cell, settings), cell.cycle_numbers
        if first is not None and first <= last_cycle(cell):
            kept.append(cell)
            starts.append(cycles[(cycles >= first) & (cycles <= last_cycle(cell))])
    if not kept:
        needed = " and ".join(settings.phases) or "capacity"
        raise RulError(
            f"none of {', '.join(cell.cell_id for cell in cells[:6])} has an unflagged cycle with "
            f"its {needed} logged before the end of life. "
            "Check the data with rul prepare."
        )
    stride = ceil(sum(map(len, starts)) / max_examples)
    return kept, [cycles[::stride] for cycles in starts]


def last_cycle(cell: Cell, beyond_cycles: int = 0) -> int:
    """The last cycle to learn from. The collapse long after the end of life would only mislead."""
    return int(min((cell.end_of_life or np.inf) + beyond_cycles, cell.cycle_numbers[-1]))
