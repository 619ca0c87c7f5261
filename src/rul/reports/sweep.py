"""The report of a sweep."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from rul.reports.figures.style import (
    COLOURS,
    MUTED_COLOUR,
    TRUTH_COLOUR,
    add_choices,
    new_figure,
    plain,
)
from rul.reports.page import Section, write_page

_MOST_CURVES = 200
_STATE_COLOURS = {"complete": COLOURS[0], "pruned": MUTED_COLOUR, "failed": COLOURS[1]}


@dataclass(frozen=True)
class SweepSummary:
    """`trials` is trials.csv; `history` has `trial`, `stage`, `epoch` and `val_score`."""

    title: str
    subtitle: str
    metric: str
    baseline_name: str
    baseline: float
    trials: pd.DataFrame
    space: Mapping[str, Any]
    history: pd.DataFrame
    importances: Mapping[str, float]
    notices: Sequence[str]


def write_sweep_report(path: Path, summary: SweepSummary) -> None:
    completed, sections = summary.trials.dropna(subset=["value"]), []
    if len(completed):
        best = completed.loc[completed["value"].idxmin()]
        settings = pd.DataFrame(
            [(key, best[key], _searched(searched)) for key, searched in summary.space.items()],
            columns=["setting", "best", "searched"],
        )
        text = (
            f"Trial {best['trial']} has {summary.metric} {best['value']:.4g}; the "
            f"{summary.baseline_name} has {summary.baseline:.4g} on the same rows. "
            "Its config is in best.yaml."
        )
        curves = [_curves(summary, best["trial"])] if len(summary.history) else []
        sections = [
            Section("Best trial", text, tables=[settings]),
            Section("History", figures=[_history(summary, completed), *curves]),
            _importance_section(summary, completed),
        ]
    trials = summary.trials.rename(columns={"value": summary.metric})
    trials = trials.rename(columns=lambda name: name.removeprefix("model."))
    sections.append(Section("All trials", "As in trials.csv.", tables=[trials]))
    write_page(path, summary.title, sections, subtitle=summary.subtitle, notices=summary.notices)


def _history(summary: SweepSummary, completed: pd.DataFrame) -> go.Figure:
    figure = new_figure("Score by trial", "trial", summary.metric)
    ends = [0, summary.trials["trial"].max()]
    best = completed["value"].cummin()
    figure.add_scatter(x=completed["trial"], y=completed["value"], mode="markers", name="completed")
    figure.add_scatter(
        x=[*completed["trial"], ends[1]],
        y=[*best, best.iat[-1]],
        mode="lines",
        name="best so far",
        line={"shape": "hv", "color": TRUTH_COLOUR},
    )
    return figure.add_scatter(
        x=ends,
        y=[summary.baseline] * 2,
        mode="lines",
        name=summary.baseline_name,
        line={"dash": "dot", "color": MUTED_COLOUR},
    )


def _curves(summary: SweepSummary, best: int) -> go.Figure:
    states, choices = summary.trials.set_index("trial")["state"], {}
    shown = [*summary.history["trial"].unique()[-_MOST_CURVES:], best]
    history = summary.history[summary.history["trial"].isin(shown)]
    for stage, of_stage in history.groupby("stage", sort=False):
        traces: list[go.Scatter] = []
        for trial, rows in sorted(of_stage.groupby("trial"), key=lambda pair: pair[0] == best):
            kind = "best" if trial == best else states[trial]
            traces.append(
                go.Scatter(
                    x=rows["epoch"],
                    y=rows["val_score"],
                    mode="lines" if len(rows) > 1 else "markers",
                    name=kind,
                    text=f"trial {trial}",
                    legendgroup=kind,
                    showlegend=all(trace.name != kind for trace in traces),
                    line={
                        "color": _STATE_COLOURS.get(kind, TRUTH_COLOUR),
                        "width": 2.5 if trial == best else 1,
                    },
                )
            )
        choices[stage] = traces
    figure = new_figure("Validation score by epoch", "epoch", "validation score")
    return add_choices(figure, choices).update_yaxes(type="log")


def _importance_section(summary: SweepSummary, completed: pd.DataFrame) -> Section:
    figures, text = [], "Parameter importances need two completed trials with different scores."
    if summary.importances:
        text = (
            f"Optuna's estimate from the {len(completed)} completed trials. "
            "From fewer than some dozens it is a rough guide."
        )
        figure = new_figure("Parameter importances", "share of importance", "")
        figure.add_bar(
            x=list(summary.importances.values()),
            y=[plain(key) for key in summary.importances],
            orientation="h",
        )
        figures.append(figure.update_yaxes(autorange="reversed"))
    for key, searched in summary.space.items():
        figure, values = new_figure(key, "", summary.metric), completed[key]
        if isinstance(searched, list):
            values = values.map(plain)
            figure.update_xaxes(type="category", categoryarray=[plain(one) for one in searched])
        elif searched["log"]:
            figure.update_xaxes(type="log")
        figure.add_scatter(
            x=values,
            y=completed["value"],
            mode="markers",
            text=completed["trial"].map("trial {}".format),
        )
        figures.append(figure if len(figures) == 1 else figure.update_layout(height=280))
    return Section("Parameter importances", text, figures=figures)


def _searched(searched: Any) -> str:
    if isinstance(searched, list):
        return ", ".join(map(str, searched))
    return f"{searched['low']} to {searched['high']}{', log scale' * searched['log']}"
