"""C4 in steps that are shares of the cell's age, where it can be pretrained."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from rul.cells import Cell
from rul.datamodules.age_windows import (
    FADE_FIELDS,
    AgeWindows,
    CellWindows,
    CycleSeries,
    margins_of,
    training_starts,
    until,
)
from rul.datamodules.batches import Batch, NamedBatch
from rul.datamodules.entropy_sequences import last_cycle
from rul.errors import RulError
from rul.features.entropy import first_valid_cycle
from rul.models.contract import Answer, Query
from rul.models.fade_forecaster import pretrained
from rul.models.fade_forecaster.life_prior import LifePrior
from rul.models.fade_forecaster.model import FadeForecaster, typical_life_cycles
from rul.models.progressive_lstm.chain import Chain
from rul.networks.encoders import EncoderShape

Starts = tuple[Cell, np.ndarray]  # a cell, and the cycles to predict from

_LEARNT_LIVES = 1.25  # a collapse long after the end of life would only mislead


class AgeRollout:
    def __init__(self, chain: Chain) -> None:
        self.chain, self.settings, sizes = chain, chain.settings, chain.settings.rollout
        # Validation is skipped: it refuses odd widths, which matter only to a Transformer.
        shape = EncoderShape.model_construct(
            encoder="lstm", hidden_units=sizes.hidden, layers=sizes.layers
        )
        self.forecaster = FadeForecaster(shape, pretrained.INPUT_STEPS, pretrained.OUTPUT_STEPS, 1)

    def prepare(self, train: Sequence[Cell]) -> None:
        if self.settings.pretrained:
            self.forecaster.start_pretrained()
        if self.settings.weigh_lives:
            self.forecaster.life_prior = LifePrior.of(train)
        records = ((_record(cell), cell.end_of_life) for cell, _ in self._training_starts(train))
        self.forecaster.typical_life_cycles = typical_life_cycles(records)

    def examples_from_estimates(self, cells: Sequence[Cell]) -> Batch:
        """Histories as C4 gets them in use, from the trained columns before it."""
        examples = self._examples(self._training_starts(cells), self._pasts)
        return tuple(examples[name] for name in FADE_FIELDS)

    def examples_from_measurements(self, starts: Iterable[Starts]) -> NamedBatch:
        """Histories of the measured SOH, which need no trained column."""
        return self._examples(starts, lambda cell, at: [until(_record(cell), one) for one in at])

    def answer(self, query: Query, max_rollout_cycles: int) -> Answer:
        if not len(query.cycles):
            return Answer(np.empty(0))
        threshold, limits = query.cell.end_of_life_fraction, query.cycles + max_rollout_cycles
        pasts = self._pasts(query.cell, query.cycles)
        windows = AgeWindows.of(pasts, pretrained.INPUT_STEPS)
        multiples, forecasts = self.forecaster.roll_out(windows, limits)
        curves = []
        for (cycles, margins), age, forecast in zip(pasts, windows.ages, forecasts, strict=True):
            lead = slice(len(cycles) - self.settings.lead_cycles, -1)  # C3's part, if any
            joined = np.append(margins[lead], forecast)
            curves.append((np.append(cycles[lead], age * multiples), joined + threshold))
        longest_life = max_rollout_cycles / self.settings.max_rollout_lives
        return self.forecaster.answer(query, curves, limits, longest_life)

    def _training_starts(self, cells: Sequence[Cell]) -> list[Starts]:
        share = self.settings.c4_max_examples / len(cells)
        found = [
            (cell, starts)
            for cell in cells
            if len(starts := training_starts(self._valid_cycles(cell), cell.end_of_life, share))
        ]
        if not found:
            raise RulError(
                f"none of {', '.join(cell.cell_id for cell in cells[:6])} has two valid cycles for "
                "progressive_lstm to learn a roll-out from. Use longer records."
            )
        return found

    def _examples(
        self, starts: Iterable[Starts], pasts: Callable[[Cell, np.ndarray], list[CycleSeries]]
    ) -> NamedBatch:
        steps = pretrained.INPUT_STEPS
        by_cell = [
            CellWindows(AgeWindows.of(pasts(cell, at), steps), _record(cell), cell.end_of_life)
            for cell, at in starts
        ]
        return self.forecaster.examples(by_cell, self.settings.c4_training_steps)

    def _valid_cycles(self, cell: Cell) -> np.ndarray:
        first = first_valid_cycle(cell, self.chain.view.settings)
        cycles = cell.cycle_numbers[~cell.flagged]
        return cycles[cycles >= (np.inf if first is None else first)]

    def _pasts(self, cell: Cell, starts: np.ndarray) -> list[CycleSeries]:
        """C1's estimates up to each start, and then C3's forecast if that is used."""
        chain, threshold = self.chain, cell.end_of_life_fraction
        record = margins_of(cell, threshold)
        if chain.view.settings.phases:
            cycles = self._valid_cycles(cell)
            cycles = cycles[cycles <= starts.max()]
            sequences = chain.sequences([cell], [cycles])
            estimates = chain.estimates(sequences)[sequences.ends].double().numpy()
            record = cycles, estimates[:, None] - threshold
        pasts = [until(record, start) for start in starts]
        if not self.settings.use_c3:
            return pasts
        sequences = chain.sequences([cell], [starts])
        far = chain.forecasts(sequences, chain.estimates(sequences))[1].numpy() - threshold
        ahead = np.arange(1, far.shape[1] + 1)
        return [
            (np.append(cycles, start + ahead), np.append(margins, forecast)[:, None])
            for (cycles, margins), start, forecast in zip(pasts, starts, far, strict=True)
        ]


def _record(cell: Cell) -> CycleSeries:
    return until(margins_of(cell, cell.end_of_life_fraction), _LEARNT_LIVES * last_cycle(cell))
