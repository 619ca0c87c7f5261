"""Putting a cell's files in time order, with what they repeat left out."""

import hashlib
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rul.cycling.trace import Samples


class Recording(NamedTuple):
    """One file of a cell. `started` is its first date and time, if it logs any."""

    name: str
    samples: Samples
    started: datetime | None = None


def in_time_order(recordings: Sequence[Recording]) -> tuple[list[Samples], list[str]]:
    """The parts for `cell_from_samples`, and notes on what was assumed or left out.

    Files go by date if all have one, else by test time if that runs on from file to file, else by
    name with numbers compared as numbers. Repeats and overlaps are found by their measurements.
    """
    notes = []
    distinct: dict[bytes, Recording] = {}
    for recording in sorted(recordings, key=lambda r: natural_order(r.name)):
        if not len(recording.samples):
            continue
        original = distinct.setdefault(_digest(recording.samples), recording)
        if original is not recording:
            notes.append(f"{recording.name} repeats {original.name} and was left out.")

    ordered = list(distinct.values())
    if all(recording.started is not None for recording in ordered):
        ordered.sort(key=lambda r: (r.started, len(r.samples)))
    else:
        by_clock = sorted(ordered, key=lambda r: (r.samples.time_s[0], len(r.samples)))
        if all(_runs_on(a.samples, b.samples) for a, b in pairwise(by_clock)):
            ordered = by_clock
        else:
            notes.append("The files have no dates to order them by, so they were taken by name.")

    parts: list[Samples] = []
    previous = None
    for recording in ordered:
        repeated = 0 if previous is None else _overlap(previous.samples, recording.samples)
        if previous is not None and repeated:
            notes.append(
                f"{repeated} rows of {recording.name} repeat {previous.name} and were left out."
            )
        if repeated < len(recording.samples):
            parts.append(recording.samples.rows(slice(repeated, None)))
            previous = recording
    return parts, notes


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts "run_2" before "run_10"."""
    return [
        (int(digits or -1), text) for digits, text in re.findall(r"(\d+)|(\D+)", name.casefold())
    ]


def _measurements(samples: Samples) -> np.ndarray:
    return np.stack([samples.time_s, samples.voltage_v, samples.current_a], axis=1, dtype=float)


def _digest(samples: Samples) -> bytes:
    # Single precision, so that a copy saved with fewer digits still counts as a copy.
    return hashlib.sha256(_measurements(samples).astype(np.float32).tobytes()).digest()


def _runs_on(earlier: Samples, later: Samples) -> bool:
    return bool(later.time_s[0] >= earlier.time_s[-1]) or _overlap(earlier, later) > 0


def _overlap(earlier: Samples, later: Samples) -> int:
    """How many of the later file's first rows the earlier file holds too."""
    for start in np.flatnonzero(earlier.time_s == later.time_s[0])[:10]:
        count = min(len(earlier) - start, len(later))
        held = _measurements(earlier.rows(slice(start, start + count)))
        if np.array_equal(held, _measurements(later.rows(slice(count))), equal_nan=True):
            return int(count)
    return 0
