"""What the benchmark of the laboratories writes."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from rul.benchmark.laboratories.scores import GENERAL, by_laboratory, scored, summary, widening_of
from rul.benchmark.table import markdown_table
from rul.files import write_csv, write_json, write_text

CALIBRATION = "calibration.json"


def write_tables(folder: Path, answers: pd.DataFrame, set_aside: Collection[str]) -> str:
    """Write laboratories.csv and laboratories.md, and return the latter."""
    rows = scored(answers, set_aside)
    each = by_laboratory(rows)
    apart = each["laboratory"].isin(set_aside)
    staged = by_laboratory(rows[~rows["situation"].str.startswith("running")], ["stage"])
    tables = {"All laboratories": summary(each)}
    if apart.any() and not apart.all():
        tables["Laboratories set aside"] = summary(each[apart])
        tables["The other laboratories"] = summary(each[~apart])
    tables["By stage of life"] = summary(staged, ["situation", "stage"])
    tables["By laboratory"] = summary(each, ["situation", "laboratory"]).drop(
        columns="least coverage", errors="ignore"
    )
    text = "\n".join(f"## {title}\n\n{_shown(table)}" for title, table in tables.items())
    write_csv(folder / "laboratories.csv", each)
    write_text(folder / "laboratories.md", text)
    if (answers["model"] == GENERAL).any():
        measured = [row.dropna().to_dict() for _, row in summary(each).round(4).iterrows()]
        calibration = {"widening": widening_of(answers).model_dump(), "measured": measured}
        write_json(folder / "laboratories" / CALIBRATION, calibration)
    return text.partition("## By stage")[0]


def _shown(table: pd.DataFrame) -> str:
    for name in table.select_dtypes("number"):
        form = "{:.2f}" if "width" in name else "{:.0%}" if "coverage" in name else "{:.1%}"
        table[name] = table[name].map(form.format, na_action="ignore")
    return markdown_table(table.fillna(""))
