"""A forecast together with what it says of groups: all that `rul forecast` reports."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.files import write_csv
from rul.forecasting.forecaster import LEVELS, Forecast
from rul.groups.comparison import Comparison, check_group_count, compare_groups, rows_by_group
from rul.groups.lives import Lives
from rul.groups.outliers import unlike_their_group
from rul.readers.metadata.lookup import metadata_column
from rul.wording import counted, listed

# With the start of each header, by which a file is known for one of ours.
GROUP_FILES = {"groups.csv": b"group,cells,ended,", "differences.csv": b"group_a,group_b,"}


@dataclass(frozen=True)
class Grouping:
    """`labels` has the value of `column` by cell id; None where a cell has none."""

    column: str
    labels: dict[str, str | None]


@dataclass(frozen=True)
class Outlook:
    """`labels` and `unlike` have an entry for each row of the forecast."""

    forecast: Forecast
    unlike: Sequence[str]
    notices: Sequence[str]
    column: str | None = None
    labels: Sequence[str | None] = ()
    comparison: Comparison | None = None

    def write_tables(self, folder: Path) -> None:
        forecast, comparison = self.forecast, self.comparison
        tables = {"predictions.csv": forecast.predictions, "soh.csv": forecast.soh}
        if comparison:
            grouped = forecast.predictions.assign(group=self.labels, unlike_group=self.unlike)
            tables["predictions.csv"] = grouped
            tables |= zip(GROUP_FILES, (comparison.table, comparison.differences), strict=True)
        for name, table in tables.items():
            write_csv(folder / name, table.assign(weights=forecast.weights_version))
        for name, header in GROUP_FILES.items():
            # Left by an earlier forecast, it would pass for this one's.
            path = folder / name
            if name not in tables and path.is_file() and path.read_bytes().startswith(header):
                path.unlink()


def grouping_of(cells: Sequence[Cell], column: str) -> Grouping:
    header, labels = metadata_column(cells, column)
    labels = [" ".join((label or "").split()) or None for label in labels]
    check_group_count(column, labels)
    return Grouping(header, dict(zip((cell.cell_id for cell in cells), labels, strict=True)))


def outlook_of(forecast: Forecast, grouping: Grouping | None = None) -> Outlook:
    cells = forecast.cells
    if grouping is None:
        return Outlook(forecast, unlike_their_group(cells, [np.arange(len(cells))]), ())
    labels = [grouping.labels[cell.cell_id] for cell in cells]
    return Outlook(
        forecast,
        unlike_their_group(cells, rows_by_group(labels).values()),
        list(_notices(cells, grouping)),
        grouping.column,
        labels,
        compare_groups(lives_of(forecast), labels),
    )


def lives_of(forecast: Forecast) -> Lives:
    rows: pd.DataFrame = forecast.predictions
    ended, ages = rows["ended"].to_numpy(dtype=bool), rows["cycle"].to_numpy(dtype=float)
    return Lives.from_quantiles(forecast.life_quantiles, LEVELS, ended, ages)


def _notices(cells: Sequence[Cell], grouping: Grouping) -> Iterator[str]:
    """What makes the comparison less than fair."""
    column, labels = grouping.column, grouping.labels
    if names := [cell.cell_id for cell in cells if labels[cell.cell_id] is None]:
        have = counted(len(names), "cell has", "cells have")
        yield f"{have} no {column} and no part in the groups: {listed(names)}."
    answered = {cell.cell_id for cell in cells}
    if names := [f"{n} ({label})" for n, label in labels.items() if label and n not in answered]:
        yield f"The groups lack {counted(len(names), 'cell')} without a forecast: {listed(names)}."
    spellings = defaultdict(list)
    for name in rows_by_group(list(labels.values())):
        spellings[name.casefold()].append(repr(name))
    if alike := [" and ".join(names) for names in spellings.values() if names[1:]]:
        yield f"Groups whose names differ only in case are kept apart: {listed(alike)}."
    if len({cell.end_of_life_fraction for cell in cells if labels[cell.cell_id]}) > 1:
        yield (
            "The cells' lives end at different thresholds, so they do not compare. "
            "Give one threshold with --end-of-life."
        )
