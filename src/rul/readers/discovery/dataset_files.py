"""Recognising the MIT, CALCE and NASA files, and importing only the readers that are needed."""

import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

from rul.cells import Cell
from rul.errors import RulError
from rul.readers.collecting import OnError

# A file that does not match is not worth importing the reader for.
_HINTS = {
    "nasa": re.compile(r"(?i)(\.mat|/metadata\.csv)$"),
    "mit": re.compile(r"(?i)\.mat$"),
    "calce": re.compile(r"(?i)/CS2_\d+[^/]*(/[^/]*)?\.(xlsx|parquet)$"),
}


def dataset_of_folder(folder: Path, files: Sequence[Path]) -> ModuleType | None:
    """The reader of a folder that holds one dataset's files and nothing else."""
    return next((reader for reader in _candidates(files) if reader.recognises(folder)), None)


def dataset_parts(files: Sequence[Path]) -> tuple[list[tuple[ModuleType, list[Path]]], list[Path]]:
    """The files of each dataset with its reader, and the files that are of none."""
    parts, others = [], list(files)
    for reader in _candidates(files):
        own = [file for file in others if reader.belongs(file)]
        if any(file.suffix.lower() == ".csv" or reader.recognises(file) for file in own):
            parts.append((reader, own))
            others = [file for file in others if file not in set(own)]
    return parts, others


def read_dataset_files(
    reader: ModuleType, files: Sequence[Path], on_error: OnError
) -> Iterator[Cell]:
    """Read some files of one folder together: a cell may be spread over several."""
    if len(files) == 1 or files[0].suffix.lower() == ".csv":
        for file in files:
            yield from reader.read(file, on_error=on_error)
        return
    home = files[0].parent
    with tempfile.TemporaryDirectory(prefix="rul-") as scratch:
        folder = Path(scratch) / (home.resolve().name or "files")
        folder.mkdir()
        for file in files:
            try:
                (folder / file.name).symlink_to(file.resolve())
            except OSError:  # Windows allows links to few users
                shutil.copyfile(file, folder / file.name)

        def report(path: Path, error: RulError) -> None:
            message = str(error).replace(str(folder), str(home))
            on_error(home / path.relative_to(folder), RulError(message))

        yield from reader.read(folder, on_error=report)


def _candidates(files: Sequence[Path]) -> list[ModuleType]:
    paths = [file.absolute().as_posix() for file in files]
    names = [name for name, hint in _HINTS.items() if any(map(hint.search, paths))]
    return [import_module(f"rul.readers.datasets.{name}") for name in names]
