"""A first look at some cells. Each function returns a table or a figure."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from rul.cells import Cell, columns
from rul.cells.kinds import COLLAPSE
from rul.errors import RulError
from rul.reports.figures.fade import MOST_IN_MENU
from rul.reports.figures.scale import spread
from rul.reports.figures.style import add_choices, cells_figure, plain
from rul.wording import counted

_MEASURES = {
    columns.CAPACITY: "capacity (Ah)",
    columns.RESISTANCE: "resistance (ohm)",
    columns.MEAN_TEMPERATURE: "temperature (°C)",
    columns.DISCHARGE_TIME: "discharge time (s)",
    columns.CHARGE_TIME: "charge time (s)",
    columns.CC_CHARGE_TIME: "CC charge time (s)",
}
_REMAINING = "remaining cycles"
_AGES = 6
_MOST_METADATA = 6
_CURVE_POINTS = 100
_PCA_CYCLES = 4_000


def cell_table(cells: Sequence[Cell]) -> pd.DataFrame:
    """A row a cell, with the capacities of its first and last compared or collapsed cycle."""
    rows = []
    for cell in cells:
        compared_ah = cell.capacity_ah[cell.comparable | (cell.kinds == COLLAPSE)]
        first_ah, last_ah = compared_ah[[0, -1]] if compared_ah.size else (np.nan, np.nan)
        rows.append(
            {
                "cell": cell.cell_id,
                "data": "simulated" if cell.simulated else None,
                "split": cell.split,
                "status": cell.status,
                "cycles": len(cell),
                "not compared": int((~cell.comparable).sum()),
                "nominal (Ah)": float(cell.nominal_capacity_ah),
                "first (Ah)": first_ah,
                "last (Ah)": last_ah,
                "last SOH (%)": 100 * last_ah / cell.nominal_capacity_ah,
                "end of life (cycle)": _end_of_life(cell),
                "decided by": "the data's own label"
                if cell.cycle_life is not None
                else "a collapse"
                if cell.status == "failed"
                else f"{100 * cell.end_of_life_fraction:g}% of nominal",
            }
        )
    table = pd.DataFrame(rows)
    keys = dict.fromkeys(key for cell in cells for key in cell.metadata if key not in table)
    known = {key: [cell.metadata.get(key) for cell in cells] for key in list(keys)[:_MOST_METADATA]}
    return table.join(pd.DataFrame(known)).dropna(axis="columns", how="all")


def summary_statistics(cells: Sequence[Cell]) -> pd.DataFrame:
    """The spread of life over the cells that reach it, and of each measure over usable cycles."""
    lives = pd.Series([cell.end_of_life for cell in cells], dtype=float)
    measures = _usable_cycles(cells).drop(columns=["cycle", _REMAINING], errors="ignore")
    series = {"life (cycles)": lives.dropna(), **dict(measures.items())}
    table = pd.DataFrame({name: values.describe() for name, values in series.items()}).T
    table = table[table["count"] > 0].astype({"count": int}).rename(columns={"50%": "median"})
    return table.rename_axis("quantity").reset_index()


def life_histogram(cells: Sequence[Cell]) -> go.Figure:
    ended = [cell for cell in cells if cell.end_of_life is not None]
    censored = len(cells) - len(ended)
    running = counted(censored, "cell has", "cells have")
    title = "Cycle life" + (f" ({running} not reached it)" if censored else "")
    figure = cells_figure(cells, title, "End of life (cycle)", "Cells")
    for split in dict.fromkeys(cell.split for cell in ended):
        lives = [cell.end_of_life for cell in ended if cell.split == split]
        figure.add_histogram(x=lives, name=plain(split or "no split"), nbinsx=25, bingroup=1)
    return figure.update_layout(barmode="stack", bargap=0.05)


def curves_by_age(cells: Sequence[Cell]) -> go.Figure:
    """One cell at a time: discharge curves from its first usable cycle to its last."""
    figure = cells_figure(
        cells, "Discharge curves by age", "Discharged (Ah)", "Voltage (V)", wide=True
    )
    choices = {}
    for cell in [cell for cell in cells if has_curves(cell)][:MOST_IN_MENU]:
        rows = spread(_curve_rows(cell), _AGES)
        curves = cell.curves(columns.QDLIN, rows)
        points = spread(np.arange(curves.shape[1]), _CURVE_POINTS)
        voltage_v = np.linspace(cell.grid_start_v or 0, cell.grid_end_v or 0, curves.shape[1])
        colours = sample_colorscale("Viridis", np.linspace(0, 0.9, len(rows)).tolist())
        choices[cell.cell_id] = [
            {
                "x": curve[points],
                "y": _small(voltage_v[points]),
                "name": f"cycle {cell.cycle_numbers[row]}",
                "mode": "lines",
                "line": {"color": colour},
            }
            for row, curve, colour in zip(rows, curves, colours, strict=True)
        ]
    if not choices:
        raise RulError(f"no cell has {columns.describe(columns.QDLIN)}. Read sample-level files.")
    return add_choices(figure, choices)


def has_curves(cell: Cell) -> bool:
    return None not in (cell.grid_start_v, cell.grid_end_v) and _curve_rows(cell).size > 0


def correlation_matrix(cells: Sequence[Cell]) -> pd.DataFrame:
    """Pearson's correlation between the measures that vary, over the usable cycles of all cells."""
    cycles = _usable_cycles(cells)
    return cycles.loc[:, cycles.std() > 1e-9 * cycles.mean().abs()].corr()


def correlation_figure(cells: Sequence[Cell]) -> go.Figure:
    matrix = correlation_matrix(cells)
    figure = cells_figure(cells, "Correlation over usable cycles", "", "")
    figure.add_heatmap(
        z=matrix.to_numpy(),
        x=list(matrix.columns),
        y=list(matrix.index),
        zmin=-1,
        zmax=1,
        colorscale="RdBu",
        texttemplate="%{z:.2f}",
        colorbar={"title": {"text": "Pearson r"}, "thickness": 14},
    )
    return figure.update_yaxes(autorange="reversed")


def principal_components(cells: Sequence[Cell]) -> tuple[pd.DataFrame, np.ndarray, str]:
    """Two principal components of usable cycles, their shares of variance, and their source.

    They are of the discharge curves (the cells of the commonest voltage grid) where there are
    any, else of the standardised measures. The table is empty if there is too little for two.
    """
    with_curves = [cell for cell in cells if has_curves(cell)]
    grids = Counter((cell.grid_start_v, cell.grid_end_v) for cell in with_curves)
    usual_grid = max(grids, key=grids.__getitem__, default=None)
    used = [c for c in with_curves if (c.grid_start_v, c.grid_end_v) == usual_grid] or cells
    labels, blocks = [], []
    for cell in used:
        rows = _curve_rows(cell) if grids else np.flatnonzero(~cell.flagged)
        rows = spread(rows, max(_PCA_CYCLES // len(used), 2))
        labels.append(
            pd.DataFrame(
                {"cell": cell.cell_id, "cycle": cell.cycle_numbers[rows], "soh": cell.soh[rows]}
            )
        )
        if grids:
            curves = cell.curves(columns.QDLIN, rows) / cell.nominal_capacity_ah
            blocks.append(curves[:, np.linspace(0, curves.shape[1] - 1, _CURVE_POINTS).astype(int)])
        else:
            blocks.append(np.column_stack([cell.values(name)[rows] for name in _MEASURES]))
    values = pd.DataFrame(np.concatenate(blocks), dtype=float)
    values = values.loc[:, (values.notna().mean() > 0.5) & (values.std() > 1e-12)].dropna()
    centred = (values - values.mean()) / (1 if grids else values.std())
    basis = "discharge curves" if grids else "standardised measures"
    if min(centred.shape) < 2 or len(centred) < 3:
        return pd.DataFrame(columns=["cell", "cycle", "soh", "pc1", "pc2"]), np.empty(0), basis
    scores, sizes, _ = np.linalg.svd(centred.fillna(0).to_numpy(), full_matrices=False)
    table = pd.concat(labels, ignore_index=True).loc[values.index].reset_index(drop=True)
    table[["pc1", "pc2"]] = scores[:, :2] * sizes[:2]
    return table, sizes[:2] ** 2 / np.sum(sizes**2), basis


def pca_figure(cells: Sequence[Cell]) -> go.Figure:
    """Without traces if the cells have neither curves nor a second measure."""
    table, shares, basis = principal_components(cells)
    axes = [f"Component {at} ({share:.1%} of variance)" for at, share in enumerate(shares, 1)]
    figure = cells_figure(cells, f"Principal components of the {basis}", *(axes or ["", ""]))
    if len(table):
        figure.add_scatter(
            x=_small(table["pc1"].to_numpy()),
            y=_small(table["pc2"].to_numpy()),
            hovertext=[f"{plain(row.cell)}, cycle {row.cycle}" for row in table.itertuples()],
            mode="markers",
            marker={
                "color": _small(100 * table["soh"].to_numpy()),
                "colorscale": "Viridis",
                "size": 4 if len(table) > 200 else 8,
                "colorbar": {"title": {"text": "SOH (%)"}, "thickness": 14},
            },
        )
    return figure


def _end_of_life(cell: Cell) -> int | str:
    if cell.end_of_life is not None:
        return cell.end_of_life
    return "cannot be known" if cell.why_capacity_unknown else "not reached"


def _usable_cycles(cells: Sequence[Cell]) -> pd.DataFrame:
    blocks = []
    for cell in cells:
        remaining = (np.nan if cell.end_of_life is None else cell.end_of_life) - cell.cycle_numbers
        measures = [cell.values(name) for name in _MEASURES]
        blocks.append(np.column_stack([cell.cycle_numbers, remaining, *measures])[~cell.flagged])
    table = pd.DataFrame(np.concatenate(blocks), columns=["cycle", _REMAINING, *_MEASURES.values()])
    return table.replace([np.inf, -np.inf], np.nan).dropna(axis="columns", how="all")


def _curve_rows(cell: Cell) -> np.ndarray:
    """Usable cycles with a curve, except glitches: curves far above the capacity."""
    rows = np.flatnonzero(cell.present(columns.QDLIN) & ~cell.flagged)
    if not rows.size:
        return rows
    return rows[np.abs(cell.curves(columns.QDLIN, rows)).max(axis=1) < 1.2 * cell.capacity_ah[rows]]


def _small(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)
