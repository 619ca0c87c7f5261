"""The answers of a trained model: a line for the terminal, and what the answer page shows."""

from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from rul.evaluation.metrics import NEVER_CROSSES
from rul.forecasting.answers import Answers, last_measured_soh, with_status_and_dates
from rul.groups.outlook import Outlook
from rul.models.contract import ESTIMATE, ROLLOUT
from rul.prediction.predictor import NO_RUL, PAST_END_OF_LIFE, TRAINED_ON_SIMULATION
from rul.prediction.result import Result
from rul.reports.notes import MOST_LINES, warning_lines
from rul.wording import counted

_SOH_COLUMNS = ["cell_id", "output", "cycle", "soh_pred", "soh_low", "soh_high"]


def answer_lines(result: Result) -> Iterator[str]:
    """A line for each of the first cells. A warning that several cells share is given once."""
    rows = result.predictions.to_dict("records")
    warnings = [_in_brief(row["warning"]) for row in rows]
    for cell, row, warning in zip(result.cells[:MOST_LINES], rows, warnings, strict=False):
        line = f"{cell.cell_id} at cycle {row['cycle']}: {_answer(row, result)}"
        if row["cycle"] < cell.cycle_numbers[-1]:
            line += " (later cycles lack what the model needs)"
        if warning:
            line += f". WARNING: {warning}" if len(rows) == 1 else ". See the WARNING below"
        yield line
    if len(rows) > MOST_LINES:
        yield f"... and {counted(len(rows) - MOST_LINES, 'more cell')}, in predictions.csv"
    if len(rows) > 1:
        yield from warning_lines([row["cell_id"] for row in rows], warnings)


def _in_brief(warning: str) -> str:
    """Without the parts that the answer or a general notice already states."""
    said = ("", NO_RUL, PAST_END_OF_LIFE, TRAINED_ON_SIMULATION)
    return "; ".join(text for text in warning.split("; ") if text not in said)


def _answer(row: dict[Any, Any], result: Result) -> str:
    if pd.isna(row["rul_pred"]):
        return f"SOH about {row['soh_pred']:.1%}; this model gives no RUL"
    if PAST_END_OF_LIFE in row["warning"]:
        return PAST_END_OF_LIFE
    about = "at least" if NEVER_CROSSES in row["warning"] else "about"
    left = round(row["rul_pred"])
    text = f"{about} {left} {'cycle' if left == 1 else 'cycles'} left"
    if level := result.predictor.interval_level:
        text += f", {row['rul_low']:.0f} to {row['rul_high']:.0f} ({level:.0%} interval)"
    return text


def prediction_outlook(result: Result, refusals: Sequence[str] = ()) -> Outlook:
    cells, rows = list(result.cells), result.predictions.reset_index(drop=True)
    ends = pd.Series([cell.ended_at for cell in cells], dtype=float)
    ended = ends.notna()
    lives = {
        f"life_{end}": (rows["cycle"] + rows[f"rul_{end}"]).where(~ended, ends)
        for end in ("pred", "low", "high")
    }
    rows = rows.assign(
        **lives,
        ended=ended,
        soh_now=list(map(last_measured_soh, cells)),
        never_crosses=rows["warning"].str.contains(NEVER_CROSSES),
        warning=rows["warning"].map(_in_brief),
    )
    soh = (pd.DataFrame() if result.soh is None else result.soh).reindex(columns=_SOH_COLUMNS)
    soh = soh[(soh["output"] != ESTIMATE) & soh["cell_id"].isin(rows["cell_id"][~ended])]
    if (soh["output"] == ROLLOUT).any():
        soh = soh[soh["output"] == ROLLOUT]
    answers = Answers(
        cells=cells,
        predictions=with_status_and_dates(rows, cells),
        soh=soh,
        refusals=list(refusals),
        notices=[],
        interval_level=result.predictor.interval_level,
    )
    return Outlook(answers, [""] * len(cells), result.notices)
