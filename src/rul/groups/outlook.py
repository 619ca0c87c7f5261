"""A forecast together with what follows from it: all that `rul forecast` reports."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.files import write_csv
from rul.forecasting.answers import Answers
from rul.forecasting.back_test import back_test
from rul.forecasting.forecaster import LEVELS, Forecast
from rul.forecasting.messages import is_trained_threshold
from rul.groups.comparison import Comparison, check_group_count, compare_groups, rows_by_group
from rul.groups.conditions import mixed_conditions
from rul.groups.lives import LifeDistributions
from rul.groups.outliers import unlike_their_group
from rul.groups.specification import Specification, Verdicts, judge
from rul.groups.use import LifeInUse, Use, life_in_use
from rul.readers.metadata.lookup import metadata_column
from rul.wording import counted, listed

# The files that not every forecast has, with a part of each header by which it is known as ours.
OPTIONAL_FILES = {
    "back_test.csv": b",soh_high,in_band,",
    "groups.csv": b"group,cells,ended,",
    "differences.csv": b"group_a,group_b,",
    "spec.csv": b"cell_id,cycles,soh,pass_probability,",
    "spec_groups.csv": b"group,cycles,soh,pass_probability,",
    "use.csv": b",life_median,life_low,life_high,extrapolated,",
}
ALL_CELLS = "all cells"


@dataclass(frozen=True)
class Grouping:
    """`labels` has the values of `column`, which may name several, by cell id; None if lacking."""

    column: str
    labels: dict[str, str | None]


@dataclass(frozen=True)
class Outlook:
    """`labels` and `unlike` have an entry for each row of the forecast; `members` lists rows."""

    forecast: Answers
    unlike: Sequence[str]
    notices: Sequence[str] = ()
    column: str | None = None
    labels: Sequence[str | None] = ()
    members: dict[str, np.ndarray] = field(default_factory=dict)
    comparison: Comparison | None = None
    back_test: pd.DataFrame | None = None
    verdicts: Verdicts | None = None
    use: LifeInUse | None = None

    def tables(self) -> dict[str, pd.DataFrame | None]:
        forecast, comparison, verdicts = self.forecast, self.comparison, self.verdicts
        grouped = {"group": self.labels, "unlike_group": self.unlike} if comparison else {}
        tables = {
            "predictions": forecast.predictions.assign(**grouped),
            "soh": forecast.soh,
            "back_test": self.back_test,
            "groups": comparison.table if comparison else None,
            "differences": comparison.differences if comparison else None,
            "spec": verdicts.cells if verdicts else None,
            "spec_groups": verdicts.groups if verdicts and len(verdicts.groups) else None,
            "use": self.use.table if self.use else None,
        }
        return {
            name: None if table is None else table.assign(weights=forecast.weights_version)
            for name, table in tables.items()
        }

    def write_tables(self, folder: Path) -> None:
        for name, table in self.tables().items():
            path = folder / f"{name}.csv"
            if table is not None:
                write_csv(path, table)
            elif path.is_file() and OPTIONAL_FILES[path.name] in path.read_bytes().split(b"\n")[0]:
                # Left by an earlier forecast, it would pass for this one's.
                path.unlink()


def grouping_of(cells: Sequence[Cell], columns: Sequence[str]) -> Grouping | None:
    """With several columns, a group is each combination of their values."""
    found = dict(metadata_column(cells, column) for column in columns)
    if not found:
        return None
    tidy = ([" ".join((label or "").split()) for label in labels] for labels in found.values())
    labels = [" / ".join(own) if all(own) else None for own in zip(*tidy, strict=True)]
    check_group_count(" --by ".join(columns), labels)
    names = (cell.cell_id for cell in cells)
    return Grouping(" / ".join(found), dict(zip(names, labels, strict=True)))


def outlook_of(
    forecast: Forecast,
    grouping: Grouping | None = None,
    specs: Sequence[Specification] = (),
    uses: Sequence[Use] = (),
) -> Outlook:
    cells, everyone = forecast.cells, {ALL_CELLS: np.arange(len(forecast.cells))}
    labels = [grouping.labels[cell.cell_id] for cell in cells] if grouping else []
    members = rows_by_group(labels)
    use = life_in_use(cells, lives_of(forecast), uses, members) if uses else None
    notices = [*_notices(cells, grouping)] if grouping else []
    if grouping or specs:
        notices += mixed_conditions(cells, members if grouping else everyone)
    if any(spec.soh and not is_trained_threshold(spec.soh) for spec in specs):
        notices.append(
            "A specification lies outside the 60% to 95% SOH that the model was trained on. Rely "
            "on its measured verdicts only."
        )
    checked = back_test(forecast)
    return Outlook(
        forecast,
        unlike_their_group(cells, (members if grouping else everyone).values()),
        notices,
        grouping.column if grouping else None,
        labels,
        members,
        compare_groups(lives_of(forecast), labels) if grouping else None,
        checked if len(checked) else None,
        judge(forecast, specs, members if grouping or len(cells) < 2 else everyone)
        if specs
        else None,
        use,
    )


def lives_of(forecast: Forecast) -> LifeDistributions:
    rows: pd.DataFrame = forecast.predictions
    ended, ages = rows["ended"].to_numpy(dtype=bool), rows["cycle"].to_numpy(dtype=float)
    return LifeDistributions.from_quantiles(forecast.life_quantiles, LEVELS, ended, ages)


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
