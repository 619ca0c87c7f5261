"""Running each model on each dataset with each seed. What has finished is never run again."""

import sys
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path

from rul.configs.composing import CONF_DIR, compose_values, quoted
from rul.errors import RulError
from rul.runs import folder as run_folder
from rul.runs.config import RunConfig
from rul.runs.data import MissingSignalError, load_splits
from rul.runs.run import run

RUNS = "runs"
# With fewer cells than this, one fixed test cell would prove nothing.
_FEW_CELLS = 10


def run_grid(
    folder: Path,
    models: Sequence[str],
    datasets: Mapping[str, Path | None],
    seeds: Sequence[int],
    overrides: Sequence[str],
) -> list[str]:
    """Fill `folder`/runs/<data>/<model>/seed<n>. Returns the messages of the runs that failed."""
    failures = []
    for data, root in datasets.items():
        is_own = root is not None and not (CONF_DIR / "data" / f"{data}.yaml").is_file()
        shared = [
            f"data={'custom' if is_own else data}",
            *([quoted("data.root", root)] if root else []),
            *overrides,
        ]
        configs = {
            model: RunConfig.from_values(compose_values([f"model={model}", *shared]))
            for model in models
        }
        cells = load_splits(configs[models[0]].data).cells
        for model, seed in product(models, seeds):
            config = configs[model]
            repeat = config.repeat.model_copy(
                update={"leave_one_cell_out": len(cells) < _FEW_CELLS}
            )
            place = folder / RUNS / data / model / f"seed{seed}"
            changes = {"seed": seed, "output_dir": str(place), "repeat": repeat}
            try:
                outcome = run_or_skip(config.model_copy(update=changes))
            except MissingSignalError as error:
                outcome = f"not run: {error}"
            except RulError as error:
                outcome = f"error: {error}"
                failures.append(str(error))
            print(f"{model} on {data}, seed {seed}: {outcome}", file=sys.stderr)
    return failures


def run_or_skip(config: RunConfig) -> str:
    folder = config.folder
    begun = (folder / run_folder.CONFIG).is_file()
    if begun:
        stored, wanted = run_folder.read_config(folder), config.stored_values()
        for values in (stored, wanted):
            # Lightning's callbacks may change what is learnt; our own switches do not.
            own = values.get("callbacks", {}).items()
            values["callbacks"] = {name: one for name, one in own if isinstance(one, dict)}
        for group in (wanted.keys() | stored.keys()) - {"output_dir", "logger"}:
            if stored.get(group) != wanted.get(group):
                raise RulError(
                    f"{folder}: it was run with other `{group}` settings. "
                    "Delete it, or choose another --out."
                )
    if run_folder.is_finished(folder):
        return "already done"
    run(config, resume=begun)
    return "done"
