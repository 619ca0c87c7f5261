"""What the network is shown of a capacity history at one moment.

Everything is a mean of the straight lines between measurements, over a share of the cell's age.
Check-ups and every-cycle records thus look alike, and so do a slow cell and a fast one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_EDGES = np.r_[0, 2, 5, 10, 15, 22, 30, 40, 50, 60, 68, 75, 82, 88, 92, 95, 98, 100] / 100
# Pairs of neighbouring stretches, as places in _EDGES, between which a steadier fade is taken.
_BROAD = np.array([(1, 4, 8), (4, 8, 11), (8, 11, 17), (11, 13, 17), (13, 15, 17)])
_NOW = 15
# Inputs are logarithmic above these sizes, and linear below, where noise would rule a logarithm.
_SMALL_SOH, _SMALL_FADE = 0.004, 0.01
_MANY_ROWS = 24
_TYPICAL_AGE_CYCLES = 400

UNKNOWN, PHOSPHATE, OXIDE = 0, 1, 2
WIDTH = 66


@dataclass(frozen=True)
class Record:
    """The usable measurements, in order. `cycles` may be fractional."""

    cycles: np.ndarray
    soh: np.ndarray
    threshold_soh: float
    chemistry: int = UNKNOWN


@dataclass(frozen=True)
class Moments:
    """A row for each moment. A margin is the SOH left above the threshold.

    `margin_soh` is a mean over the last twentieth of the age; `margin_now_soh` is without its lag.
    `fade_soh` is the loss in one further age, at the rate of the later half of the record.
    """

    inputs: np.ndarray
    ages: np.ndarray
    margin_soh: np.ndarray
    margin_now_soh: np.ndarray
    fade_soh: np.ndarray
    scatter_soh: np.ndarray


def moments(records: Sequence[Record], rows: Sequence[np.ndarray]) -> Moments:
    """Each record as it was known at each of its `rows`, one record after the other."""
    joined = _Joined(records)
    owner = np.repeat(np.arange(len(records)), [len(some) for some in rows])
    first = joined.starts[owner]
    last = first + np.concatenate(rows)
    ages = np.maximum(joined.cycles[last], 1)
    areas = joined.areas(first, last, ages[:, None] * _EDGES) / ages[:, None]

    def mean(start: np.ndarray | int, end: np.ndarray | int) -> np.ndarray:
        return (areas[:, end] - areas[:, start]) / (_EDGES[end] - _EDGES[start])

    places = np.arange(len(_EDGES) - 1)
    means, level = mean(places, places + 1), mean(_NOW, -1)
    fades = -np.diff(means) / np.diff((_EDGES[1:] + _EDGES[:-1]) / 2)
    start, middle, end = _BROAD.T
    broad = (mean(start, middle) - mean(middle, end)) / ((_EDGES[end] - _EDGES[start]) / 2)
    margin = level - np.array([record.threshold_soh for record in records])[owner]
    left, above = np.maximum(margin, 0) + _SMALL_SOH, means - level[:, None]
    lost = np.maximum(above.max(axis=1), 0)
    scatter = joined.scatter(first, last)
    chemistry = np.array([record.chemistry for record in records])[owner]
    previous = np.maximum(last - 1, first)
    wide = [
        np.arcsinh(above[:, :-1] / _SMALL_SOH) / 2,
        above[:, :-3:2] / (np.ptp(means, axis=1, keepdims=True) + _SMALL_SOH / 4) * 2 - 1,
        np.arcsinh(np.hstack([fades, broad]) / _SMALL_FADE) / 2 - 1,
        # How many such ages the margin would last.
        np.log(left[:, None] / (np.maximum(broad[:, 2:], 0) + _SMALL_SOH / 2)) / 2,
        np.diff(np.arcsinh(broad / _SMALL_FADE)),
    ]
    single = [
        *(np.log(left) + 2.5, margin * 10 - 1, (level - 0.9) * 10, (means[:, 0] - 1) * 10),
        *(np.log(lost + _SMALL_SOH / 4) / 2 + 1.5, lost / (lost + left) * 3 - 1),
        np.log(ages / _TYPICAL_AGE_CYCLES),
        np.sqrt(joined.cycles[first] / ages) * 2,
        np.sqrt((joined.cycles[last] - joined.cycles[previous]) / ages) * 2,
        np.log(np.minimum(last - first + 1, _MANY_ROWS) / _MANY_ROWS),
        np.log(scatter + 1e-4) / 1.5 + 4.7,
        np.arcsinh((joined.soh[last] - level) / _SMALL_SOH),
        np.arcsinh((joined.steady[previous] - joined.soh[last]) / _SMALL_SOH) / 2,
        *(chemistry == PHOSPHATE, chemistry == OXIDE),
    ]
    inputs = np.clip(np.column_stack([*wide, *single]), -6, 6).astype(np.float32)
    lag = broad[:, -1] * (1 - _EDGES[_NOW]) / 2
    return Moments(inputs, ages, margin, margin - lag, broad[:, 2], scatter)


class _Joined:
    """Many records end to end, with running sums, so that a moment costs the same at any age."""

    def __init__(self, records: Sequence[Record]) -> None:
        lengths = np.array([len(record.cycles) for record in records])
        self.starts = np.cumsum(lengths) - lengths
        self.cycles = np.maximum(np.concatenate([r.cycles for r in records]), 0).astype(float)
        self.soh = soh = np.concatenate([record.soh for record in records]).astype(float)
        inner = np.ones(len(soh), dtype=bool)
        inner[self.starts] = inner[self.starts + lengths - 1] = False
        before, after = np.roll(soh, 1), np.roll(soh, -1)
        # The median of three needs the next row, so a moment's own last row is taken as measured.
        median = np.clip(soh, np.minimum(before, after), np.maximum(before, after))
        self.steady = np.where(inner, median, soh)
        steps = np.diff(self.cycles, prepend=0)
        steps[self.starts] = 0
        self._area = np.cumsum(steps * (self.steady + np.roll(self.steady, 1)) / 2)
        self._clock = np.cumsum(steps + np.isin(np.arange(len(soh)), self.starts))
        share = steps / np.maximum(steps + np.roll(steps, -1), 1e-9)
        misses = np.minimum(np.abs(soh - before - share * (after - before)), 0.02)
        self._misses = np.cumsum(np.where(inner, misses, 0))

    def areas(self, first: np.ndarray, last: np.ndarray, cycles: np.ndarray) -> np.ndarray:
        """The integral of SOH up to `cycles`, but for a constant. It is flat outside the rows."""
        first, last = first[:, None], last[:, None]
        on_clock = cycles - self.cycles[first] + self._clock[first]
        left = np.clip(np.searchsorted(self._clock, on_clock) - 1, first, None)
        left = np.minimum(left, np.maximum(last - 1, first))
        right = np.minimum(left + 1, last)
        start = self.steady[left]
        rise = np.where(right == last, self.soh[last], self.steady[right]) - start
        passed = cycles - self.cycles[left]
        length = np.maximum(self.cycles[right] - self.cycles[left], 1e-9)
        curved = rise * np.maximum(passed, 0) ** 2 / length / 2
        return self._area[left] - self._area[first] + start * passed + curved

    def scatter(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """How far a measurement lies from the line between its neighbours, on average."""
        previous = np.maximum(last - 1, first)
        return (self._misses[previous] - self._misses[first]) / np.maximum(previous - first, 1)
