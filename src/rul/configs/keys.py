"""Which keys a config may have. Nothing here imports torch, so a wrong one is refused at once."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from rul.errors import RulError
from rul.fitting.schedule import Schedule
from rul.fitting.trainer_settings import REFUSED_ARGUMENTS, TrainerSettings
from rul.settings.dotted_keys import flattened, nearest, within
from rul.settings.targets import TARGET

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf/ inside the package; a checkout keeps it at its top.
CONF_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"

# What lies under these is checked by whatever takes it.
_FREE_FORM_SECTIONS = (
    *("optimizer", "scheduler", "logger.chosen", "sweep.space"),
    *("data.options", "data.suggests", "evaluation.subsets"),
    *("trainer.profiler", "trainer.max_time", "trainer.val_check_interval"),
)
_RUL_EQUIVALENTS = {
    "ckpt_path": "resume",
    "trainer.ckpt_path": "resume",
    "trainer.resume_from_checkpoint": "resume",
    "seed_everything": "seed",
    "random_seed": "seed",
    "trainer.gpus": "trainer.devices",
    "paths.output_dir": "output_dir",
    "paths.log_dir": "output_dir",
    "task_name": "output_dir",
    "logger.save_dir": "output_dir",
    "paths.data_dir": "data.root",
    "data.data_dir": "data.root",
    "data.path": "data.root",
    "datamodule": "data",
    "model.optimizer": "optimizer",
    "model.scheduler": "scheduler",
    "lr_scheduler": "scheduler",
    "loggers": "logger",
    f"model.{TARGET}": "--import FILE model=NAME",
}
# Where the settings of a config are declared.
_PACKAGES_WITH_SETTINGS = (
    "models",
    "networks",
    "features",
    "datamodules",
    "evaluation",
    "runs",
    "sweeps",
)


class UnknownKeyError(RulError):
    """The config has no such key."""


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+~")


def with_added_keys(words: Sequence[str]) -> list[str]:
    """Let a key that no YAML file spells out be set without `+`. `check_keys` then checks it.

    Hydra still checks a group, a key at the top, a dataset's option and a logger's own setting.
    """
    left = r"hydra\..*|data\.options\.\w+|logger\.(?!_target_)\w+"
    if f"logger.{TARGET}" in map(key_of, words):
        left = left.rpartition("|")[0]

    def is_ours(word: str) -> bool:
        return bool(re.match(r"\w+(\.[\w-]+)+=", word)) and not re.fullmatch(left, key_of(word))

    return [f"++{word}" if is_ours(word) else word for word in words]


def check_keys(values: Mapping[str, Any]) -> None:
    """Refuse a key that is surely wrong. The settings' classes check the rest."""
    known = _known_keys(values)
    flat = flattened(values)
    anything = [
        *_FREE_FORM_SECTIONS,
        *(key.removesuffix(f".{TARGET}") for key in flat if _is_target(key)),
    ]
    if not _shipped("model", values):
        anything += ["model", "features"]
    if "sweep" in values and "sweep.sampler" not in flat:
        raise UnknownKeyError("sweep: its keys need a sweep. Add sweep=NAME, or sweep=custom.")
    for key, value in flat.items():
        name = key.removeprefix("trainer.").partition(".")[0]
        if within(key, "trainer") and name in REFUSED_ARGUMENTS:
            raise UnknownKeyError(f"trainer.{name} cannot be set: {REFUSED_ARGUMENTS[name]}.")
        is_dropped = value is None and re.fullmatch(r"(callbacks|logger)\.\w+", key)
        if not (key in known or within(key, *anything) or is_dropped or _may_be_set(key, known)):
            raise unknown_key(key, values)


def unknown_key(key: str, values: Mapping[str, Any]) -> UnknownKeyError:
    ours = [name for theirs, name in _RUL_EQUIVALENTS.items() if within(key, theirs)]
    known = _known_keys(values)
    groups = [path.name for path in CONF_DIR.iterdir() if path.is_dir()]
    section = key.rpartition(".")[0]
    if ours:
        remedy = f"Our name for it is {ours[0]}."
    elif key == f"trainer.{TARGET}":
        remedy = "Each stage gets Lightning's own Trainer: leave it out."
    elif key in known and within(key, "logger"):
        remedy = "It is W&B's: add logger=wandb."
    elif re.fullmatch(r"callbacks\.\w+", section):
        remedy = f"Name the callback's class first, as {section}.{TARGET}=MODULE.CLASS."
    elif close := nearest(key, sorted({*known, *groups} - {key})):
        remedy = f"Did you mean {close}?"
    else:
        remedy = "Leave it out; --cfg job then lists the settings."
    of_model = within(key, "model", "features") and _shipped("model", values)
    owner = f"model={values['model']['name']} has" if of_model else "there is"
    return UnknownKeyError(f"{key}: {owner} no such setting. {remedy}")


def _is_target(key: str) -> bool:
    return bool(re.fullmatch(rf"(callbacks\.[\w-]+|logger(\.[\w-]+)?)\.{TARGET}", key))


def _known_keys(values: Mapping[str, Any]) -> set[str]:
    """Those of the chosen files of conf/, of the Trainer, and of each schedule."""
    files = [CONF_DIR / "train.yaml", CONF_DIR / "sweep_defaults.yaml"]
    files += [CONF_DIR / "logger" / "wandb.yaml"]
    files += [path for group in ("model", "data") if (path := _shipped(group, values))]
    if values.get("features"):
        files += CONF_DIR.glob("features/*.yaml")
    known = {"resume", "features", "model.name", "data.name"}
    known |= {f"trainer.{name}" for name in TrainerSettings.model_fields}
    for path in files:
        keys = set(_keys_in(path))
        # Of the features' files, those that the config was composed from.
        if path.parent.name != "features" or keys <= flattened(values).keys():
            known |= keys
    for schedule in [
        key.removesuffix("batch_size") for key in known if key.endswith(".batch_size")
    ]:
        if f"{schedule}max_epochs" in known:
            known |= {schedule + name for name in Schedule.model_fields}
    return {key for key in known if not within(key, "hydra", "defaults")}


def _shipped(group: str, values: Mapping[str, Any]) -> Path | None:
    section = values.get(group)
    name = section.get("name") if isinstance(section, Mapping) else None
    return next((path for path in CONF_DIR.glob(f"{group}/*.yaml") if path.stem == name), None)


@cache
def _keys_in(path: Path) -> list[str]:
    text = path.read_text(encoding="utf-8")
    is_global = path.parent == CONF_DIR or text.startswith("# @package _global_")
    content = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return list(flattened(content or {}, "" if is_global else f"{path.parent.name}."))


def _may_be_set(key: str, known: set[str]) -> bool:
    """A setting with a default may be in no YAML file, but then some class declares its name."""
    section, *inner = key.split(".")
    if not inner or section in ("trainer", "callbacks", "logger"):
        return False
    if not any(within(other, section) for other in known) or within(key, *_RUL_EQUIVALENTS):
        return False
    if any(key.startswith(f"{other}.") for other in known):
        # Under a setting that is null in its file.
        return True
    is_misplaced = any(within(one, section) and one.endswith(f".{inner[-1]}") for one in known)
    return not is_misplaced and inner[-1] in _declared_names()


def _declared_names() -> Iterator[str]:
    for folder in _PACKAGES_WITH_SETTINGS:
        for path in (_PACKAGE / folder).rglob("*.py"):
            yield from re.findall(r"(?m)^    (\w+): ", path.read_text(encoding="utf-8"))
