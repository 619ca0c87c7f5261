"""The twin LSTM's part of a report: its indicators, and its errors by starting cycle."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rul.evaluation.metrics import errors
from rul.features.health_indicators import INDICATORS, capacity_correlations, health_indicators
from rul.models.twin_lstm.model import TwinLstmModel
from rul.prediction.result import Result
from rul.reports.figures.rul import MOST_CELLS, by_cell
from rul.reports.figures.style import COLOURS, add_choices, new_figure, plain
from rul.reports.page import Section

_MOST_STARTS = 12


def sections(result: Result) -> list[Section]:
    model = result.predictor.model
    assert isinstance(model, TwinLstmModel)
    places = model.twins.indicators
    found = [_indicator_section(result, places)] if places[1:] else []
    if result.soh is not None:
        tested = result.soh[result.soh["scored"] & ~result.soh["split"].isin(["train", "val"])]
        if len(tested):
            found.insert(0, _start_section(result, tested))
    return found


def scores_by_start(result: Result, soh: pd.DataFrame) -> pd.DataFrame:
    """A row for each cell and starting cycle of `soh`; with several seeds, mean and worst."""
    nominal_ah = {cell.cell_id: cell.nominal_capacity_ah for cell in result.cells}
    ruls = dict(list(result.predictions.groupby(["cell_id", "split", "cycle"])))
    rows = []
    for (cell_id, split, start), forecasts in soh.groupby(["cell_id", "split", "from_cycle"]):
        seeds = forecasts.groupby("seed") if "seed" in forecasts else [(0, forecasts)]
        scores = pd.DataFrame(errors(one["soh_true"], one["soh_pred"]) for _, one in seeds)
        last_value = errors(forecasts["soh_true"], forecasts["soh_baseline"])
        rul = ruls[cell_id, split, start]
        missed, r2 = (
            (rul["rul_pred"] - rul["rul_true"]).abs(),
            scores.get("r2", pd.Series([np.nan])),
        )
        row = {
            "cell": cell_id,
            "from cycle": start,
            "capacity R²": r2.mean(),
            "worst R²": r2.min(),
            "last-value R²": last_value.get("r2"),
            "capacity MAE (Ah)": scores["mae"].mean() * nominal_ah[cell_id],
            "true RUL": rul["rul_true"].mean(),
            "predicted RUL": rul["rul_pred"].mean(),
            "RUL error": missed.mean(),
            "worst RUL error": missed.max(),
            "mean-life error": (rul["rul_baseline"] - rul["rul_true"]).abs().mean(),
        }
        rows.append({key: row[key] for key in row if len(scores) > 1 or "worst" not in key})
    return pd.DataFrame(rows)


def _start_section(result: Result, soh: pd.DataFrame) -> Section:
    soh = soh[soh["cell_id"].isin(soh["cell_id"].unique()[:MOST_CELLS])]
    starts = np.unique(soh["from_cycle"])
    soh = soh[soh["from_cycle"].isin(starts[:: -(-len(starts) // _MOST_STARTS)])]
    choices = {
        label: [
            go.Scatter(
                x=rows["cycle"],
                y=(rows["soh_pred"] - rows["soh_true"]).abs(),
                name=f"from {start}",
                mode="lines",
                line_color=COLOURS[place % len(COLOURS)],
            )
            for place, (start, rows) in enumerate(forecasts.groupby("from_cycle"))
        ]
        for label, forecasts in by_cell(soh).items()
    }
    figure = new_figure("Absolute error of each cycle", "cycle", "error of SOH", wide=True)
    figure.update_yaxes(tickformat=".1~%")
    text = "Each roll-out of the test cells, scored on its own up to the end of life."
    if "seed" in soh:
        text += " The table has means over the seeds; the figure shows the first."
    return Section(
        "By starting cycle", text, [scores_by_start(result, soh)], [add_choices(figure, choices)]
    )


def _indicator_section(result: Result, places: Sequence[int]) -> Section:
    settings = result.predictor.model.settings.features
    cells = result.cells[:MOST_CELLS]
    measured = {cell.cell_id: health_indicators(cell, settings) for cell in cells}
    names = [name.split(" (")[0] for name in INDICATORS]
    table = pd.DataFrame(map(capacity_correlations, measured.values()), columns=names[1:])
    table = table[[names[place] for place in places[1:]]]
    table.insert(0, "cell", list(measured))
    cycles = {cell.cell_id: cell.cycle_numbers for cell in cells[: len(COLOURS)]}
    text = (
        "The table has Pearson's correlation of each indicator with capacity, over each cell's "
        "whole record and before denoising."
    )
    if len(result.cells) > len(cycles):
        text += f" The figures show the first {len(cycles)} cells."
    figures = [_indicator_figure(place, cycles, measured) for place in places]
    return Section("Health indicators", text, [table], figures)


def _indicator_figure(
    place: int, cycles: Mapping[str, np.ndarray], measured: Mapping[str, np.ndarray]
) -> go.Figure:
    name, unit = INDICATORS[place].removesuffix(")").split(" (")
    figure = new_figure(name.capitalize(), "cycle", unit)
    for cell_id, numbers in cycles.items():
        values = measured[cell_id][:, place].astype(np.float32)
        figure.add_scatter(x=numbers, y=values, name=plain(cell_id), mode="lines")
    return figure.update_layout(showlegend=True)
