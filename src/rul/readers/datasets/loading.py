"""The named datasets: from a folder that the user gives, or from the official files."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import islice
from pathlib import Path
from types import ModuleType
from typing import Any

from rich.console import Console

from rul.cells import Cell
from rul.cells.tables import is_cycle_tables, read_cycle_tables
from rul.cycling.ordering import natural_order
from rul.errors import RulError
from rul.readers.archives import is_zip, unpacked
from rul.readers.cache.store import cached_cells
from rul.readers.collecting import files_under
from rul.readers.datasets import official_files
from rul.readers.datasets.demo import simulate_cells
from rul.readers.datasets.downloads import OfficialFile, fetch

_log = logging.getLogger(__name__)

_MAX_FILES = 100_000


@dataclass(frozen=True)
class _Dataset:
    files: tuple[OfficialFile, ...]
    expected: str
    # Picks the members of a zip by their names.
    wanted: Callable[[str], bool] = lambda member: True


def _of_first_nasa_experiment(member: str) -> bool:
    """The official zip's other experiments have other protocols and ends of life."""
    name = Path(member).name.lower()
    return not (name.endswith(".zip") and "batteryagingarc" in name and "fy08q4" not in name)


_DATASETS = {
    "mit": _Dataset(official_files.MIT, "the three ..._batchdata_....mat files"),
    "calce": _Dataset(official_files.CALCE, "CS2_NN.zip files or their folders of workbooks"),
    "nasa": _Dataset(
        official_files.NASA,
        "NASA's zip, files such as B0005.mat, or metadata.csv with its data folder",
        _of_first_nasa_experiment,
    ),
}


def load_dataset(name: str, root: Path | None = None, **options: Any) -> list[Cell]:
    """The cells of `demo` (options: n_cells, seed), `mit`, `calce` or `nasa`.

    `root` holds the official files, zipped or not, or cycle tables. Without it the official files
    are downloaded once.
    """
    if name != "demo" and name not in _DATASETS:
        raise RulError(f"there is no dataset {name!r}. Choose from demo, {', '.join(_DATASETS)}.")
    if unknown := sorted(set(options) - ({"n_cells", "seed"} if name == "demo" else set())):
        raise RulError(f"the {name} data has no option {', '.join(unknown)}. Leave it out.")
    if name == "demo":
        if root is not None:
            raise RulError(
                f"data.root is {root}, but data=demo is simulated and reads no files. "
                "Name the data too: data=custom, mit, calce or nasa."
            )
        return simulate_cells(**options)

    root = fetch(name, _DATASETS[name].files) if root is None else Path(root).expanduser()
    if not root.exists():
        raise _wrong_root(name, root, "does not exist")
    # By name, so that reading one dataset does not load the libraries of the others.
    reader = import_module(f"rul.readers.datasets.{name}")
    if is_cycle_tables(root):
        return _with_dataset_rule(read_cycle_tables(root), name, reader, root)
    cells = _read_official(name, reader, root)
    if name == "mit":  # its only reading notes are on missing batches
        for note in dict.fromkeys(note for cell in cells for note in cell.reading_notes):
            _log.warning("%s: %s", root, note)
    return cells


def _read_official(name: str, reader: ModuleType, root: Path) -> list[Cell]:
    files = list(islice(files_under(root), _MAX_FILES))
    if len(files) == _MAX_FILES:
        raise _wrong_root(name, root, f"holds {_MAX_FILES:,} files or more")
    own, wanted = list(filter(reader.belongs, files)), _DATASETS[name].wanted
    zips = [file for file in files if is_zip(file) and (file == root or wanted(file.name))]
    if not own and not zips:
        raise _wrong_root(name, root, f"holds no {name} data")
    # NASA's metadata.csv stands for the folder of records beside it.
    records = [file.parent / "data" for file in own if file.suffix.lower() == ".csv"]

    def build() -> Iterator[Cell]:
        seen = set()
        with Console(stderr=True).status(f"Reading the {name} files; later runs use the cache"):
            # An unpacked copy wins over its zip.
            for source in reversed([*zips, root] if own else zips):
                for cell in _read_source(name, reader, source):
                    if cell.cell_id not in seen:
                        seen.add(cell.cell_id)
                        yield cell
        if not seen:
            raise _wrong_root(name, root, f"holds no {name} data")

    folders = [file.parent.name for file in own] if name == "calce" else []
    sources = [*own, *zips, *filter(Path.is_dir, records)]
    cells = cached_cells(sources, {"dataset": name, "folders": folders}, build)
    return sorted(cells, key=lambda cell: natural_order(cell.cell_id))


def _read_source(name: str, reader: ModuleType, source: Path) -> Iterator[Cell]:
    if not is_zip(source):
        yield from reader.read(source)
        return
    with unpacked(source, _DATASETS[name].wanted) as folder:
        try:
            yield from reader.read(folder)
        except RulError as error:
            raise RulError(str(error).replace(str(folder), str(source))) from None


def _with_dataset_rule(cells: list[Cell], name: str, reader: ModuleType, root: Path) -> list[Cell]:
    """Tables written by hand need not state NASA's end of life; simulated ones are no dataset."""
    if any(cell.simulated for cell in cells):
        raise _wrong_root(name, root, "holds simulated cells")
    if name != "nasa":
        return cells
    return [replace(cell, end_of_life_fraction=reader.END_OF_LIFE_FRACTION) for cell in cells]


def _wrong_root(name: str, root: Path, cause: str) -> RulError:
    return RulError(
        f"data.root {root} {cause}. Give a folder with {_DATASETS[name].expected}, or with cycle "
        "tables (cells.csv); or leave data.root out to download the data. For your own cells, "
        "use data=custom."
    )
