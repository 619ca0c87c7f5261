"""One self-contained HTML page of sections, each with text, tables and figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader
from plotly.offline import get_plotlyjs

from rul.files import write_text


@dataclass(frozen=True)
class Section:
    """Text and table entries are escaped here; text inside figures goes through `style.plain`."""

    title: str
    text: str = ""
    tables: Sequence[pd.DataFrame] = ()
    figures: Sequence[go.Figure] = ()


def format_entry(value: Any) -> str:
    """A table entry for reading: three or four significant digits, nothing for a missing one."""
    if not pd.api.types.is_scalar(value):
        return str(value)
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)


def write_page(
    path: Path,
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    notices: Sequence[str] = (),
) -> None:
    """Write the page. `notices` stand in boxes at the top, where no reader can miss them."""
    environment = Environment(loader=PackageLoader("rul.reports"), autoescape=True)
    environment.filters["entry"] = format_entry
    environment.filters["script_json"] = _script_json
    page = environment.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        notices=notices,
        sections=sections,
        plotly_js=get_plotlyjs() if any(section.figures for section in sections) else "",
    )
    write_text(path, page)


def _script_json(figure: go.Figure) -> str:
    return figure.to_json().replace("<", "\\u003c")
