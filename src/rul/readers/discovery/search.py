"""The walk through folders and zips, which hands each file to its reader."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.cells.index import read_index
from rul.cells.tables import index_path, is_cycle_tables, read_listed_files
from rul.cycling.ordering import natural_order
from rul.errors import RulError
from rul.readers.archives import is_zip, unpacked
from rul.readers.cache.store import cached_cells
from rul.readers.collecting import reporting
from rul.readers.discovery.dataset_files import dataset_of_folder, dataset_parts, read_dataset_files
from rul.readers.discovery.outcome import Reading, Skipped
from rul.readers.exports.files import has_table_extension
from rul.readers.exports.folders import read_exports, read_frame
from rul.readers.exports.frames import Source
from rul.readers.exports.headers.fields import Fields, clean_name, header_score
from rul.readers.exports.layouts import sort_tables
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pickles.batteryml import is_pickle, may_hold_a_cell
from rul.tabular import limits, read_tables

MAX_DEPTH = 8
MAX_FILES = 100_000
_CACHE_FROM_BYTES = 2**21  # less is read about as fast as the cache is
_FEW_CELLS = 50
_HIDDEN = re.compile(r"\.|~\$|__MACOSX|(?i:thumbs\.db|desktop\.ini)")
_DOCUMENTATION = re.compile(
    r"(?i)(read_?me|licen[cs]e|notes?|changelog|citation)\b|.*(global_?info|statistics?bystep)"
)
_GENERIC_NAME = re.compile(
    r"(?i)(raw|test|cycl(e|er|ing)s?|samples)?[ _-]?(data|export|results?|log)?"
)


class _Found(NamedTuple):
    cell: Cell
    folder: Path


@dataclass
class Search:
    options: ReadOptions
    keep_going: bool
    on_file: Callable[[Path], None]
    visited: set[Path]
    reading: Reading
    sheet: Path | None = None
    shown_as: dict[str, str] = field(default_factory=dict)  # scratch folders, and their zips
    files_seen: int = 0

    def given(self, sources: Sequence[Source]) -> list[Cell]:
        siblings: dict[Path, list[Path]] = defaultdict(list)
        expanded = (
            Path(path).expanduser() for path in sources if not isinstance(path, pd.DataFrame)
        )
        for path in {path.resolve(): path for path in expanded}.values():
            siblings[path.parent if path.is_file() else path].append(path)
        found: list[_Found] = []
        for place, members in siblings.items():
            if place in members:
                found += self.given_folder(place)
            else:
                self.reading.inputs += members
                found += self.files(members, place, in_folder=False)
        frames = [source for source in sources if isinstance(source, pd.DataFrame)]
        for number, frame in enumerate(frames, start=1):
            cells = read_frame(frame, f"cell {number}" if frames[1:] else "cell", self.options)
            found += [_Found(cell, Path(f"DataFrame {number}")) for cell in cells]
        return self.distinct(found)

    def given_folder(self, folder: Path) -> list[_Found]:
        failures, found = len(self.reading.failures), []
        with reporting(folder, self.fail):
            if not folder.is_dir():
                raise RulError(f"{folder}: no such file or folder. Check the path.")
            found = self.folder(folder, depth=0)
        if not found and len(self.reading.failures) == failures:
            self.fail(folder, _nothing_in(folder))
        return found

    def folder(self, folder: Path, depth: int) -> list[_Found]:
        self.visited.add(folder.resolve())
        self.on_file(folder)
        try:
            entries = [path for path in folder.iterdir() if not _HIDDEN.match(path.name)]
        except OSError as error:
            raise RulError(f"{folder}: {error.strerror}. Check its permissions.") from None
        entries.sort(key=lambda path: natural_order(path.name))
        files = [path for path in entries if path.is_file()]
        self.reading.inputs += files
        self.files_seen += len(entries)
        if self.files_seen > MAX_FILES:
            raise RulError(f"{folder}: more than {MAX_FILES:,} files. Give a narrower folder.")
        if self.is_cycle_tables(folder):
            cells, others = self.cycle_table_files(files, folder)
            for file in filter(has_table_extension, others):
                self.skip(file, "The cells.csv beside it does not list it.", failed=False)
            return [_Found(cell, folder) for cell in cells]
        if reader := dataset_of_folder(folder, files):
            cells = self.cached([folder], lambda: reader.read(folder, on_error=self.fail))
            return [_Found(cell, folder) for cell in cells]

        found = self.files(files, folder, in_folder=True)
        if depth and len(found) == 1 and _GENERIC_NAME.fullmatch(found[0].cell.cell_id):
            found = [_Found(replace(found[0].cell, cell_id=_name(folder)), folder)]
        for inner in entries:
            if inner.is_dir() and inner.resolve() not in self.visited:
                with reporting(inner, self.fail):
                    if depth >= MAX_DEPTH:
                        raise RulError(f"{inner}: over {MAX_DEPTH} folders deep. Give it directly.")
                    found += self.folder(inner, depth + 1)
            elif not inner.exists():
                self.fail(inner, RulError(f"{inner}: this link leads nowhere. Remove it."))
        return found

    def files(self, files: Sequence[Path], folder: Path, *, in_folder: bool) -> list[_Found]:
        cells: list[Cell] = []
        if not in_folder and self.is_cycle_tables(folder):
            with reporting(folder, self.fail):
                cells, files = self.cycle_table_files(files, folder)
        files = [file for file in files if not self.is_only_the_sheet(file)]
        for file in filter(is_zip, files):
            with reporting(file, self.fail):
                cells += self.cached([file], partial(self.archive, file))
        parts, files = dataset_parts([file for file in files if not is_zip(file)])
        for reader, own in parts:
            self.on_file(own[0])
            with reporting(own[0], self.fail):
                build = partial(read_dataset_files, reader, own, self.fail)
                # The other kinds depend on their folder's name or on files beside them.
                self_contained = all(file.suffix.lower() == ".mat" for file in own)
                cells += self.cached(own, build) if self_contained else list(build())
        tables = []
        for file in files:
            if in_folder and is_pickle(file) and not may_hold_a_cell(file):
                self.skip(file, "A pickle, but no cell of BatteryML or BatteryLife.", failed=False)
            elif not in_folder or (
                has_table_extension(file) and not _DOCUMENTATION.match(file.name)
            ):
                tables.append(file)
            else:
                self.skip(file, "Not taken for data, going by its name.", failed=False)
        if tables:
            cells += self.exports(tables, _name(folder), in_folder)
        return [_Found(cell, folder) for cell in cells]

    def is_cycle_tables(self, folder: Path) -> bool:
        """A sheet of cells may be called cells.csv too, and lie among the cyclers' files."""
        if not is_cycle_tables(folder):
            return False
        if not self.is_sheet(index_path(folder)):
            return True
        try:
            return all((folder / name).is_file() for name, _ in read_index(index_path(folder)))
        except RulError:
            return False

    def is_sheet(self, file: Path) -> bool:
        return bool(self.sheet and file.name == self.sheet.name and file.samefile(self.sheet))

    def is_only_the_sheet(self, file: Path) -> bool:
        """One workbook may hold both the sheet of cells and their cycles."""
        if not self.is_sheet(file):
            return False
        tables = read_tables(file, partial(header_score, options=self.options), numeric=False)
        return len(tables) == 1 or not any(sort_tables([Fields(t, self.options) for t in tables]))

    def cycle_table_files(
        self, files: Sequence[Path], folder: Path
    ) -> tuple[list[Cell], list[Path]]:
        """The cells of those files that the index beside them lists, and the other files."""
        index = index_path(folder)
        if not any(file.name == index.name or file.suffix == ".parquet" for file in files):
            return [], list(files)
        self.reading.inputs.append(index)
        names = {file.name for file in files}
        cells, listed = read_listed_files(folder, None if index.name in names else names)
        listed.add(index.name)
        return cells, [file for file in files if file.name not in listed]

    def exports(self, files: Sequence[Path], folder_name: str, in_folder: bool) -> list[Cell]:
        def build() -> list[Cell]:
            return read_exports(
                files,
                folder_name,
                self.options,
                in_folder=in_folder,
                on_error=self.fail,
                on_file=self.on_file,
            )

        if sum(file.stat().st_size for file in files) < _CACHE_FROM_BYTES:
            return build()
        uncached: list[Cell] = []

        def build_for_cache() -> list[Cell]:
            cells = build()
            if len(cells) > _FEW_CELLS and not any(c.has(columns.DISCHARGE_VOLTAGE) for c in cells):
                uncached.extend(cells)  # many summaries are read faster than they are stored
            return [] if uncached else cells

        settings = {"folder": folder_name, "in_folder": in_folder}
        return self.cached(files, build_for_cache, **settings) or uncached

    def archive(self, file: Path) -> list[Cell]:
        self.on_file(file)
        failures = len(self.reading.failures)
        with unpacked(file) as folder:
            self.shown_as[str(folder)] = str(file)
            cells = self.distinct(self.folder(folder, depth=0))
        if not cells and len(self.reading.failures) == failures:
            raise _nothing_in(file)
        return cells

    def cached(
        self, sources: Sequence[Path], build: Callable[[], Iterable[Cell]], **settings: Any
    ) -> list[Cell]:
        # What is inside a zip is cached with the zip.
        inside_zip = any(sources[0].is_relative_to(scratch) for scratch in self.shown_as)
        if inside_zip or not all(_can_be_hashed(source) for source in sources):
            return list(build())
        failures = len(self.reading.failures)
        return cached_cells(
            sources,
            asdict(self.options) | settings,
            build,
            is_whole=lambda: len(self.reading.failures) == failures,
        )

    def distinct(self, found: Sequence[_Found]) -> list[Cell]:
        """Copies are left out; different cells of one name get their folder's name too."""
        same_named: dict[str, list[Cell]] = defaultdict(list)
        kept = []
        for cell, folder in found:
            others = same_named[cell.cell_id]
            if any(np.array_equal(cell.capacity_ah, o.capacity_ah, equal_nan=True) for o in others):
                self.skip(folder, f"Cell {cell.cell_id} was already read elsewhere.", failed=False)
            else:
                others.append(cell)
                kept.append((cell, folder))
        cells, counts = [], Counter[str]()
        for cell, folder in kept:
            name = cell.cell_id
            if len(same_named[name]) > 1:
                name = f"{_name(folder)}/{name}"
            counts[name] += 1
            name = name if counts[name] == 1 else f"{name} ({counts[name]})"
            cells.append(cell if name == cell.cell_id else replace(cell, cell_id=name))
        return cells

    def fail(self, path: Path, error: RulError) -> None:
        if not self.keep_going:
            raise RulError(self.shown(str(error))) from None
        self.skip(path, str(error), failed=True)

    def skip(self, path: Path, reason: str, *, failed: bool) -> None:
        self.reading.skipped.append(Skipped(self.shown(str(path)), self.shown(reason), failed))

    def shown(self, text: str) -> str:
        for scratch, zip_path in reversed(self.shown_as.items()):
            text = text.replace(scratch, zip_path)
        return text.encode(errors="replace").decode()


def _can_be_hashed(source: Path) -> bool:
    """Otherwise the reader is left to refuse it, quickly and by name."""
    too_large = source.is_file() and not is_zip(source) and source.stat().st_size > limits.MAX_BYTES
    return os.access(source, os.R_OK) and not too_large


def _name(folder: Path) -> str:
    return clean_name(folder.resolve().name) or "cell"


def _nothing_in(place: Path) -> RulError:
    return RulError(
        f"{place}: it holds no data that rul reads. Give cycler exports or tables of cycles "
        "(CSV, text, Excel, Parquet), cycle tables, or the MIT, CALCE or NASA files."
    )
