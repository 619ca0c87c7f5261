"""The words of `rul train`, made fit for Hydra."""

import re
from collections.abc import Sequence
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser

from rul.configs.composing import quoted, with_experiment_files
from rul.configs.passwords import without_passwords

_PATH_OVERRIDE = re.compile(r"(data\.root|output_dir|resume)=(?!['\"]|null$|\$\{)(.+)", re.DOTALL)


def hydra_words(words: Sequence[str]) -> list[str]:
    return _flags_first(with_experiment_files(_quote_paths(without_passwords(words))))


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


def listed_keys(words: Sequence[str]) -> list[str]:
    """The keys for which the command line lists several values."""
    overrides = [word for word in words if "=" in word and not word.startswith("-")]
    parsed = OverridesParser.create().parse_overrides(overrides)
    return [override.key_or_group for override in parsed if override.is_sweep_override()]
