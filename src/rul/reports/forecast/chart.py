"""The one chart of all cells: what was measured, what is forecast, and where each life ends."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rul.cells import Cell
from rul.forecasting.answers import Answers, may_be_failing
from rul.groups.comparison import rows_by_group
from rul.groups.outlook import Outlook
from rul.reports.figures.fade import MOST_IN_OVERVIEW, Line, fade_lines, frame_fade, joined
from rul.reports.figures.scale import spread, until_floor
from rul.reports.figures.style import (
    COLOURS,
    MUTED_COLOUR,
    SOH_TITLE,
    TRUTH_COLOUR,
    cells_figure,
    faint,
    group_colour,
    plain,
    short_name,
)
from rul.reports.forecast.decisions import spec_name
from rul.reports.forecast.sentences import cell_answer

_DEPTH_SOH = 0.03
_LABEL_SOH = 0.01  # room under a specification's mark
_FORECAST_POINTS = 30_000
_FEW_CELLS = 30
_KEY_COLOUR = "#555555"


def last_cycle_shown(outlook: Outlook) -> float:
    """Room for the intervals, but not so much that a few far ends squeeze all the others."""
    rows = outlook.forecast.predictions
    lives = rows["life_pred"].fillna(rows["cycle"])
    usual = np.quantile(lives, 0.9, method="higher" if len(rows) < 4 else "lower")
    last = lives[lives <= 3 * usual].max()
    reach = 3 if len(rows) < 4 else 1.6
    furthest = rows.filter(["life_high", "life_if_steady", "cycle"]).max().max()
    specified = outlook.verdicts.cells["cycles"].max() if outlook.verdicts else 0
    shown = np.clip(furthest, 1.1 * last, reach * last)
    return 1.04 * float(max(shown, min(specified, 2 * reach * last)))


def forecast_chart(outlook: Outlook) -> go.Figure:
    """Each line trace's `meta` lists the table rows of its pieces, for picking one on the page."""
    forecast = outlook.forecast
    table = forecast.predictions.reset_index(drop=True)
    drawn = spread(np.arange(len(table)), MOST_IN_OVERVIEW)
    cells = [forecast.cells[row] for row in drawn]
    measured = {
        row: _above(_with_drop(line, cell), cell.end_of_life_fraction - _DEPTH_SOH)
        for row, cell, line in zip(drawn, cells, fade_lines(cells), strict=True)
    }
    ahead, bands = _forecasts(forecast, measured)
    few = len(drawn) <= _FEW_CELLS
    steady = _steady_lines(forecast, ahead) if few else {}
    key = _colour_key(outlook)
    # The bands of one colour merge, and those of several lie over one another.
    band_opacity = min(0.33 / len(key) ** 0.8, 0.16)
    opacity = min(14 / len(drawn) ** 0.5, 1)
    layers: list[list[dict[str, Any]]] = [[], [], [], []]
    for place, (name, colour, members) in enumerate(key):
        rows = [row for row in members if row in measured]
        shared = {"name": short_name(name), "legendgroup": str(place), "showlegend": False}
        width = 1.8 if few else 1
        fill = {"fill": "toself", "fillcolor": faint(colour, band_opacity), "line": {"width": 0}}
        dashes = _forecast_line(colour, opacity, width)
        solid = {
            "line": {"color": faint(colour, opacity), "width": width},
            "showlegend": len(table) > 1,
        }
        layers[0] += _pieces(bands, rows, shared | fill)
        layers[1] += _pieces(ahead, rows, shared | {"line": dashes})
        layers[1] += _pieces(steady, rows, shared | {"line": _steady_line(colour)})
        layers[2] += _pieces(measured, rows, shared | solid, mark_sparse=few)
        if rows:
            thresholds = [forecast.cells[row].end_of_life_fraction for row in rows]
            bars = len(drawn) == 1 or (few and not bands)
            layers[3].append(shared | _ends(table.iloc[rows], thresholds, colour, few, bars=bars))
            if "soh_pred" in table:
                at = {"x": table["cycle"].iloc[rows], "y": table["soh_pred"].iloc[rows]}
                layers[3].append(shared | at | _marker("circle", colour))
    figure = cells_figure(cells, "State of health", "cycle", SOH_TITLE, wide=True)
    marks = _specifications(outlook)
    key_traces = _style_key(table, opacity, ahead=ahead, bands=bands, steady=steady)
    figure.add_traces([trace for layer in layers for trace in layer] + marks + key_traces)
    in_view = [(mark["x"], np.subtract(mark["y"], _LABEL_SOH)) for mark in marks]
    in_view += [(mark["x"], mark["y"]) for mark in marks]
    if "soh_pred" in table:
        in_view.append((table["cycle"].to_numpy(), table["soh_pred"].dropna().to_numpy()))
    frame_fade(figure, cells, [*measured.values(), *ahead.values(), *in_view])
    figure.update_shapes(legend="legend2")
    first_cycle = min(0, *(cell.cycle_numbers[0] for cell in cells))
    return figure.update_xaxes(range=[first_cycle, last_cycle_shown(outlook)]).update_layout(
        height=520,
        margin={"t": 96},  # room for a key of two rows
        title={"y": 0.94},
        showlegend=True,
        legend={
            "title": {"text": plain(outlook.column or "")},
            "tracegroupgap": 0,
            "itemsizing": "constant",
        },
        legend2={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "itemclick": False},
    )


def _colour_key(outlook: Outlook) -> list[tuple[str, str, np.ndarray]]:
    table = outlook.forecast.predictions
    if outlook.comparison:
        groups = rows_by_group(outlook.labels).items()
        loose = np.flatnonzero([label is None for label in outlook.labels])
        key = [(name, group_colour(at), rows) for at, (name, rows) in enumerate(groups)]
        return [*key, ("(none)", MUTED_COLOUR, loose)]
    if len(table) <= len(COLOURS):
        return [(name, COLOURS[at], np.array([at])) for at, name in enumerate(table["cell_id"])]
    ended, unlike = table["ended"].to_numpy(dtype=bool), np.array(outlook.unlike) != ""
    return [
        ("ended", MUTED_COLOUR, np.flatnonzero(ended & ~unlike)),
        ("running", COLOURS[0], np.flatnonzero(~ended & ~unlike)),
        ("unlike the others", COLOURS[1], np.flatnonzero(unlike)),
    ]


def _with_drop(line: Line, cell: Cell) -> Line:
    """A collapse is no part of the fade, but it must be seen."""
    if cell.status != "failed" and not may_be_failing(cell):
        return line
    later = (cell.cycle_numbers > line[0].max(initial=-1)) & np.isfinite(cell.soh)
    return np.r_[line[0], cell.cycle_numbers[later]], np.r_[line[1], cell.soh[later]]


def _steady_lines(forecast: Answers, ahead: dict[int, Line]) -> dict[int, Line]:
    """From now to the threshold, if the fade stayed as it has been."""
    if (ends := forecast.predictions.get("life_if_steady")) is None:
        return {}
    return {
        row: (np.r_[x[0], ends.iat[row]], np.r_[y[0], forecast.cells[row].end_of_life_fraction])
        for row, (x, y) in ahead.items()
        if pd.notna(ends.iat[row])
    }


def _steady_line(colour: str) -> dict[str, Any]:
    return {"color": faint(colour, 0.55), "width": 1, "dash": "8px,3px"}


def _specifications(outlook: Outlook) -> list[dict[str, Any]]:
    if outlook.verdicts is None:
        return []
    points = outlook.verdicts.cells[["cycles", "soh"]].drop_duplicates()
    mark = {
        "x": points["cycles"].to_numpy(),
        "y": points["soh"].to_numpy(),
        "text": list(map(spec_name, points["cycles"], points["soh"])),
        "marker": {"symbol": "triangle-up", "size": 14, "color": TRUTH_COLOUR},
    }
    style = {"mode": "markers+text", "textposition": "bottom center", "cliponaxis": False}
    return [
        mark
        | style
        | {"name": "specification: pass above it", "hoverinfo": "text", "legend": "legend2"}
    ]


def _above(line: Line, floor: float) -> Line:
    """Up to where it leaves the chart for good; all of a cell that was never above the floor."""
    cycles, soh = line
    above = np.flatnonzero(soh > floor)
    if not len(above):
        return line
    last = above[-1]
    tail = until_floor(cycles[last:], soh[last:], floor)
    return np.r_[cycles[:last], tail[0]], np.r_[soh[:last], tail[1]]


def _forecasts(
    forecast: Answers, measured: dict[int, Line]
) -> tuple[dict[int, Line], dict[int, Line]]:
    """By row: the forecast's line, and the outline of its band, both down to the threshold."""
    lines: dict[int, Line] = {}
    bands: dict[int, Line] = {}
    places = forecast.soh.groupby("cell_id").indices
    values = forecast.soh[["cycle", "soh_pred", "soh_low", "soh_high"]].to_numpy(dtype=float)
    soh_now = forecast.predictions["soh_now"].to_numpy()
    points = min(_FORECAST_POINTS // max(min(len(places), len(measured)), 1), 100)
    for row, (seen, _) in measured.items():
        cell = forecast.cells[row]
        if cell.cell_id not in places:
            continue
        now = [seen.max(initial=cell.cycle_numbers[0]), *[soh_now[row]] * 3]
        cycles, *curves = np.vstack([now, values[places[cell.cell_id]]]).T
        end = cell.end_of_life_fraction
        lines[row], low, high = (_thinned(until_floor(cycles, y, end), points) for y in curves)
        if np.isnan(curves[1][-1]):
            continue
        bands[row] = (
            np.r_[low[0], high[0][-1], high[0][::-1]],
            np.r_[low[1], low[1][-1], high[1][::-1]],
        )
    return lines, bands


def _thinned(line: Line, points: int) -> Line:
    rows = spread(np.arange(len(line[0])), points)
    return line[0][rows], line[1][rows]


def _forecast_line(colour: str, opacity: float, width: float) -> dict[str, Any]:
    """Dotted, or pale where there are so many lines that dots would run into patterns."""
    if opacity == 1:
        return {"color": colour, "width": width, "dash": "dot"}
    return {"color": faint(colour, max(opacity / 3, 0.15)), "width": width}


def _pieces(
    lines: dict[int, Line], rows: Sequence[int], style: dict[str, Any], mark_sparse: bool = False
) -> list[dict[str, Any]]:
    rows = [int(row) for row in rows if row in lines]
    if not rows:
        return []
    x, y = joined([lines[row] for row in rows])
    mode = "lines+markers" if mark_sparse and len(x) <= 30 * len(rows) else "lines"
    return [{"x": x, "y": y, "mode": mode, "hoverinfo": "skip", "meta": rows, **style}]


def _ends(
    rows: pd.DataFrame, thresholds: Sequence[float], colour: str, few: bool, *, bars: bool
) -> dict[str, Any]:
    lives = rows["life_pred"].to_numpy(dtype=float)
    trace = {
        "x": lives,
        "y": thresholds,
        "mode": "markers",
        "hovertext": [plain(cell_answer(row)) for row in rows.to_dict("records")],
        "hoverinfo": "text",
        "marker": {
            "color": np.where(rows["ended"], colour, "white"),
            "line": {"color": colour, "width": 1.5 if few else 1},
            "symbol": np.where(rows["status"] == "failed", "x", "diamond"),
            "size": 10 if few else 6,
        },
    }
    if bars and not rows["ended"].all():
        reaches = {"array": rows["life_high"] - lives, "arrayminus": lives - rows["life_low"]}
        trace["error_x"] = reaches | {"color": colour}
    return trace


def _marker(symbol: str, colour: str) -> dict[str, Any]:
    outline = {"color": _KEY_COLOUR, "width": 1.5}
    style = {"symbol": symbol, "size": 9, "color": colour, "line": outline}
    return {"mode": "markers", "marker": style}


def _style_key(
    table: pd.DataFrame, opacity: float, **drawn: dict[int, Line]
) -> list[dict[str, Any]]:
    status, expected = table["status"], (~table["ended"] & table["life_pred"].notna()).any()
    entries = [
        (True, "measured", {"line": {"color": _KEY_COLOUR}}),
        (drawn["ahead"], "forecast", {"line": _forecast_line(_KEY_COLOUR, opacity, 2)}),
        (drawn["bands"], "its band", {"line": {"color": faint(_KEY_COLOUR, 0.2), "width": 10}}),
        (drawn["steady"], "if the fade stays steady", {"line": _steady_line(_KEY_COLOUR)}),
        ("soh_pred" in table, "estimated SOH", _marker("circle", _KEY_COLOUR)),
        (expected, "expected end", _marker("diamond", "white")),
        ((status == "ended").any(), "ended", _marker("diamond", _KEY_COLOUR)),
        ((status == "failed").any(), "failed suddenly", _marker("x", _KEY_COLOUR)),
    ]
    blank = {"x": [None], "y": [None], "mode": "lines", "legend": "legend2"}
    return [blank | {"name": name} | style for shown, name, style in entries if shown]
