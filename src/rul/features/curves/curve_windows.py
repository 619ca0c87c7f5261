"""The dual CNN's view of a cell: a cleaned row of curves and scalars for each cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from rul.cells import Cell, columns
from rul.features.caching import remembered
from rul.features.curves.voltage_grid import common_grid_v, curves_on_grid
from rul.features.history import last_valid_rows
from rul.features.scaling import ScalingMethod
from rul.settings import Settings

CURVE_CHANNELS = (columns.QDLIN, columns.TDLIN)
SCALAR_CHANNELS = (columns.CAPACITY, columns.RESISTANCE, columns.DISCHARGE_TIME)

_PLAUSIBLE_SOH = (-0.1, 1.5)
_PLAUSIBLE_TEMPERATURE_C = (-60, 150)
_SMOOTHING_ORDER = 2


class CurveWindowSettings(Settings):
    """Zero turns `smoothing_points` off. `reference_cycles` matters only for changes."""

    window_cycles: PositiveInt
    shift_cycles: PositiveInt
    curve_points: Annotated[int, Field(ge=1, le=columns.VOLTAGE_GRID_POINTS)]
    smoothing_points: Annotated[int, Field(ge=0, le=columns.VOLTAGE_GRID_POINTS)]
    inputs: Literal["levels", "changes", "auto"]
    reference_cycles: PositiveInt
    resistance_range_ohm: tuple[float, float] | None
    scaling: ScalingMethod

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.inputs != "levels" and self.reference_cycles > self.window_cycles:
            raise ValueError("reference_cycles over window_cycles would see the future")
        if self.smoothing_points and (self.smoothing_points < 3 or self.smoothing_points % 2 == 0):
            raise ValueError("smoothing_points must be 0, or odd and at least 3")
        return self


@dataclass(frozen=True)
class CurveView:
    """The channels and the voltage grid, as chosen from the training cells."""

    settings: CurveWindowSettings
    curve_channels: tuple[str, ...]
    scalar_channels: tuple[str, ...]
    grid_v: np.ndarray
    uses_changes: bool = False

    @classmethod
    def fit(cls, settings: CurveWindowSettings, cells: Sequence[Cell]) -> Self:
        """Use every channel that all of `cells` have."""
        curves = [name for name in CURVE_CHANNELS if all(cell.has(name) for cell in cells)]
        scalars = [
            name
            for name in SCALAR_CHANNELS
            if all(_valid_scalar(cell, name, settings).any() for cell in cells)
        ]
        changes = settings.inputs == "changes" or (settings.inputs == "auto" and _early_only(cells))
        return cls(settings, tuple(curves), tuple(scalars), common_grid_v(cells), changes)

    def rows(self, cell: Cell) -> np.ndarray:
        """The rows that windows are made of: those with curves, from the first wholly valid one."""
        present = np.all([cell.present(name) for name in self.curve_channels], axis=0)
        valid = [_valid_scalar(cell, name, self.settings) for name in self.scalar_channels]
        for row in np.flatnonzero(present & np.all(valid, axis=0) & ~cell.flagged):
            one = slice(row, row + 1)
            if all(_plausible(cell, name, cell.curves(name, one)) for name in self.curve_channels):
                return row + np.flatnonzero(present[row:])
        return np.empty(0, dtype=int)

    def when_new(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, float]:
        """The median discharge curve and capacity of the first cycles, which any window follows."""
        first = rows[: min(self.settings.reference_cycles, self.settings.window_cycles)]
        curves, scalars = replace(self, uses_changes=False).table(cell, first)
        return np.median(curves[..., 0], axis=0), float(np.median(scalars[:, 0]))

    @remembered
    def table(self, cell: Cell, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Curves (rows, points, channels) and scalars (rows, channels) of leading `self.rows`.

        An invalid value is replaced by the last valid one. With `uses_changes`, each channel is
        the change from its median over the cell's first cycles.
        """
        settings, unflagged = self.settings, ~cell.flagged[rows]
        curve_parts, scalar_parts = [], []
        for name in self.curve_channels:
            full = curves_on_grid(cell, name, rows, self.grid_v, columns.VOLTAGE_GRID_POINTS)
            kept = last_valid_rows(unflagged & _plausible(cell, name, full))
            curve_parts.append(_condense(full, settings)[kept])
        for name in self.scalar_channels:
            kept = last_valid_rows(unflagged & _valid_scalar(cell, name, settings)[rows])
            scalar_parts.append(cell.values(name)[rows][kept])
        curves, scalars = np.stack(curve_parts, axis=-1), np.stack(scalar_parts, axis=-1)
        if self.uses_changes:
            curves -= np.median(curves[: settings.reference_cycles], axis=0)
            scalars -= np.median(scalars[: settings.reference_cycles], axis=0)
        return curves, scalars.astype(np.float32)


def _early_only(cells: Sequence[Cell]) -> bool:
    """Whether curves mostly stop before mid-life, so that levels identify cells, not ages."""
    shares = [
        cell.cycle_numbers[cell.present(columns.QDLIN)].max(initial=0) / cell.end_of_life
        for cell in cells
        if cell.end_of_life
    ]
    return bool(shares) and bool(np.median(shares) < 0.5)


def _valid_scalar(cell: Cell, name: str, settings: CurveWindowSettings) -> np.ndarray:
    values = cell.values(name)
    valid = np.isfinite(values) & (values > 0)
    if name == columns.CAPACITY:
        valid &= cell.soh < _PLAUSIBLE_SOH[1]
    if name == columns.RESISTANCE and settings.resistance_range_ohm:
        low, high = settings.resistance_range_ohm
        valid &= (low <= values) & (values <= high)
    return valid


def _plausible(cell: Cell, name: str, curves: np.ndarray) -> np.ndarray:
    low, high = (
        np.multiply(_PLAUSIBLE_SOH, cell.nominal_capacity_ah)
        if name == columns.QDLIN
        else _PLAUSIBLE_TEMPERATURE_C
    )
    return (curves.min(axis=1) >= low) & (curves.max(axis=1) <= high)


def _condense(curves: np.ndarray, settings: CurveWindowSettings) -> np.ndarray:
    """Savitzky-Golay along the voltage axis, then means over equal runs of points."""
    if settings.smoothing_points:
        curves = np.nan_to_num(curves) @ _smoothing(settings.smoothing_points)
    starts = np.linspace(0, curves.shape[1], settings.curve_points + 1).astype(int)
    return np.add.reduceat(curves, starts[:-1], axis=1) / np.diff(starts).astype(np.float32)


@lru_cache(maxsize=4)
def _smoothing(points: int) -> np.ndarray:
    from scipy.signal import savgol_filter

    identity = np.eye(columns.VOLTAGE_GRID_POINTS)
    return savgol_filter(identity, points, _SMOOTHING_ORDER, axis=1).astype(np.float32)
