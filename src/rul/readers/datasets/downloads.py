"""Fetching a dataset's official files once, with checksums."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import sleep

from filelock import FileLock
from rich.console import Console
from rich.filesize import decimal
from rich.progress import DownloadColumn, Progress, TransferSpeedColumn

from rul.errors import RulError
from rul.readers.cache.store import cache_folder, content_hash
from rul.wording import counted

_TIMEOUT_S = 30
_CHUNK_BYTES = 2**14
# Before each further try. They start over whenever a try gets further than those before it.
_PAUSES_S = (0.5, 2, 8, 20)
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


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
            size, count = decimal(sum(file.size_bytes for file in missing)), len(missing)
            console.print(f"Downloading {dataset}: {size} in {counted(count, 'file')}, to {folder}")
        for position, file in enumerate(missing):
            try:
                _download(file, folder, console)
            except OSError as error:  # the errors of requests are among these
                kept_bytes = _size(_partial(file, folder))
                again = f"The same command goes on from the {decimal(kept_bytes)} that arrived. "
                addresses = "".join(f"\n  {f.url}\n    as {f.name}" for f in missing[position:])
                raise RulError(
                    f"could not download the {dataset} data ({_cause(error)}). "
                    f"{again + 'Or fetch' if kept_bytes else 'Fetch'}{addresses}\n"
                    f"into {folder}, or into any folder that you give as data.root."
                ) from None
    return folder


def _missing(files: Sequence[OfficialFile], folder: Path) -> list[OfficialFile]:
    return [file for file in files if not _is_intact(folder / file.name, file)]


def _is_intact(path: Path, file: OfficialFile) -> bool:
    return _size(path) == file.size_bytes and content_hash(path) == file.sha256


def _download(file: OfficialFile, folder: Path, console: Console) -> None:
    partial = _partial(file, folder)
    columns = (*Progress.get_default_columns(), DownloadColumn(), TransferSpeedColumn())
    with Progress(*columns, console=console) as progress:
        task = progress.add_task(file.name, total=file.size_bytes, completed=_size(partial))
        # What an earlier command left may be damaged, so then the whole file gets a try as well.
        for _ in range(2 if _size(partial) else 1):
            _complete(file, partial, lambda size: progress.update(task, completed=size))
            if _is_intact(partial, file):
                partial.replace(folder / file.name)
                return
            partial.unlink(missing_ok=True)
    raise RulError(
        f"{file.url} did not give the expected {file.name}: its checksum differs. Try again, "
        "or download it yourself, check it, and give its folder as data.root."
    )


def _complete(file: OfficialFile, partial: Path, show: Callable[[int], None]) -> None:
    """Add to `partial` until the server has sent all that it has."""
    furthest_bytes, pauses_s, was_reached = _size(partial), list(_PAUSES_S), False
    while _size(partial) < file.size_bytes:
        try:
            _receive(file, partial, show)
            return
        except OSError as error:
            if _size(partial) > furthest_bytes:
                furthest_bytes, pauses_s, was_reached = _size(partial), list(_PAUSES_S), True
            was_reached |= getattr(error, "response", None) is not None
            # Someone without a network should hear so at once.
            tries_left = len(pauses_s) if was_reached else len(pauses_s) - 2
            if tries_left <= 0 or not _may_pass(error):
                raise
            sleep(pauses_s.pop(0))


def _receive(file: OfficialFile, partial: Path, show: Callable[[int], None]) -> None:
    import requests

    start = _size(partial)
    # A range counts the bytes as sent, so they must not be compressed on the way.
    headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
    with requests.get(file.url, headers=headers, stream=True, timeout=_TIMEOUT_S) as response:
        if start and response.status_code == requests.codes.range_not_satisfiable:
            return
        response.raise_for_status()
        # A server that knows no ranges sends the whole file.
        goes_on = response.headers.get("Content-Range", "").startswith(f"bytes {start}-")
        with partial.open("ab" if goes_on else "wb") as output:
            for chunk in response.iter_content(_CHUNK_BYTES):
                output.write(chunk)
                show(output.tell())
                if output.tell() > file.size_bytes:
                    return
        # Without either header, a break looks like the end of the file.
        marks_end = "Content-Length" in response.headers or "Transfer-Encoding" in response.headers
        if not marks_end and _size(partial) < file.size_bytes:
            raise requests.ConnectionError


def _may_pass(error: OSError) -> bool:
    import requests

    if isinstance(error, requests.HTTPError) and error.response is not None:
        return error.response.status_code in _PASSING_STATUSES
    return isinstance(error, requests.RequestException) and not _is_of_certificate(error)


def _is_of_certificate(error: OSError) -> bool:
    """Other errors of TLS are mostly connections that broke off."""
    return "CERTIFICATE_VERIFY_FAILED" in str(error) or "CertificateError" in str(error)


def _cause(error: OSError) -> str:
    import requests

    if _is_of_certificate(error):
        return (
            "the server's certificate could not be verified; if your network has its own "
            "certificate authority, name its file in REQUESTS_CA_BUNDLE"
        )
    if not isinstance(error, requests.RequestException):
        return error.strerror or str(error)
    if error.response is not None:
        return f"the server answered {error.response.status_code}"
    return "no connection, or it broke off"


def _partial(file: OfficialFile, folder: Path) -> Path:
    return folder / f".{file.name}.partial"


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0
