"""The answer page: the answer and its chart, each cell, the groups, and what it all rests on."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from rul.groups.outlook import Outlook
from rul.reports.figures.fade import MOST_IN_OVERVIEW
from rul.reports.forecast import sentences
from rul.reports.forecast.chart import forecast_chart, last_cycle_shown
from rul.reports.forecast.groups import group_sections
from rul.reports.notes import assumed_nominal_notice, kinds_of_notes
from rul.reports.page import Entry, Finding, Section, interval_entries, write_page
from rul.wording import counted

_MEASURED_TITLES = {
    "general error": "error",
    "fleet error": "error of the fleet model",
    "mean_life error": "error of the mean life",
    "coverage": "coverage",
    "least coverage": "in the worst laboratory",
}


def write_forecast_report(
    path: Path, outlook: Outlook, unread: Sequence[str] = (), sheet_notes: Sequence[str] = ()
) -> None:
    forecast, missing = outlook.forecast, [*unread, *outlook.forecast.refusals]
    findings = [Finding(text) for text in sentences.headlines(outlook)]
    sections = [
        Section("", findings=findings, figures=[forecast_chart(outlook)]),
        _cells_section(outlook),
    ]
    if outlook.comparison and len(outlook.comparison.table):
        sections += group_sections(outlook.comparison)
    if missing:
        sections.append(Section("Not forecast", tables=[pd.DataFrame({"why": missing})]))
    notices = list(_notices(outlook, len(missing)))
    assumed = [text for text in (*_assumptions(outlook), *sheet_notes) if text not in notices]
    sections += [Section("What was assumed", points=assumed), _measured_section(forecast.measured)]
    by = f" by {outlook.column}" if outlook.column else ""
    write_page(
        path,
        "Forecast",
        sections,
        subtitle=f"{counted(len(forecast.cells), 'cell')}{by}. Ranges are 90% intervals. "
        f"Weights: version {forecast.weights_version}.",
        notices=notices,
    )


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
    remarks = zip(outlook.unlike, sentences.running_warnings(rows), strict=True)
    table = pd.DataFrame(
        {
            "cell": rows["cell_id"],
            "group": outlook.labels or None,
            "at cycle": rows["cycle"],
            "SOH": [Entry(f"{soh:.1%}", soh) if pd.notna(soh) else None for soh in rows["soh_now"]],
            "end of life (cycle)": [
                Entry(f"{'about' if runs else 'ended at'} {life:.0f}", life)
                for runs, life in zip(running, rows["life_pred"], strict=True)
            ],
            "90% interval": interval_entries(rows["life_low"].where(running), rows["life_high"]),
            "cycles left": rows["rul_pred"].where(running).round(),
            **_calendar_columns(rows),
            "references": rows["references"].where(running),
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
    if beyond := int((rows["life_pred"] > last_cycle_shown(rows)).sum()):
        texts.append(f"{counted(beyond, 'cell ends', 'cells end')} beyond the chart's right edge.")
    table = table.dropna(axis="columns", how="all")
    return Section("Each cell", " ".join(texts), tables=[table], picks=len(rows) > 1)


def _calendar_columns(rows: pd.DataFrame) -> dict[str, list[Entry | None]]:
    columns: dict[str, list[Entry | None]] = {}
    if "days_left" in rows:
        days = rows[["days_left", "days_low", "days_high"]].where(~rows["ended"], axis="index")
        columns["days left"] = [
            Entry(f"{left:.0f} ({low:.0f} to {high:.0f})", left) if pd.notna(left) else None
            for left, low, high in days.to_numpy()
        ]
    if "end_date" in rows:
        columns["end date"] = [
            Entry(f"{date:%Y-%m-%d}", date.toordinal()) if pd.notna(date) else None
            for date in rows["end_date"]
        ]
    return columns


def _measured_section(measured: pd.DataFrame) -> Section:
    title = "How far off this model has been"
    if measured.empty:
        return Section(title, "No error has been measured for these weights.")
    table = measured.rename(columns=_MEASURED_TITLES)
    for name in measured.columns.intersection(list(_MEASURED_TITLES)):
        table[_MEASURED_TITLES[name]] = [Entry(f"{share:.1%}", share) for share in measured[name]]
    return Section(
        title,
        "Measured in laboratories that were left out of its training. An error is the mean miss as "
        "a share of the true life. The coverage is how often the 90% interval held the true life. "
        "Your cells may be harder than those.",
        tables=[table.round(2)],
    )


def _assumptions(outlook: Outlook) -> Iterator[str]:
    forecast = outlook.forecast
    rows = forecast.predictions
    yield from forecast.notices
    if "days_left" in rows:
        yield "Days count from each cell's last record, at its recent pace and with no outage."
    bases = rows[~rows["ended"]].sort_values("references")["rests_on"].unique()
    if len(bases) == 1:
        yield f"Each forecast rests on {bases[0]}."
    elif len(bases):
        yield f"The least informed forecast rests on {bases[0]}; the best on {bases[-1]}."
    for note, names in kinds_of_notes(forecast.cells):
        others = f" Likewise for {counted(len(names) - 1, 'more cell')}." if names[1:] else ""
        yield f"{names[0]}: {note}{others}"
