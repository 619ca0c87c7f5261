"""The part of the answer page that compares groups."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rul.groups.comparison import Comparison
from rul.groups.estimates import GroupLife
from rul.reports.figures.scale import spread
from rul.reports.figures.style import add_choices, group_colour, in_percent, new_figure, short_name
from rul.reports.page import Entry, Section, interval_entries

_MOST_CURVES = 12
_MOST_PAIRS = 2000
_CURVE_POINTS = 120


def group_sections(comparison: Comparison) -> Iterator[Section]:
    table, pairs = comparison.table, comparison.differences
    shown = pd.DataFrame(
        {
            "group": table["group"],
            "cells": table["cells"],
            "ended": table["ended"],
            "median life": table["life_median"].round(),
            "90% interval": interval_entries(table["life_low"], table["life_high"]),
            "nine in ten reach": table["life_b10"].round(),
            "its 90% interval": interval_entries(table["b10_low"], table["b10_high"]),
            "note": table["note"].replace("", None),
        }
    )
    yield Section(
        "Each group",
        "Lives are in cycles, and are what further cells of each kind should reach. The "
        "intervals allow for the few cells tested, and for the error that like cells' forecasts "
        "share.",
        tables=[shown.dropna(axis="columns", how="all")],
        figures=[_lives_figure(table), survival_figure(comparison)],
    )
    if len(pairs):
        yield _pairs_section(pairs)


def survival_figure(comparison: Comparison) -> go.Figure:
    title = "Cells still running: measured (solid, Kaplan-Meier) and forecast (dotted)"
    figure = new_figure(title, "cycle", "share of the group")
    curves = {
        group.name: _survival_traces(group, place) for place, group in enumerate(comparison.groups)
    }
    if len(curves) > _MOST_CURVES:
        add_choices(figure, curves)
    else:
        figure.add_traces([trace for traces in curves.values() for trace in traces])
    figure.update_layout(showlegend=True, legend_tracegroupgap=0, title_font_size=14)
    return in_percent(figure).update_yaxes(range=[-0.03, 1.05])


def _survival_traces(group: GroupLife, place: int) -> list[dict[str, Any]]:
    lives, colour = group.lives, group_colour(place)
    cycles, left = lives.measured_survival()
    shared = {"name": short_name(group.name), "legendgroup": str(place), "showlegend": False}
    line = {"color": colour, "width": 2, "shape": "hv"}
    measured = {"x": np.r_[0, cycles], "y": np.r_[1, left], "mode": "lines", "line": line}
    traces = [shared | measured | {"showlegend": True}]
    if not lives.ended.all():
        ages = np.unique(lives.seen_cycles[~lives.ended])
        ages = ages[spread(np.arange(len(ages)), _CURVE_POINTS)]
        tick = {"symbol": "line-ns-open", "color": colour, "size": 9}
        stands = {"x": ages, "y": left[np.searchsorted(cycles, ages)], "marker": tick}
        late = np.exp(np.quantile(lives.log_at(np.full((1, len(lives)), 2.0)), 0.9))
        ahead = np.linspace(ages[0], max(late, ages[-1]), _CURVE_POINTS)
        expected = {"x": ahead, "y": lives.expected_survival(ahead), "mode": "lines"}
        traces.append(shared | stands | {"mode": "markers", "hovertext": "still running"})
        traces.append(shared | expected | {"line": {"color": colour, "dash": "dot"}})
    return traces


def _lives_figure(table: pd.DataFrame) -> go.Figure:
    figure = new_figure("Median life, with its 90% interval", "cycles", "")
    ranked = table.sort_values("life_median", kind="stable")
    figure.add_scatter(
        x=ranked["life_median"],
        y=np.arange(len(ranked)),
        mode="markers",
        marker={"color": [group_colour(place) for place in ranked.index], "size": 11},
        error_x={
            "array": ranked["life_high"] - ranked["life_median"],
            "arrayminus": ranked["life_median"] - ranked["life_low"],
            "color": "#777777",
            "thickness": 1.5,
        },
        hoverinfo="x",
    )
    figure.update_yaxes(
        tickvals=np.arange(len(ranked)),
        ticktext=[f"{short_name(name)} " for name in ranked["group"]],
        range=[-0.7, len(ranked) - 0.3],
        zeroline=False,
    )
    reach = min(table["life_high"].max(), 2 * table["life_median"].max())
    figure.update_xaxes(range=[0, 1.05 * reach])
    return figure.update_layout(height=max(400, 130 + 15 * len(ranked)))


def _pairs_section(pairs: pd.DataFrame) -> Section:
    # The clearest first: by how far the interval keeps from 1.
    clearance = np.maximum(pairs["ratio_low"], 1 / pairs["ratio_high"])
    ranked = pairs.assign(firm=pairs["longer"].notna(), clearance=clearance)
    ranked = ranked.nlargest(_MOST_PAIRS, ["firm", "clearance"])
    shown = pd.DataFrame(
        {
            "first": ranked["group_a"],
            "second": ranked["group_b"],
            "second ÷ first": [Entry(f"{ratio:.2f}", ratio) for ratio in ranked["life_ratio"]],
            "90% interval": interval_entries(ranked["ratio_low"], ranked["ratio_high"], 2),
            "verdict": ranked["verdict"],
        }
    )
    text = (
        "The ratio is that of the median lives. Error that two groups share cancels in it, so they "
        "can be told apart although their own intervals overlap."
    )
    if len(pairs) > 1:
        text += (
            " Each interval holds for its own pair. Among many pairs some stand out by chance, so "
            "a verdict takes more than an interval that leaves out 1."
        )
    if len(pairs) > _MOST_PAIRS:
        text += f" These are the {_MOST_PAIRS:,} clearest pairs; differences.csv has all."
    return Section("Which lasts longer", text, tables=[shown])
