"""Robust straight lines through a cell's recent SOH, from its past alone."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rul.cells import Cell

_MOST_SAMPLES = 48  # of a window, so that a line costs the same at any age
_REWEIGHTINGS = 3
_LEAST_SCATTER_SOH = 1e-4


@dataclass(frozen=True)
class Lines:
    """Arrays of one shape. `soh` is the line's value at the window's last measurement."""

    soh: np.ndarray
    middle_soh: np.ndarray
    slope_per_cycle: np.ndarray
    scatter_soh: np.ndarray


@dataclass(frozen=True)
class History:
    """The usable measurements of a cell. A collapse is no fade, so they stop before it."""

    cycles: np.ndarray
    soh: np.ndarray

    @classmethod
    def of(cls, cell: Cell, leap_soh: float, *, in_hindsight: bool = False) -> "History":
        """In hindsight, formation is left out too. That is for a cell that is already cut."""
        usable = cell.comparable & (cell.soh > 0) if in_hindsight else _usable(cell)
        cycles, soh = cell.cycle_numbers[usable], cell.soh[usable]
        kept = ~_outliers(cycles, soh, leap_soh)
        return cls(cycles[kept], soh[kept])

    def last_rows(self, cycles: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cycles, cycles, side="right") - 1

    def lines(self, first_rows: np.ndarray, last_rows: np.ndarray) -> Lines:
        """A line for each window of rows; one of a single row takes in the row before."""
        first_rows = np.maximum(np.minimum(first_rows, last_rows - 1), 0)
        spans = (last_rows - first_rows)[..., None]
        steps = np.arange(_MOST_SAMPLES)
        back = np.rint(steps * np.maximum(spans / steps[-1], 1)).astype(int)
        rows = last_rows[..., None] - np.minimum(back, spans)
        cycles = (self.cycles[rows] - self.cycles[rows[..., :1]]).astype(float)
        return _robust_lines(cycles, self.soh[rows], back <= spans)


def has_history(cell: Cell) -> np.ndarray:
    """True for each row by which `History` holds a measurement."""
    return np.logical_or.accumulate(_usable(cell))


def _usable(cell: Cell) -> np.ndarray:
    return ~cell.flagged & ~cell.judgement.collapsed & (cell.soh > 0)


def _outliers(cycles: np.ndarray, soh: np.ndarray, leap_soh: float) -> np.ndarray:
    """True for a row far from the median of the three before it.

    A lasting step loses its first two rows. A fall may be larger by the share of the age that
    has passed meanwhile, or a knee that is measured rarely would be taken for outliers.
    """
    outliers = np.zeros(len(soh), dtype=bool)
    if len(soh) > 3:
        before = sliding_window_view(soh[:-1], 3)
        passed = (cycles[3:] - cycles[1:-2]) / np.maximum(cycles[3:], 1)
        rise = soh[3:] - np.median(before, axis=1)
        outliers[3:] = (rise > leap_soh) | (rise < -leap_soh - passed)
    return outliers


def _robust_lines(x: np.ndarray, y: np.ndarray, real: np.ndarray) -> Lines:
    """Reweighted least squares with Cauchy weights, along the last axis."""
    weights = real.astype(float)
    middle = real.sum(axis=-1, keepdims=True) // 2
    for _ in range(_REWEIGHTINGS + 1):
        weights /= weights.sum(axis=-1, keepdims=True)
        mean_x, mean_y = np.vecdot(weights, x)[..., None], np.vecdot(weights, y)[..., None]
        dx, dy = x - mean_x, y - mean_y
        slope = np.vecdot(weights * dx, dy) / np.maximum(np.vecdot(weights * dx, dx), 1e-12)
        misses = np.abs(dy - slope[..., None] * dx)
        scatter = np.take_along_axis(np.sort(np.where(real, misses, np.inf)), middle, axis=-1)
        weights = real / (1 + (misses / (3 * np.maximum(scatter, _LEAST_SCATTER_SOH))) ** 2)
    return Lines(mean_y[..., 0] - slope * mean_x[..., 0], mean_y[..., 0], slope, scatter[..., 0])
