"""What a trial is judged by: its error on the validation cells, always on the same rows."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from rul.cells import Cell
from rul.datamodules.batches import Examples
from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.evaluation.protocol import evaluation_query, usable_cycles
from rul.features.caching import remembering
from rul.fitting.fitter import Fitter
from rul.fitting.stage import Stage
from rul.models.baselines.mean_life import mean_life_cycles, remaining_cycles
from rul.models.contract import ESTIMATE, Answer, Model, Query
from rul.runs.config import RunConfig
from rul.runs.training import evaluation_settings, fit

RUL_MAE = "val/rul_mae"
SOH_RMSE = f"val/soh_{ESTIMATE}_rmse"


@dataclass(frozen=True)
class _Rows:
    cell: Cell
    cycles: np.ndarray
    true: np.ndarray
    baseline: np.ndarray


@dataclass(frozen=True)
class Objective:
    """The rows are those that the unchanged config scores.

    Where a trial cannot answer, as with a longer window, the baseline answers for it. So no
    setting gains by leaving out the hard early cycles.
    """

    metric: str
    rows: list[_Rows]

    @classmethod
    def of(cls, config: RunConfig, splits: Splits) -> Self:
        """This prepares the model's features too, and so finds unsuitable data before any trial."""
        model = config.new_model()
        with remembering():
            fit(model, splits, _DryRunFitter(seed=config.seed))
        evaluation, rows = evaluation_settings(config, splits), []
        for cell in splits.val:
            cycles = evaluation_query(model, cell, evaluation).cycles
            if not model.gives_rul:
                cycles = cycles[~cell.flagged[cell.rows_at(cycles)]]
                true = cell.soh[cell.rows_at(cycles)]
                mean_soh = np.concatenate([one.soh[~one.flagged] for one in splits.train]).mean()
                rows.append(_Rows(cell, cycles, true, np.full(len(cycles), mean_soh)))
            elif cell.end_of_life is not None:
                baseline = remaining_cycles(mean_life_cycles(splits.train), cycles)
                rows.append(_Rows(cell, cycles, cell.end_of_life - cycles, baseline))
        if not any(len(part.cycles) for part in rows):
            raise RulError(
                "a sweep needs validation cells that reach their end of life and the cycles that "
                "`evaluation` names. Name such cells in data.split.val."
            )
        return cls(RUL_MAE if model.gives_rul else SOH_RMSE, rows)

    @property
    def baseline_name(self) -> str:
        return "mean life" if self.metric == RUL_MAE else "mean training SOH"

    def baseline(self) -> float:
        return self._error([part.baseline for part in self.rows])

    def score(self, model: Model[Any]) -> float:
        known = [np.isin(part.cycles, usable_cycles(model, part.cell)) for part in self.rows]
        queries = [
            self._query(part.cell, part.cycles[mask])
            for part, mask in zip(self.rows, known, strict=True)
        ]
        predicted = [part.baseline.astype(float) for part in self.rows]
        for values, mask, answer in zip(predicted, known, model.predict(queries), strict=True):
            if mask.any():
                values[mask] = self._values(answer)
        return self._error(predicted)

    def _query(self, cell: Cell, cycles: np.ndarray) -> Query:
        query = Query(cell, cycles[:0], cycles[:0])
        if self.metric == RUL_MAE:
            return replace(query, cycles=cycles)
        return replace(query, soh_cycles=cycles)

    def _values(self, answer: Answer) -> np.ndarray:
        if answer.rul_cycles is not None:
            return answer.rul_cycles
        return next(series.soh for series in answer.soh if series.output == ESTIMATE)

    def _error(self, predicted: list[np.ndarray]) -> float:
        errors = np.concatenate(predicted) - np.concatenate([part.true for part in self.rows])
        return float(np.abs(errors).mean() if self.metric == RUL_MAE else np.mean(errors**2) ** 0.5)


class _DryRunFitter(Fitter):
    """Trains nothing, so that `fit` only prepares the features."""

    def fit(self, stage: str, module: Stage, train: Examples, val: Examples | None) -> None:
        module.eval()
