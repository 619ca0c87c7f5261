"""What reading gives: the cells, and what was left out."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from rul.cells import Cell


class Skipped(NamedTuple):
    """`failed` is false for what was never taken for data, such as a picture."""

    path: str
    reason: str
    failed: bool = True


@dataclass
class Reading:
    """The cells, what was left out and why, and the files that must not be overwritten.

    `like` holds the reference cells; `skipped` and `inputs` cover their files too.
    `sheet_notes` say what was assumed of the sheet of cells, and what in it does not match.
    """

    cells: list[Cell] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    inputs: list[Path] = field(default_factory=list)
    like: list[Cell] = field(default_factory=list)
    sheet_notes: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[Skipped]:
        return [skipped for skipped in self.skipped if skipped.failed]
