"""Pairing the names in a sheet with the names of the cells that were read."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path

from rul.readers.exports.files import file_stem
from rul.readers.exports.grouping import common_stem

_CELL_WORDS = ("cell", "battery", "bat", "sample", "zelle", "channel", "ch", "no")


def pair_names(cell_ids: Sequence[str], listed: Sequence[str]) -> dict[int, int]:
    """For each cell that has one, the place of its name in `listed`.

    Ever looser spellings are tried on what is left, and one that fits two names fits neither.
    """
    spellings: list[Callable[[str], Hashable]] = [
        str,
        _words,
        lambda name: _words(_stem(name)),
        lambda name: _words(common_stem(_stem(name))),
        lambda name: tuple(word for word in _words(_stem(name)) if word not in _CELL_WORDS),
    ]
    pairs: dict[int, int] = {}
    for spelling in spellings:
        holders: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
        for side, (names, done) in enumerate(((cell_ids, pairs), (listed, set(pairs.values())))):
            for at, name in enumerate(names):
                if at not in done and (key := spelling(name)):
                    holders[key][side].append(at)
        pairs |= {
            cells[0]: rows[0] for cells, rows in holders.values() if len(cells) == len(rows) == 1
        }
        if len(pairs) == min(len(cell_ids), len(listed)):
            break
    return pairs


def _stem(name: str) -> str:
    return file_stem(Path(re.split(r"[/\\]", name)[-1]))


def _words(name: str) -> tuple[str, ...]:
    """Runs of letters and of digits, so that "Cell_07" is "cell 7" but "1-11" is not "11-1"."""
    text = re.sub(r"^(\d+)[.,]0+$", r"\1", unicodedata.normalize("NFKC", name).casefold())
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", text))
