"""Train a model: Hydra composes the config and launches each job."""

import os
import sys
from collections.abc import Sequence
from unittest.mock import patch

import hydra
from omegaconf import DictConfig

from rul.commands.train_job import RemoteJobError, run_job
from rul.configs.command_line import (
    check_first_job,
    composed_once,
    hydra_words,
    listed_keys,
    split_imports,
    unchecked_help_strings,
)
from rul.configs.composing import explained_config_errors
from rul.configs.keys import CONF_DIR
from rul.configs.own_models import with_own_models
from rul.errors import RulError
from rul.settings import own_code


def train(argv: Sequence[str] | None) -> int:
    with (
        explained_config_errors(),
        # Hydra would print a traceback for our errors.
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        imports, words = split_imports(sys.argv[1:] if argv is None else argv)
        own_code.allow(imports)
        words = hydra_words(words)
        listed = listed_keys(words)
        check_first_job(words)

        outcomes: list[bool] = []

        @hydra.main(str(CONF_DIR), "train", version_base="1.3")
        def entry(config: DictConfig) -> None:
            outcomes.append(run_job(config, listed=listed))

        try:
            with (
                patch.object(sys, "argv", ["rul train", *words]),
                explained_config_errors(words),
                composed_once(words),
                unchecked_help_strings(),
            ):
                with_own_models(entry)
        except RemoteJobError as error:
            raise RulError(str(error)) from None
        except RuntimeError as error:
            if "submitit" not in type(error).__module__ and "srun" not in str(error):
                raise
            cause = " ".join(str(error).split()[:80])
            raise RulError(f"the launcher could not run a job: {cause}") from None
        if len(outcomes) > 1 and not all(outcomes):
            raise RulError(f"{outcomes.count(False)} of {len(outcomes)} jobs failed; see above.")
    return 0 if all(outcomes) else 1
