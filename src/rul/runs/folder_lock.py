"""Locking a folder for a run, so that nothing in it is lost and no two processes write to it."""

import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from rul.errors import RulError
from rul.runs import folder as run_folder
from rul.runs.config import RunConfig

_LOCK = ".lock"
_BEFORE_TRAINING = (
    *(run_folder.CONFIG, run_folder.PROVENANCE, run_folder.CHECKSUMS),
    *(run_folder.CHECKPOINTS, "repeats"),
)
_WRITTEN = (*_BEFORE_TRAINING, "model", "predictions.csv", "soh.csv", run_folder.HISTORY)


@contextmanager
def locked_run_folder(folder: Path, *, resume: bool) -> Iterator[None]:
    """A new run that fails on bad input before it has trained leaves the folder free."""
    was_there = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise RulError(
            f"{folder}: another process is writing a run there. "
            "Wait for it, or choose another output_dir."
        ) from None
    try:
        if (folder / run_folder.SWEEP).is_file():
            raise RulError(f"{folder}: a sweep is already there. Choose another output_dir.")
        if not resume:
            refuse_if_used(folder)
        elif run_folder.is_finished(folder):
            raise RulError(f"{folder}: this run has already finished. There is nothing to resume.")
        try:
            yield
        except RulError:
            if not resume and not _has_trained(folder):
                _clear(folder)
            raise
    finally:
        # Safe only before a run begins or after it ends, when no process waits for this lock.
        if run_folder.is_finished(folder) or not (folder / run_folder.CONFIG).is_file():
            with suppress(OSError):
                (folder / _LOCK).unlink()
        lock.release()
        if not was_there:
            with suppress(OSError):
                folder.rmdir()


def refuse_if_input(config: RunConfig) -> None:
    root = config.stored_values()["data"]["root"]
    if root == str(config.folder.resolve()):
        raise RulError(f"{root}: it is both data.root and output_dir. Choose another output_dir.")


def refuse_if_used(folder: Path) -> None:
    if run_folder.is_finished(folder):
        raise RulError(f"{folder}: a finished run is already there. Choose another output_dir.")
    if (folder / run_folder.PROVENANCE).is_file() and (folder / run_folder.CONFIG).is_file():
        raise RulError(
            f"{folder}: an unfinished run is already there. "
            f"Continue it with resume={shlex.quote(str(folder))}, or choose another output_dir."
        )
    for name in (run_folder.REPORT, *_WRITTEN):
        if (folder / name).exists():
            raise RulError(f"{folder}: it holds {name} already. Choose another output_dir.")


def _has_trained(folder: Path) -> bool:
    kept = (
        f"{run_folder.CHECKPOINTS}/*.ckpt",
        f"repeats/*/{run_folder.CHECKPOINTS}/*.ckpt",
        f"repeats/*/{run_folder.METRICS}",
        "model",
    )
    return any(any(folder.glob(pattern)) for pattern in kept)


def _clear(folder: Path) -> None:
    """None of these was there when the folder was locked."""
    for path in (folder / name for name in _BEFORE_TRAINING):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
