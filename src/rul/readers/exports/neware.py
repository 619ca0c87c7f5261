"""Neware's binary .nda and .ndax files, through the NewareNDA package."""

import shutil
import tempfile
import zipfile
from pathlib import Path

import pyarrow as pa

from rul.errors import RulError
from rul.tabular import Table, limits

SUFFIXES = (".nda", ".ndax")


def read_neware(path: Path, source: str) -> Table:
    try:
        import NewareNDA
    except ImportError:
        raise RulError(
            f"{source}: reading Neware's binary files needs an extra. "
            "Install it with `pip install NewareNDA`, or export the test as CSV."
        ) from None
    limits.check_bytes(source, path.stat().st_size)
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(member.file_size for member in archive.infolist())
            limits.check_bytes(source, size, packed_size=path.stat().st_size)
        with tempfile.TemporaryDirectory(prefix="rul-") as scratch:
            if path.suffix not in SUFFIXES:  # the package knows them in lower case only
                path = shutil.copyfile(path, Path(scratch) / f"test{path.suffix.lower()}")
            records = NewareNDA.read(str(path), log_level="CRITICAL")
    except RulError:
        raise
    except Exception as error:  # it has no error class of its own
        raise RulError(
            f"{source}: the file is damaged, or of a version that NewareNDA cannot read "
            f"({error!r}). Export the test as CSV with Neware's software."
        ) from None
    return Table.from_arrow(pa.Table.from_pandas(records, preserve_index=False), source)
