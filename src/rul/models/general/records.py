"""From a cell to what the network may know of it."""

import hashlib
import re
from collections.abc import Container, Iterable
from dataclasses import replace

import numpy as np

from rul.cells import Cell
from rul.cells.identity import digest_among, digests
from rul.features.capacity.trends import History
from rul.models.general.inputs import OXIDE, PHOSPHATE, UNKNOWN, Record

_LEAP_SOH = 0.04
_CHEMISTRIES = {
    PHOSPHATE: re.compile(r"lm?fp|lifepo|phosphat", re.IGNORECASE),
    OXIDE: re.compile(r"nmc|ncm|nca|lco|lmo|licoo|lini|limn|nickel|cobalt", re.IGNORECASE),
}


def record_of(cell: Cell, *, in_hindsight: bool = True) -> Record:
    """Without hindsight, whether a row is kept depends on the rows up to it alone."""
    history = History.of(cell, _LEAP_SOH, in_hindsight=in_hindsight)
    stated = str(cell.metadata.get("chemistry", ""))
    found = [kind for kind, words in _CHEMISTRIES.items() if words.search(stated)]
    chemistry = found[0] if len(found) == 1 else UNKNOWN
    return Record(history.cycles, history.soh, cell.end_of_life_fraction, chemistry)


def rows_by(record: Record, cycles: np.ndarray) -> np.ndarray:
    return np.searchsorted(record.cycles, cycles, side="right") - 1


def up_to(record: Record, cycle: float) -> Record:
    end = np.searchsorted(record.cycles, cycle, side="right")
    return replace(record, cycles=record.cycles[:end], soh=record.soh[:end])


def training_digests(cells: Iterable[Cell]) -> list[str]:
    return sorted({digest for cell in cells for digest in (_name_digest(cell), *digests(cell))})


def was_trained_on(cell: Cell, seen: Container[str]) -> bool:
    return _name_digest(cell) in seen or digest_among(cell, seen) is not None


def _name_digest(cell: Cell) -> str:
    """A public cell keeps its name in exports whose capacities were computed in another way."""
    return hashlib.sha256(f"{cell.cell_id} {cell.nominal_capacity_ah:g}".encode()).hexdigest()[:12]
