"""Preparing the command line of `rul train` for Hydra."""

import re
from argparse import ArgumentParser
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from unittest.mock import patch

from hydra._internal.hydra import Hydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override

from rul.configs.composing import compose_values, quoted, with_experiment_files, with_null_groups
from rul.configs.keys import UnknownKeyError, key_of, with_added_keys
from rul.configs.passwords import without_passwords
from rul.errors import RulError

_PATH_OVERRIDE = re.compile(
    r"(data\.root|data\.options\.cells|output_dir|resume)=(?!['\"]|null$|\$\{)(.+)", re.DOTALL
)
_OTHER_CONFIGS = {"--config-dir", "-cd", "--config-path", "-cp", "--config-name", "-cn"}


def hydra_words(words: Sequence[str]) -> list[str]:
    words = with_added_keys(with_null_groups(_quote_paths(without_passwords(words))))
    return _flags_first(with_experiment_files(words))


def split_imports(words: Sequence[str]) -> tuple[list[str], list[str]]:
    """What `--import` names, and the other words."""
    imports, others, rest = [], [], iter(words)
    for word in rest:
        if word.partition("=")[0] != "--import":
            others.append(word)
        elif source := word.partition("=")[2] or next(rest, ""):
            imports.append(source)
        else:
            raise RulError("--import needs a Python file or a module, as in --import my_model.py.")
    return imports, others


def check_first_job(words: Sequence[str]) -> None:
    """Refuse an unknown key before a multirun is launched, or a config is printed."""
    flags = {word.partition("=")[0] for word in words}
    if flags & _OTHER_CONFIGS or not flags & {"-m", "--multirun", "-c", "--cfg"}:
        return
    first = [
        f"{one.get_key_element()}={next(one.sweep_string_iterator())}"
        if one.is_discrete_sweep()
        else str(one.input_line)
        for one in _parsed(words)
        if not one.is_interval_sweep()
    ]
    try:
        compose_values(first)
    except UnknownKeyError:
        raise
    except RulError:
        # Hydra will say so too.
        return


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


def composed_once(words: Sequence[str]) -> AbstractContextManager[object]:
    """Hydra composes the whole config a first time only to read `hydra.mode`, in a quarter second.

    Of our files only experiments set that, so other commands are spared it.
    """
    keys = {re.split(r"[.=/@]", key_of(word))[0] for word in words}
    if keys & {"experiment", "hydra", *_OTHER_CONFIGS}:
        return nullcontext()
    return patch.object(Hydra, "get_mode", lambda *_, **__: None)


def unchecked_help_strings() -> AbstractContextManager[object]:
    """From Python 3.14, argparse refuses a help text of Hydra 1.3 that is no `str`.

    See https://github.com/facebookresearch/hydra/issues/3121.
    """
    return patch.object(ArgumentParser, "_check_help", lambda *_: None, create=True)


def listed_keys(words: Sequence[str]) -> list[str]:
    """The keys for which the command line lists several values."""
    return [override.key_or_group for override in _parsed(words) if override.is_sweep_override()]


def _parsed(words: Sequence[str]) -> list[Override]:
    overrides = [word for word in words if "=" in word and not word.startswith("-")]
    return OverridesParser.create().parse_overrides(overrides)
