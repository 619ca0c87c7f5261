"""Which files, or sheets, belong to one cell."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, pairwise
from typing import Any

import numpy as np

from rul.cells import columns
from rul.cycling.ordering import natural_order
from rul.readers.exports.pieces import Piece
from rul.readers.exports.summaries.evidence import SLIGHT_LOSS, fade_runs_on, starts_afresh

Group = tuple[str, list[Piece]]

# What tells one file of a cell from the next: a date, a part's number, a kind of table.
_PART = re.compile(
    r"(?:^|[\s_.(-]+)(?:"
    r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[t\s_-]?\d\d[-_.]?\d\d(?:[-_.]?\d\d)?)?"
    r"|(?:part|pt|wb|seg|segment|chunk|cont|week|day|cycles?|cyc)[\s_-]*\d+(?:(?:-|_|to)\d+)?"
    r"|cont(?:inued)?|copy|timeseries(?:_data)?|cycle_data|statistics?bycycle"
    r")\)?(?![^\W_])",
    re.IGNORECASE,
)
_CELL_MARK = re.compile(
    r"(?i)(?:cell|battery|batt?|sample|specimen|zelle|channel|(?<![a-z])ch)"
    r"(?!s(?![a-z\d]))[\s_#-]*(\d+|[a-z]\d*(?![a-z]))"
)


def common_stem(name: str) -> str:
    """The name without what tells one of a cell's files from the next."""
    return _PART.sub("", name).strip(" _.-")


def group_pieces(
    batches: Iterable[Sequence[Piece]], together: str, *, in_folder: bool
) -> Iterator[Group]:
    """The cells among pieces that lie side by side, each with its name.

    Once it is clear that there are several cells, each is yielded before the next is read.

    Args:
        batches: the pieces, those of one `common_stem` at a time.
        together: the name of their folder or workbook, for a cell that they all make up.
        in_folder: they were handed over as one folder, not one by one.
    """
    held: list[Group] = []
    named: dict[str, list[Piece]] = defaultdict(list)
    several = False
    for batch in batches:
        unnamed = [piece for piece in batch if not piece.named_by_content]
        for piece in batch:
            if piece.named_by_content:
                named[piece.name].append(piece)
        if unnamed:
            held += _split(common_stem(unnamed[0].name) or together, unnamed)
        # Only at powers of two, so that the work stays linear in the number of files.
        if not several and len(held) > 1 and len(held).bit_count() == 1:
            several = _are_several(held, complete=False)
        while several and held:
            yield held.pop(0)
    pieces = [piece for _, members in held for piece in members]
    if (
        len(held) > 1
        and not _are_several(held, complete=True)
        and _are_one(pieces, together, in_folder)
    ):
        held = [(together, pieces)]
    elif in_folder and len(held) == 1 and len({piece.file for piece in pieces}) > 1:
        is_distinctive = re.search(r"\d", held[0][0]) or _CELL_MARK.search(held[0][0])
        held = [(held[0][0] if is_distinctive else together, pieces)]
    yield from held
    for name, members in named.items():
        yield from _split(name, members)


def date_ranges(pieces: Sequence[Piece]) -> list[tuple[float, float]]:
    """Each piece's first and last moment; empty unless all have dates.

    Of day first and month first, the reading that fits all and keeps them closest is taken.
    """
    readings = [
        [piece.dates_s[reading] for piece in pieces]
        for reading in ("month first", "day first")
        if all(reading in piece.dates_s for piece in pieces)
    ]
    return min(readings, key=np.ptp, default=[])


def _split(name: str, pieces: list[Piece]) -> list[Group]:
    """Pieces of one stem or name: one cell if they can be, else a cell a file."""
    by_file: dict[str, list[Piece]] = defaultdict(list)
    for piece in pieces:
        by_file[piece.file].append(piece)
    if len(by_file) == 1:
        return [(name if len({p.name for p in pieces}) > 1 else pieces[0].name, pieces)]
    sampled = [piece for piece in pieces if piece.samples is not None] or pieces
    if date_ranges(sampled):
        are_parts = not _measured_at_once(sampled)
    else:
        are_parts = len(sampled) == 1 or len({p.name for p in sampled}) > 1 or _runs_on(sampled)
    if are_parts and not _starts_afresh(sampled):
        return [(name, pieces)]
    return [(members[0].name, members) for members in by_file.values()]


def _are_several(groups: Sequence[Group], *, complete: bool) -> bool:
    pieces = [piece for _, members in groups for piece in members]
    marks = {mark[1].casefold() for name, _ in groups if (mark := _CELL_MARK.search(name))}
    if len(marks) > 1 or len({piece.samples is None for piece in pieces}) > 1:
        return True
    if not complete and date_ranges(pieces):
        return _measured_at_once(pieces)  # the earliest file, with the new cell, may be yet to come
    return _measured_at_once(pieces) or _starts_afresh(pieces)


def _are_one(pieces: Sequence[Piece], folder: str, in_folder: bool) -> bool:
    if _runs_on(pieces):
        return True
    if pieces[0].cycles is not None and any(
        starts_afresh(earlier.capacities_ah, later.capacities_ah, least_loss=SLIGHT_LOSS / 4)
        for earlier, later in pairwise(_in_order(pieces))
    ):
        return False
    named_for_a_cell = _CELL_MARK.search(folder) is not None
    return in_folder and bool(named_for_a_cell or date_ranges(pieces) or _fade_runs_on(pieces))


def _in_order(pieces: Sequence[Piece]) -> list[Piece]:
    keys: Sequence[Any] = date_ranges(pieces) or [natural_order(piece.source) for piece in pieces]
    return [pieces[at] for at in sorted(range(len(pieces)), key=keys.__getitem__)]


def _measured_at_once(pieces: Sequence[Piece]) -> bool:
    dated = sorted(zip(date_ranges(pieces), pieces, strict=False), key=lambda pair: pair[0])
    return any(
        later[0] < earlier[1] and not _repeats(first, second)
        for (earlier, first), (later, second) in pairwise(dated)
    )


def _repeats(earlier: Piece, later: Piece) -> bool:
    """Whether the later one begins with measurements that the earlier one has."""
    if earlier.samples is None or later.samples is None:
        return False
    for start in np.flatnonzero(earlier.samples.time_s == later.samples.time_s[0])[:10]:
        count = min(len(earlier.samples) - start, len(later.samples))
        held, new = (
            earlier.samples.rows(slice(start, start + count)),
            later.samples.rows(slice(count)),
        )
        if all(
            np.allclose(getattr(held, name), getattr(new, name), 1e-7, 1e-8, equal_nan=True)
            for name in ("time_s", "voltage_v", "current_a")
        ):
            return True
    return False


def _runs_on(pieces: Sequence[Piece]) -> bool:
    """Whether the test time, or the cycle number, continues from each to the next."""
    for ranges in ([p.time_range_s for p in pieces], [p.cycle_range for p in pieces]):
        known = sorted(filter(None, ranges))
        longest = max((last - first for first, last in known), default=0)
        if len(known) == len(pieces) and all(
            later[0] > earlier[0] and 0 <= later[0] - earlier[1] <= max(longest / 10, 1)
            for earlier, later in pairwise(known)
        ):
            return True
    return False


def _starts_afresh(pieces: Sequence[Piece]) -> bool:
    """Whether a worn cell is followed by a new one, as on a channel that is used again."""
    new_ah = 0.0
    for earlier, later in pairwise(_in_order(pieces)):
        # The largest of a few, since single cycles dip.
        new_ah = max(new_ah, earlier.capacities_ah[:3].max(initial=0))
        worn_ah, next_ah = earlier.capacities_ah[-3:], later.capacities_ah[:3]
        is_jump = worn_ah.size == 3 and worn_ah.max() < 0.92 * new_ah < 0.95 * next_ah.max(
            initial=0
        )
        if is_jump and _counts_restart(earlier, later) and not _repeats(earlier, later):
            return True
    return False


def _counts_restart(earlier: Piece, later: Piece) -> bool:
    first, second = (piece.time_range_s or piece.cycle_range for piece in (earlier, later))
    return bool(first and second and first[0] < second[1] and second[0] < first[1])


def _fade_runs_on(pieces: Sequence[Piece]) -> bool:
    pairs = pairwise(_in_order(pieces))
    return all(fade_runs_on(earlier.capacities_ah, later.capacities_ah) for earlier, later in pairs)


def are_parts_of_one_cell(pieces: Sequence[Piece]) -> bool:
    """For sheets, or runs of rows. Cycles that start again need evidence to be joined."""
    if pieces[0].cycles is None:
        return not (_measured_at_once(pieces) or _starts_afresh(pieces))
    return not any(_overlap(*pair) for pair in combinations(pieces, 2)) or all(
        fade_runs_on(earlier.capacities_ah, later.capacities_ah) or _is_later(later, earlier)
        for earlier, later in pairwise(pieces)
    )


def _overlap(first: Piece, second: Piece) -> bool:
    """Whether they give the same stretch of cycles different capacities."""
    if first.cycles is None or second.cycles is None or not _counts_restart(first, second):
        return False
    both = first.cycles.merge(second.cycles, on=columns.CYCLE)
    same = both[f"{columns.CAPACITY}_x"] == both[f"{columns.CAPACITY}_y"]
    return 2 * int(same.sum()) <= len(both)


def _is_later(later: Piece, earlier: Piece) -> bool:
    """Whether the dates run on, and the capacity does not start afresh."""
    if later.cycles is None or earlier.cycles is None:
        return False
    if columns.DATE not in later.cycles or columns.DATE not in earlier.cycles:
        return False
    follows = later.cycles[columns.DATE].min() > earlier.cycles[columns.DATE].max()
    return follows and not starts_afresh(
        earlier.capacities_ah, later.capacities_ah, least_loss=SLIGHT_LOSS
    )
