"""The last resort for a column that a table needs: a typical word or unit among unknown ones."""

import re
from collections.abc import Sequence
from dataclasses import replace

from rul.readers.exports.headers.aliases import Unit, find_unit
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.headers.recognition import in_full, words_of

_TYPICAL_WORDS = {
    "time": "time|zeit",
    "voltage": "voltage|potential|spannung",
    "current": "current|strom",
    "cycle": "cycles?|efc|zyklus|zyklen",
    "capacity": "capacity|kapazitat|discharge|soh|retention",
}
# With one of these, a header is of something else than the plain quantity.
_OTHER = re.compile(
    r"limit|set(point)?|target|min|max|mean|median|delta|diff\w*|d[a-z]|start|end|cut(off)?|ocv|open"
    r"|aux|ref\w*|range|loss|fade|nominal|rated|design|initial|charge|throughput|cumul\w*|total"
    r"|energy|[mk]?wh?|specific|density|[mk]?g|cm\d?|life|eol|rul|step|effic\w*|resist\w*|std|error"
    r"|pred\w*|fit\w*|temperature|percent|relative|normalized|type|date|left|remaining"
)


def with_inferred(fields: Fields, quantities: Sequence[str]) -> Fields | None:
    """The fields with those quantities inferred, if each has one candidate; else None."""
    table, options = fields.table, fields.options
    claimed = fields.claimed
    columns: dict[str, str] = {}
    units = {}
    for quantity in quantities:
        candidates = [
            name
            for at, name in enumerate(table.names)
            if at not in claimed and _suggests(name, quantity) and not table.is_empty(at)
        ]
        if len(candidates) != 1 or candidates[0] in columns.values():
            return None
        columns[quantity] = candidates[0]
        if (unit := unit_among_words(candidates[0], quantity)) and unit.symbol:
            units[quantity] = unit.symbol
    notes = [
        f"{header} was taken for the {quantity}. If that is wrong, give --column {quantity}=HEADER."
        for quantity, header in columns.items()
    ]
    return Fields(
        replace(table, notes=[*table.notes, *notes]),
        replace(options, columns={**columns, **options.columns}, units={**units, **options.units}),
    )


def unit_among_words(header: str, quantity: str) -> Unit | None:
    """A unit of one letter counts only at the end: "A" may as well name a channel."""
    words = words_of(header)
    likely = [*words[-1:], *(word for word in words[:-1] if len(word) > 1)]
    return next(filter(None, (find_unit(quantity, word) for word in likely)), None)


def _suggests(header: str, quantity: str) -> bool:
    unit = unit_among_words(header, quantity)
    words = [in_full(word) for word in words_of(header) if not find_unit(quantity, word)]
    others = [typical for name, typical in _TYPICAL_WORDS.items() if name != quantity]
    if any(_OTHER.fullmatch(word) or re.fullmatch("|".join(others), word) for word in words):
        return False
    if bracketed := re.search(r"[(\[]([^\d\s]{1,6})[)\]]$", header):
        # It is this quantity's unit, or one that rules the quantity out.
        if find_unit(quantity, bracketed[1]) is None:
            return False
        if unit and quantity in ("voltage", "current"):
            return True
    return any(re.fullmatch(_TYPICAL_WORDS[quantity], word) for word in words)
