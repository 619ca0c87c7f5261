"""A fitted model together with all that turns its answers into predictions."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.cells.end_of_life import MEDIAN_CYCLES
from rul.errors import RulError
from rul.evaluation.intervals import Calibration
from rul.evaluation.metrics import NEVER_CROSSES
from rul.evaluation.protocol import EvaluationSettings
from rul.models.contract import Answer, Model, Query
from rul.prediction.training_range import TrainingRange
from rul.settings import Settings

PAST_END_OF_LIFE = "already past its end of life"
NO_RUL = "this model estimates SOH and gives no RUL"
TRAINED_ON_SIMULATION = "the model was trained on simulated cells"

PREDICTION_COLUMNS = (
    *("cell_id", "split", "cycle"),
    *("rul_true", "rul_pred", "rul_low", "rul_high", "warning"),
)
SOH_COLUMNS = ("cell_id", "split", "output", "from_cycle", "cycle", "soh_true", "soh_pred")


class Training(Settings):
    """What is kept of a model's training, beside its weights.

    Attributes:
        mean_life_cycles: the trivial baseline; None if no training cell reached its end of life.
        cells: the split of each cell that the model has seen, by its `cell_digest`.
    """

    data_name: str
    simulated: bool
    mean_life_cycles: float | None
    cells: dict[str, str]
    range: TrainingRange
    calibration: Calibration | None
    evaluation: EvaluationSettings


def cell_digest(cell: Cell) -> str:
    """Tells a cell by its first measurements, whatever its file is called."""
    return hashlib.sha256(cell.capacity_ah[:20].astype(np.float32).tobytes()).hexdigest()[:16]


@dataclass(frozen=True)
class Predictor:
    """What `rul.load` returns."""

    model: Model[Any]
    training: Training

    def predict(self, cells: Cell | Iterable[Cell], at_cycle: int | None = None) -> pd.DataFrame:
        """A row a cell, as in predictions.csv, from its last cycle or from `at_cycle`."""
        return self.tables(self._queries(cells, at_cycle))[0]

    def predict_soh(
        self, cells: Cell | Iterable[Cell], at_cycle: int | None = None
    ) -> pd.DataFrame:
        """The model's SOH estimate and forecasts, as in soh.csv; no rows if it has none."""
        soh = self.tables(self._queries(cells, at_cycle))[1]
        return pd.DataFrame(columns=list(SOH_COLUMNS)) if soh is None else soh

    def query(self, cell: Cell, at_cycle: int | None) -> Query:
        """The question for one cell, which is cut at `at_cycle` before the model sees it."""
        model = self.model
        if missing := model.missing_signals(cell):
            raise RulError(
                f"cell {cell.cell_id} lacks {missing}, which this {model.name} model needs. "
                "Give files that hold it, or train model=fleet, which needs capacity alone."
            )
        last = int(cell.cycle_numbers[-1]) if at_cycle is None else at_cycle
        if last >= cell.cycle_numbers[0]:
            known = cell.until(last)
            usable = known.cycle_numbers[model.usable(known)]
            if len(usable):
                return Query(known, usable[-1:], usable[-1:])
        raise RulError(
            f"cell {cell.cell_id}: its history up to cycle {min(last, cell.cycle_numbers[-1])} is "
            f"too short; this {model.name} model needs {model.history_needed()}. "
            "Predict from a later cycle."
        )

    def tables(
        self, queries: Sequence[Query], answers: Sequence[Answer] | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """predictions.csv and soh.csv, with the truth left empty."""
        pairs = list(zip(queries, answers or self.model.predict(queries), strict=True))
        rows = [self._rul_rows(query, answer) for query, answer in pairs if len(query.cycles)]
        soh = [part for query, answer in pairs for part in _soh_rows(query, answer)]
        return (
            _joined(rows, PREDICTION_COLUMNS, decimals=3),
            _joined(soh, SOH_COLUMNS, decimals=6) if soh else None,
        )

    def _queries(self, cells: Cell | Iterable[Cell], at_cycle: int | None) -> list[Query]:
        listed = [cells] if isinstance(cells, Cell) else list(cells)
        if not all(isinstance(cell, Cell) for cell in listed):
            raise RulError("predict takes cells, not paths. Read them with rul.read_cells first.")
        return [self.query(cell, at_cycle) for cell in listed]

    def _rul_rows(self, query: Query, answer: Answer) -> dict[str, Any]:
        cell, calibration = query.cell, self.training.calibration
        found = self.training.range.warnings(query, answer)
        past = _past_end_of_life(cell, cell.rows_at(query.cycles))
        never = False if answer.never_crosses is None else answer.never_crosses & ~past
        for message, applies in (
            (PAST_END_OF_LIFE, past),
            (NEVER_CROSSES, never),
            (NO_RUL, answer.rul_cycles is None),
            (TRAINED_ON_SIMULATION, self.training.simulated and not cell.simulated),
        ):
            for row in np.flatnonzero(np.broadcast_to(applies, len(found))):
                found[row].insert(0, message)
        rows = {
            "cell_id": cell.cell_id,
            "split": cell.split or "",
            "cycle": query.cycles,
            "warning": np.array(["; ".join(messages) for messages in found], dtype=object),
        }
        if answer.rul_cycles is not None:
            values = {"rul_pred": answer.rul_cycles}
            if calibration:
                bounds = calibration.bounds(answer.rul_cycles, answer.rul_low, answer.rul_high)
                values["rul_low"], values["rul_high"] = bounds
            rows |= {name: np.where(past, 0.0, cycles) for name, cycles in values.items()}
        return rows | dict(answer.columns)


def _past_end_of_life(cell: Cell, rows: np.ndarray) -> np.ndarray:
    """Whether, by each row, most sound measurements of eleven cycles were under the threshold."""
    sound = np.flatnonzero(~cell.flagged)
    cycles = cell.cycle_numbers[sound]
    below = np.r_[0, np.cumsum(cell.soh[sound] < cell.end_of_life_fraction)]
    first, after = np.searchsorted(cycles, cycles - MEDIAN_CYCLES + 1), np.arange(len(sound)) + 1
    whole_window = cycles - cell.cycle_numbers[0] + 1 >= MEDIAN_CYCLES
    reached = sound[whole_window & (2 * (below[after] - below[first]) > after - first)]
    return rows >= reached[0] if len(reached) else np.zeros(len(rows), dtype=bool)


def _soh_rows(query: Query, answer: Answer) -> list[dict[str, Any]]:
    return [
        {
            "cell_id": query.cell.cell_id,
            "split": query.cell.split or "",
            "output": series.output,
            "from_cycle": series.from_cycles,
            "cycle": series.cycles,
            "soh_pred": series.soh,
            **({} if series.low is None else {"soh_low": series.low, "soh_high": series.high}),
        }
        for series in answer.soh
        if len(series.cycles)
    ]


def _joined(parts: list[dict[str, Any]], first: Sequence[str], decimals: int) -> pd.DataFrame:
    """One table from many cells' columns; much faster than joining a table for each."""
    if not parts:
        return pd.DataFrame(columns=list(first))
    lengths = [len(part["cycle"]) for part in parts]
    table = {}
    for name in dict.fromkeys([*first, *(name for part in parts for name in part)]):
        values = [part.get(name, np.nan) for part in parts]
        if all(isinstance(value, str) for value in values):
            table[name] = pd.array(values, dtype="str").repeat(lengths)
            continue
        column = np.concatenate(list(map(np.broadcast_to, values, lengths)))
        places = 6 if name.startswith("soh") else decimals
        table[name] = column.astype(float).round(places) if column.dtype.kind == "f" else column
    return pd.DataFrame(table)
