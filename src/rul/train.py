"""`python -m rul.train`: Hydra composes the config, and `rul.launching` carries it out."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from unittest.mock import patch

import hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig

from rul.configs import CONF_DIR, explained_config_errors, quoted, with_experiment_files
from rul.errors import RulError, exit_on_user_error
from rul.launching.jobs import RemoteJobError, carry_out
from rul.launching.passwords import without_passwords

_PATH_OVERRIDE = re.compile(r"(data\.root|output_dir|resume)=(?!['\"]|null$|\$\{)(.+)", re.DOTALL)


def main(argv: Sequence[str] | None = None) -> int:
    with (
        exit_on_user_error(),
        explained_config_errors(),
        # Hydra would print a traceback for our errors.
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        words = without_passwords(sys.argv[1:] if argv is None else argv)
        words = _flags_first(with_experiment_files(_quote_paths(words)))
        listed = _listed_keys(words)

        outcomes: list[bool] = []

        @hydra.main(str(CONF_DIR), "train", version_base="1.3")
        def entry(config: DictConfig) -> None:
            outcomes.append(carry_out(config, listed=listed))

        try:
            with patch.object(sys, "argv", ["rul train", *words]):
                entry()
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


def _flags_first(words: Sequence[str]) -> list[str]:
    """Hydra takes overrides in one stretch only, so -m between two of them would be an error."""
    return sorted(words, key=lambda word: word not in ("-m", "--multirun"))


def _listed_keys(words: Sequence[str]) -> list[str]:
    overrides = [word for word in words if "=" in word and not word.startswith("-")]
    parsed = OverridesParser.create().parse_overrides(overrides)
    return [override.key_or_group for override in parsed if override.is_sweep_override()]


if __name__ == "__main__":
    raise SystemExit(main())
