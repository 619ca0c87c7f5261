"""What the dataset readers share: finding their files, and reading on past a bad one."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from rul.errors import RulError

OnError = Callable[[Path, RulError], None]

MAX_DEPTH = 4
_PAPERWORK = {".md", ".pdf", ".doc", ".docx", ".png", ".jpg", ".html", ".py", ".m", ".ipynb"}


def files_under(path: Path) -> Iterator[Path]:
    """`path` if it is a file, else the files down to MAX_DEPTH folders below it, in name order."""
    if path.is_file():
        yield path
    for folder, folders, names in os.walk(path, followlinks=True):
        deepest = len(Path(folder).relative_to(path).parts) >= MAX_DEPTH
        folders[:] = [] if deepest else sorted(filter(_is_visible, folders))
        yield from (Path(folder, name) for name in sorted(filter(_is_visible, names)))


def holds_only(path: Path, belongs: Callable[[Path], bool]) -> bool:
    """True if some file belongs, and no other could hold measurements that would be passed over."""
    found = False
    for file in files_under(path):
        if belongs(file):
            found = True
        elif file.suffix.lower() not in _PAPERWORK and not file.name.lower().startswith(
            ("readme", "licen", "thumbs.db", "desktop.ini")
        ):
            return False
    return found


@contextmanager
def reporting(path: Path, on_error: OnError | None) -> Iterator[None]:
    """Hand a RulError to `on_error` and go on; with no `on_error`, let it pass."""
    try:
        yield
    except RulError as error:
        if on_error is None:
            raise
        on_error(path, error)


def damaged(path: Path, error: Exception) -> RulError:
    cause = str(error).strip().partition("\n")[0][:150] or type(error).__name__
    return RulError(
        f"{path} cannot be read: it is cut short, damaged or of another kind ({cause}). "
        "Download or copy it again."
    )


def _is_visible(name: str) -> bool:
    return not name.startswith((".", "~$", "__MACOSX"))
