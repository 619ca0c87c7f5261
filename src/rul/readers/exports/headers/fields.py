"""Which column of a table holds which quantity, and its values in standard units."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from rul.errors import RulError
from rul.readers.exports.headers.aliases import (
    PER_GRAM,
    Match,
    Unit,
    counts_full_cycles,
    find_unit,
    split_unit,
    squash,
)
from rul.readers.exports.headers.recognition import recognise
from rul.readers.exports.options import ReadOptions
from rul.tabular import Table
from rul.tabular.layout import is_value
from rul.tabular.table import Expectation

_NAMES_SHOWN = 30
_PHASES = ("charge", "discharge", "charging", "discharging", "chg", "dchg")
_VAGUE = ("sample", "sampleid", "id", "channel", "serial")
_WHOLE = ("cycle", "step", "cycle_life")
_LONE_LETTER = re.compile(r"(?<![A-Za-z(\[°])[C-Zc-z](?![A-Za-z])")
_has_letter = re.compile(r"[^\W\d_]").search
_BELOW_1000 = ("V", "A", "Ah", "C", "K", "F", "ohm", "%")


def header_score(row: Sequence[str], options: ReadOptions) -> int:
    """How many different quantities a row names."""
    named = {squash(header): quantity for quantity, header in options.columns.items()}
    found = {match.quantity for text in row if _has_letter(text) and (match := recognise(text))}
    found |= {named[key] for key in map(squash, row if named else ()) if key in named}
    # Where cycles, steps and samples each have a header, that of the samples wins.
    return len(found) + 10 * (found >= {"time", "voltage", "current"})


class Fields:
    """A table's columns by quantity. Where several claim one, the best that has values wins.

    Attributes:
        matches: the columns in view, by position, each with its quantity if that is known.
        claims: for each quantity, its columns with the best first.
        lacking: the quantities for which the options name a column that the table does not have.
    """

    def __init__(
        self, table: Table, options: ReadOptions, matches: dict[int, Match | None] | None = None
    ) -> None:
        self.table, self.options = table, options
        self.lacking: list[str] = []
        self.matches = self._recognise() if matches is None else matches
        self.claims: dict[str, list[tuple[Match, int]]] = defaultdict(list)
        for at, match in self.matches.items():
            if match:
                self.claims[match.quantity].append((match, at))
        self._best: dict[str, tuple[Match, int]] = {}
        for quantity, claims in self.claims.items():
            if len(claims) > 1:
                claims.sort(key=lambda claim: (claim[0].rank, self._is_share(*claim)))
            if best := next((claim for claim in claims if not table.is_empty(claim[1])), None):
                self._best[quantity] = best

    def __contains__(self, quantity: str) -> bool:
        return quantity in self._best

    @property
    def claimed(self) -> set[int]:
        """The columns that hold a known quantity."""
        return {at for at, match in self.matches.items() if match}

    def at(self, quantity: str) -> int:
        return self._best[quantity][1]

    def match(self, quantity: str) -> Match:
        return self._best[quantity][0]

    def header(self, quantity: str) -> str:
        return self.table.names[self.at(quantity)]

    def unit(self, quantity: str, at: int | None = None) -> Unit | None:
        """From the options, else the header, else a row of units or the values themselves."""
        given = self.options.units
        if symbol := given.get(quantity, given.get("time") if quantity == "step_time" else None):
            return find_unit(quantity, symbol)
        if at is None:
            at = self.at(quantity)
        match = self.matches.get(at)
        is_claimed = match and match.quantity == quantity
        named = (
            match.unit if match and is_claimed else split_unit(quantity, self.table.names[at])[1]
        )
        usual = PER_GRAM if quantity == "specific_capacity" else None
        return named or find_unit(quantity, self.table.units[at]) or usual

    def values(self, quantity: str, at: int | None = None, *, strict: bool = False) -> np.ndarray:
        """In standard units, or as written where no unit is stated."""
        if at is None:
            at = self.at(quantity)
        if quantity.endswith("time") and (seconds := self.table.durations_s(at)) is not None:
            return seconds
        unit, stated = self.unit(quantity, at), self.table.units[at]
        fractional = quantity == "cycle" and counts_full_cycles(self.table.names[at])
        expect = None if fractional else _expectation(quantity, unit)
        values = self.table.numbers(at, expect, strict=strict)
        typed = self.table.units[at]
        if typed != stated and quantity not in self.options.units:
            beside = find_unit(quantity, typed)
            if beside is None or unit not in (None, beside):
                raise RulError(
                    f"{self.table.source}: the values of {self.table.names[at]} are marked "
                    f"{typed!r}, which does not fit that header. Correct it, or give "
                    f"--unit {quantity}=UNIT."
                )
            unit = beside
        return values if unit is None else values * unit.scale + unit.offset

    def values_in_any_unit(self, quantity: str) -> np.ndarray:
        """As `values`, for a column where one row may say 2.5 Ah and the next 800 mAh."""
        at = self.at(quantity)
        codes, texts = self.table.categories(at)
        typed = [re.sub(r"^[^A-Za-zµμ%]*(?:[eE][-+]?\d+)?", "", text) for text in texts]
        units = [find_unit(quantity, symbol) if symbol else None for symbol in typed]
        if not any(units):
            return self.values(quantity, strict=True)
        values = np.full(len(self.table), np.nan)
        for symbol in set(typed):
            rows = np.flatnonzero(np.array([own == symbol for own in typed])[codes])
            unit = find_unit(quantity, symbol) or self.unit(quantity) or Unit("")
            read = self.table.take(rows, at).numbers(0, _expectation(quantity, unit))
            values[rows] = read * unit.scale
        return values

    def typed_unit(self, quantity: str, symbol: str, at: int) -> Unit | None:
        """The unit typed beside a value, else the column's; RulError if it is none."""
        if not squash(symbol):
            return self.unit(quantity, at)
        if unit := find_unit(quantity, symbol):
            return unit
        raise RulError(f"{self.table.source}: {symbol!r} is no unit of {quantity}. Correct it.")

    def optional(self, quantity: str) -> np.ndarray | None:
        """None if the column is absent or unreadable, which need not stop the rest."""
        try:
            return self.values(quantity) if quantity in self else None
        except RulError as error:
            if quantity in self.options.columns:
                raise
            cause = str(error).removeprefix(f"{self.table.source}: ").rsplit(". ", 1)[0]
            self.table.notes.append(f"{cause}; the column is not used.")
            return None

    def measured(self, quantity: str) -> np.ndarray | None:
        """As `optional`, but a column of zeros is a sensor that was not connected."""
        values = self.optional(quantity)
        return values if values is not None and np.nan_to_num(values).any() else None

    @property
    def cell_columns(self) -> list[int]:
        """The columns that name the cell. Only the options can make it several."""
        if "cell" not in self.options.columns:
            return [self.at("cell")] if "cell" in self else []
        return [at for _, at in self.claims.get("cell", ())]

    def labels(self, columns: Sequence[int]) -> tuple[np.ndarray, list[str]]:
        """As `Table.categories`, of the columns' texts joined. A gap takes the text above it."""
        codes, texts = np.zeros(len(self.table), dtype=np.int64), [""]
        for at in columns:
            own, own_texts = self.table.categories(at)
            # A spreadsheet names a cell once, in a field that is merged over its rows.
            filled = np.array([bool(clean_name(text)) for text in own_texts])[own]
            own = own[np.maximum.accumulate(np.where(filled, np.arange(len(own)), 0))]
            codes, pairs = pd.factorize(codes * len(own_texts) + own)
            parts = (divmod(pair, len(own_texts)) for pair in pairs.tolist())
            texts = [f"{texts[first]} {own_texts[second]}".strip() for first, second in parts]
        return codes, texts

    def cell_rows(self) -> dict[str, np.ndarray]:
        """The rows of each cell that the table names; empty if it names none."""
        if "cell" not in self:
            return {}
        chosen = "cell" in self.options.columns
        codes, texts = self.labels(self.cell_columns)
        vague = not chosen and squash(self.header("cell")) in _VAGUE
        if vague and (len(texts) == 1 or 2 * len(texts) > len(self.table)):
            return {}  # it numbers the rows, or the one channel
        names = [clean_name(text) for text in texts]
        if not names[codes[0]]:
            raise RulError(
                f"{self.table.source}: {self.header('cell')} is empty in line "
                f"{self.table.lines[0]}. Name the cell in its first row at least."
            )
        places = {name: place for place, name in enumerate(dict.fromkeys(filter(None, names)))}
        cells = np.array([places.get(name, 0) for name in names])[codes]
        self.table.note(*self.table.encoding_notes("".join(places)))
        rows = np.split(np.argsort(cells, kind="stable"), np.bincount(cells).cumsum()[:-1])
        return dict(zip(places, rows, strict=True))

    def not_understood(self) -> RulError:
        """The message for a table that is neither samples nor a row a cycle."""
        source = self.table.source
        if not len(self.table):
            return RulError(f"{source}: it has a header but no rows of data. Export it again.")
        parts = [part for name in self.table.names for part in re.split(r"[,;\t]", name) if part]
        if 2 * sum(map(is_value, parts)) >= len(parts) > 1:
            return RulError(
                f"{source}: it has no header: its first row is data, like the others. Add a row "
                "of column names above it, such as Time (s), Voltage (V) and Current (A)."
            )
        shown = [name[:40] for name in self.table.names if name]
        listed = ", ".join(shown[:_NAMES_SHOWN]) + (", ..." if len(shown) > _NAMES_SHOWN else "")
        if self.lacking:
            return RulError(
                f"{source}: it has no column {self.options.columns[self.lacking[0]]!r} to read "
                f"as {self.lacking[0]}. Choose from its columns: {listed}."
            )
        sampled = "voltage" in self.claims or "current" in self.claims
        needed = ("time", "voltage", "current") if sampled else ("cycle", "capacity")
        present = {"time" if name in ("date", "step_time") else name for name in self._best}
        lacking = [quantity for quantity in needed if quantity not in present] or ["cycle"]
        is_sheet = "cell" in self and not sampled and "cycle" in lacking
        if empty := [self.table.names[c[0][1]] for q in lacking if (c := self.claims.get(q))]:
            return RulError(f"{source}: its column {empty[0]} has no values. Export it again.")
        remedy = f"--column {lacking[0]}=HEADER"
        if "capacity" in lacking:
            remedy = "--column capacity=HEADER (or HEADER,HEADER for a column a cell)"
        return RulError(
            f"{source}: no column of {' or '.join(lacking)} was recognised among {listed}. "
            "A table needs time, voltage and current, or cycle and capacity. Name yours, as in "
            f"{remedy}, with --unit if the header has no unit."
            + " If it is a sheet with a row a cell, give it as --cells FILE."
            * is_sheet
        )

    def _is_share(self, match: Match, at: int) -> bool:
        """Whether a capacity without a unit is exactly 1 or 100 in one of its first rows."""
        if match.unit is not None or not match.quantity.endswith("capacity"):
            return False
        first = self.table.columns[at][:10].to_pylist()
        return any(re.fullmatch(r"1(00)?([.,]0*)?", str(value)) for value in first)

    def _recognise(self) -> dict[int, Match | None]:
        chosen = {at: name for name in self.options.columns for at in self._named(name)}
        self.lacking = [name for name in self.options.columns if name not in chosen.values()]
        matches: dict[int, Match | None] = {}
        for at in range(len(self.table.names)):
            match = self._chosen_match(chosen[at], at) if at in chosen else self._match(at)
            is_overruled = match and at not in chosen and match.quantity in chosen.values()
            matches[at] = None if is_overruled else match
        return matches

    def _named(self, quantity: str) -> list[int]:
        """The columns that an option names: by header or as #3, several with commas between."""
        given, names = self.options.columns[quantity], self.table.names

        def named(text: str) -> list[int]:
            if found := [at for at, name in enumerate(names) if name == text]:
                return found
            if number := re.fullmatch(r"#(\d{1,9})", text):
                return [at for at in [int(number[1]) - 1] if 0 <= at < len(names)]
            return [at for at, name in enumerate(names) if squash(name) == squash(text) != ""]

        parts = [named(part.strip()) for part in given.split(",")]
        if given in names or not all(parts):
            return named(given)
        return [at for part in parts for at in part]

    def _chosen_match(self, quantity: str, at: int) -> Match:
        known = recognise(self.table.names[at])
        unit = known and known.unit and find_unit(quantity, known.unit.symbol)
        return Match(quantity, 0, unit or split_unit(quantity, self.table.names[at])[1])

    def _match(self, at: int) -> Match | None:
        name, unit = self.own_header(at), self.table.units[at]
        phase = next((row[at] for row in self.table.header_rows if squash(row[at]) in _PHASES), "")
        phase = "" if phase == name else phase
        for header in (f"{phase} {name} {unit}", f"{name} {unit}", f"{phase} {name}", name):
            if name and (match := recognise(header.strip())):
                return None if self.is_lettered(name) else match
        return None

    def own_header(self, at: int) -> str:
        """Without the number by which pandas saves a second "Capacity" as "Capacity.1"."""
        header = self.table.names[at]
        first = re.sub(r"\.\d+$", "", header)
        return first if first in self._names else header

    def reference(self, at: int) -> str:
        """How an option names the column: by its header if that is unique, else as #3."""
        header = self.table.names[at]
        return header if self._names[header] == 1 and header and "," not in header else f"#{at + 1}"

    def is_lettered(self, name: str) -> bool:
        """Beside "Cap A", "Cap D" is the cell D and no discharge; so is "I" beside "A" and "B"."""
        return any(
            sum(
                name[: letter.start()] + first + name[letter.end() :] in self._names
                for first in "ABab"
            )
            > (len(name) == 1)
            for letter in _LONE_LETTER.finditer(name)
        )

    @cached_property
    def _names(self) -> Counter[str]:
        return Counter(self.table.names)


def clean_name(text: str) -> str:
    """One spelling of a cell's name, without what a terminal would act on."""
    text = re.sub(r"\x1b\[[\d;]*m", "", unicodedata.normalize("NFC", text))
    text = text.encode(errors="replace").decode()
    return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f\u200b\ufeff]", " ", text).split())


def _expectation(quantity: str, unit: Unit | None) -> Expectation:
    if quantity in _WHOLE:
        return "whole"
    if unit is None:
        return "below 1000" if quantity in ("voltage", "current", "temperature", "soh") else None
    return "below 1000" if unit.symbol in _BELOW_1000 else None
