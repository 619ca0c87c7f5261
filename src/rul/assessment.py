"""All that `rul forecast` gives, in Python."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from rul.cells import Cell
from rul.files import write_text
from rul.forecasting import cell_list
from rul.forecasting.forecaster import forecast_cells
from rul.groups.outlook import Outlook, grouping_of, outlook_of
from rul.groups.specification import specifications
from rul.groups.use import uses
from rul.output_folder import check_output_folder
from rul.reports.forecast.page import forecast_page
from rul.reports.forecast.sentences import terminal_lines

REPORT = "report.html"

Cells = Cell | Iterable[Cell]
Use = str | Mapping[str, float]


@dataclass(frozen=True, repr=False)
class Assessment:
    """Each table is the CSV file of that name; None if it was not asked for.

    `print` gives the answer in sentences, and a notebook shows the page.
    """

    predictions: pd.DataFrame
    soh: pd.DataFrame
    back_test: pd.DataFrame | None
    groups: pd.DataFrame | None
    differences: pd.DataFrame | None
    spec: pd.DataFrame | None
    spec_groups: pd.DataFrame | None
    use: pd.DataFrame | None
    refusals: Sequence[str]
    _outlook: Outlook = field(compare=False)

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the tables and report.html into `folder`. Returns the path of the page."""
        folder = Path(folder).expanduser()
        check_output_folder(folder, ())
        self._outlook.write_tables(folder)
        write_text(folder / REPORT, forecast_page(self._outlook))
        return folder / REPORT

    def __repr__(self) -> str:
        return "\n".join(terminal_lines(self._outlook))

    def _repr_html_(self) -> str:
        page = escape(forecast_page(self._outlook))
        return f'<iframe srcdoc="{page}" style="width: 100%; height: 900px; border: 0"></iframe>'


def assess(
    cells: Cells,
    like: Cells | None = None,
    by: str | Iterable[str] | None = None,
    spec: int | str | Iterable[int | str] = (),
    use: Use | Iterable[Use] = (),
    *,
    alone: bool = False,
    at_cycle: int | None = None,
) -> Assessment:
    """Forecast each cell, compare groups, judge specifications and estimate the life in use.

    Args:
        like: reference cells of the same kind.
        by: the columns whose values make the groups.
        spec: a cycle number, as 1000, or an SOH and a cycle, as "90%@500"; or several.
        use: conditions, as {"temperature_c": 25} or "temperature_c=25"; or several.
        alone: do not let `cells` inform one another.
        at_cycle: answer as if the records of `cells` ended at this cycle.

    Raises:
        RulError: for bad input, or if no cell can be answered. Single cells that cannot be
            answered are named in `refusals`.
    """
    asked, specs, conditions = cell_list(cells), specifications(_list(spec)), uses(_list(use))
    grouping = grouping_of(asked, _list(by))
    forecast = forecast_cells(asked, cell_list(like), alone=alone, at_cycle=at_cycle)
    outlook = outlook_of(forecast, grouping, specs, conditions)
    tables: dict[str, Any] = outlook.tables()
    return Assessment(**tables, refusals=forecast.refusals, _outlook=outlook)


def _list(given: Any) -> list[Any]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        return [] if given is None else [given]
    return list(given)
