"""RUL from capacity alone: a ridge regression on the trends of the training cells' SOH."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rul.cells import Cell
from rul.features.capacity_trends import History
from rul.models.contract import Answer, Model, Query, State, labelled
from rul.models.registry import register
from rul.settings import Settings

if TYPE_CHECKING:
    from rul.fitting.fitter import Fitter


def _inputs(cell: Cell, cycles: np.ndarray) -> np.ndarray:
    history = History.of(cell)
    ages = cycles[:, None]
    starts = np.searchsorted(history.cycles, ages * np.array([0, 0.5, 0.75, 0.9]))
    lines = history.lines(starts, history.last_rows(ages))
    slopes = np.arcsinh(lines.slope_per_cycle * ages / 0.02)
    return np.hstack([np.ones_like(ages), np.log1p(ages), 10 * lines.soh, slopes])


@register
class Fleet(Model[Settings]):
    name = "fleet"
    settings_class = Settings

    def usable(self, cell: Cell) -> np.ndarray:
        return np.cumsum(~cell.flagged & (cell.soh > 0)) > 0

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: "Fitter") -> None:
        inputs, targets = [], []
        for cell, life in labelled(train):
            cycles = cell.cycle_numbers[self.usable(cell) & (cell.cycle_numbers <= life)][::5]
            inputs.append(_inputs(cell, cycles))
            targets.append(np.log(life / np.maximum(cycles, 1)))
        x, y = np.vstack(inputs), np.concatenate(targets)
        self.weights = np.linalg.solve(x.T @ x + 0.01 * np.eye(x.shape[1]), x.T @ y)

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [
            Answer(q.cycles * np.expm1(np.clip(_inputs(q.cell, q.cycles) @ self.weights, 0, 9)))
            for q in queries
        ]

    def state(self) -> dict[str, np.ndarray]:
        return {"weights": self.weights}

    def restore(self, state: State) -> None:
        self.weights = state["weights"]
