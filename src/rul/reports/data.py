"""The data report of `rul prepare`: what was read, what was assumed, and what was left out."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rul.cells import Cell
from rul.readers.discovery.paths import Skipped
from rul.reports.figures import exploration
from rul.reports.page import Section, write_page

_LISTED = 12


def write_data_report(path: Path, cells: Sequence[Cell], skipped: Sequence[Skipped] = ()) -> None:
    ended = sum(cell.end_of_life is not None for cell in cells)
    sections = [
        _skipped_section(skipped),
        Section("Cells", tables=[exploration.cell_table(cells)]),
        _notes_section(cells),
        _fade_section(cells),
        _flags_section(cells),
        _curves_section(cells),
        _exploration_section(cells, ended),
    ]
    write_page(
        path,
        "Data report",
        [section for section in sections if section is not None],
        subtitle=f"{len(cells)} cell(s) with {sum(map(len, cells)):,} cycles; "
        f"{ended} reached the end of life.",
        notices=_notices(cells, skipped),
    )


def _notices(cells: Sequence[Cell], skipped: Sequence[Skipped]) -> list[str]:
    assumed = sum(any(n.startswith("No nominal capacity") for n in cell.notes) for cell in cells)
    counts = {
        "cell(s) hold simulated data, not measurements.": sum(cell.simulated for cell in cells),
        "input(s) could not be read; see below.": sum(entry.failed for entry in skipped),
        "cell(s) have an assumed nominal capacity, which their state of health and end of life "
        "rest on. Give the rated one with --nominal-ah.": assumed,
    }
    return [f"{count} {text}" for text, count in counts.items() if count]


def _skipped_section(skipped: Sequence[Skipped]) -> Section | None:
    rows = [
        (entry.path, "error" if entry.failed else "passed over", _without_path(entry))
        for entry in sorted(skipped, key=lambda entry: not entry.failed)
    ]
    table = pd.DataFrame(rows, columns=["file", "outcome", "why"])
    return Section("Skipped", tables=[table]) if rows else None


def _without_path(entry: Skipped) -> str:
    return entry.reason.removeprefix(entry.path).lstrip(":, ")


def _notes_section(cells: Sequence[Cell]) -> Section | None:
    holders = defaultdict(list)
    for cell in cells:
        for note in cell.notes:
            holders[note].append(cell.cell_id)
    rows = [(_listed(names), note) for note, names in holders.items()]
    table = pd.DataFrame(rows, columns=["cells", "note"])
    return Section("Assumptions and doubts", tables=[table]) if rows else None


def _fade_section(cells: Sequence[Cell]) -> Section:
    text = (
        "Life ends at the data's own label where there is one, else at the first cycle whose "
        "centred 11-cycle median is under the threshold."
    )
    figures = [exploration.fade_by_cell(cells)]
    if len(cells) > 1:
        figures.insert(0, exploration.fade_overview(cells))
        text += " The overview leaves flagged cycles out; the menu below it picks one cell."
    if len(cells) > exploration.MAX_CELLS_DRAWN:
        text += f" Only the first {exploration.MAX_CELLS_DRAWN} cells are drawn."
    return Section("Capacity fade", text, figures=figures)


def _flags_section(cells: Sequence[Cell]) -> Section:
    rows = []
    for cell in cells:
        if cell.flagged.any():
            reasons = exploration.flag_reasons(cell)
            for reason in dict.fromkeys(reasons[cell.flagged]):
                cycles = cell.cycle_numbers[reasons == reason]
                rows.append((cell.cell_id, reason, len(cycles), _listed(list(map(str, cycles)))))
    if not rows:
        return Section("Flagged cycles", "No cycle is flagged.")
    return Section(
        "Flagged cycles",
        "A flagged cycle keeps its row and its number. It is judged against earlier cycles only.",
        tables=[pd.DataFrame(rows, columns=["cell", "reason", "count", "cycles"])],
    )


def _curves_section(cells: Sequence[Cell]) -> Section:
    if any(map(exploration.has_curves, cells)):
        return Section("Curves by age", figures=[exploration.curves_by_age(cells)])
    return Section(
        "Curves by age", "There are no discharge curves; they come from sample-level files."
    )


def _exploration_section(cells: Sequence[Cell], ended: int) -> Section:
    figures = [exploration.life_histogram(cells)] if ended > 1 else []
    if sum((~cell.flagged).sum() for cell in cells) >= 10:
        figures += [exploration.correlation_figure(cells), exploration.pca_figure(cells)]
    return Section(
        "Statistics",
        "Life is counted over the cells that reached it, the rest over sound cycles.",
        tables=[exploration.summary_statistics(cells)],
        figures=[figure for figure in figures if figure.data],
    )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {more} more" if more > 0 else "")
