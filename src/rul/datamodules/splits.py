"""Dividing cells into training, validation and test sets."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil, inf
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeInt

from rul.cells import Cell
from rul.errors import RulError
from rul.settings import Settings
from rul.wording import counted

TRAIN, VAL, TEST = "train", "val", "test"
_SPELLINGS = {"training": TRAIN, "valid": VAL, "validation": VAL, "testing": TEST}


class SplitSettings(Settings):
    """Lists of cell ids take precedence over the data's own `split` labels.

    `random_cycles_of` names one cell whose cycles are split at random instead. That is no test
    of a new cell; it is there to repeat published figures.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    train: list[str] | None = None
    val: list[str] | None = None
    test: list[str] | None = None
    val_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.2
    test_fraction: Annotated[float, Field(ge=0, lt=1)] = 0.2
    seed: NonNegativeInt = 0
    random_cycles_of: str | None = None


@dataclass(frozen=True)
class Splits:
    """Each cell's `split` is set; test cells may belong to several named test sets."""

    train: list[Cell]
    val: list[Cell]
    test: list[Cell]
    notes: tuple[str, ...] = ()
    mixes_cycles: bool = False

    @property
    def cells(self) -> list[Cell]:
        return self.train + self.val + self.test


def split_cells(cells: Sequence[Cell], settings: SplitSettings) -> Splits:
    if settings.random_cycles_of is not None:
        return _split_cycles(cells, settings)
    named = {TRAIN: settings.train, VAL: settings.val, TEST: settings.test}
    listed = [(cell_id, split) for split, ids in named.items() for cell_id in ids or ()]
    labels = dict(listed)
    if len(labels) < len(listed):
        twice = Counter(cell_id for cell_id, _ in listed).most_common(1)[0][0]
        raise RulError(f"data.split names the cell {twice} twice. Give each cell one set.")
    present = [cell.cell_id for cell in cells]
    for split, ids in named.items():
        if ids and not set(ids) & set(present):
            raise RulError(
                f"data.split.{split} names {', '.join(ids)}, but the data holds only "
                f"{', '.join(present[:12])}. Name cells that are there, or set it to null."
            )
    missing = [cell_id for cell_id in labels if cell_id not in present]
    notes = [f"The split names {', '.join(missing)}, which the data lacks."] if missing else []

    for cell in cells:
        own = _own_split(cell)
        if cell.cell_id not in labels and named.get(own, settings.test) is None:
            labels[cell.cell_id] = own
    if unused := [cell_id for cell_id in present if cell_id not in labels]:
        notes.append(f"Not in the split, and so not used: {', '.join(unused)}.")
    if settings.test is None and not any(cell.split for cell in cells):
        labels |= dict.fromkeys(_draw_test_ids(labels, present, settings), TEST)

    used = [replace(cell, split=labels[cell.cell_id]) for cell in cells if cell.cell_id in labels]
    splits = with_validation(
        [cell for cell in used if cell.split == TRAIN],
        [cell for cell in used if cell.split == VAL],
        [cell for cell in used if cell.split not in (TRAIN, VAL)],
        settings.val_fraction,
    )
    return replace(splits, notes=tuple(notes))


def leave_one_cell_out(
    splits: Splits, val_fraction: float, *, skip_censored: bool
) -> Iterator[Splits]:
    """Each cell as the only test cell in turn. Validation cells stay so unless held out."""
    for held_out in sorted(splits.cells, key=lambda cell: cell.cell_id):
        if skip_censored and held_out.end_of_life is None:
            continue
        yield with_validation(
            _named([cell for cell in splits.train + splits.test if cell is not held_out], TRAIN),
            [cell for cell in splits.val if cell is not held_out],
            _named([held_out], TEST),
            val_fraction,
        )


def further_folds(splits: Splits) -> Iterator[Splits]:
    """Groups of labelled training cells, each taking the validation cells' place in turn."""
    candidates = _by_life([cell for cell in splits.train if cell.end_of_life is not None])
    count = ceil(len(candidates) / len(splits.val))
    for fold in range(count):
        held_out = candidates[fold::count]
        rest = [cell for cell in splits.train + splits.val if cell not in held_out]
        if any(cell.end_of_life is not None for cell in rest):
            yield Splits(_named(rest, TRAIN), _named(held_out, VAL), [])


def _own_split(cell: Cell) -> str:
    label = (cell.split or TRAIN).strip().lower()
    label = _SPELLINGS.get(label, label)
    if label not in (TRAIN, VAL) and TEST not in label:
        raise RulError(
            f"cell {cell.cell_id}: its split is {cell.split!r}. "
            "Use train, val, or a name with 'test' in it."
        )
    return label


def _draw_test_ids(
    labels: dict[str, str], present: Sequence[str], settings: SplitSettings
) -> list[str]:
    free = sorted(cell_id for cell_id in present if labels.get(cell_id) == TRAIN)
    if settings.train is not None or len(free) < 3:
        return []
    count = min(ceil(settings.test_fraction * len(free)), len(free) - 2)
    return [free[i] for i in np.random.default_rng(settings.seed).permutation(len(free))[:count]]


def with_validation(
    train: list[Cell], val: list[Cell], test: list[Cell], val_fraction: float
) -> Splits:
    if len(train) < (1 if val else 2):
        raise RulError(
            f"the split leaves {counted(len(train) + len(val), 'cell')} for training and "
            "validation. Each needs at least one: add cells, or change data.split."
        )
    if not val:
        # Evenly spread over the lives, so that a handful of cells stands for them all.
        ranked = _by_life(train)
        with_label = [cell for cell in ranked if cell.end_of_life is not None]
        ranked = with_label if len(with_label) > 1 else ranked[::-1][: len(ranked) - 1]
        count = int(np.clip(round(val_fraction * len(train)), 1, max(len(ranked) - 1, 1)))
        val = [ranked[int((i + 0.5) * len(ranked) / count)] for i in range(count)]
    return Splits([cell for cell in train if cell not in val], _named(val, VAL), test)


def _split_cycles(cells: Sequence[Cell], settings: SplitSettings) -> Splits:
    cell = next((cell for cell in cells if cell.cell_id == settings.random_cycles_of), None)
    if cell is None or len(cell) < 10:
        raise RulError(
            f"data.split.random_cycles_of={settings.random_cycles_of}: the data has no such cell "
            "with ten cycles or more. Name one that it has."
        )
    order = np.random.default_rng(settings.seed).permutation(len(cell))
    bounds = np.cumsum([settings.test_fraction, settings.val_fraction]) * len(cell)
    test, val, train = (
        [replace(cell, cycles=cell.cycles.iloc[np.sort(rows)], split=split)] if len(rows) else []
        for split, rows in zip((TEST, VAL, TRAIN), np.split(order, bounds.astype(int)), strict=True)
    )
    if not train or not val:
        raise RulError("data.split leaves no cycles to train or validate on. Change its fractions.")
    note = (
        f"This split divides the cycles of one cell, {cell.cell_id}, at random. "
        "Its scores say nothing about a new cell."
    )
    return Splits(train, val, test, (note,), mixes_cycles=True)


def _by_life(cells: Sequence[Cell]) -> list[Cell]:
    return sorted(cells, key=lambda cell: (cell.end_of_life or inf, cell.cell_id))


def _named(cells: Sequence[Cell], split: str) -> list[Cell]:
    return [replace(cell, split=split) for cell in cells]
