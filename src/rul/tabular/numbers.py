"""Numbers as people write them. Each function takes a whole column of text."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_MISSING = (
    r"(?i)^(|[-?.*]+|n/?a|n\.a\.?|-?nan|nat|<na>|null|none|\[\]"
    r"|[-+]?(inf(inity)?|∞)|#[a-z/0_]+[!?]?)$"
)
_MISSING_TEXT = re.compile(_MISSING)
_NO_LABEL = re.compile(r"(?i)|[-?]|nan|nat|#?n/a|<na>|null|inf(inity)?|#[a-z/0_]+[!?]")
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_COULD_BE_PLAIN = re.compile(r"(?i)[-+]?([\d.]*(e[-+]?\d+)?|nan|inf(inity)?)")
_WITH_UNIT = r"^(?P<number>.*\d[.)]?) ?(?P<unit>(?:[\pL%°][\pL%°/·.]{0,6})?)$"
# Arrow takes longer to convert a Python string than to go through a short column.
EMPTY, _NAN = pa.scalar(""), pa.scalar("nan")
_TO_FLOATS = pc.CastOptions(pa.float64())
_MARKS = {".": ",", ",": "."}


def _grouped(mark: str, groups: str = "+") -> str:
    return rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}}){groups}"


def ambiguous_pattern(mark: str) -> str:
    """1,234 or 1.234: a little over one, or a little over a thousand."""
    return f"^{_grouped(mark, '')}$"


def _decimal_pattern(mark: str) -> str:
    return rf"^({_grouped(_MARKS[mark])}|[-+]?\d*)\{mark}\d+([eE][-+]?\d+)?$"


def matches(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


def is_missing(texts: pa.Array) -> np.ndarray:
    return matches(texts, _MISSING)


def is_missing_text(text: str) -> bool:
    return _MISSING_TEXT.match(text) is not None


def are_missing(texts: list[str]) -> np.ndarray:
    """For labels, among which "none" is one like any other."""
    return np.array([_NO_LABEL.fullmatch(text) is not None for text in texts], dtype=bool)


def plain_floats(texts: pa.Array) -> np.ndarray | None:
    """The column's values if all are empty or in the spelling of a programming language."""
    if len(texts) and not _COULD_BE_PLAIN.fullmatch(texts[0].as_py()):
        return None
    with suppress(pa.ArrowInvalid):
        return finite(pc.cast(texts, options=_TO_FLOATS).to_numpy(zero_copy_only=False))
    with suppress(pa.ArrowInvalid):
        texts = pc.if_else(pc.equal(texts, EMPTY), _NAN, texts)
        return finite(pc.cast(texts, options=_TO_FLOATS).to_numpy(zero_copy_only=False))
    return None


def comma_floats(texts: pa.Array) -> np.ndarray | None:
    """As `plain_floats`, with a decimal comma and no point anywhere."""
    if pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    return plain_floats(pc.replace_substring(texts, ",", "."))


def finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)


def tidy(texts: pa.Array) -> tuple[pa.Array, list[str]]:
    """Bare digits, marks and signs; and the units that were typed beside the numbers."""
    if not matches(texts, r"^[^A-Za-z].*[^\d.,eE+-]|^[^\dA-Za-z.,+-]|\d-$").any():
        return texts, []
    texts = pc.utf8_normalize(texts, "NFKC")
    texts = pc.replace_substring_regex(texts, "[−–]", "-")
    texts = pc.replace_substring_regex(texts, r" ?± ?[\d.,]+", "")  # a mean's spread
    texts = pc.replace_substring_regex(texts, r"^'|^=\"(.*)\"$", r"\1")
    numeric = pa.array(matches(texts, r"^[-+(]?[\d.,]"))
    # A pattern with all of Unicode's letters takes milliseconds to compile.
    letters = "A-Za-z" if pc.all(pc.string_is_ascii(texts)).as_py() else r"\pL"
    parts = pc.extract_regex(pc.if_else(numeric, texts, ""), _WITH_UNIT.replace(r"\pL", letters))
    numbers, units = parts.flatten()
    texts = pc.coalesce(numbers, texts)
    for _ in range(2):  # matches cannot overlap, so 1 234 567 takes two passes
        texts = pc.replace_substring_regex(texts, r"(\d)[ '\x{2019}](\d{3})", r"\1\2")
    texts = pc.replace_substring_regex(texts, r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2")
    return texts, [unit for unit in units.unique().to_pylist() if unit]


def decimal_marks(texts: pa.Array) -> set[str]:
    """The marks that some value proves to be decimal marks."""
    shown = set()
    for mark, other in _MARKS.items():
        decimal = matches(texts, _decimal_pattern(mark)) & ~matches(texts, ambiguous_pattern(mark))
        if decimal.any() or matches(texts, f"^{_grouped(other, '{2,}')}$").any():
            shown.add(mark)
    return shown


def to_floats(texts: pa.Array, grouping: Iterable[str]) -> np.ndarray:
    """NaN for what is no number. `grouping` are the marks that make 1,234 or 1.234 a thousand."""
    grouping = set(grouping)
    for mark, other in _MARKS.items():
        groups = "+" if mark in grouping else "{2,}"
        pattern = rf"^({_grouped(mark, groups)}|{_grouped(mark)}\{other}\d*)$"
        grouped = matches(texts, pattern)
        if grouped.any():
            texts = pc.if_else(pa.array(grouped), pc.replace_substring(texts, mark, ""), texts)
    texts = pc.replace_substring(texts, ",", ".")
    texts = pc.if_else(pa.array(matches(texts, _PLAIN)), texts, "nan")
    return finite(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
