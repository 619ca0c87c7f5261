"""A baseline: the straight line through a cell's own SOH so far, run on to the threshold."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from rul.cells import Cell
from rul.features.capacity.horizon import cycles_ahead
from rul.features.capacity.trends import History, has_history
from rul.models.contract import ROLLOUT, Answer, Model, Query, SohSeries, State
from rul.models.registry import register
from rul.settings import Settings

if TYPE_CHECKING:
    from rul.fitting.fitter import Fitter


class LinearFadeSettings(Settings):
    leap_soh: PositiveFloat
    window_share: Annotated[float, Field(gt=0, le=1)]
    horizon_lives: PositiveFloat
    rollout_points: Annotated[int, Field(ge=5)]


@register
class LinearFade(Model[LinearFadeSettings]):
    name = "linear_fade"
    settings_class = LinearFadeSettings

    def history_needed(self) -> str:
        return "one unflagged cycle with a capacity"

    def usable(self, cell: Cell) -> np.ndarray:
        return has_history(cell)

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: "Fitter") -> None:
        """The training cells only set how far a line is followed."""
        longest = max(cell.end_of_life or cell.cycle_numbers[-1] for cell in train)
        self.horizon_cycles = float(np.ceil(self.settings.horizon_lives * longest))

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [self._answer(q) if len(q.cycles) else Answer(np.zeros(0)) for q in queries]

    def state(self) -> dict[str, np.ndarray]:
        return {"horizon_cycles": np.array(self.horizon_cycles)}

    def restore(self, state: State) -> None:
        self.horizon_cycles = state["horizon_cycles"].item()

    def _answer(self, query: Query) -> Answer:
        history = History.of(query.cell, self.settings.leap_soh)
        soh, slope = np.array([self._line(history, cycle) for cycle in query.cycles]).T
        margin = soh - query.cell.end_of_life_fraction
        never = (margin > 0) & (margin + slope * self.horizon_cycles > 0)
        rul = np.where(never, self.horizon_cycles, 0.0)
        np.divide(margin, -slope, out=rul, where=(margin > 0) & ~never)
        parts = [cycles_ahead(cycles, cycles, self.settings.rollout_points) for cycles in rul]
        rows, ahead = np.repeat(np.arange(len(rul)), list(map(len, parts))), np.concatenate(parts)
        followed = ~never[rows] | (ahead <= self.horizon_cycles)
        rows, ahead = rows[followed], ahead[followed]
        line = np.maximum(soh[rows] + slope[rows] * ahead, 0)
        series = SohSeries(ROLLOUT, query.cycles[rows], query.cycles[rows] + ahead, line)
        return Answer(rul, never_crosses=never, soh=[series])

    def _line(self, history: History, cycle: int) -> tuple[float, float]:
        """The least-squares line's SOH at `cycle`, and its slope per cycle."""
        stop = int(np.searchsorted(history.cycles, cycle, side="right"))
        start = int(np.searchsorted(history.cycles, cycle * (1 - self.settings.window_share)))
        rows = slice(max(min(start, stop - 2), 0), stop)
        cycles, soh = history.cycles[rows] - history.cycles[rows].mean(), history.soh[rows]
        slope = cycles @ (soh - soh.mean()) / (cycles @ cycles or 1)
        return soh.mean() + slope * (cycle - history.cycles[rows].mean()), slope
