"""What a model was trained on, and the warnings for a cell that lies outside it."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Self

import numpy as np

from rul.cells import Cell
from rul.evaluation.protocol import last_scored_cycle
from rul.features.history import last_valid_rows
from rul.models.contract import Answer, Query
from rul.settings import Settings

OUTSIDE = "outside the training range"

_NOMINAL = "nominal capacity (Ah)"
FIRST_CAPACITY = "capacity when new (Ah)"
_CAPACITY = "capacity (Ah)"
_TOP_VOLTAGE = "top of the voltage range (V)"
_BOTTOM_VOLTAGE = "bottom of the voltage range (V)"
_THRESHOLD = "end-of-life fraction"

# No warning is given within this share of the training range, or of the value's own size.
_RANGE_MARGIN = 0.25
_SIZE_MARGIN = 0.02
_FIRST_CYCLES = 5


class TrainingRange(Settings):
    ranges: dict[str, tuple[float, float]]
    oldest_cycle: int

    @classmethod
    def fit(cls, asked: Sequence[tuple[Query, Answer]]) -> Self:
        """`asked` holds the model's answers for its own training cells."""
        seen = defaultdict(list)
        for query, answer in asked:
            for name, values in _features(query, answer).items():
                seen[name].extend(values[np.isfinite(values)].tolist())
        return cls(
            ranges={name: (min(values), max(values)) for name, values in seen.items() if values},
            oldest_cycle=max(last_scored_cycle(query.cell) for query, _ in asked),
        )

    @property
    def end_of_life_fraction(self) -> float | None:
        """The one that all training cells share, if they do."""
        low, high = self.ranges[_THRESHOLD]
        return low if low == high else None

    def warnings(self, query: Query, answer: Answer) -> list[list[str]]:
        """The warnings for each of the query's cycles.

        A cell of another kind is outside in many ways at once, so those share one warning.
        Another threshold is the user's choice, and has its own.
        """
        outside: list[dict[str, str]] = [{} for _ in query.cycles]
        for name, values in _features(query, answer).items():
            low, high = self.ranges.get(name, (-np.inf, np.inf))
            margin = max(_RANGE_MARGIN * (high - low), _SIZE_MARGIN * max(abs(low), abs(high)))
            trained = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
            for row in np.flatnonzero((values < low - margin) | (values > high + margin)):
                outside[row][name] = f"{name} is {values[row]:.3g}, {OUTSIDE} ({trained})"
        for row in np.flatnonzero(query.cycles > self.oldest_cycle):
            outside[row]["its age"] = f"its age is {OUTSIDE} (up to {self.oldest_cycle} cycles)"
        return [_worded(texts) for texts in outside]


def _worded(texts: dict[str, str]) -> list[str]:
    warnings = [texts.pop(_THRESHOLD)] if _THRESHOLD in texts else []
    if texts:
        first, *others = texts
        also = f", as {'are' if others[1:] else 'is'} {', '.join(others)}" if others else ""
        warnings.append(texts[first] + also)
    return warnings


def _features(query: Query, answer: Answer) -> dict[str, np.ndarray]:
    if not len(query.cycles):
        return {}
    cell, rows = query.cell, query.cell.rows_at(query.cycles)
    constants = {
        _NOMINAL: cell.nominal_capacity_ah,
        _THRESHOLD: cell.end_of_life_fraction,
        _TOP_VOLTAGE: cell.grid_start_v,
        _BOTTOM_VOLTAGE: cell.grid_end_v,
    }
    latest = last_valid_rows(~cell.flagged)[rows]
    return {
        **{name: np.full(len(rows), value, dtype=float) for name, value in constants.items()},
        FIRST_CAPACITY: first_capacity_ah(cell, rows),
        _CAPACITY: np.where(latest >= 0, cell.capacity_ah[latest], np.nan),
        **answer.features,
    }


def first_capacity_ah(cell: Cell, rows: np.ndarray) -> np.ndarray:
    first = np.flatnonzero(~cell.flagged)[:_FIRST_CYCLES]
    counts = np.searchsorted(first, rows, side="right")
    medians = {n: np.median(cell.capacity_ah[first[:n]]) if n else np.nan for n in set(counts)}
    return np.array([medians[count] for count in counts])
