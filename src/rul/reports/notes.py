"""Notes and warnings on many cells, with each kind shown once."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from rul.cells import Cell
from rul.wording import counted

MOST_LINES = 20

# What differs from cell to cell in one kind of note: asides, quoted names, files and numbers.
_PARTICULARS = re.compile(
    r"\([^()]*\)(?:, as (?:is|are) .*)?|(?<!\w)'[^']*'|\S+\.[A-Za-z]\S*|\S*\d\S*"
)
_LISTS = re.compile(r"#(?:(?: and| to)? #)+")
_PLURALS = re.compile(r"(?<=# )(\w+?)s?\b(?: (?:is|are|was|were|has|have)\b)?")


class KindOfNote(NamedTuple):
    """`note` is that of the first of the cells."""

    note: str
    cell_ids: list[str]


def kinds_of_notes(cells: Iterable[Cell]) -> list[KindOfNote]:
    """The rarest first: a note on one cell in hundreds is the likeliest to be a fault."""
    kinds = _kinds((cell.cell_id, note) for cell in cells for note in cell.notes)
    return sorted(kinds, key=lambda kind: len(kind.cell_ids))


def assumed_nominal_notice(cells: Iterable[Cell]) -> list[str]:
    """The notice on an assumed nominal capacity, which affects every answer; else empty."""
    assumed = sum(1 for cell in cells if cell.first_capacity and not cell.first_capacity.rated_ah)
    text = (
        f"{counted(assumed, 'cell has', 'cells have')} an assumed nominal capacity, which the SOH "
        "and the end of life depend on. Give the rated one with --nominal-ah or --cells."
    )
    return [text] if assumed else []


def warning_lines(cell_ids: Iterable[str], warnings: Iterable[str]) -> Iterator[str]:
    """A line for each kind of warning. A cell's entry holds its warnings, joined by "; "."""
    pairs = zip(cell_ids, warnings, strict=True)
    kinds = _kinds((name, text) for name, joined in pairs for text in joined.split("; ") if text)
    for text, names in kinds[:MOST_LINES]:
        who = f"{len(names):,} cells, such as {names[0]}" if names[1:] else names[0]
        yield f"WARNING for {who}: {text}"
    if len(kinds) > MOST_LINES:
        yield f"... and {counted(len(kinds) - MOST_LINES, 'more warning')}, in predictions.csv"


def _kinds(notes: Iterable[tuple[str, str]]) -> list[KindOfNote]:
    patterns: dict[str, str] = {}
    kinds: dict[str, KindOfNote] = {}
    for cell_id, note in notes:
        if note not in patterns:
            patterns[note] = _PLURALS.sub(r"\1", _LISTS.sub("#", _PARTICULARS.sub("#", note)))
        holders = kinds.setdefault(patterns[note], KindOfNote(note, [])).cell_ids
        if holders[-1:] != [cell_id]:
            holders.append(cell_id)
    return list(kinds.values())
