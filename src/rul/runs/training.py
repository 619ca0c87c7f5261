"""Fit a model, calibrate its intervals on held-out cells, and only then score the test cells."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.cells.identity import digests
from rul.datamodules.splits import Splits
from rul.errors import RulError
from rul.evaluation.metrics import score
from rul.evaluation.protocol import (
    EvaluationSettings,
    evaluation_query,
    usable_cycles,
)
from rul.fitting.fitter import Fitter
from rul.models.baselines.mean_life import mean_life_cycles
from rul.models.contract import Model, Query
from rul.prediction.predictor import Predictor
from rul.prediction.result import (
    Result,
    join_tables,
    shift_notices,
    standing_metrics,
    standing_notices,
    tables_with_truth,
)
from rul.prediction.shift import TypicalRanges
from rul.prediction.training_range import TrainingRange
from rul.prediction.training_record import Training
from rul.prediction.trend_check import TrainingFade
from rul.runs.calibrating import QueryAnswers, calibrate
from rul.runs.config import RunConfig
from rul.runs.data import check_signals


def train_and_score(
    config: RunConfig,
    splits: Splits,
    fitter: Fitter,
    on_new_model: Callable[[Model[Any]], None] = lambda model: None,
) -> Result:
    """`on_new_model` is given the main model before it trains, for the progress display."""
    started_s = time.perf_counter()
    seen = splits.train + splits.val
    life_cycles = _mean_life_or_none(seen)
    evaluation = evaluation_settings(config, splits)

    validated = config.new_model()
    on_new_model(validated)
    fit(validated, splits, fitter.start())
    fit_s = time.perf_counter() - started_s
    check_signals(validated, splits.cells, config.data)
    on_val = evaluation_answers(validated, splits.val, evaluation)
    calibration = calibrate(
        validated, splits, config.intervals, on_val, partial(_on_fold, config, fitter, evaluation)
    )

    model = validated
    if validated.refits and not splits.mixes_cycles:
        model = config.new_model()
        model.fit(seen, [], fitter.start("final_"))
    on_train = evaluation_answers(model, splits.train, evaluation)
    training = Training(
        data_name=config.data.name,
        simulated=any(cell.simulated for cell in seen),
        mean_life_cycles=life_cycles,
        cells={digest: str(cell.split) for cell in seen for digest in digests(cell)},
        range=TrainingRange.fit(on_train + on_val + _at_both_ends(model, seen)),
        calibration=calibration,
        evaluation=evaluation,
        usual=TypicalRanges.fit(on_train + on_val),
        fade=TrainingFade.fit(seen),
    )
    predictor = Predictor(model, training)
    train_s = time.perf_counter() - started_s

    # Validation rows come from the model, and the baseline, that never saw those cells.
    unseen_val = training.model_copy(update={"mean_life_cycles": _mean_life_or_none(splits.train)})
    on_test = evaluation_answers(model, splits.test, evaluation)
    predictions, soh = join_tables(
        [
            tables_with_truth(who, [pair[0] for pair in asked], [pair[1] for pair in asked])
            for who, asked in (
                (predictor, on_train),
                (Predictor(validated, unseen_val), on_val),
                (predictor, on_test),
            )
            if asked
        ]
    )
    if predictions.empty:
        raise RulError(
            f"no cell can be predicted from the cycles that `evaluation` names: {model.name} needs "
            f"{model.history_needed()}. Set evaluation.cycles to cycles that the cells reach."
        )
    metrics = score(predictions, soh, evaluation) | standing_metrics(predictor, splits.cells)
    metrics |= {"run/mixes_cycles": int(splits.mixes_cycles)}
    return Result(
        title=f"{model.name} on {config.data.name}",
        predictor=predictor,
        cells=splits.cells,
        predictions=predictions,
        soh=soh,
        metrics=metrics,
        history=pd.DataFrame(fitter.history),
        notices=[
            *standing_notices(predictor, splits.cells),
            *splits.notes,
            *shift_notices(predictor, on_test),
            *_unanswered(model, on_val + on_test),
        ],
        durations_s={"fit_s": round(fit_s, 2), "train_s": round(train_s, 2)},
    )


def fit(model: Model[Any], splits: Splits, fitter: Fitter) -> None:
    model.fit(splits.train, splits.val if model.uses_validation else [], fitter)


def evaluation_settings(config: RunConfig, splits: Splits) -> EvaluationSettings:
    seen = splits.train + splits.val
    return config.evaluation.for_life(_mean_life_or_none(seen) or max(map(len, seen)))


def evaluation_answers(
    model: Model[Any], cells: Sequence[Cell], evaluation: EvaluationSettings
) -> QueryAnswers:
    return _answered(model, [evaluation_query(model, cell, evaluation) for cell in cells])


def _answered(model: Model[Any], queries: Sequence[Query]) -> QueryAnswers:
    return list(zip(queries, model.predict(queries), strict=True)) if queries else []


def _on_fold(
    config: RunConfig, fitter: Fitter, evaluation: EvaluationSettings, fold: Splits, number: int
) -> QueryAnswers:
    model = config.new_model()
    fit(model, fold, fitter.start(f"fold{number}_"))
    queries = [evaluation_query(model, cell, evaluation) for cell in fold.test]
    return _answered(model, [replace(query, soh_cycles=query.cycles[:0]) for query in queries])


def _at_both_ends(model: Model[Any], cells: Sequence[Cell]) -> QueryAnswers:
    """Answers at the first and last cycle of life, which the evaluation points may not span."""
    usable = [usable_cycles(model, cell) for cell in cells]
    return _answered(
        model,
        [
            Query(cell, np.union1d(cycles[:1], cycles[-1:]), cycles[:0])
            for cell, cycles in zip(cells, usable, strict=True)
        ],
    )


def _mean_life_or_none(cells: Sequence[Cell]) -> float | None:
    return mean_life_cycles(cells) if any(cell.end_of_life for cell in cells) else None


def _unanswered(model: Model[Any], asked: QueryAnswers) -> list[str]:
    names = ", ".join(query.cell.cell_id for query, _ in asked if not len(query.cycles))
    needs = f"{model.name} needs {model.history_needed()}"
    return (
        [f"Not scored, as there is no cycle to predict from ({needs}): {names}."] if names else []
    )
