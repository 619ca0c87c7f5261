"""Makes the LSTMs' shipped weights: python -m pretraining.fade_forecaster LABS_FOLDER

The folder holds the cycle tables of each of `LABORATORIES`, under its name.
"""

import argparse
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch
from safetensors.torch import save_file
from torch.utils.data import TensorDataset

from rul.cells import Cell
from rul.datamodules.age_windows import (
    FADE_FIELDS,
    AgeWindows,
    CellWindows,
    CycleSeries,
    age_examples,
    training_starts,
    until,
)
from rul.datamodules.batches import Batch
from rul.errors import RulError
from rul.features.age_steps import future_multiples, without_outliers
from rul.files import atomic_path
from rul.fitting.fitter import Fitter
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.fade_forecaster import pretrained
from rul.models.fade_forecaster.loss import FadeAugmentation, fade_errors
from rul.models.fade_forecaster.model import crossing_cycle, typical_life_cycles
from rul.models.fade_forecaster.sampling import scheduled_sampling
from rul.networks.age_forecaster import AgeForecaster
from rul.readers import read_cells

# More epochs fit these laboratories better, and others worse.
_SCHEDULE = Schedule(
    max_epochs=10,
    batch_size=128,
    learning_rate=0.01,
    weight_decay=0.1,
    cosine_decay=True,
    max_gradient_norm=1.0,
)
_ROUNDS = 2
_AUGMENTATION = FadeAugmentation(
    (0.45, 0.65, 0.8, 1, 1.25, 1.55, 2.2), margin_spread=0.35, noise_soh=0.001
)
# A laboratory gives this many windows at its own threshold, and as many at randomly drawn ones.
_WINDOWS, _OTHER_THRESHOLDS = 1200, 4
_DEEPEST_FADE_SOH, _LEARNT_LIVES = 0.4, 1.25


class _Pretraining(Stage):
    network: AgeForecaster

    def loss(self, batch: Batch) -> torch.Tensor:
        progress = self.current_epoch / max(self.schedule.max_epochs - 1, 1)
        feedback = partial(scheduled_sampling, probability=progress)
        return fade_errors(self.network, _AUGMENTATION(batch), feedback)["val_loss"]


def pretrain(laboratories: Sequence[Sequence[Cell]], seed: int = 0) -> dict[str, torch.Tensor]:
    """The weights, and a checksum of each cell that they have seen."""
    rng, fitter = np.random.default_rng(seed), Fitter(seed=seed).start()
    multiples = future_multiples(pretrained.OUTPUT_STEPS, _ROUNDS)
    parts = [
        age_examples(by_cell, multiples, typical_life_cycles((c.record, c.life) for c in by_cell))
        for cells in laboratories
        for by_cell in _at_thresholds(cells, rng)
        if any(one.life for one in by_cell)
    ]
    examples = TensorDataset(*(torch.cat([part[name] for part in parts]) for name in FADE_FIELDS))
    network = AgeForecaster(pretrained.SHAPE, pretrained.INPUT_STEPS, pretrained.OUTPUT_STEPS, 1)
    fitter.fit("pretraining", _Pretraining(network, _SCHEDULE), examples, None)
    checksums = sorted(pretrained.checksum(cell) for cells in laboratories for cell in cells)
    return {**network.state_dict(), pretrained.CHECKSUMS: torch.tensor(checksums)}


def _at_thresholds(cells: Sequence[Cell], rng: np.random.Generator) -> Iterator[list[CellWindows]]:
    """A laboratory at its own threshold, then at others, so that every part of a fade is an end."""
    share = _WINDOWS / len(cells)
    yield [
        one
        for cell in cells
        for one in _cell_windows(
            _published(cell, cell.end_of_life_fraction), cell.end_of_life, share
        )
    ]
    top = np.median([np.nanmax(cell.soh[:3]) for cell in cells])
    bottom = max(np.median([np.nanmin(cell.soh) for cell in cells]), top - _DEEPEST_FADE_SOH)
    for threshold in bottom + (top - bottom) * rng.uniform(0, 0.6, _OTHER_THRESHOLDS):
        by_cell = []
        for cycles, margins in (_published(cell, threshold) for cell in cells):
            # Only a lasting crossing counts.
            best_ahead = np.maximum.accumulate(without_outliers(margins)[::-1, 0])[::-1]
            life = crossing_cycle((cycles, best_ahead), 0)
            if life > cycles[0]:
                ended = life if np.isfinite(life) else None
                by_cell += _cell_windows((cycles, margins), ended, share / _OTHER_THRESHOLDS)
        yield by_cell


def _published(cell: Cell, threshold: float) -> CycleSeries:
    """Flagged rows too, so that the weights do not change with the rules that flag them."""
    measured = np.isfinite(cell.soh)
    return cell.cycle_numbers[measured], cell.soh[measured, None] - threshold


def _cell_windows(
    record: CycleSeries, life: float | None, share_of_windows: float
) -> list[CellWindows]:
    starts = training_starts(record[0], life, share_of_windows)
    if not len(starts):
        return []
    windows = AgeWindows.of((until(record, start) for start in starts), pretrained.INPUT_STEPS)
    return [CellWindows(windows, until(record, _LEARNT_LIVES * (life or np.inf)), life)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("labs", type=Path)
    parser.add_argument("--out", type=Path, default=pretrained.WEIGHTS)
    given = parser.parse_args(arguments)
    torch.set_num_threads(1)  # the sums, and so the weights, then repeat
    try:
        weights = pretrain([read_cells(given.labs / name) for name in pretrained.LABORATORIES])
    except RulError as error:
        parser.error(str(error))
    credit = (
        f"Trained on {', '.join(pretrained.LABORATORIES)}. "
        "Authors and licences: docs/models/general.md#training-data"
    )
    with atomic_path(given.out) as scratch:
        save_file(weights, scratch, {"credit": credit})


if __name__ == "__main__":
    main()
