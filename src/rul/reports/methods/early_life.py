"""What early_life read from the cells, and how that compares between the splits."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from rul.cells import Cell, columns
from rul.evaluation.summary import split_order
from rul.features.curves.early_trends import CURVE_POINTS
from rul.models.early_life.model import EarlyLife
from rul.prediction.result import Result
from rul.reports.figures.rul import MOST_CELLS
from rul.reports.figures.style import new_figure, plain, split_colours
from rul.reports.page import Section

_SCALE = "Viridis"


def sections(result: Result) -> list[Section]:
    model = result.predictor.model
    assert isinstance(model, EarlyLife)
    predicted = result.predictions.groupby("cell_id")["life_pred"].mean()
    cells = [cell for cell in result.cells if cell.cell_id in predicted.index]
    cells = cells[:: max(-(-len(cells) // MOST_CELLS), 1)]
    if not cells:
        return []
    inputs = pd.DataFrame(
        [model.summaries(model.inputs(cell)) for cell in cells],
        index=pd.Index([cell.split or "cells" for cell in cells], name="split"),
    )
    lives = np.array([predicted[cell.cell_id] for cell in cells])
    figures = [_curve_changes(model, cells, lives)]
    if any(cell.end_of_life for cell in cells):
        figures.append(_life_by_input(cells, inputs))
    text = (
        f"Each input is fitted through the first {model.settings.cycle} cycles. The table sets "
        f"the medians of {len(cells)} cells beside the training range. A median outside it means "
        "that these cells were made, stored or tested differently: expect larger errors."
    )
    table = _medians(inputs, result.predictor.training.range.ranges)
    return [Section("What the first cycles show", text, [table], figures)]


def _splits(inputs: pd.DataFrame) -> list[str]:
    return sorted(set(inputs.index), key=split_order)


def _medians(inputs: pd.DataFrame, ranges: dict[str, tuple[float, float]]) -> pd.DataFrame:
    trained = pd.DataFrame(ranges, index=["training, least", "training, most"])
    medians = inputs.groupby("split").median().loc[_splits(inputs)]
    table = pd.concat([trained.reindex(columns=inputs.columns), medians]).T
    return table.round(2).rename_axis("input").reset_index()


def _curve_changes(model: EarlyLife, cells: Sequence[Cell], lives: np.ndarray) -> go.Figure:
    known = np.isfinite(model.grid_v).all()
    start, end = model.grid_v if known else (0, 1)
    grid = np.linspace(start, end, columns.VOLTAGE_GRID_POINTS)
    places = grid.reshape(CURVE_POINTS, -1).mean(axis=1).round(3)
    figure = new_figure(
        f"Change of the discharge curve over {model.settings.cycle} cycles",
        "voltage (V)" if known else "share of the voltage grid",
        "change in capacity (% of nominal)",
    )
    shortest, longest = lives.min(), lives.max() + 1
    colours = sample_colorscale(_SCALE, ((lives - shortest) / (longest - shortest)).tolist())
    for cell, colour in zip(cells, colours, strict=True):
        change = (100 * model.trends(cell).curve_change).round(3)
        line = {"color": colour, "width": 1}
        figure.add_scatter(x=places, y=change, name=plain(cell.cell_id), mode="lines", line=line)
    key = {
        "color": [shortest, longest],
        "colorscale": _SCALE,
        "colorbar": {"title": {"text": "predicted life", "side": "right"}, "thickness": 12},
    }
    figure.add_scatter(x=[None], y=[None], mode="markers", marker=key, hoverinfo="skip")
    return figure.update_layout(showlegend=False)


def _life_by_input(cells: Sequence[Cell], inputs: pd.DataFrame) -> go.Figure:
    wear = inputs.columns[0]
    figure = new_figure("True life by early wear", wear, "life (cycles)")
    table = inputs.assign(
        life=[cell.end_of_life or np.nan for cell in cells],
        label=[plain(cell.cell_id) for cell in cells],
    )
    for split, colour in split_colours(inputs.index).items():
        rows = table.loc[[split]]
        figure.add_scatter(
            x=rows[wear],
            y=rows["life"],
            text=rows["label"],
            name=plain(split),
            mode="markers",
            marker_color=colour,
        )
    return figure
