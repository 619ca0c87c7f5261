"""`cells.csv`: a row a cell, with all that is known about it but its cycles."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rul.cells.cell import Cell
from rul.cells.notes import restore_notes
from rul.errors import RulError
from rul.files import unescape_formula, write_csv
from rul.tabular import read_tables
from rul.tabular.layout import could_end_a_table

FORMAT_VERSION = 1
_NUMBERS = (
    "nominal_capacity_ah",
    "cycle_life",
    "end_of_life_fraction",
    "grid_start_v",
    "grid_end_v",
    "format_version",
)
_TEXTS = ("cell_id", "split", "cycle_life_source", "simulated", "notes", "file")
_SPLITS = ("train", "val", "test", "primary_test", "secondary_test")
_READING_NOTES = ""  # the key of what reading a row assumed; no column has this name
_METADATA_PREFIX = "metadata."


def write_index(cells: Sequence[Cell], file_names: Sequence[str], path: Path) -> None:
    table = pd.DataFrame(
        {
            "cell_id": [_quote(cell.cell_id) for cell in cells],
            "nominal_capacity_ah": [cell.nominal_capacity_ah for cell in cells],
            "split": [cell.split and _quote(cell.split) for cell in cells],
            "cycle_life": pd.array([cell.end_of_life for cell in cells], dtype="Int64"),
            "cycle_life_source": [
                "threshold" if cell.cycle_life is None else "dataset" for cell in cells
            ],
            "end_of_life_fraction": [cell.end_of_life_fraction for cell in cells],
            "grid_start_v": [cell.grid_start_v for cell in cells],
            "grid_end_v": [cell.grid_end_v for cell in cells],
            "simulated": [bool(cell.simulated) for cell in cells],
            "file": file_names,
            "format_version": FORMAT_VERSION,
        }
    )
    for key in dict.fromkeys(key for cell in cells for key in cell.metadata):
        taken = _plain_name(key) in (*_NUMBERS, *_TEXTS) or key.startswith(_METADATA_PREFIX)
        values = [cell.metadata.get(key) for cell in cells]
        table[_quote(_METADATA_PREFIX + key if taken else key)] = _metadata_column(values)
    table["notes"] = [_to_json(cell.notes) if cell.notes else None for cell in cells]
    write_csv(path, table)


def read_index(path: Path) -> list[tuple[str, dict[str, Any]]]:
    """For each cell, the name of its file and the arguments of `Cell` but `cycles`."""
    rows = _read_rows(path)
    entries = [_entry(row, path) for row in rows]
    if not entries:
        raise RulError(f"{path}: it lists no cells. Give each cell a row.")
    cell_id, count = Counter(fields["cell_id"] for _, fields in entries).most_common(1)[0]
    if count > 1:
        raise RulError(f"{path}: cell {cell_id} has {count} rows. Give each cell one row.")
    return entries


def _read_rows(path: Path) -> list[dict[str, Any]]:
    """Each row's entries that are not empty: numbers where the format has them, else text."""
    table = read_tables(path, lambda row: len({*map(_plain_name, row)} & {*_NUMBERS, *_TEXTS}))[0]
    rows: list[dict[str, Any]] = [{} for _ in range(len(table))]
    names = [_column_name(header) for header in table.names]
    if "format_version" in names:
        _check_version(np.nanmax(table.numbers(names.index("format_version")), initial=1), path)
    for name in ("cell_id", "nominal_capacity_ah"):
        if names.count(name) != 1:
            raise RulError(
                f"{path}: it needs one column called {name}, and has {', '.join(table.names)}. "
                "Correct its header."
            )
    for at, name in enumerate(names):
        if name in _NUMBERS:
            values = table.numbers(at, "whole" if name == "cycle_life" else "below 1000")
            entries = ["" if np.isnan(value) else value for value in values.tolist()]
            if table.units[at].lower() not in ("", "-", "ah", "v"):
                raise RulError(f"{path}: {name} is in {table.units[at]}. Give plain numbers.")
        else:
            texts = (unescape_formula(text) for text in table.texts(at))
            # A file's name must stay as the file system has it.
            entries = [t if name == "file" else unicodedata.normalize("NFC", t) for t in texts]
        for row, entry in zip(rows, entries, strict=True):
            if name and entry != "":
                row[name] = entry
    if any("cut short" in note for note in table.notes):
        raise RulError(f"{path}: its last line is cut short. Complete it, or copy the file again.")
    for row in rows:
        row[_READING_NOTES] = table.notes + table.encoding_notes("".join(map(str, row.values())))
    return rows


def _check_version(version: float, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise RulError(
            f"{path}: it has format version {version:g}, and this version of rul reads up to "
            f"{FORMAT_VERSION}. Upgrade rul, or prepare the data again."
        )


def _column_name(header: str) -> str:
    name = _plain_name(header)
    return name if name in (*_NUMBERS, *_TEXTS) else _unquote(unescape_formula(header))


def _entry(row: dict[str, Any], path: Path) -> tuple[str, dict[str, Any]]:
    if "cell_id" not in row:
        raise RulError(f"{path}: a row has no cell_id. Name each cell.")
    cell_id = _unquote(row["cell_id"])
    where = f"{path}: cell {cell_id}"
    if "nominal_capacity_ah" not in row:
        raise RulError(f"{where} has no nominal_capacity_ah. Give it in Ah.")
    notes, first_capacity = restore_notes(_notes(row.get("notes", "[]")))
    fields = {
        "cell_id": cell_id,
        "split": _split_name(row["split"]) if "split" in row else None,
        "cycle_life": _own_label(row, where),
        "simulated": _truth(row.get("simulated", "false"), where),
        "notes": (*notes, *row[_READING_NOTES]),
        "first_capacity": first_capacity,
        "metadata": {
            name.removeprefix(_METADATA_PREFIX): _from_json(text)
            for name, text in row.items()
            if name not in (*_NUMBERS, *_TEXTS, _READING_NOTES)
        },
    }
    for name in ("nominal_capacity_ah", "end_of_life_fraction", "grid_start_v", "grid_end_v"):
        if name in row:
            fields[name] = row[name]
    file_name = row.get("file", f"{cell_id}.parquet")
    if re.search(r"[/\\\0]|^\w:", file_name):
        raise RulError(
            f"{where}: {file_name!r} is no plain file name. Put the cell's file beside "
            f"{path.name} and give its name in a column called file."
        )
    return file_name, fields


def _own_label(row: Mapping[str, Any], where: str) -> int | None:
    life = row.get("cycle_life")
    if life is None or row.get("cycle_life_source", "").lower() == "threshold":
        return None
    if life < 0 or life != round(life):
        raise RulError(
            f"{where} has a cycle_life of {life:g}. Give a whole number of cycles, "
            "or leave it empty for a cell that has not reached its end of life."
        )
    return int(life)


def _split_name(text: str) -> str:
    """Any spelling of "Primary test" is primary_test; other names stay as they are."""
    name = _plain_name(unicodedata.normalize("NFKC", text))
    return name if name in _SPLITS else _unquote(text)


def _truth(text: str, where: str) -> bool:
    if text.lower() in ("true", "yes", "1", "1.0"):
        return True
    if text.lower() in ("false", "no", "0", "0.0"):
        return False
    raise RulError(f"{where} has simulated = {text!r}. Write true or false.")


def _notes(text: str) -> tuple[str, ...]:
    notes = _from_json(text)
    return tuple(map(str, notes)) if isinstance(notes, list) else (text,)


def _plain_name(header: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", header.lower()))


def _metadata_column(values: Sequence[Any]) -> Any:
    values = [value.item() if isinstance(value, np.generic) else value for value in values]
    kinds = {type(value) for value in values if value is not None}
    if kinds in ({int}, {float}):
        return pd.array(values)
    return [value if value is None or _reads_back(value) else _to_json(value) for value in values]


def _reads_back(value: Any) -> bool:
    return isinstance(value, str) and _quote(value) == value == _from_json(value)


def _quote(text: str) -> str:
    """Text as it is, or as a JSON string where reading would trim or change it."""
    survives = text.isprintable() and text == text.strip() and text[:1] not in ('"', "")
    survives = survives and not could_end_a_table(text)
    return text if survives and unicodedata.is_normalized("NFC", text) else json.dumps(text)


def _unquote(text: str) -> str:
    return _from_json(text) if text.startswith('"') else text


def _to_json(value: Any) -> str:
    def plain(other: Any) -> Any:
        return other.tolist() if isinstance(other, np.ndarray | np.generic) else str(other)

    text = json.dumps(value, ensure_ascii=False, default=plain)
    return text if _quote(f"[{text}]")[0] == "[" else json.dumps(value, default=plain)


def _from_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text
