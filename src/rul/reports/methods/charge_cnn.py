"""The charge CNN's part of a report: its errors in Ah, and the profiles that it reads."""

from typing import cast

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from rul.cells import Cell, columns
from rul.evaluation.summary import split_order
from rul.features.charge_profiles import PROFILE_CHANNELS, charge_profiles
from rul.models.charge_cnn import ChargeCnn
from rul.prediction.result import Result
from rul.reports.figures.style import add_choices, new_figure
from rul.reports.page import Section

_MOST_CELLS = 12
_AGES = 5
_TITLES = (("Charge voltage", "V"), ("Charge current", "A"), ("Charge temperature", "°C"))


def sections(result: Result) -> list[Section]:
    model, found = cast(ChargeCnn, result.predictor.model), []
    if result.soh is not None and result.soh["scored"].any():
        text = (
            "RMSE of the estimated capacity, in Ah. Coulomb counting measures the discharge "
            "itself, which the model never sees. The mean capacity is the best constant for the "
            "same rows."
        )
        found.append(Section("Capacity errors", text, [capacity_errors(result, result.soh)]))
    cells = sorted(result.cells, key=lambda cell: -split_order(cell.split or "")[0])[:_MOST_CELLS]
    figures = [
        add_choices(
            new_figure(title, "tenth of the charge's samples", unit),
            {_label(cell): _by_age(cell, channel, model.usable(cell)) for cell in cells},
        )
        for channel, (title, unit) in zip(PROFILE_CHANNELS, _TITLES, strict=True)
        if channel in model.channels
    ]
    return [*found, Section("Charge profiles", "The model's inputs, by age.", figures=figures)]


def capacity_errors(result: Result, soh: pd.DataFrame) -> pd.DataFrame:
    """A row a split. With several seeds, the mean of their RMSEs and the worst."""
    soh = soh[soh["scored"]]
    nominal_ah = soh["cell_id"].map({c.cell_id: c.nominal_capacity_ah for c in result.cells})
    seeds = soh.get("seed", pd.Series(0, index=soh.index))
    groups = [soh["split"], seeds]
    true_ah = soh["soh_true"] * nominal_ah
    estimates_ah = {
        "model": soh["soh_pred"] * nominal_ah,
        "mean capacity": true_ah.groupby(groups).transform("mean"),
        "coulomb counting": soh["soh_baseline"] * nominal_ah,
    }
    rmse_ah = (pd.DataFrame(estimates_ah).sub(true_ah, axis="index") ** 2).groupby(groups).mean()
    by_split = (rmse_ah**0.5).groupby(level=0)
    table = by_split.mean()
    if seeds.nunique() > 1:
        table.insert(1, "worst seed", by_split["model"].max())
    return table.loc[sorted(table.index, key=split_order)].reset_index()


def _label(cell: Cell) -> str:
    return f"{cell.cell_id} ({cell.split})" if cell.split else cell.cell_id


def _by_age(cell: Cell, channel: str, usable: np.ndarray) -> list[go.Scatter]:
    rows = np.flatnonzero(usable)
    rows = rows[np.linspace(0, len(rows) - 1, min(_AGES, len(rows))).astype(int)]
    colours = sample_colorscale("Viridis", np.linspace(0, 0.85, _AGES).tolist())
    tenths = np.arange(1, columns.CHARGE_PROFILE_POINTS + 1)
    return [
        go.Scatter(x=tenths, y=profile, name=f"cycle {cycle}", line_color=colour)
        for cycle, profile, colour in zip(
            cell.cycle_numbers[rows], charge_profiles(cell, [channel], rows), colours, strict=False
        )
    ]
