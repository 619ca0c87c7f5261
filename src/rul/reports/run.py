"""The report of a training run or an evaluation."""

from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from itertools import cycle
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go

from rul.evaluation import summary
from rul.evaluation.verdict import verdicts
from rul.models.contract import ESTIMATE, ROLLOUT
from rul.prediction.result import Result
from rul.reports.figures import rul as rul_figures
from rul.reports.figures import soh as soh_figures
from rul.reports.figures.style import COLOURS, add_choices, new_figure
from rul.reports.page import Finding, Section, write_page
from rul.reports.terminal import marked_rul_table


def write_run_report(path: Path, result: Result) -> None:
    counts = result.predictions.groupby("split")["cell_id"].nunique()
    splits = sorted(counts.index, key=summary.split_order)
    subtitle = "Cells: " + ", ".join(f"{counts[split]} {split}" for split in splits)
    write_page(
        path, result.title, list(_sections(result)), subtitle=subtitle, notices=result.notices
    )


def learning_curves(history: pd.DataFrame) -> list[go.Figure]:
    """The losses of each stage, and whatever else it logged, such as its validation score."""
    names = [name for name in history if name not in ("stage", "epoch")]
    losses = [name for name in names if name.endswith("_loss")]
    figures = []
    for title, shown in [("loss", losses), *((n, [n]) for n in names if n not in losses)]:
        choices = {
            stage: [
                go.Scatter(
                    x=rows["epoch"], y=rows[name], name=name, mode="lines", line_color=colour
                )
                for name, colour in zip(shown, cycle(COLOURS))
            ]
            for stage, rows in history.dropna(subset=shown, how="all").groupby("stage", sort=False)
        }
        label = title.replace("val_score", "validation score").replace("_", " ")
        figure = add_choices(new_figure(f"{label.capitalize()} by epoch", "epoch", label), choices)
        figures.append(figure.update_yaxes(type="log", dtick="D2") if title == "loss" else figure)
    return figures


def _sections(result: Result) -> Iterator[Section]:
    headline = [marked_rul_table(result.metrics), summary.soh_table(result.metrics)]
    yield Section(
        "Scores",
        "RUL errors are in cycles, and SOH errors in percent of the nominal capacity. "
        "Each baseline is scored on the same rows as the model.",
        tables=[table for table in headline if len(table)],
        findings=[Finding(*found) for found in verdicts(result.metrics, result.predictions)],
    )
    yield from _rul_sections(result)
    if result.soh is not None:
        yield _soh_section(result, result.soh)
    method = f"rul.reports.methods.{result.predictor.model.name}"
    if find_spec(method):
        yield from import_module(method).sections(result)
    if len(result.history):
        yield Section("Learning curves", figures=learning_curves(result.history))
    warned = result.predictions[result.predictions["warning"] != ""]
    if len(warned) and result.predictor.model.gives_rul:
        first = warned.groupby(["cell_id", "split"], sort=False).agg(
            **{"rows warned": ("cycle", "size"), "first at cycle": ("cycle", "first")},
            warning=("warning", "first"),
        )
        yield Section("Warnings", tables=[first.reset_index()])
    text = "As in metrics.json, where SOH and coverage are fractions, not percentages."
    yield Section("All scores", text, tables=[summary.full_table(result.metrics)])


def _rul_sections(result: Result) -> Iterator[Section]:
    answered = result.predictions.dropna(subset=["rul_pred"])
    scored = answered.dropna(subset=["rul_true"])
    for title, output in (
        ("Remaining useful life", rul_figures.RUL),
        ("Current cycle", rul_figures.CURRENT_CYCLE),
    ):
        if not len(answered) or output.predicted not in answered:
            continue
        through_life = answered["cycle"].nunique() > 1 or not len(scored)
        figures = [rul_figures.series(answered, output)] if through_life else []
        if len(scored):
            makers = rul_figures.scatter, rul_figures.error_histogram, rul_figures.residuals
            figures += [make(scored, output) for make in makers]
            if output is rul_figures.RUL:
                alpha = result.predictor.training.evaluation.cone_alpha
                figures.append(rul_figures.cone(scored, alpha))
        yield Section(title, figures=figures)


def _soh_section(result: Result, soh: pd.DataFrame) -> Section:
    outputs, figures = set(soh["output"].unique()), []
    if ESTIMATE in outputs:
        figures.append(soh_figures.estimates(soh))
    tested = soh[~soh["split"].isin(["train", "val"])]
    if outputs - {ESTIMATE}:
        figures.append(soh_figures.error_by_horizon(tested if len(tested) else soh))
    if ROLLOUT in outputs:
        figures.append(soh_figures.rollouts(soh, result.cells))
    text = "Scored on unflagged cycles up to the end of life."
    if len(tested) and outputs - {ESTIMATE}:
        text += " The error by horizon is that of the test cells."
    return Section("State of health", text, figures=figures)
