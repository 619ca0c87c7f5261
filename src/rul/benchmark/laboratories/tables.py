"""What the benchmark of the laboratories writes."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from rul.benchmark.laboratories.scores import (
    GENERAL,
    by_laboratory,
    scored,
    summary,
    widenings_of,
    with_intervals,
)
from rul.benchmark.table import markdown_table
from rul.files import write_csv, write_json, write_text
from rul.forecasting.messages import NONE_ENDED, RUNNING_TEST

CALIBRATION = "calibration.json"
_SHARES = ("coverage", "least_coverage", "outlived", "died_early")
# The remaining life that was forecast, as a multiple of the age.
_REACHES = {"under a third": 1 / 3, "a third to twice": 2, "over twice": np.inf}


def write_tables(folder: Path, answers: pd.DataFrame, set_aside: Collection[str]) -> str:
    """Write laboratories.csv and laboratories.md, and return the first tables of the latter."""
    answers = pd.concat([answers, _with_none_ended(answers)], ignore_index=True)
    rows = scored(with_intervals(answers, set_aside))
    each = by_laboratory(rows)
    apart = each["laboratory"].isin(set_aside)
    tables = {"All laboratories": summary(each)}
    if apart.any() and not apart.all():
        tables["Laboratories set aside"] = summary(each[apart])
        tables["The other laboratories"] = summary(each[~apart])
    tables["By laboratory"] = summary(each, ["situation", "laboratory"]).drop(
        columns="least_coverage", errors="ignore"
    )
    tables["By age"] = summary(by_laboratory(rows, ["asked_at"]), ["situation", "asked_at"])
    if (general := rows[rows["model"] == GENERAL]).size:
        ahead = general["life_pred"] / general["asked_at"] - 1
        reach = pd.cut(ahead, [-np.inf, *_REACHES.values()], labels=list(_REACHES)).astype(str)
        reaches = by_laboratory(general.assign(reach=reach), ["reach"])
        tables["By forecast remaining life over age"] = summary(reaches, ["situation", "reach"])
        lower, upper = (tail.model_dump() for tail in widenings_of(answers))
        measured = [row.dropna().to_dict() for _, row in summary(each).round(4).iterrows()]
        calibration = {"widening": lower, "upper_widening": upper, "measured": measured}
        write_json(folder / "laboratories" / CALIBRATION, calibration)
    text = "\n".join(f"## {title}\n\n{_shown(table)}" for title, table in tables.items())
    write_csv(folder / "laboratories.csv", each)
    write_text(folder / "laboratories.md", text)
    return text.partition("## By laboratory")[0]


def _with_none_ended(rows: pd.DataFrame) -> pd.DataFrame:
    """Once more, the questions of a running test at whose age no cell had ended."""
    return rows[(rows["situation"] == RUNNING_TEST) & rows["none_ended"]].assign(
        situation=NONE_ENDED
    )


def _shown(table: pd.DataFrame) -> str:
    for name in table.select_dtypes("float"):
        form = "{:.0%}" if name in _SHARES else "{:.3f}" if "error" in name else "{:.2f}"
        table[name] = table[name].map(form.format, na_action="ignore")
    return markdown_table(table.fillna("").astype(str))
