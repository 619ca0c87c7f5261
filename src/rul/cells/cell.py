"""One battery cell: a table with a row a cycle, and what is known about it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from rul.cells import columns, kinds
from rul.cells.judging import thresholds as limit
from rul.cells.judging.end_of_life import DEFAULT_END_OF_LIFE_FRACTION, has_ended
from rul.cells.judging.judgement import Judgement, UnresolvedDrop, texts_of
from rul.cells.notes import FirstCapacity, findings, unknown_capacity, without_findings
from rul.errors import RulError

Status = Literal["running", "ended", "failed", "removed"]


@dataclass(frozen=True, eq=False, init=False)
class Cell:
    """A cell's record. Treat it as read-only; `dataclasses.replace` makes a changed copy.

    The record is judged when something first asks, so after all that is known of it has been set.

    Attributes:
        cycles: one row a cycle, in rising order of `cycle`; see `rul.cells.columns`. A curve
            column holds a 1-D array in each row, or None where the curve is absent.
        cycle_life: the dataset's own label, if it has one. Read `end_of_life` for the label in use.
        reading_notes: what the reader assumed. `notes` adds what judging the record finds.
        first_capacity: set where the nominal capacity was taken from the record.
        removed: whether the cell was taken off test.
    """

    cell_id: str
    nominal_capacity_ah: float
    cycles: pd.DataFrame = field(repr=False)
    cycle_life: int | None
    end_of_life_fraction: float
    split: str | None
    grid_start_v: float | None
    grid_end_v: float | None
    simulated: bool
    metadata: Mapping[str, Any] = field(repr=False)
    reading_notes: tuple[str, ...] = field(repr=False)
    first_capacity: FirstCapacity | None = field(repr=False)
    removed: bool = field(repr=False)

    # Written out because `notes` is an argument but no field: `replace` would word them each time.
    def __init__(
        self,
        cell_id: str,
        nominal_capacity_ah: float,
        cycles: pd.DataFrame,
        cycle_life: int | None = None,
        end_of_life_fraction: float = DEFAULT_END_OF_LIFE_FRACTION,
        split: str | None = None,
        grid_start_v: float | None = None,
        grid_end_v: float | None = None,
        simulated: bool = False,
        metadata: Mapping[str, Any] | None = None,
        notes: Iterable[str] | None = None,
        *,
        reading_notes: tuple[str, ...] = (),
        first_capacity: FirstCapacity | None = None,
        removed: bool = False,
    ) -> None:
        metadata = {} if metadata is None else metadata
        reading_notes = reading_notes if notes is None else without_findings(notes)
        if first_capacity and first_capacity.capacity_ah != nominal_capacity_ah:
            first_capacity = None  # another nominal capacity has been given since
        arguments = locals()
        vars(self).update({name: arguments[name] for name in Cell.__dataclass_fields__})
        self._check()

    def _check(self) -> None:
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
        nominal_ah, first = self.nominal_capacity_ah, self.first_capacity
        is_rated = first is None or first.rated_ah is not None
        return Judgement(self, nominal_ah, self.end_of_life_fraction * nominal_ah, is_rated)

    @property
    def end_of_life(self) -> int | None:
        """The cycle at which life ends; None for a censored cell. A label: it sees the future."""
        return self.judgement.crossings.end_of_life if self.cycle_life is None else self.cycle_life

    @cached_property
    def ended_at(self) -> int | None:
        """As `end_of_life`, unless that is a label beyond the record or the cell has recovered."""
        reach = (1 + limit.LABEL_BEYOND_RECORD) * self.cycle_numbers[-1] + 1
        if self.cycle_life is not None and self.cycle_life <= reach:
            return self.cycle_life
        crossings, last = self.judgement.crossings, slice(-limit.FAILURE_ROWS, None)
        recovered = self.soh[last] > (1 + limit.RECOVERY) * self.end_of_life_fraction
        faded = self.cycle_life is None and not (recovered & ~self.flagged[last]).all()
        return crossings.end_of_life if faded or crossings.is_sudden else None

    @cached_property
    def status(self) -> Status:
        """At the record's end. A cell has "ended" by fade, or "failed" by a sudden collapse."""
        if self.ended_at is None:
            return "removed" if self.removed else "running"
        crossings = self.judgement.crossings
        sudden = crossings.is_sudden and self.ended_at >= (crossings.end_of_life or 0) - 1
        return "failed" if sudden else "ended"

    @property
    def unresolved_drop(self) -> UnresolvedDrop | None:
        """The last discharges, if they are low though the cell has not ended or failed.

        A single one that ends a dense record does not count: the export may have cut it short.
        """
        drop = self.judgement.last_drop if self.ended_at is None else None
        if drop is None or drop.discharges > 1 or np.isnan(self.capacity_ah[-2:]).all():
            return drop
        before = self.cycle_numbers[self.rows_at(np.array(drop.first_cycle - 1))]
        return drop if drop.first_cycle - before > limit.SPARSE_CYCLES else None

    @cached_property
    def why_capacity_unknown(self) -> str | None:
        """The cause and the remedy, if the cell is cycled partially and has had no check-up."""
        return unknown_capacity(self)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What was assumed in reading the record and found in judging it, in words for the user."""
        return (*self.reading_notes, *findings(self))

    def past_end_of_life(self, rows: np.ndarray) -> np.ndarray:
        """Whether life was over, by what was known at each row. A recovery takes that back."""
        usable = np.flatnonzero(~self.flagged)
        ended = has_ended(
            self.cycle_numbers[usable],
            self.soh[usable],
            self.end_of_life_fraction,
            self.cycle_numbers[0],
        )
        faded = np.append(False, ended)[np.searchsorted(usable, rows, side="right")]
        return faded | np.append(self.judgement.collapsed, False)[rows]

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
        """The cell as it was known at `cycle`.

        Later rows and the life label are gone, and an assumed nominal capacity is assumed anew.
        """
        if cycle >= self.cycle_numbers[-1]:
            return self if self.cycle_life is None else replace(self, cycle_life=None)
        rows = self.cycle_numbers <= cycle
        cell = replace(self, cycles=self.cycles[rows], cycle_life=None, removed=False)
        first = self.first_capacity
        return cell.with_first_capacity(first.rated_ah) if first else cell

    def with_first_capacity(self, rated_ah: float | None = None) -> "Cell":
        """The cell with the first of the capacities that its life is judged on as its nominal one.

        A rated capacity, where one is known, helps to tell full cycles from partial ones.
        """
        nominal_ah = rated_ah or np.nan
        threshold_ah = self.end_of_life_fraction * nominal_ah
        full_row = Judgement(self, nominal_ah, threshold_ah, bool(rated_ah)).first_full_row()
        row = np.nan_to_num(self.capacity_ah, posinf=0).argmax() if full_row is None else full_row
        first_ah = float(f"{self.capacity_ah[row]:.4g}")
        if not 0 < first_ah < np.inf:
            return self
        first = FirstCapacity(first_ah, int(self.cycle_numbers[row]), rated_ah)
        return self._changed(nominal_capacity_ah=first_ah, first_capacity=first)

    def with_notes(self, *notes: str) -> "Cell":
        """The cell with these reading notes before its others. It is not judged again."""
        return self._changed("judgement", reading_notes=(*notes, *self.reading_notes))

    def with_threshold(self, end_of_life_fraction: float) -> "Cell":
        """The cell with its life ending at another SOH, for which a stated life does not hold."""
        if end_of_life_fraction == self.end_of_life_fraction:
            return self
        return self._changed(end_of_life_fraction=end_of_life_fraction, cycle_life=None)

    def with_capacity_flags(self) -> "Cell":
        """For a table without samples: the cell with a flag on each row whose capacity is odd."""
        if (judgement := self.judgement.with_capacity_flags()) is self.judgement:
            return self
        flags = pd.array(judgement.flags, dtype="str")
        cell = replace(self, cycles=self.cycles.assign(**{columns.FLAG: flags}))
        # A stub leaves its regime; other flags change nothing.
        if kinds.STUB not in np.asarray(judgement.flags):
            vars(cell)["judgement"] = judgement
        return cell

    def _changed(self, *kept: str, **values: Any) -> "Cell":
        """As `replace` for the same table, but faster. The `kept` cached properties stay."""
        names, cell = {*self.__dataclass_fields__, "_looked_up", *kept}, object.__new__(type(self))
        vars(cell).update({k: v for k, v in vars(self).items() if k in names}, **values)
        return cell

    def _entries(self, column: str) -> np.ndarray:
        """Kept, since looking a column up in pandas costs more than most uses of it."""
        if column not in self._looked_up:
            self._looked_up[column] = self.cycles[column].to_numpy()
        return self._looked_up[column]

    @cached_property
    def _looked_up(self) -> dict[str, Any]:
        return {}
