"""The trend check: a rough RUL from extrapolating the cell's own fade, with no trained model.

It is rough, a factor of two or more to each side, but its errors have nothing to do with a model's
training cells. So it can tell when a model is far off, and stand in for one that a cell outlived.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from rul.cells import Cell
from rul.features.capacity.trends import History
from rul.models.contract import Answer, Query
from rul.settings import Settings

OUTLIVED = "it has outlived the model's prediction"
OUTLIVING = "it is set to outlive the model's prediction"
DISAGREES = "its own fade disagrees with the model"

# The 5%, 50% and 95% quantiles of log(RUL / age), as weights of `FadeTrend.inputs`.
# model_selection/trend_check.py fits them, on the cells of eleven laboratories.
_QUANTILE_WEIGHTS = np.array([[-1.10, 0.71, -0.58], [-0.23, 0.85, -0.92], [0.68, 1.06, -0.29]])
# (start, end) as shares of the age: two that end now, and the time before them.
_WINDOWS = np.array([(0.75, 1), (0.5, 1), (0.1, 0.5)])
_LEAP_SOH = 0.04
_LEAST_ROWS = 4
_SLIGHT_SOH = 0.005
_LONGEST_AGES = 100  # a flat line is followed for this many ages
_UNUSUAL_SHARE, _UNUSUAL_RATIO = 0.02, 1.25


@dataclass(frozen=True)
class FadeTrend:
    """A row for each cycle asked about; NaN where too little is known, or no margin is left.

    Attributes:
        line_ages: how many more such ages the latest fade would take to reach the threshold.
        bend: from -1 for a fade that has stopped, over 0 for a steady one, to 1 for a new one.
        has_faded: whether there is enough fade for `bend` to mean something.
    """

    ages: np.ndarray
    line_ages: np.ndarray
    bend: np.ndarray
    has_faded: np.ndarray

    @classmethod
    def of(cls, cell: Cell, cycles: np.ndarray) -> Self:
        history, ages = History.of(cell, _LEAP_SOH), np.maximum(cycles, 1)
        known = history.last_rows(cycles) + 1 >= _LEAST_ROWS
        if not known.any():
            unknown = np.full(len(cycles), np.nan)
            return cls(ages, unknown, unknown, known)
        starts, ends = np.minimum(cycles[:, None] * _WINDOWS.T[:, None], cycles[:, None])
        last_rows = np.maximum(history.last_rows(ends), 1)
        lines = history.lines(np.searchsorted(history.cycles, starts), last_rows)
        fades = -lines.slope_per_cycle * ages[:, None]
        latest, earlier = fades[:, :2].max(axis=1, initial=0), fades[:, 2]
        margin = lines.soh[:, 0] - cell.end_of_life_fraction
        margin = np.where(known & (margin > 0), margin, np.nan)
        return cls(
            ages,
            line_ages=margin / (latest + margin / _LONGEST_AGES),
            bend=(latest - earlier) / (latest + np.abs(earlier) + _SLIGHT_SOH),
            has_faded=known & (lines.middle_soh[:, 2] - lines.soh[:, 0] > _SLIGHT_SOH),
        )

    def inputs(self) -> np.ndarray:
        return np.array([np.ones(len(self.ages)), np.log(self.line_ages), self.bend])

    def rul_cycles(self) -> np.ndarray:
        """The low end, the middle and the high end, shape (3, rows)."""
        return np.sort(self.ages * np.exp(_QUANTILE_WEIGHTS @ self.inputs()), axis=0)


class TrainingFade(Settings):
    """How the training cells faded.

    Attributes:
        rul_factor: their true RUL over the trend check, in the later half of their lives.
        least_bend: hardly any of them faded more steadily than this.
    """

    rul_factor: float = 1.0
    least_bend: float = -1.0

    @classmethod
    def fit(cls, cells: Sequence[Cell]) -> Self:
        log_factors, bends = [], []
        for cell in cells:
            end = cell.end_of_life or cell.cycle_numbers[-1]
            rows = cell.rows_at(np.linspace(0.05, 0.95, 19) * end)
            cycles = cell.cycle_numbers[np.unique(rows[rows >= 0])]
            fade = FadeTrend.of(cell, cycles)
            bends += fade.bend[fade.has_faded].tolist()
            late = np.isfinite(fade.line_ages) & (2 * cycles >= end)
            if cell.end_of_life is not None and late.any():
                ratios = (end - cycles[late]) / fade.rul_cycles()[1, late]
                log_factors.append(np.median(np.log(ratios)))
        return cls(
            # Two more cells that agree with the trend check keep a few from moving it far.
            rul_factor=np.exp(np.sum(log_factors) / (len(log_factors) + 2)),
            least_bend=np.quantile(bends, _UNUSUAL_SHARE) if bends else -1.0,
        )


def checked_against_trend(
    query: Query, answer: Answer, training_fade: TrainingFade, *, tells_life_once: bool
) -> tuple[Answer, list[str]]:
    """`answer` with its outlived rows mended, and a warning or "" for each row.

    A model that predicted the life once has not seen the cycles since, so the cell's fade takes its
    place. Any other keeps its answer, and only its interval is opened. So is that of a cell which
    fades unlike the training cells, and promises more than the model gives it.
    """
    assert answer.rul_cycles is not None
    rul, fade = answer.rul_cycles, FadeTrend.of(query.cell, query.cycles)
    low, high = (rul if end is None else end for end in (answer.rul_low, answer.rul_high))
    unusual = fade.has_faded & (fade.bend < training_fade.least_bend)
    least, middle, most = fade.rul_cycles() * np.where(unusual, 1, training_fade.rul_factor)

    is_due = rul < (query.cycles if tells_life_once else 0.5)
    outlived = is_due & (rul < least) & (middle >= 1)
    # Where no training cell faded so steadily, the model's interval says little.
    too_short = np.where(unusual, middle > _UNUSUAL_RATIO * rul, (middle > high) & (rul < least))
    too_short &= fade.has_faded
    too_long = (middle < low) & (rul > most)
    # Close to the end, a large ratio is a few cycles.
    disagrees = (too_short | too_long) & (np.abs(middle - rul) > 0.25 * query.cycles)

    warnings = [""] * len(rul)
    for row in np.flatnonzero(outlived | disagrees):
        suggests = f"suggests {least[row]:.0f} to {most[row]:.0f} cycles left"
        if not outlived[row]:
            warnings[row] = f"{DISAGREES}, and {suggests}"
        elif tells_life_once:
            warnings[row] = f"{OUTLIVING if rul[row] else OUTLIVED}, so this is from its own fade"
        else:
            warnings[row] = f"{OUTLIVED}, and its own fade {suggests}"
    if answer.rul_low is not None:
        answer = replace(
            answer,
            rul_low=np.where(outlived & tells_life_once, least, low),
            rul_high=np.where(outlived | (disagrees & unusual), np.fmax(most, high), high),
        )
    return replace(answer, rul_cycles=np.where(outlived & tells_life_once, middle, rul)), warnings
