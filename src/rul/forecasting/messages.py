"""What a forecast rests on, and where it is unsure, in words."""

from collections.abc import Sequence

import numpy as np

from rul.cells import Cell
from rul.forecasting.answers import may_be_failing
from rul.forecasting.reference_selection import ObservedCell
from rul.models.general.lives import LifeForecasts
from rul.models.general.records import was_trained_on
from rul.models.general.weights import Card
from rul.wording import counted

# The situations in which the error has been measured.
ALONE, RUNNING_TEST, NONE_ENDED = "alone", "running test", "running test, none ended"
ONE_REFERENCE, THREE_REFERENCES = "one reference", "three references"

# What the training covered.
_THRESHOLDS = (0.6, 0.95)
_LIVES_CYCLES = (100, 5_000)
_FIRST_SOH = (0.65, 1.25)
_FARTHEST_AGES = 5
_LEAST_ROWS = 3
_STALE_AGES = 1.5


def is_trained_threshold(soh: float) -> bool:
    return _THRESHOLDS[0] <= soh <= _THRESHOLDS[1]


def rests_on(ended: int, running: int) -> str:
    kinds = [
        f"{count:,} {kind}" for count, kind in ((ended, "ended"), (running, "running")) if count
    ]
    if not kinds:
        return "its own history"
    cells = "cell" if ended + running == 1 else "cells"
    return f"its own history and {' and '.join(kinds)} reference {cells}"


def warnings(one: ObservedCell, lives: LifeForecasts, row: int, has_given: bool) -> str:
    record, life, failing = one.record, lives.median[row], may_be_failing(one.cell)
    found = {
        _on_the_drop(one.cell): failing,
        "half or more of its recent discharges were far too low, and were left out": (
            not failing and one.cell.judgement.is_erratic
        ),
        "fewer than three measurements": len(record.cycles) < _LEAST_ROWS,
        "the forecast reaches more than five times as far as the record": (
            len(record.cycles) >= _LEAST_ROWS and life > _FARTHEST_AGES * lives.ages[row]
        ),
        "it is under the threshold, but not yet for long enough to count as ended": (
            not failing and (lives.margin_now_soh[row] < 0 or one.cell.unresolved_drop is not None)
        ),
        f"its last usable capacity is from cycle {record.cycles[-1]}": (
            lives.cycles[row] > _STALE_AGES * lives.ages[row] + 10
        ),
        f"it starts at {record.soh[0]:.0%} SOH: check the nominal capacity": (
            not _FIRST_SOH[0] <= record.soh[0] <= _FIRST_SOH[1]
        ),
        "a threshold outside the 60% to 95% that the model was trained on": (
            not is_trained_threshold(record.threshold_soh)
        ),
        "a life outside the 100 to 5,000 cycles that most training cells had": (
            not _LIVES_CYCLES[0] <= life <= _LIVES_CYCLES[1]
        ),
        "it fades unlike the reference cells": (
            has_given and not lives.ended[row] + lives.running[row]
        ),
    }
    return "; ".join(text for text, applies in found.items() if applies)


def _on_the_drop(cell: Cell) -> str:
    if (drop := cell.unresolved_drop) is None:
        return ""
    return (
        f"its capacity dropped to {drop.last_soh:.0%} SOH from cycle {drop.first_cycle}: it may be "
        "failing, and the forecast holds only if it recovers"
    )


def situation(ended: np.ndarray, running: np.ndarray, has_given: bool) -> str | None:
    """The measured situation that is most like these counts of each forecast's references."""
    if not len(ended):
        return None
    if np.median(ended) < 1:
        return NONE_ENDED if np.median(running) >= 1 else ALONE
    if has_given:
        return ONE_REFERENCE if np.median(ended) < 3 else THREE_REFERENCES
    return RUNNING_TEST


def notices(
    cells: Sequence[ObservedCell], like: Sequence[Cell], unusable: int, card: Card
) -> list[str]:
    """`unusable` counts the cells of `like` that cannot inform a forecast."""
    found = []
    if any(cell.simulated for cell in [*(one.cell for one in cells), *like]):
        found.append("Simulated data: these figures say nothing about real cells.")
    thresholds = np.unique([one.record.threshold_soh for one in cells])
    shares = " or ".join(f"{100 * share:.3g}%" for share in thresholds[:5])
    found.append(
        f"End of life is at {shares} of the nominal capacity, if cycling goes on as so far."
    )
    if unusable:
        found.append(
            f"{counted(unusable, 'reference cell is', 'reference cells are')} not used: the record "
            "is too short, or ends in a sudden failure."
        )
    if stated := sum(one.ended_at is None and one.cell.cycle_life is not None for one in cells):
        found.append(
            f"The files state a cycle_life beyond the record of {counted(stated, 'cell')}. "
            "No cell's own is used for its forecast."
        )
    seen = set(card.seen)
    if trained := sum(was_trained_on(one.cell, seen) for one in cells):
        found.append(
            f"The weights were trained on {trained:,} of these cells, "
            "so their forecasts are no independent test."
        )
    return found
