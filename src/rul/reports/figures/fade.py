"""Figures of the measured fade: of all cells at once, and of one with each kind of cycle."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from rul.cells import Cell
from rul.cells.kinds import KINDS
from rul.reports.figures.scale import in_scale, shared_range, spread, usual_range
from rul.reports.figures.style import (
    COLOURS,
    MUTED_COLOUR,
    SOH_TITLE,
    TRUTH_COLOUR,
    add_choices,
    cells_figure,
    in_percent,
    plain,
)
from rul.wording import counted

MOST_IN_MENU = 150
MOST_IN_OVERVIEW = 2000

Line = tuple[np.ndarray, np.ndarray]

_LINE_POINTS = 300
_OVERVIEW_POINTS = 60_000
_MENU_POINTS = 250_000
_LIFE_CLASSES = 5
_MOST_THRESHOLDS = 4
_KIND_COLOURS = {
    "ageing": "#56B4E9",
    "check-up": "#009E73",
    "partial": "#999999",
    "formation": "#CC79A7",
    "rate test": "#E69F00",
    "pulse test": "#7B3294",
    "opening": "#8C510A",
    "stopped": "#555555",
    "excursion": "#B8A000",
    "two cycles": "#332288",
    "collapse": "#B2182B",
}


def fade_overview(cells: Sequence[Cell]) -> go.Figure:
    """Every cell's state of health, with the threshold and the ends of life."""
    figure = cells_figure(cells, "State of health", "cycle", SOH_TITLE, wide=True)
    cells = [cells[at] for at in spread(np.arange(len(cells)), MOST_IN_OVERVIEW)]
    lines = fade_lines(cells)
    few = len(cells) <= len(COLOURS)
    for name, colour, members in _key(cells):
        x, y = joined([lines[at] for at in members])
        figure.add_scatter(
            x=x,
            y=y,
            name=plain(name),
            hovertext=_hover_names(cells, lines, members),
            mode="lines+markers" if few and len(x) <= 30 else "lines",
            line={"color": colour, "width": 1.5 if few else 1},
        )
    ended = [cell for cell in cells if cell.end_of_life is not None]
    figure.add_scatter(
        x=[cell.end_of_life for cell in ended],
        y=[cell.end_of_life_fraction for cell in ended],
        hovertext=[plain(cell.cell_id) for cell in ended],
        name="end of life",
        mode="markers",
        marker={"color": TRUTH_COLOUR, "symbol": "diamond", "size": 9 if few else 5},
    )
    return frame_fade(figure, cells, lines).update_layout(showlegend=True, height=460)


def fade_by_cell(cells: Sequence[Cell]) -> go.Figure:
    """One cell at a time: capacity, each kind of cycle, the threshold and the end of life."""
    figure = cells_figure(cells, "Capacity by kind of cycle", "cycle", "capacity (Ah)", wide=True)
    cells = cells[:MOST_IN_MENU]
    points = min(_MENU_POINTS // len(cells), 20_000)
    return add_choices(figure, {cell.cell_id: _cell_traces(cell, points) for cell in cells})


def fade_lines(cells: Sequence[Cell]) -> list[Line]:
    """Each cell's SOH by cycle without lone outliers; fewer points for many cells."""
    points, lines = min(_OVERVIEW_POINTS // max(len(cells), 1), _LINE_POINTS), []
    for cell in cells:
        rows = np.flatnonzero(cell.comparable)
        rows = spread(rows[in_scale(cell.soh[rows], cell.end_of_life_fraction)], points)
        cycles, soh = cell.cycle_numbers[rows], cell.soh[rows]
        if cell.status == "failed":  # drawn down to the threshold only, to keep the scale
            cycles = np.append(cycles, [cell.ended_at or 0])
            soh = np.append(soh, cell.end_of_life_fraction)
        lines.append((cycles, soh))
    return lines


def joined(lines: Sequence[Line]) -> Line:
    """Many lines as one trace with gaps, which draws far faster than a trace for each."""
    x, y = (np.concatenate([np.append(line[axis], np.nan) for line in lines]) for axis in (0, 1))
    return x.astype(np.float32), y.astype(np.float32)


def frame_fade(figure: go.Figure, cells: Sequence[Cell], lines: Sequence[Line]) -> go.Figure:
    """Add the thresholds, and an SOH axis that no outlier has set."""
    thresholds = pd.Series([cell.end_of_life_fraction for cell in cells]).value_counts().index
    for threshold in thresholds[:_MOST_THRESHOLDS]:
        figure.add_shape(
            type="line",
            xref="paper",
            x0=0,
            x1=1,
            y0=threshold,
            y1=threshold,
            line={"color": TRUTH_COLOUR, "dash": "dash", "width": 1},
            name=f"threshold, {100 * threshold:.3g}%",
            showlegend=True,
        )
    if extremes := [(soh.min(), soh.max()) for _, soh in lines if len(soh)]:
        lowest, highest = np.array(extremes).T
        figure.update_yaxes(range=shared_range(lowest, highest, thresholds.min()))
    return in_percent(figure)


def _key(cells: Sequence[Cell]) -> list[tuple[str, str, np.ndarray]]:
    """The name, colour and cells of each entry: a cell each if they are few, else by life."""
    if len(cells) <= len(COLOURS):
        return [(cell.cell_id, COLOURS[at], np.array([at])) for at, cell in enumerate(cells)]
    lives = np.array([cell.end_of_life for cell in cells], dtype=float)
    running = np.flatnonzero(np.isnan(lives))
    classes = np.array_split(np.argsort(lives)[: len(cells) - len(running)], _LIFE_CLASSES)
    colours = sample_colorscale("Viridis", np.linspace(0, 0.85, _LIFE_CLASSES).tolist())
    key = [
        (" to ".join(dict.fromkeys(f"{life:,.0f}" for life in lives[at[[0, -1]]])), colour, at)
        for at, colour in zip(classes, colours, strict=True)
        if len(at)
    ]
    key = [(f"life {span}", colour, at) for span, colour, at in key]
    key += [("not ended", MUTED_COLOUR if key else COLOURS[0], running)] * bool(len(running))
    return [(f"{name} ({counted(len(at), 'cell')})", colour, at) for name, colour, at in key]


def _hover_names(cells: Sequence[Cell], lines: Sequence[Line], members: np.ndarray) -> list[str]:
    return [name for at in members for name in [plain(cells[at].cell_id)] * (len(lines[at][0]) + 1)]


def _cell_traces(cell: Cell, points: int) -> list[dict[str, Any]]:
    nominal_ah, end = cell.nominal_capacity_ah, cell.end_of_life_fraction
    judged = cell.comparable if cell.comparable.any() else np.ones(len(cell), dtype=bool)
    low_ah, high_ah = np.multiply(usual_range(cell.soh[judged], end), nominal_ah)
    shown_ah = np.clip(cell.capacity_ah, low_ah, high_ah).astype(np.float32)
    off_scale = (cell.capacity_ah < low_ah) | (cell.capacity_ah > high_ah)
    fade = spread(np.flatnonzero(cell.comparable & ~off_scale), points)
    kinds = set(cell.kinds[fade])
    traces: list[dict[str, Any]] = [
        {
            "x": cell.cycle_numbers[fade],
            "y": shown_ah[fade],
            "name": "capacity" + (f" ({kinds.pop()})" if len(kinds) == 1 else ""),
            "mode": "lines" if len(fade) > 50 else "lines+markers",
            "line": {"color": COLOURS[0], "width": 1.5},
        },
        {
            "x": cell.cycle_numbers[[0, -1]],
            "y": [end * nominal_ah] * 2,
            "name": f"{100 * end:g}% of nominal",
            "mode": "lines",
            "line": {"color": MUTED_COLOUR, "dash": "dash"},
        },
    ]
    apart = (~cell.comparable | off_scale) & np.isfinite(shown_ah)
    for kind in KINDS:
        rows = spread(np.flatnonzero(apart & (cell.kinds == kind)), points // 4)
        if not len(rows):
            continue
        edges = np.where(cell.capacity_ah[rows] < low_ah, "triangle-down", "triangle-up")
        traces.append(
            {
                "x": cell.cycle_numbers[rows],
                "y": shown_ah[rows],
                "hovertext": [
                    plain(f"cycle {cell.cycle_numbers[row]}: {cell.capacity_ah[row]:.4g} Ah. ")
                    + plain(cell.flag_reasons[row])
                    for row in rows
                ],
                "hoverinfo": "text",
                "name": kind,
                "mode": "markers",
                "marker": {
                    "color": _KIND_COLOURS.get(kind, COLOURS[1]),
                    "symbol": np.where(off_scale[rows], edges, "circle"),
                    "size": 7,
                },
            }
        )
    if cell.end_of_life is not None:
        traces.append(
            {
                "x": [cell.end_of_life],
                "y": [end * nominal_ah],
                "name": f"end of life: cycle {cell.end_of_life}",
                "mode": "markers",
                "marker": {"color": TRUTH_COLOUR, "symbol": "diamond", "size": 11},
            }
        )
    return traces
