"""From the tables of one file, its sheets or sections, to the pieces of cells that they hold."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain, islice, product

from rul.errors import RulError
from rul.readers.exports.grouping import are_parts_of_one_cell, common_stem, group_pieces
from rul.readers.exports.headers.fields import Fields, clean_name
from rul.readers.exports.headers.labels import read_label
from rul.readers.exports.layouts import sort_tables
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.sample_tables import read_sample_pieces
from rul.readers.exports.summaries.capacities import CAPACITIES
from rul.readers.exports.summaries.evidence import are_proportional, is_efficiency_of, is_share_of
from rul.readers.exports.summaries.per_cycle import read_cycle_pieces
from rul.readers.exports.summaries.storage import NOT_FORECAST, storage_refusal
from rul.readers.exports.summaries.transposed import upright
from rul.tabular import Table
from rul.wording import listed

# Sheets that a cycler fills one after another when a test outgrows one.
_CONTINUED_SHEET = re.compile(
    r"(?i)(channel[_ -]?[\d-]*\d|detail(?:_\d+){3}|record(?:-tab)?)(_\d+| ?\(\d+\))?"
)
# Sheets that a cycler writes beside its records.
_AUXILIARY_SHEET = re.compile(
    r"(?i)stat(is|s)|info|summary|^(step|cycle|unit|test|log|idle|aux.*)s?([_\d-]{4,}|-tab)?$"
)
_NAMES_SHOWN = 30
# Runs of rows with these names may be no cells.
_UNSURE_NAME = re.compile(r"(?i)#\d+$|efficiency|retention|^ce$")
_SHEET = "sheet"


def pieces_of_tables(
    tables: Sequence[Table], source: str, stem: str, options: ReadOptions
) -> list[Piece]:
    """`stem` names a cell that neither a column nor a sheet does."""
    found = [Fields(upright(table), options) for table in tables]
    _take_units_from_preamble(found)
    sampled, summaries = sort_tables(found)
    if not sampled and not summaries:
        likeliest = max(found, key=lambda fields: (len(fields.table) > 3, len(fields.claims)))
        raise next(filter(None, map(storage_refusal, found)), None) or likeliest.not_understood()
    readable = sampled or [blocks[0].fields for blocks in summaries]
    used = _main_tables(readable)
    labels = _labels([readable[at] for at in used], stem)
    by_label = {}
    for at, label in zip(used, labels, strict=True):
        if sampled:
            by_label[label] = read_sample_pieces(sampled[at], label)
        else:
            by_label[label] = read_cycle_pieces(summaries[at], label)
    notes = _unread_notes(found, [readable[at].table for at in used], has_samples=bool(sampled))
    notes += [] if sampled else _drop_second_measures(by_label)
    pieces = [piece for own in by_label.values() for piece in own]
    if not pieces:
        raise RulError(f"{source}: it holds no full cycle. Give at least one discharge capacity.")
    for label, own in by_label.items():
        for piece in own:
            piece.name = piece.name or label
    if sum(map(bool, by_label.values())) > 1:
        notes += _name_across_sheets(by_label, stem, keep_apart=options.cell_per == "sheet")
    elif not pieces[0].named_by_content:
        pieces[0].name = stem
    for piece in pieces:
        piece.file = source
        piece.notes += notes
    return pieces


def _take_units_from_preamble(tables: Sequence[Fields]) -> None:
    """Neware's reports state their units once, in a table of their own above the data."""
    for at, fields in enumerate(tables):
        for earlier in tables[max(at - 2, 0) : at]:
            if earlier.table.sheet != fields.table.sheet or "cycle" in earlier.claims:
                continue
            units = (match.unit for match, _ in earlier.claims.get("capacity", ()) if match.unit)
            for unit, quantity in product(islice(units, 1), ("capacity", "charge_capacity")):
                if quantity in fields and fields.unit(quantity) is None:
                    fields.table.units[fields.at(quantity)] = unit.symbol


def _main_tables(tables: Sequence[Fields]) -> list[int]:
    """Without a cycler's auxiliary sheets, and without charges that have a sheet of their own."""
    labels = [read_label(fields.table.sheet or "") for fields in tables]
    has_discharges = any(label.direction < 0 for label in labels)
    usual = [fields.claims.keys() for fields in tables if not _is_auxiliary(fields.table)]
    kept = []
    for at, (fields, label) in enumerate(zip(tables, labels, strict=True)):
        # A sheet called "Test" is a cell if it is laid out like that called "Control".
        is_auxiliary = _is_auxiliary(fields.table) and usual and fields.claims.keys() not in usual
        if not is_auxiliary and not (has_discharges and label.direction > 0 and not label.name):
            kept.append(at)
    return kept or list(range(len(tables)))


def _is_auxiliary(table: Table) -> bool:
    return _AUXILIARY_SHEET.search(table.sheet or "") is not None


def _labels(tables: Sequence[Fields], stem: str) -> list[str]:
    """A distinct name for each table: its sheet's, and its title if the sheet has several."""
    if len(tables) == 1:
        return [stem]
    per_sheet = Counter(fields.table.sheet for fields in tables)
    labels: list[str] = []
    for fields in tables:
        table = fields.table
        label = clean_name(table.sheet or "")
        if per_sheet[table.sheet] > 1:
            line, title = min(table.headings.items())
            headers = [fields.header(quantity) for quantity in CAPACITIES if quantity in fields]
            title = title or read_label("".join(headers[:1])).name or f"line {line}"
            label = clean_name(f"{label} {title}" if len(per_sheet) > 1 else title)
            table.source += f", from line {line}"
        labels.append(f"{label} ({len(labels) + 1})" if label in labels else label)
    return labels


def _unread_notes(
    tables: Sequence[Fields], used: Sequence[Table], *, has_samples: bool
) -> list[str]:
    """Beside samples, a cycler's own summaries need no mention."""
    read = {(table.sheet, min(table.headings, default=0)) for table in used}
    sheets, unread, notes = {table.sheet for table in used}, [], []
    for fields in tables:
        table, line = fields.table, min(fields.table.headings, default=0)
        if (table.sheet, line) in read or not len(table):
            continue
        has_cycles = any(quantity in fields for quantity in ("cycle", *CAPACITIES))
        if _is_auxiliary(table) and (has_samples or not has_cycles):
            continue
        name = f"sheet {table.sheet}" if table.sheet else ""
        if table.sheet in sheets:
            name = f"the table in line {line}" + (name and f" of {name}")
        if storage_refusal(fields):
            notes.append(f"Left out: {name}, which is a storage test; {NOT_FORECAST}.")
        elif any(table.preview(at) is not None for at in range(len(table.names))):
            unread.append(name)
    if unread:
        notes.append(
            f"Not read: {listed(unread, _NAMES_SHOWN)}. "
            "To read one, save it as a file of its own; give a list of the cells as --cells FILE."
        )
    return notes


def _drop_second_measures(by_label: dict[str, list[Piece]]) -> list[str]:
    """Remove what is another piece's retention or efficiency, in a block or sheet of its own."""
    by_quantity, by_name = defaultdict(list), defaultdict(list)
    for piece in chain(*by_label.values()):
        by_quantity[piece.quantity].append(piece)
        by_name[piece.name].append(piece)

    def is_second(piece: Piece) -> bool:
        better = chain(*(by_quantity[q] for q in CAPACITIES[: CAPACITIES.index(piece.quantity)]))
        if any(are_proportional(piece.capacities_ah, other.capacities_ah) for other in better):
            return True
        others = [other for other in by_name[piece.name][:_NAMES_SHOWN] if other is not piece]
        if _UNSURE_NAME.search(piece.name):
            others = by_quantity[piece.quantity][:1]
        return bool(piece.name) and any(
            is_share_of(piece.capacities_ah, other.capacities_ah)
            or is_efficiency_of(piece.capacities_ah, other.capacities_ah)
            for other in others
        )

    dropped = []
    for label, pieces in by_label.items():
        seconds = [piece for piece in pieces if is_second(piece)]
        pieces[:] = [piece for piece in pieces if piece not in seconds]
        dropped += [f"{label} {piece.name}".strip() for piece in seconds]
    note = (
        "Left out as the retention or efficiency of a cell that was read: "
        f"{listed(dropped, _NAMES_SHOWN)}. To read one, save it as a file of its own."
    )
    return [note] if dropped else []


def _name_across_sheets(
    by_label: dict[str, list[Piece]], stem: str, *, keep_apart: bool
) -> list[str]:
    """Give the same name to the pieces of one cell, and only to them."""
    by_name: dict[str, list[Piece]] = defaultdict(list)
    unnamed: list[Piece] = []
    for own in by_label.values():
        for piece in own:
            (by_name[piece.name] if piece.named_by_content else unnamed).append(piece)
    same_named = [pieces for pieces in by_name.values() if pieces[1:]]
    apart = [pieces for pieces in same_named if keep_apart or not are_parts_of_one_cell(pieces)]
    for label, own in by_label.items():
        for piece in own:
            if piece.named_by_content and (apart or not same_named):
                piece.facts["metadata"] = {_SHEET: label} | piece.facts["metadata"]
    if apart:
        # Where one name starts afresh with each sheet, two that seem to run on do so by chance.
        renamed = set(chain(*(same_named if 2 * len(apart) >= len(same_named) else apart)))
        for label, own in by_label.items():
            for piece in renamed.intersection(own):
                piece.name = f"{label}/{piece.name}"
    if keep_apart:
        for piece in unnamed:
            piece.named_by_content = True
    elif unnamed:
        _name_sheets(unnamed, stem, beside_others=bool(by_name))
    note = (
        "The same name starts afresh in several sheets, so each sheet's cell was read as another "
        "one. If they are one cell, continue its cycle numbers from sheet to sheet."
    )
    return [note] if apart and not keep_apart else []


def _name_sheets(pieces: list[Piece], stem: str, *, beside_others: bool) -> None:
    """Sheets that continue one another take the workbook's name; others are a cell each."""
    matches = [_CONTINUED_SHEET.fullmatch(piece.name) for piece in pieces]
    if all(matches) and len({match and match[1] for match in matches}) == 1:
        groups = [(stem, pieces)]
    else:
        batches = defaultdict(list)
        for piece in pieces:
            piece.file = piece.source
            batches[common_stem(piece.name)].append(piece)
        groups = list(group_pieces(batches.values(), stem, in_folder=True))
    are_several = len(groups) > 1 or beside_others
    for name, members in groups:
        for piece in members:
            piece.name = name if are_several else stem
            piece.named_by_content = are_several
