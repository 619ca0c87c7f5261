"""Recognising a run's data again, on any processor and in any later release.

A hash changes with the last bit of any value, and processors round differently. So each measured
column is reduced to a weighted sum, and the sums are compared with a tolerance. What rul concludes
from the measurements, such as the end of life, is left out, because a release may improve it.
"""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from rul import __version__
from rul.cells import Cell, columns
from rul.cells.judging.judgement import given_kinds
from rul.settings import Settings

# Of a column's Euclidean norm. It allows for a different last bit in every float32 value.
TOLERANCE = 1e-6

_FLAGS = "flags"
# Instruments log an overload as 9.9e37, which would hide all other values of its column.
_OVERLOAD = 1e15


class CellChecksums(Settings):
    """The checksums of one cell, under the names that messages use.

    Attributes:
        exact: a hash of each thing that has no rounding error.
        measured: the weighted sum and the Euclidean norm of each column.
    """

    exact: dict[str, str]
    measured: dict[str, tuple[float, float]]


class DataChecksums(Settings):
    rul_version: str
    cells: dict[str, CellChecksums]

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Self:
        checksums = {cell.cell_id: _of_cell(cell) for cell in cells}
        return cls(rul_version=__version__, cells=checksums)

    def difference(self, later: Self) -> str | None:
        """The first way in which the `later` data differs from this, in words; None if none."""
        if missing := sorted(self.cells.keys() - later.cells.keys()):
            return f"cell {missing[0]} is missing"
        if added := sorted(later.cells.keys() - self.cells.keys()):
            return f"cell {added[0]} is new"
        same_release = self.rul_version == later.rul_version
        for cell_id, checksums in self.cells.items():
            if changed := _changed(checksums, later.cells[cell_id], same_release):
                return f"cell {cell_id} differs in its {changed[0]}"
        return None


def _changed(then: CellChecksums, now: CellChecksums, same_release: bool) -> list[str]:
    changed = [name for name, digest in then.exact.items() if now.exact.get(name) != digest]
    changed += [name for name in then.measured if not _is_close(name, then.measured, now.measured)]
    if same_release:
        return changed + sorted(now.measured.keys() - then.measured.keys())
    # The readers of another release may measure more columns, and flag other cycles.
    return [name for name in changed if name != _FLAGS]


def _is_close(
    name: str, then: Mapping[str, tuple[float, float]], now: Mapping[str, tuple[float, float]]
) -> bool:
    weighted_sum, norm = then[name]
    return name in now and abs(now[name][0] - weighted_sum) <= TOLERANCE * norm


def _of_cell(cell: Cell) -> CellChecksums:
    exact = {
        "cycle numbers": cell.cycle_numbers.tolist(),
        "cycle life": cell.cycle_life and int(cell.cycle_life),
        "kinds of cycle": _filled_rows(given_kinds(cell.cycles)),
        _FLAGS: _filled_rows(cell.texts(columns.FLAG)),
    }
    stated_ah = cell.first_capacity.rated_ah if cell.first_capacity else cell.nominal_capacity_ah
    measured = {
        "nominal capacity": np.array([stated_ah or 0.0]),
        "end-of-life fraction": np.array([cell.end_of_life_fraction]),
    }
    for name in cell.cycles.columns.drop(columns.CYCLE):
        if name in columns.CURVES and cell.has(name):
            measured[name] = cell.curves(name)
        elif cell.cycles[name].dtype.kind in "iuf" and cell.has(name):
            measured[str(name)] = cell.values(name)
    return CellChecksums(
        exact={
            name: hashlib.sha256(repr(value).encode()).hexdigest()[:16]
            for name, value in exact.items()
        },
        measured={name: _sum_and_norm(values) for name, values in measured.items()},
    )


def _filled_rows(texts: np.ndarray | None) -> list[tuple[int, str]]:
    return [] if texts is None else [(row, str(text)) for row, text in enumerate(texts) if text]


def _sum_and_norm(values: np.ndarray) -> tuple[float, float]:
    """`values` has shape (rows,) or (rows, points)."""
    table = values.reshape(len(values), -1)
    if not (present := np.abs(table) < _OVERLOAD).all():
        # Not zero, so that an absent value differs from a measured zero.
        table = np.where(present, table, -np.abs(table[present]).max(initial=0))
    row_sums = np.einsum("rp,p->r", table, _weights(table.shape[1], seed=0))
    weighted_sum = np.dot(row_sums, _weights(len(table), seed=1))
    norm = np.sqrt(np.einsum("rp,rp->r", table, table).sum(dtype=float))
    return float(weighted_sum), float(norm)


def _weights(count: int, seed: int) -> np.ndarray:
    """Between 1 and 2 in size, so that no value is overlooked, and of random sign.

    They are part of the stored format. NumPy keeps a bit generator's raw output the same in every
    version, which it does not promise for its distributions.
    """
    bits = np.random.PCG64(seed).random_raw(count)
    return np.where(bits % 2, 1, -1) * (1 + bits / 2.0**64)
