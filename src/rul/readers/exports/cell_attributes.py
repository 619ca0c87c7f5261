"""Columns that say something of a whole cell: its nominal capacity, life, split and metadata."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from rul.errors import RulError
from rul.readers.exports.headers.aliases import squash
from rul.readers.exports.headers.fields import Fields, clean_name
from rul.readers.exports.pieces import Piece
from rul.tabular import numbers

CHEMISTRY = "chemistry"
TEMPERATURE = "temperature_c"
# A cell has these as attributes, so that they need no place in its metadata under the same name.
_OWN_NAMES = ("cellid", "nominalcapacityah", "endoflifefraction", "cyclelife", "split")
_NEVER_METADATA = (
    "cycle", "step", "capacity", "charge_capacity", "specific_capacity", "soh", "capacity_loss",
    "flag",
)  # fmt: skip
_SAMPLED = ("voltage", "current", "resistance", "date", "state")
_NUMBER = re.compile(r"[-+−(]?(?!0\d)\d[\d.,' ]*([eE][-+]?\d\d)?[-)]?")
_PLAIN_NUMBER = re.compile(r"-?(0\.[0-9]+|[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?)")
_PROBED_CELLS = 8
_PROBED_ROWS = 20
_MAX_LABELS = 100_000


def add_facts(
    pieces: Sequence[Piece], rows: Sequence[np.ndarray], fields: Fields, assumed_scale: float = 1
) -> None:
    """Fill each piece's `facts` from its `rows` of the table.

    `assumed_scale` is what a capacity without a unit was multiplied by.
    """
    if not pieces:
        return
    for fact, values in read_attributes(fields, assumed_scale).items():
        known = values == values
        for piece, at in zip(pieces, rows, strict=True):
            if (given := at[known[at]]).size:
                piece.facts[fact] = plain_attribute(fact, values[given[0]])
    sampled = pieces[0].samples is not None
    is_one_row = len(rows[0]) == 1  # then a constant time is no setting of the test
    measured = (*_NEVER_METADATA, *_SAMPLED * sampled, *("time", "step_time") * is_one_row)
    taken = {at for quantity in measured for _, at in fields.claims.get(quantity, ())}
    if pieces[0].named_by_content and len(fields.cell_columns) == 1:
        taken |= set(fields.cell_columns)
    places = [at for at in fields.matches if at not in taken]
    for piece, metadata in zip(pieces, read_metadata(fields, places, rows), strict=True):
        if sampled and metadata.get(TEMPERATURE) == 0:
            del metadata[TEMPERATURE]  # a sensor that was not connected
        piece.facts["metadata"] = metadata


def read_attributes(fields: Fields, assumed_scale: float = 1) -> dict[str, np.ndarray]:
    """For arguments of `Cell`, each row's value, or NaN."""
    found: dict[str, np.ndarray] = {}
    if "nominal_capacity" in fields:
        scale = assumed_scale if fields.unit("nominal_capacity") is None else 1
        nominal_ah = fields.values_in_any_unit("nominal_capacity") * scale
        found["nominal_capacity_ah"] = np.where(nominal_ah == 0, np.nan, nominal_ah)
    if "end_of_life_fraction" in fields:
        shares = fields.values_in_any_unit("end_of_life_fraction")
        shares = np.where(shares > 1, shares / 100, np.where(shares < 0.01, shares * 100, shares))
        found["end_of_life_fraction"] = shares.round(9)
    if "cycle_life" in fields:
        lives = fields.values("cycle_life", strict=True)
        found["cycle_life"] = np.where(lives > 0, lives, np.nan)  # 0 and -1 stand for "not yet"
    if "split" in fields:
        codes, texts = fields.table.categories(fields.at("split"))
        splits = ["_".join(text.lower().split()) or np.nan for text in texts]
        found["split"] = np.array(splits, dtype=object)[codes]
    return found


def plain_attribute(name: str, value: Any) -> Any:
    return value if name == "split" else round(value) if name == "cycle_life" else float(value)


def read_metadata(
    fields: Fields, places: Sequence[int], rows: Sequence[np.ndarray]
) -> list[dict[str, Any]]:
    """For each set of rows, those columns among `places` that have one value in it.

    A column keeps its header. Chemistry and temperature also get the names that models know.
    """
    table = fields.table
    found: list[dict[str, Any]] = [{} for _ in rows]
    places = [at for at in places if table.names[at] and squash(table.names[at]) not in _OWN_NAMES]
    constants = {at: own for at in places if (own := _constants(fields, at, rows))}
    for at, own in constants.items():
        values = _typed(fields, at, sorted(set(own.values())))
        for cell, row in own.items():
            found[cell].setdefault(clean_name(table.names[at]), values[row])
    for quantity, key in (("chemistry", CHEMISTRY), ("temperature", TEMPERATURE)):
        for _, at in reversed(fields.claims.get(quantity, ())):
            header = clean_name(table.names[at])
            for cell in constants.get(at, ()):
                value = found[cell][header]
                value = str(value) if key == CHEMISTRY else _celsius(value, fields, at)
                if value is not None:
                    found[cell][key] = value
    return found


def label_key(text: str) -> str:
    """The same for "Thin", "THIN" and "thin."."""
    return unicodedata.normalize("NFKC", clean_name(text)).casefold().rstrip(".")


def _constants(fields: Fields, at: int, rows: Sequence[np.ndarray]) -> dict[int, int]:
    """For each cell in which the column has one value, a row that holds it."""
    column = fields.table.columns[at]
    # Most columns vary at once, which a few rows show.
    longer = [own for own in rows[:: len(rows) // _PROBED_CELLS + 1] if len(own) > 1]
    probes = (own[:: len(own) // _PROBED_ROWS + 1].tolist() for own in longer)
    varying = sum(
        len({value for row in probe if (value := column[row].as_py()) == value} - {"", None}) > 2
        for probe in probes
    )
    if 2 * varying > len(longer):
        return {}
    codes, texts = fields.table.categories(at)
    if len(texts) > max(_MAX_LABELS, len(rows)):
        return {}
    filled = ~numbers.are_missing(texts)
    if len(texts) == 1:
        return dict.fromkeys(range(len(rows)), 0) if filled[0] else {}
    firsts = np.unique(codes, return_index=True)[1]
    spellings: dict[str, int] = {}
    alike = np.array([spellings.setdefault(label_key(text), at) for at, text in enumerate(texts)])
    found, varying = {}, 0
    for cell, own in enumerate(rows):
        held = codes[own]
        held = held[filled[held]]
        if held.size and (alike[held] == alike[held[0]]).all():
            found[cell] = int(firsts[held[0]])
        else:
            varying += bool(held.size)
    return found if len(found) >= varying else {}


def _typed(fields: Fields, at: int, rows: list[int]) -> dict[int, Any]:
    """Numbers where all are, and nothing is lost by it: "007" and "1.1" beside "1.10" are names."""
    table = fields.table
    texts = [clean_name(text) for text in table.texts(at, rows)]
    table.note(*table.encoding_notes("".join(texts)))
    values: list[Any] = texts
    if all(_NUMBER.fullmatch(unicodedata.normalize("NFKC", text)) for text in texts):
        with suppress(RulError):
            if all(map(_PLAIN_NUMBER.fullmatch, texts)):
                parsed = np.array(texts, dtype=float)
            else:
                parsed = table.take(np.array(rows), at).numbers(0)
            spellings = {text.removesuffix(".0") for text in texts}
            if len(set(parsed)) == len(spellings) and (np.abs(parsed) < 1e15).all():
                values = (parsed if (parsed % 1).any() else parsed.astype(int)).tolist()
    return dict(zip(rows, values, strict=True))


def _celsius(value: Any, fields: Fields, at: int) -> float | None:
    """None for what is no temperature, such as "room"."""
    text = unicodedata.normalize("NFKC", str(value)).replace(",", ".").replace("−", "-")
    typed = re.fullmatch(r"([-+]?\d+(?:\.\d+)?)(\D*)", text)
    if typed is None:
        return None
    try:
        unit = fields.typed_unit("temperature", typed[2], at)
    except RulError:
        return None
    return round(float(typed[1]) * unit.scale + unit.offset, 6) if unit else float(typed[1])


def agree_on_metadata(pieces: Sequence[Piece]) -> None:
    """Give each of one cell's pieces the metadata on which none of them disagrees."""
    agreed: dict[str, Any] = {}
    disputed = set()
    for piece in pieces:
        for key, value in piece.facts.get("metadata", {}).items():
            if agreed.setdefault(key, value) != value:
                disputed.add(key)
    facts = {fact: value for piece in pieces for fact, value in piece.facts.items()}
    facts["metadata"] = {key: value for key, value in agreed.items() if key not in disputed}
    for piece in pieces:
        piece.facts = facts
