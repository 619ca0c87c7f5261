"""The config with which `resume=RUN` goes on."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rul.errors import RulError
from rul.runs import folder as run_folder
from rul.settings.dotted_keys import assigned, flattened

# Where and how visibly a run goes on may change. What it computes may not.
_CHANGEABLE = (
    *("trainer.accelerator", "trainer.devices", "trainer.strategy"),
    *("callbacks", "logger", "data.root"),
)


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
    if "logger" in keys:
        values["logger"] = composed["logger"]
    stored = flattened(values)
    for key, value in flattened(composed).items():
        if key in ("resume", "output_dir") or not any(_sets(given, key) for given in keys):
            continue
        if any(_within(key, group) for group in _CHANGEABLE):
            # An experiment that leaves data.root open must not undo the one given at the start.
            if key in keys or key != "data.root":
                values = assigned(values, {key: value})
        elif not _same(value, stored.get(key)):
            raise RulError(
                f"{folder}: this run began with {key}={stored.get(key)}, not {value}. Give "
                "resume= alone, or start a new run. Only the devices, callbacks, logger and "
                "data.root may change."
            )
    return values | {"output_dir": str(folder)}


def _sets(given: str, key: str) -> bool:
    """Whether the override of `given` speaks for `key`. A group's defaults do not."""
    if given in ("model", "data"):
        return key == f"{given}.name"
    if given == "trainer":
        return key in _CHANGEABLE
    if given == "experiment":
        return not any(_within(key, group) for group in _CHANGEABLE)
    return _within(key, given)


def _within(key: str, group: str) -> bool:
    return f"{key}.".startswith(f"{group}.")


def _same(given: Any, stored: Any) -> bool:
    # Cell ids typed as numbers are stored as text.
    if isinstance(given, list) and isinstance(stored, list):
        return len(given) == len(stored) and all(map(_same, given, stored))
    return given == stored or str(given) == stored
