"""Tables with a row for each cycle: long ones with a cell column, or wide with a column a cell."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import columns
from rul.errors import RulError
from rul.readers.exports.headers.aliases import recognise, split_unit, squash
from rul.readers.exports.headers.fields import Fields, clean_name, without_repeat_number
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.sample_tables import holds_samples, read_states

_CAPACITIES = ("capacity", "specific_capacity", "soh")
_EXTRAS = {
    "charge_capacity": columns.CHARGE_CAPACITY,
    "resistance": columns.RESISTANCE,
    "temperature": columns.MEAN_TEMPERATURE,
    "discharge_time": columns.DISCHARGE_TIME,
    "charge_time": columns.CHARGE_TIME,
}
_NO_CELL = re.compile(
    r"effic|energ|volt|^temp|time|resist|imped|current|power|date|retention|ratio|unnamed|index"
    r"|^charg|^(ce|mean|average|avg|median|std|stdev|min|max|total|sum)(m?ah)?$|wh$|percent"
)
_LARGEST_AH = 400  # a capacity above this, without a unit, is in mAh
_HIGHEST_CYCLE = 10_000_000
_LINE = "line"


def holds_cycles(fields: Fields) -> bool:
    if "cycle" not in fields:
        return False
    if not any(quantity in fields for quantity in _CAPACITIES):
        return len(_cell_columns(fields)) > 1
    if "voltage" not in fields and "current" not in fields:
        return True
    # A summary may give a voltage and a current too; only samples repeat their cycle number.
    cycles = fields.table.categories(fields.at("cycle"))[0]
    repeats = np.mean(cycles[1:] == cycles[:-1]) if len(cycles) > 1 else holds_samples(fields)
    return bool(repeats < 0.1)


def read_cycle_pieces(fields: Fields) -> list[Piece]:
    wide = _cell_columns(fields)
    return _wide_pieces(fields, wide) if len(wide) > 1 else _long_pieces(fields)


def _long_pieces(fields: Fields) -> list[Piece]:
    table = fields.table
    quantity = next(quantity for quantity in _CAPACITIES if quantity in fields)
    cells = fields.cell_rows()
    rows = pd.DataFrame({_LINE: table.lines, columns.CYCLE: fields.values("cycle", strict=True)})
    rows[columns.CAPACITY], assumed_scale = _capacity(fields, quantity, fields.at(quantity))
    for extra, column in _EXTRAS.items():
        if (values := fields.measured(extra)) is not None:
            if fields.unit(extra) is None and extra == "charge_capacity":
                values = values * assumed_scale
            rows[column] = values
    if "flag" in fields:
        texts = table.texts(fields.at("flag"))
        rows[columns.FLAG] = [
            text if text.lower() not in ("0", "false", "ok") else "" for text in texts
        ]
    states = read_states(fields)
    wanted = np.ones(len(table), dtype=bool) if states is None else states < 0
    facts = _facts(fields, quantity, assumed_scale)

    pieces = []
    for name, at in (_one_spelling(cells, rows, table.notes) or {"": rows.index}).items():
        if (at := np.asarray(at)[wanted[at]]).size:
            piece = _piece(rows.iloc[at], name, fields)
            for fact, values in facts.items():
                known = values[at][~pd.isna(values[at])]
                if known.size:
                    piece.facts[fact] = int(known[0]) if fact == "cycle_life" else known[0]
            pieces.append(piece)
    return pieces


def _facts(fields: Fields, quantity: str, assumed_scale: float) -> dict[str, np.ndarray]:
    """Columns that repeat one of the cell's own attributes in each of its rows."""
    facts: dict[str, Any] = {}
    if quantity == "soh":
        facts["nominal_capacity_ah"] = np.full(len(fields.table), _nominal_of_soh(fields))
    elif "nominal_capacity" in fields:
        scale = assumed_scale if fields.unit("nominal_capacity") is None else 1
        facts["nominal_capacity_ah"] = fields.values("nominal_capacity", strict=True) * scale
    if "cycle_life" in fields:
        facts["cycle_life"] = fields.values("cycle_life", strict=True)
    if "split" in fields:
        texts = fields.table.texts(fields.at("split"))
        facts["split"] = np.array([text.lower() or None for text in texts], dtype=object)
    return facts


def _cell_columns(fields: Fields) -> dict[int, str]:
    """In a wide table, each column of capacities and its cell's name."""
    table = fields.table
    claims = fields.claims.get("capacity", [])
    alike = [at for match, at in claims if match.rank == claims[0][0].rank]
    headers = {squash(without_repeat_number(table.names[at])) for at in alike}
    if len(alike) > 1 and len(headers) == 1:
        # Blocks side by side, each with its cell's name somewhere above it.
        starts = [0, *(at + 1 for at in alike[:-1])]
        blocks = (table.above[start : at + 1] for start, at in zip(starts, alike, strict=True))
        names = [clean_name(next(filter(None, block), "")) for block in blocks]
        if len(set(names)) < len(names) or not all(names):
            names = [f"column {at + 1}" for at in alike]
        return dict(zip(alike, names, strict=True))
    if "cell" in fields or any(quantity in fields for quantity in (*_CAPACITIES, "current")):
        return {}
    found = {}
    for at, header in enumerate(table.names):
        known = len(squash(header)) > 2 and recognise(header)
        if header and not known and not _NO_CELL.search(squash(header)) and not table.is_empty(at):
            name = split_unit("capacity", header)[0]
            name = re.sub(r"(?i)(discharge[ _]?)?(capacity|\bcap\b)", "", name).strip(" _-:.")
            if re.match(r"[-\d.,]", "".join(table.texts(at))):
                found[at] = clean_name(name or header)
    return found


def _wide_pieces(fields: Fields, wide: dict[int, str]) -> list[Piece]:
    table = fields.table
    cycle_columns = sorted(at for _, at in fields.claims["cycle"])
    cycles = {at: fields.values("cycle", at, strict=True) for at in cycle_columns}
    capacities = {at: _capacity(fields, "capacity", at)[0] for at in wide}
    levels = [np.nanmax(values, initial=0) for values in capacities.values()]
    if "capacity" not in fields:
        if max(levels) > 5 * min(levels) and fields.unit("capacity", next(iter(wide))) is None:
            raise fields.not_understood()
        others = [name for at, name in enumerate(table.names) if at not in {*wide, *cycles}]
        but = f", but for {', '.join(filter(None, others))}" if any(others) else ""
        table.notes.append(f"Each column beside the cycle was read as one cell's capacity{but}.")
    pieces = []
    for at, name in wide.items():
        own = max((column for column in cycle_columns if column < at), default=cycle_columns[0])
        rows = pd.DataFrame(
            {_LINE: table.lines, columns.CYCLE: cycles[own], columns.CAPACITY: capacities[at]}
        ).dropna(subset=columns.CAPACITY)
        if len(rows):
            pieces.append(_piece(rows, name, fields))
    return pieces


def _nominal_of_soh(fields: Fields) -> float:
    return fields.options.nominal_capacity_ah or 1.0


def _capacity(fields: Fields, quantity: str, at: int) -> tuple[np.ndarray, float]:
    """The column in Ah, and the factor that was assumed for want of a unit."""
    table, nominal_ah = fields.table, fields.options.nominal_capacity_ah
    values = fields.values(quantity, at, strict=True)
    if (values < 0).sum() > (values > 0).sum():
        values = -values  # some cyclers count discharge downwards
    positive = values[values > 0]
    typical = float(np.median(positive)) if positive.size else 1.0
    header, scale = table.names[at], 1.0
    if quantity == "soh":
        values = values * _nominal_of_soh(fields) / (100 if typical > 5 else 1)
        note = (
            f"It gives {header} and no capacity; 100% was taken as {_nominal_of_soh(fields):g} Ah."
        )
    elif quantity == "specific_capacity":
        note = f"It gives {header} and no capacity; the capacities are those of one gram."
    elif fields.unit(quantity, at) is None:
        scale = 1e-3 if typical > (_LARGEST_AH if nominal_ah is None else 30 * nominal_ah) else 1
        note = (
            f"The capacity has no unit and was read in {'Ah' if scale == 1 else 'mAh'}. "
            "If that is wrong, give --unit capacity=UNIT."
        )
    else:
        return values, scale
    if note not in table.notes:
        table.notes.append(note)
    return values * scale, scale


def _one_spelling(
    cells: dict[str, np.ndarray], rows: pd.DataFrame, notes: list[str]
) -> dict[str, np.ndarray]:
    """Join "Alpha", "ALPHA" and "Alpha." unless they have a cycle in common."""
    spellings = defaultdict(list)
    for name in cells:
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    joined = {}
    for names in spellings.values():
        at = np.sort(np.concatenate([cells[name] for name in names]))
        if len(names) > 1 and rows[columns.CYCLE].iloc[at].is_unique:
            usual = max(names, key=lambda name: len(cells[name]))
            joined[usual] = at
            notes.append(f"{' and '.join(map(repr, names))} were taken for one cell.")
        else:
            joined |= {name: cells[name] for name in names}
    return joined


def _piece(rows: pd.DataFrame, name: str, fields: Fields) -> Piece:
    source, notes = fields.table.source, fields.table.notes.copy()
    unnumbered = np.isnan(rows[columns.CYCLE].to_numpy())
    if unnumbered.any():
        notes.append(
            f"{unnumbered.sum()} row(s) without a cycle number were left out, "
            f"the first in line {rows[_LINE][unnumbered].iloc[0]}."
        )
        rows = rows[~unnumbered]
    cycles = rows[columns.CYCLE].to_numpy()
    odd = (cycles != np.round(cycles)) | (cycles < 0) | (cycles > _HIGHEST_CYCLE)
    if odd.any():
        raise RulError(
            f"{source}: the cycle is {cycles[odd][0]:g} in line {rows[_LINE][odd].iloc[0]}. "
            f"Give whole numbers from 0 to {_HIGHEST_CYCLE:,}."
        )
    if not (np.diff(cycles) > 0).all():
        rows = _in_order(rows, name, source, notes)
    table = {column: rows[column].to_numpy() for column in rows.columns if column != _LINE}
    table[columns.CYCLE] = table[columns.CYCLE].astype(np.int64)
    return Piece(source, name, named_by_content=bool(name), cycles=pd.DataFrame(table), notes=notes)


def _in_order(rows: pd.DataFrame, name: str, source: str, notes: list[str]) -> pd.DataFrame:
    repeats = rows.duplicated([columns.CYCLE, columns.CAPACITY])
    if repeats.any():
        notes.append(f"{repeats.sum()} row(s) that repeat an earlier one were left out.")
    rows = rows[~repeats].sort_values(columns.CYCLE, kind="stable")
    twice = rows[rows.duplicated(columns.CYCLE, keep=False)]
    if len(twice):
        remedy = "" if name else ", or name the column of cells with --column cell=HEADER"
        raise RulError(
            f"{source}: cycle {twice[columns.CYCLE].iloc[0]:g}{name and f' of cell {name}'} has "
            f"two capacities, in lines {twice[_LINE].iloc[0]} and {twice[_LINE].iloc[1]}. "
            f"Give each cycle one row{remedy}."
        )
    return rows
