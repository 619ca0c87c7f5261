"""From a cell to what the network may know of it."""

import hashlib
import re
from dataclasses import replace

import numpy as np

from rul.cells import Cell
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


def marks(cell: Cell) -> set[str]:
    """Digests by which a cell is known again, under another name or in another export."""
    named = f"{cell.cell_id} {cell.nominal_capacity_ah:g}".encode()
    measured = cell.capacity_ah[:8].astype(np.float32).tobytes()
    return {hashlib.sha256(part).hexdigest()[:12] for part in (named, measured)}
