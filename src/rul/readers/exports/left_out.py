"""Naming the columns of numbers that went into no cell, so that none is lost unnoticed."""

from collections.abc import Sequence

import numpy as np

from rul.readers.exports.headers.fields import Fields, clean_name
from rul.readers.exports.pieces import Piece
from rul.readers.exports.summaries.evidence import counts_up
from rul.wording import listed

_NAMES_SHOWN = 40


def note_left_out(
    pieces: Sequence[Piece], fields: Fields, used: set[int], remedy: str, *, with_empty: bool
) -> None:
    """`with_empty` names empty columns too, which in a wide table are cells not yet measured."""
    table, shown = fields.table, []
    in_metadata = {key for piece in pieces for key in piece.facts["metadata"]}
    for at, header in enumerate(table.names):
        if at in used or (header and clean_name(header) in in_metadata):
            continue
        if (preview := table.preview(at)) is None:
            is_series = with_empty and bool(header) and table.is_empty(at)
        else:  # without a header, a single number is a remark and a count is the row's index
            is_series = bool(header) or (np.isfinite(preview).sum() > 1 and not counts_up(preview))
        if is_series:
            reference = fields.reference(at)
            shown.append(header if reference == header else f"{header} [{reference}]".strip())
    if shown:
        note = f"Columns that were left out: {listed(shown, _NAMES_SHOWN)}. {remedy}"
        for piece in pieces:
            piece.notes.append(note)
