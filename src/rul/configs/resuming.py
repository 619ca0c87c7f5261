"""The config with which `resume=RUN` goes on."""

import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rul.errors import RulError
from rul.fitting.trainer_settings import CIRCUMSTANCES
from rul.runs import folder as run_folder
from rul.runs.config import PATH_KEYS
from rul.settings import own_code
from rul.settings.dotted_keys import assigned, flattened, within
from rul.settings.logger_names import is_run_name
from rul.settings.targets import TARGET, targets_in

# Devices, logging and display may change on resuming. What the run computes may not.
_CHANGEABLE = (
    *(f"trainer.{name}" for name in CIRCUMSTANCES),
    *("callbacks.checkpoint_every_s", "callbacks.progress_bar"),
    *("callbacks.best_epoch_page", "callbacks.gradient_histograms"),
    "logger",
    *PATH_KEYS,
)
# The classes that a stored config may name by itself: those of libraries that are loaded anyway.
_LIBRARY_CLASS = re.compile(
    r"(torch\.optim(\.lr_scheduler)?|lightning\.pytorch\.(callbacks|profilers))\.[A-Z]\w+"
    r"|lightning\.pytorch\.loggers\.(CSV|TensorBoard)Logger"
)
_WITH_TARGETS = ("trainer", "callbacks", "logger", "optimizer", "scheduler")


def resumed_values(composed: dict[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """The stored config, with what may change taken from `composed`. `keys` were overridden."""
    folder = Path(composed["resume"]).expanduser()
    if (folder / run_folder.SWEEP).is_file() or (folder / "multirun.yaml").is_file():
        raise RulError(
            f"{folder}: it holds a sweep or a multirun. Give the same command again to continue "
            "it, with this folder as output_dir."
        )
    values = run_folder.read_config(folder)
    if "output_dir" in keys and (
        Path(composed["output_dir"]).expanduser().resolve() != folder.resolve()
    ):
        raise RulError(f"resume={folder} continues in that folder. Leave output_dir out.")
    if {"logger", f"logger.{TARGET}"} & set(keys):
        values["logger"] = composed["logger"]
    stored = flattened(values)
    for key, value in flattened(composed).items():
        if key in ("resume", "output_dir") or not any(_sets(given, key) for given in keys):
            continue
        if key == "logger.name" and is_run_name(value) and TARGET not in values["logger"]:
            values = assigned(values, {"logger.run_name": value})
        elif within(key, *_CHANGEABLE):
            # An experiment that leaves data.root open must not undo the one given at the start.
            if key in keys or key not in PATH_KEYS:
                values = assigned(values, {key: value})
        elif not _same(value, stored.get(key)):
            raise RulError(
                f"{folder}: this run began with {key}={stored.get(key)}, not {value}. Give "
                "resume= alone, or start a new run. Only the devices, the logger, what is shown "
                "and data.root may change."
            )
    _refuse_unnamed_code(folder, values, composed)
    return values | {"output_dir": str(folder)}


def resume_command(folder: Path, values: Mapping[str, Any]) -> str:
    """It names again all code of the user's own that the run needs."""
    named = [f"++{key}={target}" for key, target in _own_targets(values)]
    return shlex.join(["rul", "train", *own_code.flags(), f"resume={folder}", *named])


def _refuse_unnamed_code(
    folder: Path, values: Mapping[str, Any], composed: Mapping[str, Any]
) -> None:
    """A stored config runs no code by itself: the command must name what it would import."""
    sections = {key: values.get(key) for key in _WITH_TARGETS}
    if "${" in repr(sections):
        # Hydra would resolve it while building an object, perhaps to another `_target_`.
        raise RulError(
            f"{folder / run_folder.CONFIG}: it holds an interpolation, which no run writes. "
            "Restore it, or start a new run."
        )
    named = list(targets_in(composed))
    unnamed = [pair for pair in _own_targets(values) if pair not in named]
    if unnamed:
        words = shlex.join(f"++{key}={target}" for key, target in unnamed)
        raise RulError(
            f"{folder / run_folder.CONFIG}: it names code, and a stored run imports none by "
            f"itself. If you trust that code, add to this command: {words}"
        )


def _own_targets(values: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """The `_target_`s that are neither a library's classes nor classes that --import defines."""
    imported = {
        f"{module.__name__}.{name}"
        for module in own_code.load_allowed()
        for name, found in vars(module).items()
        if isinstance(found, type) and found.__module__ == module.__name__
    }
    return [
        (key, target)
        for key, target in targets_in({key: values.get(key) for key in _WITH_TARGETS})
        if not (_LIBRARY_CLASS.fullmatch(str(target)) or str(target) in imported)
    ]


def _sets(given: str, key: str) -> bool:
    """Whether the override of `given` sets `key`. A group's defaults do not."""
    if given in ("model", "data"):
        return key == f"{given}.name"
    if given == "trainer":
        return key in ("trainer.accelerator", "trainer.devices", "trainer.strategy")
    if given in ("experiment", "debug"):
        return not within(key, *_CHANGEABLE)
    return within(key, given)


def _same(given: Any, stored: Any) -> bool:
    # Cell ids typed as numbers are stored as text.
    if isinstance(given, list) and isinstance(stored, list):
        return len(given) == len(stored) and all(map(_same, given, stored))
    return given == stored or str(given) == stored
