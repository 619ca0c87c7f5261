"""C4 in steps that are shares of the cell's age, where it can be pretrained."""

from collections.abc import Sequence

import numpy as np

from rul.cells import Cell
from rul.datamodules.age_windows import (
    AgeWindows,
    CellWindows,
    History,
    margins_of,
    training_starts,
    until,
)
from rul.datamodules.entropy_sequences import last_cycle
from rul.errors import RulError
from rul.features.entropy import first_sound_cycle
from rul.fitting.fitter import Fitter
from rul.models.contract import Answer, Query
from rul.models.fade_forecaster import pretrained
from rul.models.fade_forecaster.life_prior import LifePrior
from rul.models.fade_forecaster.model import FadeForecaster
from rul.models.fade_forecaster.sampling import Sampling
from rul.models.fade_forecaster.stage import FadeAugmentation, FadeStage
from rul.models.progressive_lstm.chain import Chain
from rul.networks.encoders import EncoderShape

_PACES = (0.8, 0.9, 1.0, 1.1, 1.25)
_LEARNT_LIVES = 1.25  # a collapse long after the end of life would only mislead


class AgeRollout:
    def __init__(self, chain: Chain) -> None:
        self.chain, self.settings, sizes = chain, chain.settings, chain.settings.rollout
        # Not checked as a user's shape is: an odd width is only wrong for a Transformer.
        shape = EncoderShape.model_construct(
            encoder="lstm", hidden_units=sizes.hidden, layers=sizes.layers
        )
        self.forecaster = FadeForecaster(shape, pretrained.INPUT_STEPS, pretrained.OUTPUT_STEPS, 1)

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: Fitter) -> None:
        settings, by_cell = self.settings, self._cell_windows(train)
        if settings.pretrained:
            self.forecaster.start_pretrained()
        if settings.weigh_lives:
            self.forecaster.life_prior = LifePrior.of(train)
        rounds = settings.c4_training_steps
        stage = FadeStage(
            self.forecaster.network,
            settings.schedules.c4,
            Sampling(schedule="linear", final_probability=1, steepness=1, rounds=rounds),
            FadeAugmentation(_PACES, settings.c4_margin_spread / len(by_cell) ** 0.5),
        )
        self.forecaster.fit(fitter, "c4", stage, by_cell, self._cell_windows(val) if val else [])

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

    def _cell_windows(self, cells: Sequence[Cell]) -> list[CellWindows]:
        by_cell, share = [], self.settings.c4_max_examples / len(cells)
        for cell in cells:
            starts = training_starts(self._sound_cycles(cell), cell.end_of_life, share)
            if len(starts):
                windows = AgeWindows.of(self._pasts(cell, starts), pretrained.INPUT_STEPS)
                record = margins_of(cell, cell.end_of_life_fraction)
                record = until(record, _LEARNT_LIVES * last_cycle(cell))
                by_cell.append(CellWindows(windows, record, cell.end_of_life))
        if not by_cell:
            raise RulError(
                f"none of {', '.join(cell.cell_id for cell in cells[:6])} has two sound cycles for "
                "progressive_lstm to learn a roll-out from. Use longer records."
            )
        return by_cell

    def _sound_cycles(self, cell: Cell) -> np.ndarray:
        first = first_sound_cycle(cell, self.chain.view.settings)
        cycles = cell.cycle_numbers[~cell.flagged]
        return cycles[cycles >= (np.inf if first is None else first)]

    def _pasts(self, cell: Cell, starts: np.ndarray) -> list[History]:
        """C1's estimates up to each start, and then C3's forecast if that is used."""
        chain, threshold = self.chain, cell.end_of_life_fraction
        record = margins_of(cell, threshold)
        if chain.view.settings.phases:
            cycles = self._sound_cycles(cell)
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
