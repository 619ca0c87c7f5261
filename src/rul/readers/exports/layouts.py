"""Which of a file's tables hold samples and which hold cycles, on ever weaker evidence."""

from collections.abc import Sequence
from dataclasses import replace

from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.headers.guesses import with_guesses
from rul.readers.exports.samples.sample_tables import holds_samples
from rul.readers.exports.summaries.capacities import CAPACITIES
from rul.readers.exports.summaries.per_cycle import (
    holds_cycles,
    holds_unnumbered_cycles,
    repeated_share,
)
from rul.readers.exports.summaries.steps import holds_steps
from rul.readers.exports.summaries.wide import are_measures_of_one_cell, cell_columns


def sort_sheets(sheets: Sequence[Fields]) -> tuple[list[Fields], list[Fields]]:
    """Those of samples and those of cycles. Columns are guessed only if nothing else is read."""
    complete = [_of_one_cell(_as_samples(fields)) for fields in sheets if not fields.lacking]
    summaries = [fields for fields in complete if holds_cycles(fields)]
    sampled = [fields for fields in complete if fields not in summaries and holds_samples(fields)]
    if sampled or summaries:
        if len(summaries) > 1:
            summaries = [fields for fields in summaries if not holds_steps(fields)] or summaries
        return sampled, summaries
    guessed = map(_as_summary, complete)
    return [], [f for f in guessed if holds_cycles(f) or holds_unnumbered_cycles(f)]


def _as_samples(fields: Fields) -> Fields:
    if holds_samples(fields) or ("cycle" in fields and repeated_share(fields) < 0.9):
        return fields
    timed = any(quantity in fields for quantity in ("time", "step_time", "date"))
    lacking = [name for name in ("voltage", "current") if name not in fields] + ["time"] * (
        not timed
    )
    return with_guesses(fields, lacking) or fields


def _as_summary(fields: Fields) -> Fields:
    if "cycle" not in fields.claims:
        fields = with_guesses(fields, ["cycle"]) or fields
    if any(quantity in fields.claims for quantity in CAPACITIES) or holds_cycles(fields):
        return fields
    return with_guesses(fields, ["capacity"]) or with_guesses(fields, ["soh"]) or fields


def _of_one_cell(fields: Fields) -> Fields:
    """Of several measures of one cell's capacity, the first is read."""
    if "cycle" not in fields or "capacity" in fields:
        return fields
    headers = [fields.table.names[at] for at in cell_columns(fields)]
    if len(headers) < 2 or not are_measures_of_one_cell(headers):
        return fields
    fields.table.notes.append(
        f"It has several measures of one capacity, and {headers[0]} was read. "
        "For another, give --column capacity=HEADER."
    )
    columns = {**fields.options.columns, "capacity": headers[0]}
    return Fields(fields.table, replace(fields.options, columns=columns))
