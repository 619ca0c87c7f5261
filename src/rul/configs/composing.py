"""Composing the shipped Hydra configs, and explaining Hydra's errors."""

import difflib
import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from rul.configs.addresses import PASSWORD_VARIABLE, split_password
from rul.configs.keys import CONF_DIR, check_keys, key_of, unknown_key, with_added_keys
from rul.configs.own_models import with_own_models
from rul.errors import RulError
from rul.settings.dotted_keys import flattened

_NOT_OVERRIDDEN = re.compile(r"Could not override '([\w.-]+)'\.\nTo append")


def compose_values(overrides: Sequence[str]) -> dict[str, Any]:
    """The resolved config that `python -m rul.train` would run with these overrides."""
    words = with_experiment_files(with_added_keys(with_null_groups(overrides)))
    with explained_config_errors(words), _our_hydra():
        values = resolved(with_own_models(partial(compose, "train", words)))
    check_keys(values)
    return values


@contextmanager
def _our_hydra() -> Iterator[None]:
    """That of `rul train` if it is running. That of a user's own program is set aside meanwhile."""
    running = GlobalHydra.instance().hydra
    sources = running.config_loader.get_sources() if running else []
    if any(Path(source.path) == CONF_DIR for source in sources):
        yield
        return
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
            yield
    finally:
        GlobalHydra.instance().hydra = running


def with_null_groups(words: Sequence[str]) -> list[str]:
    """Hydra takes `null` for a group in a file, but on the command line only an empty list."""
    groups = "logger|callbacks|optimizer|scheduler|debug|experiment|sweep"
    return [re.sub(rf"^({groups})=null$", r"\1=[]", word) for word in words]


def with_experiment_files(words: Sequence[str]) -> list[str]:
    """Let `experiment=` name YAML files anywhere.

    Hydra looks only in folders called `experiment`, so each file is copied to one in the cache.
    """
    changed = list(words)
    for index, word in enumerate(words):
        key, _, value = word.partition("=")
        value = value.strip("'\"")
        if key.lstrip("+") != "experiment" or not value.endswith((".yaml", ".yml")):
            continue
        from rul.readers.cache.store import cache_folder

        folder = cache_folder().resolve() / "configs"
        texts = [value] if Path(value).expanduser().is_file() else value.split(",")
        names = [_cached_experiment(Path(text).expanduser(), folder) for text in texts]
        changed[index] = f"experiment={','.join(names)}"
        address = quoted("", f"file://{folder}").removeprefix("=")
        changed.insert(index, f"hydra.searchpath=[{address}]")
        break
    return changed


def _cached_experiment(path: Path, folder: Path) -> str:
    from rul.files import write_text

    try:
        raw = path.read_bytes()
        content = yaml.safe_load(raw)
    except FileNotFoundError:
        if (CONF_DIR / "experiment" / path).is_file():
            return path.with_suffix("").as_posix()
        raise RulError(f"{path}: there is no such experiment file. Check the path.") from None
    except yaml.YAMLError as error:
        raise RulError(f"{path}: it is no valid YAML{_where(error)}. Correct it.") from None
    if not isinstance(content, dict):
        raise RulError(f"{path}: an experiment file holds settings, as `key: value`.")
    text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    if isinstance(storage := flattened(content).get("sweep.storage"), str):
        address, password = split_password(storage)
        if password is not None:
            os.environ[PASSWORD_VARIABLE] = password
            text = text.replace(storage, address)
    name = f"file_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    write_text(folder / "experiment" / f"{name}.yaml", f"# @package _global_\n{text}")
    return name


def _where(error: yaml.YAMLError) -> str:
    """Without the line's text, which may hold a password."""
    mark = getattr(error, "problem_mark", None)
    return f" at line {mark.line + 1}" if mark else ""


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


def override(key: str, value: object) -> str:
    """The override that sets `key` to a Python value."""

    def written(value: object) -> str:
        if isinstance(value, Mapping):
            return "{" + ",".join(f"{name}:{written(one)}" for name, one in value.items()) + "}"
        if isinstance(value, list | tuple):
            return "[" + ",".join(map(written, value)) + "]"
        if isinstance(value, str | os.PathLike):
            return quoted("", value).removeprefix("=")
        return "null" if value is None else str(value)

    is_plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z_]\w*", value) and "." not in key
    return f"{key}={value if is_plain else written(value)}"


@contextmanager
def explained_config_errors(words: Sequence[str] = ()) -> Iterator[None]:
    """With the command's `words`, an unknown key gets the nearest of the chosen model's."""
    try:
        yield
    except MissingConfigException as error:
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = list(
            error.options or sorted(p.stem for p in (CONF_DIR / group).glob("*.yaml") if group)
        )
        if not options:
            raise RulError(str(error).split("\n\n")[0].strip()) from None
        close = difflib.get_close_matches(name, options, n=1)
        suggestion = f" Did you mean {close[0]}?" if close else ""
        if group == "model" and not close:
            suggestion = " A model of your own needs --import FILE."
        raise RulError(
            f"there is no {group} {name!r}.{suggestion} Choose from: {', '.join(options)}."
        ) from None
    except ValueError as error:
        if not str(error).startswith("Config group override"):
            if not isinstance(error, OmegaConfBaseException):
                raise
            raise _refusal(error) from None
        raise RulError(f"{error}. Name one of the group's options.") from None
    except (HydraException, OmegaConfBaseException) as error:
        if match := _NOT_OVERRIDDEN.match(str(error)):
            raise unknown_key(match[1], _values_of_groups(words)) from None
        raise _refusal(error) from None


def _values_of_groups(words: Sequence[str]) -> dict[str, Any]:
    chosen = [word for word in words if key_of(word) in ("model", "data", "experiment")]
    with suppress(RulError):
        return compose_values(chosen)
    return {}


def _refusal(error: Exception) -> RulError:
    cause = " ".join(str(error).split("\n    full_key")[0].split()[:80])
    word = getattr(error, "override", "")
    return RulError(f"{word + ': ' if word else ''}{cause} (rul train --help lists the settings)")
