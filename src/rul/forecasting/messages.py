"""What a forecast rests on, and where to doubt it, in words."""

from collections.abc import Sequence

import numpy as np

from rul.cells import Cell
from rul.forecasting.reference_selection import Known
from rul.models.general.lives import Lives
from rul.models.general.records import marks
from rul.models.general.weights import Card
from rul.wording import counted

# What the training covered.
_THRESHOLDS = (0.6, 0.9)
_LIVES_CYCLES = (100, 10_000)
_FIRST_SOH = (0.65, 1.25)
_YOUNG_SHARE = 0.05
_LEAST_ROWS = 3
_STALE_AGES = 1.5


def rests_on(ended: int, running: int) -> str:
    kinds = [
        f"{count:,} {kind}" for count, kind in ((ended, "ended"), (running, "running")) if count
    ]
    if not kinds:
        return "its own history"
    cells = "cell" if ended + running == 1 else "cells"
    return f"its own history and {' and '.join(kinds)} reference {cells}"


def warnings(one: Known, lives: Lives, row: int, has_given: bool) -> str:
    record, life = one.record, lives.point[row]
    doubts = {
        "fewer than three measurements": len(record.cycles) < _LEAST_ROWS,
        "too young for its fade to say much": (
            len(record.cycles) >= _LEAST_ROWS and lives.ages[row] < _YOUNG_SHARE * lives.high[row]
        ),
        "under the threshold now, but not yet for long": lives.margin_now_soh[row] < 0,
        f"its last usable capacity is from cycle {record.cycles[-1]}": (
            lives.cycles[row] > _STALE_AGES * lives.ages[row] + 10
        ),
        f"it starts at {record.soh[0]:.0%} SOH: check the nominal capacity": (
            not _FIRST_SOH[0] <= record.soh[0] <= _FIRST_SOH[1]
        ),
        "a threshold outside the 60% to 90% that were trained": (
            not _THRESHOLDS[0] <= record.threshold_soh <= _THRESHOLDS[1]
        ),
        "a life outside the 100 to 10,000 cycles that were trained": (
            not _LIVES_CYCLES[0] <= life <= _LIVES_CYCLES[1]
        ),
        "it fades unlike the reference cells": (
            has_given and not lives.ended[row] + lives.running[row]
        ),
    }
    return "; ".join(doubt for doubt, applies in doubts.items() if applies)


def notices(cells: Sequence[Known], like: Sequence[Cell], useless: int, card: Card) -> list[str]:
    """`useless` counts the cells of `like` that are too short to inform anything."""
    found = []
    if any(cell.simulated for cell in [*(one.cell for one in cells), *like]):
        found.append("Simulated data: these figures say nothing about real cells.")
    thresholds = np.unique([one.record.threshold_soh for one in cells])
    shares = " or ".join(f"{100 * share:.3g}%" for share in thresholds[:5])
    found.append(
        f"End of life is at {shares} of the nominal capacity, if cycling goes on as so far."
    )
    if useless:
        found.append(
            f"{counted(useless, 'reference cell is', 'reference cells are')} too short to use."
        )
    if stated := sum(one.ended_at is None and one.cell.cycle_life is not None for one in cells):
        found.append(
            f"The files state a cycle_life beyond the record of {counted(stated, 'cell')}. "
            "No cell's own is used for its forecast."
        )
    seen = set(card.seen)
    if trained := sum(bool(marks(one.cell) & seen) for one in cells):
        found.append(
            f"The weights were trained on {trained:,} of these cells, "
            "so their forecasts are no independent test."
        )
    return found
