"""The discharge curves of a cell's first cycles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from rul.cells import Cell, columns
from rul.features.curves.voltage_grid import curves_on_grid

LEAST_CURVES = 3

_LOWEST_SOH = -0.1
_PEAK_SOH = (0.1, 1.5)


def valid_curve_rows(cell: Cell, last_cycle: int) -> np.ndarray:
    """The unflagged rows up to `last_cycle` whose curve could be a discharge."""
    early = cell.cycle_numbers <= last_cycle
    rows = np.flatnonzero(early & cell.present(columns.QDLIN) & ~cell.flagged)
    if not len(rows):
        return rows
    curves_ah, nominal_ah = cell.curves(columns.QDLIN, rows), cell.nominal_capacity_ah
    lowest, peak = curves_ah.min(axis=1) / nominal_ah, curves_ah.max(axis=1) / nominal_ah
    return rows[(lowest >= _LOWEST_SOH) & (peak >= _PEAK_SOH[0]) & (peak <= _PEAK_SOH[1])]


def spans_early_life(cell: Cell, last_cycle: int) -> bool:
    """Whether there are enough valid curves, with one in the first quarter and one in the last."""
    cycles = cell.cycle_numbers[valid_curve_rows(cell, last_cycle)]
    return bool(
        len(cycles) >= LEAST_CURVES
        and cycles[0] <= last_cycle / 4
        and cycles[-1] >= 3 * last_cycle / 4
    )


@dataclass(frozen=True)
class EarlyCurves:
    """Valid curves, shape (cycles, 1000), from the top of the voltage grid to the cut-off.

    The methods give shares of the nominal capacity.
    """

    cycles: np.ndarray
    curves_ah: np.ndarray
    nominal_ah: float

    @classmethod
    def of(cls, cell: Cell, last_cycle: int, grid_v: np.ndarray) -> Self:
        rows = valid_curve_rows(cell, last_cycle)
        curves_ah = curves_on_grid(cell, columns.QDLIN, rows, grid_v, columns.VOLTAGE_GRID_POINTS)
        return cls(cell.cycle_numbers[rows], curves_ah, cell.nominal_capacity_ah)

    def change_since(self, reference_cycle: int) -> np.ndarray:
        """The last curve minus the earlier one that is nearest to `reference_cycle`."""
        reference = np.abs(self.cycles[:-1] - reference_cycle).argmin()
        return (self.curves_ah[-1].astype(float) - self.curves_ah[reference]) / self.nominal_ah

    def condensed(self, points: int) -> np.ndarray:
        """Means over equal runs of each curve, shape (cycles, points)."""
        runs = self.curves_ah.reshape(len(self.cycles), points, -1)
        return np.einsum("cpr->cp", runs, dtype=float) / (runs.shape[2] * self.nominal_ah)
