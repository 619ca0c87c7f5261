"""Unpacking zips within stated limits, and only ever into a folder of our own."""

import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from rul.errors import RulError

MAX_UNPACKED_BYTES = 10 * 2**30
MAX_MEMBERS = 50_000
MAX_NESTING = 3
# Measurements pack by a factor of about 5 to 50. Small members may pack by any factor.
MAX_PACKING_RATIO = 300
_SMALL_BYTES = 50 * 2**20


def is_zip(path: Path) -> bool:
    """By name, since workbooks and Neware's .ndax files are zips inside too."""
    return path.suffix.lower() == ".zip" and path.is_file()


@contextmanager
def unpacked(zip_path: Path, wanted: Callable[[str], bool] | None = None) -> Iterator[Path]:
    """Yield a temporary folder with the zip's members; a nested `x.zip` becomes a folder `x`.

    The limits hold for the zip and all that is nested in it together. `wanted` picks members,
    nested zips included, by their names.
    """
    with tempfile.TemporaryDirectory(prefix="rul-") as scratch:
        folder = Path(scratch) / (zip_path.stem.strip(".") or "archive")
        _Unpacking(zip_path, wanted).unpack(zip_path, folder, depth=1)
        yield folder


@dataclass
class _Unpacking:
    outermost: Path
    wanted: Callable[[str], bool] | None
    total_bytes: int = 0
    members: int = 0

    def unpack(self, zip_path: Path, folder: Path, depth: int) -> None:
        if depth > MAX_NESTING:
            raise self._refusal(f"nests zips more than {MAX_NESTING} deep")
        try:
            with zipfile.ZipFile(zip_path) as archive:
                targets = self._targets(archive, folder)
                folder.mkdir(parents=True, exist_ok=True)
                for target, member in targets.items():
                    target.parent.mkdir(parents=True, exist_ok=True)
                    # zipfile stops at a member's declared size, and links are written as files.
                    with archive.open(member) as packed, target.open("xb") as file:
                        shutil.copyfileobj(packed, file)
        except (FileExistsError, NotADirectoryError):
            raise self._refusal("has two members of one name") from None
        except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
            raise RulError(
                f"{self.outermost} is damaged or cut short ({error}). Download or copy it again."
            ) from None
        except RuntimeError:
            raise self._refusal("is encrypted or packed by an unusual method") from None
        for nested in filter(is_zip, targets):
            self.unpack(nested, nested.with_name(nested.stem.strip(".") or "archive"), depth + 1)
            nested.unlink()

    def _targets(self, archive: zipfile.ZipFile, folder: Path) -> dict[Path, zipfile.ZipInfo]:
        """Where each member goes, checked against the limits before a byte is written."""
        self.members += len(archive.infolist())
        if self.members > MAX_MEMBERS:
            raise self._refusal(f"has more than {MAX_MEMBERS:,} members")
        targets: dict[Path, zipfile.ZipInfo] = {}
        for member in archive.infolist():
            name = PureWindowsPath(member.filename)  # splits at both kinds of slash
            if name.anchor or ".." in name.parts:
                raise self._refusal(f"has a member that points outside it ({member.filename!r})")
            if member.is_dir() or not name.parts or "__MACOSX" in name.parts:
                continue
            if self.wanted is None or self.wanted(member.filename):
                if targets.setdefault(folder.joinpath(*name.parts), member) is not member:
                    raise self._refusal("has two members of one name")
                self.total_bytes += member.file_size
        if self.total_bytes > MAX_UNPACKED_BYTES:
            raise self._refusal(f"unpacks to more than {MAX_UNPACKED_BYTES / 2**30:g} GiB")
        if self.total_bytes > max(_SMALL_BYTES, MAX_PACKING_RATIO * self.outermost.stat().st_size):
            raise self._refusal(f"unpacks to more than {MAX_PACKING_RATIO} times its size")
        return targets

    def _refusal(self, cause: str) -> RulError:
        return RulError(
            f"{self.outermost} {cause}, so it is refused. "
            "If you trust it, unpack it yourself and give the folder."
        )
