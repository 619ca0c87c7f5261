"""The entropy indices of the progressive LSTM, and its errors at the end of life."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from rul.cells import Cell
from rul.evaluation.protocol import last_scored_cycle
from rul.features.entropy import EntropyView, Phase, valid_rows
from rul.models.progressive_lstm.model import ProgressiveLstmModel
from rul.prediction.result import Result
from rul.reports.figures.style import COLOURS, new_figure, plain
from rul.reports.page import Section

_MOST_ROWS = 30
_MOST_POINTS = 1000


def sections(result: Result) -> list[Section]:
    model = result.predictor.model
    assert isinstance(model, ProgressiveLstmModel)
    view = model.chain.view
    if not view.settings.phases:
        return _end_of_life(result.predictions)
    cells = sorted(result.cells, key=lambda cell: cell.split in ("train", "val"))[: len(COLOURS)]
    text = (
        "Left, the plain entropy of each cycle's voltage. Right, the index: that entropy divided "
        "by the duration and, where compensated, by the current. Valid cycles up to the end of life"
    )
    text += f", for {len(cells)} of the cells." if len(cells) < len(result.cells) else "."
    figures = [figure for phase in view.settings.phases for figure in _indices(view, phase, cells)]
    return [*_end_of_life(result.predictions), Section("Entropy indices", text, figures=figures)]


def _indices(view: EntropyView, phase: Phase, cells: Sequence[Cell]) -> list[go.Figure]:
    by = "time and current" if phase in view.settings.current_compensated else "time"
    before = new_figure(f"{phase.capitalize()} entropy, uncompensated", "cycle", "entropy (nats)")
    after = new_figure(f"{phase.capitalize()} index, compensated", "cycle", f"entropy over {by}")
    for cell, colour in zip(cells, COLOURS, strict=False):
        rows = valid_rows(cell, phase, view.settings)
        rows = rows[cell.cycle_numbers[rows] <= last_scored_cycle(cell)]
        rows = rows[:: len(rows) // _MOST_POINTS + 1]
        values = view.measure(cell, phase, rows)
        for figure, shown in ((before, values.entropy), (after, values.index)):
            figure.add_scatter(
                x=cell.cycle_numbers[rows],
                y=shown.astype(np.float32),
                name=plain(cell.cell_id),
                mode="markers",
                marker={"color": colour, "size": 3},
            )
    return [figure.update_layout(legend_itemsizing="constant") for figure in (before, after)]


def _end_of_life(predictions: pd.DataFrame) -> list[Section]:
    """A table for the few held-out roll-outs of a small data set; the figures serve larger ones."""
    rows = predictions[predictions["split"] != "train"].dropna(subset=["rul_true", "rul_pred"])
    ends = rows[["rul_true", "rul_pred", "rul_baseline"]].add(rows["cycle"], axis="index")
    ends = ends.groupby([rows["split"], rows["cell_id"], rows["cycle"]]).median()
    if not 0 < len(ends) <= _MOST_ROWS:
        return []
    table = pd.DataFrame(
        {
            "end of life": ends["rul_true"],
            "predicted": ends["rul_pred"],
            "error": ends["rul_pred"] - ends["rul_true"],
            "mean-life error": ends["rul_baseline"] - ends["rul_true"],
        }
    )
    table = table.round().rename_axis(["split", "cell", "from cycle"]).reset_index()
    text = "The cycle at which each roll-out of a held-out cell crosses the threshold"
    text += ": the median over the seeds." if "seed" in rows else "."
    return [Section("End of life", text, tables=[table])]
