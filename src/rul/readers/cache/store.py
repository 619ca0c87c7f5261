"""Cycle tables kept in the user's cache folder, keyed by their sources' content and settings."""

import hashlib
import json
import logging
import os
import shutil
import time
import uuid
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock

from rul.cells import Cell
from rul.errors import RulError
from rul.files import write_text
from rul.readers.cache.entry import Draft, read_entry

_log = logging.getLogger(__name__)

# A smaller file is hashed about as fast as its remembered hash is looked up.
_REMEMBER_FROM_BYTES = 2**20
# A file written this lately could change again without its times showing it.
_SETTLED_S = 2.0


def cache_folder() -> Path:
    chosen = os.environ.get("RUL_CACHE_DIR")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("rul")


def cached_cells(
    sources: Sequence[Path],
    settings: Mapping[str, Any],
    build: Callable[[], Iterable[Cell]],
    *,
    is_whole: Callable[[], bool] = lambda: True,
) -> list[Cell]:
    """The cells that `build` makes from `sources` (files or folders), built at most once.

    If `build` yields its cells one by one, their curves are never all in memory at once.
    `is_whole` is asked after building: if files were skipped, the result is not kept. Of two
    processes, one builds while the other waits. A cache that cannot be written is done without.
    """
    entry = cache_folder() / "tables" / _key(sources, settings)
    if (cells := _read(entry)) is not None:
        return cells
    with ExitStack() as locked:
        try:
            entry.parent.mkdir(parents=True, exist_ok=True)
            locked.enter_context(FileLock(entry.with_suffix(".lock")))
        except OSError as error:
            _warn_unwritable(error)
        else:
            if (cells := _read(entry)) is not None:
                return cells
            built = build()
            if isinstance(built, Generator):
                locked.callback(built.close)
            return _fill(entry, built, lambda: is_whole() and entry.name == _key(sources, settings))
    return list(build())


def content_hash(path: Path) -> str:
    """A file's SHA-256, remembered for as long as its size and times stay the same."""
    status = path.stat()
    stamp = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns} {status.st_ino} "
    memo = cache_folder() / "hashes" / hashlib.sha256(os.fsencode(path.resolve())).hexdigest()
    large = status.st_size >= _REMEMBER_FROM_BYTES
    if large:
        with suppress(OSError, UnicodeError):
            if (remembered := memo.read_text(encoding="utf-8")).startswith(stamp):
                return remembered.removeprefix(stamp)
    settled = abs(time.time() - status.st_mtime) > _SETTLED_S
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    if large and settled:
        with suppress(OSError):
            write_text(memo, stamp + digest)
    return digest


@cache
def _reader_version() -> str:
    """A hash of the code that makes tables, so that no change to it can meet a stale entry."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for layer in ("tabular", "cells", "cycling", "readers"):
        for module in sorted((package / layer).rglob("*.py")):
            digest.update(module.read_bytes())
    return digest.hexdigest()


def _key(sources: Sequence[Path], settings: Mapping[str, Any]) -> str:
    # Names count too: cells are named after files and folders.
    files = [
        (source.resolve().name, file.relative_to(source).as_posix(), content_hash(file))
        for source in sources
        for file in (sorted(source.rglob("*")) if source.is_dir() else [source])
        if file.is_file()
    ]
    described = json.dumps([_reader_version(), dict(settings), files], sort_keys=True, default=str)
    return hashlib.sha256(described.encode()).hexdigest()[:32]


def _read(entry: Path) -> list[Cell] | None:
    try:
        return read_entry(entry) if entry.is_dir() else None
    except (RulError, OSError, ValueError, TypeError):
        return None  # damaged from outside: it is built again


def _fill(entry: Path, cells: Iterable[Cell], is_worth_keeping: Callable[[], bool]) -> list[Cell]:
    """Under the entry's lock. The last step is a rename, so readers see all of it or nothing."""
    workspace = entry.with_suffix(".partial")
    for leftover in (workspace, entry):
        shutil.rmtree(leftover, ignore_errors=True)
    # A new name each time: Windows cannot remove a leftover whose curves are still mapped.
    folder = workspace / uuid.uuid4().hex[:12]
    try:
        draft = Draft(folder, cells)
        if len(draft) and is_worth_keeping():
            try:
                draft.seal(folder)
                folder = folder.rename(entry)
            except OSError as error:
                _warn_unwritable(error)
        return draft.cells(folder)
    finally:
        shutil.rmtree(workspace, ignore_errors=True)


def _warn_unwritable(error: OSError) -> None:
    _log.warning(
        "Nothing is cached (%s). Set RUL_CACHE_DIR to a folder that can be written.", error
    )
