"""Fetching a dataset's official files once, with checksums."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from filelock import FileLock
from rich.console import Console
from rich.filesize import decimal
from rich.progress import DownloadColumn, Progress, TransferSpeedColumn

from rul.errors import RulError
from rul.readers.cache.store import cache_folder, content_hash

_TIMEOUT_S = 30


@dataclass(frozen=True)
class OfficialFile:
    name: str
    url: str
    size_bytes: int
    sha256: str


def fetch(dataset: str, files: Sequence[OfficialFile]) -> Path:
    """The folder that holds `files`, after downloading those that are missing or damaged."""
    folder = cache_folder() / "downloads" / dataset
    if not _missing(files, folder):
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        missing = _missing(files, folder)
        console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
        if missing:
            size = decimal(sum(file.size_bytes for file in missing))
            console.print(f"Downloading {dataset}: {size} in {len(missing)} file(s), to {folder}")
        for position, file in enumerate(missing):
            try:
                _download(file, folder, console)
            except OSError as error:  # the errors of requests are among these
                addresses = "".join(f"\n  {f.url}\n    as {f.name}" for f in missing[position:])
                raise RulError(
                    f"could not download the {dataset} data ({_cause(error)}). Fetch{addresses}\n"
                    f"and put the file(s) in {folder}, or in any folder that you give as data.root."
                ) from None
    return folder


def _missing(files: Sequence[OfficialFile], folder: Path) -> list[OfficialFile]:
    return [file for file in files if not _is_intact(folder / file.name, file)]


def _is_intact(path: Path, file: OfficialFile) -> bool:
    return (
        path.is_file()
        and path.stat().st_size == file.size_bytes
        and content_hash(path) == file.sha256
    )


def _cause(error: OSError) -> str:
    response = getattr(error, "response", None)
    if response is not None:
        return f"the server answered {response.status_code}"
    return error.strerror or "no connection, or it broke off"


def _download(file: OfficialFile, folder: Path, console: Console) -> None:
    import pooch

    # A fixed name, so that the next try overwrites what a killed one left.
    partial = folder / f".{file.name}.partial"
    columns = (*Progress.get_default_columns(), DownloadColumn(), TransferSpeedColumn())
    try:
        with Progress(*columns, console=console) as progress, partial.open("wb") as output:
            downloader = pooch.HTTPDownloader(
                progressbar=_Bar(progress, file, output), chunk_size=2**18, timeout=_TIMEOUT_S
            )
            downloader(file.url, output, None)
        if pooch.file_hash(str(partial)) != file.sha256:
            raise _mismatch(file)
        partial.replace(folder / file.name)
    finally:
        partial.unlink(missing_ok=True)


class _Bar:
    """What pooch expects of a progress bar. It also stops a download that outgrows its size."""

    def __init__(self, progress: Progress, file: OfficialFile, output: BinaryIO) -> None:
        self._progress, self._file, self._output = progress, file, output
        self._task = progress.add_task(file.name, total=file.size_bytes)

    def update(self, _chunk_limit: int) -> None:
        if self._output.tell() > self._file.size_bytes:
            raise _mismatch(self._file)
        self._progress.update(self._task, completed=self._output.tell())

    def reset(self) -> None:
        pass

    def close(self) -> None:
        pass


def _mismatch(file: OfficialFile) -> RulError:
    return RulError(
        f"{file.url} did not give the expected {file.name}: its checksum differs. Try again, "
        "or download it yourself, check it, and give its folder as data.root."
    )
