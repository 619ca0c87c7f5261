"""Finding one column of the cells' metadata by the name that a user types."""

from collections import Counter
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

from rul.cells import Cell
from rul.errors import RulError
from rul.readers.exports.cell_attributes import label_key
from rul.readers.exports.headers.aliases import squash
from rul.readers.exports.headers.recognition import recognise

_ATTRIBUTES = {
    "nominal_capacity": "nominal_capacity_ah",
    "end_of_life_fraction": "end_of_life_fraction",
    "split": "split",
}
_NAMES_SHOWN = 30


class MetadataColumn(NamedTuple):
    """`labels` has each cell's value as text, or None where the cell has none."""

    header: str
    labels: list[str | None]


def metadata_column(cells: Sequence[Cell], name: str) -> MetadataColumn:
    """Letter case, spaces and punctuation do not count, and "temp" finds "Temperature (°C)".

    Raises:
        RulError: if no cell has such a column; it lists those that there are.
    """
    keys = list(dict.fromkeys(key for cell in cells for key in cell.metadata))
    quantity = quantity_of(name)
    likenesses: list[Callable[[str], bool]] = [
        lambda key: squash(key) == squash(name) != "" or key == name,
        lambda key: quantity is not None and quantity_of(key) == quantity,
        lambda key: squash(key.partition("(")[0].partition("[")[0]) == squash(name) != "",
    ]
    for alike in likenesses:
        # Files of one test may spell a header differently, so each cell takes the first it has.
        if found := sorted(filter(alike, keys), key=lambda key: key != name):
            own = ([cell.metadata.get(key) for key in found] for cell in cells)
            labels = [next(filter(None, map(_label, values)), None) for values in own]
            return MetadataColumn(found[0], _in_one_spelling(labels))
    if attribute := _ATTRIBUTES.get(quantity or ""):
        labels = [_label(getattr(cell, attribute)) for cell in cells]
        if any(labels):
            return MetadataColumn(attribute, labels)
    spellings = {squash(key): key for key in keys}
    near = get_close_matches(squash(name), spellings, n=1)
    listed = ", ".join(keys[:_NAMES_SHOWN]) + ", ..." * (len(keys) > _NAMES_SHOWN)
    raise RulError(
        f"no cell has a column {name!r} with one value for the whole cell. "
        + (f"Did you mean {spellings[near[0]]!r}? " if near else "")
        + (f"Choose from {listed}, or add it" if keys else "Add it")
        + " to a sheet with a row a cell, and give that as --cells FILE."
    )


def _in_one_spelling(labels: list[str | None]) -> list[str | None]:
    """A stray "lfp" joins "LFP", but "a" may be another design than "A"."""
    usual: dict[str, str] = {}
    for label, _ in Counter(filter(None, labels)).most_common():
        usual.setdefault(label_key(label), label)
    return [usual[label_key(label)] if label and label[1:] else label for label in labels]


def quantity_of(header: str) -> str | None:
    match = recognise(header) if len(squash(header)) > 1 or header == "T" else None
    return match.quantity if match else None


def _label(value: Any) -> str | None:
    if isinstance(value, float):
        return None if value != value else f"{value:.12g}"
    return None if value is None else str(value) or None
