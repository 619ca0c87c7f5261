"""A fitted model together with all that turns its answers into predictions."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.errors import RulError
from rul.evaluation.metrics import NEVER_CROSSES
from rul.features.history import last_valid_rows
from rul.models.contract import LIFE, Answer, Model, Query
from rul.prediction.references import UNCORRECTED, References
from rul.prediction.saved import Source, read_model, write_model_safely
from rul.prediction.shift import SHIFTED
from rul.prediction.training_record import Training
from rul.prediction.trend_check import TrainingFade, checked_against_trend
from rul.wording import PAST_END_OF_LIFE

NO_RUL = "this model estimates SOH and gives no RUL"
TRAINED_ON_SIMULATION = "the model was trained on simulated cells"

PREDICTION_COLUMNS = (
    *("cell_id", "split", "cycle"),
    *("rul_true", "rul_pred", "rul_low", "rul_high", "warning"),
)
SOH_COLUMNS = ("cell_id", "split", "output", "from_cycle", "cycle", "soh_true", "soh_pred")

_STALE_ROWS, _STALE_SHARE = 3, 0.02

Cells = Cell | Iterable[Cell]
Tables = tuple[pd.DataFrame, pd.DataFrame | None]


@dataclass(frozen=True)
class Predictor:
    """What `rul.load` returns."""

    model: Model[Any]
    training: Training
    references: References | None = None

    def predict(
        self, cells: Cells, at_cycle: int | None = None, like: Cells | None = None
    ) -> pd.DataFrame:
        """A row a cell, as in predictions.csv, from its last cycle or from `at_cycle`.

        `like` holds aged cells of the same batch, by which answers and intervals are corrected.
        """
        return self.like(like).answer(self._queries(cells, at_cycle))[0]

    def predict_soh(
        self, cells: Cells, at_cycle: int | None = None, like: Cells | None = None
    ) -> pd.DataFrame:
        """The model's SOH estimate and forecasts, as in soh.csv; no rows if it has none."""
        soh = self.like(like).tables(self._queries(cells, at_cycle))[1]
        return pd.DataFrame(columns=list(SOH_COLUMNS)) if soh is None else soh

    def like(self, cells: Cells | None) -> Self:
        """This model, corrected by its errors on `cells`; as it is, if there are none."""
        listed = [] if cells is None else _listed(cells)
        if not listed:
            return self
        return replace(
            self, references=References.of(self.model, self.training.calibration, listed)
        )

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write a folder that `rul.load` and `rul predict` take. References are not saved."""
        return write_model_safely(self.model, self.training, folder)

    @property
    def interval_level(self) -> float | None:
        """The coverage that the intervals are meant to have; None if there are none."""
        if self.references:
            return self.references.level
        calibration = self.training.calibration
        return calibration.promised_level if calibration else None

    def query(self, cell: Cell, at_cycle: int | None) -> Query:
        """The query for one cell, which is cut at `at_cycle` before the model sees it."""
        model = self.model
        if missing := model.missing_signals(cell):
            raise RulError(
                f"cell {cell.cell_id} lacks {missing}, which this {model.name} model needs. "
                "Give files that hold it, or train model=fleet, which needs capacity alone."
            )
        last = int(cell.cycle_numbers[-1]) if at_cycle is None else at_cycle
        if last >= cell.cycle_numbers[0]:
            known = cell.until(last)
            if reason := known.why_capacity_unknown:
                raise RulError(f"cell {cell.cell_id}: {reason}")
            usable = known.cycle_numbers[model.usable(known)]
            if len(usable):
                return Query(known, usable[-1:], usable[-1:])
        raise RulError(
            f"cell {cell.cell_id}: its history up to cycle {min(last, cell.cycle_numbers[-1])} is "
            f"too short; this {model.name} model needs {model.history_needed()}. "
            "Predict from a later cycle."
        )

    def tables(self, queries: Sequence[Query], answers: Sequence[Answer] | None = None) -> Tables:
        """predictions.csv and soh.csv, with the truth left empty. Cells are independent."""
        rows, soh = [], []
        for query, answer in zip(queries, answers or self.model.predict(queries), strict=True):
            if len(query.cycles):
                answer, rul_warnings = self._finalised(query, answer)
                rows.append(self._rul_rows(query, answer, rul_warnings))
            soh += _soh_rows(query, answer)
        return (
            _joined(rows, PREDICTION_COLUMNS, decimals=3),
            _joined(soh, SOH_COLUMNS, decimals=6) if soh else None,
        )

    def answer(self, queries: Sequence[Query]) -> Tables:
        """`tables`, with a warning on each row if the cells differ as a set."""
        answers = self.model.predict(queries)
        predictions, soh = self.tables(queries, answers)
        # A model answers from the last cycle that it can use, which lies before a collapse.
        for row, cell in enumerate(query.cell for query in queries):
            if cell.status == "failed":
                predictions.loc[row, ["rul_pred", "rul_low", "rul_high"]] *= 0
                finding = f"it failed suddenly at cycle {cell.ended_at}"
            elif drop := cell.unresolved_drop:
                finding = f"its capacity has been low since cycle {drop.first_cycle}"
            else:
                continue
            warning = f"{predictions.loc[row, 'warning']}; {finding}"
            predictions.loc[row, "warning"] = warning.removeprefix("; ")
        if shift := self.shift(list(zip(queries, answers, strict=True))):
            warnings = predictions["warning"] + f"; these cells {shift}"
            predictions["warning"] = warnings.str.removeprefix("; ")
        return predictions, soh

    def shift(self, asked: Sequence[tuple[Query, Answer]]) -> str | None:
        """Completes "these cells ...", if they differ as a set and nothing corrects for that."""
        usual = self.training.usual
        if self.references or not usual or not (difference := usual.difference(asked)):
            return None
        remedy = ": give a few aged cells with --like" * self.model.gives_rul
        return f"{SHIFTED} ({difference}), so their predictions may share a bias{remedy}"

    def _queries(self, cells: Cells, at_cycle: int | None) -> list[Query]:
        return [self.query(cell, at_cycle) for cell in _listed(cells)]

    def _finalised(self, query: Query, answer: Answer) -> tuple[Answer, list[list[str]]]:
        """The answer with its final RUL and interval, and each row's warnings about them."""
        if answer.rul_cycles is None:
            return answer, [[NO_RUL] for _ in query.cycles]
        answer, training_fade = self._calibrated(query, answer), self.training.fade
        corrected = np.ones(len(query.cycles), dtype=bool)
        if self.references:
            # How the training cells faded does not apply to this batch.
            training_fade = TrainingFade()
            answer, corrected = self.references.corrected(query, answer)
        once = self.model.tells_life_once
        answer, trend_warnings = checked_against_trend(
            query, answer, training_fade, tells_life_once=once
        )
        return answer, [
            [text for text in (warning, "" if done else UNCORRECTED) if text]
            for warning, done in zip(trend_warnings, corrected, strict=True)
        ]

    def _calibrated(self, query: Query, answer: Answer) -> Answer:
        calibration = self.training.calibration
        if calibration is None or answer.rul_cycles is None:
            return answer
        if calibration.on_life:
            lives = np.array(calibration.bounds(answer.columns[LIFE]))
            low, high = np.maximum(lives - query.cycles, 0)
        else:
            low, high = calibration.bounds(answer.rul_cycles, answer.rul_low, answer.rul_high)
        return replace(answer, rul_low=low, rul_high=high)

    def _rul_rows(
        self, query: Query, answer: Answer, rul_warnings: list[list[str]]
    ) -> dict[str, Any]:
        cell = query.cell
        past = cell.past_end_of_life(cell.rows_at(query.cycles))
        never = np.zeros_like(past) if answer.never_crosses is None else answer.never_crosses
        simulated = [TRAINED_ON_SIMULATION] * (self.training.simulated and not cell.simulated)
        warnings, stale = [], _stale(cell, query.cycles)
        for row, outside in enumerate(self.training.range.warnings(query, answer)):
            if past[row]:
                own = [NO_RUL] * (answer.rul_cycles is None) + [PAST_END_OF_LIFE]
            else:
                own = [NEVER_CROSSES] * bool(never[row]) + rul_warnings[row] + stale[row]
            warnings.append("; ".join([*simulated, *own, *outside]))
        rows = {
            "cell_id": cell.cell_id,
            "split": cell.split or "",
            "cycle": query.cycles,
            "warning": np.array(warnings, dtype=object),
        }
        ruls = {
            "rul_pred": answer.rul_cycles,
            "rul_low": answer.rul_low,
            "rul_high": answer.rul_high,
        }
        rows |= {name: np.where(past, 0.0, rul) for name, rul in ruls.items() if rul is not None}
        return rows | dict(answer.columns)


def load(run: Source, imports: Source | Iterable[Source] = ()) -> Predictor:
    """Load a trained model from a run's folder, or from its `model` folder on its own.

    `imports` names the files or modules that define a model of your own.
    """
    return Predictor(*read_model(run, imports))


def _stale(cell: Cell, cycles: np.ndarray) -> list[list[str]]:
    """A warning for each cycle that lies long after the last capacity that a model may use."""
    rows = cell.rows_at(cycles)
    sound = last_valid_rows(~cell.flagged)[rows]
    measured = cell.cycle_numbers[sound]
    old = (sound >= 0) & (rows - sound > _STALE_ROWS) & (cycles - measured > _STALE_SHARE * cycles)
    return [
        [f"no capacity since cycle {cycle} can be compared with the earlier ones"] if is_old else []
        for cycle, is_old in zip(measured, old, strict=True)
    ]


def _listed(cells: Cells) -> list[Cell]:
    listed = list(cells) if isinstance(cells, Iterable) else [cells]
    if not all(isinstance(cell, Cell) for cell in listed):
        raise RulError("predict takes cells, not paths. Read them with rul.read_cells first.")
    return listed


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
