"""A table whose columns are turned into numbers, dates or text only when asked for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rul.errors import RulError
from rul.tabular import numbers, times
from rul.tabular.layout import UNIT, is_value

Expectation = Literal["whole", "below 1000"] | None
_TOLERATED_SHARE = 0.01
_EVIDENCE_ROWS = 300
_MAX_REMARKS = 6
_PROBED_DATES = 500
_DATE_OR_DURATION = re.compile(r"\d[-/:]\d")
_PREVIEW_ROWS = 2000


@dataclass(eq=False)
class Table:
    """Columns are addressed by position, since names may repeat.

    Attributes:
        units: for each column, its entry in a row of units, or the unit typed beside its numbers
            (known once they have been read); else "".
        lines: the line of the file that each row came from, counting from 1.
        header_rows: the row of names, with the rows of text above and below it, from the top.
        headings: the titles above the table and between its rows, by line.
        code_page: the encoding, where it had to be detected.
        notes: what was left out or assumed, in words for the user.
    """

    source: str
    names: list[str]
    units: list[str]
    columns: list[pa.ChunkedArray] = field(repr=False)
    lines: np.ndarray = field(repr=False)
    header_rows: list[list[str]] = field(default_factory=list)
    headings: dict[int, str] = field(default_factory=dict)
    separator: str | None = None
    sheet: str | None = None
    code_page: str | None = None
    notes: list[str] = field(default_factory=list)
    _previews: dict[int, np.ndarray | None] = field(default_factory=dict, init=False, repr=False)
    _short_columns: dict[int, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def from_arrow(cls, table: pa.Table, source: str) -> "Table":
        names, lines = table.column_names, np.arange(1, table.num_rows + 1)
        return cls(source, names, [""] * len(names), table.columns, lines, [names])

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: np.ndarray, at: int | None = None) -> "Table":
        """Some of the rows, given in rising order; with `at`, of that column alone."""
        if at is not None:
            own = slice(at, at + 1)
            alone = replace(self, names=self.names[own], columns=self.columns[own])
            return replace(alone, units=self.units[own], header_rows=[alone.names]).take(rows)
        wanted = np.zeros(len(self), dtype=bool)
        wanted[rows] = True
        mask = pa.array(wanted)  # Arrow's own take would first join each column's chunks
        columns = [column.filter(mask) for column in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows], notes=self.notes.copy())

    def is_empty(self, at: int) -> bool:
        column = self.columns[at]
        if pa.types.is_floating(column.type):
            return not pc.any(pc.is_finite(column)).as_py()
        if len(column) and not numbers.is_missing_text(str(column[0].as_py())):
            return False
        if not numbers.is_missing(_as_text(column[:10])).all():
            return False
        return bool(numbers.is_missing(_as_text(column).unique()).all())

    def note(self, *texts: str) -> None:
        self.notes += [text for text in texts if text not in self.notes]

    def encoding_notes(self, text: str) -> list[str]:
        """A note if `text`, taken from the table, depends on a code page that was detected."""
        if self.code_page is None or text.isascii():
            return []
        return [
            f"The file is not UTF-8, and its names were read as {self.code_page}. "
            "If they look wrong, save it as UTF-8."
        ]

    @cached_property
    def filled_places(self) -> list[list[int]]:
        """For each of `header_rows`, the columns in which it has a text."""
        return [[at for at, text in enumerate(row) if text] for row in self.header_rows]

    def texts(self, at: int, rows: Sequence[int] | None = None) -> list[str]:
        column = self.columns[at]
        if rows is not None:
            column = column[rows[0] : rows[0] + 1] if len(rows) == 1 else column.take(rows)
        return _as_text(column).to_pylist()

    def categories(self, at: int) -> tuple[np.ndarray, list[str]]:
        """The distinct texts in order of appearance, and each row's position among them."""
        encoded = _as_text(self.columns[at]).dictionary_encode()
        return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()

    def numbers(self, at: int, expect: Expectation = None, *, strict: bool = True) -> np.ndarray:
        """Floats, NaN where a value is missing.

        Args:
            expect: what is known of the values; it settles whether 1,234 is over a thousand.
            strict: refuse any text that is no number. Otherwise a little of it counts as missing.
        """
        column = self.columns[at]
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return numbers.finite(column.cast(pa.float64(), safe=False).to_numpy())
        written = _as_text(column)
        values = self._plain_floats(at)
        if values is not None and not self._points_may_group(written, values, expect):
            return values
        if expect != "whole" and self._decimal_marks == {","}:
            values = numbers.comma_floats(written)
            if values is not None:
                return values
        texts, units = numbers.tidy(written)
        if len(units) == 1 and UNIT.fullmatch(units[0]):
            self.units[at] = units[0]
        elif units:
            texts = written
        grouping = [mark for mark in ".," if self._groups_thousands(mark, texts, at, expect)]
        values = numbers.to_floats(texts, grouping)
        self._check_unparsed(at, written, values, "number", strict)
        return values

    def preview(self, at: int) -> np.ndarray | None:
        """The first rows as numbers, roughly and without complaint; None for text or nothing."""
        if at not in self._previews:
            column = self.columns[at]
            values = self._plain_floats(at) if len(column) <= _PREVIEW_ROWS else None
            if values is None or np.isnan(values).all():
                values = _rough_numbers(column[:_PREVIEW_ROWS])
            if values is None and len(column) > _PREVIEW_ROWS and not any(self.texts(at, [0])):
                values = _rough_numbers(column)
            self._previews[at] = values
        return self._previews[at]

    def _plain_floats(self, at: int) -> np.ndarray | None:
        """Those of a short column are kept, since its preview is the same."""
        column = self.columns[at]
        if (values := self._short_columns.get(at)) is None:
            values = numbers.plain_floats(_as_text(column))
            if values is not None and len(column) <= _PREVIEW_ROWS:
                self._short_columns[at] = values
        return values

    def durations_s(self, at: int) -> np.ndarray | None:
        """Seconds, if the column holds durations such as 01:02:03."""
        column = self.columns[at]
        if pa.types.is_duration(column.type):
            return column.to_numpy() / np.timedelta64(1, "s")
        if np.isnan(times.parse_durations(_as_text(column[:100]))).all():
            return None
        texts = _as_text(column)
        seconds = times.parse_durations(texts)
        self._check_unparsed(at, texts, seconds, "duration", strict=False)
        return seconds

    def dates_s(self, at: int, *, from_numbers: bool = True) -> dict[str, np.ndarray]:
        """See `times.parse_dates`; empty if the column holds no dates."""
        column = self.columns[at]
        if pa.types.is_timestamp(column.type):
            since_1970 = column.to_numpy() - np.datetime64(0, "s")
            return times.both_readings(since_1970 / np.timedelta64(1, "s"))
        if first := times.parse_dates(_as_text(column[:_PROBED_DATES])):
            return first if len(column) <= _PROBED_DATES else times.parse_dates(_as_text(column))
        if not from_numbers or not numbers.matches(_as_text(column[:100]), r"^[\d.,eE+]+$").any():
            return {}
        return times.dates_from_numbers(self.numbers(at, strict=False))

    @cached_property
    def _decimal_marks(self) -> set[str]:
        rows = np.linspace(0, len(self) - 1, min(len(self), _EVIDENCE_ROWS)).astype(int)
        sample = [_as_text(column).cast(pa.large_string()) for column in self.take(rows).columns]
        return numbers.decimal_marks(numbers.tidy(pa.concat_arrays(sample))[0])

    def _points_may_group(self, written: pa.Array, values: np.ndarray, expect: Expectation) -> bool:
        if expect == "whole" and (values % 1 > 0).any():
            return True
        if expect == "below 1000" or self.separator is None:
            return False
        # Looking through the whole table takes longer than reading a small one.
        thousands = np.abs(values[~np.isnan(values)]) * 1000
        if (np.abs(thousands - thousands.round()) > 1e-4).any() or not pc.any(
            pc.match_substring(written, ".")
        ).as_py():
            return False
        return self._decimal_marks == {","}

    def _groups_thousands(self, mark: str, texts: pa.Array, at: int, expect: Expectation) -> bool:
        """Whether the column's 1,234 (or 1.234) is over a thousand."""
        ambiguous = numbers.matches(texts, numbers.ambiguous_pattern(mark))
        if not ambiguous.any():
            return False
        if shown := numbers.decimal_marks(texts):
            return mark not in shown
        if expect == "below 1000":
            return False
        in_hundreds = numbers.matches(texts, r"^-?[1-9]\d\d$").any()
        if expect == "whole" and self._decimal_marks != {mark}:
            return bool(in_hundreds or (ambiguous & ~numbers.matches(texts, "000$")).any())
        if mark == "." and self.separator is None:
            return False  # a workbook's true numbers come with a point, whatever its language
        if len(self._decimal_marks) == 1:
            return mark not in self._decimal_marks
        if mark == "." or in_hundreds or self.separator == ";":
            return bool(mark == "," and in_hundreds)
        row = int(ambiguous.argmax())
        raise RulError(
            f"{self.source}: {self.names[at]} is {texts[row].as_py()} in line {self.lines[row]}, "
            "and nothing shows whether that comma marks decimals or thousands. "
            "Save the numbers with a decimal point and no thousands separator."
        )

    def _check_unparsed(
        self, at: int, texts: pa.Array, values: np.ndarray, kind: str, strict: bool
    ) -> None:
        gaps = np.flatnonzero(np.isnan(values))
        unread = gaps[~numbers.is_missing(texts.take(gaps))]
        if not unread.size:
            return
        found = (
            f"{self.names[at]} is {texts[unread[0]].as_py()[:40]!r} in line "
            f"{self.lines[unread[0]]}, which is no {kind}"
        )
        # A column that is shorter than the others may close with a remark, such as "failed".
        is_remark = unread[-1] < len(self) - 1 and unread.size < _MAX_REMARKS
        is_remark |= len(texts.take(unread).unique()) == 1 < unread.size
        is_remark = is_remark and np.isnan(values[unread[0] :]).all() and not np.isnan(values).all()
        if not is_remark and (strict or unread.size > _TOLERATED_SHARE * len(self)):
            raise RulError(f"{self.source}: {found}. Correct it, or leave it empty.")
        self.notes.append(f"{found}; such values ({unread.size}) are taken as missing.")


def _rough_numbers(column: pa.ChunkedArray) -> np.ndarray | None:
    written = _as_text(column)
    if (values := numbers.plain_floats(written)) is None:
        filled = [text for text in {*written[:50].to_pylist()} if not numbers.is_missing_text(text)]
        if sum(map(is_value, filled)) < min(3, len(filled) / 2):
            return None
        if all(_DATE_OR_DURATION.search(text) for text in filled) and filled:
            return None
        values = numbers.to_floats(numbers.tidy(written)[0], ())
    return None if np.isnan(values).all() else values


def _as_text(column: pa.ChunkedArray) -> pa.Array:
    if column.num_chunks == 1 and column.type == pa.string() and not column.null_count:
        return column.chunk(0)
    return column.cast(pa.large_string()).fill_null("").combine_chunks()
