"""The trivial baseline: every cell lives as long as the training cells did on average."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rul.cells import Cell
from rul.models.contract import Answer, Model, Query, State, labelled
from rul.models.registry import register
from rul.settings import Settings

if TYPE_CHECKING:
    from rul.fitting.fitter import Fitter


def mean_life_cycles(cells: Sequence[Cell]) -> float:
    return float(np.mean([life for _, life in labelled(cells)]))


def remaining_cycles(life_cycles: float | np.ndarray, cycles: np.ndarray) -> np.ndarray:
    return np.maximum(life_cycles - cycles, 0.0)


@register
class MeanLife(Model[Settings]):
    name = "mean_life"
    settings_class = Settings

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: "Fitter") -> None:
        self.life_cycles = mean_life_cycles(train)

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [Answer(remaining_cycles(self.life_cycles, query.cycles)) for query in queries]

    def state(self) -> dict[str, np.ndarray]:
        return {"life_cycles": np.array(self.life_cycles)}

    def restore(self, state: State) -> None:
        self.life_cycles = state["life_cycles"].item()
