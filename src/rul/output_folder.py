"""Where answers may be written."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from rul.errors import RulError

_OUTPUTS = ("predictions.csv", "soh.csv", "metrics.json", "report.html")


def check_output_folder(
    folder: Path, inputs: Sequence[str | Path], more_outputs: Iterable[str] = ()
) -> None:
    """Refuse a folder where writing would replace a run's results, a data report or an input."""
    for marker, holds in (("config.yaml", "a training run"), ("cells.csv", "cycle tables")):
        if (folder / marker).exists():
            raise RulError(f"{folder}: it holds {holds}. Choose another --out.")
    taken = {folder.resolve(), *((folder / name).resolve() for name in (*_OUTPUTS, *more_outputs))}
    for path in inputs:
        if Path(path).expanduser().resolve() in taken:
            raise RulError(f"{path}: it is both an input and an output. Choose another --out.")
