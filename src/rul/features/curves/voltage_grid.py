"""Putting cells' curves on one voltage grid, since each cell may have its own."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from rul.cells import Cell


def common_grid_v(cells: Sequence[Cell]) -> np.ndarray:
    """The cells' median (start, end) voltage; NaN if none of them states its grid."""
    grids = [(cell.grid_start_v, cell.grid_end_v) for cell in cells]
    known = [grid for grid in grids if None not in grid]
    return np.median(np.array(known), axis=0) if known else np.full(2, np.nan)


def curves_on_grid(
    cell: Cell, column: str, rows: np.ndarray, grid_v: np.ndarray, points: int
) -> np.ndarray:
    """Curves of `rows`, shape (rows, points), interpolated onto `grid_v` = (start, end).

    Beyond a cell's own range its end values continue. If either grid is unknown, they are taken
    to be the same.
    """
    curves = cell.curves(column, rows)
    first, last = 0.0, 1.0
    if cell.grid_start_v is not None and cell.grid_end_v is not None and np.isfinite(grid_v).all():
        first, last = (grid_v - cell.grid_start_v) / (cell.grid_end_v - cell.grid_start_v)
    if (first, last, points) == (0, 1, curves.shape[1]):
        return curves
    return np.ascontiguousarray(curves @ _interpolation(first, last, curves.shape[1], points))


@lru_cache(maxsize=64)
def _interpolation(first: float, last: float, sources: int, points: int) -> sparse.csr_array:
    position = np.clip(np.linspace(first, last, points), 0, 1) * (sources - 1)
    left = position.astype(int)
    right = np.minimum(left + 1, sources - 1)
    weights = np.concatenate([1 - (position - left), position - left]).astype(np.float32)
    places = np.concatenate([left, right]), np.tile(np.arange(points), 2)
    return sparse.csr_array((weights, places), shape=(sources, points))
