"""The answer in sentences, for the top of the page and for the terminal."""

from collections.abc import Iterator
from math import inf, nan

import pandas as pd

from rul.forecasting.answers import may_be_failing
from rul.groups.comparison import Comparison, called
from rul.groups.outlook import Outlook
from rul.reports.forecast.decisions import Row, spec_findings, use_findings
from rul.reports.notes import MOST_LINES, warning_lines
from rul.reports.page import Finding
from rul.wording import counted, listed

_MOST_VERDICTS = 3
_MOST_NAMED = 6
# A forecast this much shorter or longer than the steady fade's life is explained.
_UNSTEADY_RATIO = 1.2


def terminal_lines(outlook: Outlook) -> Iterator[str]:
    forecast = outlook.forecast
    rows = forecast.predictions
    yield from (f"WARNING: {text}" for text in alarms(outlook))
    yield from map(cell_answer, rows.head(MOST_LINES).to_dict("records"))
    if len(rows) > MOST_LINES:
        yield f"... and {counted(len(rows) - MOST_LINES, 'more cell')}, in predictions.csv"
    yield from warning_lines(rows["cell_id"], running_warnings(rows))
    if len(rows) > 1:
        yield ""
        yield _on_the_test(rows)
    yield from on_steady_fade(rows)
    yield from on_unlike_cells(outlook)
    if outlook.comparison:
        table = outlook.comparison.table
        if len(table) > 1:
            yield from map(_group_answer, table.head(MOST_LINES).to_dict("records"))
        if len(table) > MOST_LINES:
            yield f"... and {counted(len(table) - MOST_LINES, 'more group')}, in groups.csv"
        yield from _on_groups(outlook.comparison)
    yield from (finding.text for finding in _decisions(outlook))
    yield from on_back_test(outlook)
    for notice in (*outlook.notices, *forecast.notices):
        yield f"Note: {notice}"
    yield f"Ranges are 90% intervals. Weights: version {forecast.weights_version}"


def alarms(outlook: Outlook) -> Iterator[str]:
    """What a reader must hear before any forecast."""
    rows = outlook.forecast.predictions
    failed = rows[rows["status"] == "failed"].sort_values("life_pred", kind="stable")
    if len(failed):
        ends = [f"{row.cell_id} at cycle {row.life_pred:.0f}" for row in failed.itertuples()]
        others = " The other cells' forecasts do not allow for such a failure."
        yield (
            f"{counted(len(failed), 'cell')} failed suddenly: {listed(ends, _MOST_NAMED)}."
            + others * (not rows["ended"].all())
        )
    if names := [cell.cell_id for cell in outlook.forecast.cells if may_be_failing(cell)]:
        yield (
            f"{counted(len(names), 'cell')} may be failing: the capacity of "
            f"{listed(names, _MOST_NAMED)} has just dropped, and it is too early to tell why."
        )
    if _back_test_failed(outlook):
        yield f"The model has not followed these cells so far. {_back_test_text(outlook)}"


def headlines(outlook: Outlook) -> list[Finding]:
    rows = outlook.forecast.predictions
    texts = [*_on_groups(outlook.comparison)] if outlook.comparison else []
    if len(rows) == 1:
        texts.append(cell_answer(dict(rows.iloc[0])) + ".")
    elif rows["life_pred"].notna().all():
        texts.append(_on_the_test(rows))
    return [*_decisions(outlook), *map(Finding, texts)]


def cell_answer(row: Row) -> str:
    name, life = row["cell_id"], row["life_pred"]
    if row["ended"]:
        how = "failed suddenly" if row["status"] == "failed" else "ended"
        date = f", on {row['end_date']:%Y-%m-%d}" if pd.notna(row.get("end_date")) else ""
        return f"{name}: {how} at cycle {life:.0f}{date}"
    if pd.isna(life):
        return f"{name} at cycle {row['cycle']}: SOH about {row.get('soh_pred', nan):.1%}"
    if row["status"] == "removed":
        return f"{name}: removed at cycle {row['cycle']}; it would have ended {_near(row)}"
    left = round(row["rul_pred"])
    about, ends = ("at least", "after") if row.get("never_crosses") else ("about", "near")
    span = f", {row['rul_low']:.0f} to {row['rul_high']:.0f}" if pd.notna(row["rul_low"]) else ""
    return (
        f"{name} at cycle {row['cycle']}: {about} {left} cycle{'s' * (left != 1)} left{span}; "
        f"ends {ends} cycle {life:.0f}{_when(row, ', ')}"
    )


def running_warnings(rows: pd.DataFrame) -> pd.Series:
    """The warning of an ended cell only repeats that it has ended."""
    return rows["warning"].fillna("").where(~rows["ended"], "")


def on_steady_fade(rows: pd.DataFrame) -> Iterator[str]:
    """Capacity alone cannot tell whether a knee will come, so both sides are told."""
    if "life_if_steady" not in rows:
        return
    running = rows[rows["status"] == "running"]
    ratios = running["life_if_steady"].fillna(inf) / running["life_pred"]
    for some, how, why in (
        (running[ratios > _UNSTEADY_RATIO], "shorter", "a knee, after which the fade speeds up"),
        (running[ratios < 1 / _UNSTEADY_RATIO], "longer", "the fade to slow down"),
    ):
        if len(some):
            who = some["cell_id"].iat[0] if len(some) == 1 else counted(len(some), "cell")
            end, forecast = some[["life_if_steady", "life_pred"]].fillna(inf).median()
            steady = f"would end {'near' if len(some) == 1 else 'around'} cycle {end:.0f}"
            yield (
                f"If the fade stayed steady, {who} {steady if end < inf else 'would never end'}. "
                f"The forecast of {forecast:.0f} is {how} because it expects {why}."
            )


def on_back_test(outlook: Outlook) -> list[str]:
    """Nothing if it stands among the alarms."""
    said = outlook.back_test is None or _back_test_failed(outlook)
    return [] if said else [_back_test_text(outlook)]


def on_unlike_cells(outlook: Outlook) -> list[str]:
    names = outlook.forecast.predictions["cell_id"]
    found = [(name, text) for name, text in zip(names, outlook.unlike, strict=True) if text]
    if len(found) < 2:
        return [f"{called(name, 'Cell')} {text}." for name, text in found]
    others = "their groups" if outlook.comparison else "the others"
    return [f"{len(found):,} cells fade unlike {others}: {listed([name for name, _ in found])}."]


def days_text(days: float) -> str:
    return counted(max(round(days), 1), "day")


def date_range(row: Row) -> str:
    """A date too far off to be named is left open."""
    low, high = row["end_date_low"], row["end_date_high"]
    if pd.isna(low) or pd.isna(high):
        return "" if pd.isna(low) else f" ({low:%Y-%m-%d} at the earliest)"
    return f" ({low:%Y-%m-%d} to {high:%Y-%m-%d})"


def _decisions(outlook: Outlook) -> Iterator[Finding]:
    yield from spec_findings(outlook.verdicts) if outlook.verdicts else ()
    yield from use_findings(outlook.use) if outlook.use else ()


def _back_test_failed(outlook: Outlook) -> bool:
    return outlook.back_test is not None and outlook.back_test["in_band"].mean() < 0.5


def _back_test_text(outlook: Outlook) -> str:
    rows = outlook.back_test
    assert rows is not None
    if len(rows) == 1:
        row = rows.iloc[0]
        return (
            f"Back-test: from cycle {row['from_cycle']}, the forecast for {row['cell_id']} at "
            f"cycle {row['cycle']} would have been {row['soh_pred']:.1%} SOH ({row['soh_low']:.1%} "
            f"to {row['soh_high']:.1%}). It had {row['soh_true']:.1%}, "
            f"{'inside' if row['in_band'] else 'outside'} that band."
        )
    misses = 100 * (rows["soh_pred"] - rows["soh_true"])
    side = "high" if misses.median() > 0 else "low"
    return (
        f"Back-test: forecast from half their age, {rows['in_band'].sum():,} of the {len(rows):,} "
        f"cells checked now lie in the band. The forecast SOH was typically off by "
        f"{misses.abs().median():.1f} percentage points, more often too {side}."
    )


def _when(row: Row, lead: str) -> str:
    if pd.notna(row.get("end_date")):
        return f"{lead}around {row['end_date']:%Y-%m-%d}{date_range(row)}"
    if pd.isna(days := row.get("days_left", nan)):
        return ""
    span = f" ({row['days_low']:.0f} to {row['days_high']:.0f})" * pd.notna(row["days_low"])
    return f"{lead}in about {days_text(days)}{span}"


def _near(row: Row) -> str:
    span = f" ({row['life_low']:.0f} to {row['life_high']:.0f})" * pd.notna(row["life_low"])
    return f"{'after' if row.get('never_crosses') else 'near'} cycle {row['life_pred']:.0f}{span}"


def _on_the_test(rows: pd.DataFrame) -> str:
    running = rows[rows["status"] == "running"].sort_values("life_pred")
    ended, removed = int(rows["ended"].sum()), rows["cell_id"][rows["status"] == "removed"]
    if ended == len(rows):
        first, last = rows["life_pred"].agg(["min", "max"])
        return f"All {len(rows):,} cells have ended, from cycle {first:.0f} to {last:.0f}."
    text = f"All {len(rows):,} cells are running. " * (len(running) == len(rows))
    text += f"{ended:,} of {len(rows):,} cells {'has' if ended == 1 else 'have'} ended. " * (
        ended > 0
    )
    if len(removed):
        text += (
            f"{counted(len(removed), 'cell was', 'cells were')} removed ({listed([*removed])}). "
        )
    if running.empty:
        return text.strip()
    first, last = map(_near, running.iloc[[0, -1]].to_dict("records"))
    if len(running) == 1:
        text += f"The other should end {last}"
    else:
        text += f"The {'next' if ended else 'first'} should end {first}, the last {last}"
    # The test is over when its last cell is.
    latest = running.filter(regex="^(days|end_date)").max(skipna=False).to_dict()
    return f"{text}{_when(latest, '. The test should be over ')}."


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
