"""From a text file's bytes to UTF-8 with one kind of line end."""

import codecs
import re

from rul.errors import RulError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950"]
_UNIT_SIGNS = b"\xa0\xb0\xb1\xb2\xb3\xb5\xb7\xba"  # no-break space, degree, micro and the like
_ASCII = bytes(range(128))
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_SAMPLE_BYTES = 1 << 16


def to_utf8(content: bytes, source: str) -> tuple[bytes, str | None]:
    """The text, and the name of its code page where that had to be detected."""
    code_page = None
    if wide := _wide_encoding(content):
        content = content.decode(wide, "replace").encode()
    content = content.replace(codecs.BOM_UTF8, b"")
    head = content[:4096].rstrip(b"\0")
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > 2 + len(head) // 25:
        raise RulError(
            f"{source}: it is a binary file of a kind that rul cannot read. "
            "Export it as text, CSV or Excel with the cycler's software."
        )
    if not content.isascii():
        content, code_page = _from_code_page(content)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(b"\0", b"").removesuffix(b"\x1a"), code_page


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.7 * len(zeros) and 0 not in letters:
            return encoding
    return None


def _from_code_page(content: bytes) -> tuple[bytes, str | None]:
    try:
        content.decode()
    except UnicodeDecodeError:
        pass
    else:
        return content, None
    foreign = content.translate(None, _ASCII)
    if not foreign.translate(None, _UNIT_SIGNS):
        return content.decode("cp1252").encode(), None
    if 2 * len(content.decode(errors="ignore").encode().translate(None, _ASCII)) > len(
        foreign
    ) and (not re.search(rb"[\x80-\xff]{2}", _stray_only(content))):
        # UTF-8 into which another program has written a few letters.
        text = content.decode(errors="surrogateescape").translate(_STRAY_BYTES)
        return text.encode(), None
    code_page = _detect_code_page(content)
    return content.decode(code_page, "replace").encode(), code_page


def _stray_only(content: bytes) -> bytes:
    """The start of the text without its valid UTF-8 letters."""
    text = content[:_SAMPLE_BYTES].decode(errors="surrogateescape")
    return re.sub("[^\udc80-\udcff]", " ", text).encode(errors="surrogateescape")


def _detect_code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    first = re.search(rb"[\x80-\xff]", content)
    start = content.rfind(b"\n", 0, first.start() if first else 0) + 1
    fields = re.split(rb"[\n,;\t]", content[start : start + _SAMPLE_BYTES])[:-1] or [content]
    sample = b" ".join(field for field in dict.fromkeys(fields) if not field.isascii())
    # Western text has its accents one by one among plain letters; other scripts come in runs.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{2,}", sample)))
    if 2 * in_runs < len(sample.translate(None, _ASCII)):
        return "cp1252"
    # Neware and Landt write their headers in the Chinese code page, where these are unmistakable.
    if any(word.encode("gb18030") in sample for word in ("电压", "电流", "容量", "循环", "℃")):
        return "gb18030"
    # Lower-case Cyrillic fills the top of cp1251, where the East Asian pages keep their rare signs.
    letters = sample.translate(None, _ASCII + _UNIT_SIGNS)
    if min(letters, default=0) >= 0xC0 and 2 * sum(byte >= 0xE0 for byte in letters) > len(letters):
        return "cp1251"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best and best.encoding == "cp949":
        # A few Chinese letters pass for Korean ones, but Chinese has no spaces between its words.
        spaced = any(re.search(rb"[\x80-\xff] [\x80-\xff]", field) for field in fields)
        return "cp949" if spaced or len(set(str(best))) > 12 else "gb18030"
    return best.encoding if best else "cp1252"
