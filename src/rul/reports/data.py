"""The data report of `rul prepare`: what was read, what was assumed, and what was left out."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.cells.kinds import KINDS, MEANINGS
from rul.readers.discovery.paths import Skipped
from rul.reports.figures import exploration, fade
from rul.reports.notes import assumed_nominal_notice, kinds_of_notes
from rul.reports.page import Section, write_page
from rul.wording import counted, listed

_LISTED = 12


def write_data_report(path: Path, cells: Sequence[Cell], skipped: Sequence[Skipped] = ()) -> None:
    ended = sum(cell.end_of_life is not None for cell in cells)
    sections = [
        _skipped_section(skipped),
        *_notes_sections(cells),
        _fade_section(cells),
        Section("Cells", tables=[exploration.cell_table(cells)]),
        *_kinds_sections(cells),
        _curves_section(cells),
        _exploration_section(cells, ended),
    ]
    write_page(
        path,
        "Data report",
        [section for section in sections if section is not None],
        subtitle=f"{counted(len(cells), 'cell')} with {counted(sum(map(len, cells)), 'cycle')}; "
        f"{ended:,} reached the end of life.",
        notices=_notices(cells, skipped),
    )


def _notices(cells: Sequence[Cell], skipped: Sequence[Skipped]) -> list[str]:
    notices = []
    if simulated := sum(cell.simulated for cell in cells):
        holds = counted(simulated, "cell holds", "cells hold")
        notices.append(f"{holds} simulated data, not measurements.")
    for status, what in (("failed", "failed suddenly"), ("removed", "left the test early")):
        if names := [cell.cell_id for cell in cells if cell.status == status]:
            notices.append(f"{counted(len(names), 'cell')} {what}: {listed(names, _LISTED)}.")
    if failed := sum(entry.failed for entry in skipped):
        notices.append(f"{counted(failed, 'input')} could not be read; see below.")
    return [*notices, *assumed_nominal_notice(cells)]


def _skipped_section(skipped: Sequence[Skipped]) -> Section | None:
    rows = [
        (entry.path, "error" if entry.failed else "passed over", _without_path(entry))
        for entry in sorted(skipped, key=lambda entry: not entry.failed)
    ]
    table = pd.DataFrame(rows, columns=["file", "outcome", "why"])
    return Section("Skipped", tables=[table]) if rows else None


def _without_path(entry: Skipped) -> str:
    return entry.reason.removeprefix(entry.path).lstrip(":, ")


def _notes_sections(cells: Sequence[Cell]) -> Iterator[Section]:
    kinds = kinds_of_notes(cells)
    if not kinds:
        return
    rows = [(len(names), listed(names, 2), note) for note, names in kinds]
    table = pd.DataFrame(rows, columns=["cells", "which", "note"])
    every = [(cell.cell_id, note) for cell in cells for note in cell.notes]
    folded = len(every) > len(kinds)
    text = "Each kind of note is shown once, for its first cell; the rarest come first."
    yield Section("Assumptions and findings", text * folded, tables=[table])
    if folded:
        table = pd.DataFrame(every, columns=["cell", "note"])
        yield Section("Every cell's own notes", tables=[table], folded=True)


def _fade_section(cells: Sequence[Cell]) -> Section:
    text = (
        "Life ends at the data's own label where there is one, else where the capacity goes under "
        "the threshold to stay, or collapses. The lines join the cycles that this is judged on. "
        "A triangle stands for a value off the scale; point at it for the value."
    )
    figures = [fade.fade_by_cell(cells)]
    if len(cells) > 1:
        figures.insert(0, fade.fade_overview(cells))
    if len(cells) > fade.MOST_IN_MENU:
        text += f" The menu has the first {fade.MOST_IN_MENU} cells."
    if len(cells) > fade.MOST_IN_OVERVIEW:
        text += f" The overview has {fade.MOST_IN_OVERVIEW:,} of the cells."
    return Section("Capacity fade", text, figures=figures)


def _kinds_sections(cells: Sequence[Cell]) -> Iterator[Section]:
    counts = pd.DataFrame([Counter(cell.kinds.tolist()) for cell in cells], dtype="Int64")
    counts = counts[[kind for kind in KINDS if kind in counts]]
    meanings = [f"{kind}: {MEANINGS[kind]}" for kind in counts]
    counts.insert(0, "cell", [cell.cell_id for cell in cells])
    yield Section(
        "Kinds of cycle",
        "Every cycle keeps its row and its number. Only those that measure the capacity in the "
        "same way are compared. To overrule a kind, give for example --kind 1-3=formation.",
        tables=[counts],
        points=meanings,
    )
    if rows := [row for cell in cells for row in _cycles_by_kind(cell)]:
        table = pd.DataFrame(rows, columns=["cell", "kind", "reason", "count", "cycles"])
        yield Section("Which cycles, and why", tables=[table], folded=len(cells) > _LISTED)


def _cycles_by_kind(cell: Cell) -> Iterator[tuple[str, str, str, int, str]]:
    """All but the ageing cycles that are compared."""
    rows = np.flatnonzero(~cell.comparable | (cell.kinds != "ageing"))
    if not len(rows):
        return
    kinds = cell.kinds[rows]
    reasons = np.where(cell.comparable[rows], "", cell.flag_reasons[rows])
    for kind, reason in dict.fromkeys(zip(kinds, reasons, strict=True)):
        alike = rows[(kinds == kind) & (reasons == reason)]
        runs = np.split(cell.cycle_numbers[alike], np.flatnonzero(np.diff(alike) > 1) + 1)
        spans = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
        why = "" if reason == kind else reason
        yield cell.cell_id, kind, why, len(alike), listed(spans, _LISTED)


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
        "Life is counted over the cells that reached it, the rest over usable cycles.",
        tables=[exploration.summary_statistics(cells)],
        figures=[figure for figure in figures if figure.data],
    )
