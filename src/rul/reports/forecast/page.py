"""The answer page: the answer and its chart, each cell, the groups, and what it all rests on."""

from collections.abc import Iterator, Sequence

import pandas as pd

from rul.forecasting.answers import Answers
from rul.groups.outlook import Outlook
from rul.reports.figures.fade import MOST_IN_OVERVIEW
from rul.reports.forecast import decisions, sentences
from rul.reports.forecast.chart import forecast_chart, last_cycle_shown
from rul.reports.forecast.groups import group_sections
from rul.reports.notes import assumed_nominal_notice, kinds_of_notes
from rul.reports.page import Entry, Finding, Section, interval_entries, page_html
from rul.wording import counted

_MEASURED_COLUMNS = {
    "general error": ("error", "{:.2f}"),
    "straight line error": ("error of a straight line", "{:.2f}"),
    "coverage": ("lives inside the 90% interval", "{:.0%}"),
    "least_coverage": ("in the worst laboratory", "{:.0%}"),
}


def forecast_page(
    outlook: Outlook,
    unread: Sequence[str] = (),
    sheet_notes: Sequence[str] = (),
    title: str = "Forecast",
) -> str:
    forecast, missing = outlook.forecast, [*unread, *outlook.forecast.refusals]
    text = [*sentences.on_steady_fade(forecast.predictions), *sentences.on_back_test(outlook)]
    findings, chart = sentences.headlines(outlook), forecast_chart(outlook)
    sections = [Section("", "\n".join(text), findings=findings, figures=[chart])]
    if outlook.verdicts and len(outlook.verdicts.groups):
        sections.append(decisions.spec_section(outlook.verdicts.groups))
    if outlook.use and any(outlook.use.curves):
        sections.append(decisions.use_section(outlook, outlook.use))
    sections.append(_cells_section(outlook))
    if outlook.comparison and len(outlook.comparison.table):
        sections += group_sections(outlook.comparison)
    if missing:
        sections.append(Section("Not forecast", tables=[pd.DataFrame({"why": missing})]))
    notices = list(dict.fromkeys(_notices(outlook, len(missing))))
    if assumed := [text for text in (*_assumptions(outlook), *sheet_notes) if text not in notices]:
        sections.append(Section("What was assumed", points=assumed))
    if len(forecast.measured):
        sections.append(_measured_section(forecast))
    subtitle = (
        f"{counted(len(forecast.cells), 'cell')}{f' by {outlook.column}' * bool(outlook.column)}."
    )
    if forecast.interval_level:
        subtitle += f" Ranges are {forecast.interval_level:.0%} intervals."
    if forecast.weights_version:
        subtitle += f" Weights: version {forecast.weights_version}."
    alarms = list(sentences.alarms(outlook))
    return page_html(title, sections, subtitle=subtitle, alarms=alarms, notices=notices)


def _notices(outlook: Outlook, missing: int) -> Iterator[str]:
    """Only what changes how the answer is to be read, since these stand above it."""
    cells, rows = outlook.forecast.cells, outlook.forecast.predictions
    if any(cell.simulated for cell in cells):
        yield "Simulated data: these figures say nothing about real cells."
    if missing:
        have = counted(missing, "cell or file has", "cells or files have")
        yield f"{have} no forecast; see below."
    yield from assumed_nominal_notice(cells)
    warnings = sentences.running_warnings(rows)
    if warned := int((warnings != "").sum()):
        carry = f"{counted(warned, 'forecast carries', 'forecasts carry')} a warning, in the table."
        yield f"Warning: {warnings.iat[0]}." if len(rows) == 1 else carry
    yield from outlook.notices


def _cells_section(outlook: Outlook) -> Section:
    rows = outlook.forecast.predictions.reset_index(drop=True)
    running = ~rows["ended"]
    absent = pd.Series(float("nan"), rows.index)
    records = rows.to_dict("records")
    remarks = zip(outlook.unlike, sentences.running_warnings(rows), strict=True)
    table = pd.DataFrame(
        {
            "cell": rows["cell_id"],
            "group": outlook.labels or None,
            "at cycle": rows["cycle"],
            "SOH": _percentages(rows["soh_now"]),
            "SOH as the model estimates it": _percentages(rows.get("soh_pred", absent)),
            "end of life (cycle)": list(map(_end_entry, records)),
            f"{outlook.forecast.interval_level or 0:.0%} interval": interval_entries(
                rows["life_low"].where(running), rows["life_high"]
            ),
            "if the fade stays steady": rows.get("life_if_steady", absent).where(running).round(),
            **(
                decisions.spec_columns(outlook.verdicts, rows["cell_id"])
                if outlook.verdicts
                else {}
            ),
            "cycles left": rows["rul_pred"].where(rows["status"] == "running").round(),
            **_calendar_columns(rows),
            "references": list(map(_references_entry, records)),
            "note": [
                Entry("; ".join(filter(None, texts)), marked=True) if any(texts) else None
                for texts in remarks
            ],
        }
    )
    texts = sentences.on_unlike_cells(outlook) if len(rows) > 1 else []
    if len(rows) > 1:
        texts.append("Click a heading to sort, or a row to find its cell in the chart.")
    if len(rows) > MOST_IN_OVERVIEW:
        texts.append(f"The chart has {MOST_IN_OVERVIEW:,} of the cells.")
    if beyond := int((rows["life_pred"] > last_cycle_shown(outlook)).sum()):
        texts.append(f"{counted(beyond, 'cell ends', 'cells end')} beyond the chart's right edge.")
    table = table.dropna(axis="columns", how="all")
    return Section("Each cell", " ".join(texts), tables=[table], picks=len(rows) > 1)


def _percentages(shares: pd.Series) -> list[Entry | None]:
    return [Entry(f"{share:.1%}", share) if pd.notna(share) else None for share in shares]


def _end_entry(row: decisions.Row) -> Entry | None:
    life = row["life_pred"]
    if pd.isna(life):
        return None
    how = {"running": "about", "removed": "removed; would end near"}.get(row["status"])
    how = "after" if row.get("never_crosses") else how or f"{row['status']} at"
    return Entry(f"{how} {life:.0f}", life, marked=row["status"] == "failed")


def _references_entry(row: decisions.Row) -> Entry | None:
    if row["ended"] or not row.get("references"):
        return None
    ended = row["ended_references"]
    return Entry(f"{ended:,} ended, {row['references'] - ended:,} running", ended)


def _range_below(row: decisions.Row) -> str:
    return "" if row["ended"] else sentences.date_range(row).replace(" ", "\n", 1)


def _calendar_columns(rows: pd.DataFrame) -> dict[str, list[Entry | None]]:
    columns: dict[str, list[Entry | None]] = {}
    if "days_left" in rows and "end_date" not in rows:
        days = rows[["days_left", "days_low", "days_high"]].where(~rows["ended"], axis="index")
        columns["days left"] = [
            Entry(f"{left:.0f}" + f" ({low:.0f} to {high:.0f})" * pd.notna(low), left)
            if pd.notna(left)
            else None
            for left, low, high in days.to_numpy()
        ]
    if "end_date" in rows:
        columns["end date"] = [
            Entry(f"{date:%Y-%m-%d}{_range_below(row)}", date.toordinal())
            if pd.notna(date := row["end_date"])
            else None
            for row in rows.to_dict("records")
        ]
    return columns


def _measured_section(forecast: Answers) -> Section:
    measured = forecast.measured
    own = measured["situation"] == forecast.situation
    names = measured["situation"].where(~own, measured["situation"] + " (your situation)")
    table = pd.DataFrame({"situation": list(map(Entry, names, [None] * len(own), own))})
    for name, (title, form) in _MEASURED_COLUMNS.items():
        if name in measured:
            table[title] = list(map(Entry, measured[name].map(form.format), measured[name], own))
    findings = [
        Finding(
            f"In your situation ({row['situation']}), the forecast life has been off by about "
            f"{row['general error']:.0%} on average, and {row['coverage']:.0%} of lives lay in "
            "the interval."
        )
        for row in measured[own].to_dict("records")
    ]
    return Section(
        "How far off this model has been",
        "Measured in laboratories that were left out of its training. The error is the mean of "
        "|ln(forecast life / true life)|, so 0.10 is about 10%. A reference is a cell of the same "
        "kind whose whole record was given. Your cells may be harder than those.",
        tables=[table],
        findings=findings,
    )


def _assumptions(outlook: Outlook) -> Iterator[str]:
    forecast = outlook.forecast
    rows = forecast.predictions
    yield from forecast.notices
    if "days_left" in rows:
        yield "Dates count from each cell's last record, at its recent pace and with no outage."
    running = rows[~rows["ended"]]
    bases = running.sort_values("references")["rests_on"].unique() if "rests_on" in rows else []
    if len(bases) == 1:
        yield f"Each forecast rests on {bases[0]}."
    elif len(bases):
        yield f"The least informed forecast rests on {bases[0]}; the best on {bases[-1]}."
    for note, names in kinds_of_notes(forecast.cells):
        others = f" Likewise for {counted(len(names) - 1, 'more cell')}." if names[1:] else ""
        yield f"{names[0]}: {note}{others}"
