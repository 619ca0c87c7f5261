"""One self-contained HTML page of sections, each with text, tables and figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader
from plotly.offline import get_plotlyjs

from rul.files import write_text


@dataclass(frozen=True)
class Finding:
    """A sentence that stands out. `good` colours it: None is neither good nor bad news."""

    text: str
    good: bool | None = None


@dataclass(frozen=True)
class Entry:
    """A table entry that sorts by `value` whatever its text says, or is `marked` for attention."""

    text: str
    value: float | None = None
    marked: bool = False

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Section:
    """Text and table entries are escaped here; text inside figures goes through `style.plain`.

    Attributes:
        folded: closed until its title is clicked. Not for figures, which need a width to draw.
        picks: a click on a row of the first table shows that cell in the page's first figure.
    """

    title: str
    text: str = ""
    tables: Sequence[pd.DataFrame] = ()
    figures: Sequence[go.Figure] = ()
    findings: Sequence[Finding] = ()
    points: Sequence[str] = ()
    folded: bool = False
    picks: bool = False


def format_entry(value: Any) -> str:
    """A table entry for reading: three or four significant digits, nothing for a missing one."""
    if not pd.api.types.is_scalar(value):
        return str(value)
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)


def interval_entries(low: pd.Series, high: pd.Series, decimals: int = 0) -> list[Entry | None]:
    """As "350 to 480", sorted by the low end; nothing where that is missing."""
    return [
        None if pd.isna(least) else Entry(f"{least:.{decimals}f} to {most:.{decimals}f}", least)
        for least, most in zip(low, high, strict=True)
    ]


def write_page(path: Path, title: str, sections: Sequence[Section], **top: Any) -> None:
    write_text(path, page_html(title, sections, **top))


def page_html(
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    alarms: Sequence[str] = (),
    notices: Sequence[str] = (),
) -> str:
    """`alarms`, then `notices`, stand in boxes at the top, where no reader can miss them."""
    environment = Environment(loader=PackageLoader("rul.reports"), autoescape=True)
    environment.filters["table"] = _table_markup
    environment.filters["script_json"] = _script_json
    return environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        alarms=alarms,
        notices=notices,
        sections=sections,
        plotly_js=get_plotlyjs() if any(section.figures for section in sections) else "",
    )


def _table_markup(table: pd.DataFrame) -> str:
    """Built here because a template takes seconds over the entries of 10,000 cells."""
    heads, columns = [], []
    for name, column in table.items():
        numeric = column.dtype.kind in "iuf" or any(
            isinstance(entry, Entry) and entry.value is not None for entry in column
        )
        heads.append(f"<th{' class=number' * numeric} tabindex=0>{escape(str(name))}</th>")
        columns.append([_entry_markup(entry, numeric) for entry in column])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True))
    return f"<table><thead><tr>{''.join(heads)}</tr></thead><tbody>{rows}</tbody></table>"


def _entry_markup(entry: Any, numeric: bool) -> str:
    classes, value = ["number"] * numeric, ""
    if isinstance(entry, Entry):
        classes += ["marked"] * entry.marked
        value = "" if entry.value is None else f' data-value="{entry.value:.10g}"'
    named = f' class="{" ".join(classes)}"' if classes else ""
    return f"<td{named}{value}>{escape(format_entry(entry))}</td>"


def _script_json(figure: go.Figure) -> str:
    return figure.to_json().replace("<", "\\u003c")
