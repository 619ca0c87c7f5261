"""Folds that hold out whole batches, or whole groups of replicate cells."""

from collections import Counter
from collections.abc import Mapping, Sequence

import pandas as pd

from rul.cells import Cell
from rul.datamodules.splits import Splits, with_validation

_COLUMNS = ("batch", "group")  # the coarser first
_MOST_FOLDS = 5
# A model of fewer of the ended cells than this share says little of the final one.
_LEAST_TRAINING_SHARE = 0.25


def batch_labels(cells: Sequence[Cell]) -> tuple[str | None, dict[str, str]]:
    """The first of the columns that divides the ended cells, and each cell's label, by its id.

    Cells without a label count as one more batch.
    """
    for column in _COLUMNS:
        labels = {cell.cell_id: _label(cell, column) for cell in cells}
        if len({labels[cell.cell_id] for cell in cells if cell.end_of_life is not None}) > 1:
            return column, labels
    return None, {}


def batch_folds(splits: Splits, labels: Mapping[str, str], with_val: bool) -> list[Splits]:
    """Each fold's `test` is whole batches. There are none if one batch holds nearly all cells."""
    if not labels:
        return []
    cells = sorted(splits.train + splits.val, key=lambda cell: cell.cell_id)
    sizes = Counter(labels[cell.cell_id] for cell in cells if cell.end_of_life is not None)
    parts: list[Counter[str]] = [Counter() for _ in range(min(_MOST_FOLDS, len(sizes)))]
    for label, size in sizes.most_common():
        min(parts, key=Counter.total)[label] = size
    if sizes.total() - max(map(Counter.total, parts)) < max(
        2, _LEAST_TRAINING_SHARE * sizes.total()
    ):
        return []
    folds = []
    for part in parts:
        rest = [cell for cell in cells if labels[cell.cell_id] not in part]
        held_out = [cell for cell in cells if labels[cell.cell_id] in part]
        share = len(splits.val) / len(cells)
        fold = with_validation(rest, [], held_out, share)
        folds.append(fold if with_val else Splits(rest, [], held_out))
    return folds


def _label(cell: Cell, column: str) -> str:
    values = (value for key, value in cell.metadata.items() if key.strip().lower() == column)
    value = next(values, None)
    if pd.isna(value):
        return ""
    return f"{value:.12g}" if isinstance(value, float) else str(value).strip()
