"""The report that sets runs side by side."""

import re
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from math import nan
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from rul.evaluation.comparison import SHARED_MAE, Groups, incomparabilities
from rul.evaluation.summary import split_order
from rul.reports.figures.rul import by_cell
from rul.reports.figures.style import COLOURS, TRUTH_COLOUR, add_choices, new_figure, plain
from rul.reports.page import Section, format_entry, write_page
from rul.wording import counted

_RUL_TITLES = {"rul_mae": "RUL MAE", "rul_rmse": "RUL RMSE", SHARED_MAE: "RUL MAE on shared cycles"}
_SOH_RMSE = re.compile(r"soh_(\w+)(?<!_smoothed)_rmse")
_FOLD_OR_REFIT_STAGE = r"(?:fold\d+|final)_"
_LEGEND_BELOW = {"orientation": "h", "yanchor": "top", "y": -0.18}


def headline_tables(scores: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The main scores of the held-out cells as mean ± standard deviation, by title."""
    tables = {}
    for metric, rows in _headline(scores).groupby("metric", sort=False):
        rows = rows.sort_values("split", key=lambda s: s.map(split_order), kind="stable")
        spread = rows["std"].map(lambda std: "" if pd.isna(std) else f" ± {float(f'{std:.2g}'):g}")
        tables[_title(metric)] = pd.DataFrame(
            {
                "split": rows["split"],
                "run": rows["run"],
                "seeds": rows["seeds"],
                "mean ± sd": rows["mean"].map(format_entry) + spread,
                "worst seed": rows["max"],
                "baseline": rows["baseline"],
            }
        )
    return tables


def write_compare_report(
    path: Path, groups: Groups, scores: pd.DataFrame, settings: pd.DataFrame, notices: Sequence[str]
) -> None:
    folders = pd.DataFrame(
        [
            (
                label,
                ", ".join(str(run.seed) for run in runs),
                ", ".join(dict.fromkeys(run.name for run in runs)),
            )
            for label, runs in groups.items()
        ],
        columns=["run", "seeds", "folders"],
    )
    sections = [
        *_score_sections(groups, scores),
        Section(
            "Settings that differ",
            "A model's own settings are compared among the runs of that model."
            if len(settings)
            else "None.",
            tables=[settings] if len(settings) else [],
        ),
    ]
    if curves := [*_rul_curves(groups), *_learning_curves(groups)]:
        sections.append(Section("Curves", "A line for each seed.", figures=curves))
    sections.append(Section("Runs", tables=[folders]))
    count = sum(map(len, groups.values()))
    subtitle = f"{counted(count, 'run')} in {counted(len(groups), 'group')} of the same settings"
    write_page(path, "Comparison of runs", sections, subtitle=subtitle, notices=notices)


def _score_sections(groups: Groups, scores: pd.DataFrame) -> Iterator[Section]:
    def tables(rows: pd.DataFrame) -> list[pd.DataFrame]:
        return [
            table.rename(columns={"mean ± sd": f"{title}, mean ± sd"})
            for title, table in headline_tables(rows).items()
        ]

    def section(title: str, text: str, rows: pd.DataFrame) -> Section:
        return Section(title, text, tables(rows), list(_score_figures(groups, rows)))

    text = (
        "RUL errors are in cycles, and SOH errors in percent of the nominal capacity. The spread "
        "is over seeds. Each baseline is scored on the same rows as its run. scores.csv holds "
        "every other metric."
    )
    apart = "Judge each run against its own baseline here, and not against another run."
    shared = scores["metric"] == SHARED_MAE
    if shared.any():
        yield section("Scores on the cycles that all runs predict from", text, scores[shared])
        yield Section("Each run on its own cycles", apart, tables(scores[~shared]), folded=True)
    elif incomparabilities(groups):
        yield Section("Each run on its own rows", f"{apart} {text}", tables(scores))
    else:
        yield section("Scores", text, scores)


def _headline(scores: pd.DataFrame) -> pd.DataFrame:
    """The main scores in the units shown, those on shared cycles first."""
    wanted = scores["metric"].map(
        lambda name: name in _RUL_TITLES or bool(_SOH_RMSE.fullmatch(name))
    )
    rows = scores[wanted.astype(bool) & (scores["split"] != "train")]
    rows = rows.sort_values("metric", key=lambda names: names != SHARED_MAE, kind="stable")
    scale = rows["metric"].map(_scale).astype(float)
    return rows.assign(**{name: rows[name] * scale for name in ("mean", "std", "max", "baseline")})


def _scale(metric: str) -> int:
    return 100 if _SOH_RMSE.fullmatch(metric) else 1


def _title(metric: str) -> str:
    match = _SOH_RMSE.fullmatch(metric)
    return f"SOH RMSE in % ({match[1]})" if match else _RUL_TITLES[metric]


def _score_figures(groups: Groups, scores: pd.DataFrame) -> Iterator[go.Figure]:
    for metric, of_metric in _headline(scores).groupby("metric", sort=False):
        choices = {}
        for split in sorted(of_metric["split"].unique(), key=lambda s: -split_order(s)[0]):
            rows, key = of_metric[of_metric["split"] == split], f"{split}/{metric}"
            labels = rows["run"].map(plain)
            seeds = [(label, run) for label in rows["run"] for run in groups[label]]
            choices[split] = [
                go.Bar(
                    x=rows["mean"], y=labels, orientation="h", name="mean", marker_color=COLOURS[5]
                ),
                go.Scatter(
                    x=[run.metrics.get(key, nan) * _scale(metric) for _, run in seeds],
                    y=[plain(label) for label, _ in seeds],
                    mode="markers",
                    name="seeds",
                    marker_color=TRUTH_COLOUR,
                ),
                go.Scatter(
                    x=rows["baseline"],
                    y=labels,
                    mode="markers",
                    name="baseline",
                    marker={"color": COLOURS[1], "symbol": "line-ns-open", "size": 18},
                ),
            ]
        figure = add_choices(new_figure(_title(metric), "", ""), choices)
        figure.update_yaxes(autorange="reversed", type="category")
        yield figure.update_layout(height=max(260, 130 + 26 * of_metric["run"].nunique()))


def _rul_curves(groups: Groups) -> Iterator[go.Figure]:
    choices: dict[str, list[go.Scatter]] = {}
    for (label, runs), line in zip(groups.items(), _lines(), strict=False):
        for run in runs:
            rows = run.predictions.dropna(subset=["rul_pred"])
            for cell, its_rows in by_cell(rows[rows["split"] != "train"]).items():
                traces = choices.setdefault(f"{run.config['data'].get('name')} {cell}", [])
                if not any(
                    trace.name == "true" and len(trace.x) >= len(its_rows) for trace in traces
                ):
                    truth = {"color": TRUTH_COLOUR, "width": 2.5}
                    _add_line(traces, "true", its_rows["cycle"], its_rows["rul_true"], truth)
                _add_line(traces, label, its_rows["cycle"], its_rows["rul_pred"], line)
    if choices:
        figure = new_figure("RUL through life", "cycle", "RUL (cycles)", wide=True)
        yield add_choices(figure, choices)


def _learning_curves(groups: Groups) -> Iterator[go.Figure]:
    for name, title in (("train_loss", "training loss"), ("val_score", "validation score")):
        choices: dict[str, list[go.Scatter]] = {}
        for (label, runs), line in zip(groups.items(), _lines(), strict=False):
            for history in (run.history for run in runs if name in run.history):
                main = history[~history["stage"].str.match(_FOLD_OR_REFIT_STAGE)].dropna(
                    subset=[name]
                )
                for stage, rows in main.groupby("stage", sort=False):
                    _add_line(choices.setdefault(stage, []), label, rows["epoch"], rows[name], line)
        if choices:
            figure = add_choices(
                new_figure(f"{title.capitalize()} by epoch", "epoch", title), choices
            )
            yield figure.update_yaxes(type="log").update_layout(legend=_LEGEND_BELOW, height=460)


def _lines() -> Iterator[dict[str, object]]:
    styles = product(("solid", "dash", "dot", "dashdot"), COLOURS)
    return cycle({"color": colour, "dash": dash, "width": 1.5} for dash, colour in styles)


def _add_line(
    traces: list[go.Scatter], label: str, x: pd.Series, y: pd.Series, line: dict[str, object]
) -> None:
    name = plain(label)
    traces.append(
        go.Scatter(
            x=x,
            y=y,
            name=name,
            legendgroup=name,
            showlegend=all(trace.name != name for trace in traces),
            mode="lines" if len(x) > 10 else "lines+markers",
            line=line,
        )
    )
