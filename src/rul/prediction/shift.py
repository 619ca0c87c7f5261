"""Detecting covariate shift: cells that differ from the training cells as a set, not singly."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from scipy.special import bdtrc

from rul.models.contract import Answer, Query
from rul.prediction.training_range import FIRST_CAPACITY, first_capacity_ah
from rul.settings import Settings

SHIFTED = "differ as a set from the training cells"

_TYPICAL_QUANTILES = (0.1, 0.9)
_AGES = 12
_MIN_TRAINING_CELLS = 10
# The range is itself estimated, so a similar cell passes one end more often than one time in ten.
_TAIL_PROBABILITY = 0.2
_SIGNIFICANCE = 0.001


class TypicalRange(Settings):
    """The range of the middle 80% of the training cells, at each of some ages."""

    cycles: list[int]
    low: list[float]
    high: list[float]

    def sides(self, cycles: np.ndarray, values: np.ndarray) -> np.ndarray:
        """-1, 0 or 1 for a value under, in or over the range."""
        low, high = (np.interp(cycles, self.cycles, end) for end in (self.low, self.high))
        rounding = 1e-4 * np.abs(values)
        return (values > high + rounding).astype(int) - (values < low - rounding)


class TypicalRanges(Settings):
    by_name: dict[str, TypicalRange]

    @classmethod
    def fit(cls, asked: Sequence[tuple[Query, Answer]]) -> Self:
        """`asked` holds the model's answers for its own training cells."""
        series = defaultdict(list)
        for query, answer in asked:
            for name, pair in _monitored_inputs(query, answer).items():
                series[name].append(pair)
        usual = {name: _typical_range(cells) for name, cells in series.items()}
        return cls(by_name={name: found for name, found in usual.items() if found.cycles})

    def difference(self, asked: Sequence[tuple[Query, Answer]]) -> str | None:
        """The input in which most of the cells lie outside the typical range, if there is one."""
        sides = defaultdict(list)
        for query, answer in asked:
            for name, (cycles, values) in _monitored_inputs(query, answer).items():
                if usual := self.by_name.get(name):
                    compared = (cycles >= usual.cycles[0]) & (cycles <= usual.cycles[-1])
                    compared |= name == FIRST_CAPACITY
                    if compared.any():
                        sides[name].append(round(usual.sides(cycles, values)[compared].mean()))
        findings = [
            (
                bdtrc(count - 1, len(cell_sides), _TAIL_PROBABILITY),
                name,
                word,
                count,
                len(cell_sides),
            )
            for name, cell_sides in sides.items()
            for side, word in ((-1, "lower"), (1, "higher"))
            if 2 * (count := cell_sides.count(side)) > len(cell_sides)
        ]
        if not findings or min(findings)[0] > _SIGNIFICANCE:
            return None
        _, name, word, count, cells = min(findings)
        return f"in {count} of {cells}, {name} is {word} than in 90% of the training cells"


def _monitored_inputs(query: Query, answer: Answer) -> Mapping[str, tuple[np.ndarray, np.ndarray]]:
    """Each input's cycles and values, where it has any."""
    if not len(query.cycles):
        return {}
    first_ah = first_capacity_ah(query.cell, query.cell.rows_at(query.cycles))
    return {
        name: (query.cycles[known], values[known])
        for name, values in {FIRST_CAPACITY: first_ah, **answer.features}.items()
        if (known := np.isfinite(values)).any()
    }


def _typical_range(cells: Sequence[tuple[np.ndarray, np.ndarray]]) -> TypicalRange:
    pooled = np.concatenate([cycles for cycles, _ in cells])
    ages = np.unique(np.quantile(pooled, np.linspace(0, 1, _AGES), method="nearest"))
    table = np.array([np.interp(ages, *cell, left=np.nan, right=np.nan) for cell in cells])
    kept = np.isfinite(table).sum(axis=0) >= _MIN_TRAINING_CELLS
    if not kept.any():
        return TypicalRange(cycles=[], low=[], high=[])
    low, high = np.nanquantile(table[:, kept], _TYPICAL_QUANTILES, axis=0).tolist()
    return TypicalRange(cycles=ages[kept].tolist(), low=low, high=high)
