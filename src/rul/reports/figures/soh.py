"""Figures of soh.csv, and of a cell's measured history."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rul.cells import Cell
from rul.models.contract import ESTIMATE, ROLLOUT
from rul.reports.figures.rul import band, by_cell
from rul.reports.figures.scale import DEPTH_SOH, MEASURED_DEPTH_SOH, in_scale, until_floor
from rul.reports.figures.style import (
    COLOURS,
    MUTED_COLOUR,
    SOH_TITLE,
    TRUTH_COLOUR,
    add_choices,
    in_percent,
    new_figure,
    plain,
)

_MOST_ROLLOUTS = 4
_MOST_HORIZONS = 40


def measured(cell: Cell) -> go.Scatter:
    """Without lone outliers, nor a collapse long after the end of life."""
    sound = np.flatnonzero(~cell.flagged)
    soh, end = cell.soh[sound], cell.end_of_life_fraction
    deepest = min(end, soh.max(initial=0)) - MEASURED_DEPTH_SOH
    sound = sound[in_scale(soh, end) & (soh >= deepest)]
    return go.Scatter(
        x=cell.cycle_numbers[sound],
        y=cell.soh[sound].astype(np.float32),
        name="measured",
        mode="markers",
        marker={"color": TRUTH_COLOUR, "size": 3 if len(sound) > 50 else 6},
    )


def threshold(cell: Cell, beside: Sequence[go.Scatter]) -> go.Scatter:
    last_cycle = max(np.max(trace.x, initial=cell.cycle_numbers[0]) for trace in beside)
    return go.Scatter(
        x=[cell.cycle_numbers[0], last_cycle],
        y=[cell.end_of_life_fraction] * 2,
        name="end-of-life threshold",
        mode="lines",
        line={"color": MUTED_COLOUR, "dash": "dash"},
    )


def forecast(rows: pd.DataFrame, name: str, colour: str, cell: Cell) -> list[go.Scatter]:
    """One forecast's line, over its band if it has one, to a little under the threshold."""
    cycle, soh = rows["cycle"].to_numpy(), rows["soh_pred"].to_numpy()
    floor = min(cell.end_of_life_fraction, soh[0]) - DEPTH_SOH
    x, y = until_floor(cycle, soh, floor)
    traces = [go.Scatter(x=x, y=y, name=name, mode="lines", line_color=colour)]
    if "soh_low" in rows and rows["soh_low"].notna().all():
        x, high = until_floor(cycle, rows["soh_high"].to_numpy(), floor)
        low = np.maximum(np.interp(x, cycle, rows["soh_low"]), floor)
        traces.insert(0, band(x, low, high, "band").update(showlegend=False))
    return traces


def estimates(soh: pd.DataFrame) -> go.Figure:
    choices = {
        label: [
            go.Scatter(x=rows["cycle"], y=rows[column], name=name, mode="markers", marker=marker)
            for name, column, marker in (
                ("measured", "soh_true", {"color": TRUTH_COLOUR, "size": 4}),
                ("estimated", "soh_pred", {"color": COLOURS[0], "size": 4}),
            )
        ]
        for label, rows in by_cell(soh[(soh["output"] == ESTIMATE) & soh["scored"]]).items()
    }
    return in_percent(
        add_choices(new_figure("Estimated and measured SOH", "cycle", SOH_TITLE), choices)
    )


def rollouts(soh: pd.DataFrame, cells: Sequence[Cell]) -> go.Figure:
    by_id, choices = {cell.cell_id: cell for cell in cells}, {}
    for label, rows in by_cell(soh[soh["output"] == ROLLOUT]).items():
        cell, starts = by_id[rows["cell_id"].iat[0]], rows["from_cycle"].unique()
        choices[label] = [measured(cell)]
        shown = starts[:: -(-len(starts) // _MOST_ROLLOUTS)]
        for start, colour in zip(shown, COLOURS, strict=False):
            from_start = rows[rows["from_cycle"] == start]
            choices[label] += forecast(from_start, f"from {start}", colour, cell)
        choices[label].append(threshold(cell, choices[label]))
    figure = new_figure("Roll-outs against the threshold", "cycle", SOH_TITLE, wide=True)
    return in_percent(add_choices(figure, choices))


def error_by_horizon(soh: pd.DataFrame) -> go.Figure:
    """Each forecast's RMSE against the measured SOH, beside repeating the last value."""
    figure = new_figure("Forecast error by horizon", "cycles ahead", "RMSE of SOH")
    rows = soh[soh["scored"] & (soh["output"] != ESTIMATE)]
    squared = rows[["soh_pred", "soh_baseline"]].sub(rows["soh_true"], axis="index") ** 2
    choices = {}
    for output, errors in squared.groupby(rows["output"]):
        ahead = (rows["cycle"] - rows["from_cycle"])[errors.index]
        # Long forecasts are thinned, each in its own way, so single horizons would be a sawtooth.
        width = 1 if ahead.max() <= _MOST_HORIZONS else int(ahead.max()) // _MOST_HORIZONS + 1
        rmse = errors.groupby(-(-ahead // width) * width).mean() ** 0.5
        choices[output] = [
            go.Scatter(x=rmse.index, y=rmse[column], name=name, mode="lines", line_color=colour)
            for name, column, colour in (
                (plain(output), "soh_pred", COLOURS[0]),
                ("last value", "soh_baseline", MUTED_COLOUR),
            )
        ]
    return in_percent(add_choices(figure, choices)).update_yaxes(rangemode="tozero")
