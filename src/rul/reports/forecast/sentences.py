"""The answer in sentences, for the top of the page and for the terminal."""

from collections.abc import Iterator, Mapping
from math import nan
from typing import Any

import pandas as pd

from rul.groups.comparison import Comparison, called
from rul.groups.outlook import Outlook
from rul.reports.notes import MOST_LINES, warning_lines
from rul.wording import counted, listed

Row = Mapping[Any, Any]

_MOST_VERDICTS = 3


def terminal_lines(outlook: Outlook) -> Iterator[str]:
    forecast = outlook.forecast
    rows = forecast.predictions
    yield from map(cell_answer, rows.head(MOST_LINES).to_dict("records"))
    if len(rows) > MOST_LINES:
        yield f"... and {counted(len(rows) - MOST_LINES, 'more cell')}, in predictions.csv"
    yield from warning_lines(rows["cell_id"], running_warnings(rows))
    if len(rows) > 1:
        yield ""
        yield _on_the_test(rows)
    yield from on_unlike_cells(outlook)
    if outlook.comparison:
        table = outlook.comparison.table
        if len(table) > 1:
            yield from map(_group_answer, table.head(MOST_LINES).to_dict("records"))
        if len(table) > MOST_LINES:
            yield f"... and {counted(len(table) - MOST_LINES, 'more group')}, in groups.csv"
        yield from _on_groups(outlook.comparison)
    for notice in (*outlook.notices, *forecast.notices):
        yield f"Note: {notice}"
    yield f"Ranges are 90% intervals. Weights: version {forecast.weights_version}"


def headlines(outlook: Outlook) -> list[str]:
    rows = outlook.forecast.predictions
    on_cells = _on_the_test(rows) if len(rows) > 1 else cell_answer(dict(rows.iloc[0])) + "."
    return [*(_on_groups(outlook.comparison) if outlook.comparison else ()), on_cells]


def cell_answer(row: Row) -> str:
    if row["ended"]:
        return f"{row['cell_id']}: ended at cycle {row['life_pred']:.0f}{_on(row, ', on ')}"
    left = round(row["rul_pred"])
    text = (
        f"{row['cell_id']} at cycle {row['cycle']}: about {left} cycle{'s' * (left != 1)} left, "
        f"{row['rul_low']:.0f} to {row['rul_high']:.0f}; ends near cycle {row['life_pred']:.0f}"
    )
    days = row.get("days_left", nan)
    return text + (
        _on(row, ", around ") or (f", in about {days_text(days)}" if pd.notna(days) else "")
    )


def running_warnings(rows: pd.DataFrame) -> pd.Series:
    """The warning of an ended cell only repeats that it has ended."""
    return rows["warning"].fillna("").where(~rows["ended"], "")


def on_unlike_cells(outlook: Outlook) -> list[str]:
    names = outlook.forecast.predictions["cell_id"]
    found = [(name, text) for name, text in zip(names, outlook.unlike, strict=True) if text]
    if len(found) < 2:
        return [f"{called(name, 'Cell')} {text}." for name, text in found]
    others = "their groups" if outlook.comparison else "the others"
    return [f"{len(found):,} cells fade unlike {others}: {listed([name for name, _ in found])}."]


def days_text(days: float) -> str:
    return counted(max(round(days), 1), "day")


def _on(row: Row, lead: str) -> str:
    return f"{lead}{row['end_date']:%Y-%m-%d}" if pd.notna(row.get("end_date")) else ""


def _on_the_test(rows: pd.DataFrame) -> str:
    running = rows[~rows["ended"]].sort_values("life_pred")
    if running.empty:
        first, last = rows["life_pred"].agg(["min", "max"])
        return f"All {len(rows):,} cells have ended, from cycle {first:.0f} to {last:.0f}."
    ended = len(rows) - len(running)
    first, last = (
        f"near cycle {row['life_pred']:.0f} ({row['life_low']:.0f} to {row['life_high']:.0f})"
        for row in running.iloc[[0, -1]].to_dict("records")
    )
    text = f"{ended:,} of {len(rows):,} cells {'has' if ended == 1 else 'have'} ended. "
    if len(running) == 1:
        text += f"The other should end {last}"
    elif ended:
        text += f"The next should end {first}, the last {last}"
    else:
        text = f"All {len(rows):,} cells are running. The first should end {first}, the last {last}"
    if "end_date" in running and running["end_date"].notna().all():
        return f"{text}; the test around {running['end_date'].max():%Y-%m-%d}."
    if "days_left" in running and running["days_left"].notna().all():
        return f"{text}; the test in about {days_text(running['days_left'].max())}."
    return f"{text}."


def _group_answer(row: Row) -> str:
    return (
        f"{row['group']} ({counted(row['cells'], 'cell')}, {row['ended']:,} ended): median life "
        f"{row['life_median']:.0f} cycles, {row['life_low']:.0f} to {row['life_high']:.0f}; nine "
        f"in ten reach {row['life_b10']:.0f}, {row['b10_low']:.0f} to {row['b10_high']:.0f}"
    )


def _on_groups(comparison: Comparison) -> Iterator[str]:
    table, pairs = comparison.table, comparison.differences
    if len(table) == 1:
        yield f"There is one group, {_group_answer(table.to_dict('records')[0])}."
    elif len(pairs) <= _MOST_VERDICTS:
        for row in pairs.to_dict("records"):
            names = f"{called(row['group_a'])} against {called(row['group_b'])}"
            yield f"{row['verdict']}." if pd.notna(row["longer"]) else f"{names}: {row['verdict']}."
    elif pairs["longer"].isna().all():
        reason = pairs["verdict"].str.extract("(.*? to tell)")[0].mode().iat[0]
        yield f"None of the {len(pairs):,} pairs of groups has a verdict: {reason}."
    else:
        wins = table["group"].map(pairs["longer"].value_counts())
        best = table.assign(wins=wins).nlargest(1, ["wins", "life_median"]).iloc[0]
        others = len(table) - 1
        beaten = "all" if best["wins"] == others else f"{best['wins']:.0f} of the"
        yield (
            f"{called(best['group'], 'Group')} lasts longer than {beaten} {others} other groups, "
            f"with a median life of {best['life_median']:.0f} cycles ({best['life_low']:.0f} to "
            f"{best['life_high']:.0f}). Of {len(pairs):,} pairs, {pairs['longer'].count():,} can "
            "be told apart."
        )
