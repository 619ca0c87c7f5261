"""From which cycles a model is asked to predict, and how its answers are judged."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt

from rul.cells import Cell
from rul.models.contract import Model, Query
from rul.settings import Settings

Share = Annotated[float, Field(gt=0, lt=1)]


class Subset(Settings):
    """Rows to be scored on their own as well: by the cell's life, and by the cycle."""

    life_cycles: tuple[NonNegativeInt, PositiveInt]
    last_cycle: PositiveInt | None = None


class EvaluationSettings(Settings):
    """Predictions start from `cycles`, or else from `first_cycle` on, `every_cycles` apart."""

    cycles: list[PositiveInt] | None = None
    first_cycle: PositiveInt | None = None
    every_cycles: PositiveInt | None = None
    subsets: dict[str, Subset] = Field(default_factory=dict)
    cone_alpha: Share = 0.2
    cone_lambda: Share = 0.5
    smoothing_sigma_cycles: PositiveFloat = 10.0

    def for_life(self, life_cycles: float) -> "EvaluationSettings":
        """Where no spacing is given, about twenty points for a cell of this life."""
        every = self.every_cycles or max(round(life_cycles / 20), 1)
        return self.model_copy(update={"every_cycles": every})


def last_scored_cycle(cell: Cell) -> int:
    return int(min(cell.end_of_life or np.inf, cell.cycle_numbers[-1]))


def usable_cycles(model: Model[Any], cell: Cell) -> np.ndarray:
    """The cycles up to the end of life from which `model` can predict."""
    return cell.cycle_numbers[model.usable(cell) & (cell.cycle_numbers <= last_scored_cycle(cell))]


def evaluation_query(model: Model[Any], cell: Cell, settings: EvaluationSettings) -> Query:
    """A point that the model cannot use moves back to the latest cycle that it can."""
    usable, last = usable_cycles(model, cell), last_scored_cycle(cell)
    if not model.gives_rul:
        return Query(cell, usable, usable)
    if settings.cycles is not None:
        wanted = np.array([cycle for cycle in settings.cycles if cycle <= last], dtype=int)
    else:
        every = settings.every_cycles or 1
        wanted = np.arange(settings.first_cycle or every, last + 1, every)
    places = np.unique(np.searchsorted(usable, wanted, side="right") - 1)
    return Query(cell, usable[places[places >= 0]], usable)
