"""How each discharge was made, and where a record's capacity or conditions change."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rul.cells.judging import thresholds as limit

RECENT_ROWS = 5
_NOISE_ROWS = 24


class Discharge(NamedTuple):
    """NaN stands for what the table does not state, and so differs from nothing."""

    cycle: float
    capacity_ah: float
    current_a: float
    low_v: float
    high_v: float
    temperature_c: float

    def rate_differs(self, other: "Discharge") -> bool:
        ratio = self.current_a / other.current_a
        return (ratio > limit.CURRENT_RATIO) | (ratio < 1 / limit.CURRENT_RATIO)

    def temperature_differs(self, other: "Discharge") -> bool:
        return abs(self.temperature_c - other.temperature_c) > limit.TEMPERATURE_C

    def differs(self, other: "Discharge") -> bool:
        """It also works on fields that are arrays."""
        flat = (self.low_v > limit.STEEP_BELOW_V) | (other.low_v > limit.STEEP_BELOW_V)
        return (
            self.rate_differs(other)
            | self.temperature_differs(other)
            | (abs(self.low_v - other.low_v) > limit.STEEP_CUTOFF_V)
            | (flat & (abs(self.low_v - other.low_v) > limit.LOWER_CUTOFF_V))
            | (abs(self.high_v - other.high_v) > limit.UPPER_CUTOFF_V)
        )

    def is_narrower(self, other: "Discharge") -> bool:
        """Whether it lacks an end of the other's voltage range, taken as 1.4 V if unknown."""
        range_v = other.high_v - other.low_v if other.high_v > 0 else 1.4
        return (
            self.high_v < other.high_v - limit.UPPER_CUTOFF_V
            or self.low_v > other.low_v + limit.NARROWER_SHARE * range_v
        )

    @property
    def is_shallow(self) -> bool:
        # Some tables give one reading as both the lowest and the highest voltage.
        return self.high_v - self.low_v > limit.UPPER_CUTOFF_V and any(
            low_v < self.low_v and self.high_v < high_v for low_v, high_v in limit.SHALLOW_WINDOWS_V
        )

    @property
    def is_deep(self) -> bool:
        return any(
            self.low_v < low_v and high_v < self.high_v for low_v, high_v in limit.DEEP_WINDOWS_V
        )


@dataclass(frozen=True)
class Discharges:
    """Some of a cell's discharges.

    Attributes:
        values: shape (fields of `Discharge`, discharges).
        nominal_ah: NaN while it is still to be assumed, as is `threshold_ah` then.
        is_rated: whether the nominal capacity was stated, and so can show that a cycle is full.
    """

    values: np.ndarray
    nominal_ah: float
    threshold_ah: float
    is_rated: bool

    def __len__(self) -> int:
        return self.values.shape[1]

    def __getitem__(self, row: int) -> Discharge:
        return Discharge(*self.values[:, row].tolist())

    @property
    def cycles(self) -> np.ndarray:
        return self.values[0]

    @property
    def capacity_ah(self) -> np.ndarray:
        return self.values[1]

    def step(self, before_ah: float, now_ah: float) -> float:
        """The share of capacity gained. A spent cell's is a share of a young cell's capacity."""
        return (now_ah - before_ah) / max(before_ah, limit.LEAST_FULL * self.nominal_ah)

    def allowed_step(self, row: int) -> tuple[float, float]:
        """The shares by which ageing and noise let the capacity fall and rise into `row`."""
        gap = self.values[0, row] - self.values[0, row - 1]
        if gap > limit.SPARSE_CYCLES:
            return 1.0, 1 / limit.LEAST_FULL - 1
        steps = self._step_sizes[max(row - 1 - _NOISE_ROWS, 0) : row - 1]
        # The lower quartile, since check-ups may be so frequent that most steps are theirs.
        noise = limit.NOISE_QUARTILES * sorted(steps)[len(steps) // 4] if len(steps) > 3 else 0
        noise, faded = min(noise, 1 / limit.LEAST_FULL - 1), limit.FADE_PER_CYCLE * (gap - 1)
        rise = limit.REGENERATION if self.values[2, row] > 0 else limit.RISE + faded
        return max(limit.FALL + faded, noise), max(rise, noise)

    def is_in_knee(self, row: int) -> bool:
        before = slice(row - limit.KNEE_ROWS, row)
        return (
            row >= limit.KNEE_ROWS
            and max(self._steps[before].tolist()) < -limit.KNEE_FALL
            and not self._conditions_change[before].any()
        )

    def is_set_charge(self, rows: list[int]) -> bool:
        """Whether the capacity stands still over the first 50 of the rows, apart from noise."""
        capacity_ah = self.capacity_ah[rows[:50]]
        if len(capacity_ah) < 2 * limit.START_ROWS:
            return False
        early_ah, late_ah = map(np.median, np.array_split(capacity_ah, 2))
        drift = abs(late_ah / early_ah - 1) * 2 * 50 / len(capacity_ah)
        return bool(drift < limit.SET_CHARGE_DRIFT)

    def breaks(self) -> np.ndarray:
        """The rows that may be of another regime than the row before; then the number of rows."""
        steps, broken = self._steps, self._conditions_change.copy()
        for at in np.flatnonzero((steps < -limit.FALL) | (steps > limit.RISE)).tolist():
            fall, rise = self.allowed_step(at + 1)
            broken[at] |= not -fall <= steps[at] <= rise
        full = self.capacity_ah >= limit.LEAST_FULL * self.nominal_ah
        if full.any() and not full[0]:  # it may creep up from a low start
            broken[full.argmax() - 1] = True
        return np.append(np.flatnonzero(broken) + 1, len(self))

    @cached_property
    def _steps(self) -> np.ndarray:
        floor_ah = limit.LEAST_FULL * self.nominal_ah
        return np.diff(self.capacity_ah) / np.fmax(self.capacity_ah[:-1], floor_ah)

    @cached_property
    def _step_sizes(self) -> list[float]:
        return np.abs(self._steps).tolist()

    @cached_property
    def _conditions_change(self) -> np.ndarray:
        return np.asarray(Discharge(*self.values[:, 1:]).differs(Discharge(*self.values[:, :-1])))


def is_double(ratio: np.ndarray | float) -> np.ndarray:
    """Whether a capacity of `ratio` times the usual one is the sum of two discharges."""
    return np.abs(ratio / 2 - 1) < limit.DOUBLE_TOLERANCE


def median_before(values: np.ndarray) -> np.ndarray:
    """The median of the five rows before each one; NaN for the first."""
    padded = np.append(np.full(RECENT_ROWS, np.nan), values)
    ordered = np.sort(sliding_window_view(padded, RECENT_ROWS)[:-1])  # NaN sorts last
    known, rows = (~np.isnan(ordered)).sum(axis=1), np.arange(len(values))
    return (ordered[rows, (known - 1) // 2] + ordered[rows, known // 2]) / 2
