"""Writing outputs: whole or not at all, and with users' text kept as text."""

import json
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

# What a spreadsheet would run as a formula. Leading quotes are included so that it can be undone.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@contextmanager
def atomic_path(target: Path) -> Iterator[Path]:
    """Yield a scratch path beside `target`; the file or folder made there then replaces it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    replaced = scratch.with_suffix(".replaced")
    try:
        yield scratch
        if scratch.is_dir() and target.is_dir():
            target.rename(replaced)
        scratch.replace(target)
    except OSError as error:
        # A failed write names no file, or the scratch file, which the user never heard of.
        if error.errno and Path(error.filename or scratch).name.endswith(".partial"):
            error.filename = str(target)
        raise
    finally:
        for leftover in (scratch, replaced):
            if leftover.is_dir():
                shutil.rmtree(leftover)
            else:
                leftover.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, content: Any) -> None:
    write_text(path, json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n")


def escape_formula(value: Any) -> Any:
    """Put a quote before text that a spreadsheet would otherwise evaluate."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unescape_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.rename(columns=escape_formula)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        escaped = {text: escape_formula(text) for text in safe[name].dropna().unique()}
        safe[name] = safe[name].map(escaped)
    with atomic_path(path) as scratch:
        safe.to_csv(scratch, index=False, encoding="utf-8", lineterminator="\n")
