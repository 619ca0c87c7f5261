"""What a run or an evaluation prints at its end."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from rul.evaluation import summary
from rul.evaluation.verdict import verdicts
from rul.reports.page import Entry, format_entry

if TYPE_CHECKING:
    from rul.prediction.result import Result

_COVERAGE = "interval coverage"


def print_table(title: str, table: pd.DataFrame) -> None:
    shown = Table(
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 1),
        show_edge=False,
    )
    for name, kind in table.dtypes.items():
        numeric = kind.kind in "iuf" or name == _COVERAGE
        # A heading breaks at its spaces, which keeps the table within 80 columns.
        heading = str(name).replace(" ", "\n", 1) if numeric else str(name)
        shown.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*map(format_entry, row))
    Console(markup=False, highlight=False, emoji=False).print(shown, "")


def marked_rul_table(scores: Mapping[str, float]) -> pd.DataFrame:
    """The RUL scores, with a mark on each coverage that falls short of the promise."""
    table = summary.rul_table(scores)
    if _COVERAGE in table:
        entries = []
        for split, share in zip(table["split"], table[_COVERAGE], strict=True):
            short = summary.coverage_falls_short(scores, split)
            text = f"{share:.0%}" + (f" < {scores[summary.PROMISED]:.0%}" if short else "")
            entries.append(None if pd.isna(share) else Entry(text, share, marked=short))
        table[_COVERAGE] = entries
    return table


def print_result(result: "Result", report: Path) -> None:
    rul, soh = marked_rul_table(result.metrics), summary.soh_table(result.metrics)
    if len(rul):
        decimals = dict.fromkeys(rul, 1) | {"R²": 2}
        print_table(f"{result.title}: RUL error in cycles", rul.round(decimals))
    if len(soh):
        print_table(f"{result.title}: SOH error in % of nominal", soh.round(3))
    for verdict in verdicts(result.metrics, result.predictions):
        print(verdict.text)
    for notice in result.notices:
        print(f"Note: {notice}")
    print(f"Report: {report.resolve()}")
