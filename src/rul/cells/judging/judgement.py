"""Each row's kind, from the rules, the quality flags and the user's word together."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from rul.cells import columns, kinds
from rul.cells.judging.discharges import Discharges, is_smooth
from rul.cells.judging.labels import review
from rul.cells.judging.regimes import Tracks, follow

# Flags that only compare a capacity with the last few, which the tracks do better.
_DOUBTS = ("sudden drop", "sensor spike", kinds.TWO_CYCLES)
_UNFINISHED = "unfinished charge"
_KIND_OF_FLAG = {kinds.PULSE_TEST: kinds.PULSE_TEST, "cut-short discharge": kinds.STOPPED}
_CONDITIONS = (columns.MIN_VOLTAGE, columns.MAX_VOLTAGE, columns.MEAN_TEMPERATURE)
_CURRENTS = (columns.DISCHARGE_CURRENT, columns.DISCHARGE_TIME)


class Table(Protocol):
    """What is needed of a `Cell`."""

    @property
    def cycles(self) -> pd.DataFrame: ...
    def values(self, column: str) -> np.ndarray: ...
    def texts(self, column: str) -> np.ndarray | None: ...


class Judgement:
    """Arrays with an entry a row. Only `faulty` and `usable` are free of look-ahead.

    Args:
        nominal_ah: NaN to find the comparable cycles from which one can be assumed.
    """

    def __init__(self, table: Table, nominal_ah: float, end_of_life_fraction: float) -> None:
        # No reference to the table is kept: a cell and its judgement would keep each other alive.
        self._cycles, capacity_ah = table.values(columns.CYCLE), table.values(columns.CAPACITY)
        known = np.isfinite(capacity_ah)
        self._measured = known & (capacity_ah > 0)
        self.flags, self._given = table.texts(columns.FLAG), given_kinds(table.cycles)
        self.faulty = ~known if self.flags is None else ~known | (self.flags != "")
        judged = self._measured & ~self.faulty
        self._plain = (
            self._given is None
            and judged.all()
            and not any(name in table.cycles for name in (*_CURRENTS, *_CONDITIONS))
            and is_smooth(capacity_ah, nominal_ah)
        )
        if self._plain:
            return
        if self.flags is not None:
            at = np.flatnonzero(self._measured & self.faulty)
            judged[at] = [flag in _DOUBTS for flag in self.flags[at]]
        if self._given is not None:
            full = (self._given == kinds.AGEING) | (self._given == kinds.CHECK_UP)
            judged = np.where(self._given == "", judged, self._measured & full)
        self._rows = np.flatnonzero(judged)

        current_a, time_s = map(table.values, _CURRENTS)
        with np.errstate(all="ignore"):
            current_a = np.where(abs(current_a) > 0, abs(current_a), capacity_ah * 3600 / time_s)
        current_a[~(current_a > 0)] = np.nan
        stacked = np.array([self._cycles, capacity_ah, current_a, *map(table.values, _CONDITIONS)])
        stacked[np.isinf(stacked)] = np.nan
        self._discharges = Discharges(
            stacked if judged.all() else stacked[:, judged], nominal_ah, end_of_life_fraction
        )

    @cached_property
    def usable(self) -> np.ndarray:
        """Whether each row was sound and comparable, as far as was known when it was made."""
        return self._overruled(self.followed & ~self.faulty, np.cumsum)

    @cached_property
    def followed(self) -> np.ndarray:
        """As `usable`, by the tracks alone."""
        return self._measured if self._plain else self._spread(self._tracks.usable)

    @cached_property
    def comparable(self) -> np.ndarray:
        if self._plain:
            return self._measured
        return self._overruled(self._spread(self._review[0]), np.sum)

    @cached_property
    def found_kinds(self) -> np.ndarray:
        """The kinds by the rules; "" where the user has given one."""
        if self._plain:
            return kinds.filled(len(self.faulty), kinds.AGEING)
        names = kinds.filled(len(self.faulty), kinds.FAULTY)
        names[self._rows] = self._review[1]
        if self.flags is not None and self.faulty.any():
            first = self._rows[0] if len(self._rows) else 1
            in_partial_cycling = np.count_nonzero(names == kinds.PARTIAL) > len(names) / 2
            for row in np.flatnonzero((names == kinds.FAULTY) & self._measured).tolist():
                flag = self.flags[row]
                named = [kind for reason, kind in _KIND_OF_FLAG.items() if reason in flag]
                if row < first and flag == _UNFINISHED:
                    names[row] = kinds.OPENING
                elif named:
                    stopped = named[0] == kinds.STOPPED
                    names[row] = kinds.PARTIAL if stopped and in_partial_cycling else named[0]
        return names if self._given is None else np.where(self._given == "", names, "")

    @cached_property
    def kinds(self) -> np.ndarray:
        if self._given is None:
            return self.found_kinds
        return np.where(self._given == "", self.found_kinds, self._given)

    def lone_unfinished_charges(self) -> np.ndarray:
        """True for one amid comparable cycles, where a median bears it.

        CALCE's customary ends of life are medians over all cycles, these included.
        """
        lone = np.zeros(len(self.faulty), dtype=bool)
        if self.flags is not None:
            for row in np.flatnonzero(self._measured & self.faulty).tolist():
                lone[row] = (
                    self.flags[row] == _UNFINISHED
                    and self.kinds[row] == self.found_kinds[row]
                    and self.comparable[max(row - 2, 0) : row + 3].sum() == 4
                    and self._cycles[row + 2] - self._cycles[row - 2] == 4
                )
        return lone

    @cached_property
    def _tracks(self) -> Tracks:
        with np.errstate(over="ignore"):
            return follow(self._discharges)

    @cached_property
    def _review(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(over="ignore"):
            return review(self._discharges, self._tracks)

    def _spread(self, of_discharges: np.ndarray) -> np.ndarray:
        of_rows = np.zeros(len(self.faulty), dtype=bool)
        of_rows[self._rows] = of_discharges
        return of_rows

    def _overruled(self, found: np.ndarray, count: Callable[..., np.ndarray]) -> np.ndarray:
        """A given ageing cycle counts, and a given check-up unless most other cycles count."""
        if self._given is None:
            return found
        check_ups = self._given == kinds.CHECK_UP
        ageing = self._measured & np.where(self._given == "", found, self._given == kinds.AGEING)
        on_check_ups = 2 * count(ageing) <= count(self._measured & ~check_ups)
        return ageing | (self._measured & check_ups & on_check_ups)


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
