"""The cells that a run's config asks for."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import rul.readers
from rul.cells import Cell
from rul.cells.given_values import with_given_values, with_soh_basis
from rul.datamodules.splits import Splits, split_cells
from rul.errors import RulError
from rul.models.contract import Model
from rul.readers.datasets.laboratories import read_laboratories
from rul.readers.datasets.loading import load_dataset
from rul.runs.config import DataSettings


class MissingSignalError(RulError):
    """The data is sound, but this model cannot use it."""


def load_splits(data: DataSettings) -> Splits:
    cells = _read(data)
    short = [cell for cell in cells if (cell.end_of_life or np.inf) < data.min_life_cycles]
    splits = split_cells([cell for cell in cells if cell not in short], data.split)
    notes = list(splits.notes)
    if short:
        names = ", ".join(cell.cell_id for cell in short)
        notes.append(f"Left out for living under {data.min_life_cycles} cycles: {names}.")
    if data.name == "custom" and (remarks := [(c.cell_id, n) for c in cells for n in c.notes]):
        more = f" (rul prepare lists {len(remarks) - 1} more notes)" if remarks[1:] else ""
        notes.append(f"{remarks[0][0]}: {remarks[0][1]}{more}")
    if data.name == "mit" and len(cells) < 124:
        notes.append(
            f"The data holds {len(cells)} of MIT's 124 cells: "
            "scores on it are not comparable with published ones."
        )
    return replace(splits, notes=tuple(notes))


def check_signals(model: Model[Any], cells: Sequence[Cell], data: DataSettings) -> None:
    for cell in cells:
        if missing := model.missing_signals(cell):
            raise MissingSignalError(
                f"{data.root or data.name}: cell {cell.cell_id} lacks {missing}, which "
                f"model={model.name} needs. Use data that holds it, or model=fleet, which needs "
                "capacity alone."
            )


def _read(data: DataSettings) -> list[Cell]:
    root = None if data.root is None else Path(data.root).expanduser()
    given = data.model_dump(include={"nominal_capacity_ah", "end_of_life_fraction"})
    basis = data.soh_basis or "nominal"
    if data.name == "custom":
        if root is None:
            raise RulError("data=custom needs your files. Add data.root=PATH.")
        return rul.readers.read_cells(root, **given, soh_basis=basis, **data.options)
    if data.name == "labs":
        cells = read_laboratories(root, **data.options)
    else:
        cells = load_dataset(data.name, root, **data.options)
    values = data.nominal_capacity_ah, data.end_of_life_fraction
    return [with_soh_basis(with_given_values(cell, *values), basis) for cell in cells]
