"""Composing the shipped Hydra configs, and explaining Hydra's errors."""

import difflib
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rul.errors import RulError

_PACKAGE = Path(__file__).parent
# A wheel carries conf/ inside the package; a checkout keeps it at its top.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


def compose_values(overrides: Sequence[str]) -> dict[str, Any]:
    """The resolved config that `python -m rul.train` would run with these overrides."""
    with explained_config_errors(), initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        return resolved(compose("train", list(overrides)))


def resolved(config: DictConfig) -> dict[str, Any]:
    values = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    assert isinstance(values, dict)
    return {str(key): value for key, value in values.items()}


def quoted(key: str, text: object) -> str:
    """An override whose value Hydra takes as it is, commas, brackets and accents included."""
    escaped = re.sub(r"(\\*)(\$\{)", r"\1\1\\\2", str(text))
    escaped = re.sub(
        r"(\\*)('|$)", lambda match: match[1] * 2 + match[2].replace("'", "\\'"), escaped
    )
    return f"{key}='{escaped}'"


@contextmanager
def explained_config_errors() -> Iterator[None]:
    try:
        yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = list(error.options or ())
        if not options:
            raise RulError(str(error).split("\n\n")[0].strip()) from None
        close = difflib.get_close_matches(name, options, n=1)
        guess = f" Did you mean {close[0]}?" if close else ""
        raise RulError(
            f"there is no {group} {name!r}.{guess} Choose from: {', '.join(options)}."
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        cause = " ".join(str(error).split("\n    full_key")[0].split()[:80])
        override = getattr(error, "override", "")
        raise RulError(
            f"{override + ': ' if override else ''}{cause} (rul train --help lists the settings)"
        ) from None
