"""Which cells may inform which cell's forecast."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rul.cells import Cell
from rul.models.general.inputs import UNKNOWN, Record
from rul.models.general.records import record_of
from rul.models.general.references import Reference, evenly

# Each forecast looks at no more references than this, so that time grows as the cells do.
MOST_GIVEN, MOST_NEIGHBOURS = 256, 256
_LEAST_ENDED_KEPT = 64
_LEAST_ROWS = 3
# Cells whose nominal capacities lie further apart than this are of another make.
_SAME_SIZE_RATIO = 1.25
# Published records often stop just before the life that they state.
_NEARLY_WHOLE = 1.03


@dataclass(frozen=True)
class Known:
    """A cell as far as it is known, and the measurements of it that can be believed."""

    cell: Cell
    record: Record
    ended_at: int | None

    @classmethod
    def of(cls, cell: Cell) -> "Known":
        return cls(cell, record_of(cell), _ended_at(cell))

    @property
    def can_inform(self) -> bool:
        return len(self.record.cycles) >= _LEAST_ROWS

    def reference(self, threshold_soh: float) -> Reference:
        """Judged by the threshold of the cell that it is to inform."""
        cell, life = self.cell, self.cell.cycle_life or self.ended_at
        if cell.end_of_life_fraction != threshold_soh:
            life = _ended_at(replace(cell, end_of_life_fraction=threshold_soh, cycle_life=None))
        return Reference(replace(self.record, threshold_soh=threshold_soh), life, cell.cell_id)


def _ended_at(cell: Cell) -> int | None:
    last = int(cell.cycle_numbers[-1])
    if cell.cycle_life is not None and cell.cycle_life <= _NEARLY_WHOLE * last + 1:
        return cell.cycle_life
    if not cell.past_end_of_life(np.array([len(cell) - 1]))[0]:
        return None
    return min(replace(cell, cycle_life=None).end_of_life or last, last)


def families(cells: Sequence[Known]) -> list[list[int]]:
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
    given: Sequence[Known], neighbours: Sequence[Known], threshold_soh: float
) -> list[Reference]:
    """Of a large test, a sample that keeps its share of ended cells, but never too few of them."""

    def usable(cells: Sequence[Known]) -> list[Reference]:
        found = (one.reference(threshold_soh) for one in cells if one.can_inform)
        return [
            one
            for one in found
            if one.life_cycles is None or one.life_cycles > one.record.cycles[1]
        ]

    named = usable(given)
    others = usable(neighbours)
    # A cell that is given twice counts once, as it was named.
    repeated = own_places([(one.cell_id, one.record) for one in others], named)
    others = [one for place, one in enumerate(others) if not repeated[place]]
    ended = [one for one in others if one.life_cycles is not None]
    running = [one for one in others if one.life_cycles is None]
    share = MOST_NEIGHBOURS * len(ended) // max(len(others), 1)
    ended = evenly(ended, max(share, _LEAST_ENDED_KEPT))
    return [*evenly(named, MOST_GIVEN), *ended, *evenly(running, MOST_NEIGHBOURS - len(ended))]


def own_places(
    cells: Sequence[tuple[str, Record]], references: Sequence[Reference]
) -> list[list[int]]:
    """Where each cell is among the references. A name is not enough: tests reuse their names."""

    def agree(first: np.ndarray, second: np.ndarray) -> bool:
        rows = min(len(first), len(second))
        return np.allclose(first[:rows] / first[0], second[:rows] / second[0], rtol=0, atol=1e-5)

    places = defaultdict(list)
    for place, reference in enumerate(references):
        places[reference.cell_id].append(place)
    return [
        [at for at in places.get(name, ()) if agree(record.soh, references[at].record.soh)]
        for name, record in cells
    ]
