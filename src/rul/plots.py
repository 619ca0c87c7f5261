"""The reports' main figures and tables, one at a time, for notebooks."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from rul.cells import Cell
from rul.errors import RulError
from rul.forecasting.forecaster import forecast_cells
from rul.groups.outlook import grouping_of, outlook_of
from rul.models.contract import ESTIMATE, ROLLOUT
from rul.prediction import load
from rul.prediction.evaluating import predict_cells
from rul.reports.figures import rul as rul_figures
from rul.reports.figures import soh as soh_figures
from rul.reports.figures.exploration import (
    correlation_figure,
    curves_by_age,
    life_histogram,
    pca_figure,
    summary_statistics,
)
from rul.reports.figures.fade import fade_overview
from rul.reports.forecast.chart import forecast_chart
from rul.reports.prediction import prediction_outlook
from rul.runs import folder as run_folder

__all__ = [
    "correlation_figure",
    "curves_by_age",
    "fade_overview",
    "forecast",
    "life_histogram",
    "pca_figure",
    "prediction",
    "rollouts",
    "rul_through_life",
    "soh_estimates",
    "summary_statistics",
]

Folder = str | PathLike[str]


def forecast(
    cells: Sequence[Cell],
    like: Sequence[Cell] | None = None,
    alone: bool = False,
    by: str | None = None,
) -> go.Figure:
    """The chart of `rul forecast`: every cell with its forecast, coloured by the column `by`."""
    grouping = grouping_of(cells, [] if by is None else [by])
    return forecast_chart(outlook_of(forecast_cells(cells, like or (), alone=alone), grouping))


def rul_through_life(run: Folder) -> go.Figure:
    """A run's predicted and true RUL, a cell at a time."""
    rows = run_folder.read_table(Path(run) / "predictions.csv")
    return _labelled(rul_figures.series(rows), run)


def soh_estimates(run: Folder) -> go.Figure:
    """A run's estimated and measured SOH, a cell at a time."""
    return _labelled(soh_figures.estimates(_soh_with(run, ESTIMATE)), run)


def rollouts(run: Folder, cells: Sequence[Cell]) -> go.Figure:
    """A run's forecasts to the end of life, over the measurements of those of its `cells`."""
    soh = _soh_with(run, ROLLOUT)
    ours = soh[soh["cell_id"].isin([cell.cell_id for cell in cells])]
    return _labelled(soh_figures.rollouts(ours, cells), run)


def prediction(run: Folder, cells: Sequence[Cell], at_cycle: int | None = None) -> go.Figure:
    """The figure of `rul predict`: history, forecast and predicted end of life."""
    predictor = load(run)
    result = predict_cells(predictor, [predictor.query(cell, at_cycle) for cell in cells])
    return _labelled(forecast_chart(prediction_outlook(result)), run)


def _soh_with(run: Folder, output: str) -> pd.DataFrame:
    path = Path(run) / "soh.csv"
    soh = run_folder.read_table(path) if path.is_file() else None
    if soh is None or not (soh["output"] == output).any():
        raise RulError(f"{run}: this run has no SOH output {output!r}. Use a model that gives it.")
    return soh


def _labelled(figure: go.Figure, run: Folder) -> go.Figure:
    scores = Path(run) / run_folder.METRICS
    if (
        run_folder.read_json(scores).get("run/simulated")
        if scores.is_file()
        else load(run).training.simulated
    ):
        title = figure.layout.title.text.removesuffix(" (simulated data)")
        figure.layout.title.text = f"{title} (simulated data)"
    return figure
