"""`python -m rul.train`: Hydra composes the config, and each job is carried out."""

import os
import sys
from collections.abc import Sequence
from unittest.mock import patch

import hydra
from omegaconf import DictConfig

from rul.commands.train_job import RemoteJobError, carry_out
from rul.configs.command_line import (
    check_first_job,
    composed_once,
    hydra_words,
    listed_keys,
    split_imports,
)
from rul.configs.composing import explained_config_errors
from rul.configs.keys import CONF_DIR
from rul.configs.own_models import with_own_models
from rul.errors import RulError, exit_on_user_error
from rul.settings import own_code


def main(argv: Sequence[str] | None = None) -> int:
    with (
        exit_on_user_error(),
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
            outcomes.append(carry_out(config, listed=listed))

        try:
            with (
                patch.object(sys, "argv", ["rul train", *words]),
                explained_config_errors(words),
                composed_once(words),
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


if __name__ == "__main__":
    raise SystemExit(main())
