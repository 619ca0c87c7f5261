"""Using a trained model on cells that a user brings: one prediction each, or a full scoring."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from rul.cells import Cell
from rul.cells.identity import digest_among
from rul.cells.judging.end_of_life import DEFAULT_END_OF_LIFE_FRACTION
from rul.datamodules.splits import TEST
from rul.errors import RulError
from rul.evaluation.metrics import score
from rul.evaluation.protocol import EvaluationSettings, evaluation_query, last_scored_cycle
from rul.models.contract import Query
from rul.prediction.predictor import Predictor
from rul.prediction.result import (
    Result,
    shift_notices,
    standing_metrics,
    standing_notices,
    tables_with_truth,
)
from rul.prediction.training_range import OUTSIDE
from rul.wording import first_refusal, listed


def answerable(
    predictor: Predictor, cells: Sequence[Cell], at_cycle: int | None
) -> tuple[list[Query], list[str]]:
    """A query for each cell that the model can answer, and why it cannot answer the others."""
    queries, refusals = [], []
    for cell in cells:
        try:
            queries.append(predictor.query(cell, at_cycle))
        except RulError as error:
            refusals.append(str(error))
    if not queries:
        raise RulError(first_refusal(refusals))
    return queries, refusals


def with_trained_threshold(predictor: Predictor, cells: Sequence[Cell]) -> list[Cell]:
    """Cells left at the default end of life take the one that the model has learnt to predict."""
    trained = predictor.training.range.end_of_life_fraction or DEFAULT_END_OF_LIFE_FRACTION
    return [
        replace(cell, end_of_life_fraction=trained)
        if cell.end_of_life_fraction == DEFAULT_END_OF_LIFE_FRACTION != trained
        else cell
        for cell in cells
    ]


def predict_cells(predictor: Predictor, queries: Sequence[Query]) -> Result:
    cells = [query.cell for query in queries]
    others = {cell.end_of_life_fraction for cell in cells} - {DEFAULT_END_OF_LIFE_FRACTION}
    ends = [f"End of life is at {share:.0%} of the nominal capacity." for share in sorted(others)]
    return Result(
        f"Predictions of {_trained_as(predictor)}",
        predictor,
        cells,
        *predictor.answer(queries),
        notices=[*standing_notices(predictor, cells), *ends],
    )


def evaluate_cells(
    predictor: Predictor, cells: Sequence[Cell], cycles: Sequence[int] | None = None
) -> Result:
    """Score from `cycles`, or else from the points of the model's own run.

    Cells that the model learnt from keep that split, so they never count as test cells.
    """
    model, training = predictor.model, predictor.training
    # Another export of a training cell has other measurements, so it is not recognised.
    unrecognised = [
        cell
        for cell in cells
        if cell.split and TEST not in cell.split and not digest_among(cell, training.cells)
    ]
    cells = [replace(cell, split=_split_of(cell, predictor)) for cell in cells]
    notices = standing_notices(predictor, cells)
    points = training.evaluation.model_copy(update={"cycles": list(cycles)} if cycles else {})
    queries = [evaluation_query(model, cell, points) for cell in cells]
    if not cycles and not any(len(query.cycles) for query in queries):
        points = EvaluationSettings().for_life(max(map(last_scored_cycle, cells)))
        queries = [evaluation_query(model, cell, points) for cell in cells]
        notices.append(
            "These cells end before the cycles that the model's own run was scored at, "
            f"so they are scored every {points.every_cycles} cycles."
        )
    answers = model.predict(queries)
    predictions, soh = tables_with_truth(predictor, queries, answers)
    asked = zip(queries, answers, strict=True)
    notices += shift_notices(predictor, [pair for pair in asked if TEST in str(pair[0].cell.split)])
    metrics = score(predictions, soh, training.evaluation) if len(predictions) else {}
    if not metrics:
        raise RulError(
            "there is nothing to score: no cell reaches its end of life "
            "after a cycle that the model predicts from. For a cell still in use run rul predict; "
            "else check --nominal-ah, --end-of-life and --at-cycles."
        )
    for reason, names in (
        (
            "Seen in training, so not counted as test cells",
            [c for c in cells if TEST not in str(c.split)],
        ),
        (
            "Marked for training in their own files, but unknown to this model and scored as "
            "`test`, so its score is optimistic if it learnt from another export of them",
            unrecognised,
        ),
        ("No RUL score, as life has not ended", [c for c in cells if c.end_of_life is None]),
        (
            "Not scored, as there is no cycle to predict from",
            [q.cell for q in queries if not len(q.cycles)],
        ),
    ):
        if names:
            notices.append(f"{reason}: {listed([cell.cell_id for cell in names], most=8)}.")
    return Result(
        f"Evaluation of {_trained_as(predictor)}",
        predictor,
        cells,
        predictions,
        soh,
        metrics | standing_metrics(predictor, cells),
        notices=[*notices, *_warned(predictions)],
    )


def _warned(predictions: pd.DataFrame) -> list[str]:
    outside = predictions[predictions["warning"].str.contains(OUTSIDE, regex=False)]
    if outside.empty:
        return []
    first = outside.iloc[0]
    return [
        f"{len(outside)} of {len(predictions)} predictions lie outside what the model was trained "
        f"on, such as {first['cell_id']} at cycle {first['cycle']}: {first['warning']}."
    ]


def _split_of(cell: Cell, predictor: Predictor) -> str:
    own = cell.split if TEST in (cell.split or "") else None
    return (
        predictor.training.cells.get(digest_among(cell, predictor.training.cells) or "")
        or own
        or TEST
    )


def _trained_as(predictor: Predictor) -> str:
    return f"{predictor.model.name}, trained on {predictor.training.data_name}"
