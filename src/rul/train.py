"""`python -m rul.train`: Hydra composes the config, and `rul.runs` carries it out."""

import os
import re
import sys
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any
from unittest.mock import patch

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from rul.configs import CONF_DIR, explained_config_errors, quoted, resolved
from rul.errors import RulError, exit_on_user_error
from rul.startup import heavy_imports

_PATH_OVERRIDE = re.compile(r"(data\.root|output_dir|resume)=(?!['\"]|null$|\$\{)(.+)", re.DOTALL)


def train(values: dict[str, Any]) -> None:
    """Carry out a resolved config, and print its scores."""
    with heavy_imports():
        from rul.reports.terminal import print_result
        from rul.runs import folder as run_folder
        from rul.runs.config import RunConfig
        from rul.runs.run import run

    resume = values["resume"]
    if resume is not None:
        folder = Path(resume).expanduser()
        values = run_folder.read_config(folder) | {"output_dir": str(folder)}
        if run_folder.is_finished(folder):
            raise RulError(f"{folder}: this run has already finished. There is nothing to resume.")
    config = RunConfig.from_values(values)
    result = run(config, resume=resume is not None)
    print_result(result, config.folder / run_folder.REPORT)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    failures: list[SystemExit] = []

    @hydra.main(str(CONF_DIR), "train", version_base="1.3")
    def entry(config: DictConfig) -> None:
        try:
            with exit_on_user_error(), explained_config_errors():
                _job(config)
        except SystemExit as failure:
            if failure.code != 1:
                raise
            # The other jobs of a multirun go on.
            failures.append(failure)

    with (
        exit_on_user_error(),
        explained_config_errors(),
        # Hydra reads its arguments from sys.argv, and would print a traceback for our errors.
        patch.object(sys, "argv", ["rul train", *_quote_paths(words)]),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        entry()
    return 1 if failures else 0


def _job(config: DictConfig) -> None:
    values, job = resolved(config), HydraConfig.get()
    if job.mode == RunMode.MULTIRUN:
        values["output_dir"] = job.runtime.output_dir
    elif not any(override.startswith("output_dir=") for override in job.overrides.task):
        stem = f"{values['output_dir']}_{values['model']['name']}_{values['data']['name']}"
        names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
        values["output_dir"] = next(name for name in names if not Path(name).exists())
    train(values)


def _quote_paths(words: Sequence[str]) -> list[str]:
    """Let a path hold any character. In a multirun a comma still separates values."""
    multirun = bool({"-m", "--multirun"} & set(words))

    def quote(word: str) -> str:
        match = _PATH_OVERRIDE.fullmatch(word)
        if not match:
            return word
        key, path = match.groups()
        is_list = multirun and key != "output_dir" and "," in path and not Path(path).exists()
        return word if is_list else quoted(key, path)

    return [quote(word) for word in words]


if __name__ == "__main__":
    raise SystemExit(main())
