"""The wording of a cell's notes. Code tells notes apart by their topic, never by their text."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from rul.cells import kinds
from rul.cells.judging import thresholds as limit
from rul.wording import counted, listed

if TYPE_CHECKING:
    from rul.cells.cell import Cell


class Topic(Enum):
    """Each value is a pattern by which a note is known again in a cells.csv of any release."""

    FROM_SOH = r"no capacity; 100% was taken as"
    UNITLESS_AH = r"The capacity has no unit and was read in Ah"
    REPLACED_NOMINAL = r"^The nominal capacity of"
    SOC_WINDOW = r"^It is cycled over"
    FINDING = (
        r"^(No nominal capacity|SOH is relative|Its capacity cannot|It is cycled partially|SOH and"
        r" the end|The capacity dips|The record ends in|Its first comparable|It failed suddenly"
        r"|Its end of life rests)|% of nominal, which is implausible"
    )


class Note(str):
    topic: Topic

    @classmethod
    def on(cls, topic: Topic, text: str) -> Self:
        note = cls(text)
        note.topic = topic
        return note


class FirstCapacity(NamedTuple):
    """The discharge that serves as the nominal capacity, in place of any rated one."""

    capacity_ah: float
    cycle: int
    rated_ah: float | None = None


def topic_of(note: str) -> Topic | None:
    return note.topic if isinstance(note, Note) else None


def has_note(cell: "Cell", topic: Topic) -> bool:
    return topic in map(topic_of, cell.reading_notes)


def without_findings(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(note for note in notes if topic_of(note) is not Topic.FINDING)


def restore_notes(texts: Iterable[str]) -> tuple[list[str], FirstCapacity | None]:
    """Stored notes with their topics, and the first capacity that one of them names."""
    notes, first = [], None
    for text in texts:
        topic = next((topic for topic in Topic if re.search(topic.value, text)), None)
        notes.append(Note.on(topic, text) if topic else text)
        found = re.search(r"(\S+) Ah, the capacity of .*?\((-?\d+)\)(?:, .* (\S+) Ah)?", text)
        if found and topic is Topic.FINDING:
            with suppress(ValueError):
                first = FirstCapacity(float(found[1]), int(found[2]), float(found[3] or 0) or None)
    return notes, first


def unknown_capacity(cell: "Cell") -> str | None:
    if (not cell.flagged[-1] and cell.soh[-1] >= limit.LEAST_FULL) or cell.status == "failed":
        return None
    partial, full = np.flatnonzero(cell.kinds == kinds.PARTIAL), np.flatnonzero(cell.comparable)
    if not len(full) and len(partial):
        lack = "none is a full check-up"
    elif len(full) <= limit.START_ROWS <= len(partial) and full[-1] < partial[0]:
        lack = f"it has had no full check-up since cycle {cell.cycle_numbers[full[-1]]}"
    else:
        return None
    return (
        f"its capacity cannot be known: its cycles are partial (about "
        f"{np.median(cell.capacity_ah[partial]):.4g} Ah) and {lack}. Give a record with "
        "check-ups; if these cycles are full, check --nominal-ah or give --kind all=ageing."
    )


def findings(cell: "Cell") -> list[Note]:
    return [Note.on(Topic.FINDING, text) for text in (*_on_nominal(cell), *_on_life(cell))]


def _on_nominal(cell: "Cell") -> Iterator[str]:
    if first := cell.first_capacity:
        which = "first full" if cell.comparable.any() else "largest"
        source = f"{first.capacity_ah:g} Ah, the capacity of the {which} cycle ({first.cycle})"
        if first.rated_ah:
            yield f"SOH is relative to {source}, and not to the rated {first.rated_ah:g} Ah."
        else:
            judged = cell.soh[cell.comparable]
            constant = len(judged) >= 50 and bool(np.ptp(judged) < 1e-4)
            yield f"No nominal capacity was given: assumed {source}." + constant * (
                " Every cycle gives just that, so it may be a set charge and not the capacity."
            )
    soh = np.sort(cell.soh[cell.comparable if cell.comparable.any() else cell.soh > 0])
    if len(soh) and not 0.1 <= (typical := soh[len(soh) // 2]) <= 2:
        yield (
            f"The typical capacity is {100 * typical:.4g} % of nominal, which is implausible for "
            "one cell. Are both in Ah?"
        )


def _on_life(cell: "Cell") -> Iterator[str]:
    if reason := cell.why_capacity_unknown:
        yield reason[0].upper() + reason[1:]
        return
    comparable, cycles = cell.comparable, cell.cycle_numbers
    low, by_rule = cell.soh < cell.end_of_life_fraction, cell.cycle_life is None
    if by_rule and comparable.any() and low[comparable.argmax()]:
        yield (
            "Its first comparable capacity is already under the end-of-life threshold. "
            "Check the nominal capacity, or give --soh-basis first."
        )
    last_two = np.flatnonzero(comparable)[-2:]
    if by_rule and len(last_two) == 2 and cell.status == "ended" and not low[last_two[0]]:
        before, last = cell.soh[last_two]
        if last < limit.COLLAPSED * before:
            yield (
                f"Its end of life rests on one discharge, at {last:.0%} SOH after {before:.0%}. "
                f"If that was cut short, give --kind {cycles[last_two[1]]}=stopped."
            )
    dips = list(cell.judgement.crossings.dips) if by_rule else []
    if not comparable.all():
        yield from _on_cycles_left_out(cell)
        life = cell.end_of_life or np.inf
        for start, stop in _runs(low & (cell.kinds == kinds.EXCURSION) & (cycles < life)):
            if stop - start >= limit.FAILURE_ROWS and (comparable[stop:] & ~low[stop:]).any():
                dips.append((cycles[start], cycles[stop - 1]))
        if cell.status == "failed":
            yield f"It failed suddenly at cycle {cell.ended_at}: its capacity collapsed."
        elif cell.ended_at is None and not comparable[-1] and (drop := cell.judgement.last_drop):
            how = "under the threshold" if drop.last_soh < cell.end_of_life_fraction else "of SOH"
            yield (
                f"The record ends in a sudden fall {how}, from cycle {drop.first_cycle} (last SOH "
                f"{drop.last_soh:.0%}). It is too early to tell a failure from an interruption."
            )
    if dips:
        yield (
            f"The capacity dips under the end-of-life threshold and recovers (cycles "
            f"{_spans(sorted(dips))}). That does not end the cell's life."
        )


def _on_cycles_left_out(cell: "Cell") -> Iterator[str]:
    names, cycles, judged = cell.kinds, cell.cycle_numbers, cell.comparable.sum()
    left_out = ~cell.comparable & (names != kinds.FAULTY) & (names != kinds.COLLAPSE)
    if (partial := names == kinds.PARTIAL).sum() > judged > 0:
        left_out &= ~partial
        yield (
            f"It is cycled partially ({counted(partial.sum(), 'cycle')}), so SOH and the end of "
            f"life are judged on {counted(judged, 'check-up')}."
        )
    # A quality flag reports these already.
    left_out &= ~(cell.faulty & ((names == kinds.OPENING) | (names == kinds.STOPPED)))
    runs = {kind: _runs(left_out & (names == kind)) for kind in dict.fromkeys(names[left_out])}
    if named := ", ".join(
        f"{kind} ({_spans((cycles[start], cycles[stop - 1]) for start, stop in runs[kind])})"
        for kind in runs
    ):
        yield f"SOH and the end of life leave out: {named}. --kind CYCLES=KIND overrules this."


def _runs(mask: np.ndarray) -> list[list[int]]:
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()


def _spans(spans: Iterable[tuple[int, int]]) -> str:
    return listed([f"{first}-{last}" if last > first else f"{first}" for first, last in spans])
