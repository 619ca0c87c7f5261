"""Which rows of a summary are one cell's, where no single column of cells says so."""

import re
import unicodedata
from collections import Counter, defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd

from rul.readers.exports.headers.aliases import squash
from rul.readers.exports.headers.fields import Fields, clean_name
from rul.readers.exports.summaries.evidence import (
    CLEAR_LOSS,
    SLIGHT_LOSS,
    fade_runs_on,
    keeps_level,
    starts_afresh,
)
from rul.wording import listed

CellRows = dict[str, np.ndarray]
# What may differ between cells. Other known quantities differ between the rows of one cell.
_NO_CONDITION = ("cell", "chemistry", "nominal_capacity", "cycle_life", "split")
_OF_A_CELL = (*_NO_CONDITION, "temperature")
_OF_A_TEST = (
    *_OF_A_CELL, "state", "discharge_rate", "discharge_current", "charge_current", "min_voltage",
    "max_voltage",
)  # fmt: skip
_PHASE = re.compile(r"formation|rpt|checkup|ratetest")
_MIN_UNNAMED_ROWS = 5  # fewer rows before a restart may be a cell's formation
_MAX_LABELS = 4
_NOISE_STEPS = 8  # median steps, beyond which a step is no noise
_REST_ROWS = 20  # within which a cell loses again what a rest gave back


def split_rows(
    fields: Fields,
    cells: CellRows,
    cycles: np.ndarray | None,
    capacity_ah: np.ndarray,
    moments: np.ndarray | None,
    *,
    is_stepwise: bool,
) -> CellRows:
    """`cells` split further, where a cycle number or a capacity starts afresh.

    Cells that nothing names are called #1, #2 and so on. `moments` are dates or test times.
    """
    rows = np.concatenate(list(cells.values()))
    cell_codes = np.repeat(np.arange(len(cells)), list(map(len, cells.values())))
    if cycles is not None:
        numbered = ~np.isnan(cycles[rows])
        rows, cell_codes = rows[numbered], cell_codes[numbered]
    within = np.diff(cell_codes) == 0
    if cycles is not None and (np.diff(cycles[rows])[within] <= 0).any():
        runs = [
            (cell, run)
            for cell, own in zip(
                np.unique(cell_codes), np.split(rows, np.flatnonzero(~within) + 1), strict=True
            )
            for run in _runs(own, cycles, capacity_ah, moments)
        ]
        if len(runs) > len(np.unique(cell_codes)):
            return _split_at_restarts(fields, cells, runs, capacity_ah)
        if is_stepwise or _runs_forwards(moments, rows):
            return cells
        if labels := _labels_of_interleaved(fields, rows, cell_codes, cycles, capacity_ah):
            return _by_labels(fields, cells, labels, "the cycle numbers repeat")
    if cycles is not None and "" not in cells:
        return cells
    # Through consecutive cycles, it is one cell's protocols that take turns.
    may_take_turns = cycles is None or 2 * np.sum(np.diff(cycles[rows]) == 1) < len(rows)
    if labels := _labels_of_jumps(fields, rows, cell_codes, capacity_ah, may_take_turns):
        return _by_labels(fields, cells, labels, "the capacity jumps where that changes")
    return (
        cells if is_stepwise or "" not in cells else _split_unlabelled(fields, cells, capacity_ah)
    )


def _runs(
    rows: np.ndarray, cycles: np.ndarray, capacity_ah: np.ndarray, moments: np.ndarray | None
) -> list[np.ndarray]:
    """One name's rows, cut where the cycle numbers restart for what may be another cell."""
    own = cycles[rows]
    falls = np.flatnonzero(np.diff(own) < 0) + 1
    if not falls.size:
        return [rows]
    early = max(own.min() + 1, np.quantile(own, 0.1))
    following = np.append(own, np.inf)[falls + 1]
    restarts = falls[
        (own[falls] <= early) & (following >= own[falls]) & (following <= own[falls - 1])
    ]
    if own[0] > early or len(falls) - len(restarts) > 0.02 * len(own):
        return [rows]  # they are merely out of order
    runs = [rows[: restarts[0]] if restarts.size else rows]
    for start, stop in pairwise([*restarts, len(rows)]):
        run, last = rows[start:stop], runs[-1]
        is_later = _runs_forwards(moments, np.append(last[-2:], run[:2]))
        is_fresh = starts_afresh(capacity_ah[last], capacity_ah[run], least_loss=CLEAR_LOSS)
        shared = min(len(run), len(last))
        is_copy = np.array_equal(capacity_ah[run[:shared]], capacity_ah[last[:shared]])
        if is_copy or (is_later and not is_fresh):
            runs[-1] = np.append(last, run)
        else:
            runs.append(run)
    return runs


def _runs_forwards(moments: np.ndarray | None, rows: np.ndarray) -> bool:
    return moments is not None and bool((moments[rows[1:]] > moments[rows[:-1]]).all())


def _split_at_restarts(
    fields: Fields, cells: CellRows, runs: list[tuple[int, np.ndarray]], capacity_ah: np.ndarray
) -> CellRows:
    """Left whole, and so refused later, if the runs may as well be the parts of one test."""
    table, names = fields.table, list(cells)
    firsts, middles = (np.array([run[len(run) * part // 2] for _, run in runs]) for part in (0, 1))
    steady = {
        at: codes[middles]
        for at, codes in _label_codes(fields, _OF_A_TEST).items()
        if all(np.mean(codes[run] == codes[run[len(run) // 2]]) > 0.9 for _, run in runs)
    }
    labels = _distinguishing(steady, np.array([cell for cell, _ in runs]), tolerated=len(runs))
    codes, texts = fields.labels(labels)
    own_names = [texts[code] for code in codes[middles]]
    if len(table.headings) > 1 and not labels:
        lines = sorted(table.headings)
        after = np.searchsorted(lines, np.append(0, table.lines)[firsts])
        own_names = [
            table.headings[lines[at]] if at < len(lines) and lines[at] < line else ""
            for at, line in zip(after, table.lines[firsts], strict=True)
        ]
    full = [clean_name(f"{names[o]} {own}") for (o, _), own in zip(runs, own_names, strict=True)]
    counts = Counter(full)
    pairs = [(a, b) for (cell, a), (other, b) in pairwise(runs) if cell == other]
    is_unnamed = len(counts) < len(runs)
    if (is_unnamed or pairs[1:]) and all(
        fade_runs_on(capacity_ah[a], capacity_ah[b]) for a, b in pairs
    ):
        return cells
    if is_unnamed and min(len(run) for pair in pairs for run in pair) < _MIN_UNNAMED_ROWS:
        return cells
    found, seen = {}, Counter[str]()
    for name, (_, run) in zip(full, runs, strict=True):
        seen[name] += 1
        found[f"{name} #{seen[name]}".strip() if counts[name] > 1 or not name else name] = run
    named = f", named by {_headers(fields, labels)}" if labels else ""
    table.note(
        f"The cycle numbers restart in line {table.lines[pairs[0][1][0]]}; each run of them was "
        f"read as a cell{named}. If that is wrong, name the cells with --column cell=HEADER, or "
        "continue one cell's cycle numbers."
    )
    return found


def _labels_of_interleaved(
    fields: Fields,
    rows: np.ndarray,
    cell_codes: np.ndarray,
    cycles: np.ndarray,
    capacity_ah: np.ndarray,
) -> list[int]:
    """The columns that give each cycle number one row, in a table that is sorted by cycle."""
    places = _combined(cell_codes, pd.factorize(cycles[rows])[0])
    distinct = ~pd.Series(_combined(places, pd.factorize(capacity_ah[rows])[0] + 1)).duplicated()
    rows, places = rows[distinct], places[distinct]
    sizes = capacity_ah[rows][capacity_ah[rows] > 0]
    if _repeats(places) < 0.1 * len(rows) or not sizes.size or not keeps_level(np.sort(sizes)):
        return []
    codes = {at: own[rows] for at, own in _label_codes(fields, _OF_A_CELL).items()}
    return _distinguishing(codes, places, tolerated=len(rows) // 100)


def _labels_of_jumps(
    fields: Fields,
    rows: np.ndarray,
    cell_codes: np.ndarray,
    capacity_ah: np.ndarray,
    may_take_turns: bool,
) -> list[int]:
    """The columns at whose changes the capacity jumps, although no cycle number repeats."""
    if not any(match is None or match.quantity in _OF_A_TEST for match in fields.matches.values()):
        return []
    own_ah = capacity_ah[rows]
    steps_ah = np.diff(own_ah)
    shares = np.abs(steps_ah[own_ah[1:] > 0] / own_ah[1:][own_ah[1:] > 0])
    noise = 4 * np.median(shares[shares >= 0]) if (shares >= 0).any() else 1
    # Cycle numbers that run on speak for one cell: more loss must be undone, and not by a rest.
    least_loss, rest = (max(noise, SLIGHT_LOSS), _REST_ROWS) if "cycle" in fields else (noise, 0)
    if not (may_take_turns or (steps_ah > least_loss / 2 * own_ah[1:]).any()):
        return []
    found = []
    for at, codes in _label_codes(fields, _OF_A_TEST if may_take_turns else _NO_CONDITION).items():
        changes = np.flatnonzero(np.diff(_combined(cell_codes, codes[rows]))) + 1
        if 3 * len(changes) < len(rows):
            pairs = zip(changes, pairwise(np.split(own_ah, changes)), strict=True)
            fresh = [
                starts_afresh(
                    worn_ah, next_ah[min(rest, len(next_ah) // 3) :], least_loss=least_loss
                )
                for row, (worn_ah, next_ah) in pairs
                if cell_codes[row] == cell_codes[row - 1]
            ]
            found += [at] * (2 * sum(fresh) >= len(fresh) > 0)
        elif may_take_turns and fields.matches[at] is None and len(rows) > 2 * _MIN_UNNAMED_ROWS:
            order = np.argsort(codes[rows], kind="stable")
            own_steps_ah = np.diff(own_ah[order])[np.diff(codes[rows][order]) == 0]
            if np.nanmedian(np.abs(own_steps_ah)) < np.nanmedian(np.abs(steps_ah)) / 2:
                found += [at] * (fields.table.preview(at) is None)
    whole = _combined(cell_codes, fields.labels(found)[0][rows])
    firsts = np.unique(whole, return_index=True)[1]
    of_firsts = {at: fields.labels([at])[0][rows][firsts] for at in found}
    return _distinguishing(of_firsts, cell_codes[firsts], tolerated=0)


def _split_unlabelled(fields: Fields, cells: CellRows, capacity_ah: np.ndarray) -> CellRows:
    """Cut where the capacity starts afresh. Where cycle numbers run on, there is only a note."""
    rows = cells[""][capacity_ah[cells[""]] > 0]
    if not (firsts := rows[_fresh_starts(capacity_ah[rows], is_numbered="cycle" in fields)]).size:
        return cells
    finding = f"The capacity starts afresh in line {fields.table.lines[firsts[0]]}"
    if "cycle" in fields:
        fields.table.note(f"{finding}. If another cell begins there, add a column of cells.")
        return cells
    fields.table.note(
        f"{finding}; each such run of rows was read as a cell. "
        "If they are one cell, add a column of cycles."
    )
    runs = np.split(cells[""], np.searchsorted(cells[""], firsts))
    return {f"#{number}": run for number, run in enumerate(runs, start=1)}


def _fresh_starts(capacity_ah: np.ndarray, *, is_numbered: bool) -> list[int]:
    """The rows at which a gradual fade is undone at once."""
    steps, starts = np.diff(capacity_ah) / capacity_ah[1:], [0]
    least_step = max(SLIGHT_LOSS, _NOISE_STEPS * np.median(np.abs(steps))) if steps.size else 1
    for at in (np.flatnonzero(steps > min(least_step, CLEAR_LOSS / 2)) + 1).tolist():
        worn_ah, next_ah = capacity_ah[starts[-1] : at], capacity_ah[at : at + 2 * _REST_ROWS]
        if min(len(worn_ah), len(next_ah)) < _MIN_UNNAMED_ROWS:
            continue
        # A slight loss, or that before a collapse, must be undone for longer than by a rest.
        falls = np.append(steps[starts[-1] : at - 1] < -CLEAR_LOSS, True)
        faded_ah = worn_ah[: falls.argmax() + 1]
        least_loss = CLEAR_LOSS if is_numbered else least_step
        if (not is_numbered and _undoes_fade(worn_ah, next_ah, CLEAR_LOSS)) or (
            len(faded_ah) > 2 * _REST_ROWS
            and _undoes_fade(faded_ah, next_ah[_REST_ROWS:], least_loss)
        ):
            starts.append(at)
    return starts[1:]


def _undoes_fade(worn_ah: np.ndarray, next_ah: np.ndarray, least_loss: float) -> bool:
    """A rate test or a cold spell is undone too, but it falls in steps."""
    if not starts_afresh(worn_ah, next_ah, least_loss=least_loss):
        return False
    smooth_ah = pd.Series(worn_ah).rolling(3).median().dropna().to_numpy()
    drops = np.sort(-np.diff(smooth_ah) / (np.ptp(smooth_ah) or 1))[::-1]
    return bool(drops[0] < 0.2 or drops[: len(drops) // 5 + 1].sum() < 0.7)


def _label_codes(fields: Fields, quantities: tuple[str, ...]) -> dict[int, np.ndarray]:
    """The columns that could name cells, those of text first, with each row's label as a number."""
    table, found = fields.table, {}
    for at, match in fields.matches.items():
        if match is None or match.quantity in quantities:
            codes, texts = fields.labels([at])
            is_phase = any(_PHASE.fullmatch(squash(text)) for text in texts[:20])
            if 1 < len(texts) <= len(table) / 2 and not is_phase:
                found[at] = codes
    return dict(sorted(found.items(), key=lambda item: table.preview(item[0]) is not None))


def _distinguishing(codes: dict[int, np.ndarray], places: np.ndarray, tolerated: int) -> list[int]:
    """Few columns that tell apart the rows that share a place; none if too many still do."""
    chosen: list[int] = []
    while codes and _repeats(places) and len(chosen) < _MAX_LABELS:
        best = min(codes, key=lambda at: _repeats(_combined(places, codes[at])))
        finer = _combined(places, codes[best])
        if _repeats(finer) == _repeats(places):
            break
        chosen, places = [*chosen, best], finer
    return sorted(chosen) if _repeats(places) <= tolerated else []


def _combined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return pd.factorize(first.astype(np.int64) * (second.max(initial=0) + 1) + second)[0]


def _repeats(codes: np.ndarray) -> int:
    return len(codes) - len(pd.unique(codes))


def _by_labels(fields: Fields, cells: CellRows, labels: list[int], evidence: str) -> CellRows:
    codes, texts = fields.labels(labels)
    fields.table.note(
        f"The cells were told apart by {_headers(fields, labels)}, since {evidence}. "
        "If that is wrong, name them with --column cell=HEADER."
    )
    return {
        clean_name(f"{name} {texts[code]}") or "#1": rows[places]
        for name, rows in cells.items()
        for code, places in pd.Series(rows).groupby(codes[rows], sort=False).indices.items()
    }


def _headers(fields: Fields, labels: list[int]) -> str:
    return listed([fields.reference(at) for at in labels], _MAX_LABELS)


def in_one_spelling(cells: CellRows, cycles: np.ndarray, notes: list[str]) -> CellRows:
    """Join "Alpha", "ALPHA" and "Alpha." unless they have a cycle in common."""
    spellings = defaultdict(list)
    for name in cells:
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    joined = {}
    for names in spellings.values():
        at = np.sort(np.concatenate([cells[name] for name in names])) if names[1:] else None
        if at is not None and len(np.unique(cycles[at])) == len(at):
            joined[max(names, key=lambda name: len(cells[name]))] = at
            notes.append(f"{' and '.join(map(repr, names))} were taken for one cell.")
        else:
            joined |= {name: cells[name] for name in names}
    return joined
