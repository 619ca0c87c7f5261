"""What a cycle table says of how each discharge was made, and where that changes."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

# Two discharges are made alike unless they differ by more than one of these.
CURRENT_RATIO = 1.35
TEMPERATURE_C = 8.0
LOW_V, HIGH_V = 0.12, 0.06
# Under this voltage a discharge falls so fast that its last sample is much a matter of chance.
STEEP_BELOW_V, STEEP_LOW_V = 2.85, 0.5

# From one cycle to the next, a larger share of capacity is not lost or gained by ageing.
FALL, RISE = 0.055, 0.04
SMOOTH_STEP = 0.02
# Where the current is known to be the same, a rise is what a rest gives back.
REGENERATION = 0.15
# Over a longer gap between rows, a knee may take any share.
SPARSE_CYCLES = 10
# As shares of the nominal capacity, a young cell's full discharge lies between these.
LEAST_FULL, MOST_FULL = 0.82, 1.3

_NOISE_ROWS = 24
_NOISE_QUARTILES = 14  # for normal noise, 4.5 standard deviations of a step
_PLUNGE_ROWS, _PLUNGE_FALL = 4, 0.015


class Discharge(NamedTuple):
    """NaN stands for what the table does not say, and so differs from nothing."""

    cycle: float
    capacity_ah: float
    current_a: float
    low_v: float
    high_v: float
    temperature_c: float

    def rate_differs(self, other: "Discharge") -> bool:
        ratio = self.current_a / other.current_a
        return ratio > CURRENT_RATIO or ratio < 1 / CURRENT_RATIO

    def temperature_differs(self, other: "Discharge") -> bool:
        return abs(self.temperature_c - other.temperature_c) > TEMPERATURE_C

    def differs(self, other: "Discharge") -> bool:
        low_v = LOW_V if max(self.low_v, other.low_v) > STEEP_BELOW_V else STEEP_LOW_V
        return (
            self.rate_differs(other)
            or self.temperature_differs(other)
            or abs(self.low_v - other.low_v) > low_v
            or abs(self.high_v - other.high_v) > HIGH_V
        )

    def is_narrower(self, other: "Discharge") -> bool:
        """Whether it lacks an end of the other's voltages. The last fall holds little charge."""
        margin_v = 0.25 * (other.high_v - other.low_v) if other.high_v > 0 else 0.35
        return self.high_v < other.high_v - HIGH_V or self.low_v > other.low_v + margin_v

    @property
    def is_shallow(self) -> bool:
        """Whether no lithium-ion cell goes from full to empty between its voltages."""
        return (
            (self.low_v > 2.6 and 0.05 < self.high_v - self.low_v < 0.75)
            or (self.low_v > 3.03 and self.low_v + 0.05 < self.high_v < 4.06)
            or (self.low_v > 3.35 and self.low_v + 0.05 < self.high_v < 4.4)
        )

    @property
    def is_deep(self) -> bool:
        """Whether its voltages are the usual limits of an oxide or a phosphate cell."""
        return (self.high_v > 4.09 and self.low_v < 3.05) or (
            3.55 < self.high_v < 3.7 and self.low_v < 2.6
        )


@dataclass(frozen=True)
class Discharges:
    """A cell's discharges of more than 0 Ah.

    Attributes:
        values: shape (fields of `Discharge`, discharges).
        nominal_ah: NaN while it is still to be assumed.
    """

    values: np.ndarray
    nominal_ah: float
    end_of_life_fraction: float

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

    def step(self, before: Discharge, now: Discharge) -> float:
        """The share of capacity gained. A spent cell's is a share of a sound cell's capacity."""
        floor_ah = LEAST_FULL * self.nominal_ah
        return (now.capacity_ah - before.capacity_ah) / max(before.capacity_ah, floor_ah)

    def noise(self, row: int) -> float:
        """The largest step of capacity, as a share, that the scatter before `row` explains."""
        steps = self._step_sizes[max(row - 1 - _NOISE_ROWS, 0) : max(row - 1, 0)]
        if len(steps) < 4:
            return 0.0
        # The lower quartile, since check-ups may be so frequent that most steps are theirs.
        return min(_NOISE_QUARTILES * sorted(steps)[len(steps) // 4], 0.25)

    def plunges(self, row: int) -> bool:
        """Whether the capacity has fallen steeply several times running, as in a knee."""
        before = slice(row - _PLUNGE_ROWS, row)
        return (
            row >= _PLUNGE_ROWS
            and self._steps[row - 1] < -_PLUNGE_FALL
            and bool((self._steps[before] < -_PLUNGE_FALL).all())
            and not self._conditions_change[before].any()
        )

    def breaks(self) -> np.ndarray:
        """The rows that may be of another kind than the row before; then the number of rows."""
        steps, gaps = self._steps, np.diff(self.cycles)
        leaps = np.flatnonzero((steps < -FALL) | (steps > RISE))
        broken = self._conditions_change.copy()
        for at in leaps.tolist():
            fall, rise = allowed_step(gaps[at], self.values[2, at + 1], self.noise(at + 1))
            broken[at] |= not -fall <= steps[at] <= rise
        full = self.capacity_ah >= LEAST_FULL * self.nominal_ah
        if not full[0] and full.any():  # it may creep up from a low start
            broken[full.argmax() - 1] = True
        return np.append(np.flatnonzero(broken) + 1, len(self))

    @cached_property
    def _steps(self) -> np.ndarray:
        floor_ah = LEAST_FULL * self.nominal_ah
        return np.diff(self.capacity_ah) / np.fmax(self.capacity_ah[:-1], floor_ah)

    @cached_property
    def _step_sizes(self) -> list[float]:
        return np.abs(self._steps).tolist()

    @cached_property
    def _conditions_change(self) -> np.ndarray:
        ratios = self.values[2, 1:] / self.values[2, :-1]
        low_v, high_v, degrees_c = np.abs(np.diff(self.values[3:]))
        steep = np.maximum(self.values[3, 1:], self.values[3, :-1]) <= STEEP_BELOW_V
        others = (low_v > np.where(steep, STEEP_LOW_V, LOW_V)) | (high_v > HIGH_V)
        others |= degrees_c > TEMPERATURE_C
        return others | (ratios > CURRENT_RATIO) | (ratios < 1 / CURRENT_RATIO)


def is_smooth(capacity_ah: np.ndarray, nominal_ah: float) -> bool:
    """Whether capacities start full and never leap, so that they can only be of one kind."""
    first = capacity_ah[0] / nominal_ah
    steps_ah = np.abs(capacity_ah[1:] - capacity_ah[:-1])
    smooth = (steps_ah <= SMOOTH_STEP * capacity_ah[1:]).all()
    return bool(smooth) and not (first < LEAST_FULL or first > MOST_FULL)


def allowed_step(gap_cycles: float, current_a: float, noise: float) -> tuple[float, float]:
    """The shares by which capacity may fall and rise between neighbouring rows of one kind."""
    if gap_cycles > SPARSE_CYCLES:
        return 1.0, 0.25
    slack = 0.005 * (gap_cycles - 1)
    return max(FALL + slack, noise), max(REGENERATION if current_a > 0 else RISE + slack, noise)
