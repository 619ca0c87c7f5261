"""Rows below a table that are no data: a cycler's footer, or the user's own sums."""

import numpy as np

from rul.tabular.layout import is_value, is_word
from rul.tabular.table import Table

_MAX_FOOTER_ROWS = 60
_PATTERN_ROWS = 3  # these rows above the footer show which columns hold numbers


def without_footer(table: Table) -> Table:
    """The table without closing rows that break the pattern of the rows above them.

    These are labelled rows, or a small block that stands apart and starts with words or a gap.
    """
    start = max(len(table) - _MAX_FOOTER_ROWS - _PATTERN_ROWS, 0)
    apart = np.diff(table.lines[start:], prepend=table.lines[start : start + 1]) > 1
    if len(table) <= _PATTERN_ROWS or (not apart.any() and _ends_like_data(table)):
        return table
    columns = [column[start:].to_pylist() for column in table.columns]
    numeric = [texts for texts in columns if sum(map(is_value, texts[:_PATTERN_ROWS])) > 1]
    if not numeric:
        return table
    key = numeric[0]
    labels = [next(filter(None, texts), "") for texts in zip(*columns, strict=True)]
    irregular = [
        any(map(is_word, texts)) or 2 * sum(map(is_value, texts)) <= len(texts)
        for texts in zip(*numeric, strict=True)
    ]
    for row in range(_PATTERN_ROWS, len(key)):
        is_labelled = is_word(labels[row]) and labels[row] not in labels[:row]
        if is_labelled and all(irregular[row:]):
            is_footer = True
        elif apart[row]:
            is_footer = not any(map(is_value, key[row:])) or any(is_word(t[row]) for t in numeric)
        else:
            is_footer = key is columns[0] and not any(map(is_value, key[row:]))
            is_footer = is_footer and any(map(is_word, labels[row:]))
        # Cells 1, 2 and "ref" share a column, but the label of a sum stands only once.
        names_a_cell = any(map(is_word, key[:row])) or labels[row + 1 : row + 2] == [labels[row]]
        if is_footer and not names_a_cell and not any(_counts_on(t[row - 1 :]) for t in numeric):
            kept = table.take(np.arange(start + row))
            kept.notes.append(
                f"The rows from line {table.lines[start + row]} on were taken for remarks or sums "
                "below the table, and left out."
            )
            return kept
    return table


def _ends_like_data(table: Table) -> bool:
    last, first = ([column[row].as_py() for column in table.columns] for row in (-1, 0))
    if is_value(last[0]):
        return True
    return list(map(is_value, last)) == list(map(is_value, first))


def _counts_on(texts: list[str]) -> bool:
    """Whether a column's numbers keep rising, as those of a longer table beside a short one do."""
    try:
        values = [float(text) for text in texts if is_value(text)]
    except ValueError:
        return False
    is_long = is_value(texts[0]) and len(values) > _PATTERN_ROWS + 1
    return is_long and bool(min(np.diff(values)) > 0)
