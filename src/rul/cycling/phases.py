"""Arithmetic over all charges, or all discharges, of a cell at once."""

from functools import cached_property

import numpy as np

from rul.cycling.trace import changes


class Phases:
    """Rising sample positions, grouped by the cycle that owns them.

    Methods take one value for each of `rows` and answer for each cycle, with NaN for a cycle that
    owns no sample.
    """

    def __init__(self, rows: np.ndarray, cycle_of_row: np.ndarray, cycles: int) -> None:
        self.rows, self.cycle_of_row, self.cycles = rows, cycle_of_row, cycles
        self.starts = np.flatnonzero(changes(cycle_of_row))
        self.sizes = np.diff(self.starts, append=len(rows))
        self.owners = cycle_of_row[self.starts]

    @classmethod
    def within(cls, starts: np.ndarray, stops: np.ndarray, wanted: np.ndarray) -> "Phases":
        """The wanted samples of each span; `wanted` has an entry for every sample."""
        rows = np.flatnonzero(wanted)
        cycle = np.searchsorted(starts, rows, side="right") - 1
        inside = (cycle >= 0) & (rows < stops[cycle])
        return cls(rows[inside], cycle[inside], len(starts))

    def where(self, keep: np.ndarray) -> "Phases":
        return Phases(self.rows[keep], self.cycle_of_row[keep], self.cycles)

    def count(self) -> np.ndarray:
        return np.bincount(self.cycle_of_row, minlength=self.cycles)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._by_cycle(np.add.reduceat(values, self.starts))

    def max(self, values: np.ndarray) -> np.ndarray:
        return self._by_cycle(np.maximum.reduceat(values, self.starts))

    def min(self, values: np.ndarray) -> np.ndarray:
        return self._by_cycle(np.minimum.reduceat(values, self.starts))

    def first(self, values: np.ndarray) -> np.ndarray:
        return self._by_cycle(values[self.starts])

    def last(self, values: np.ndarray) -> np.ndarray:
        return self._by_cycle(values[self.starts + self.sizes - 1])

    def mean(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        total = self.sum(weights)
        return self.sum(values * weights) / np.where(total > 0, total, np.nan)

    def running_sum(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over its phase up to and including it."""
        total = np.cumsum(values)
        return total - np.repeat(total[self.starts] - values[self.starts], self.sizes)

    def interpolate(self, position: np.ndarray, values: np.ndarray, points: int) -> np.ndarray:
        """Values where `position` first reaches each even step from 0 to 1: (cycles, points).

        Beyond the positions that a phase covers, its first or last value holds.
        """
        curves = np.full((self.cycles, points), np.nan, dtype=np.float32)
        grid = np.linspace(0, 1, points)
        # Lifting each phase above the one before lets one running maximum serve them all.
        reached = np.maximum.accumulate(np.clip(position, -1, 2) + self._lift)
        advanced = changes(reached)
        position, values = position[advanced], values[advanced]
        bounds = [*(np.cumsum(advanced)[self.starts] - 1).tolist(), len(position)]
        for owner, start, stop in zip(self.owners.tolist(), bounds, bounds[1:], strict=False):
            curves[owner] = np.interp(grid, position[start:stop], values[start:stop])
        return curves

    def run_means(self, values: np.ndarray, runs: int) -> np.ndarray:
        """Means over equal runs of each phase's samples: (cycles, runs). NaN if it has too few."""
        rank = np.arange(len(self.rows)) - np.repeat(self.starts, self.sizes)
        slot = self.cycle_of_row * runs + rank * runs // np.repeat(self.sizes, self.sizes)
        known = np.isfinite(values)
        totals = np.bincount(slot[known], values[known], minlength=self.cycles * runs)
        counts = np.bincount(slot[known], minlength=self.cycles * runs)
        means = totals / np.where(counts > 0, counts, np.nan)
        return means.reshape(self.cycles, runs).astype(np.float32)

    @cached_property
    def _lift(self) -> np.ndarray:
        return 4.0 * self.cycle_of_row

    def _by_cycle(self, values: np.ndarray) -> np.ndarray:
        spread = np.full(self.cycles, np.nan)
        spread[self.owners] = values
        return spread
