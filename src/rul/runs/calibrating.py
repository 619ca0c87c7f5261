"""Training further models on folds, to measure the error on held-out cells."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from rul.datamodules.batch_folds import batch_folds, batch_labels
from rul.datamodules.splits import Splits, further_folds
from rul.evaluation.intervals import Calibration, IntervalSettings, cells_needed
from rul.evaluation.protocol import last_scored_cycle
from rul.models.contract import LIFE, Answer, Model, Query

QueryAnswers = list[tuple[Query, Answer]]


def calibrate(
    model: Model[Any],
    splits: Splits,
    settings: IntervalSettings,
    on_val: QueryAnswers,
    on_fold: Callable[[Splits, int], QueryAnswers],
) -> Calibration | None:
    """`on_fold` trains a new model on a numbered fold, and gives its answers for `fold.test`."""
    if not model.gives_rul or splits.mixes_cycles:
        return None
    seen = splits.train + splits.val
    column, labels = batch_labels(seen) if settings.hold_out == "batches" else (None, {})
    folds = batch_folds(splits, labels, not model.refits) if settings.min_cells else []
    if folds:
        least_batches = cells_needed(settings.level)
        held_out: QueryAnswers = []
        for number, fold in enumerate(folds, start=1):
            held_out += _scored(on_fold(fold, number))
            batches = {labels[query.cell.cell_id] for query, _ in held_out}
            if len(held_out) >= settings.min_cells and len(batches) >= least_batches:
                break
    else:
        held_out = _scored(on_val)
        for number, fold in enumerate(further_folds(splits), start=1):
            if held_out and len(held_out) >= settings.min_cells:
                break
            held_out += _scored(on_fold(Splits(fold.train, fold.val, fold.val), number))
    own = any(answer.rul_low is not None for _, answer in on_val + held_out)
    if not held_out and not own:
        return None
    lives = [cell.end_of_life for cell in seen if cell.end_of_life]
    calibration = Calibration.fit(
        list(_true_and_predicted(held_out, model.tells_life_once)),
        settings.level,
        float(np.mean(lives)) if lives else max(map(last_scored_cycle, seen)),
        own=own,
        on_life=model.tells_life_once,
        batches=[labels[query.cell.cell_id] for query, _ in held_out] if folds else None,
    )
    return calibration.model_copy(update={"held_out_by": column}) if folds else calibration


def _scored(asked: QueryAnswers) -> QueryAnswers:
    return [
        (query, answer)
        for query, answer in asked
        if query.cell.end_of_life is not None
        and answer.rul_cycles is not None
        and len(query.cycles)
    ]


def _true_and_predicted(
    asked: Sequence[tuple[Query, Answer]], on_life: bool
) -> Iterable[tuple[np.ndarray, ...]]:
    for query, answer in asked:
        life = np.full(len(query.cycles), query.cell.end_of_life)
        if on_life:
            yield life, answer.columns[LIFE]
        else:
            ruls = life - query.cycles, answer.rul_cycles, answer.rul_low, answer.rul_high
            yield tuple(rul for rul in ruls if rul is not None)
