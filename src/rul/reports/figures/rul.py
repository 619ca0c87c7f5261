"""Figures of predictions.csv."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rul.evaluation.summary import split_order
from rul.reports.figures.style import (
    BAND_COLOUR,
    COLOURS,
    MUTED_COLOUR,
    TRUTH_COLOUR,
    add_choices,
    new_figure,
    plain,
    split_colours,
)

# Beyond these a page grows slow without showing more.
MOST_CELLS = 150
_MOST_POINTS = 4000


@dataclass(frozen=True)
class Output:
    name: str
    true: str
    predicted: str


RUL = Output("RUL", "rul_true", "rul_pred")
CURRENT_CYCLE = Output("current cycle", "cycle", "cycle_pred")


def by_cell(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each cell's rows under a menu label, test cells first; of several seeds, the first."""
    if "seed" in table:
        table = table[table["seed"] == table["seed"].min()]
    groups = sorted(
        table.groupby(["split", "cell_id"], sort=False),
        key=lambda group: -split_order(group[0][0])[0],
    )
    return {f"{cell} ({split})": rows for (split, cell), rows in groups[:MOST_CELLS]}


def band(x: np.ndarray, low: np.ndarray, high: np.ndarray, name: str) -> go.Scatter:
    return go.Scatter(
        x=np.concatenate([x, x[::-1]]),
        y=np.concatenate([low, high[::-1]]),
        name=name,
        mode="lines",
        fill="toself",
        fillcolor=BAND_COLOUR,
        line={"width": 0},
        hoverinfo="skip",
    )


def series(table: pd.DataFrame, output: Output = RUL) -> go.Figure:
    """The truth and the prediction through one cell's life."""
    choices = {}
    for label, rows in by_cell(table).items():
        cycle = rows["cycle"].to_numpy()
        lines = [("true", output.true, {"color": TRUTH_COLOUR})]
        if output is RUL:
            lines.append(("mean life", "rul_baseline", {"color": MUTED_COLOUR, "dash": "dot"}))
        lines.append(("predicted", output.predicted, {"color": COLOURS[0]}))
        mode = "lines" if len(rows) > 30 else "lines+markers"
        choices[label] = [
            go.Scatter(x=cycle, y=rows[column], name=name, mode=mode, line=line)
            for name, column, line in lines
        ]
        if output is RUL and rows["rul_low"].notna().all():
            low, high = rows["rul_low"].to_numpy(), rows["rul_high"].to_numpy()
            interval = band(cycle, low, high, "interval")
            choices[label].insert(0, interval)
    title = f"{_capital(output.name)} through life"
    return add_choices(new_figure(title, "cycle", f"{output.name} (cycles)"), choices)


def scatter(table: pd.DataFrame, output: Output = RUL) -> go.Figure:
    figure = new_figure(
        "Predicted against true",
        f"true {output.name} (cycles)",
        f"predicted {output.name} (cycles)",
    )
    _add_points(figure, table, table[output.true], table[output.predicted])
    ends = [table[output.true].min(), table[output.true].max()]
    return figure.add_scatter(
        x=ends, y=ends, mode="lines", name="exact", line={"color": TRUTH_COLOUR, "width": 1}
    )


def residuals(table: pd.DataFrame, output: Output = RUL) -> go.Figure:
    figure = new_figure("Residuals", f"true {output.name} (cycles)", "predicted − true (cycles)")
    _add_points(figure, table, table[output.true], table[output.predicted] - table[output.true])
    return figure


def error_histogram(table: pd.DataFrame, output: Output = RUL) -> go.Figure:
    figure = new_figure("Errors", "predicted − true (cycles)", "share of predictions (%)")
    error = table[output.predicted] - table[output.true]
    edges = np.histogram_bin_edges(error, bins=int(np.clip(np.sqrt(len(error)), 5, 40)))
    for split, colour in split_colours(table["split"].unique()).items():
        counts = np.histogram(error[table["split"] == split], edges)[0]
        figure.add_bar(
            x=(edges[1:] + edges[:-1]) / 2,
            y=100 * counts / counts.sum(),
            name=plain(split),
            marker_color=colour,
            opacity=0.6,
        )
    return figure.update_layout(barmode="overlay", bargap=0, showlegend=True)


def cone(table: pd.DataFrame, alpha: float) -> go.Figure:
    """All cells on one alpha-lambda plot, each scaled by its own life."""
    figure = new_figure("Alpha-lambda cone", "share of life used", "RUL as a share of life")
    used = np.array([0.0, 1.0])
    figure.add_trace(
        band(used, (1 - used) * (1 - alpha), (1 - used) * (1 + alpha), f"±{alpha:.0%}")
    )
    life = table["cycle"] + table["rul_true"]
    _add_points(figure, table, table["cycle"] / life, table["rul_pred"] / life)
    return figure.add_scatter(
        x=used, y=1 - used, mode="lines", name="true", line={"color": TRUTH_COLOUR, "width": 1}
    )


def _add_points(figure: go.Figure, table: pd.DataFrame, x: pd.Series, y: pd.Series) -> None:
    size = 4 if len(table) > 300 else 8
    for split, colour in split_colours(table["split"].unique()).items():
        rows = table.index[table["split"] == split]
        rows = rows[:: len(rows) // _MOST_POINTS + 1]
        figure.add_scatter(
            x=x[rows],
            y=y[rows],
            mode="markers",
            name=plain(split),
            text=table["cell_id"][rows].map(plain),
            marker={"color": colour, "size": size, "opacity": 0.6},
        )
    figure.update_layout(showlegend=True, legend_itemsizing="constant")


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]
