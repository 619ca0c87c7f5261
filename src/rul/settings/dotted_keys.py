"""Nested mappings, such as configs, by their dotted keys."""

import copy
import difflib
from collections.abc import Iterable, Mapping
from typing import Any

_SYNONYMS = {"lr": "learning_rate", "epochs": "max_epochs", "num_epochs": "max_epochs"}


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        key = f"{prefix}{name}"
        flat |= flattened(value, f"{key}.") if isinstance(value, Mapping) else {key: value}
    return flat


def assigned(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `values` in which each dotted key of `changes` is set."""
    changed = copy.deepcopy(dict(values))
    for key, value in changes.items():
        *parents, name = key.split(".")
        node = changed
        for parent in parents:
            node = node.setdefault(parent, {})
        node[name] = value
    return changed


def differing(*configs: Mapping[str, Any]) -> list[str]:
    """The dotted keys on which the configs disagree; a missing key counts as null."""
    first, *others = flat = [flattened(config) for config in configs]
    keys = dict.fromkeys(key for one in flat for key in one)
    return [key for key in keys if any(other.get(key) != first.get(key) for other in others)]


def within(key: str, *sections: str) -> bool:
    """Whether `key` is one of `sections`, or lies under one."""
    return any(f"{key}.".startswith(f"{section}.") for section in sections)


def nearest(key: str, known: Iterable[str]) -> str | None:
    """The known key that was most likely meant: misspelt, or put in another section."""
    name = key.rpartition(".")[2]
    name = _SYNONYMS.get(name, name)

    def likeness(other: str) -> tuple[float, float]:
        of_names = difflib.SequenceMatcher(None, name, other.rpartition(".")[2]).ratio()
        return of_names, difflib.SequenceMatcher(None, key, other).ratio()

    close = [other for other in known if likeness(other)[0] >= 0.7]
    return max(close, key=lambda other: sum(likeness(other)), default=None)
