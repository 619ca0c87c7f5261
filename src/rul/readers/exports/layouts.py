"""Which of a file's tables hold samples, which hold a row a cycle, and which hold neither."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from rul.cycling.trace import fill_forward
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.headers.inference import with_inferred
from rul.readers.exports.samples.sample_tables import holds_samples
from rul.readers.exports.summaries.blocks import Block, find_blocks
from rul.readers.exports.summaries.capacities import CAPACITIES
from rul.readers.exports.summaries.evidence import keeps_level
from rul.readers.exports.summaries.steps import holds_counter, holds_steps
from rul.readers.exports.summaries.storage import storage_refusal

Summary = list[Block]
_MIN_UNNUMBERED_ROWS = 3
_MAX_SCHEDULE_ROWS = 100  # a test's list of steps has a time, a voltage and a current too
_CORE = {"cycle", "step", "time", "voltage", "current", *CAPACITIES}


def sort_tables(tables: Sequence[Fields]) -> tuple[list[Fields], list[Summary]]:
    """The tables of samples, or else the summaries: one of the two lists is empty."""
    sampled: list[Fields] = []
    numbered: list[Summary] = []
    unnumbered: list[Summary] = []
    for fields in (_with_signals(fields) for fields in tables if not fields.lacking):
        if holds_samples(fields) and not _has_row_per_cycle(fields):
            sampled.append(fields)
        elif blocks := _summary(fields):
            (numbered if "cycle" in blocks[0].fields else unnumbered).append(blocks)
    is_long = any(len(fields.table) > _MAX_SCHEDULE_ROWS for fields in sampled)
    if is_long or (sampled and not numbered):
        return [sampled[at] for at in _like_the_longest(sampled)], []
    summaries = numbered or unnumbered
    if summaries[1:]:
        summaries = [
            blocks
            for blocks in summaries
            if not (holds_steps(blocks[0].fields) or holds_counter(blocks[0].fields))
        ] or summaries
    return [], [summaries[at] for at in _like_the_longest([own[0].fields for own in summaries])]


def _with_signals(fields: Fields) -> Fields:
    """With the time, voltage and current inferred, if the table may be one of samples."""
    if holds_samples(fields) or ("cycle" in fields and _repeated_share(fields) < 0.9):
        return fields
    timed = any(quantity in fields for quantity in ("time", "step_time", "date"))
    lacking = [name for name in ("voltage", "current") if name not in fields]
    return with_inferred(fields, lacking if timed else [*lacking, "time"]) or fields


def _summary(fields: Fields) -> Summary:
    if "cycle" not in fields.claims:
        fields = with_inferred(fields, ["cycle"]) or fields
    if not len(fields.table) or ("cycle" in fields.claims and "cycle" not in fields):
        return []
    blocks = find_blocks(fields)
    if not blocks or storage_refusal(fields):
        return []
    first = blocks[0].fields
    if "cycle" not in fields:
        return blocks if _could_be_cycles(blocks) else []
    has_signals = "voltage" in first or "current" in first
    return blocks if not has_signals or _has_row_per_cycle(first) or holds_counter(first) else []


def _has_row_per_cycle(fields: Fields) -> bool:
    """A summary may give a voltage and a current too, but samples repeat their cycle number."""
    if not any(quantity in fields for quantity in CAPACITIES):
        return False
    if "cycle" in fields:
        return _repeated_share(fields) < 0.1 or holds_steps(fields)
    return _both_counters_move(fields)


def _both_counters_move(fields: Fields) -> bool:
    """From one sample to the next, a cell is either charged or discharged."""
    if "capacity" not in fields or "charge_capacity" not in fields:
        return False
    counters = [fields.table.preview(fields.at(name)) for name in ("capacity", "charge_capacity")]
    moves = [np.diff(counter[:200]) != 0 for counter in counters if counter is not None]
    known = all(counter is not None and not np.isnan(counter[:2]).any() for counter in counters)
    return known and len(moves[0]) > 1 and bool(np.mean(moves[0] & moves[1]) > 0.9)


def _repeated_share(fields: Fields) -> float:
    """The share of rows that have the cycle number of the row before."""
    cycles = fields.table.preview(fields.at("cycle"))
    if cycles is None:
        cycles = fields.table.categories(fields.at("cycle"))[0]
    # A number may stand in its cycle's first row only, and a block may be shorter than others.
    cycles = fill_forward(cycles[: np.flatnonzero(cycles == cycles)[-1] + 1].astype(float))
    return float(np.mean(cycles[1:] == cycles[:-1]) if len(cycles) > 1 else holds_samples(fields))


def _could_be_cycles(blocks: Summary) -> bool:
    """Whether rows without a cycle number hold capacities of whole cycles, and no samples."""
    fields, at = blocks[0].fields, next(iter(blocks[0].cells))
    if _both_counters_move(fields):
        return True
    preview = fields.table.preview(at)
    sizes = np.empty(0) if preview is None else np.abs(preview[np.abs(preview) > 0])
    rows_a_cell = len(fields.table) / max(len(fields.cell_rows()), 1)
    if min(len(sizes), rows_a_cell) < _MIN_UNNUMBERED_ROWS:
        return False
    has_signals = "voltage" in fields or "current" in fields
    if has_signals:
        return keeps_level(np.sort(sizes)) and bool(np.mean(np.diff(sizes) == 0) <= 0.5)
    return keeps_level(sizes)


def _like_the_longest(tables: Sequence[Fields]) -> list[int]:
    """Of the tables below one another in a sheet, those with the longest one's quantities."""
    by_sheet = defaultdict(list)
    for at, fields in enumerate(tables):
        by_sheet[fields.table.sheet].append(at)
    kept = []
    for places in by_sheet.values():
        longest = max((tables[at] for at in places), key=lambda fields: len(fields.table))
        kept += [at for at in places if _CORE & {*tables[at].claims} == _CORE & {*longest.claims}]
    return kept
