"""Whether two records are of the same cell: their capacities agree, but for rounding.

Names do not count, since copies get renamed and tests reuse their names. Where only one of the
records is at hand, as in a saved model, digests stand in for the other.
"""

import hashlib
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from rul.cells.cell import Cell

_DECIMALS = np.arange(2, 8)  # of a capacity in Ah, as exports round it
_STORED_AS_FLOAT32 = 2e-7
_PROBES = 5
_DIGEST_ROWS = 20
# Rounded to fewer different values than this, the first rows of many cells are alike.
_LEAST_DISTINCT_VALUES = 4


class _Series(NamedTuple):
    cycles: np.ndarray
    capacity_ah: np.ndarray
    rounding_ah: float


def same_cells(cells: Sequence[Cell], others: Sequence[Cell]) -> np.ndarray:
    """Shape (cells, others). A copy may be rounded, cut short, thinned or numbered from another
    first cycle; it must agree at every cycle that the two records share."""
    if not cells or not others:
        return np.zeros((len(cells), len(others)), dtype=bool)
    both = [list(map(_series, some)) for some in (cells, others)]
    same = _agreeing(*both)
    if len({one.cycles[0] for some in both for one in some}) > 1:
        from_zero = ([s._replace(cycles=s.cycles - s.cycles[0]) for s in some] for some in both)
        same |= _agreeing(*from_zero)
    return same


def digests(cell: Cell) -> list[str]:
    """Of the first capacities: as they are, and as a copy may have rounded them."""
    first = cell.capacity_ah[:_DIGEST_ROWS]
    rounded = (first.round(decimals) for decimals in _DECIMALS)
    telling = [values for values in rounded if len(np.unique(values)) >= _LEAST_DISTINCT_VALUES]
    return list(dict.fromkeys(map(_digest, [first, *telling])))


def digest_among(cell: Cell, stored: Container[str]) -> str | None:
    """The one of the `stored` digests that is this cell's, if any."""
    own = _digest(cell.capacity_ah[:_DIGEST_ROWS])
    return own if own in stored else None


def _digest(capacity_ah: np.ndarray) -> str:
    return hashlib.sha256(capacity_ah.astype(np.float32).tobytes()).hexdigest()[:16]


def _series(cell: Cell) -> _Series:
    known = np.isfinite(cell.capacity_ah)
    known[0] |= not known.any()
    capacity_ah = cell.capacity_ah[known]
    noise_ah = _STORED_AS_FLOAT32 * cell.nominal_capacity_ah
    steps = 10.0**-_DECIMALS
    scaled = capacity_ah[:_DIGEST_ROWS, None] / steps
    rounded = (np.abs(scaled - scaled.round()) * steps <= noise_ah).all(axis=0)
    rounding_ah = steps[rounded].max(initial=0) / 2
    return _Series(cell.cycle_numbers[known], capacity_ah, rounding_ah + 2 * noise_ah)


def _agreeing(cells: Sequence[_Series], others: Sequence[_Series]) -> np.ndarray:
    same = np.zeros((len(cells), len(others)), dtype=bool)
    # A few rows of each cell rule out nearly all pairs at once.
    rows = [np.arange(_PROBES) * (len(one.cycles) - 1) // (_PROBES - 1) for one in cells]
    cycles = np.array([one.cycles[at] for one, at in zip(cells, rows, strict=True)])
    values = np.array([one.capacity_ah[at] for one, at in zip(cells, rows, strict=True)])
    rounding_ah = np.array([[one.rounding_ah] for one in cells])
    for column, other in enumerate(others):
        for row in np.flatnonzero(_agree(cycles, values, rounding_ah, other)):
            one = cells[int(row)]
            same[row, column] = _agree(one.cycles, one.capacity_ah, one.rounding_ah, other)
    return same


def _agree(
    cycles: np.ndarray, capacity_ah: np.ndarray, rounding_ah: np.ndarray | float, other: _Series
) -> np.ndarray:
    """Along the last axis: at every shared cycle, of which one alone would be chance."""
    at = np.minimum(np.searchsorted(other.cycles, cycles), len(other.cycles) - 1)
    shared = other.cycles[at] == cycles
    close = np.abs(other.capacity_ah[at] - capacity_ah) <= np.maximum(
        rounding_ah, other.rounding_ah
    )
    needed = 1 if cycles.ndim > 1 else min(len(cycles), len(other.cycles), 3)
    return (close | ~shared).all(axis=-1) & (shared.sum(axis=-1) >= needed)
