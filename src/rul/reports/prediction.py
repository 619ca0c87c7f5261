"""The answer for each cell: a line for the terminal, and the report of `rul predict`."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from rul.cells import Cell
from rul.evaluation.metrics import NEVER_CROSSES
from rul.models.contract import ESTIMATE
from rul.prediction.predictor import NO_RUL, PAST_END_OF_LIFE
from rul.prediction.result import Result
from rul.reports.figures.soh import forecast, measured, threshold
from rul.reports.figures.style import COLOURS, add_choices, new_figure
from rul.reports.page import Section, write_page

# Beyond this many, drawing takes longer than predicting; the table still lists every cell.
_MOST_CELLS_DRAWN = 130


def answer_lines(result: Result) -> Iterator[str]:
    for cell, row in zip(result.cells, result.predictions.to_dict("records"), strict=True):
        warnings = [
            text
            for text in row["warning"].split("; ")
            if text not in ("", NO_RUL, PAST_END_OF_LIFE)
        ]
        line = f"{cell.cell_id} at cycle {row['cycle']}: {_answer(row, result)}"
        if row["cycle"] < cell.cycle_numbers[-1]:
            line += " (later cycles lack what the model needs)"
        yield line + (f". WARNING: {'; '.join(warnings)}" if warnings else "")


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
            "warning": rows["warning"],
        }
    )
    text = f"The first {_MOST_CELLS_DRAWN} cells are drawn." * (len(rows) > _MOST_CELLS_DRAWN)
    sections = [
        Section("Answers", tables=[answers.dropna(axis="columns", how="all")]),
        Section("History and forecast", text, figures=[histories(result)]),
    ]
    if refusals:
        sections.append(Section("Not predicted", "\n".join(refusals)))
    warned = int((~rows["warning"].isin(["", NO_RUL])).sum())
    notices = [
        *result.notices,
        *([f"{warned} of {len(rows)} answers carry a warning."] * bool(warned)),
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
    if calibration := result.predictor.training.calibration:
        text += f", {row['rul_low']:.0f} to {row['rul_high']:.0f}"
        text += f" ({calibration.promised_level:.0%} interval)"
    return text


def histories(result: Result) -> go.Figure:
    """Each cell's measured SOH, its forecasts, and the predicted end of life."""
    cells = result.cells[:_MOST_CELLS_DRAWN]
    places = {} if result.soh is None else result.soh.groupby("cell_id").indices
    choices = {}
    for cell, row in zip(cells, result.predictions.to_dict("records"), strict=False):
        traces, last_cycle = [measured(cell)], cell.cycle_numbers[-1]
        if result.soh is not None and cell.cell_id in places:
            outputs = result.soh.iloc[places[cell.cell_id]].groupby("output", sort=False)
            for (output, rows), colour in zip(outputs, COLOURS[2:] * 2, strict=False):
                traces += forecast(rows, output, colour)
                if output == ESTIMATE:
                    traces[-1].update(mode="markers", marker={"size": 9, "color": colour})
                last_cycle = max(last_cycle, rows["cycle"].max())
        if pd.notna(row["rul_pred"]) and PAST_END_OF_LIFE not in row["warning"]:
            traces.append(_end_of_life(cell, row))
            last_cycle = max(last_cycle, row["cycle"] + max(row["rul_pred"], row["rul_high"]))
        choices[cell.cell_id] = [*traces, threshold(cell, last_cycle)]
    return add_choices(new_figure("State of health", "cycle", "SOH", wide=True), choices)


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
