"""What the models share that predict a cell's whole life from its first cycles."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Self, TypeVar

import numpy as np
from pydantic import Field, PositiveInt, model_validator

from rul.cells import Cell, columns
from rul.errors import RulError
from rul.features.curves.early_curves import LEAST_CURVES, spans_early_life
from rul.features.curves.voltage_grid import common_grid_v
from rul.models.baselines.mean_life import remaining_cycles
from rul.models.contract import LIFE, Answer, Model, Query, State, labelled
from rul.settings import Settings

if TYPE_CHECKING:
    from rul.fitting.fitter import Fitter

# However odd the input, a life stays within this factor of the training lives.
_FARTHEST_FACTOR = 10.0


class EarlySettings(Settings):
    """`cycle` is the last one that the model looks at."""

    cycle: Annotated[int, Field(ge=10)]


class CurveChangeSettings(EarlySettings):
    reference_cycle: PositiveInt

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.reference_cycle >= self.cycle:
            raise ValueError("reference_cycle must come before cycle")
        return self


EarlySettingsT = TypeVar("EarlySettingsT", bound=EarlySettings)


class EarlyModel(Model[EarlySettingsT]):
    """A regression of log life on one row of inputs a cell. All it learns is in `learnt`."""

    tells_life_once = True

    @abstractmethod
    def inputs(self, cell: Cell) -> np.ndarray:
        """The cell's row, from its cycles up to `settings.cycle`."""

    @abstractmethod
    def summaries(self, inputs: np.ndarray) -> dict[str, float]:
        """The values of one row that are checked against the training range."""

    @abstractmethod
    def _regress(self, inputs: np.ndarray, log_lives: np.ndarray) -> dict[str, np.ndarray]: ...

    @abstractmethod
    def _log_lives(self, inputs: np.ndarray) -> np.ndarray: ...

    def signals(self) -> Sequence[str]:
        return columns.CAPACITY, columns.QDLIN

    def history_needed(self) -> str:
        return (
            f"{self.settings.cycle} cycles, {LEAST_CURVES} or more of them with a valid discharge "
            "curve, one in their first quarter and one in their last"
        )

    def usable(self, cell: Cell) -> np.ndarray:
        reached = cell.cycle_numbers >= self.settings.cycle
        return reached & spans_early_life(cell, self.settings.cycle)

    def fit(self, train: Sequence[Cell], val: Sequence[Cell], fitter: "Fitter") -> None:
        examples = [(cell, life) for cell, life in labelled(train) if self.usable(cell).any()]
        if not examples:
            raise RulError(
                f"{self.name} needs a cell that reaches its end of life and has "
                f"{self.history_needed()}; none of {', '.join(c.cell_id for c in train[:6])} does. "
                "Use longer records, lower model.cycle, or choose model=fleet."
            )
        cells, lives = zip(*examples, strict=True)
        self.grid_v = common_grid_v(cells)
        self.learn(np.array([self.inputs(cell) for cell in cells]), np.array(lives, dtype=float))

    def learn(self, inputs: np.ndarray, life_cycles: np.ndarray) -> None:
        bounds = life_cycles.min() / _FARTHEST_FACTOR, life_cycles.max() * _FARTHEST_FACTOR
        self.learnt = self._regress(inputs, np.log(life_cycles))
        self.learnt["log_life_bounds"] = np.log(bounds)

    def life_cycles(self, inputs: np.ndarray) -> np.ndarray:
        return np.exp(np.clip(self._log_lives(inputs), *self.learnt["log_life_bounds"]))

    def predict(self, queries: Sequence[Query]) -> list[Answer]:
        return [self._answer(q) if len(q.cycles) else Answer(np.empty(0)) for q in queries]

    def state(self) -> dict[str, np.ndarray]:
        return {"grid_v": self.grid_v, **self.learnt}

    def restore(self, state: State) -> None:
        self.learnt = dict(state)
        self.grid_v = self.learnt.pop("grid_v")

    def _answer(self, query: Query) -> Answer:
        inputs, rows = self.inputs(query.cell), len(query.cycles)
        life = self.life_cycles(inputs[None]).item()
        return Answer(
            rul_cycles=remaining_cycles(life, query.cycles),
            columns={LIFE: np.full(rows, life)},
            features={name: np.full(rows, value) for name, value in self.summaries(inputs).items()},
        )
