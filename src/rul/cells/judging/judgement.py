"""The one judgement of a record, from its measurements, its quality flags and the user's kinds."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from rul.cells import columns, kinds
from rul.cells.judging import thresholds as limit
from rul.cells.judging.collapses import find_collapses
from rul.cells.judging.discharges import RECENT_ROWS, Discharges, is_double, median_before
from rul.cells.judging.end_of_life import Crossings, find_crossings
from rul.cells.judging.labels import find_comparable, name_kinds
from rul.cells.judging.regimes import find_regimes

_VOLTAGES = (columns.MIN_VOLTAGE, columns.MAX_VOLTAGE)
_CONDITIONS = (*_VOLTAGES, columns.MEAN_TEMPERATURE)
_CURRENTS = (columns.DISCHARGE_CURRENT, columns.DISCHARGE_TIME)
# These flags only mean that a capacity leaps, so their rows may still belong to a regime.
_LEAPS = (kinds.SUDDEN_DROP, kinds.SENSOR_SPIKE, kinds.TWO_CYCLES)


class Table(Protocol):
    """What is needed of a `Cell`."""

    @property
    def cycles(self) -> pd.DataFrame: ...
    def values(self, column: str) -> np.ndarray: ...
    def texts(self, column: str) -> np.ndarray | None: ...


class UnresolvedDrop(NamedTuple):
    """The last discharges are low, and it cannot yet be told whether the cell's life is over."""

    first_cycle: int
    discharges: int
    last_soh: float


class Judgement:
    """What a record shows. The arrays have an entry a row.

    Attributes:
        faulty: has a quality flag or no capacity. No look-ahead.
        usable: was unflagged and comparable, as far as was known when it was made. No look-ahead.
        collapsed: the cell was known by then to have collapsed. No look-ahead.
        comparable: SOH and the end of life are judged on it.
    """

    def __init__(
        self, table: Table, nominal_ah: float, threshold_ah: float, is_rated: bool = False
    ) -> None:
        # No reference to the table is kept: a cell and its judgement would keep each other alive.
        self._cycles = table.values(columns.CYCLE).astype(np.int64)
        capacity_ah = table.values(columns.CAPACITY)
        self._capacity_ah, self._nominal_ah = capacity_ah, nominal_ah
        self._threshold_ah, known = threshold_ah, np.isfinite(capacity_ah)
        self.flags, self._given = table.texts(columns.FLAG), given_kinds(table.cycles)
        self.faulty = ~known if self.flags is None else ~known | (self.flags != "")
        self.collapsed = np.zeros(len(known), dtype=bool)
        self._failure_row = len(known)  # the first of a collapse that lasts to the end
        self._counted = known  # the discharges that may show a collapse, empty ones included
        self._is_plain = (
            self._given is None
            and not self.faulty.any()
            and not any(name in table.cycles for name in (*_CURRENTS, *_VOLTAGES))
            and not _varies(table.values(columns.MEAN_TEMPERATURE))
            and _is_smooth(capacity_ah, nominal_ah)
        )
        if self._is_plain:
            self.usable = self.comparable = known
            return
        with np.errstate(all="ignore"):
            self._judge(Discharges(_stacked(table), nominal_ah, threshold_ah, is_rated))

    def _judge(self, record: Discharges) -> None:
        capacity_ah, given = record.capacity_ah, self._given
        self._measured = capacity_ah > 0
        held_ah = np.fmax.accumulate(np.minimum(capacity_ah, np.append(0, capacity_ah[:-1])))
        judged = self._measured & ~(capacity_ah < limit.DEAD * np.fmin(held_ah, record.nominal_ah))
        # A reading that no such cell can give is no recovery from a collapse.
        is_spike = capacity_ah > limit.MOST_FULL * np.maximum(held_ah, record.nominal_ah)
        self._counted = self._counted & ~is_spike
        if self.flags is not None:
            at = np.flatnonzero(self.faulty)
            judged[at] &= np.array([flag in _LEAPS for flag in self.flags[at]], dtype=bool)
            self._counted[at] &= np.array([kinds.PULSE_TEST not in f for f in self.flags[at]], bool)
        if given is not None:
            full = (given == kinds.AGEING) | (given == kinds.CHECK_UP)
            judged = np.where(given == "", judged, self._measured & full)
            self._counted &= full | (given == "") | (given == kinds.COLLAPSE)

        self._judged = judged
        self._discharges = replace(record, values=record.values[:, judged])
        self._regimes = find_regimes(self._discharges)
        self._labels = find_comparable(self._discharges, self._regimes)
        accepted, partial, comparable = np.zeros((3, len(record)), dtype=bool)
        accepted[judged], partial[judged] = self._regimes.accepted, self._regimes.partial
        comparable[judged] = self._labels[0]
        self.usable = self._overruled(accepted & ~self.faulty, np.cumsum)
        self.comparable = self._overruled(comparable, np.sum)

        rows = np.flatnonzero(self._counted)
        counted = replace(record, values=record.values[:, rows])
        for start, certain, stop in find_collapses(counted, accepted[rows], partial[rows]):
            self.collapsed[rows[certain] : rows[stop] if stop < len(rows) else None] = True
            if stop == len(rows) and self.comparable[: rows[start]].any():
                self._failure_row = rows[start]
        self.comparable[self._failure_row :] = False

    def _overruled(self, found: np.ndarray, count: Callable[..., np.ndarray]) -> np.ndarray:
        """A given ageing cycle counts, and a given check-up unless most other cycles count."""
        if self._given is None:
            return found
        check_ups = self._given == kinds.CHECK_UP
        ageing = self._measured & np.where(self._given == "", found, self._given == kinds.AGEING)
        on_check_ups = 2 * count(ageing) <= count(self._measured & ~check_ups)
        return ageing | (self._measured & check_ups & on_check_ups)

    @cached_property
    def found_kinds(self) -> np.ndarray:
        """The kinds by the rules; "" where the user has given one."""
        names = kinds.filled(len(self.faulty), kinds.AGEING if self._is_plain else kinds.FAULTY)
        if self._is_plain:
            return names
        with np.errstate(all="ignore"):
            names[self._judged] = name_kinds(self._discharges, self._regimes, *self._labels)
        if self.flags is not None and self.faulty.any():
            first = self._judged.argmax() if self._judged.any() else 1
            mostly_partial = np.count_nonzero(names == kinds.PARTIAL) > len(names) / 2
            for row in np.flatnonzero(~self._judged & self._measured).tolist():
                if row < first and self.flags[row] == kinds.UNFINISHED_CHARGE:
                    names[row] = kinds.OPENING
                elif kinds.PULSE_TEST in self.flags[row]:
                    names[row] = kinds.PULSE_TEST
                elif kinds.CUT_SHORT_DISCHARGE in self.flags[row]:
                    names[row] = kinds.PARTIAL if mostly_partial else kinds.STOPPED
        names[self._failure_row :][self._counted[self._failure_row :]] = kinds.COLLAPSE
        return names if self._given is None else np.where(self._given == "", names, "")

    @cached_property
    def kinds(self) -> np.ndarray:
        if self._given is None:
            return self.found_kinds
        return np.where(self._given == "", self.found_kinds, self._given)

    def with_capacity_flags(self) -> Self:
        """The judgement with a flag on each row that it leaves out for its capacity."""
        if self._is_plain:
            return self
        flags = kinds.filled(len(self.faulty), "")
        capacity_ah = np.where(self._capacity_ah > 0, self._capacity_ah, np.nan)
        usual_ah = median_before(capacity_ah)
        ratios = self._capacity_ah / usual_ah
        odd = ~self.usable & (np.abs(ratios - 1) > limit.FLAGGED_FALL)
        for row in np.flatnonzero(odd).tolist():
            steps_ah = np.abs(np.diff(capacity_ah[max(row - 1 - 4 * RECENT_ROWS, 0) : row]))
            steps = np.sort(steps_ah[~np.isnan(steps_ah)]) / usual_ah[row]
            noise = limit.OUTLIER_STEPS * steps[len(steps) // 2] if len(steps) > 2 else 0
            if ratios[row] > 1 + max(noise, limit.REGENERATION):
                flags[row] = kinds.SENSOR_SPIKE
            elif ratios[row] < max(1 - noise, limit.COLLAPSED):
                flags[row] = kinds.SUDDEN_DROP
        ratios[0] = self._capacity_ah[0] / self._nominal_ah
        flags[~self.usable & is_double(ratios)] = kinds.TWO_CYCLES
        flags[(self._capacity_ah <= 0) | (self._capacity_ah < limit.EMPTY * usual_ah)] = kinds.STUB
        flags[np.isnan(self._capacity_ah)] = kinds.NO_CAPACITY
        if (flags == "").all():
            return self
        flagged = copy(self)
        flagged.flags = (
            flags if self.flags is None else np.where(self.flags != "", self.flags, flags)
        )
        flagged.faulty = self.faulty | (flags != "")
        return flagged

    def first_full_row(self) -> int | None:
        rows = np.flatnonzero(self.comparable)[:RECENT_ROWS]
        if not len(rows):
            return None
        # A first cycle is often a little short, so it is held against the next few.
        first_ah = self._capacity_ah[rows]
        return rows[(first_ah > limit.SURELY_FULL * np.sort(first_ah)[len(rows) // 2]).argmax()]

    @cached_property
    def crossings(self) -> Crossings:
        """The end of life, by fade or by a collapse, and the dips before it."""
        low = self._capacity_ah < self._threshold_ah
        if not low.any():
            return Crossings(None)
        counts = self.comparable | self._lone_unfinished_charges()
        found = find_crossings(self._cycles, self._capacity_ah, counts, self._threshold_ah)
        if found.end_of_life is not None or self._failure_row == len(low):
            return found
        # A knee may have passed the threshold just before the collapse.
        rows = np.append(np.flatnonzero(counts), np.arange(self._failure_row, len(low)))
        rows = rows[self._counted[rows]]
        row = rows[-_trailing(low[rows])]
        return Crossings(int(self._cycles[row]), found.dips, is_sudden=row >= self._failure_row)

    def _lone_unfinished_charges(self) -> np.ndarray:
        """CALCE's customary ends of life are medians that include these, amid comparable cycles."""
        lone = np.zeros(len(self.faulty), dtype=bool)
        if self.flags is not None:
            for row in np.flatnonzero(self.flags == kinds.UNFINISHED_CHARGE).tolist():
                lone[row] = (
                    self._measured[row]
                    and self.kinds[row] == self.found_kinds[row]
                    and self.comparable[max(row - 2, 0) : row + 3].sum() == 4
                    and self._cycles[row + 2] - self._cycles[row - 2] == 4
                )
        return lone

    @cached_property
    def last_drop(self) -> UnresolvedDrop | None:
        """The last discharges, if they are low or plunging."""
        rows = np.flatnonzero(self._counted)
        if not self.comparable.any():
            return None
        if not (count := max(_trailing(self._low[rows]), self._last_plunge(rows))):
            return None
        last_soh = max(float(self._capacity_ah[rows[-1]]) / self._nominal_ah, 0.0)
        return UnresolvedDrop(int(self._cycles[rows[-count]]), count, last_soh)

    @property
    def is_erratic(self) -> bool:
        """Whether half of the recent discharges were low, and not because of the protocol."""
        rows = np.flatnonzero(self._counted)[-limit.AFTER_FALL_CYCLES :]
        rows = rows[~self.comparable[rows]]
        if 2 * len(rows) < limit.AFTER_FALL_CYCLES or not self.comparable.any():
            return False
        odd = (self.kinds[rows] == kinds.FAULTY) | (self.kinds[rows] == kinds.EXCURSION)
        odd &= rows > self.comparable.argmax()
        return 2 * int((odd & self._low[rows]).sum()) >= limit.AFTER_FALL_CYCLES

    @cached_property
    def _low(self) -> np.ndarray:
        """Under the threshold, or left out and far under the last comparable discharge."""
        judged, capacity_ah = np.flatnonzero(self.comparable), self._capacity_ah
        far_ah = max((1 - limit.SUDDEN_FALL) * capacity_ah[judged[-1]], self._threshold_ah)
        if not self.comparable.all():
            partial = np.flatnonzero(self.kinds == kinds.PARTIAL)
            if len(partial) > len(judged) and partial[0] < judged[-1]:  # they are low by design
                far_ah = np.median(capacity_ah[partial[-2 * limit.AFTER_FALL_CYCLES :]]) / 2
        return capacity_ah < np.where(self.comparable, self._threshold_ah, far_ah)

    def _last_plunge(self, rows: np.ndarray) -> int:
        """For how many of the last `rows` each cycle has lost as much as in a steep knee.

        Each step may pass for ageing, but a forecast is too slow to follow them.
        """
        capacity_ah = self._capacity_ah[rows]
        falls = capacity_ah[1:] < (1 - limit.KNEE_FALL) * capacity_ah[:-1]
        count = _trailing(falls & (np.diff(self._cycles[rows]) == 1))
        if count < 2 or len(rows) - count < limit.START_ROWS:
            return 0
        # The lowest before, since a rest gives back what the next cycles lose again.
        before = rows[-count - limit.START_ROWS : -count]
        before = before[self.comparable[before]]
        lowest_ah = self._capacity_ah[before].min() if len(before) else 0
        return count if capacity_ah[-1] < (1 - limit.FALL) * lowest_ah else 0


def _trailing(mask: np.ndarray) -> int:
    """For how many rows at its end the mask is true."""
    return int(np.append(mask[::-1], False).argmin())


def _varies(values: np.ndarray) -> bool:
    return bool(np.fmax.reduce(values) > np.fmin.reduce(values))


def _is_smooth(capacity_ah: np.ndarray, nominal_ah: float) -> bool:
    """Whether capacities start full and never leap, so that they are all of one regime."""
    first = capacity_ah[0] / nominal_ah
    smooth = (np.abs(np.diff(capacity_ah)) <= limit.FORMATION_STEP * capacity_ah[1:]).all()
    odd_start = capacity_ah[0] <= 0 or first < limit.LEAST_FULL or first > limit.MOST_FULL
    return bool(smooth and not odd_start)


def _stacked(table: Table) -> np.ndarray:
    capacity_ah, (current_a, time_s) = table.values(columns.CAPACITY), map(table.values, _CURRENTS)
    current_a = np.where(abs(current_a) > 0, abs(current_a), capacity_ah * 3600 / time_s)
    current_a[~(current_a > 0)] = np.nan
    cycles = table.values(columns.CYCLE)
    stacked = np.array([cycles, capacity_ah, current_a, *map(table.values, _CONDITIONS)])
    stacked[np.isinf(stacked)] = np.nan
    return stacked


def given_kinds(table: pd.DataFrame) -> np.ndarray | None:
    """The user's kind for each row, else ""; None if there is none."""
    words = texts_of(table, columns.KIND)
    if words is None:
        return None
    if (found := texts_of(table, columns.FOUND_KIND)) is not None:
        words = np.where(words == found, "", words)
    if not (words != "").any():
        return None
    codes, spellings = pd.factorize(words)
    return np.array([kinds.kind_named(str(word)) for word in spellings], dtype=object)[codes]


def texts_of(table: pd.DataFrame, column: str) -> np.ndarray | None:
    """A column of text, "" where it is empty; None if the table lacks it."""
    if column not in table:
        return None
    entries = table[column]
    if entries.dtype != "str":
        entries = entries.astype(object)
    return entries.to_numpy(dtype=object, na_value="")
