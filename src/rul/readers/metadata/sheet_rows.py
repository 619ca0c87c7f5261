"""The values in each row of a sheet of cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rul.errors import RulError
from rul.readers.exports.cell_attributes import plain_attribute, read_attributes, read_metadata
from rul.readers.exports.headers.aliases import squash
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.options import ReadOptions
from rul.tabular import Table

# What `rul prepare` writes for its own use, in a cells.csv that may come back as a sheet.
_BOOKKEEPING = ("cyclelifesource", "gridstartv", "gridendv", "simulated", "formatversion", "notes")
_RANGES = {
    "nominal_capacity_ah": (np.inf, "nominal_capacity", "Give a positive number of Ah."),
    "end_of_life_fraction": (1, "end_of_life_fraction", "Give a share such as 0.8, or 80%."),
}


@dataclass
class Row:
    """`attributes` are arguments of `Cell`. The nominal capacity may lack its unit."""

    line: int
    attributes: dict[str, Any]
    metadata: dict[str, Any]
    lacks_unit: bool


def sheet_fields(table: Table) -> Fields:
    """With the headers that mean more in a sheet of cells than in a table of cycles."""
    fields, named = Fields(table, ReadOptions()), {}
    if "nominal_capacity" not in fields and "capacity" in fields:
        header = fields.header("capacity")
        if squash(header).startswith(("cap", "cellcap", "batterycap", "kap", "容量")):
            named["nominal_capacity"] = header
    for at, header in enumerate(table.names):
        if squash(header) in ("eol", "endoflife") and not table.is_empty(at):
            is_share = "%" in "".join(table.texts(at)) or _are_shares(table.numbers(at))
            quantity = "end_of_life_fraction" if is_share else "cycle_life"
            if quantity not in fields:
                named[quantity] = header
    table.notes += [
        f"{header} was taken for the {quantity.replace('_', ' ')}."
        for quantity, header in named.items()
    ]
    return Fields(table, ReadOptions(columns=named)) if named else fields


def read_rows(fields: Fields) -> list[Row]:
    table = fields.table
    attributes = read_attributes(fields)
    for name, (limit, quantity, remedy) in _RANGES.items():
        values = attributes.get(name, np.empty(0))
        if (wrong := np.flatnonzero((values <= 0) | (values >= limit))).size:
            raise RulError(
                f"{table.source}: {fields.header(quantity)} is "
                f"{table.texts(fields.at(quantity))[wrong[0]]} in line {table.lines[wrong[0]]}. "
                + remedy
            )
    keys = [squash(name) for name in table.names]
    ours = "formatversion" in keys
    if "cyclelifesource" in keys and "cycle_life" in attributes:
        derived = np.array(table.texts(keys.index("cyclelifesource"))) == "threshold"
        attributes["cycle_life"][derived] = np.nan
    places = [at for at, key in enumerate(keys) if not (ours and key in (*_BOOKKEEPING, "file"))]
    metadata = read_metadata(fields, places, list(np.arange(len(table))[:, None]))
    lacks_unit = np.zeros(len(table), dtype=bool)
    if "nominal_capacity" in fields and fields.unit("nominal_capacity") is None:
        texts = table.texts(fields.at("nominal_capacity"))
        lacks_unit = np.array([not text[-1:].isalpha() for text in texts])
    return [
        Row(
            int(table.lines[at]),
            {
                name: plain_attribute(name, values[at])
                for name, values in attributes.items()
                if values[at] == values[at]
            },
            metadata[at],
            bool(lacks_unit[at]),
        )
        for at in range(len(table))
    ]


def _are_shares(values: np.ndarray) -> bool:
    """An "end of life" of 0.8 or of 80 is a threshold; one of 812 is a cycle."""
    known = values[~np.isnan(values)]
    return bool((known < 1).all() or ((known < 100) & (known >= 50) & (known % 5 == 0)).all())
