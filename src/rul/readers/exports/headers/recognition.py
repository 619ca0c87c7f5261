"""From a header's words and unit, wherever they stand, to its quantity."""

import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import permutations

from rul.readers.exports.headers.aliases import QUANTITIES, Match, known_headers, squash

_SHORT_FORMS = {
    "discharge": "dis disch dischg dchg dch dsg dchrg discharging discharged",
    "charge": "chg chrg charging charged",
    "capacity": "cap capa capacities",
    "voltage": "volt vol",
    "current": "cur curr",
    "temperature": "temp",
    "min": "minimum minimal",
    "max": "maximum maximal",
    "mean": "avg average",
    "nominal": "nom",
    "normalized": "norm normalised",
    "relative": "rel",
    "equivalent": "eq equiv",
    "number": "num",
}
_FULL_FORMS = {short: word for word, shorts in _SHORT_FORMS.items() for short in shorts.split()}
# Words that say nothing of which quantity it is.
_FILLER = re.compile(
    "terminal|measured|meas|actual|cell|battery|batt?|values?|in|of|on|the|at|main|raw|applied"
    "|usable|available|delivered|per|cycle|test|ag(e)?ing|cycling|operating|completed|number"
)
_CELL_ID = re.compile(
    "(unique|test|coin|pouch)?(cell|battery|batt?|specimen|电池|电芯|样品)"
    "(id|identity|identifier|identification|number|num|no|nr|code|label|tag|name|serial|index|idx"
    "|key|编号|序号|名称|条码|号)+"
)
_MAX_WORDS = 8
_MAX_REORDERED = 3
_AFTER_ALL_NAMES = 100


@lru_cache(maxsize=4096)
def recognise(header: str) -> Match | None:
    key, known = squash(header), known_headers()
    if header.strip() == "T":
        key = "temp"
    if match := known.get(key):
        return match
    if _CELL_ID.fullmatch(key):
        return known["serial"]
    if re.fullmatch(r"t\d+", key):
        return known["tc"]._replace(unit=None)
    # Sensors are numbered, and their degree sign has often been through a wrong code page.
    match = known.get(squash(re.sub(r"[^A-Za-z]", "", header)))
    if match and match.quantity == "temperature":
        return match
    if match := _by_words(words_of(header)):
        # "Dis. capacity" says more than "Capacity", but "raw voltage" less than "U".
        is_specific = match.quantity in ("capacity", "temperature")
        return match._replace(rank=match.rank + (0.5 if is_specific else _AFTER_ALL_NAMES))
    # MATLAB's comment sign, before a name that has no percentages.
    return recognise(header[1:]) if re.match(r"%[^%]", header) else None


def words_of(header: str) -> list[str]:
    """In lower case and without accents; `dchgCap_mAh` is dchg, cap, mah."""
    text = unicodedata.normalize("NFKC", header).replace("%", " percent ")
    text = re.sub(r"(?<=[a-z]{2})(?<!deg)(?=[A-Z])", " ", text)
    return [word for part in re.split(r"[\W_]+", text) if (word := squash(part))]


def in_full(word: str) -> str:
    return _FULL_FORMS.get(word, word)


def _by_words(words: list[str]) -> Match | None:
    if not 1 < len(words) <= _MAX_WORDS or sum(map(str.isdecimal, words)) > 1:
        return None
    if re.fullmatch(r"cell \w|\w ah", " ".join(words)):
        return None  # turned round, a cell's letter would be a current or a charge
    known = known_headers()
    for name, unit in _names_and_units(words):
        full = [in_full(word) for word in name]
        for kept in _without_fillers(full):
            for order in permutations(kept) if len(kept) <= _MAX_REORDERED else [kept]:
                match = known.get("".join(order) + unit)
                if match and _is_consistent(match, full, kept, unit):
                    return match
    return None


def _names_and_units(words: list[str]) -> Iterator[tuple[list[str], str]]:
    """Each way to take a unit out of the words, the longest unit first; last, none."""
    for length in (3, 2, 1):
        for at in range(len(words) - length + 1):
            if (unit := "".join(words[at : at + length])) in _UNITS and len(words) > length:
                yield [*words[:at], *words[at + length :]], unit
    yield words, ""


def _without_fillers(words: list[str]) -> Iterator[list[str]]:
    yield words
    for spared in ("cycle", None):
        kept = [word for word in words if word == spared or not _FILLER.fullmatch(word)]
        if 0 < len(kept) < len(words):
            yield kept


def _is_consistent(match: Match, words: list[str], kept: list[str], unit: str) -> bool:
    units = QUANTITIES[match.quantity].units
    if unit and not (match.unit and unit in units.get(match.unit, "").split()):
        return False
    if len(kept) == len(words):
        return True
    is_duration = match.quantity == "time" and "cycle" in words
    # Only a measured quantity has filler words: "Cell type" is no step type.
    return bool(units) and not is_duration and len("".join(kept) + unit) > 1


_UNITS = {
    spelling
    for quantity in QUANTITIES.values()
    for spellings in quantity.units.values()
    for spelling in spellings.split()
}
