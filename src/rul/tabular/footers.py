"""What a table's owner has worked out below it."""

import re

import numpy as np

from rul.tabular.layout import is_value
from rul.tabular.table import Table

_MOST_ROWS = 40
_PATTERN_ROWS = 3


def without_sums_below(table: Table) -> Table:
    """The table without closing rows that break the pattern of a column of numbers above them.

    That is a labelled row, or a small block that stands apart and starts with words or a gap.
    """
    start = max(len(table) - _MOST_ROWS - _PATTERN_ROWS, 0)
    apart = np.diff(table.lines[start:], prepend=table.lines[start : start + 1]) > 1
    if len(table) <= _PATTERN_ROWS or (not apart.any() and is_value(_text(table, 0, -1))):
        return table
    rows = [[str(text or "") for text in column[start:].to_pylist()] for column in table.columns]
    numeric = [texts for texts in rows if sum(map(is_value, texts[:_PATTERN_ROWS])) > 1]
    if not numeric:
        return table
    key = numeric[0]
    for row in range(_PATTERN_ROWS, len(key)):
        worded = [_is_word(texts[row]) for texts in numeric]
        if apart[row]:
            is_aside = not any(map(is_value, key[row:])) or (
                any(worded) and not _carries_on(key, row)
            )
        else:
            is_aside = key is rows[0] and not any(map(is_value, key[row:]))
            is_aside = is_aside and any(_is_word(text) for texts in numeric for text in texts[row:])
        if is_aside and not (any(map(_is_word, key[:row])) or _names_a_cell(key[row:])):
            kept = table.take(np.arange(start + row))
            kept.notes.append(
                f"The rows from line {table.lines[start + row]} on were taken for remarks or sums "
                "below the table, and left out."
            )
            return kept
    return table


def _text(table: Table, at: int, row: int) -> str:
    return str(table.columns[at][row].as_py() or "")


def _is_word(text: str) -> bool:
    return not is_value(text) and re.search(r"[^\W\d]{2}", text) is not None and text != "NaN"


def _names_a_cell(texts: list[str]) -> bool:
    """Cells 1, 2 and "ref" share a column; a label of a sum stands once."""
    return len(texts) > 1 and texts[0] == texts[1] != ""


def _carries_on(key: list[str], row: int) -> bool:
    """Whether the block counts on from the table, as after a line that says "restarted"."""
    try:
        return float(key[-1]) > float(key[row - 1]) and len(key) - row > _PATTERN_ROWS
    except ValueError:
        return False
