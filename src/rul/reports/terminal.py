"""What a run or an evaluation prints at its end."""

from pathlib import Path

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from rul.evaluation import summary
from rul.prediction.result import Result
from rul.reports.page import format_entry


def print_table(title: str, table: pd.DataFrame) -> None:
    shown = Table(
        title=title,
        title_justify="left",
        box=box.SIMPLE_HEAD,
        padding=(0, 0, 0, 1),
        show_edge=False,
    )
    for name, kind in table.dtypes.items():
        numeric = kind.kind in "iuf"
        # A heading breaks at its spaces, which keeps the table within 80 columns.
        heading = str(name).replace(" ", "\n", 1) if numeric else str(name)
        shown.add_column(heading, justify="right" if numeric else "left", overflow="fold")
    for row in table.itertuples(index=False):
        shown.add_row(*map(format_entry, row))
    Console(markup=False, highlight=False, emoji=False).print(shown, "")


def print_result(result: Result, report: Path) -> None:
    rul, soh = summary.rul_table(result.metrics), summary.soh_table(result.metrics)
    if len(rul):
        decimals = dict.fromkeys(rul, 1) | {"R²": 2, "interval coverage": 2}
        print_table(f"{result.title}: RUL error in cycles", rul.round(decimals))
    if len(soh):
        print_table(f"{result.title}: SOH error", soh.round(dict.fromkeys(soh, 5) | {"R²": 3}))
    for notice in result.notices:
        print(f"Note: {notice}")
    print(f"Report: {report.resolve()}")
