"""Up to four health indicators a cycle, and their history as it was known at a given cycle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
import pywt
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, field_validator
from scipy.ndimage import median_filter, minimum_filter1d

from rul.cells import Cell, columns
from rul.errors import RulError
from rul.features.caching import remembered
from rul.features.charge_profiles import ChargeShare, partial_charges
from rul.features.scaling import ScalingMethod
from rul.settings import Settings

INDICATORS = (
    "capacity (share of nominal)",
    "incremental-capacity peak (1/V)",
    "discharge voltage drop (V)",
    "constant-current charge time (s)",
)
# The voltage drop grows with age; the others shrink.
_HEALTHIER = np.array([1, 1, -1, 1])
ALL_INDICATORS = tuple(range(len(INDICATORS)))
# The columns from which each is measured.
SIGNALS = (
    (columns.CAPACITY,),
    (columns.QDLIN,),
    (columns.DISCHARGE_VOLTAGE, columns.DISCHARGE_TIME, columns.DISCHARGE_CURRENT),
    (columns.CC_CHARGE_TIME,),
)


class IndicatorSettings(Settings):
    """How the indicators are measured, denoised and cut into windows.

    Attributes:
        peak_width_v: the span of voltage over which dQ/dV is taken.
        drop_interval: the voltage drop's start and end, as shares of the time in which the
            discharge current would empty the nominal capacity.
        regeneration_steps: a recovery that lasts under this many steps is cut off; 0 keeps all.
        wavelet: a discrete wavelet of PyWavelets; None does without.
        wavelet_level: None smooths over about one step.
        steps_per_life: sets how many cycles a step is; None makes it one. With "age", steps are
            shares of the cell's age.
        indicators: "available" leaves out those that a training cell lacks.
    """

    peak_width_v: PositiveFloat
    drop_interval: tuple[NonNegativeFloat, PositiveFloat]
    min_charge_share: ChargeShare
    regeneration_steps: Annotated[float, Field(ge=0, le=100)]
    wavelet: str | None
    wavelet_level: Annotated[int, Field(ge=1, le=10)] | None
    scaling: ScalingMethod
    steps_per_life: PositiveInt | Literal["age"] | None
    input_steps: Annotated[int, Field(ge=2)]
    output_steps: PositiveInt
    min_cycles: Annotated[int, Field(ge=2)]
    indicators: Literal["all", "available", "capacity"] = "all"

    @field_validator("wavelet")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and name not in pywt.wavelist(kind="discrete"):
            raise ValueError("give a discrete wavelet of PyWavelets, such as db4 or sym4, or null")
        return name

    @field_validator("drop_interval")
    @classmethod
    def _rises(cls, interval: tuple[float, float]) -> tuple[float, float]:
        if not interval[0] < interval[1] <= 1:
            raise ValueError("give two rising shares between 0 and 1")
        return interval


@remembered
def health_indicators(cell: Cell, settings: IndicatorSettings) -> np.ndarray:
    """Shape (rows, 4), in the order of `INDICATORS`; NaN where one is absent or invalid."""
    partial = partial_charges(cell, settings.min_charge_share)
    values = np.column_stack(
        [
            cell.soh,
            _incremental_capacity_peak(cell, settings.peak_width_v, settings.indicators == "all"),
            _voltage_drop_v(cell, settings.drop_interval),
            np.where(partial, np.nan, cell.values(columns.CC_CHARGE_TIME)),
        ]
    )
    return np.where(cell.flagged[:, None] | ~np.isfinite(values), np.nan, values)


def indicators_of(cells: Sequence[Cell], settings: IndicatorSettings) -> Sequence[int]:
    """The indices of the `INDICATORS` to learn from `cells`. Without cells, those needed.

    An indicator is available if each cell has it in at least half of its valid cycles.
    """
    if settings.indicators == "all":
        return ALL_INDICATORS
    if settings.indicators == "capacity" or not cells:
        return ALL_INDICATORS[:1]
    counts = np.array([np.isfinite(health_indicators(cell, settings)).sum(0) for cell in cells])
    return np.flatnonzero((2 * counts >= counts[:, :1]).all(axis=0)).tolist()


def capacity_correlations(indicators: np.ndarray) -> np.ndarray:
    """Pearson's r of each other indicator with capacity; NaN where either does not vary."""
    found = np.full(indicators.shape[1] - 1, np.nan)
    for place in range(len(found)):
        pairs = indicators[:, [0, place + 1]]
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) > 2 and np.ptp(pairs, axis=0).all():
            found[place] = np.corrcoef(pairs.T)[0, 1]
    return found


def without_regeneration(
    indicators: np.ndarray, cycles: int, places: Sequence[int] = ALL_INDICATORS
) -> np.ndarray:
    """Each indicator at its most aged over the last `cycles` rows of (rows, indicators).

    A steady decline passes unchanged, and the recovery after a rest is held level until it has
    worn off. A median of three comes first, or one bad reading would be held too.
    """
    healthier = _HEALTHIER[list(places)]
    health = median_filter(indicators * healthier, size=(3, 1), mode="mirror")
    worst = minimum_filter1d(health, cycles, axis=0, mode="nearest", origin=(cycles - 1) // 2)
    return worst * healthier


def denoise(values: np.ndarray, wavelet: str, level: int) -> np.ndarray:
    """The wavelet approximation of each column of (cycles, channels): its details are dropped."""
    count = len(values)
    if count < 2:
        return values
    # Newest first, so that the transform's grid always sits alike against the latest cycle.
    newest_first, age = values[::-1], np.arange(count)[:, None]
    # Mirroring a slope at the edge would flatten it, just where the forecast starts.
    recent = min(count, 4 * 2**level)
    centred = age[:recent, 0] - (recent - 1) / 2
    trend = age * (centred @ newest_first[:recent]) / (centred @ centred)
    smooth, lengths = newest_first - trend, []
    for _ in range(level):
        lengths.append(len(smooth))
        smooth = pywt.dwt(smooth, wavelet, "symmetric", axis=0)[0]
    for length in reversed(lengths):
        smooth = pywt.idwt(smooth, None, wavelet, "symmetric", axis=0)[:length]
    return (smooth + trend)[::-1]


@dataclass(frozen=True)
class IndicatorRecord:
    """A cell's indicators as measured: `values` is (cycles, indicators)."""

    cycles: np.ndarray
    values: np.ndarray
    settings: IndicatorSettings
    places: Sequence[int] = ALL_INDICATORS

    @classmethod
    def of(
        cls, cell: Cell, settings: IndicatorSettings, places: Sequence[int] = ALL_INDICATORS
    ) -> Self:
        values = (
            health_indicators(cell, settings)[:, list(places)] if places[1:] else _capacity(cell)
        )
        return cls(cell.cycle_numbers, values, settings, places)

    def usable(self) -> np.ndarray:
        """True for each row by which every indicator has had `min_cycles` valid values."""
        return np.isfinite(self.values).cumsum(axis=0).min(axis=1) >= self.settings.min_cycles

    def filled(self, cycles: np.ndarray) -> np.ndarray:
        """The indicators at rising `cycles`, from the rows up to the last of them.

        Gaps are bridged by straight lines; at either end the nearest valid value holds.
        """
        known = np.searchsorted(self.cycles, cycles[-1], side="right")
        filled = np.empty((len(cycles), len(self.places)))
        for place, column in enumerate(self.values[:known].T):
            valid = np.isfinite(column)
            filled[:, place] = np.interp(cycles, self.cycles[:known][valid], column[valid])
        return filled

    def history(self, last_cycle: int, step_cycles: int) -> np.ndarray:
        """Denoised indicators of every cycle number up to `last_cycle`, from those cycles alone."""
        filled = self.filled(np.arange(self.cycles[0], last_cycle + 1))
        if held_cycles := round(self.settings.regeneration_steps * step_cycles):
            filled = without_regeneration(filled, held_cycles, self.places)
        if self.settings.wavelet is None:
            return filled
        level = self.settings.wavelet_level or max(round(np.log2(step_cycles)), 1)
        return denoise(filled, self.settings.wavelet, level)

    def windows(
        self, history: np.ndarray, last_cycles: np.ndarray, step_cycles: float
    ) -> np.ndarray:
        """Shape (windows, input_steps, indicators). Earlier steps repeat the first cycle."""
        back = step_cycles * np.arange(self.settings.input_steps)[::-1]
        return self.at(history, last_cycles[:, None] - back)

    def at(self, history: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """The indicators at each of `cycles`, which need not be whole."""
        places, every = cycles - self.cycles[0], np.arange(len(history))
        return np.stack([np.interp(places, every, column) for column in history.T], axis=-1)


def _capacity(cell: Cell) -> np.ndarray:
    return np.where(cell.flagged, np.nan, cell.soh)[:, None]


def _incremental_capacity_peak(cell: Cell, width_v: float, needed: bool) -> np.ndarray:
    gridded = cell.grid_start_v is not None and cell.grid_end_v is not None
    if not cell.has(columns.QDLIN) or not (gridded or needed):
        return np.full(len(cell), np.nan)
    if cell.grid_start_v is None or cell.grid_end_v is None:
        raise RulError(
            f"cell {cell.cell_id}: dQ/dV needs the voltages of its discharge curves. "
            "Give grid_start_v and grid_end_v in cells.csv."
        )
    drained_ah = cell.curves(columns.QDLIN)
    steps = drained_ah.shape[1] - 1
    step_v = abs(cell.grid_start_v - cell.grid_end_v) / steps
    span = int(np.clip(round(width_v / step_v), 1, steps))
    peak_ah = (drained_ah[:, span:] - drained_ah[:, :-span]).max(axis=1)
    return peak_ah / (span * step_v * cell.nominal_capacity_ah)


def _voltage_drop_v(cell: Cell, interval: tuple[float, float]) -> np.ndarray:
    """A discharge that ends within the interval counts with its last voltage."""
    if not cell.has(columns.DISCHARGE_VOLTAGE):
        return np.full(len(cell), np.nan)
    voltage_v = cell.curves(columns.DISCHARGE_VOLTAGE)
    drained_ah = cell.values(columns.DISCHARGE_TIME) * cell.values(columns.DISCHARGE_CURRENT) / 3600
    timed, last = drained_ah > 0, voltage_v.shape[1] - 1
    shares = np.outer(cell.nominal_capacity_ah / np.where(timed, drained_ah, 1), interval)
    places = np.minimum(shares, 1) * last
    left = np.minimum(places.astype(int), last - 1)
    before, after = (np.take_along_axis(voltage_v, left + k, axis=1) for k in (0, 1))
    start_v, end_v = (before + (places - left) * (after - before)).T
    return np.where(timed, start_v - end_v, np.nan)
