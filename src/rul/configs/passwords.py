"""Keeping the password of `sweep.storage` out of process lists, configs and logs."""

import os
import re
import sys
from collections.abc import Sequence
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from rul.configs.addresses import PASSWORD_VARIABLE, split_password
from rul.configs.composing import quoted

_STORAGE = re.compile(r"(\+*sweep\.storage)=(['\"]?)(.*://.*)\2", re.DOTALL)


def without_passwords(words: Sequence[str]) -> list[str]:
    """Move a password from the command line to the environment, where libpq finds it.

    If it is on this process's own command line, the process starts again without it.
    """
    clean = {}
    for word in words:
        if match := _STORAGE.fullmatch(word):
            address, password = split_password(match[3])
            clean[word] = word if "${" in address else quoted(match[1], address)
            if password is not None:
                os.environ[PASSWORD_VARIABLE] = password
                if word in sys.orig_argv and os.name == "posix":
                    again = [clean.get(given, given) for given in sys.orig_argv[1:]]
                    os.execv(sys.executable, [sys.executable, *again])
    return [clean.get(word, word) for word in words]


class HidePassword(Callback):
    """Hydra saves the config as multirun.yaml, and a YAML file may have put a password in it."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        written = OmegaConf.to_container(config.sweep, resolve=False)
        if isinstance(written, dict) and isinstance(written.get("storage"), str):
            config.sweep.storage = split_password(written["storage"])[0]
