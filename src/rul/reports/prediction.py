"""The answer for each cell: a line for the terminal, and the report of `rul predict`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from rul.cells import Cell
from rul.evaluation.metrics import NEVER_CROSSES
from rul.models.contract import ESTIMATE
from rul.prediction.predictor import NO_RUL, PAST_END_OF_LIFE, TRAINED_ON_SIMULATION
from rul.prediction.result import Result
from rul.reports.figures.soh import forecast, measured, threshold
from rul.reports.figures.style import COLOURS, SOH_TITLE, add_choices, in_percent, new_figure
from rul.reports.notes import MOST_LINES, warning_lines
from rul.reports.page import Section, write_page
from rul.wording import counted

# Beyond this many, drawing takes longer than predicting; the table still lists every cell.
_MOST_CELLS_DRAWN = 130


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
    """Without what the answer itself says, or a note on all cells."""
    said = ("", NO_RUL, PAST_END_OF_LIFE, TRAINED_ON_SIMULATION)
    return "; ".join(text for text in warning.split("; ") if text not in said)


def write_prediction_report(path: Path, result: Result, refusals: Sequence[str]) -> None:
    rows = result.predictions
    answers = pd.DataFrame(
        {
            "cell": rows["cell_id"],
            "at cycle": rows["cycle"],
            "answer": [_answer(row, result) for row in rows.to_dict("records")],
            "end of life at cycle": (rows["cycle"] + rows["rul_pred"])
            .round()
            .where(~rows["warning"].str.contains(PAST_END_OF_LIFE)),
            "warning": rows["warning"].map(_in_brief).replace("", None),
        }
    )
    text = f"The first {_MOST_CELLS_DRAWN} cells are drawn." * (len(rows) > _MOST_CELLS_DRAWN)
    sections = [
        Section("Answers", tables=[answers.dropna(axis="columns", how="all")]),
        Section("History and forecast", text, figures=[histories(result)]),
    ]
    if refusals:
        sections.append(Section("Not predicted", "\n".join(refusals)))
    warned = int(answers["warning"].count())
    notices = [
        *result.notices,
        *([f"{counted(warned, 'answer carries', 'answers carry')} a warning."] * bool(warned)),
    ]
    write_page(path, result.title, sections, notices=notices)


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


def histories(result: Result) -> go.Figure:
    """Each cell's measured SOH, its forecasts, and the predicted end of life."""
    cells = result.cells[:_MOST_CELLS_DRAWN]
    places = {} if result.soh is None else result.soh.groupby("cell_id").indices
    choices = {}
    for cell, row in zip(cells, result.predictions.to_dict("records"), strict=False):
        traces = [measured(cell)]
        if result.soh is not None and cell.cell_id in places:
            outputs = result.soh.iloc[places[cell.cell_id]].groupby("output", sort=False)
            for (output, rows), colour in zip(outputs, COLOURS[2:] * 2, strict=False):
                traces += forecast(rows, output, colour, cell)
                if output == ESTIMATE:
                    traces[-1].update(mode="markers", marker={"size": 9, "color": colour})
        if pd.notna(row["rul_pred"]) and PAST_END_OF_LIFE not in row["warning"]:
            traces.append(_end_of_life(cell, row))
        choices[cell.cell_id] = [*traces, threshold(cell, traces)]
    return in_percent(
        add_choices(new_figure("State of health", "cycle", SOH_TITLE, wide=True), choices)
    )


def _end_of_life(cell: Cell, row: dict[Any, Any]) -> go.Scatter:
    return go.Scatter(
        x=[row["cycle"] + row["rul_pred"]],
        y=[cell.end_of_life_fraction],
        name="predicted end of life",
        mode="markers",
        marker={"color": COLOURS[1], "size": 12, "symbol": "diamond"},
        error_x={
            "array": [row["rul_high"] - row["rul_pred"]],
            "arrayminus": [row["rul_pred"] - row["rul_low"]],
            "color": COLOURS[1],
        },
    )
