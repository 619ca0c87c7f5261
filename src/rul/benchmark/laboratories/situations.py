"""The situations in which a laboratory's cells are forecast, and each model's answers in them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from rul.benchmark.laboratories.questions import LEAST_ROWS, questions
from rul.cells import Cell
from rul.forecasting.forecaster import running_lives
from rul.forecasting.messages import ALONE, ONE_REFERENCE, RUNNING_TEST, THREE_REFERENCES
from rul.forecasting.reference_selection import ObservedCell
from rul.models.contract import Model, Query
from rul.models.general.calibration import evidence_of
from rul.models.general.weights import Weights

_DRAWS = 5
_DRAWN = {ONE_REFERENCE: 1, THREE_REFERENCES: 3}


@dataclass(frozen=True)
class Situation:
    """One call of `rul forecast`. The index of `questions` counts among `cells`, which are cut."""

    name: str
    questions: pd.DataFrame
    cells: Sequence[ObservedCell]
    like: Sequence[ObservedCell] = ()

    @property
    def asked(self) -> list[Cell]:
        return [self.cells[row].cell for row in self.questions.index]

    @property
    def ended_references(self) -> list[Cell]:
        references = self.cells if self.name == RUNNING_TEST else self.like
        return [one.cell for one in references if one.cell.end_of_life is not None]


def situations(cells: Sequence[Cell]) -> Iterator[Situation]:
    """`cells` are whole, and have one threshold."""

    @cache
    def cut_at_row(place: int, row: int) -> ObservedCell:
        return ObservedCell.of(cells[place].until(cells[place].cycle_numbers[row]))

    def cut(place: int, age: int) -> ObservedCell:
        return cut_at_row(place, cells[place].rows_at(np.array(age)).item())

    def each_alone(name: str, rows: pd.DataFrame, like: Sequence[ObservedCell] = ()) -> Situation:
        asked = list(map(cut, rows["place"], rows["asked_at"]))
        return Situation(name, rows.reset_index(drop=True), asked, like)

    rows = questions(cells)
    rows = rows.loc[[one.can_be_forecast for one in map(cut, rows["place"], rows["asked_at"])]]
    if rows.empty:
        return
    yield each_alone(ALONE, rows)
    for age in rows["asked_at"].unique():
        places = [at for at, cell in enumerate(cells) if cell.rows_at(age) + 1 >= LEAST_ROWS]
        places = [place for place in places if cut(place, age).can_be_forecast]
        some = rows[rows["asked_at"] == age]
        some = some.set_axis(np.searchsorted(places, some["place"]))
        yield Situation(RUNNING_TEST, some, [cut(place, age) for place in places])
    for name, count in _DRAWN.items():
        for seed in range(_DRAWS):
            drawn = np.random.default_rng(seed).permutation(rows["place"].unique())[:count]
            if len(others := rows[~rows["place"].isin(drawn)]):
                yield each_alone(name, others, [ObservedCell.of(cells[at]) for at in drawn])


def general_answers(weights: Weights, situation: Situation) -> pd.DataFrame:
    """As `rul forecast` would answer, with the quantiles before calibration."""
    alone = situation.name != RUNNING_TEST
    answers = [
        pd.DataFrame(lives.log_ratios, index=places)
        .add_prefix("log_ratio_")
        .assign(
            life_pred=lives.median, age=lives.ages, evidence=evidence_of(lives.ended, lives.running)
        )
        for places, lives in running_lives(weights, situation.cells, situation.like, alone)
    ]
    rows = situation.questions.join(pd.concat(answers)) if answers else situation.questions
    # A cell that was wrongly taken to have ended is scored with that answer.
    ends = pd.Series([one.ended_at for one in situation.cells], dtype=float)
    return rows.assign(life_pred=ends.combine_first(rows.get("life_pred", ends)))


def model_answers(model: Model[Any], situation: Situation) -> pd.DataFrame:
    queries = [Query(c, c.cycle_numbers[-1:], c.cycle_numbers[:0]) for c in situation.asked]
    pairs = zip(queries, model.predict(queries), strict=True)
    lives = [query.cycles + np.asarray(answer.rul_cycles) for query, answer in pairs]
    return situation.questions.assign(life_pred=np.concatenate(lives))


def law_answers(law: Callable[[Cell], float], situation: Situation) -> pd.DataFrame:
    return situation.questions.assign(life_pred=list(map(law, situation.asked)))
