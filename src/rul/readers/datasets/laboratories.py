"""Many laboratories at once, a folder of cycle tables each, split by laboratory."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from rul.cells import Cell
from rul.cells.tables import is_cycle_tables, read_cycle_tables
from rul.errors import RulError

LABORATORY = "laboratory"  # the key of a cell's metadata
_TESTED_EVERY = 4


def laboratory_folders(root: Path | None, more: Sequence[str] | None = None) -> dict[str, Path]:
    """By name: the folders in `root`, and those of `more`, which may lie anywhere."""
    remedy = (
        "Give a folder that holds a folder of cycle tables, as rul prepare writes them, for each."
    )
    if root is None:
        raise RulError(
            f"data=labs needs data.root, since the laboratories are not downloaded. {remedy}"
        )
    inside = sorted(filter(is_cycle_tables, root.iterdir())) if root.is_dir() else []
    if not inside:
        raise RulError(f"{root}: it holds no laboratories. {remedy}")
    folders: dict[str, Path] = {}
    for folder in [*inside, *(Path(path).expanduser() for path in more or ())]:
        if not is_cycle_tables(folder):
            raise RulError(f"{folder}: it holds no cycle tables. Write them with rul prepare.")
        name = folder.absolute().name
        if folders.setdefault(name, folder).resolve() != folder.resolve():
            raise RulError(f"{folder}: another laboratory is called {name}. Rename one folder.")
    return folders


def read_laboratories(
    root: Path | None,
    more: Sequence[str] | None = None,
    test: Sequence[str] | None = None,
    val: Sequence[str] | None = None,
) -> list[Cell]:
    """`test` and `val` name laboratories. Without `test`, it is every fourth by name."""
    folders = laboratory_folders(root, more)
    if test is None:
        test = [name for name in folders if name not in (val or ())][1::_TESTED_EVERY]
    splits = {str(name): "val" for name in val or ()} | {str(name): "test" for name in test}
    if unknown := sorted(splits.keys() - folders.keys()):
        raise RulError(
            f"{root}: it has no laboratory {unknown[0]}. Choose from: {', '.join(folders)}."
        )
    found = [(name, cell) for name, folder in folders.items() for cell in read_cycle_tables(folder)]
    uses = Counter(cell.cell_id for _, cell in found)
    return [
        replace(
            cell,
            cell_id=cell.cell_id if uses[cell.cell_id] == 1 else f"{name}/{cell.cell_id}",
            split=splits.get(name, "train"),
            metadata={**cell.metadata, LABORATORY: name},
        )
        for name, cell in found
    ]
