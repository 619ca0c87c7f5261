"""The parts of the answer that --spec and --use ask for: sentences, tables and figures."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rul.groups.comparison import called
from rul.groups.life_model import Curve
from rul.groups.outlook import ALL_CELLS, Outlook
from rul.groups.specification import FAILED, LIKELY_TO_FAIL, OPEN, VERDICTS, Verdicts
from rul.groups.use import LifeInUse, described
from rul.reports.figures.scale import spread
from rul.reports.figures.style import COLOURS, faint, group_colour, new_figure, plain, short_name
from rul.reports.page import Entry, Finding, Section, interval_entries
from rul.wording import counted

Row = Mapping[Any, Any]

_MOST_NAMED_GROUPS = 2
_MOST_USES_TOLD = 6
_MOST_FIGURES = 12
_MOST_MARKERS = 600


def spec_name(cycles: int, soh: float) -> str:
    return f"{100 * soh:.4g}% at cycle {cycles:,}"


def spec_findings(verdicts: Verdicts) -> Iterator[Finding]:
    for _, rows in verdicts.cells.groupby(["cycles", "soh"], sort=False):
        counts = rows["verdict"].value_counts().reindex(VERDICTS).dropna().astype(int)
        text = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.items())
        text = f"of {counted(len(rows), 'cell')}, {text}."
        if len(rows) == 1:
            text = f"{_with_probability(rows.iloc[0].to_dict())}."
        groups, cycles, soh = verdicts.groups, rows["cycles"].iat[0], rows["soh"].iat[0]
        groups = groups[(groups["cycles"] == cycles) & (groups["soh"] == round(soh, 4))]
        if len(groups) <= _MOST_NAMED_GROUPS:
            text += "".join(map(_on_further_cells, groups.to_dict("records")))
        bad = bool(counts.index.isin([FAILED, LIKELY_TO_FAIL]).any())
        good = False if bad else None if OPEN in counts else True
        yield Finding(f"Specification, {spec_name(cycles, soh)}: {text}", good)


def spec_columns(verdicts: Verdicts, names: pd.Series) -> dict[str, list[Entry | None]]:
    """For the table of cells."""
    columns = {}
    for _, rows in verdicts.cells.groupby(["cycles", "soh"], sort=False):
        entries = {
            row["cell_id"]: Entry(_with_probability(row, "\n"), row["pass_probability"])
            for row in rows.to_dict("records")
        }
        columns[spec_name(rows["cycles"].iat[0], rows["soh"].iat[0])] = [*map(entries.get, names)]
    return columns


def spec_section(groups: pd.DataFrame) -> Section:
    shown = pd.DataFrame(
        {
            "specification": list(map(spec_name, groups["cycles"], groups["soh"])),
            "group": groups["group"],
            "cells": groups["cells"],
            "passed": groups["passed"],
            "failed": groups["failed"],
            "all of its cells": list(map(_with_probability, groups.to_dict("records"))),
            "further cells that pass": [Entry(f"{s:.0%}", s) for s in groups["share_passing"]],
            "90% interval (%)": interval_entries(
                100 * groups["share_low"], 100 * groups["share_high"]
            ),
        }
    )
    return Section(
        "Does it meet the specification?",
        "Passed and failed are measured. Likely means a probability of at least 90%; anything "
        "between is open. A group passes if all of its cells do. The share of further cells that "
        "would pass has a wide interval, since like cells tend to pass or fail together.",
        tables=[shown],
    )


def use_findings(use: LifeInUse) -> Iterator[Finding]:
    rows = list(zip(use.asked, use.table.to_dict("records"), strict=True))
    for asked, row in rows[:_MOST_USES_TOLD]:
        text = f"At {described(asked)}"
        text += f", {called(row['group'])}:" if pd.notna(row.get("group")) else ":"
        if pd.notna(row["life_median"]):
            text += (
                f" a median life of {row['life_median']:.0f} cycles ({row['life_low']:.0f} to "
                f"{row['life_high']:.0f}); nine in ten reach {row['life_b10']:.0f} "
                f"({row['b10_low']:.0f} to {row['b10_high']:.0f})."
            )
        yield Finding(f"{text} {row['note']}".strip())
    if more := len(rows[_MOST_USES_TOLD:]):
        yield Finding(f"use.csv has {counted(more, 'more answer')}.")


def use_section(outlook: Outlook, use: LifeInUse) -> Section:
    figures: dict[tuple[str, str], go.Figure] = {}
    groups = list(outlook.members)
    for asked, row, curves in zip(use.asked, use.table.to_dict("records"), use.curves, strict=True):
        named = pd.notna(row.get("group"))
        colour = group_colour(groups.index(row["group"])) if named else COLOURS[0]
        for curve in curves:
            key = described(asked), curve.condition.name
            if key not in figures and len(figures) < _MOST_FIGURES:
                figures[key] = _life_figure(*key, several=len(use.asked) > 1)
            if key in figures:
                name = short_name(row["group"]) if named else "median life"
                figures[key].add_traces(_curve_traces(outlook, curve, name, colour))
                figures[key].add_traces(_answer_trace(curve.asked, row, colour))
    return Section(
        "Life in use",
        "Each figure varies one condition, and keeps the others as in use. The line is the median "
        "life with its 90% interval, and the star is the answer. Filled circles are cells that "
        "ended; open ones are forecasts. Pale cells also differ from your use in another "
        "condition, so they need not lie on the line.",
        figures=list(figures.values()),
    )


def _with_probability(row: Row, gap: str = " ") -> str:
    probability = row["pass_probability"]
    return row["verdict"] + ("" if probability in (0, 1) else f"{gap}({probability:.0%} to pass)")


def _on_further_cells(row: Row) -> str:
    kind = "these" if row["group"] == ALL_CELLS else called(row["group"])
    if row["share_low"] < 0.1 and row["share_high"] > 0.9:
        return f" It is too early to say how many further cells like {kind} will pass."
    return (
        f" Of further cells like {kind}, {row['share_passing']:.0%} should pass "
        f"({row['share_low']:.0%} to {row['share_high']:.0%})."
    )


def _life_figure(use: str, condition: str, *, several: bool) -> go.Figure:
    title = f"Life against {condition}" + f", for {use}" * several
    figure = new_figure(title, condition, "life (cycles)")
    figure.update_yaxes(type="log", dtick="D2")  # 1, 2, 5: labels at every digit run together
    return figure.update_layout(showlegend=True, title_font_size=14)


def _curve_traces(outlook: Outlook, curve: Curve, name: str, colour: str) -> list[dict[str, Any]]:
    median, low, high = curve.lives
    shown = spread(np.arange(len(curve.rows)), _MOST_MARKERS)
    rows = curve.rows[shown]
    cells = outlook.forecast.predictions.iloc[rows]
    hidden = {"showlegend": False, "legendgroup": name}
    band = {"x": np.r_[curve.values, curve.values[::-1]], "y": np.r_[low, high[::-1]]}
    band_style = {"fill": "toself", "fillcolor": faint(colour, 0.14), "mode": "none"}
    marker = {
        "color": colour,
        "symbol": np.where(cells["ended"], "circle", "circle-open"),
        "opacity": np.where(curve.as_in_use[shown], 1, 0.3),
        "size": 7,
    }
    return [
        hidden | band | band_style | {"hoverinfo": "skip"},
        {"x": curve.values, "y": median, "name": name, "legendgroup": name, "mode": "lines"}
        | {"line": {"color": colour}},
        hidden
        | {"x": curve.condition.values[rows], "y": cells["life_pred"].clip(1), "mode": "markers"}
        | {"marker": marker, "hovertext": list(map(plain, cells["cell_id"])), "name": ""},
    ]


def _answer_trace(value: float, row: Row, colour: str) -> dict[str, Any]:
    star = {"symbol": "star", "size": 16, "color": colour, "line": {"color": "#222", "width": 1}}
    return {
        **{"x": [value], "y": [row["life_median"]], "mode": "markers", "marker": star},
        **{"name": "in use", "showlegend": False},
    }
