"""What kind each cycle is, and which discharges can be compared. docs/cycles.md has the rules."""

import re

import numpy as np

AGEING = "ageing"
CHECK_UP = "check-up"
PARTIAL = "partial"
FORMATION = "formation"
RATE_TEST = "rate test"
PULSE_TEST = "pulse test"
OPENING = "opening"
STOPPED = "stopped"
EXCURSION = "excursion"
TWO_CYCLES = "two cycles"
COLLAPSE = "collapse"
FAULTY = "faulty"

MEANINGS = {
    AGEING: "A full discharge under the test's usual conditions.",
    CHECK_UP: "A full discharge that is put in to measure the capacity.",
    PARTIAL: "A cycle over a part of the capacity.",
    FORMATION: "One of a new cell's first cycles, which give more than its ageing cycles.",
    RATE_TEST: "A discharge at another current than usual.",
    PULSE_TEST: "A discharge in steps, with rests and pulses between them.",
    OPENING: "A first discharge, of a cell that had not been filled.",
    STOPPED: "A discharge that ended early.",
    EXCURSION: "A capacity that leaves the cell's trend, as in a cold spell.",
    TWO_CYCLES: "A row that holds the sum of two discharges.",
    COLLAPSE: "A discharge during or after the cell's sudden failure.",
    FAULTY: "A cycle with a quality flag or no capacity.",
}
KINDS = tuple(MEANINGS)

# Quality flags, beside PULSE_TEST and TWO_CYCLES.
UNFINISHED_CHARGE = "unfinished charge"
CUT_SHORT_DISCHARGE = "cut-short discharge"
SENSOR_SPIKE = "sensor spike"
STUB = "stub"
SUDDEN_DROP = "sudden drop"
NO_CAPACITY = "no capacity"

_SPELLINGS = {
    AGEING: r"age?ing|cycling|regular|normal",
    CHECK_UP: r"checkup|cu|rpt|capacity(check)?|reference(performance)?|diagnostic",
    PARTIAL: r"partial",
    FORMATION: r"formation|form|conditioning",
    RATE_TEST: r"c?rate(capability)?",
    PULSE_TEST: r"pulse|hppc|gitt|dcir",
    OPENING: r"opening",
    STOPPED: r"stopped|aborted|interrupted",
    EXCURSION: r"excursion|dip|coldspell",
    TWO_CYCLES: r"two|double",
    COLLAPSE: r"collapse",
    FAULTY: r"faulty|bad|excluded?|ignored?",
}


def filled(rows: int, kind: str) -> np.ndarray:
    """As `np.full`, which would make a new string for each row."""
    words = np.empty(rows, dtype=object)
    words.fill(kind)
    return words


def kind_named(text: str) -> str:
    """The kind that a laboratory's word stands for, such as "RPT" or "Aging cycle"; else ""."""
    letters = re.sub(r"[\W\d_]", "", text.casefold())
    for kind, spellings in _SPELLINGS.items():
        if re.fullmatch(rf"({spellings})(cycle|test|discharge)?s?", letters):
            return kind
    return ""
