"""One battery cell: a table with a row a cycle, and what is known about it."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import columns
from rul.cells.judging.discharges import LEAST_FULL
from rul.cells.judging.end_of_life import (
    DEFAULT_END_OF_LIFE_FRACTION,
    Crossings,
    find_crossings,
    has_ended,
)
from rul.cells.judging.judgement import Judgement, texts_of
from rul.cells.judging.regimes import MATURE_ROWS
from rul.cells.kinds import PARTIAL
from rul.errors import RulError


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell's record. Treat it as read-only; `dataclasses.replace` makes a changed copy.

    Attributes:
        cycles: one row a cycle, in rising order of `cycle`; see `rul.cells.columns`. A curve
            column holds a 1-D array in each row, or None where the curve is absent.
        cycle_life: the dataset's own label, if it has one. Read `end_of_life` for the label in use.
        notes: what the reader assumed or found doubtful, in words for the user.
    """

    cell_id: str
    nominal_capacity_ah: float
    cycles: pd.DataFrame = field(repr=False)
    cycle_life: int | None = None
    end_of_life_fraction: float = DEFAULT_END_OF_LIFE_FRACTION
    split: str | None = None
    grid_start_v: float | None = None
    grid_end_v: float | None = None
    simulated: bool = False
    metadata: Mapping[str, Any] = field(default_factory=dict, repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not 0 < self.nominal_capacity_ah < np.inf:
            raise RulError(
                f"cell {self.cell_id}: the nominal capacity is {self.nominal_capacity_ah}. "
                "Give a positive number of Ah."
            )
        if not 0 < self.end_of_life_fraction < 1:
            raise RulError(
                f"cell {self.cell_id}: the end-of-life fraction is {self.end_of_life_fraction}. "
                "Give a share of the nominal capacity, such as 0.8."
            )
        for name in (columns.CYCLE, columns.CAPACITY):
            if name not in self.cycles:
                raise RulError(f"cell {self.cell_id}: its table has no {name} column. Add one.")
        numbers = self.values(columns.CYCLE)
        if not len(numbers):
            raise RulError(f"cell {self.cell_id}: its table has no cycles. Give at least one row.")
        if (numbers != np.round(numbers)).any() or (np.diff(numbers) <= 0).any():
            raise RulError(
                f"cell {self.cell_id}: its cycle numbers are not whole and rising. "
                "Give each cycle one row, in order."
            )

    def __len__(self) -> int:
        return len(self.cycles)

    @cached_property
    def cycle_numbers(self) -> np.ndarray:
        return self._entries(columns.CYCLE).astype(np.int64, copy=False)

    @cached_property
    def capacity_ah(self) -> np.ndarray:
        return self.values(columns.CAPACITY)

    @cached_property
    def soh(self) -> np.ndarray:
        return self.capacity_ah / self.nominal_capacity_ah

    @property
    def faulty(self) -> np.ndarray:
        """True for each row that has a quality flag or no capacity."""
        return self.judgement.faulty

    @cached_property
    def flagged(self) -> np.ndarray:
        """True for each row that no model may take as input, judged on the rows up to it.

        Such a row is faulty, or cannot be compared with the others.
        """
        return ~self.judgement.usable

    @cached_property
    def flag_reasons(self) -> np.ndarray:
        """Why each row is `flagged`; "" where it is not."""
        reasons = np.where(self.comparable, "unlike the cycles before it", self.kinds)
        reasons[~(self.capacity_ah > 0)] = "no capacity"
        if (flags := self.judgement.flags) is not None:
            reasons = np.where(flags != "", flags, reasons)
        return np.where(self.flagged, reasons, "")

    @property
    def comparable(self) -> np.ndarray:
        """True for each row that SOH and the end of life are judged on. It sees the future."""
        return self.judgement.comparable

    @property
    def kinds(self) -> np.ndarray:
        """Each row's kind, one of `rul.cells.kinds.KINDS`. It sees the future."""
        return self.judgement.kinds

    @cached_property
    def judgement(self) -> Judgement:
        return Judgement(self, self.nominal_capacity_ah, self.end_of_life_fraction)

    @cached_property
    def crossings(self) -> Crossings:
        """The end of life by the threshold, and the dips before it. It sees the future."""
        threshold_ah = self.end_of_life_fraction * self.nominal_capacity_ah
        if not (self.capacity_ah < threshold_ah).any():
            return Crossings(None)
        counts = self.comparable | self.judgement.lone_unfinished_charges()
        return find_crossings(self.cycle_numbers, self.capacity_ah, counts, threshold_ah)

    @cached_property
    def end_of_life(self) -> int | None:
        """The cycle at which life ends; None for a censored cell. A label: it sees the future."""
        return self.crossings.end_of_life if self.cycle_life is None else self.cycle_life

    @cached_property
    def why_capacity_unknown(self) -> str | None:
        """The cause and the remedy, if the cell is cycled partially and has had no check-up."""
        if not self.flagged[-1] and self.soh[-1] >= LEAST_FULL:
            return None
        partial, full = np.flatnonzero(self.kinds == PARTIAL), np.flatnonzero(self.comparable)
        if not len(full) and len(partial):
            lack = "none is a full check-up"
        elif len(full) < MATURE_ROWS <= len(partial) and full[-1] < partial[0]:
            lack = f"it has had no full check-up since cycle {self.cycle_numbers[full[-1]]}"
        else:
            return None
        return (
            f"its capacity cannot be known: its cycles are partial (about "
            f"{np.median(self.capacity_ah[partial]):.4g} Ah) and {lack}. Give a record with "
            "check-ups; if these cycles are full, check --nominal-ah or give --kind all=ageing."
        )

    def past_end_of_life(self, rows: np.ndarray) -> np.ndarray:
        """Whether life was over, by what was known at each row. A recovery takes that back."""
        sound = np.flatnonzero(~self.flagged)
        ended = has_ended(
            self.cycle_numbers[sound],
            self.soh[sound],
            self.end_of_life_fraction,
            self.cycle_numbers[0],
        )
        return np.append(False, ended)[np.searchsorted(sound, rows, side="right")]

    def present(self, column: str) -> np.ndarray:
        """True for each row that holds a value of `column`."""
        if column not in self.cycles:
            return np.zeros(len(self), dtype=bool)
        return ~pd.isna(self._entries(column))

    def has(self, column: str) -> bool:
        return bool(self.present(column).any())

    def values(self, column: str) -> np.ndarray:
        """A scalar column as floats, shape (rows,); NaN where absent."""
        if column not in self.cycles:
            return np.full(len(self), np.nan)
        entries = self._entries(column)
        if entries.dtype.kind in "fiu":
            return entries.astype(float)
        return self.cycles[column].to_numpy(dtype=float, na_value=np.nan)

    def texts(self, column: str) -> np.ndarray | None:
        """A text column, "" where it is empty; None if the table lacks it."""
        if (key := f"texts of {column}") not in self._looked_up:
            self._looked_up[key] = texts_of(self.cycles, column)
        return self._looked_up[key]

    def curves(self, column: str, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """A curve column as float32, shape (rows, points); NaN where absent."""
        entries, present = self._entries(column), self.present(column)
        points = len(entries[present.argmax()]) if present.any() else 0
        entries, present = entries[rows], present[rows]
        stacked = np.full((len(entries), points), np.nan, dtype=np.float32)
        if present.any():
            stacked[present] = np.stack(entries[present])
        return stacked

    def rows_at(self, cycles: np.ndarray) -> np.ndarray:
        """For each cycle number, the last row recorded by then (-1 before the first)."""
        return np.searchsorted(self.cycle_numbers, cycles, side="right") - 1

    def until(self, cycle: int) -> "Cell":
        """The cell as it was known at `cycle`: later rows and the life label are gone."""
        if cycle >= self.cycle_numbers[-1] and self.cycle_life is None:
            return self
        return replace(self, cycles=self.cycles[self.cycle_numbers <= cycle], cycle_life=None)

    def with_notes(self, notes: Iterable[str], nominal_capacity_ah: float | None = None) -> "Cell":
        """As `dataclasses.replace`, but what was worked out and still holds is kept."""
        cell = copy(self)
        vars(cell)["notes"] = tuple(notes)
        if nominal_capacity_ah is not None:
            kept = {*(field.name for field in fields(self)), "_looked_up"}
            for name in vars(cell).keys() - kept:
                del vars(cell)[name]
            vars(cell)["nominal_capacity_ah"] = nominal_capacity_ah
        return cell

    def _entries(self, column: str) -> np.ndarray:
        """Kept, since looking a column up in pandas costs more than most uses of it."""
        if column not in self._looked_up:
            self._looked_up[column] = self.cycles[column].to_numpy()
        return self._looked_up[column]

    @cached_property
    def _looked_up(self) -> dict[str, Any]:
        return {}
