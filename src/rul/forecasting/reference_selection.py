"""Which cells may inform which cell's forecast."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rul.cells import Cell
from rul.cells.identity import same_cells
from rul.models.general.inputs import UNKNOWN, Record
from rul.models.general.records import record_of
from rul.models.general.references import Reference, evenly

# Each forecast looks at no more references than this, so that time grows as the cells do.
MOST_GIVEN, MOST_NEIGHBOURS = 256, 256
_LEAST_ENDED_KEPT = 64
_LEAST_ROWS = 3
# Cells whose nominal capacities lie further apart than this are of another make.
_SAME_SIZE_RATIO = 1.25


@dataclass(frozen=True)
class ObservedCell:
    """A cell as far as it is known, and its usable measurements."""

    cell: Cell
    record: Record
    ended_at: int | None

    @classmethod
    def of(cls, cell: Cell) -> "ObservedCell":
        return cls(cell, record_of(cell), cell.ended_at)

    @property
    def can_be_forecast(self) -> bool:
        return len(self.record.cycles) > 0 and not self.cell.why_capacity_unknown

    @property
    def can_inform(self) -> bool:
        """A sudden failure is no fade for others to learn from."""
        return len(self.record.cycles) >= _LEAST_ROWS and not self.failed

    @property
    def failed(self) -> bool:
        return self.cell.status == "failed"

    def at_threshold(self, threshold_soh: float) -> "ObservedCell":
        """As if its life ended at another SOH."""
        if threshold_soh == self.record.threshold_soh:
            return self
        record = replace(self.record, threshold_soh=threshold_soh)
        if self.ended_at is None and record.soh.min() >= threshold_soh:
            return ObservedCell(self.cell, record, None)  # judging it anew would change nothing
        cell = self.cell.with_threshold(threshold_soh)
        if self.failed and (cell.ended_at or np.inf) >= (self.ended_at or 0):
            return ObservedCell(self.cell, record, self.ended_at)  # a failure ends every life
        return ObservedCell(cell, record, cell.ended_at)

    def reference(self, threshold_soh: float) -> Reference:
        """Judged by the threshold of the cell that it is to inform."""
        one, cell = self.at_threshold(threshold_soh), self.cell
        stated = cell.cycle_life if cell.end_of_life_fraction == threshold_soh else None
        return Reference(one.record, stated or one.ended_at, cell)


def families(cells: Sequence[ObservedCell]) -> list[list[int]]:
    """The places of cells with one threshold, no clash of stated chemistries, and a like size."""
    order = sorted(
        range(len(cells)),
        key=lambda i: (cells[i].record.threshold_soh, cells[i].cell.nominal_capacity_ah),
    )
    by_size: list[list[int]] = []
    for place in order:
        this, before = cells[place], cells[by_size[-1][-1]] if by_size else None
        if (
            before is None
            or this.record.threshold_soh != before.record.threshold_soh
            or this.cell.nominal_capacity_ah > _SAME_SIZE_RATIO * before.cell.nominal_capacity_ah
        ):
            by_size.append([])
        by_size[-1].append(place)
    found = []
    for places in by_size:
        stated = np.array([cells[place].record.chemistry for place in places])
        clash = len(set(stated) - {UNKNOWN}) > 1
        found += (
            [np.array(places)[stated == kind].tolist() for kind in set(stated)]
            if clash
            else [places]
        )
    return found


def chosen_references(
    given: Sequence[ObservedCell], neighbours: Sequence[ObservedCell], threshold_soh: float
) -> list[Reference]:
    """Of a large test, a sample that keeps its share of ended cells, but never too few of them."""

    def usable(cells: Sequence[ObservedCell]) -> list[Reference]:
        found = (one.reference(threshold_soh) for one in cells if one.can_inform)
        return [
            one
            for one in found
            if one.life_cycles is None or one.life_cycles > one.record.cycles[1]
        ]

    named = evenly(usable(given), MOST_GIVEN)
    others = usable(neighbours)
    # A cell that is given twice counts once, as it was named.
    same = same_cells([one.cell for one in others], [one.cell for one in named])
    others = [one for one, copies in zip(others, same, strict=True) if not copies.any()]
    ended = [one for one in others if one.life_cycles is not None]
    running = [one for one in others if one.life_cycles is None]
    share = MOST_NEIGHBOURS * len(ended) // max(len(others), 1)
    ended = evenly(ended, max(share, _LEAST_ENDED_KEPT))
    return [*named, *ended, *evenly(running, MOST_NEIGHBOURS - len(ended))]
